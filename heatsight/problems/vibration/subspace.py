"""Solve (K + iD − ω²M) u = f with real factors, on a subspace that grows by its residuals.

The subspace is real, and holds the static answer to the slip of each patch of a crack. The damped
problem and its friction are solved there. The residual, preconditioned by K − σM, then extends it,
as in Davidson's method. What one frequency has added serves the next, so a sweep soon needs no
more vectors. A few random projections of the residual tell when, without any large product.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from heatsight.arrays import Floats
from heatsight.errors import SolveError
from heatsight.problems.fem.space import Matrix
from heatsight.problems.solvers.linear import LinearSolver
from heatsight.problems.vibration.coulomb import Phasors
from heatsight.problems.vibration.structure import Structure

type SlipLaw = Callable[[Phasors, Phasors], Phasors]
"""From the traction of the stuck patches and their dynamic stiffness, to their slip."""

_ACCURACY = 1e-9  # of the displacement: fits difference solves that are 1e-5 apart
_ROUNDING = 1e-6  # below this, an error that no longer falls is rounding
_BEFORE_SHIFT = 30  # iterations, which cost about as much as new factors
_MOST_ITERATIONS = 150
_MOST_VALUES = 50_000_000  # in the vectors, beyond which they are dropped before a solve
_DEPENDENT = 1e-14  # the share of a vector's energy that must be new
_BLOCK = 64  # vectors that are solved for at once
_PROJECTIONS = 4  # they put the error within a factor of 10, but for a chance of 0.02 %
# On σ. Users drive at natural frequencies, where K − σM would magnify rounding beyond `_ROUNDING`.
_OFF_SHIFT = 0.99


class Subspace:
    """The vectors that a structure's solves have needed so far, and its matrices on them."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._store = np.empty((0, structure.size))
        self._reduced = np.empty((3, 0, 0))
        """K, D and M."""
        self._lift: tuple[Floats, Floats] = np.zeros(structure.size), np.zeros((3, structure.size))
        """The last prescribed displacement, and its products with K, D and M."""
        self._factor(0.0)
        slip = structure.slip
        self._slip_loads = (structure.spring * structure.slip_areas[:, None] * slip).tocsr()
        """[patch · tangent, unknown]: the forces with which a unit of slip loads the springs."""
        for start in range(0, slip.shape[0], _BLOCK):
            loads = self._slip_loads[start : start + _BLOCK].toarray()
            columns = np.ascontiguousarray(self._solve(loads).T)
            self._append(columns, structure.products(columns, known=loads.T))
        self._static = len(self._vectors)
        self.static_stiffness: Floats = self._crack_stiffness(self._reduced[0])[0]
        """Of the cracks: the traction that a unit of slip takes away, in Pa/m."""

    @property
    def _vectors(self) -> Floats:
        return self._store[: self._reduced.shape[1]]

    def response(
        self, omega: float, prescribed: Floats, forces: Floats, slip_of: SlipLaw
    ) -> tuple[Phasors, float]:
        """The displacement, and the power that the drives put in."""
        structure, weights = self.structure, np.array([1, 1j, -(omega**2)])
        if self._vectors.size > _MOST_VALUES:
            self._reduced = self._reduced[:, : self._static, : self._static]
        if not np.array_equal(prescribed, self._lift[0]):
            self._lift = prescribed, np.array(structure.products(prescribed))
        lifted = weights @ self._lift[1]
        loaded = np.flatnonzero(load := forces - lifted)
        errors, has_moved = [np.inf, np.inf], False
        for iteration in range(1, _MOST_ITERATIONS):
            operator = self._operator(omega)
            stiffness, of_slip, slips = self._crack_stiffness(operator)
            stuck = np.linalg.solve(operator, self._vectors[:, loaded] @ load[loaded])
            traction = structure.spring * (structure.slip @ prescribed + slips @ stuck)
            slip = slip_of(traction, stiffness)
            displacement = prescribed + _times(self._vectors.T, stuck + of_slip @ slip)
            applied = forces + self._slip_loads.T @ slip

            errors.append(self._error(weights, displacement, applied))
            if errors[-1] <= _ACCURACY or errors[-3] / 2 < errors[-1] < _ROUNDING:
                break
            if iteration % _BEFORE_SHIFT == 0:
                self._factor(_OFF_SHIFT * omega**2)
            products = structure.products(displacement.view(float).reshape(-1, 2))
            residual = applied - weights @ np.array(products).view(complex)[..., 0]
            if not self._extend(residual.view(float).reshape(-1, 2).T):
                if errors[-1] < _ROUNDING or has_moved or not self._shift:
                    break
                has_moved = True  # σ itself may have met a natural frequency
                self._factor(_OFF_SHIFT * self._shift)
        if not errors[-1] < _ROUNDING:
            raise SolveError(f"the vibration did not converge: its error stays at {errors[-1]:.1g}")
        # By symmetry, the reactions' work needs only the products of the prescribed displacement.
        work = np.vdot(displacement, forces) + lifted @ displacement
        work -= slip @ (self._slip_loads @ prescribed)
        return displacement, float(omega / 2 * work.imag)

    def amplification(self, omega: float, displacement: Phasors) -> float:
        """About |∂u/∂ω²| ω² / |u|, which is 1 / (2 × the detuning) near an undamped resonance."""
        inertia = self.structure.mass(displacement)
        change = omega**2 * np.linalg.solve(self._operator(omega), _times(self._vectors, inertia))
        norms = np.vdot(change, self._reduced[2] @ change), np.vdot(displacement, inertia)
        return float(np.sqrt(norms[0].real / max(norms[1].real, 1e-300)))

    def natural_frequencies(self, omega: float, count: int) -> Floats:
        """The `count` nearest, in Hz and rising, without damping and with the cracks stuck."""
        structure, free = self.structure, self.structure.free

        def on_free(apply: Callable[[Floats], Floats]) -> Any:
            def restricted(values: Floats) -> Floats:
                whole = np.zeros(structure.size)
                whole[free] = values
                return apply(whole)[free]

            return LinearOperator((int(free.sum()),) * 2, restricted, dtype=float)

        def squares() -> Floats:
            found = eigsh(
                on_free(lambda x: structure.products(x)[0]),
                min(count, int(free.sum()) - 1),
                on_free(structure.mass),
                sigma=self._shift,
                OPinv=on_free(lambda x: self._solve(x[None])[0]),
                v0=np.random.default_rng(0).random(int(free.sum())),
                tol=1e-3,  # of the residuals; the values' own error is its square
                return_eigenvectors=False,
            )
            return np.asarray(np.sort(np.abs(found)))

        # The static factors do if the lowest modes reach well beyond the frequency.
        if self._shift or (found := squares())[-2:][0] < omega**2:
            self._factor(_OFF_SHIFT * omega**2)
            found = squares()
        return np.asarray(np.sqrt(found) / (2 * np.pi))

    def _operator(self, omega: float) -> Phasors:
        return np.tensordot([1, 1j, -(omega**2)], self._reduced, axes=1)

    def _crack_stiffness(self, operator: Any) -> tuple[Any, Any, Floats]:
        """The stiffness, the coordinates that a unit of slip gives, and each vector's slip."""
        structure, spring = self.structure, self.structure.spring
        used = np.unique(structure.slip.indices)
        slips = structure.slip[:, used] @ self._vectors[:, used].T
        of_slip = np.linalg.solve(operator, spring * slips.T * structure.slip_areas)
        return spring * (np.eye(len(slips)) - slips @ of_slip), of_slip, slips

    def _factor(self, shift: float) -> None:
        """Factor K − σM, and solve for the random loads that sample the error."""
        if hasattr(self, "_solver"):
            if shift == self._shift:
                return
            del self._solver
        self._shift: float = shift
        self._solver: LinearSolver = _factored(self.structure, shift)
        loads = np.random.default_rng(0).standard_normal((_PROJECTIONS, self.structure.size))
        samplers = self._solve(loads)
        products = self.structure.products(np.ascontiguousarray(samplers.T))
        self._samplers = samplers, np.hstack(products).T

    def _error(self, weights: Phasors, displacement: Phasors, applied: Phasors) -> float:
        """|(K − σM)⁻¹ residual| / |u|, from random projections."""
        samplers, products = self._samplers
        samples = _times(samplers, applied) - weights @ _times(products, displacement).reshape(
            3, -1
        )
        size = max(float(np.linalg.norm(displacement)), 1e-300)
        return float(np.linalg.norm(samples) / _PROJECTIONS**0.5 / size)

    def _solve(self, loads: Floats) -> Floats:
        """(K − σM)⁻¹ on the free unknowns, for loads [load, unknown]."""
        return self._solver.solve_many(loads * self.structure.free)

    def _extend(self, residuals: Floats) -> bool:
        """Add what is new in the corrections for some residuals. False if nothing is."""
        structure, old = self.structure, self._vectors
        corrections = np.ascontiguousarray(self._solve(residuals).T)
        forces = residuals.T + self._shift * structure.mass(corrections)
        columns = corrections - old.T @ np.linalg.solve(self._reduced[0], old @ forces)
        products = structure.products(columns)
        energies, mixes = np.linalg.eigh(columns.T @ products[0])
        new = energies > _DEPENDENT * abs(np.vdot(corrections, forces))
        new &= energies > _DEPENDENT**0.5 * energies[-1]
        mixes = mixes[:, new] / np.sqrt(energies[new])
        self._append(columns @ mixes, [product @ mixes for product in products])
        return bool(new.any())

    def _append(self, columns: Floats, products: list[Floats]) -> None:
        """Add vectors [unknown, vector], given their products with K, D and M."""
        old, scales = self._vectors, np.einsum("uv,uv->v", columns, products[0]) ** -0.5
        start, stop = len(old), len(old) + len(scales)
        if stop > len(self._store):  # memory that is never written to costs nothing
            self._store = np.empty((3 * stop + _BLOCK, self.structure.size))
            self._store[:start] = old
        self._store[start:stop] = (columns * scales).T
        self._reduced = np.pad(self._reduced, ((0, 0), (0, stop - start), (0, stop - start)))
        for matrix, product in zip(self._reduced, products, strict=True):
            matrix[:, start:] = self._store[:stop] @ product * scales
            matrix[start:] = matrix[:, start:].T.copy()


