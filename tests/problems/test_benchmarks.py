"""Published benchmarks and textbook solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc
from support import shared

import heatsight as hs

TIGHT = hs.Solver(tolerance=2e-4)


def bar(length, material, **rest):
    return hs.Model(specimen=hs.Block(size=length, material="m"), materials={"m": material}, **rest)


def test_nafems_t2():
    model = bar(
        0.1,
        hs.Material(conductivity=55.6),
        boundaries={
            "held": hs.Temperature(on="bottom", temperature="1000 K"),
            "glow": hs.Radiation(on="top", emissivity=0.98, ambient="300 K"),
        },
        probes={"end": 0.1},
    )
    result = hs.solve(model)
    assert result.probes["end"][0] + 273.15 == pytest.approx(927.00, abs=0.01)
    assert result.energy_error < 1e-5


@pytest.mark.parametrize(
    "wave",
    [
        hs.Sine(period=80, mean="0 degC", amplitude="100 K"),
        lambda t: 100 * np.sin(np.pi * t / 40),
        lambda x, t: 100 * np.sin(np.pi * t / 40),
    ],
    ids=["sine", "function", "stepped"],
)
def test_nafems_t3(wave):
    model = bar(
        0.1,
        hs.Material(conductivity=35, density=7200, specific_heat=440.5),
        boundaries={
            "cold": hs.Temperature(on="bottom", temperature="0 degC"),
            "wave": hs.Temperature(on="top", temperature=wave),
        },
        probes={"p": 0.08},
        initial="0 degC",
        time=hs.Time(end=32, every=2),
        solver=TIGHT,
    )
    result = hs.solve(model)
    assert result.probes["p"][-1] == pytest.approx(36.603, rel=5e-4)
    assert result.energy_error < 1e-4


def test_nafems_t4():
    model = bar(
        (0.6, 1.0),
        hs.Material(conductivity=52),
        boundaries={
            "held": hs.Temperature(on="bottom", temperature="100 degC"),
            "air": hs.Convection(on=("right", "top"), h=750, ambient="0 degC"),
        },
        probes={"p": (0.6, 0.2)},
        solver=TIGHT,
    )
    assert hs.solve(model).probes["p"][0] == pytest.approx(18.254, rel=5e-4)


@pytest.mark.parametrize(
    "law",
    [
        hs.Polynomial(coefficients=(1, 0.5)),
        hs.Lookup(temperatures=("-1 degC", "0.3 degC", "4 degC"), values=(0.5, 1.15, 3)),
    ],
    ids=["polynomial", "table"],
)
def test_wilson(law):
    model = bar(
        10,
        hs.Material(conductivity=law, density=1, specific_heat=law),
        boundaries={"heater": hs.Flux(on="top", flux=1)},
        probes={"surface": 10},
        initial="0 degC",
        time=hs.Time(end=1, every=0.05),
        solver=TIGHT,
    )
    result = hs.solve(model)
    exact = 2 * (np.sqrt(1 + 2 * np.sqrt(result.times / np.pi)) - 1)
    error = np.abs(result.probes["surface"] - exact).max() / exact.max()
    assert error < min(5e-4, 3 * result.error_estimate)
    assert result.energy["stored"] == pytest.approx(1, rel=1e-4)


def test_neumann_freezing():
    """A melt at 10 °C against a wall at −20 °C; the range of 0.1 K stands for a sharp point."""
    k, capacity, latent = 2.0, 2000.0, 1e5
    model = bar(
        0.3,
        hs.Material(
            conductivity=k,
            density=1000,
            specific_heat=capacity,
            latent_heat=latent,
            melting_range=("-0.05 degC", "0.05 degC"),
        ),
        boundaries={"wall": hs.Temperature(on="bottom", temperature="-20 degC")},
        probes={"near": 0.005, "far": 0.04},
        initial="10 degC",
        time=hs.Time(end=1800, every=300),
    )
    result = hs.solve(model)
    front = brentq(
        lambda s: (
            np.exp(-s * s) * (20 / erf(s) - 10 / erfc(s)) - s * np.pi**0.5 * latent / capacity
        ),
        0.01,
        2,
    )
    for name, (x,) in model.probes.items():
        depth = x / (2 * np.sqrt(k / 1000 / capacity * result.times[1:]))
        solid, melt = -20 + 20 * erf(depth) / erf(front), 10 - 10 * erfc(depth) / erfc(front)
        exact = np.where(depth < front, solid, melt)
        assert np.abs(result.probes[name][1:] - exact).max() < 5e-3 * 27
    assert result.energy_error < 1e-3


@pytest.mark.parametrize("radiating", [False, True], ids=["modes", "steps"])
def test_a_flash_neither_rings_nor_undershoots(radiating):
    k, capacity, energy = 0.5, 1.5e6, 5e3
    losses = {"glow": hs.Radiation(on="top", emissivity=1e-3, ambient="20 degC")}
    model = bar(
        0.004,
        hs.Material(conductivity=k, density=1500, specific_heat=1000),
        boundaries={"flash": hs.Flux(on="top", energy=energy, schedule=hs.Pulse(duration="1 ms"))}
        | (losses if radiating else {}),
        probes={"front": 0.004, "rear": 0},
        initial="20 degC",
        time=hs.Time(end=2, every="1 ms"),
    )
    result = hs.solve(model)
    t, front = result.times[1:], result.probes["front"][1:] - 20
    exact = 2e3 * energy * (np.sqrt(t) - np.sqrt(t - 1e-3)) / np.sqrt(np.pi * k * capacity)
    assert np.abs(front - exact).max() < 5e-3 * exact.max()
    assert (np.diff(front) < 0).all()
    assert front.min() > 0
    assert result.probes["rear"].min() > 20 - 1e-4 * exact.max()


def test_measured_insulation_stack():
    """Leventon and De Lannoye, NIST (2023), doi:10.18434/mds2-2940."""
    file = shared("measured/insulation-stack/Black-Insulation_q50_Temp.csv")
    measured = np.loadtxt(file, delimiter=",", skiprows=2)
    thickness = 5 * 5.72e-3
    maker = hs.Lookup(
        temperatures=("20 degC", "260 degC", "538 degC", "816 degC"),
        values=(0.034, 0.0576, 0.085, 0.125),
    )
    warm_up = hs.Tabulated(
        times=(0, 10, 10, 60, 60, 120, 120), values=(0.94, 0.94, 0.96, 0.96, 0.983, 0.983, 1)
    )
    model = bar(
        thickness,
        hs.Material(conductivity=maker, density=256, specific_heat=1070),
        boundaries={
            "heater": hs.Flux(on="top", flux=0.95 * 50e3, schedule=warm_up),
            "gas": hs.Convection(on="top", h=10, ambient="25 degC"),
            "walls": hs.Radiation(on="top", emissivity=0.95, ambient="16 degC"),
            "back": hs.Temperature(on="bottom", temperature="17 degC"),
        },
        probes={f"p{i}": hs.Probe(depth=i * 5.72e-3) for i in (1, 2, 3)},
        initial="17 degC",
        time=hs.Time(at=measured[:, 0]),
    )
    with pytest.warns(hs.HeatsightWarning, match="leave the table's range"):
        result = hs.solve(model)
    simulated = np.column_stack(list(result.probes.values())) + 273.15
    assert np.sqrt(np.mean((simulated - measured[:, 1:4]) ** 2)) < 12
    assert result.energy_error < 1e-3
