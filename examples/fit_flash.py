"""Laser flash: the diffusivity from a simulated rear-face curve with a late trigger."""

import numpy as np

import heatsight as hs

truth = hs.Model(
    specimen=hs.Block(size="2.5 mm", material="ceramic"),
    materials={"ceramic": hs.Material(conductivity=2.6, density=2570, specific_heat=1000)},
    boundaries={
        "laser": hs.Flux(on="top", flux="20 MW/m^2", schedule=hs.Pulse(duration="1.5 ms")),
        "furnace": hs.Convection(on="all", h=200, ambient="630 degC"),
    },
    probes={"rear": 0},
    initial="630 degC",
    time=hs.Time(end="8 s", every="10 ms"),
)
shot = hs.solve(truth.with_values({"solver.method": "series"}))
rise = np.random.default_rng(0).normal(shot.probes["rear"] - 630 + 0.1, 0.02)
recording = hs.Table(shot.times - 0.03, {"rear": rise}, "K")

guess = {
    "materials.ceramic.conductivity": 1.5,
    "boundaries.furnace.h": 100,
    "boundaries.laser.flux": "10 MW/m^2",
}
result = hs.fit(
    truth.with_values(guess),
    data=hs.Data(recording=recording, quantity="rise"),
    unknown=[*guess, "data.shift"],
    offsets=True,
    errors={"specimen.size": "0.01 mm", "materials.ceramic.specific_heat": "5 %"},
)
print(result)
print("The true diffusivity is 1.0117e-06 m^2/s, and the true shift 0.03 s.")
hs.save(result, "out/flash-fit")
