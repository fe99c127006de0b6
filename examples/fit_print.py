"""Printing: the convection coefficient from a simulated thermocouple laid into a wall."""

from pathlib import Path

import numpy as np

import heatsight as hs

truth = hs.load(Path(__file__).parent / "cases" / "wall.toml").with_values({"specimen.layers": 4})
truth = truth.replace(probes={"third": ("3 mm", "6.2 mm")}, time=hs.Time(end="120 s", every="2 s"))
printed = hs.solve(truth)
noisy = np.random.default_rng(0).normal(printed.probes["third"], 0.5)

result = hs.fit(
    truth.with_values({"boundaries.air.h": 20}),
    data=hs.Data(recording=hs.Table(printed.times, {"third": noisy}, "degC"), noise="0.5 K"),
    unknown="boundaries.air.h",
)
print(result)
print("The true h is 8.5 W/(m^2*K).")
hs.save(result, "out/print-fit")
