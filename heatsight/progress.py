"""Progress bars that appear only on long work, only in a terminal, and only on one rank."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from mpi4py import MPI
from tqdm import tqdm

_DELAY = 1.5  # seconds
_stage: ContextVar[str] = ContextVar("stage", default="")


def progress(label: str, total: float | None = None, unit: str = "step") -> Any:
    """A tqdm bar to use as a context manager."""
    return tqdm(
        desc=_stage.get() + label,
        total=total,
        unit=unit,
        unit_scale=isinstance(total, float),
        bar_format="{desc}: {n} [{elapsed}]" if total is None else None,
        delay=_DELAY,
        leave=False,
        disable=None if MPI.COMM_WORLD.rank == 0 else True,
    )


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Name the bars that are shown inside."""
    token = _stage.set(f"{name}, ")
    try:
        yield
    finally:
        _stage.reset(token)
