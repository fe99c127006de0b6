"""Solve on a tensor product of nodes in r and z, by fast diagonalisation along r.

Inside a flaw's rim and outside it, A = K + σM is a sum of two Kronecker products:

    A = a ⊗ (Z + σC) + R ⊗ L

Here a is the rings' areas and R their stiffness; C, L and Z are a column's heat capacity, its
conductance along r and its stiffness along z. With the rim held, the modes a v = θ R v leave one
narrow banded matrix θ (Z + σC) + L each. They are joined only through the rim's column, which is
solved by its Schur complement. The loops are compiled from `modal.c`.
"""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np
from scipy import linalg

from heatsight.arrays import Floats
from heatsight.forms.jit import call, compiled_library


@cache
def _library() -> ctypes.CDLL:
    return compiled_library(Path(__file__).with_suffix(".c").read_text(encoding="utf-8"))


class RadialModes:
    """Of `areas` [zone, node] and the lower bands of `stiffness` [zone, offset, node]."""

    def __init__(self, areas: Floats, stiffness: Floats, rim: int) -> None:
        count = areas.shape[1]
        self.vectors = np.eye(count)
        """[node, mode]. The rim's own node counts as the last mode."""
        self.vectors[:, rim:] = np.roll(self.vectors[:, rim:], -1, axis=1)
        self.areas, self.stiffness, self.coupling = np.zeros((3, 2, count))
        """[zone, mode]. The coupling is the stiffness between a mode and the rim."""
        zones = (slice(0, rim), slice(0, rim)), (slice(rim + 1, count), slice(rim, count - 1))
        for zone, (nodes, modes) in enumerate(zones):
            matrix = _lower_triangle(stiffness[zone])
            # This way round the axis may have no area, and the widest modes are the most exact.
            values, vectors, _ = linalg.lapack.dsygv(
                np.diag(areas[zone, nodes]), matrix[nodes, nodes]
            )
            self.vectors[nodes, modes] = vectors
            self.areas[zone, modes], self.stiffness[zone, modes] = np.maximum(values, 0.0), 1.0
            self.coupling[zone, modes] = (matrix[rim, nodes] + matrix[nodes, rim]) @ vectors
        self.areas[:, -1], self.stiffness[:, -1] = areas[:, rim], stiffness[:, 0, rim]


class ModalSystem:
    """A, factorised. The column's arrays are [zone, node], and `stiffness` [zone, offset, node]."""

    def __init__(
        self, modes: RadialModes, capacity: Floats, lateral: Floats, stiffness: Floats, shift: float
    ) -> None:
        self._modes = modes
        mass = shift * capacity.T @ modes.areas
        bands = stiffness.T @ modes.areas
        bands[:, 0] += mass + lateral.T @ modes.stiffness
        nodes, offsets, count = bands.shape
        rim = np.zeros((nodes, nodes))
        rim[:, :offsets] = bands[..., -1]
        coupling = lateral.T @ modes.coupling[:, :-1]
        self._factors = nodes, offsets, count - 1, bands[..., :-1].copy(), coupling, rim
        self._mass, self._work = _rim_last(mass), np.empty(4 * mass.size)
        call(_library().eliminate, *self._factors, self._work)

    def surface_iterates(self, load: Floats, terms: int) -> Floats:
        """[radial node, term]: Tₖ(2σA⁻¹M − I) A⁻¹f at the top, for a load f [radial node, node]."""
        vectors = self._modes.vectors
        given, tops = _rim_last(load.T @ vectors), np.empty((terms, len(vectors)))
        call(_library().iterate, *self._factors, self._mass, given, terms, tops, self._work)
        return vectors @ tops.T


def _rim_last(values: Floats) -> Floats:
    return np.concatenate([values[:, :-1].ravel(), values[:, -1]])


def _lower_triangle(bands: Floats) -> Floats:
    offsets, count = bands.shape
    matrix, columns = np.zeros((count + offsets, count)), np.arange(count)
    matrix[np.arange(offsets)[:, None] + columns, columns] = bands
    return matrix[:count]
