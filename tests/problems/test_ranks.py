from pathlib import Path

import pytest
from support import on_two_ranks


@pytest.mark.mpi
def test_two_ranks_agree_with_one():
    run = on_two_ranks("-m", "mpi4py", Path(__file__).with_name("on_ranks.py"))
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("agreed") == 2
