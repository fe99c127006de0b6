"""Time and memory of a whole map, report included.

    python benchmarks/maps.py [RANKS]...

It runs `heatsight map examples/cases/soak-map.toml` on one rank and on two. The targets are a
minute and 2 GB. The memory is the peak of the largest process, times the number of ranks.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import CASES


def measure(ranks: int) -> None:
    folder = Path(sys.executable).parent
    launcher = [shutil.which("mpiexec", path=folder) or "mpiexec", "-n", str(ranks)] * (ranks > 1)
    with tempfile.TemporaryDirectory() as out:
        command = [*launcher, folder / "heatsight", "map", CASES / "soak-map.toml", "-o", out]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, gigabytes = time.perf_counter() - start, ranks * usage.ru_maxrss / 2**20
        if status:
            sys.exit(f"the map failed on {ranks} ranks")
        summary = json.loads((Path(out) / "summary.json").read_text())
    print(
        f"soak-map.toml on {ranks} rank{'s' * (ranks > 1)}: {seconds:.1f} s, {gigabytes:.2f} GB, "
        f"{summary['iterations']} iterations, χ² {summary['chi2']:.2f}; "
        f"target 60 s and 2 GB, {'met' if seconds < 60 and gigabytes < 2 else 'MISSED'}",
        flush=True,
    )


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (1, 2)):
        measure(count)
