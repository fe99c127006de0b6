"""The layered route, against boundary integrals, a 1-D series and finite elements."""

import numpy as np
import pandas as pd
import pytest
from support import shared

import heatsight as hs
from heatsight.problems.studies.layered.stack import contour
from heatsight.problems.studies.run import workload

pytestmark = pytest.mark.filterwarnings("ignore::heatsight.HeatsightWarning")
slow = pytest.mark.slow
GAP = "specimen.delaminations.gap"
CARBON = hs.Material(conductivity=(5, 0.6, 0.6), density=1600, specific_heat=1000)
FLASH = hs.Flux(on="top", fluence=1e4, schedule=hs.Pulse(duration=0.005))


def laminate(layup="[0/45/-45/90]s", **gap):
    gap = hs.Delamination(**{"at": (0.03, 0.03), "between": (5, 6)} | (gap or {"diameter": 0.006}))
    plies = {"layup": layup, "ply_thickness": 2.5e-4, "material": "carbon"}
    return hs.Model(
        specimen=hs.Laminate(size=(0.06, 0.06), delaminations={"gap": gap}, **plies),
        materials={"carbon": CARBON},
        boundaries={"flash": FLASH},
        probes={"over": (0.03, 0.03, 0.002)},
        initial="20 degC",
        time=hs.Time(end=4, every=0.1),
    )


def studied(model, **values):
    return hs.study(model, cases=[values or {"initial": model.initial}])


def test_the_contour_inverts_a_half_space():
    nodes, weights = contour(1e-4, 10)
    times = np.geomspace(1e-4, 10, 30)
    found = (np.exp(np.outer(times, nodes)) @ (weights / np.sqrt(nodes))).real
    np.testing.assert_allclose(found, 1 / np.sqrt(np.pi * times), rtol=2e-4)


def test_the_reference_study():
    model = hs.load(shared("jobs/delamination-study.toml")).replace(camera=None)
    table = hs.study(model, workers=1).table
    reference = pd.read_csv(shared("reference/delamination-study.csv"))["contrast_K"]
    assert set(table["route"]) == {"layered"} and table["contrast_error_estimate"].max() < 0.01
    np.testing.assert_allclose(table["above_contrast_K"], reference, rtol=0.007)


@pytest.mark.parametrize("outline", [{"diameter": 0.03}, {"size": (0.03, 0.036)}])
def test_the_middle_of_a_wide_gap_is_that_of_a_stack_in_1_d(outline):
    wide = laminate(**outline, resistance=1e-3).replace(time=hs.Time(end=2, every=0.1))
    across = {"gap": hs.Delamination(between=(5, 6), resistance=1e-3)}
    flat = wide.replace(
        specimen=wide.specimen.replace(size=(), delaminations=across),
        probes={"over": 0.002},
        solver=hs.Solver(tolerance=1e-4, contrast_tolerance=1e-4),
    )
    found, expected = (studied(model).table.iloc[0] for model in (wide, flat))
    assert found["route"] == "layered"
    error = abs(found["over_contrast_K"] / expected["over_contrast_K"] - 1)
    assert error < found["contrast_error_estimate"] <= 0.01
    assert found["over_final_degC"] == pytest.approx(expected["over_final_degC"], abs=0.02)


HOLE = hs.Hole(at=(0.03, 0.03), diameter=0.006, depth=0.001, face="bottom")


def drilled(hole=HOLE):
    model = laminate()
    return model.replace(specimen=model.specimen.sound().replace(holes={"hole": hole}))


