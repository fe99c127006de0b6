"""Sums of Kronecker products of a banded matrix through the thickness and a full one in the plane.

Their blocks are dense and few, which suits LAPACK far better than a sparse solver.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from heatsight.arrays import Floats

_NO_EQUATION = 1e-25  # of a typical diagonal entry
_DEPENDENT = 1e-7  # what is left of a unit vector that the basis holds already


@dataclass(frozen=True, eq=False)
class KroneckerSum:
    """It is symmetric, and acts on vectors as [vector, node, function]."""

    through: Floats
    """[term, node, node]."""
    in_plane: Floats
    """[term, function, function]."""

    @classmethod
    def of(cls, terms: list[tuple[Floats, Floats]]) -> Self:
        through, in_plane = zip(*(term for term in terms if term[0].any()), strict=True)
        return cls(np.array(through), np.array(in_plane))

    def __matmul__(self, vectors: Floats) -> Floats:
        flat = vectors.reshape(-1, vectors.shape[2])
        terms = zip(self.through, self.in_plane, strict=True)
        return np.asarray(sum(z @ (flat @ plane).reshape(vectors.shape) for z, plane in terms))

    def projected(self, vectors: Floats) -> Floats:
        return np.tensordot(vectors, self @ vectors, ((1, 2), (1, 2)))

    def diagonal(self) -> Floats:
        """[node, function]."""
        return np.asarray(np.einsum("tnn,tff->nf", self.through, self.in_plane))


class BlockFactors:
    """LDLᵀ by nodes. An unknown without an equation, as within a hole, stays 0."""

    def __init__(self, matrix: KroneckerSum) -> None:
        diagonal = matrix.diagonal()
        self.is_solid = diagonal > _NO_EQUATION * np.median(diagonal)
        pairs = np.argwhere(np.triu(matrix.through.any(axis=0)) + np.eye(len(diagonal)))
        entries = np.tensordot(matrix.through[:, *pairs.T], matrix.in_plane, (0, 0))
        self._rows: list[dict[int, Floats]] = [{} for _ in diagonal]
        for (node, column), block in zip(pairs.tolist(), entries, strict=True):
            self._rows[node][column] = block
        self._inverses = []
        for node, row in enumerate(self._rows):
            pivot = row.pop(node) + np.diag(~self.is_solid[node])
            self._inverses.append(inverse := scipy.linalg.inv(pivot, True, False, assume_a="pos"))
            eliminated = {column: inverse @ block for column, block in row.items()}
            for first, block in row.items():
                for second in (column for column in row if column >= first):
                    below = self._rows[first]
                    below[second] = below.get(second, 0) - block.T @ eliminated[second]
            row.update(eliminated)

    def solve(self, loads: Floats) -> Floats:
        found = (loads * self.is_solid).swapaxes(0, 1).copy()
        for node, row in enumerate(self._rows):
            for column, block in row.items():
                found[column] -= found[node] @ block
        for node, row in reversed(list(enumerate(self._rows))):
            later = sum(found[column] @ block.T for column, block in row.items())
            found[node] = found[node] @ self._inverses[node] - later
        return np.asarray(found.swapaxes(0, 1) * self.is_solid)


def krylov(shifted: KroneckerSum, mass: KroneckerSum, loads: Floats, steps: int) -> Floats:
    """[vector, node, function]: a basis of the block Krylov space of the shifted inverse."""
    factors, shape = BlockFactors(shifted), loads.shape[1:]
    scales = np.sqrt(np.where(factors.is_solid, shifted.diagonal(), 1.0))
    basis = np.empty((0, scales.size))
    for _ in range(steps):
        new = (factors.solve(loads) * scales).reshape(len(loads), -1)
        new /= np.linalg.norm(new, axis=1, keepdims=True)
        for _ in range(2):
            new -= new @ basis.T @ basis
        axes, sizes, _ = np.linalg.svd(new.T, full_matrices=False)
        if not len(new := axes.T[sizes > _DEPENDENT]):
            break
        basis = np.vstack([basis, new])
        loads = mass @ (new.reshape(-1, *shape) / scales)
    return np.asarray(basis.reshape(-1, *shape) / scales * factors.is_solid)
