"""The commands under mpiexec."""

import numpy as np
import pytest
from support import CASES, on_two_ranks

import heatsight as hs

pytestmark = pytest.mark.mpi

ONE_RANK_FAILS = """
import sys
from mpi4py import MPI
from heatsight.cli.ending import conclude
from heatsight.errors import InputError

def work():
    if MPI.COMM_WORLD.rank == 1:
        raise InputError("only here")
    if sys.argv[1] == "waiting":
        MPI.COMM_WORLD.Barrier()

sys.exit(conclude(work))
"""


def test_two_ranks_write_what_one_does(cli, tmp_path):
    arguments = ["run", CASES / "fin.toml", "--set", "time.every=120"]
    assert cli(*arguments, "-o", "one").code == 0
    done = on_two_ranks("-m", "heatsight", *arguments, "-o", "two")
    assert done.returncode == 0 and done.stdout.count("Report:") == 1, done.stderr
    one, two = (hs.load_result(tmp_path / name) for name in ("one", "two"))
    assert two.probes["x50"] == pytest.approx(one.probes["x50"], abs=1e-3)
    assert len(list((tmp_path / "two" / "fields").glob("0003_*.vtu"))) == 2
    assert two.to_pyvista().n_cells == one.to_pyvista().n_cells
    points = np.random.default_rng(0).uniform(0, [0.3, 0.0254, 0.00635], (100, 3))
    assert two.fields.at(points) == pytest.approx(one.fields.at(points), abs=1e-3)


@pytest.mark.parametrize(
    "arguments", [["--set", "boundaries.lamp.on=tpo"], ["-o", "slab.toml"], ["--nonsense"]]
)
def test_a_mistake_is_told_once(arguments, cli, case):
    done = on_two_ranks("-m", "heatsight", "run", case, *arguments, timeout=120)
    assert done.returncode == 2 and done.stderr.count("error:") == 1, done.stderr


@pytest.mark.parametrize("other", ["waiting", "done"])
def test_an_error_on_one_rank_ends_all(other):
    done = on_two_ranks("-c", ONE_RANK_FAILS, other, timeout=60)
    assert done.returncode == 2 and done.stderr.count("only here") == 1, done.stderr
