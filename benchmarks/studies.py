"""What a flaw study costs against one flaw, and how near it comes to the series solutions.

python benchmarks/studies.py [--quick]
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import heatsight as hs

ROOT = Path(__file__).resolve().parent.parent
DEPTH, SIZE, TILT = (f"sources.crack.{key}" for key in ("depth", "size", "tilt"))
model = hs.load(ROOT / "examples" / "cases" / "flaw-study.toml")


def timed(work, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def compare(label, table, expected):
    rise = np.abs(table.above_peak_rise_K.to_numpy() / expected.peak_rise_K - 1).max()
    delay = np.abs(table.above_peak_delay_s.to_numpy() - expected.peak_delay_s).max()
    print(f"{label}: peaks within {rise:.1e}, delays within {delay:.3f} s")


quick = "--quick" in sys.argv
repeats = 1 if quick else 3
hs.study(model, cases=[{DEPTH: "12 mm"}])  # compiles the forms, and imports
_, solve = timed(lambda: hs.solve(model), repeats)
_, one = timed(lambda: hs.study(model, cases=[{DEPTH: "12 mm"}]), repeats)
result, many = timed(lambda: hs.study(model, workers=1), repeats)
print(f"One flaw: {one:.2f} s of CPU as a study, {solve:.2f} s as a run")
print(f"1,200 flaws: {many:.2f} s, {many / one:.1f} and {many / solve:.1f} times those")
vary = model.study.vary | {DEPTH: {"start": "6 mm", "stop": "20 mm", "count": 150}}
_, most = timed(lambda: hs.study(model, vary=vary, workers=1), 1)
print(f"12,000 flaws: {most:.2f} s, {most / many:.1f} times 1,200")

expected = pd.read_csv(ROOT / "tests" / "reference" / "flaw-study.csv")
values = np.column_stack([expected.depth_m, expected.size_m, np.radians(expected.tilt_deg)])
rows = [np.isclose(result.table[[DEPTH, SIZE, TILT]], row).all(axis=1).argmax() for row in values]
compare("Flaws", result.table.iloc[rows], expected)
if not quick:
    expected = pd.read_csv(ROOT / "tests" / "reference" / "flaw-thickness.csv")
    cases = expected.iloc[:, :2].set_axis(["specimen.size.2", DEPTH], axis=1)
    point = model.with_values({SIZE: None})
    result, seconds = timed(lambda: hs.study(point, cases=cases, workers=1), 1)
    compare(f"Thicknesses ({seconds:.1f} s)", result.table, expected)
