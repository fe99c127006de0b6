"""The process window, schedules, fits, studies, files and mistakes."""

import json

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

import heatsight as hs
from heatsight.problems.engines import simulation_of
from heatsight.problems.fem.sampling import Sensors

PROBES = {"probes": {"low": ("3.5 mm", "4 mm"), "side": (0, "6 mm"), "top": {"on": "top"}}}


def test_the_limits_of_the_window_return_their_thresholds(wall):
    model = wall(
        8,
        {"deposition.bonding_temperature": "125 degC", "deposition.slump_temperature": "135 degC"},
    )
    with pytest.warns(hs.HeatsightWarning, match="layers 1–"):
        window = hs.process_window(model)
    assert 0 < window.shortest < window.longest
    slow, fast = (
        hs.solve(model.with_values({"deposition.layer_time": time}))
        for time in (window.longest, window.shortest)
    )
    assert slow.layers["top_degC"][-1] == pytest.approx(125, abs=0.05)
    assert fast.layers["support_degC"][-1] == pytest.approx(135, abs=0.05)
    assert fast.mean_history[-1, 4] == pytest.approx(135, abs=0.05)


def test_a_window_without_an_end(wall):
    assert hs.process_window(wall(1), bonding_temperature="20 degC").longest == np.inf


def test_a_schedule_holds_the_target(wall):
    times = hs.layer_schedule(wall(6), "130 degC")
    result = hs.solve(wall(6, {"deposition.layer_time": times}))
    assert_allclose(result.layers["top_degC"], 130, atol=0.2)
    with pytest.warns(hs.HeatsightWarning, match="layers 1 miss"):
        assert hs.layer_schedule(wall(3), "130 degC", shortest=15)[0] == pytest.approx(15)


@pytest.mark.slow
def test_the_critical_layer_time_of_the_published_wall(wall, gun):
    model = wall(48, gun())
    with pytest.warns(hs.HeatsightWarning):
        time = hs.process_window(model, bonding_temperature="120 degC").longest
    result = hs.solve(model.with_values({"deposition.layer_time": time}))
    assert result.layers["top_degC"][-1] == pytest.approx(120, abs=0.2)


@pytest.mark.parametrize("path", ["materials.pp_glass.conductivity", "deposition.layer_time"])
def test_readings_can_be_differenced(wall, path):
    model, times = wall(14, PROBES), np.array([80.0, 200.0, 410.0])

    def readings(m):
        draft = simulation_of(m, times, Sensors.of(m), MPI.COMM_WORLD)
        return draft.for_tolerance(m.solver.tolerance).solve().readings

    def slope(step):
        ends = (model.with_values({path: model.value(path) * (1 + s)}) for s in (step, -step))
        return np.subtract(*map(readings, ends)) / step

    assert_allclose(slope(1e-6), slope(1e-4), atol=1e-3 * np.abs(slope(1e-4)).max())


@pytest.mark.slow
def test_thermocouples_calibrate_a_print(wall, tmp_path):
    """The data are simulated, at a tighter tolerance than the fit's."""
    probes = {"probes": {"low": ("3.5 mm", "4 mm"), "side": (0, "9 mm")}}
    times = np.arange(95.0, 300, 7)
    true = hs.solve(wall(6, probes | {"time": {"at": times}, "solver.tolerance": 5e-4}))
    pd.DataFrame({"time_s": times} | true.probes).to_csv(tmp_path / "log.csv", index=False)
    start = wall(6, probes | {"boundaries.air.h": 15, "deposition.temperature": "190 degC"})
    found = hs.fit(
        start,
        data=hs.Data(file=tmp_path / "log.csv", unit="degC"),
        unknown=["boundaries.air.h", "deposition.temperature"],
    )
    assert found.model.value("boundaries.air.h") == pytest.approx(8.5, rel=0.05)
    assert found.model.value("deposition.temperature") == pytest.approx(180, abs=0.5)


def test_the_files_of_a_run(wall, tmp_path):
    import pyvista

    values = PROBES | {
        "deposition.bonding_temperature": "125 degC",
        "time": {"end": 120, "every": 30},
    }
    result = hs.solve(wall(4, values))
    hs.save(result, tmp_path)
    layers, summary = (
        pd.read_csv(tmp_path / "layers.csv"),
        json.loads((tmp_path / "summary.json").read_text()),
    )
    assert list(layers)[:3] == ["layer", "top_degC", "mean_degC"]
    assert_allclose(layers.top_degC, result.layers["top_degC"], rtol=1e-6)
    assert summary["cold_layers"] == [2, 3]
    assert summary["dofs"] == result.dofs
    assert 0 < summary["error_estimate"] < 5e-3 and summary["energy_error"] < 1e-3
    reader = pyvista.get_reader(tmp_path / "fields.pvd")
    for time in reader.time_values:
        reader.set_active_time_value(time)
        grid = reader.read()[0]
        assert grid.bounds[3] == pytest.approx(time / 30 * 2.5e-3)
        assert np.isfinite(grid["temperature"]).all() and "cold_joint" in grid.cell_data


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"deposition.layer_time": [10, 20]}, "deposition.layer_time: has 2 times for 3 layers"),
        ({"deposition.layer_time": None}, "deposition.layer_time: is required"),
        ({"deposition.layer_time": [10, -1, 3]}, "deposition.layer_time.1: must be above 0"),
        ({"deposition.bonding_temperature": "190 degC"}, "must be below `temperature`"),
        ({"specimen.length": 1.0, "deposition.speed": 0.01}, "too short.*takes 100 s"),
        ({"materials.pp_glass.density": None}, "materials.pp_glass.density: is required"),
        ({"boundaries.air.on": "sdes"}, "boundaries.air.on: unknown face"),
        ({"boundaries.air.on": "bottom"}, "covers no face"),
        ({"specimen": hs.Block(size=(1, 1), material="pp_glass")}, '"wall" or "gcode"'),
        (
            {"sources.crack": hs.Flaw(at=0.003, depth=0.001, power=1)},
            "sources.crack: a print takes",
        ),
        (
            {"boundaries.gun": hs.AirGun(on="top", radius=1, speed=1, ambient="9 degC")},
            "deposition.speed",
        ),
        (
            {
                "deposition": None,
                "boundaries.gun": hs.AirGun(on="top", radius=1, speed=1, ambient="9 degC"),
            },
            r"needs \[deposition\]",
        ),
    ],
)
def test_mistakes_are_named(wall, values, message):
    with pytest.raises(hs.InputError, match=message):
        hs.solve(wall(3, values))


@pytest.mark.parametrize("seconds", [10.0, 13.7])
@pytest.mark.parametrize("path", ["specimen.layer_height", "deposition.layer_time"])
def test_a_difference_keeps_the_cells_and_steps(wall, path, seconds):
    """A jump in the readings would weigh five times as much in a difference of a fifth the step."""
    values = {
        "deposition.layer_time": seconds,
        "solver.time_step": 2.0,
        "probes": {"a": (0.003, 0.002)},
    }
    model = wall(24, values)
    times = np.array([4.5, 9.5, 15.5, 21.5]) * seconds
    simulation = simulation_of(model, times, Sensors.of(model), MPI.COMM_SELF)
    solution, size = simulation.solve(), model.value(path)
    long, short = (
        simulation.differentiate(solution, {path: s})[path] for s in (size / 5, size / 25)
    )
    assert np.abs(long - short).max() < 2e-3 * np.abs(long).max()
