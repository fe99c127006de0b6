"""Heat flow in a box of finite volumes, and its adjoint, by the compiled `kernel.c`.

A step of C dT/dt + A T = f is Douglas's, with A split by axis and a = Δt / 2:

    (C + a Ax) C⁻¹ (C + a Ay) C⁻¹ (C + a Az) ΔT = ∫ f dt − Δt A T

It is of second order and takes only tridiagonal solves. Unlike a plain splitting it keeps a steady
flow round a flaw's rim steady, so a step may be a third of the time since the flash.
"""

import ctypes
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from heatsight.arrays import Floats
from heatsight.forms.jit import call, compiled_library

CAPACITY, ACROSS, ALONG, DOWN, LOSS = range(5)
"""The coefficients: a cell's heat capacity, its conductances to the next row, column and layer,
and its conductance to the surroundings."""
_WORK = 12  # arrays that the kernel needs


@dataclass(frozen=True, eq=False)
class ColumnCells:
    """Arrays are [..., row, layer, column]. A gradient by them has the same form."""

    coefficients: Floats
    loads: Floats
    """[load, ...]: the heat that each cell gets for each unit of a load's amount."""


@cache
def _library(dtype: np.dtype[Any]) -> ctypes.CDLL:
    real = {4: "float", 8: "double"}[dtype.itemsize]
    return compiled_library(
        f"#define REAL {real}\n" + Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    )


class ColumnMarch:
    """The temperatures from rest, over steps `durations` with the loads' `amounts` [step, load]."""

    def __init__(self, cells: ColumnCells, durations: Floats, amounts: Floats) -> None:
        dtype, shape = cells.coefficients.dtype, cells.coefficients.shape[1:]
        coefficients, loads, durations, amounts = (
            np.ascontiguousarray(array, dtype)
            for array in (cells.coefficients, cells.loads, durations, amounts)
        )
        self._cells, self._work = ColumnCells(coefficients, loads), np.empty((_WORK, *shape), dtype)
        self.states = np.empty((len(durations) + 1, *shape), dtype)
        self.states[0] = 0
        box = np.array(shape, np.intc), coefficients, len(loads), loads
        self._arguments = (*box, len(durations), durations, amounts, self.states)
        call(_library(dtype).march, *self._arguments, self._work)

    def gradient(self, weights: Floats, by_all: bool) -> ColumnCells:
        """Of the sum of `weights` [step, row, 2, column] times the top two layers after each step.

        Without `by_all` only the conductances `DOWN` get theirs, in two thirds of the time.
        """
        cells, dtype = self._cells, self.states.dtype
        found = ColumnCells(np.zeros_like(cells.coefficients), np.zeros_like(cells.loads))
        weights = np.ascontiguousarray(weights, dtype)
        outputs = found.coefficients, found.loads, self._work
        call(_library(dtype).march_back, *self._arguments, weights, int(by_all), *outputs)
        return found