def _times(real: Floats, phasors: Phasors) -> Phasors:
    """A real matrix times a complex vector, without a complex copy of the matrix."""
    return (real @ phasors.view(float).reshape(-1, 2)).view(complex)[:, 0]


def _factored(structure: Structure, shift: float) -> LinearSolver:
    """K − σM, with the rows and columns of the identity for the unknowns that are held."""
    block, free = (structure.dimension,) * 2, structure.free[:: structure.dimension]
    matrix = structure.springs.tobsr(block)
    if shift:
        matrix = matrix - sparse.kron(shift * structure.nodal_mass, np.eye(block[0]), format="bsr")
    for part in structure.stiffnesses.values():
        matrix = matrix + part
    matrix.sort_indices()
    rows = np.repeat(np.arange(len(free)), np.diff(matrix.indptr))
    held = np.flatnonzero(~(free[rows] & free[matrix.indices]))
    matrix.data[held] = np.eye(block[0]) * (rows[held] == matrix.indices[held])[:, None, None]
    matrix = matrix.tocsr()
    # On one rank, a space tells the solver little more than the number of unknowns.
    unknowns = copy.copy(structure.space)
    unknowns.size = unknowns.unknowns = unknowns.size_with_ghosts = structure.size
    return LinearSolver(Matrix(unknowns, matrix), method="direct", definite=not shift)
