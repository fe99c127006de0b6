"""Five plug-ins through every engine: right against an independent solver, or refused."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from plugins import finite_volumes as reference
from plugins import kinds

import heatsight as hs
from heatsight.problems.engines import simulation_of
from heatsight.problems.fem.sampling import Sensors
from heatsight.problems.solvers.dispatch import solve_field
from heatsight.problems.solvers.field_problem import FieldProblem

STRENGTHS = {"Robin": 30.0, "Beam": 4e4, "Volume": 1e7, "Point": 10.0, "Advection": 150.0}
STEPPED = ("Beam", "Advection")
every_plugin = pytest.mark.parametrize("name", STRENGTHS)
stepped_are_slow = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] if n in STEPPED else []) for n in STRENGTHS]
)


def table_of(name):
    return "boundaries" if issubclass(getattr(kinds, name), hs.Boundary) else "sources"


def plugged(model, name, strength):
    faces = {"on": "top"} if table_of(name) == "boundaries" else {}
    plugin = getattr(kinds, name)(strength=strength, **faces)
    return model.with_values({f"{table_of(name)}.plugin": plugin})


def strip(name, factor=1.0):
    material = hs.Material(conductivity=1.0, density=1000, specific_heat=reference.CAPACITY / 1000)
    wall = hs.Convection(on="left", h=reference.WALL_H, ambient=f"{reference.WALL} degC")
    model = hs.Model(
        specimen=hs.Block(size=reference.SIZE, material="m"),
        materials={"m": material},
        boundaries={"wall": wall},
        probes=reference.PROBES,
        initial=f"{reference.INITIAL} degC",
        time=hs.Time(at=reference.TIMES),
    )
    return plugged(model, name, factor * STRENGTHS[name])


def assert_near(readings, expected, share):
    assert np.abs(readings - expected).max() < share * np.abs(expected - reference.INITIAL).max()


@every_plugin
def test_run(name):
    result, expected = hs.solve(strip(name)), reference.readings(name, STRENGTHS[name])
    assert_near(np.column_stack(list(result.probes.values())), expected, 5e-3)
    assert np.abs(expected - reference.readings(None, 0.0)).max() > 3  # the plug-in matters
    assert result.energy_error < 1e-3


@stepped_are_slow
def test_study(name):
    strengths = [STRENGTHS[name], STRENGTHS[name] / 2]
    table = hs.study(strip(name), vary={f"{table_of(name)}.plugin.strength": strengths}).table
    for row, strength in zip(table.itertuples(), strengths, strict=True):
        final = np.array([row.near_final_degC, row.far_final_degC])
        assert_near(final, reference.readings(name, strength)[-1], 5e-3)
    if name == "Point":  # a defect, so it has a contrast
        contrast = reference.readings(name, strengths[0]) - reference.readings(None, 0.0)
        assert table["far_contrast_K"][0] == pytest.approx(contrast[:, 1].max(), rel=5e-3)


@stepped_are_slow
def test_fit(name):
    curves = dict(zip(reference.PROBES, reference.readings(name, STRENGTHS[name]).T, strict=True))
    data = hs.Data(recording=hs.Table(reference.TIMES, curves, "degC"), noise=0.05)
    path = f"{table_of(name)}.plugin.strength"
    result = hs.fit(strip(name, 1.4), data=data, unknown=path)
    assert result.parameters[path].value == pytest.approx(STRENGTHS[name], rel=5e-3)


def at_half_conductivity(model):
    times, sensors = reference.TIMES, Sensors.of(model)
    space = replace(simulation_of(model, times, sensors, MPI.COMM_SELF), degree=3).space
    problem = FieldProblem(model, space, times, sensors)
    return solve_field(problem, np.full(problem.shape, 0.5))


@every_plugin
def test_the_forward_model_of_a_map(name):
    expected = reference.readings(name, STRENGTHS[name], 0.5)
    assert_near(at_half_conductivity(strip(name)).readings, expected, 1e-2)


@stepped_are_slow
def test_the_gradient_of_a_map(name):
    """Summed over the cells, it is the derivative by k. That is a small difference of large
    effects, and the discrete one is near the true one only with short steps."""
    solution = at_half_conductivity(strip(name).with_values({"solver.time_step": 0.5}))
    ends = (reference.readings(name, STRENGTHS[name], k)[:, 1].sum() for k in (0.51, 0.49))
    gradient = solution.vjp(np.outer(np.ones(len(reference.TIMES)), [0, 1]))
    assert gradient.sum() == pytest.approx(np.subtract(*ends) / 0.02, rel=0.03)


@pytest.mark.slow
@every_plugin
def test_a_map_of_sound_material_is_blank(name):
    curves = dict(zip(reference.PROBES, reference.readings(name, STRENGTHS[name]).T, strict=True))
    data = hs.Data(recording=hs.Table(reference.TIMES, curves, "degC"), noise=0.1)
    result = hs.map_field(strip(name).replace(time=None), data, cell_size="2 mm")
    assert result.chi2 < 1 and not result.indications


def printed_wall():
    return hs.Model(
        specimen=hs.Wall(bead_width="4 mm", layer_height="1 mm", layers=4, material="m"),
        materials={"m": hs.Material(conductivity=0.3, density=1000, specific_heat=1500)},
        deposition=hs.Deposition(temperature="200 degC", layer_time=20),
        solver=hs.Solver(tolerance=0.02),
    )


@pytest.mark.parametrize("name", ["Robin", "Beam", "Volume"])
def test_print(name):
    """Against the built-in term of the same physics, which tests/printing holds to references."""
    strength, path = STRENGTHS[name], f"{table_of(name)}.plugin"
    built_in = {
        "Robin": lambda: hs.Convection(on="top", h=strength, ambient="80 degC"),
        "Beam": lambda: hs.Flux(
            on="top", flux=strength, radius=kinds.RADIUS, at=kinds.START, velocity=(kinds.SPEED,)
        ),
        "Volume": lambda: hs.Heating(power_per_volume=lambda x: strength * x[0]),
    }[name]()
    expected = hs.solve(printed_wall().with_values({path: built_in})).layers["mean_degC"]
    found = hs.solve(plugged(printed_wall(), name, strength)).layers["mean_degC"]
    assert np.abs(found - expected).max() < 0.01 * np.abs(expected - 200).max()


@pytest.mark.parametrize(("name", "cause"), [("Point", "fill it"), ("Advection", "gradient")])
def test_a_print_refuses_what_its_scheme_cannot_hold(name, cause):
    with pytest.raises(hs.InputError, match=f"sources.plugin: .*{cause}"):
        hs.solve(plugged(printed_wall(), name, STRENGTHS[name]))


@every_plugin
def test_the_series_refuse(name):
    with pytest.raises(hs.InputError, match=f"plugin.kind: .*test_{name.lower()}"):
        hs.solve(strip(name).with_values({"solver.method": "series"}))


def test_advection_alone_is_no_way_to_lose_heat():
    with pytest.raises(hs.InputError, match="needs a way to lose heat"):
        hs.solve(strip("Advection").replace(boundaries={}, time=None))


def test_a_term_whose_modes_grow_takes_steps():
    """A thin plate that gains heat in proportion to its excess over 80 °C."""
    model = hs.Model(
        specimen=hs.Block(size="1 mm", material="m"),
        materials={"m": hs.Material(conductivity=400, density=1000, specific_heat=1000)},
        boundaries={"runaway": kinds.Robin(on="top", strength=-10)},
        probes={"p": 0.0},
        initial="81 degC",
        time=hs.Time(at=[200]),
    )
    assert hs.solve(model).probes["p"][0] - 80 == pytest.approx(np.exp(2), rel=5e-3)


def test_a_declared_breakpoint_is_not_passed_over():
    class Blink(hs.Boundary):
        def inflow(self, s):
            lit = kinds.ufl.conditional(abs(s.time() - 70.0105) < 5e-4, 1.0, 0.0)
            return s.constant(1e6) * lit

        def breakpoints(self, end):
            return [70.01, 70.011]

    model = strip("Robin").replace(boundaries={"blink": Blink(on="top")})
    assert hs.solve(model).energy["stored"] == pytest.approx(1e3 * reference.SIZE[0], rel=1e-3)


def test_a_heater_that_misses_the_specimen_is_named():
    with pytest.warns(hs.HeatsightWarning, match="boundaries.plugin delivers no net heat"):
        hs.solve(strip("Beam", 0.0))


def test_a_camera_sees_a_plug_in_defect_beside_a_faint_flaw():
    faint = hs.Flaw(at=0.001, depth=0.002, power=1e-3)
    model = strip("Point").with_values({"sources.faint": faint, "camera": hs.Camera(columns=25)})
    result = hs.study(model, vary={"sources.plugin.strength": [5.0, 10.0, 20.0]})
    assert set(result.table.route) == {"reciprocity"}
    contrast = hs.solve(result.case(1)).frames - hs.solve(model.replace(sources={})).frames
    assert result.table.camera_contrast_K[1] == pytest.approx(contrast.max(), rel=0.01)


def test_a_beam_may_start_beside_the_specimen():
    beam = hs.Flux(on="top", flux=4e4, radius=kinds.RADIUS, at=kinds.START, velocity=(kinds.SPEED,))
    result = hs.solve(strip("Beam").with_values({"boundaries.plugin": beam}))
    assert_near(
        np.column_stack(list(result.probes.values())), reference.readings("Beam", 4e4), 5e-3
    )
