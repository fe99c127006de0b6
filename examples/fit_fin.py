"""Heated fin: the diffusivity from simulated camera profiles, without knowing the flux or h."""

from pathlib import Path

import heatsight as hs

truth = hs.load(Path(__file__).parent / "cases" / "fin.toml").with_values(
    {"solver.method": "series", "time.every": "2 s"}
)
filmed = hs.solve(truth.replace(camera=hs.Camera(face="top", columns=205, noise="90 mK")))
film = hs.Film(filmed.times, filmed.frames, "degC")

guess = {
    "materials.al2024.conductivity": 30,
    "boundaries.heater.flux": "88 kW/m^2",
    "boundaries.air.h": 20,
}
result = hs.fit(
    truth.with_values(guess),
    data=hs.Data(recording=film, face="top", start="120 s"),
    unknown=list(guess),
)
print(result)
print("The true diffusivity is 4.9743e-05 m^2/s.")
hs.save(result, "out/fin-fit")
