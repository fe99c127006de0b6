"""Vibrothermography: a buried flaw's place, depth and power from a simulated film."""

from pathlib import Path

import heatsight as hs

start = hs.load(Path(__file__).parent / "cases" / "flaw-point.toml").with_values(
    {"solver.method": "series", "time.every": "20 s"}
)
truth = start.with_values(
    {
        "sources.crack.at": ("55 mm", "70 mm"),
        "sources.crack.depth": "9 mm",
        "sources.crack.power": "0.6 W",
    }
)
filmed = hs.solve(truth.replace(camera=hs.Camera(rows=32, columns=32, noise="50 mK")))

result = hs.fit(
    start,
    data=hs.Data(recording=hs.Film(filmed.times, filmed.frames, "degC"), face="top"),
    unknown=["sources.crack.at", "sources.crack.depth", "sources.crack.power"],
)
print(result)
hs.save(result, "out/flaw-fit")
