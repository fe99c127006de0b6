"""Progress bars that appear only on long work, only in a terminal, and only on one rank."""

from typing import Any

from mpi4py import MPI
from tqdm import tqdm


def progress(label: str, total: float | None = None, unit: str = "step") -> Any:
    """A tqdm bar to use as a context manager."""
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=isinstance(total, float),
        delay=1.5,
        leave=False,
        disable=None if MPI.COMM_WORLD.rank == 0 else True,
    )