@pytest.mark.parametrize("outline", [{"diameter": 0.03}, {"diameter": None, "size": (0.03, 0.036)}])
def test_the_middle_of_a_wide_hole_is_a_thinner_slab(outline):
    """Both faces are insulated, so each slab follows Parker's series."""
    model = drilled(HOLE.replace(**outline)).replace(time=hs.Time(end=1.5, every=0.1))
    found, numbers = studied(model).table.iloc[0], np.arange(1, 30)

    def rise(thickness):
        decays = np.exp(-((numbers * np.pi / thickness) ** 2) * 0.6 / 1.6e6 * 1.4975)
        return 1e4 / 1.6e6 / thickness * (1 + 2 * decays.sum())

    error = abs(found["over_contrast_K"] / (rise(0.001) - rise(0.002)) - 1)
    assert found["route"] == "layered" and error < min(found["contrast_error_estimate"], 0.005)


@pytest.mark.parametrize("outline", [{"diameter": 0.005}, {"size": (0.004, 0.008)}])
def test_a_thin_insert_without_capacity_is_a_gap(outline):
    """The two share no code but the inversion. The film's score checks all round the flaw."""
    place, height = {"at": (0.03, 0.03), "depth": 8e-4}, 2e-6
    shape = (
        {"size": (*outline["size"], height)} if "size" in outline else outline | {"height": height}
    )
    block = hs.Block(size=(0.06, 0.06, 0.002), material="carbon")
    flaws = (
        {"inclusions": {"flaw": hs.Inclusion(material="foil", **place, **shape)}},
        {"delaminations": {"flaw": hs.Delamination(resistance=2e-3, **place, **outline)}},
    )
    model = laminate().replace(
        materials={
            "carbon": CARBON.replace(fibre_angle=0.5),
            "foil": hs.Material(conductivity=height / 2e-3, density=1, specific_heat=1000),
        },
        probes={"over": (0.03, 0.03, 0.002), "aside": (0.033, 0.032, 0.002)},
        camera=hs.Camera(rows=40, columns=40, noise=0.03),
    )
    insert, gap = (
        studied(model.replace(specimen=block.replace(**flaw))).table.iloc[0] for flaw in flaws
    )
    assert insert["route"] == gap["route"] == "layered"
    names = ["over_contrast_K", "aside_contrast_K", "camera_contrast_K"]
    assert (insert[names] - gap[names]).abs().max() < 0.01 * gap["over_contrast_K"]
    assert insert["film_score"] == pytest.approx(gap["film_score"], rel=0.015)


def random_plate(seed):
    """A laminate, a block or a stack, with any even heating and sensors on both faces."""
    random = np.random.default_rng(seed)
    at = tuple(random.uniform(0.036, 0.044, 2).tolist())
    sides = tuple(random.uniform(0.003, 0.012, 2).tolist())
    shape = {"diameter": sides[0]} if random.random() < 0.5 else {"size": sides}
    gap, plan = {"at": at, "resistance": 10 ** random.uniform(-4, -2)} | shape, (0.08, 0.08)
    if seed % 3 == 0:
        layup = np.radians(random.choice([0, 0, 30, 45, -45, 90], 4)).tolist()
        gaps = {
            "gap": hs.Delamination(between=(below := int(random.integers(1, 4)), below + 1), **gap)
        }
        specimen = hs.Laminate(
            layup=layup, ply_thickness=5e-4, material="carbon", size=plan, delaminations=gaps
        )
    elif seed % 3 == 1:
        gaps = {"gap": hs.Delamination(depth=random.uniform(4e-4, 1.6e-3), **gap)}
        specimen = hs.Block(size=(*plan, 0.002), material="carbon", delaminations=gaps)
    else:
        layers = [
            hs.Layer(thickness=1.4e-3, material="carbon"),
            hs.Layer(thickness=6e-4, material="resin"),
        ]
        specimen = hs.Stack(layers=layers, size=plan, disbonds={"gap": hs.Disbond(**gap)})
    schedule = [hs.Pulse(duration=0.01), hs.Pulse(start=0.5, duration=2), hs.Sine(period=3, mean=1)]
    lamp = hs.Flux(
        on=str(random.choice(["top", "bottom"])), flux=5e3, schedule=schedule[random.integers(3)]
    )
    air = hs.Convection(
        on=["top", "bottom"], h=random.uniform(5, 80), ambient=f"{random.choice([20, 21])} degC"
    )
    return hs.Model(
        specimen=specimen,
        materials={
            "carbon": CARBON.replace(fibre_angle=random.uniform(0, 3)),
            "resin": hs.Material(conductivity=0.25, density=1200, specific_heat=1200),
        },
        boundaries={"lamp": lamp, "air": air},
        probes={
            "over": (*at, 0.002),
            "rim": (at[0] + sides[0] / 2, at[1] + 0.002, 0.002),
            "under": (*at, 0.0),
        },
        camera=hs.Camera(rows=40, columns=50, blur=0.8),
        initial="20 degC",
        time=hs.Time(end=6, every=0.2),
    )


