"""The laboratory methods, on simulated data whose truth is known."""

import importlib.util

import numpy as np
import pytest
from support import CASES, ROOT

import heatsight as hs

pytestmark = pytest.mark.filterwarnings("ignore::heatsight.HeatsightWarning")
slow = pytest.mark.slow

K, FLUX, H = "materials.metal.conductivity", "boundaries.heater.flux", "boundaries.air.h"
FINS = {"al2024": (121, 2780, 875, 22e3, 360), "ss304": (16.3, 7900, 500, 5.5e3, 1800)}


def fin(metal, method):
    """A model that is a factor of 4 off, and profiles with 90 mK of noise from the series."""
    k, density, heat, flux, end = FINS[metal]
    truth = hs.Model(
        specimen=hs.Fin(length=0.3, width=0.0254, thickness=0.00635, material="metal"),
        materials={"metal": hs.Material(conductivity=k, density=density, specific_heat=heat)},
        boundaries={
            "heater": hs.Flux(on="base", flux=flux),
            "air": hs.Convection(on="all", excluding="base", h=5, ambient="23 degC"),
        },
        initial="23 degC",
        camera=hs.Camera(face="top", columns=615, noise="90 mK", seed=1),
        time=hs.Time(end=end, every=end / 720),
        solver=hs.Solver(method="series"),
    )
    filmed = hs.solve(truth)
    data = hs.Data(recording=hs.Film(filmed.times, filmed.frames, "degC"), face="top", start=120)
    start = truth.with_values({K: k / 4, FLUX: flux * 4, H: 20, "solver.method": method})
    return start.replace(data=data), k / density / heat


@slow
@pytest.mark.parametrize("method", ["series", "elements"])
@pytest.mark.parametrize("metal", FINS)
def test_fin(metal, method):
    model, diffusivity = fin(metal, method)
    result = hs.fit(model, unknown=[K, FLUX, H])
    print(result)
    assert result.derived["materials.metal.diffusivity"].value == pytest.approx(diffusivity, 1e-3)
    assert not result.warnings


@slow
@pytest.mark.parametrize("method", ["series", "elements"])
def test_fin_without_its_heat_capacity(method):
    model, diffusivity = fin("al2024", method)
    heat = "materials.metal.specific_heat"
    result = hs.fit(model.with_values({"data.time_binning": 8}), unknown=[K, heat, FLUX, H])
    print(result, result.warnings)
    assert not any(estimate.identifiable for estimate in result.parameters.values())
    assert "only their ratios" in result.warnings[0]
    found = result.derived["materials.metal.diffusivity"]
    assert found.identifiable and found.value == pytest.approx(diffusivity, 1e-3)


@pytest.mark.parametrize("method", ["series", pytest.param("elements", marks=slow)])
def test_soak(method):
    model = hs.load(CASES / "soak-nine-points.toml").with_values({"solver.method": method})
    result = hs.fit(model)
    found = [result.parameters[f"materials.abs.conductivity.{i}"] for i in range(3)]
    assert [e.value for e in found] == pytest.approx([0.16, 0.12, 0.04], rel=5e-3)
    best_possible = [3.2e-4, 2.0e-4, 1.3e-5]
    assert [e.budget["noise"] for e in found] == pytest.approx(best_possible, rel=0.06)
    assert result.discretisation_error is None or result.discretisation_error < 0.03
    assert not result.warnings


@pytest.mark.parametrize("method", ["series", pytest.param("elements", marks=slow)])
def test_soak_at_the_centre_alone(method):
    model = hs.load(CASES / "soak-nine-points.toml").with_values({"solver.method": method})
    result = hs.fit(model.replace(probes={"p5": model.probes["p5"]}))
    print(result, result.warnings)
    assert [e.identifiable for e in result.parameters.values()] == [False, False, True, True]
    assert result.parameters["materials.abs.conductivity.2"].value == pytest.approx(0.04, 0.01)
    assert "x axis" in result.warnings[0] and "y axis" in result.warnings[1]


def cut_bar():
    spec = importlib.util.spec_from_file_location("cut_bar", ROOT / "examples" / "fit_cut_bar.py")
    example = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(example)
    return example.experiments[0].model, example.settings


A, B = (f"materials.steel.conductivity.coefficients.{i}" for i in range(2))


@slow
def test_cut_bar():
    model, settings = cut_bar()
    result = hs.fit(model, **settings)
    found = result.parameters | result.derived
    independent = {
        A: (13.887, 0.034),
        B: (0.0207, 0.0006),
        "boundaries.sides.h": (0.98, 0.07),
        "both_contacts": (4.08e-5, 0.16e-5),
    }
    for name, (value, std) in independent.items():
        assert found[name].identifiable
        assert found[name].value == pytest.approx(value, abs=std / 2)
        assert found[name].std == pytest.approx(std, rel=0.2)


@slow
def test_cut_bar_with_a_resistance_for_each_sample():
    model, settings = cut_bar()
    result = hs.fit(model, **settings, own="interfaces.hot.resistance")
    print(result, result.warnings)
    assert not result.parameters[A].identifiable
    assert A in result.warnings[0] and "share interfaces.hot.resistance" in result.warnings[0]


@slow
@pytest.mark.parametrize("method", ["series", "elements"])
def test_buried_flaw(method):
    flaw = {"at.0": 0.055, "at.1": 0.07, "depth": 0.009, "power": 0.6}
    flaw = {f"sources.crack.{key}": value for key, value in flaw.items()}
    start = hs.load(CASES / "flaw-point.toml").replace(probes={}, solver={"method": method})
    truth = start.with_values(flaw | {"solver.method": "series", "time.every": 20})
    filmed = hs.solve(truth.replace(camera=hs.Camera(rows=32, columns=32, noise="50 mK")))
    data = hs.Data(recording=hs.Film(filmed.times, filmed.frames, "degC"), face="top")
    result = hs.fit(start, data=data, unknown=list(flaw))
    print(result, result.warnings)
    found = np.array([(e.value, e.std) for e in result.parameters.values()])
    assert found[:, 0] == pytest.approx(list(flaw.values()), rel=5e-3)
    assert (np.abs(found[:, 0] - list(flaw.values())) < 4 * found[:, 1]).all()
    assert not result.warnings


@slow
def test_a_print():
    truth = hs.load(CASES / "wall.toml").with_values({"specimen.layers": 4})
    truth = truth.replace(
        probes={"low": ("3 mm", "3.7 mm"), "high": ("3 mm", "8.7 mm")},
        time=hs.Time(end=121, every=2),
    )
    exact = hs.solve(truth.with_values({"solver.tolerance": 1e-3}))
    random = np.random.default_rng(0)
    # Before its material is laid, a sensor reads the air.
    curves = {n: np.nan_to_num(random.normal(y, 0.5), nan=25) for n, y in exact.probes.items()}
    data = hs.Data(recording=hs.Table(exact.times, curves, "degC"), noise=0.5)
    result = hs.fit(truth.with_values({H: 20}), data=data, unknown=H)
    print(result, result.warnings)
    assert abs(result.parameters[H].value - 8.5) < 3 * result.parameters[H].std < 1
