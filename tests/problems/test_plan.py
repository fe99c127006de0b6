"""Each selector and each threshold of the plan, on both of its sides, and what results record."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from mpi4py import MPI
from support import CASES

import heatsight as hs
from heatsight.cli.main import main
from heatsight.errors import collected_warnings
from heatsight.meshes.named import expected_unknowns
from heatsight.meshes.sizing import Sizing
from heatsight.problems.engines import plan_of, simulation_of
from heatsight.problems.fem.sampling import Sensors
from heatsight.problems.model import output_times
from heatsight.problems.plan import may_raise_sound_degree, may_skip_sound_pass, plan_for
from heatsight.problems.plan_record import Plan, merged
from heatsight.problems.studies.run import workload
from heatsight.problems.traits import MeshTraits, Traits, drives

CARBON = hs.Material(conductivity=(2.7, 2.7, 0.6), density=1600, specific_heat=1000)
LAMP = hs.Flux(on="top", flux=1e4, schedule=hs.Pulse(duration=1))
STRIP = hs.Model(
    specimen=hs.Block(size=(0.02, 0.003), material="m"),
    materials={"m": CARBON},
    boundaries={"lamp": LAMP},
    probes={"top": (0.01, 0.003)},
    initial="20 degC",
    time=hs.Time(end=8, every=1),
)
HOLE = hs.Hole(at=(0.03, 0.03), diameter=0.008, depth=0.002, face="bottom")
PLATE = STRIP.replace(
    specimen=hs.Block(size=(0.06, 0.06, 0.003), material="m", holes={"hole": HOLE}),
    probes={"top": (0.03, 0.03, 0.003)},
)
PLAIN = {"solver.shortcuts": False}
GLOW = {"boundaries.glow": hs.Radiation(on="top", emissivity=0.9, ambient="20 degC")}
SPOT = {"boundaries.lamp": LAMP.replace(at=(0.03, 0.03), radius=0.02)}
LINE = {"specimen.size": (0.003,), "probes.top": (0.003,), "materials.m.conductivity": 0.6}
RAMP = {"kind": "table", "times": [0, 8], "values": [5, 50]}


def air(celsius=20, **more):
    given = {"on": "all", "h": 10, "ambient": f"{celsius} degC"} | more
    return {"boundaries.air": hs.Convection(**given)}


def law(low, high, kelvins=100):
    return hs.Lookup(temperatures=("20 degC", f"{20 + kelvins} degC"), values=(low, high))


def planned(model, changes=None, purpose="run"):
    model = model.with_values(changes or {})
    return plan_of(model, output_times(model), Sensors.of(model), MPI.COMM_SELF, purpose)


def first_unknowns(model, changes):
    model = model.with_values(changes)
    draft = simulation_of(
        model, output_times(model), Sensors.of(model), MPI.COMM_SELF, purpose="run"
    )
    first = draft.for_tolerance(model.solver.tolerance)
    return expected_unknowns(first.sizing.mesh(first.scale), first.degree)


def assert_no_jump(costs):
    assert max(max(a / b, b / a) for a, b in pairwise(costs)) < 2, costs


@pytest.mark.parametrize(
    ("changes", "purpose", "scheme"),
    [
        ({}, "run", "rational Krylov"),
        ({}, "fit", "rational Krylov"),
        ({"time": None, "boundaries.lamp.schedule": None} | air(), "run", "steady"),
        ({"solver.time_step": 0.1}, "run", "ESDIRK steps"),
        (PLAIN, "run", "ESDIRK steps"),
        (GLOW, "run", "waveform relaxation"),
        (GLOW, "study", "waveform relaxation"),
        (GLOW, "fit", "ESDIRK steps"),
        (GLOW | LINE, "run", "ESDIRK steps"),
        (air(h=RAMP), "run", "waveform relaxation"),
        ({"materials.m.specific_heat": law(1000, 1200)}, "run", "ESDIRK steps"),
        # A step in k(T) is a change of over 5 % a kelvin.
        ({"materials.m.conductivity": law(1, 1.05, 1)}, "run", "waveform relaxation"),
        ({"materials.m.conductivity": law(1, 1.06, 1)}, "run", "ESDIRK steps"),
    ],
)
def test_the_time_scheme(changes, purpose, scheme):
    assert planned(STRIP, changes, purpose)["time_scheme"] == scheme


@pytest.mark.parametrize(
    ("changes", "scheme"),
    [
        ({}, "Chebyshev"),
        (GLOW, "Chebyshev"),
        (air() | {"initial": "steady"}, "BDF2 steps"),
        (GLOW | {"initial": "steady"}, "BDF2 steps"),
        (air(h=RAMP), "BDF2 steps"),
        (PLAIN, "BDF2 steps"),
    ],
)
def test_the_scheme_of_a_field(changes, scheme):
    assert planned(STRIP, changes, "map")["field_scheme"] == scheme


@pytest.mark.parametrize(
    ("changes", "mesher", "sound_model"),
    [
        ({}, "polar grids", "own planform"),
        (air(-30), "polar grids", "own planform"),
        (SPOT, "paving", "shared planform"),
        ({"initial": lambda x: 20 + 10 * x[0]}, "paving", "shared planform"),
        (PLAIN, "paving", "shared planform"),
        ({"solver.estimate": False}, "polar grids", "none"),
        ({"probes": {}}, "polar grids", "none"),
        ({"specimen.holes": {}}, "grid", "none"),
        ({"specimen.axisymmetric": True}, "grid", "own planform"),
        (
            {"specimen.holes": {}, "sources.s": hs.Flaw(at=HOLE.at, depth=0.002, power=1)},
            "grid",
            "same mesh",
        ),
    ],
)
def test_the_mesher_and_the_sound_model(changes, mesher, sound_model):
    plan = planned(PLATE, changes)
    assert (plan["mesher"], plan["sound_model"]) == (mesher, sound_model)


def test_how_far_a_boundary_drives_the_field():
    def drive(changes):
        return drives(STRIP.with_values(changes), transient=True)["air"]

    assert [drive(air(t)) for t in (20, 24.9, 70.1, -30.1)] == [0, 0, 1, 1]
    assert 0 < drive(air(25.1)) < 0.02 and 0.98 < drive(air(69.9)) < 1
    # Without a heater, it is held against the boundary that is furthest from the start.
    oven = {"boundaries.lamp": hs.Temperature(on="top", temperature="120 degC")}
    assert [drive(oven | air(t)) for t in (20.49, 30.1)] == [0, 1]
    assert 0 < drive(oven | air(20.51)) < 0.02 and 0.98 < drive(oven | air(29.9)) < 1


def test_no_temperature_of_the_air_or_of_a_side_doubles_the_cost():
    flashed = PLATE.with_values({"time.every": 0.02})
    assert_no_jump(
        [first_unknowns(flashed, air(t)) for t in (20, 20.01, 24.9, 25.1, 35, 50, 69.9, 70.1)]
    )
    sides = (hs.Temperature(on="left", temperature=f"{t} degC") for t in (20, 20.001, 20.02, 20.2))
    assert_no_jump([first_unknowns(flashed, {"boundaries.side": side}) for side in sides])


@pytest.mark.parametrize(("model", "degrees"), [(STRIP, [3, 4]), (PLATE, [3, 3])])
def test_a_tight_tolerance_starts_a_degree_higher_but_not_in_a_solid(model, degrees):
    sides = [{"solver.tolerance": tolerance} for tolerance in (3.01e-3, 3e-3)]
    assert [planned(model, side)["degree"] for side in sides] == degrees
    assert_no_jump([first_unknowns(model, side) for side in sides])
    assert planned(model, sides[1], "fit")["degree"] == 3


def test_cells_shrink_below_the_tolerance_that_they_suit():
    assert "cell_scale" not in planned(STRIP, {"solver.tolerance": 1e-3})
    assert 0.97 < planned(STRIP, {"solver.tolerance": 0.9e-3})["cell_scale"] < 1


def of_a_cube(cells, tolerance=5e-3, solver=None, refinable=True, **mesh_traits):
    """The plan for a plate whose mesh is as large as a cube with so many cells along each side."""
    cube = hs.Block(size=(1.0, 1.0, 1.0), material="m")

    def build(sizes):
        return cube.mesh(Sizing(largest=sizes.cell_scale / cells), MPI.COMM_SELF)

    usual = {"dimension": 3, "swept": True, "has_rims": True, "flaw_over_spot": 0, "boxed_share": 0}
    traits = replace(
        Traits.of(PLATE, output_times(PLATE)),
        solver=hs.Solver(**solver or {}),
        refinable=refinable,
        mesh=MeshTraits(build=build, **usual | mesh_traits),
    )
    return plan_for(traits, "run", tolerance)


def test_an_expensive_mesh_starts_with_wider_rims():
    """Ten cells a side are 27,000 unknowns, eleven are 35,937, and thirteen 59,319."""
    assert "rim_scale" not in of_a_cube(10) and of_a_cube(11)["rim_scale"] == 2
    assert "rim_scale" not in of_a_cube(11, solver={"shortcuts": False})
    assert "rim_scale" not in of_a_cube(11, swept=False)
    assert "rim_scale" not in of_a_cube(11, 1e-3) and 1 < of_a_cube(11, 1.1e-3)["rim_scale"] < 1.1
    under_spots = [of_a_cube(13, flaw_over_spot=x)["rim_scale"] for x in (1, 1.05, 2, 9)]
    assert under_spots == pytest.approx([2, 2.14, 8, 8], rel=0.01)
    assert of_a_cube(11, flaw_over_spot=9)["rim_scale"] < 2.2
    boxed = [of_a_cube(13, boxed_share=x).get("growth_scale", 1) for x in (0.35, 0.38, 0.65, 1)]
    assert boxed == pytest.approx([1, 1.07, 2, 2], rel=0.01)


def test_the_first_layer_is_thinner_where_no_flat_sound_model_checks_it():
    sound = PLATE.replace(specimen=PLATE.specimen.sound())
    gaps = {"gap": hs.Delamination(at=(0.02, 0), depth=0.001, diameter=0.006)}
    shape = {"length": 0.04, "diameter": 0.03, "thickness": 0.003, "arc": "150 deg"}
    pipe = hs.Pipe(**shape, material="m", delaminations=gaps)
    bent = PLATE.replace(specimen=pipe, probes={"top": hs.Probe(on="top")})
    assert planned(sound)["layer_scale"] == planned(bent)["layer_scale"] == 0.5
    assert "layer_scale" not in planned(PLATE) and "layer_scale" not in planned(STRIP)
    assert "layer_scale" not in planned(sound, {"solver.mesh_size": 0.01})


def test_a_study_that_reads_only_a_film_is_solved_for_its_frames():
    hole = hs.Hole(at=0.01, size=0.004, depth=0.002, face="bottom")
    filmed = STRIP.replace(camera=hs.Camera(rows=1, columns=9))
    filmed = filmed.with_values({"specimen.holes": {"hole": hole}})
    alone = filmed.replace(probes={})
    quick, probed, plain = (
        hs.study(model, vary={"specimen.holes.hole.depth": [0.002]}, workers=1)
        for model in (alone, filmed, alone.with_values(PLAIN))
    )
    assert quick.plan["times"] == "the frames"
    assert probed.plan["times"] == plain.plan["times"] == "the outputs and between them"
    contrasts = (study.table["camera_contrast_K"].item() for study in (quick, plain))
    assert next(contrasts) == pytest.approx(next(contrasts), rel=0.01)


def test_without_flaws_only_steps_and_pins_get_wider_rims():
    cube = hs.Block(size=(1.0, 1.0, 1.0), material="m")
    sound = PLATE.replace(specimen=PLATE.specimen.sound())

    def plan(cells_by_rim_scale):
        def build(sizes):
            largest = 1 / cells_by_rim_scale[sizes.rim_scale]
            return cube.mesh(Sizing(largest=largest), MPI.COMM_SELF)

        mesh = MeshTraits(
            dimension=3, swept=True, has_rims=False, flaw_over_spot=0, boxed_share=0, build=build
        )
        return plan_for(replace(Traits.of(sound, output_times(sound)), mesh=mesh), "run", 5e-3)

    assert plan({1: 11, 2: 9})["rim_scale"] == 2
    assert "rim_scale" not in plan({1: 11, 2: 11}) and "rim_scale" not in plan({1: 10, 2: 9})


def test_a_single_solve_of_an_expensive_mesh_has_a_lower_degree_on_smaller_cells():
    once = {"estimate": False}
    below, above = of_a_cube(10, solver=once), of_a_cube(11, solver=once)
    assert (below["degree"], above["degree"]) == (3, 2)
    assert 35_000 / 2 < (2 * np.ceil(11 / above["cell_scale"])) ** 3 < 35_000
    assert of_a_cube(11, 4.5e-3, once)["degree"] == 3


def test_a_mesh_is_coarsened_only_as_far_as_the_limit_asks():
    assert "cell_scale" not in of_a_cube(10, solver={"max_unknowns": 27_000})
    assert of_a_cube(10, solver={"max_unknowns": 26_999})["cell_scale"] ** 3 < 2


def test_a_given_mesh_that_is_large_starts_at_degree_2():
    limits = ({"max_unknowns": 108_000}, {"max_unknowns": 107_999})
    assert [of_a_cube(10, solver=most, refinable=False)["degree"] for most in limits] == [3, 2]


def test_which_passes_of_the_sound_model_are_solved():
    def traits(changes):
        model = PLATE.with_values(changes)
        return simulation_of(model, output_times(model), Sensors.of(model), MPI.COMM_SELF).traits

    even, uneven, plain = traits({}), traits(SPOT), traits(PLAIN)
    assert may_raise_sound_degree(even, 0.25) and not may_raise_sound_degree(even, 0.26)
    assert may_skip_sound_pass(even, False, 0.75) and not may_skip_sound_pass(even, False, 0.74)
    assert may_skip_sound_pass(uneven, True, 1) and not may_skip_sound_pass(uneven, False, 1)
    strip = simulation_of(STRIP, output_times(STRIP), Sensors.of(STRIP), MPI.COMM_SELF).traits
    assert not may_skip_sound_pass(strip, True, 1)
    assert not (may_raise_sound_degree(plain, 0.1) or may_skip_sound_pass(plain, True, 1))


@pytest.mark.parametrize(
    ("cells", "tolerance", "shortcuts", "in_part"),
    [
        (1, 4e-3, True, False),
        (30, 4e-3, True, True),
        (30, 3e-3, True, False),
        (30, 4e-3, False, False),
    ],
)
def test_only_an_expensive_mesh_is_refined_in_part(cells, tolerance, shortcuts, in_part):
    """The trials here say that thinner layers alone move the answer."""
    model = PLATE.with_values({"specimen.holes": {}, "solver.shortcuts": shortcuts})
    draft = simulation_of(
        model, output_times(model), Sensors.of(model), MPI.COMM_SELF, purpose="run"
    )
    first = draft.for_tolerance(tolerance)
    first = replace(first, sizing=first.sizing.varied(plane_scale=2 / cells))
    finer = first.steered(4, lambda trial: float(trial.sizing.sizing.thickness_scale < 1))
    assert ("the layers" in finer.plan["refinement"]) == in_part
    assert (finer.degree == 4) != in_part


HEATED = {"sources.s": hs.Flaw(at=0.01, depth=0.002, power=1)}
FOUR_PROBES = {"probes": {f"p{i}": (0.004 * i, 0.003) for i in range(4)}}


def of_a_study(model, changes, path, values, **settings):
    study = hs.Study(vary={path: values}, **settings)
    return workload(model.with_values(changes).replace(study=study))[-1]


@pytest.mark.parametrize(
    ("changes", "cases", "settings", "route"),
    [
        ({}, 1, {}, "direct"),
        ({}, 2, {}, "reciprocity"),
        (FOUR_PROBES, 2, {}, "direct"),
        (FOUR_PROBES, 3, {}, "reciprocity"),
        ({}, 3, {"hottest": "top"}, "direct"),
        (GLOW, 3, {}, "direct"),
        (PLAIN, 3, {}, "direct"),
        ({"solver.time_step": 0.1}, 3, {}, "direct"),
        ({"solver.method": "series"}, 3, {}, "series"),
    ],
)
def test_the_route_of_a_study(changes, cases, settings, route):
    powers = [1.0, 2.0, 3.0][:cases]
    assert (
        of_a_study(STRIP, HEATED | changes, "sources.s.power", powers, **settings)["route"] == route
    )


LAYERS = {name: hs.Layer(thickness=0.0015, material="m") for name in ("base", "coat")}
COATED = {
    "specimen": hs.Stack(
        size=(0.06, 0.06), layers=LAYERS, disbonds={"d": hs.Disbond(at=HOLE.at, diameter=0.004)}
    )
}
AT_A_SIDE = {"probes.top": (0.03, 0, 0.001)}


@pytest.mark.parametrize(
    ("changes", "obstacle"),
    [
        ({}, None),
        (air(), None),
        (AT_A_SIDE | air(on=("top", "bottom")), None),
        ({"probes.mean": hs.Probe(on="top")}, None),
        (COATED | AT_A_SIDE | air(excluding=("coat_side", "base_side")), None),
        (AT_A_SIDE | air(), "boundaries.air acts on its sides"),
        (COATED | AT_A_SIDE | air(excluding="coat_side"), "boundaries.air acts on its sides"),
        ({"probes.mean": hs.Probe(on="all")}, "probes.mean is a mean"),
        (COATED | {"probes.mean": hs.Probe(on="base_side")}, "probes.mean is a mean"),
        ({"time.end": 100}, "felt at the sides"),
        ({"materials.m.conductivity": (2.7, 1, 0.6)}, "has no section"),
        ({"specimen.axisymmetric": False}, "is false"),
        (PLAIN, "solver.shortcuts"),
    ],
)
def test_a_study_takes_a_section_only_where_that_is_exact(changes, obstacle):
    meshed = PLATE.with_values({"solver.degree": 2})  # or else the route would be layered
    plan = of_a_study(meshed, changes, "materials.m.density", [1500, 1600])
    assert plan["symmetry"] == ("none" if obstacle else "section about an axis")
    assert (obstacle or "") in plan.summary()["choices"]["symmetry"]["reason"]


@pytest.mark.slow
def test_a_fallback_is_recorded_and_stored(tmp_path):
    flicker = hs.Square(on=0.01, off=0.01)
    model = STRIP.with_values(GLOW | {"boundaries.lamp.schedule": flicker, "time.end": 3.2})
    result = hs.solve(
        model.with_values({"solver": {"estimate": False, "mesh_size": 0.01, "tolerance": 0.2}})
    )
    (fallback,) = result.plan.fallbacks
    assert (fallback.planned, result.plan["time_scheme"]) == ("waveform relaxation", "ESDIRK steps")
    assert "change too often" in str(result.plan)
    hs.save(replace(result, fields=None), tmp_path)
    assert hs.load_result(tmp_path).plan == result.plan
    stored = json.loads((tmp_path / "summary.json").read_text())["plan"]
    assert Plan.from_summary(stored) == result.plan


def test_every_kind_of_result_has_its_plan():
    line = STRIP.with_values(LINE)
    run = hs.solve(line)
    sine = {"time": None, "boundaries.lamp.schedule": hs.Sine(period=2)}
    data = hs.Data(recording=hs.Table(run.times, run.probes, "degC"), noise=0.01)
    with collected_warnings(private=True):
        plans = [
            hs.solve(line.with_values({"solver.method": "series"})).plan,
            hs.lock_in(line.with_values(sine | air())).plan,
            hs.fit(line, data=data, unknown="boundaries.lamp.flux").plan,
            hs.study(line, vary={"boundaries.lamp.flux": [1, 2]}, workers=1).plan,
            hs.solve(hs.load(CASES / "wall.toml").with_values({"solver.estimate": False})).plan,
        ]
    assert [(plan.purpose, plan["engine"], plan.get("time_scheme")) for plan in plans] == [
        ("run", "series", None),
        ("lock-in", "finite elements", "frequency domain"),
        ("fit", "finite elements", "rational Krylov"),
        ("study", "finite elements", "rational Krylov"),
        ("run", "deposition", "multirate SDIRK2"),
    ]


def test_a_study_says_why_it_gave_up_reciprocity():
    camera = hs.Camera(columns=4, rows=1)
    flaws = {
        "sources.s": HEATED["sources.s"],
        "sources.warm": hs.Heating(power=1),
        "camera": camera,
    }
    model = STRIP.with_values(flaws)
    study = hs.study(
        model, vary={"sources.s.power": [1, 2], "solver.time_step": [None, 0.5]}, workers=1
    )
    (fallback,) = study.plan.fallbacks
    assert (fallback.planned, fallback.taken) == ("reciprocity", "direct")
    assert "in 2 of 4 cases" in fallback.reason
    assert sorted(study.table["route"]) == ["direct"] * 2 + ["reciprocity"] * 2


def test_plans_are_merged_by_their_commonest_values():
    low, high = (Plan("study").with_choice("degree", degree, "why") for degree in (3, 4))
    plan = merged("study", [(high, 1), (low, 2), (low, 2)], "cases")
    assert plan.rows() == [("Degree", "3", "why (in 4 of 5 cases; 4 in 1)")]


def test_check_prints_the_plan_that_the_run_records(capsys):
    case = str(CASES / "fin.toml")
    assert main(["check", case]) == 0
    printed = capsys.readouterr().out
    for choice in hs.solve(hs.load(case)).plan.choices:
        assert choice.topic == "refinement" or choice.reason in printed


def test_a_point_source_may_lie_inside_a_mean_over_all_faces():
    model = STRIP.with_values(HEATED | {"probes.mean": hs.Probe(on="all")})
    assert planned(model)["sound_model"] == "same mesh"
    with pytest.raises(hs.InputError, match="point on a probe"):
        planned(model, {"probes.top": (0.01, 0.001)})
