"""Numbers of many kinds come back from readings that a much finer solve or the series made."""

import numpy as np
import pytest

import heatsight as hs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::heatsight.HeatsightWarning")]

PLATE = hs.Model(
    specimen=hs.Block(size=(0.04, 0.01), material="m"),
    materials={"m": hs.Material(conductivity=2, density=2000, specific_heat=1000)},
    boundaries={"air": hs.Convection(on="all", h=10, ambient="20 degC")},
    sources={
        "f": hs.Flaw(at=0.02, depth=0.004, size=0.008, power=200, schedule=hs.Pulse(duration=30))
    },
    probes={f"p{i}": (x, 0.01) for i, x in enumerate(np.linspace(0.008, 0.032, 5))},
    initial="25 degC",
    time=hs.Time(end=100, every=2),
)
GLOWING = PLATE.replace(
    specimen=hs.Block(size=0.01, material="m"),
    sources={},
    probes={"face": 0.01, "middle": 0.005},
    boundaries={"glow": hs.Radiation(on="all", emissivity=0.9, ambient="20 degC")},
    initial="400 degC",
)
TENSOR = "materials.m.conductivity"

KINDS = {
    "a flaw's size and timing": (
        PLATE,
        {"sources.f.size": 0.014, "sources.f.schedule.duration": 23},
    ),
    "temperatures": (PLATE, {"initial": "15 degC", "boundaries.air.ambient": "35 degC"}),
    "emissivity": (GLOWING, {"boundaries.glow.emissivity": 0.3, TENSOR: 5}),
    "a tensor": (PLATE.with_values({TENSOR: [[3, 0.6], [0.6, 2]]}), {TENSOR: [[2, 0], [0, 1]]}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kind(kind):
    truth, guess = KINDS[kind]
    exact = hs.solve(truth.with_values({"solver.tolerance": 1e-4}))
    random = np.random.default_rng(2)
    table = hs.Table(
        exact.times, {n: random.normal(y, 0.05) for n, y in exact.probes.items()}, "degC"
    )
    result = hs.fit(truth.with_values(guess), data=table, unknown=list(guess))
    for path, found in result.parameters.items():
        assert abs(found.value - truth.value(path)) < 3.5 * found.std < 0.2 * truth.value(path)
    assert not result.warnings
