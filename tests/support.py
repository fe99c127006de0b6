"""Where the tests' data lives, and how to run a script on two ranks."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parent.parent
CASES = ROOT / "examples" / "cases"
SIMULATED = ROOT / "examples" / "simulated"


def reference(name):
    """Answers from independent solvers."""
    return pd.read_csv(ROOT / "tests" / "reference" / name)


def shared(relative):
    """Other people's files, which lie beside the checkout because they may not be passed on."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent: third-party data isn't shipped")
    return path


def on_two_ranks(*arguments, timeout=900):
    """Run `python ARGUMENTS` under mpiexec and return the finished process."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", "2", sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)
