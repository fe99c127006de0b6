"""The solver that sizes flaws, against closed forms and against the finite elements."""

from dataclasses import replace

import numpy as np
import pytest
from maps.campaign import RandomPlate, Truth

import heatsight as hs
from heatsight.inverse.maps.discs.kinds import DELAMINATION, HOLE
from heatsight.inverse.maps.discs.local_plate import LocalPlates
from heatsight.inverse.maps.discs.plate import FaceLoad, Plate, RoundFlaw
from heatsight.inverse.maps.discs.round_flaw import RadialProfile, RoundFlawSolver


def solver_and_plate(plate, times):
    model = plate.model()
    top = np.array([plate.side / 2, plate.side / 2, plate.thickness])
    local = LocalPlates(model, True, 22, 22).under(top, "top")
    schedules = (None, model.boundaries["flash"].schedule)
    return RoundFlawSolver(times[:, None], schedules, times[0]), local.plate


@pytest.mark.parametrize("kind", [DELAMINATION, HOLE])
def test_contrasts_match_the_axisymmetric_elements(kind):
    plate = RandomPlate(4)
    times, depth = np.geomspace(0.01, 1, 20) * plate.end, 0.3 * plate.thickness
    solver, layers = solver_and_plate(plate, times)
    # The plate's "bottom" doesn't hold a hole's floor.
    flaw = replace(kind.typical(layers, 2 * depth, depth), exposure=0.0)
    radii, rise = plate.profile(Truth((0, 0), 4 * depth, depth, flaw.resistance or None), times)
    expected = (rise - rise[:, -1:]).T
    found = solver.contrast(layers, flaw, 4).at(radii)
    assert np.abs(found - expected).max() < 0.005 * expected.max()
    np.testing.assert_allclose(solver.sound(layers), rise[:, -1], rtol=0.002)


def test_a_source_matches_the_series():
    plate = RandomPlate(4)
    times, middle = np.array([0.05, 0.2, 0.5]) * plate.end, plate.side / 2
    radius, depth = plate.thickness / 2, plate.thickness / 3
    solver = RoundFlawSolver(times[:, None], (None,), times[0])
    profile = solver.contrast(
        solver_and_plate(plate, times)[1], RoundFlaw(radius, depth, power=1.0), 4
    )
    model = plate.model().replace(
        boundaries={"air": plate.model().boundaries["air"]},
        sources={
            "disc": hs.Flaw(
                at=(middle, middle), depth=depth, size=2 * radius, shape="ellipse", power=1
            )
        },
        probes={"above": (middle, middle, plate.thickness)},
        time=hs.Time(at=times),
        solver=hs.Solver(method="series"),
    )
    np.testing.assert_allclose(
        profile.at(np.zeros(1))[0], hs.solve(model).probes["above"] - 22, rtol=0.003
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_blurred_gaussian_is_a_wider_one(dimension):
    edges = np.linspace(0, 8, 17)
    nodes = np.append(
        (edges[:-1, None] + 0.5 * np.array([0, 0.5 - 0.1 * 5**0.5, 0.5 + 0.1 * 5**0.5])), 8
    )
    profile = RadialProfile(edges, np.exp(-(nodes**2) / 2)[:, None], dimension)
    radii, variance = np.linspace(0, 4, 9), 1 + 0.7**2
    expected = np.exp(-(radii**2) / 2 / variance) / variance ** ((dimension - 1) / 2)
    np.testing.assert_allclose(profile.at(radii, 0.7)[:, 0], expected, atol=1e-3)


def test_the_plate_under_a_point_has_the_layers_and_the_losses_there():
    coat = hs.Inclusion(at=(0.01, 0.01), size=(0.02, 0.02, 3e-4), depth=1.5e-4, material="coat")
    model = hs.Model(
        specimen=hs.Block(size=(0.04, 0.02, 0.003), material="metal", inclusions=[coat]),
        materials={
            "metal": hs.Material(conductivity=(12, 16, 10), density=8000, specific_heat=500),
            "coat": hs.Material(conductivity=1, density=5000, specific_heat=500),
        },
        boundaries={
            "air": hs.Convection(on="bottom", h=7, ambient="20 degC"),
            "glow": hs.Radiation(on="top", emissivity=0.9, ambient="20 degC"),
        },
        initial="60 degC",
    )
    plates = LocalPlates(model, True, 50, 60)
    coated, bare = (plates.under(np.array([x, 0.01, 0.003]), "top").plate for x in (0.01, 0.03))
    np.testing.assert_allclose(coated.depths, [0, 3e-4, 3e-3], rtol=1e-3)
    assert (coated.through.tolist(), bare.lateral.tolist()) == ([1, 10], [14])
    assert coated.losses == pytest.approx((4 * 0.9 * 5.670374e-8 * 323.15**3, 7), rel=1e-4)
    assert coated.loads[0].back == pytest.approx(-7 * 40)


@pytest.mark.parametrize("times", [None, np.geomspace(0.01, 15, 9)[:, None]])
def test_a_contrast_is_smooth_enough_for_finite_differences(times):
    load = FaceLoad(None, 1e3, 0.0)
    plate = Plate(*map(np.array, ([0, 3e-3], [3.0], [0.6], [1.5e6])), (10, 10), (load,))
    solver = RoundFlawSolver(times, (None,), 0.01)
    flaws = [RoundFlaw(3e-3 * s, 1e-3 * s, resistance=2e-3) for s in 1 + 1e-7 * np.arange(9)]
    values = [solver.contrast(plate, flaw).values[0, -1] for flaw in flaws]
    assert np.diff(values, 2).std() < 1e-6 * abs(values[0])  # a fit's steps are 1e-4
