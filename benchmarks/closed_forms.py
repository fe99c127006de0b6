"""How accurate and how quick the closed forms are."""

import time
import tomllib
from pathlib import Path

import numpy as np

import heatsight as hs

ROOT = Path(__file__).resolve().parent.parent


def case(name, **tables):
    given = tomllib.loads((ROOT / "examples" / "cases" / name).read_text())
    return hs.Model(**given | {"solver": {"method": "series"}} | tables)


def reference(name):
    return np.loadtxt(ROOT / "tests" / "reference" / name, delimiter=",", skiprows=1)


def report(label, work, expected=None):
    seconds = []
    for _ in range(5):
        start = time.process_time()
        found = work()
        seconds.append(time.process_time() - start)
    error = ""
    if expected is not None:
        error = f"error {np.abs(found - expected).max() / np.abs(expected).max():.1e}"
    print(
        f"{label:32} first {1e3 * seconds[0]:6.1f} ms, then {1e3 * min(seconds):6.1f} ms  {error}"
    )


def rises(model):
    return np.column_stack(list(hs.solve(model).probes.values())) - model.initial


flaw = case("flaw-point.toml")
hs.solve(flaw.replace(time=hs.Time(end=1)))  # imports
for dimension, power in ((3, 1), (2, 50), (1, 500)):
    at = ("2.5 in",) * (dimension - 1)
    model = flaw.with_values(
        {
            "specimen.size": ("5 in",) * (dimension - 1) + ("1 in",),
            "probes.above": (*at, "1 in"),
            "sources.crack.at": at,
            "sources.crack.power": power,
        }
    )
    table = reference(f"flaw-point-{dimension}d.csv")
    report(f"point flaw, {dimension}-D", lambda model=model: rises(model), table[:, 2:3])

table = reference("soak-nine-points.csv")
soak = case("soak-nine-points.toml", data=None, fit=None, time={"at": table[:, 0]}).with_values(
    {"materials.abs.conductivity": [0.16, 0.12, 0.04], "boundaries.air.h": 10}
)
report("soak, nine points", lambda: rises(soak), table[:, 1:] - 80)

table = reference("fin.csv")
strip = {"length": 0.3, "area": 25.4e-3 * 6.35e-3, "perimeter": 63.5e-3, "h": 5, "flux": 22e3}
strip["material"] = case("fin.toml").materials["al2024"]
x = np.array([0, 0.05, 0.15, 0.3])
report("thin fin", lambda: hs.closed_forms.fin(table[:, 0], x, **strip), table[:, 1:])

camera = hs.Camera(rows=64, columns=64)
square = flaw.replace(camera=camera).with_values({"sources.crack.size": "10 mm"})
report("soak, 64 × 64 pixels", lambda: hs.solve(soak.replace(camera=camera)))
report("square flaw, 64 × 64 pixels", lambda: hs.solve(square))