def random_body(seed):
    """A hole in a laminate or a block, a void or an inclusion, heated as in `random_plate`."""
    model, random = random_plate(3 * seed + (seed % 4 > 0)), np.random.default_rng([seed, 1])
    gap, cover = model.specimen.delaminations["gap"], random.uniform(3e-4, 1.5e-3)
    specimen, height = model.specimen.sound(), (0.002 - cover) * 10 ** random.uniform(-1.2, -0.1)
    shape = {"diameter": gap.diameter} if gap.diameter else {"size": gap.size}
    if seed % 4 < 2:
        hole = hs.Hole(at=gap.at, depth=0.002 - cover, face="bottom", **shape)
        on = ["top", "bottom", "flaw"][: random.integers(2, 4)]
        air = model.boundaries["air"].replace(**{"on": on, "ambient": "20 degC"} if on[2:] else {})
        return model.replace(
            specimen=specimen.replace(holes={"flaw": hole}),
            boundaries=model.boundaries | {"air": air},
            probes={name: model.probes[name] for name in ("over", "rim")},
        )
    shape = shape | {"height": height} if gap.diameter else {"size": (*gap.size, height)}
    body = {"at": gap.at, "depth": cover + height / 2} | shape
    if seed % 4 == 2:
        return model.replace(specimen=specimen.replace(voids={"flaw": hs.Void(**body)}))
    filling = hs.Material(
        conductivity=10 ** random.uniform(-1.5, 1.5),
        density=random.uniform(500, 5000),
        specific_heat=1000,
    )
    return model.replace(
        specimen=specimen.replace(inclusions={"flaw": hs.Inclusion(material="insert", **body)}),
        materials=model.materials | {"insert": filling},
    )


