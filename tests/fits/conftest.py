import numpy as np
import pytest

import heatsight as hs


def exact_slab(times, depths, k=2.0, capacity=2e6, thickness=0.01, flux=4000.0):
    """Carslaw and Jaeger's insulated slab under a constant flux: the rise as [time, depth]."""
    fourier = np.maximum(times, 0)[:, None, None] * k / capacity / thickness**2
    x, n = np.asarray(depths)[:, None] / thickness, np.arange(1, 400)
    decaying = np.exp(-((n * np.pi) ** 2) * fourier) * np.cos(n * np.pi * x) / n**2
    shape = fourier[..., 0] + (1 / 3 - x + x**2 / 2)[:, 0] - 2 / np.pi**2 * decaying.sum(axis=-1)
    return np.where(times[:, None] > 0, flux * thickness / k * shape, 0.0)


@pytest.fixture
def slab():
    """That slab, with probes on its heated face, in its middle and on its back."""
    return hs.Model(
        specimen=hs.Block(size=0.01, material="m"),
        materials={"m": hs.Material(conductivity=2, density=2000, specific_heat=1000)},
        boundaries={"lamp": hs.Flux(on="top", flux=4000)},
        probes={"front": 0.01, "middle": 0.005, "back": 0},
        initial="20 degC",
    )


@pytest.fixture
def recorded():
    """Simulated readings of the slab's probes; `errors(times)` is added to them."""

    def record(noise=0.02, seed=0, count=100, errors=None, delay=0.0, probes=3, **truth):
        times = np.linspace(0, 100, count + 1)[1:]
        depths = np.array([0, 0.5, 1]) * truth.get("thickness", 0.01)
        values = 20 + exact_slab(times - delay, depths, **truth)
        values += np.random.default_rng(seed).normal(0, noise, values.shape)
        values += 0 if errors is None else errors(times)
        names = ["front", "middle", "back"][:probes]
        return hs.Table(times, dict(zip(names, values.T, strict=False)), "degC")

    return record
