"""Thin layers of another conductivity, steps in k(T) and narrow melting ranges."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import heatsight as hs


def wall(conductivity, at, cold=0.0, hot=100.0, plan=()):
    return hs.Model(
        specimen=hs.Block(size=(*plan, 0.1), material="m"),
        materials={"m": hs.Material(conductivity=conductivity)},
        boundaries={
            "cold": hs.Temperature(on="bottom", temperature=f"{cold} degC"),
            "hot": hs.Temperature(on="top", temperature=f"{hot} degC"),
        },
        probes={"p": (*(side / 3 for side in plan), at)},
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_gaskets(seed):
    random = np.random.default_rng(seed)
    at, width = random.uniform(0.01, 0.04), 10 ** random.uniform(-5, -3)
    model = wall(lambda x: np.where(abs(x[0] - at) < width / 2, 0.05, 50.0), 0.05)
    extra = width / 0.05 - width / 50
    right = 100 * (0.05 / 50 + extra) / (0.1 / 50 + extra)
    assert hs.solve(model).probes["p"][-1] == pytest.approx(right, rel=1e-4)


def steps():
    yield 0.0, 1.0, 2.2, 0.56, 0.05
    random = np.random.default_rng(1)
    for _ in range(8):
        middle, width = random.uniform(-20, 40), 10 ** random.uniform(-2, 0.5)
        yield middle, width, *10 ** random.uniform(-0.5, 0.7, 2), random.uniform(0.01, 0.09)


@pytest.mark.parametrize("plan", [(), (0.1, 0.08)], ids=["1-D", "3-D"])
@pytest.mark.parametrize(("middle", "width", "below", "above", "at"), list(steps()))
def test_steps_in_conductivity_follow_kirchhoff(middle, width, below, above, at, plan):
    knots, values = [-50, middle - width / 2, middle + width / 2, 100], [below, below, above, above]
    table = hs.Lookup(temperatures=[f"{knot} degC" for knot in knots], values=values)
    model = wall(table, at, cold=-30, hot=50, plan=plan)
    celsius = np.linspace(-30, 50, 200_001)
    potential = cumulative_trapezoid(np.interp(celsius, knots, values), celsius, initial=0)
    right = np.interp(at / 0.1 * potential[-1], potential, celsius)
    found = hs.solve(model).probes["p"][-1]
    assert found == pytest.approx(right, abs=0.2 if plan else 0.02)


@pytest.mark.slow
def test_a_step_whose_isotherm_is_curved():
    """A cube with one warm face. The potential ∫ k dT is harmonic, so its centre has a sixth."""
    knots, values = ["-50 degC", "-0.05 degC", "0.05 degC", "99 degC"], [2.2, 2.2, 0.56, 0.56]
    model = wall(hs.Lookup(temperatures=knots, values=values), 0, -30, 50, (0.1, 0.1))
    model = model.with_values({"probes.p": (0.05,) * 3, "boundaries.cold.on": "all"})
    result = hs.solve(model.with_values({"boundaries.cold.excluding": "top"}))
    assert result.probes["p"][0] == pytest.approx(-30 + (2.2 * 30 + 0.56 * 50) / 6 / 2.2, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("plan", [(), (0.05,)], ids=["1-D", "2-D"])
def test_water_at_its_freezing_point_follows_neumann(plan):
    water = hs.Material(
        conductivity=2.2,
        density=917,
        specific_heat=2100,
        latent_heat=334e3,
        melting_range=("-0.1 degC", "0 degC"),
    )
    model = hs.Model(
        specimen=hs.Block(size=(*plan, 0.1), material="water"),
        materials={"water": water},
        boundaries={"wall": hs.Temperature(on="bottom", temperature="-20 degC")},
        probes={"a": (*plan, 0.01), "b": (*plan, 0.025)},
        initial="0 degC",
        time=hs.Time(end="1 h", every="10 min"),
    )
    probes = hs.solve(model).probes
    assert (probes["a"][-1], probes["b"][-1]) == pytest.approx((-13.54, -4.02), abs=0.1)
