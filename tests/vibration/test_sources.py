"""Friction and damping as sources of runs, studies, fits and maps."""

import json

import numpy as np
import pytest
import pyvista

import heatsight as hs
from heatsight.problems.vibration.simulation import VibrationSimulation, vibration_of


def with_damping(model):
    return model.with_values({"sources.bulk": hs.Damping(schedule=hs.Pulse(duration=5))})


def test_the_heat_is_the_drives_work_and_is_reported(beam, tmp_path):
    result = hs.solve(with_damping(beam))
    found = result.vibration
    assert found.powers["rubbing"] > 0.01 * found.drive_power
    heat = result.energy["sources.rubbing"] + result.energy["sources.bulk"]
    assert heat == pytest.approx(5 * found.drive_power, rel=1e-3)
    assert result.plan["friction"] == "harmonic balance"

    hs.save(result, tmp_path)
    assert (
        json.loads((tmp_path / "summary.json").read_text())["vibration"]["powers"] == found.powers
    )
    assert "Natural frequency" in (tmp_path / "report.html").read_text()
    assert hs.load_result(tmp_path).vibration.cracks["rubbing"].shear > 0.3e6
    crack = pyvista.read(tmp_path / "cracks.vtu").integrate_data()
    assert crack["friction_heat"][0] == pytest.approx(found.powers["rubbing"], rel=0.03)
    field = pyvista.read(tmp_path / "fields" / "0000.vtu")
    assert field["amplitude"].max() == pytest.approx(found.amplitude, rel=0.01)
    assert np.abs(field["displacement"]).max() == pytest.approx(found.amplitude, rel=0.02)
    assert field["friction_heat"].max() == pytest.approx(
        found.cracks["rubbing"].heat.max(), rel=0.1
    )


def test_a_crack_warms_the_surface_as_flaws_with_its_heat_do(beam):
    result = hs.solve(beam)
    crack, burst = result.vibration.cracks["rubbing"], hs.Pulse(duration=5)
    ends, heats = crack.points[crack.cells, 0], crack.heat[crack.cells].mean(axis=1)
    shares = heats * np.ptp(ends, axis=1)
    powers = shares / shares.sum() * result.vibration.powers["rubbing"]
    flaws = {
        f"flaw{i}": hs.Flaw(at=x, depth=3e-3, power=power, schedule=burst)
        for i, (x, power) in enumerate(zip(ends.mean(axis=1), powers, strict=True))
    }
    expected = hs.solve(beam.replace(specimen=beam.specimen.sound(), sources=flaws, vibration=None))
    for name, curve in result.probes.items():
        assert curve == pytest.approx(
            expected.probes[name], abs=0.015 * np.ptp(result.probes["over"])
        )


def test_partial_slip_minimises_the_energy_of_the_static_problem(beam):
    """A slow load in proportion slips as a single push does, which is a convex problem."""
    slow = beam.with_values(
        {
            "vibration.frequency": 1,
            "vibration.drives.horn": hs.Drive(on="top", at="32 mm", size="2 mm", force=(0, 2e3)),
            "materials.glass.loss_factor": 0,
        }
    )
    simulation = VibrationSimulation.of(slow)
    subspace = simulation.prepared()[0]
    stiffness, stuck = subspace.static_stiffness, []
    loads = subspace.structure.loads(slow.vibration.drives)
    subspace.response(
        2 * np.pi, *loads, lambda traction, _: 0 * (stuck.append(traction) or traction)
    )
    slip = np.zeros(len(stiffness))
    for i in np.tile(np.arange(len(slip)), 300):
        traction = stuck[-1][i].real - stiffness[i] @ slip + stiffness[i, i] * slip[i]
        slip[i] = np.sign(traction) * max(abs(traction) - 0.3e6, 0) / stiffness[i, i]
    assert 0.2 < np.mean(slip != 0) < 0.8
    expected = 4 * 0.3e6 * subspace.structure.slip_areas @ np.abs(slip)
    assert simulation.solve().response.power("rubbing") == pytest.approx(expected, rel=2e-3)


