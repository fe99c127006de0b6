"""Single solves and a study against the peers, each to 0.1 % with its meshing.

The peers' degrees, meshes and steps are the fastest that a search found to reach that error.
heatsight gets the case file and nothing else.
"""

import importlib.util
from functools import partial

import numpy as np
from peers import textbook
from timing import CASES, REFERENCE, compare, medians

import heatsight as hs

CASE = hs.load(CASES / "flaw-point.toml")
EXACT = np.loadtxt(REFERENCE / "flaw-point-3d.csv", delimiter=",", skiprows=1)[:, 2]


def rise(model: hs.Model) -> np.ndarray:
    return hs.solve(model).probes["above"] - 25


def race(work: str, model: hs.Model, peer, exact: np.ndarray, target: float, repeats: int) -> None:
    timed = medians(lambda: rise(model), peer, repeats=repeats)
    ours, theirs = ((t, np.abs(curve - exact).max() / exact.max()) for t, curve in timed)
    compare(work, ours, theirs, target)


def against_textbook() -> None:
    for degree, settings in ((3, (5 / 20, 3, 0.002, 0.6)), (2, (5 / 19, 2, 0.001, 0.35))):
        work = f"flaw-point.toml against DOLFINx with backward Euler, degree {degree}"
        race(work, CASE, lambda s=settings: textbook.backward_euler(*s), EXACT, 20, 3)


def radiating() -> None:
    """At 30 W the surface rises by about 140 K, where radiation is as strong as convection."""
    glow = hs.Radiation(on="all", emissivity=0.9, ambient="25 degC")
    model = CASE.with_values({"sources.crack.power": 30, "boundaries.glow": glow})
    exact = rise(model.with_values({"solver.tolerance": 1e-4}))  # there is no closed form

    loop = partial(textbook.newton_loop, 30, 5 / 20, (3, 0.002, 0.6))
    works = partial(rise, model), partial(loop, lagged=True), partial(loop, lagged=False, end=30)
    ours, lagged, plain = medians(*works, repeats=3)
    mine, theirs = (np.abs(curve - exact).max() / exact.max() for _, curve in (ours, lagged))
    work = "A radiating 3-D transient against DOLFINx with Newton"
    compare(
        f"{work}, as in the tutorial (timed on 5 %)", (ours[0], mine), (20 * plain[0], theirs), 5
    )
    compare(f"{work}, one factorisation", (ours[0], mine), (lagged[0], theirs), 5)


def against_ngsolve() -> None:
    from peers import ngs

    def point() -> np.ndarray:
        return ngs.rise(textbook.SOURCE[None], np.ones(1), 2.5, 3, 0.005, 0.5)[::2]

    once = CASE.with_values({"solver.estimate": False})
    race("flaw-point.toml, estimate off, against NGSolve", once, point, EXACT, 1, 9)

    study = hs.load(CASES / "flaw-study.toml")
    known = np.loadtxt(REFERENCE / "flaw-study.csv", delimiter=",", skiprows=1)

    def sample() -> list[float]:
        peaks = []
        for depth, size, tilt in known[:, :3]:
            flaw = study.sources["crack"].replace(depth=depth, size=size, tilt=np.radians(tilt))
            gap = depth - size / 2 * np.sin(flaw.tilt)
            heat = flaw.point_heat(study.specimen, gap / 2)
            peaks.append(ngs.rise(heat.points, heat.power, 2.5, 3, 0.3 * gap, 0.5).max())
        return peaks

    (ours, result), (theirs, peaks) = medians(lambda: hs.study(study), sample, repeats=1)
    table = result.table
    varied = table[[f"sources.crack.{key}" for key in ("depth", "size", "tilt")]].to_numpy()
    rows = [np.abs(varied - row).sum(axis=1).argmin() for row in known[:, :3] * (1, 1, np.pi / 180)]
    found = table["above_peak_rise_K"].to_numpy()[rows]
    errors = [np.abs(p / known[:, 3] - 1).max() for p in (found, peaks)]
    work = f"flaw-study.toml against NGSolve (timed on {len(known)} of its {len(table)} flaws)"
    compare(work, (ours, errors[0]), (theirs * len(table) / len(known), errors[1]), 100)


if __name__ == "__main__":
    against_textbook()
    radiating()
    if importlib.util.find_spec("ngsolve"):
        against_ngsolve()
    else:
        print("NGSolve is not installed, so its rows are skipped: run `make peers`")
