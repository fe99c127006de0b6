"""Derivatives against central differences of whole solves on the same space."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import heatsight as hs
from heatsight.problems.engines import simulation_of
from heatsight.problems.fem.sampling import Sensors
from heatsight.problems.model import output_times
from heatsight.problems.perturbation import shifted, typical_size

LINEAR = [
    "materials.m.conductivity.0",
    "materials.m.fibre_angle",
    "materials.m.density",
    "boundaries.air.h",
    "boundaries.air.ambient",
    "boundaries.base.temperature",
    "sources.crack.depth",
    "sources.crack.tilt",
    "sources.crack.power",
    "sources.crack.schedule.duration",
    "probes.a.0",
    "initial",
]


def plate(**changes):
    return hs.Model(
        specimen=hs.Block(size=(0.04, 0.01), material="m"),
        materials={
            "m": hs.Material(
                conductivity=(3, 1, 0.7), density=1500, specific_heat=900, fibre_angle=0.4
            )
        },
        boundaries={
            "air": hs.Convection(on="top", h=30, ambient="20 degC"),
            "base": hs.Temperature(on="left", temperature="20 degC"),
        },
        sources={
            "crack": hs.Flaw(
                at=0.015,
                depth=0.005,
                size=0.003,
                tilt=0.3,
                power=90,
                schedule=hs.Pulse(duration=33),
            )
        },
        probes={"a": (0.017, 0.01), "b": (0.003, 0.002), "mean": hs.Probe(on="bottom")},
        initial="20 degC",
        time=hs.Time(end=100, every=10),
    ).replace(**changes)


def cubic(model, tolerance):
    draft = simulation_of(model, output_times(model), Sensors.of(model), MPI.COMM_WORLD)
    return replace(draft, degree=3, time_tolerance=tolerance)


def check(model, unknown, tolerance, within):
    simulation = cubic(model, tolerance)
    jacobian = simulation.solve(paths=unknown).jacobian(unknown)
    for path, slope in zip(unknown, jacobian, strict=True):
        step = 2e-4 * typical_size(model, path)
        up, down = (simulation.solve(shifted(model, path, s)).readings for s in (step, -step))
        expected = (up - down) / (2 * step)
        assert np.abs(slope - expected).max() < within * np.abs(expected).max(), path


def test_linear_transient():
    check(plate(), LINEAR, 1e-6, 3e-4)


def test_a_scheduled_temperature_whose_load_repeats_that_of_the_start():
    layers = [hs.Layer(thickness=0.002, material="steel"), hs.Layer(thickness=0.001, material="pu")]
    oven = hs.Tabulated(times=[0, 30, 60], values=["20 degC", "60 degC", "60 degC"])
    model = hs.Model(
        specimen=hs.Stack(layers=layers),
        materials={
            "steel": hs.Material(conductivity=15, density=7900, specific_heat=480),
            "pu": hs.Material(conductivity=0.23, density=1200, specific_heat=1500),
        },
        boundaries={"oven": hs.Temperature(on="bottom", temperature=oven)},
        probes={"top": 0.003},
        initial="20 degC",
        time=hs.Time(end=60, every=10),
    )
    check(model, ["materials.pu.conductivity"], 1e-6, 3e-4)
    check(model, ["materials.steel.conductivity", "materials.pu.density"], 1e-6, 3e-4)


def test_nonlinear_transient():
    model = plate(solver=hs.Solver(time_step=5.5)).with_values(
        {
            "boundaries.glow": hs.Radiation(on="top", emissivity=0.9, ambient="80 degC"),
            "materials.m.conductivity": hs.Polynomial(coefficients=(1, 0.01)),
        }
    )
    unknown = ["materials.m.conductivity.coefficients.1", "boundaries.glow.emissivity", "initial"]
    check(model, [*unknown, "materials.m.density", "sources.crack.depth"], 1e-7, 3e-4)


@pytest.mark.parametrize("conductivity", [2.0, hs.Polynomial(coefficients=(1, 0.01))])
def test_steady(conductivity):
    model = plate(time=None).with_values(
        {"sources.crack.schedule": None, "materials.m.conductivity": conductivity}
    )
    check(
        model, ["boundaries.air.h", "boundaries.base.temperature", "sources.crack.at.0"], 1e-6, 3e-4
    )


def test_a_probe_on_a_face_follows_the_thickness():
    model = hs.Model(
        specimen=hs.Block(size=0.02, material="m"),
        materials={"m": hs.Material(conductivity=4)},
        boundaries={
            "in": hs.Flux(on="top", flux=1000),
            "out": hs.Temperature(on="bottom", temperature="0 degC"),
        },
        probes={"top": 0.02},
    )
    found = cubic(model, 1e-4).solve().jacobian(["specimen.size.0"])
    assert found.item() == pytest.approx(1000 / 4, rel=1e-5)


def flashed_plate(lengths):
    """With a flat-bottom hole, unless it is 1-D."""
    *plane, thickness = lengths["size"]
    at = lengths["at"][: len(plane)]
    hole = hs.Hole(at=at, diameter=lengths["diameter"], depth=lengths["depth"], face="bottom")
    return hs.Model(
        specimen=hs.Block(size=lengths["size"], material="m", holes={"a": hole} if plane else {}),
        materials={"m": hs.Material(conductivity=0.5, density=1500, specific_heat=1000)},
        boundaries={"lamp": hs.Flux(on="top", flux=1e4, schedule=hs.Pulse(duration=2))},
        probes={"above": (*(0.019, 0.016)[: len(plane)], thickness)},
        initial="20 degC",
        time=hs.Time(at=[5, 10, 20, 40]),
    )


def assert_smooth(simulation, model, path, within):
    """A jump in the readings would weigh five times as much in a difference of a fifth the step."""
    solution, size = simulation.solve(model), typical_size(model, path)
    long, short = (simulation.differentiate(solution, {path: s})[path] for s in (size, size / 5))
    assert np.abs(long - short).max() < within * np.abs(long).max()


@pytest.mark.parametrize(
    ("size", "path"), [((0.004,), "size.0"), ((0.04, 0.004), "holes.a.diameter")]
)
def test_a_derivative_by_a_dimension_is_smooth_where_cells_are_added(size, path):
    model = flashed_plate({"size": size, "at": (0.02,), "diameter": 0.008, "depth": 0.002})
    simulation, path = replace(cubic(model, 1e-6), degree=2), f"specimen.{path}"

    def grown(share):
        return shifted(model, path, share * model.value(path))

    def unknowns(share):
        return simulation.solve(grown(share)).unknowns

    low, high = 0.0, 0.6
    assert unknowns(low) != unknowns(high)
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if unknowns(middle) == unknowns(0.0) else (low, middle)
    assert_smooth(simulation, grown(low), path, 2e-3)


@pytest.mark.parametrize("spread", [0, pytest.param(0.15, marks=pytest.mark.slow)])
def test_a_derivative_by_a_round_hole_s_size_is_smooth(spread):
    random = np.random.default_rng(0)
    lengths = {"size": (0.04, 0.03, 0.004), "at": (0.02, 0.015), "diameter": 0.01, "depth": 0.002}
    model = flashed_plate(
        {key: np.multiply(v, random.uniform(1 - spread, 1 + spread)) for key, v in lengths.items()}
    )
    simulation = replace(cubic(model, 1e-5), degree=2)
    assert_smooth(simulation, model, "specimen.holes.a.diameter", 2e-3)


def test_a_flaw_keeps_its_points_where_their_count_would_jump():
    simulation = cubic(plate(), 1e-6)
    size = 1.5 * simulation.space.spacing * (1 - 1e-7)
    at_jump, beside = (
        simulation.solve(plate().with_values({"sources.crack.size": side})).jacobian(
            ["sources.crack.size"]
        )
        for side in (size, 0.999 * size)
    )
    assert np.abs(at_jump - beside).max() < 5e-3 * np.abs(beside).max()
