"""The closed forms against independently computed answers."""

import tomllib

import numpy as np
import pytest
from support import CASES, reference

import heatsight as hs
from heatsight.problems import closed_forms

GLASS = hs.Material(conductivity=1.34, density=1850, specific_heat=800)


def series(case, **values):
    return hs.load(CASES / case).with_values({"solver.method": "series", **values})


def assert_close(found, expected, share=1e-4):
    assert np.abs(found - expected).max() < share * np.abs(expected).max()


@pytest.mark.parametrize(("dimension", "power"), [(1, 500), (2, 50), (3, 1)])
@pytest.mark.parametrize("depth", [2.54, 12.7, 22.86])
def test_point_flaw(dimension, power, depth):
    table, centre = reference(f"flaw-point-{dimension}d.csv"), [0.0635] * (dimension - 1)
    rise = closed_forms.box_source(
        table.time_s,
        [*centre, "1 in"],
        source=[*centre, 0.0254 - depth / 1000],
        size=["5 in"] * (dimension - 1) + ["1 in"],
        material=GLASS,
        h=10,
        power=power,
        schedule=hs.Pulse(duration="5 min"),
    )
    assert_close(rise, table[f"rise_K_depth_{depth}mm"].to_numpy())


def test_point_flaw_as_a_model():
    result = hs.solve(series("flaw-point.toml"))
    expected = reference("flaw-point-3d.csv")["rise_K_depth_12.7mm"].to_numpy()
    assert_close(result.probes["above"] - 25, expected)


def test_tilted_squares():
    for row in reference("flaw-study.csv").itertuples():
        flaw = {"depth": row.depth_m, "size": row.size_m, "tilt": f"{row.tilt_deg} deg"}
        model = series("flaw-point.toml", **{f"sources.crack.{k}": v for k, v in flaw.items()})
        result = hs.solve(model.replace(time=hs.Time(at=300 + row.peak_delay_s)))
        assert result.probes["above"][0] - 25 == pytest.approx(row.peak_rise_K, rel=1e-4)


def test_soak():
    table = reference("soak-nine-points.csv")
    values = {"materials.abs.conductivity": [0.16, 0.12, 0.04], "boundaries.air.h": 10}
    case = tomllib.loads((CASES / "soak-nine-points.toml").read_text())
    case |= {"data": None, "fit": None, "time": hs.Time(at=table.time_s.to_numpy())}
    model = hs.Model(**case).with_values(values | {"solver.method": "series"})
    expected = table.iloc[:, 1:].to_numpy()
    assert_close(np.column_stack(list(hs.solve(model).probes.values())) - 80, expected - 80)
    left = closed_forms.box_cooling(
        table.time_s,
        list(model.probes.values()),
        size=model.specimen.size,
        material=model.materials["abs"],
        h=10,
    )
    assert_close(57 * left - 57, expected - 80)


def test_fin():
    table, model = reference("fin.csv"), series("fin.toml")
    rise = closed_forms.fin(
        table.time_s,
        [0, 0.05, 0.15, 0.3],
        length="300 mm",
        area=25.4e-3 * 6.35e-3,
        perimeter="63.5 mm",
        material=model.materials["al2024"],
        h=5,
        flux="22 kW/m^2",
    )
    assert_close(rise, table.iloc[:, 1:].to_numpy())
    # The model is solved in 3-D, which differs a little from a thin fin.
    assert_close(np.column_stack(list(hs.solve(model).probes.values()))[1:] - 23, rise, 1e-3)


def test_flash_is_parkers_curve():
    fourier = np.array([0.002, 0.0069, 0.0071, 0.05, 0.138785, 1.0])
    n = np.arange(1, 200)[:, None]
    parker = 1 + 2 * ((-1.0) ** n * np.exp(-((n * np.pi) ** 2) * fourier)).sum(axis=0)
    rise = closed_forms.flash(4 * fourier, thickness="2 mm", diffusivity="1 mm^2/s")
    np.testing.assert_allclose(rise, parker, atol=1e-13)
    assert rise[4] == pytest.approx(0.5, abs=1e-5)