def test_plies_turn_their_stiffness():
    elastic = {"youngs_modulus": (100e9, 10e9, 10e9), "shear_modulus": 5e9, "poisson_ratio": 0}
    carbon = hs.Material(conductivity=1, density=1600, loss_factor=0.1, **elastic)

    def power(layup):
        model = hs.Model(
            specimen=hs.Laminate(layup=layup, ply_thickness=1e-3, size=0.05, material="carbon"),
            materials={"carbon": carbon},
            vibration={
                "frequency": 1,
                "fixed": "left",
                "drives": {"pull": {"on": "right", "displacement": (1e-5, 0)}},
            },
        )
        return vibration_of(model).fine.response.damping_power / (np.pi * 0.1 * 1e-10 * 4e-3 / 0.05)

    assert [power("[0]4"), power("[90]4"), power("[0/90]s")] == pytest.approx([100e9, 10e9, 55e9])


def test_a_sweep_superposes_its_cases_and_agrees_with_solving_each(beam):
    vary = {"vibration.frequency": np.linspace(200, 3000, 12)}
    summed = hs.study(beam, vary=vary, workers=1)
    assert summed.plan["vibration_cases"] == "superposed"
    some = {"vibration.frequency": vary["vibration.frequency"][[7, 11]]}
    apart = hs.study(beam.with_values({"solver.shortcuts": False}), vary=some, workers=1)
    assert apart.plan["vibration_cases"] == "one by one"
    for column in ("rubbing_power_W", "over_peak_rise_K", "beside_peak_rise_K"):
        expected = apart.table[column].to_numpy()
        assert summed.table[column].to_numpy()[[7, 11]] == pytest.approx(expected, rel=5e-3)


def test_a_study_varies_the_transducers_place_and_the_friction(beam):
    vary = {"vibration.drives.horn.at.0": [0.06, 0.07], "sources.rubbing.coefficient": [0.2, 30]}
    with pytest.warns(hs.HeatsightWarning, match="in 2 of 4 cases, sources.rubbing gives no heat"):
        study = hs.study(beam, vary=vary, workers=1)
    assert sum("no heat" in warning for warning in study.warnings) == 1
    for case, row in study.table.iterrows():
        model = study.case(case)
        assert row["rubbing_power_W"] == pytest.approx(
            vibration_of(model).fine.response.power("rubbing")
        )
        assert (row["over_peak_rise_K"] > 1e-3) == (model.sources["rubbing"].coefficient < 1)


def test_a_fit_finds_the_friction_coefficient(beam):
    truth = hs.solve(
        beam.with_values({"sources.rubbing.coefficient": 0.2, "vibration.tolerance": 5e-3})
    )
    noise = np.random.default_rng(0).normal(0, 1e-3, (2, len(truth.times)))
    table = hs.Table(
        truth.times,
        dict(zip(truth.probes, noise + list(truth.probes.values()), strict=True)),
        "degC",
    )
    start = beam.with_values({"sources.rubbing.coefficient": 0.1})
    fit = hs.fit(start, data=hs.Data(recording=table), unknown="sources.rubbing.coefficient")
    assert fit.parameters["sources.rubbing.coefficient"].value == pytest.approx(0.2, rel=0.02)


def test_a_gap_without_friction_is_open_and_one_that_sticks_is_as_good_as_sound(beam):
    def stiffness(model):
        slow = model.with_values({"vibration.frequency": 1, "vibration.tolerance": 2e-3})
        return vibration_of(slow).fine.response.drive_power

    sound = stiffness(beam.replace(specimen=beam.specimen.sound(), sources={}))
    assert stiffness(beam.with_values({"sources.rubbing.pressure": 1e9})) == pytest.approx(
        sound, rel=2e-3
    )
    assert stiffness(beam.replace(sources={})) < 0.99 * sound


def test_faces_that_would_clap_are_pointed_out(beam):
    pushed = {"vibration.drives.horn.at": "30 mm", "sources.rubbing.pressure": "0.1 MPa"}
    with pytest.warns(hs.HeatsightWarning, match="would part and clap"):
        hs.solve(beam.with_values(pushed))


