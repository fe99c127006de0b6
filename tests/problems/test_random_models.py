"""Seeded random blocks against their series solutions: tolerance met, estimate honest."""

import numpy as np
import pytest

import heatsight as hs


def random_model(seed, dimension):
    random = np.random.default_rng([seed, dimension])

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def place():
        return tuple(random.uniform(0.2, 0.8) * side for side in size[:-1])

    thickness = between(0.002, 0.05)
    size = (*(thickness * between(2, 15) for _ in range(dimension - 1)), thickness)
    k = between(0.1, 100)
    conductivity = k if seed % 2 else (k * between(1, 10), k * between(1, 3), k)
    end = thickness**2 / (k / 2e6) * between(0.1, 5)
    schedule = [
        None,
        hs.Pulse(duration=end * between(0.003, 0.6)),
        hs.Square(on=end / 7, off=end / 5),
    ]
    boundaries = {
        "air": hs.Convection(on="all", h=k / thickness * between(0.01, 3), ambient="20 degC")
    }
    at, sources, initial = place(), {}, 20
    if seed % 3 == 0:
        initial = 80
    elif seed % 3 == 1:
        face = str(random.choice(["top", "bottom"]))
        boundaries["lamp"] = hs.Flux(on=face, flux=1e3, schedule=schedule[random.integers(3)])
    else:
        extended = dimension > 1 and random.random() < 0.5
        sources["crack"] = hs.Flaw(
            at=at,
            depth=thickness * random.uniform(0.25, 0.75),
            size=0.4 * thickness if extended else None,
            tilt=random.uniform(0, 1.5),
            power=1,
            schedule=schedule[random.integers(3)],
        )
    return hs.Model(
        specimen=hs.Block(size=size, material="m"),
        materials={"m": hs.Material(conductivity=conductivity, density=2000, specific_heat=1000)},
        boundaries=boundaries,
        sources=sources,
        probes={"above": (*at, thickness), "below": (*place(), 0)},
        initial=f"{initial} degC",
        time=hs.Time(end=end, every=end / random.choice([20, 100, 500])),
        solver=hs.Solver(tolerance=random.choice([5e-3, 1e-3])),
    )


def errors(model):
    result = hs.solve(model)
    exact = hs.solve(model.with_values({"solver.method": "series"}))
    found, known = (np.array(list(r.probes.values())) - model.initial for r in (result, exact))
    return np.abs(found - known).max() / np.abs(known).max(), result


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("dimension", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_tolerance_is_met(dimension, seed):
    model = random_model(seed, dimension)
    error, result = errors(model)
    assert error < model.solver.tolerance
    assert error < 3 * result.error_estimate
    assert result.energy_error < 1e-3