@pytest.mark.parametrize(
    ("drawn", "seed"),
    [
        (random_plate, 1),
        *(pytest.param(random_plate, n, marks=slow) for n in (0, 2, 3, 5)),
        *((random_body, n) for n in (6, 7, 9)),
        *(pytest.param(random_body, n, marks=slow) for n in (3, 8, 10, 16, 21)),
    ],
)
def test_random_flaws_against_finite_elements(drawn, seed):
    model = drawn(seed)
    quick, plain = (
        studied(m).table.iloc[0] for m in (model, model.with_values({"solver.degree": 3}))
    )
    assert (quick["route"], plain["route"]) == ("layered", "direct")
    contrasts = [name for name in quick.index if name.endswith("_contrast_K")]
    allowed = quick["contrast_error_estimate"] + (0.02 if drawn is random_plate else 0.0)
    assert (quick[contrasts] - plain[contrasts]).abs().max() < allowed * plain[
        contrasts
    ].abs().max()
    rises = [name for name in quick.index if name.endswith(("_rise_K", "_final_degC"))]
    peak = plain.filter(like="_rise_K").max()
    assert (quick[rises] - plain[rises]).abs().max() < 0.01 * peak


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"solver.shortcuts": False}, "solver.shortcuts is false"),
        ({"solver.mesh_size": 0.01}, "mesh or steps are given"),
        ({"probes.over": (0.03, 0.03, 0.001)}, "probes.over is no point on the top"),
        ({"boundaries.flash.on": "all"}, "heats or cools an edge"),
        (
            {"boundaries.sky": hs.Radiation(on="top", emissivity=0.9, ambient="20 degC")},
            "not even and linear",
        ),
        ({"materials.carbon.fibre_tilt": 0.2}, "leave the plane"),
        ({"materials.carbon.density": lambda x: 1600 + x[0]}, "is not constant"),
        (
            {f"{GAP}2": hs.Delamination(at=(0.01, 0.01), diameter=0.004, depth=0.001)},
            "not one local",
        ),
    ],
)
def test_what_the_route_does_not_take(values, reason):
    model = laminate().replace(study={"vary": {f"{GAP}.diameter": [0.004, 0.006]}})
    assert workload(model)[3]["route"] == "layered"
    plan = workload(model.with_values(values))[3]
    assert plan["route"] == "direct" and reason in repr(plan)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"specimen.holes.hole.face": "top"}, "a face that the flaw reaches"),
        ({"probes.over": (0.01, 0.01, 0.0)}, "a face that the flaw reaches"),
        ({"boundaries.flash.on": ["top", "hole"]}, "heats or cools the hole"),
        ({"boundaries.flash": hs.Flux(on="bottom", power=20)}, "spreads a power"),
        ({"specimen.holes.other": HOLE.replace(at=(0.01, 0.01))}, "not one local"),
    ],
)
def test_holes_that_the_route_does_not_take(values, reason):
    model = drilled().replace(study={"vary": {"specimen.holes.hole.diameter": [0.004, 0.006]}})
    assert workload(model)[3]["route"] == "layered"
    plan = workload(model.with_values(values))[3]
    assert plan["route"] == "direct" and reason in repr(plan)


def test_a_plot_names_whole_specimens_by_their_cases():
    specimens = [drilled(HOLE.replace(diameter=size)).specimen for size in (0.004, 0.008)]
    result = hs.study(drilled(), vary={"specimen": specimens}, workers=1)
    ticks = result.plot().axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["case 0", "case 1"]


def test_a_tolerance_beyond_the_route_is_met_on_the_section():
    block = hs.Block(size=(0.06, 0.06, 0.002), material="carbon", holes={"hole": HOLE})
    model = laminate().replace(specimen=block).with_values({"materials.carbon.conductivity": 0.6})
    usual, tight = studied(model), studied(model.with_values({"solver.contrast_tolerance": 1e-3}))
    assert (usual.table["route"].item(), tight.table["route"].item()) == ("layered", "direct")
    assert tight.plan.fallbacks[0].reason.endswith("so tight a tolerance")
    assert "on the section" in repr(tight.plan)
    assert tight.table["contrast_error_estimate"].item() < 1e-3 and not tight.warnings
    error = abs(usual.table["over_contrast_K"].item() / tight.table["over_contrast_K"].item() - 1)
    assert error < usual.table["contrast_error_estimate"].item()


def test_a_gap_near_an_edge_falls_back_to_a_mesh():
    model = laminate("[0/90]2s").replace(time=hs.Time(end=2, every=0.5))
    model = model.replace(
        specimen=model.specimen.replace(group=8), probes={"over": (0.004, 0.03, 0.002)}
    )
    result = hs.study(model, vary={f"{GAP}.at.0": [0.004, 0.03]}, workers=1)
    assert result.table["route"].tolist() == ["direct", "layered"]
    assert "edge" in result.plan.fallbacks[0].reason


def test_edges_that_lose_heat_count_in_the_estimate():
    air = hs.Convection(on="all", h=50, ambient="20 degC")
    model = laminate().replace(boundaries={"flash": FLASH, "air": air})
    far, near = (
        studied(model.replace(probes=model.probes | {"sound": (x, 0.03, 0.002)})).table.iloc[0]
        for x in (0.02, 0.013)
    )
    assert far["route"] == near["route"] == "layered"
    assert near["error_estimate"] > far["error_estimate"] + 1e-4
