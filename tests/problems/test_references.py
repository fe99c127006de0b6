"""Series solutions of the flaw and the fin: the tolerance is met and the estimate is honest."""

import numpy as np
import pytest
from support import CASES, reference

import heatsight as hs


def check(model, exact):
    result = hs.solve(model)
    rise = np.column_stack(list(result.probes.values()))[-len(exact) :] - model.initial
    error = np.abs(rise - exact).max() / exact.max()
    assert error < 1e-3
    assert error < 3 * result.error_estimate
    assert result.error_estimate <= model.solver.tolerance
    assert result.energy_error < 1e-3


@pytest.mark.parametrize("depth", ["2.54", "12.7", "22.86"])
@pytest.mark.parametrize(("dimension", "power"), [(1, "500 W/m^2"), (2, "50 W/m"), (3, "1 W")])
def test_point_flaw(dimension, power, depth):
    case, dropped = hs.load(CASES / "flaw-point.toml"), 3 - dimension
    model = case.with_values(
        {
            "specimen.size": case.specimen.size[dropped:],
            "sources.crack.at": case.sources["crack"].at[dropped:],
            "sources.crack.depth": f"{depth} mm",
            "sources.crack.power": power,
            "probes.above": case.probes["above"][dropped:],
        }
    )
    check(model, reference(f"flaw-point-{dimension}d.csv")[[f"rise_K_depth_{depth}mm"]].to_numpy())


def test_fin():
    check(hs.load(CASES / "fin.toml"), reference("fin.csv").to_numpy()[:, 1:])


@pytest.mark.slow
def test_orthotropic_soak():
    exact = reference("soak-nine-points.csv").to_numpy()
    model = hs.load(CASES / "soak-nine-points.toml").replace(
        data=None, fit=None, time=hs.Time(at=exact[:, 0]), solver=hs.Solver(tolerance=1e-3)
    )
    result = hs.solve(
        model.with_values(
            {"materials.abs.conductivity": (0.16, 0.12, 0.04), "boundaries.air.h": 10}
        )
    )
    error = np.abs(np.column_stack(list(result.probes.values())) - exact[:, 1:]).max()
    assert error < min(1e-3, 3 * result.error_estimate) * (80 - exact[:, 1:].min())


def test_square_flaw_of_the_vibrothermography_study():
    """0.73 W on a half-inch square at mid-depth, given as accumulated energy, peaks at 28.54 °C."""
    released = hs.AccumulatedEnergy(times=(0, 300), energy=(0, 0.73 * 300))
    model = hs.load(CASES / "flaw-point.toml").with_values(
        {
            "sources.crack.size": "0.5 in",
            "sources.crack.power": None,
            "sources.crack.schedule": released,
            "time.every": 1,
        }
    )
    assert hs.solve(model).probes["above"].max() == pytest.approx(28.54, abs=0.01)