def test_an_undamped_resonance_is_refused(beam):
    undamped = beam.replace(sources={}).with_values({"materials.glass.loss_factor": 0})
    natural = hs.solve(undamped).vibration.natural_frequencies[0]
    with pytest.raises(hs.InputError, match=r"vibration.frequency: .* is at a resonance"):
        hs.solve(undamped.with_values({"vibration.frequency": natural}))
    assert hs.solve(undamped.with_values({"vibration.frequency": 1.02 * natural})).vibration


PUSH = hs.Drive(on="right", force=(0, 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials.glass.youngs_modulus": None}, "^materials.glass.youngs_modulus: is required"),
        ({"vibration.fixed": (), "vibration.drives.horn": PUSH}, "^vibration: nothing holds"),
        ({"vibration.fixed": "lefft"}, "^vibration.fixed: unknown face 'lefft'"),
        ({"vibration.drives.horn.at": "1 m"}, "^vibration.drives.horn.at: "),
        ({"vibration.drives.horn.on": "tp"}, "^vibration.drives.horn.on: unknown face"),
        ({"vibration.drives.horn.displacement": (0, 0, 1e-6)}, "needs 2 components"),
        ({"vibration.fixed": "top"}, "^vibration.drives.horn.on: acts on a surface that is fixed"),
        ({"sources.rubbing.on": "crak"}, "^sources.rubbing.on: unknown interface 'crak'"),
        ({"vibration": None}, "^vibration: is required by sources.rubbing"),
        ({"solver.method": "series"}, "^vibration: can't be solved for closed forms"),
    ],
)
def test_mistakes_are_named(beam, changes, message):
    with pytest.raises(hs.InputError, match=message):
        hs.solve(beam.with_values(changes))


@pytest.mark.slow
def test_a_drawn_specimen_rubs_as_the_same_block_does(beam):
    @hs.specimen
    def cracked_bar(occ):
        sheet = occ.addRectangle(0.025, 0, 0.005, 0.01, 0.008)
        return {"body": occ.addBox(0, 0, 0, 0.06, 0.008, 0.008), "crack": (2, sheet)}

    crack = hs.Delamination(at=(0.03, 0.004), size=(0.01, 0.008), depth=0.003, resistance=1e-9)
    block = hs.Block(size=(0.06, 0.008, 0.008), material="glass", delaminations={"crack": crack})
    push = hs.Drive(on="right", force=(0, 0, 30))
    changes = {
        "vibration": hs.Vibration(frequency=300, fixed="left", drives={"tip": push}),
        "probes": {"over": (0.03, 0.004, 0.008)},
    }
    built, drawn = (
        hs.solve(beam.replace(specimen=specimen, **changes))
        for specimen in (block, cracked_bar(material="glass"))
    )
    assert built.vibration.powers["rubbing"] > 0
    assert drawn.vibration.powers == pytest.approx(built.vibration.powers, rel=0.03)
    assert drawn.probes["over"] - 20 == pytest.approx(built.probes["over"] - 20, rel=0.03, abs=1e-5)


@pytest.mark.slow
def test_a_map_has_the_right_gradient_where_damping_heats(beam):
    sound = beam.replace(specimen=beam.specimen.sound(), sources={"bulk": hs.Damping()})
    assert hs.check_gradient(
        sound.replace(data=hs.Data(recording=_table_of(hs.solve(sound)), noise=0.01), map=hs.Map())
    ).passed


def _table_of(result):
    return hs.Table(result.times, {n: 1.01 * x - 0.2 for n, x in result.probes.items()}, "degC")


@pytest.mark.slow
def test_a_damped_sweep_passes_through_its_natural_frequencies(beam, tmp_path):
    natural = hs.solve(beam).vibration.natural_frequencies
    vary = {"vibration.frequency": np.concatenate([natural, natural * (1 + 1e-5)])}
    study = hs.study(beam, vary=vary, workers=1)
    at, beside = np.split(study.table["drive_power_W"].to_numpy(), 2)
    assert (study.table["status"] == "ok").all() and at == pytest.approx(beside, rel=0.01)
    hs.save(study, tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Best frequency" in report and "Drive power (W/m)" in report
