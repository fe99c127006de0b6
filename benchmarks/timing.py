"""What the benchmarks share: the cases, a stopwatch and one way to print a ratio."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
CASES = ROOT / "examples" / "cases"
REFERENCE = ROOT / "tests" / "reference"


def medians(*works: Callable[[], Any], repeats: int = 5) -> list[tuple[float, Any]]:
    """Each work's median wall time and its answer. They take turns, after one untimed round."""
    answers = [work() for work in works]
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, taken in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [(statistics.median(t), answer) for t, answer in zip(times, answers, strict=True)]


def compare(work: str, ours: tuple[float, float], peer: tuple[float, float], target: float) -> None:
    """Print two (seconds, error) pairs and their ratio."""
    ratio = peer[0] / ours[0]
    print(
        f"{work}\n  heatsight {ours[0]:.3g} s (error {ours[1]:.3%}), "
        f"peer {peer[0]:.3g} s (error {peer[1]:.3%}): {ratio:.3g} times as fast; "
        f"target {target:g}, {'met' if ratio >= target else 'MISSED'}",
        flush=True,
    )
