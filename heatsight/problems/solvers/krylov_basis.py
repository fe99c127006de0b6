"""A shift-and-invert Krylov basis of M u' + K u = loads, and its modes."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from heatsight.arrays import Floats
from heatsight.problems.fem.space import Matrix, MatrixSum
from heatsight.problems.solvers.linear import ACCURACY, LinearSolver

_ROUGH_VECTORS = 1e-6
_NEGLIGIBLE = 1e-6  # of the squared norm of the largest vector of a block


@dataclass(frozen=True, eq=False)
class Perturbation:
    """A small change of the matrices and of the starting loads."""

    mass: Matrix
    stiffness: Matrix
    loads: Floats


def shifts_for(shortest: float, longest: float, decades: float = 4.0) -> Floats:
    """Spaced geometrically, with one for every so many `decades` of time."""
    count = max(1, int(np.ceil(np.log10(longest / shortest) / decades)))
    return np.asarray(2 / np.geomspace(longest, shortest, 2 * count + 1)[1::2])


class KrylovBasis:
    """Grows by one vector for each load at a time.

    The vectors are orthonormal in K + σM rather than in M, which keeps the slow modes accurate
    beside the very fast ones of a fixed temperature. Each perturbation carries the derivative of
    every vector along, from the same factorisations.
    """

    def __init__(
        self,
        mass: MatrixSum,
        stiffness: Matrix,
        loads: Floats,
        shifts: Floats,
        linear: str = "auto",
        perturbations: Sequence[Perturbation] = (),
    ) -> None:
        self.space, self.mass, self.shifts, self.perturbations = (
            mass.space,
            mass,
            shifts,
            perturbations,
        )
        self.shifted, *others = (stiffness + float(shift) * mass.summed() for shift in shifts)
        # The projection is exact whatever the vectors are; only their derivatives need digits.
        accuracy = ACCURACY if perturbations else _ROUGH_VECTORS
        self._solvers = [
            LinearSolver(m, method=linear, definite=True, accuracy=accuracy)
            for m in (self.shifted, *others)
        ]
        self._start(loads)

    def restarted(self, loads: Floats) -> "KrylovBasis":
        """An empty basis for other loads, which shares these factorisations."""
        other = copy.copy(self)
        other._start(loads)
        return other

    def _start(self, loads: Floats) -> None:
        perturbations = self.perturbations
        self.size = 0
        self._rounds = 0
        self._rows: Floats = np.empty((1 + len(perturbations), 32, self.space.size))
        self._images: Floats = np.empty((32, self.space.size))  # K + σM times the vectors
        # M times the first so many vectors. Only a basis that is extended spends memory on it.
        self._stored: Floats = np.empty((32, self.space.size))
        self._stored_count = 0
        self.small_mass = np.empty((0, 0))
        self._next = [
            np.array([load, *(v.loads[i] for v in perturbations)]) for i, load in enumerate(loads)
        ]

    @property
    def vectors(self) -> Floats:
        return self._rows[0, : self.size]

    @property
    def derivatives(self) -> Floats:
        """[perturbation, vector, unknown]."""
        return self._rows[1:, : self.size]

    @property
    def complete(self) -> bool:
        return not self._next

    def release(self) -> None:
        """Free the factorisations and all else that only growth needs."""
        self._solvers, self._next, self._stored = [], [], np.empty((0, 0))
        self.shifted = self.space.zero_matrix()

    def grow(self) -> None:
        turn = self._rounds % len(self.shifts)
        solver, shift = self._solvers[turn], self.shifts[turn]
        self._rounds += 1
        loads, self._next = self._next, []
        for load in loads:
            vector = solver.solve(load[0])
            moved = (
                solver.solve(extra - v.stiffness @ vector - shift * (v.mass @ vector))
                for v, extra in zip(self.perturbations, load[1:], strict=True)
            )
            self._add(np.array([vector, *moved]))

    def subtract_left_side(self, loads: Floats, slopes: Floats, coordinates: Floats) -> None:
        """Take M u' + K u from each row of `loads`, given the coordinates of u' and of u."""
        _subtract_product(loads, slopes - self.shifts[0] * coordinates, self._times_mass())
        _subtract_product(loads, coordinates, self._images[: self.size])

    def extend(self, loads: Floats) -> None:
        """Append the responses to a block of residuals, without chains or derivatives.

        It works in place, and so overwrites `loads`.
        """
        dot, old = self.space.dot, self.size
        self.reserve(old + len(loads))
        images, vectors = self._images[:old], self.vectors
        free = self._images[old:], self._rows[0, old:]
        solver = self._solvers[self._rounds % len(self.shifts)]
        self._rounds += 1
        new = solver.solve_many(loads)
        exact = solver is self._solvers[0] and solver.is_direct
        image = loads if exact else self.shifted @ new
        # Block Gram–Schmidt, twice. The second pass drops what was only rounding in the first.
        for floor, room in ((0.0, free), (0.25, (image, new))):
            if floor or not exact:  # by Galerkin's condition, exact ones start out orthogonal
                overlap = dot(new, images)
                _subtract_product(new, overlap, vectors)
                _subtract_product(image, overlap, images)
            squares, turn = np.linalg.eigh(dot(new, image))
            kept = squares > max(floor, _NEGLIGIBLE * float(squares.max(initial=0.0)))
            turn = (turn[:, kept] / np.sqrt(squares[kept])).T[: self.space.unknowns - self.size]
            image = np.matmul(turn, image, out=room[0][: len(turn)])
            new = np.matmul(turn, new, out=room[1][: len(turn)])
        self.size += len(new)
        self._images[old : self.size], self._rows[0, old : self.size] = image, new
        self.small_mass = np.pad(self.small_mass, (0, len(new)))
        self.small_mass[old:] = dot(self._times_mass()[old:], self.vectors)
        self.small_mass[:, old:] = self.small_mass[old:].T.copy()

    def _times_mass(self) -> Floats:
        if (known := self._stored_count) < self.size:
            self._stored[known : self.size] = self.mass @ self.vectors[known:]
            self._stored_count = self.size
        return self._stored[: self.size]

    def reserve(self, size: int) -> None:
        """Make room for so many vectors or more. It takes no memory until it is filled."""
        if size > self._rows.shape[1]:
            room = max(size, 2 * self.size)
            self._rows = _with_room(self._rows[:, : self.size], room)
            self._images = _with_room(self._images[: self.size], room)
            self._stored = _with_room(self._stored[: self._stored_count], room)

    def _add(self, new: Floats, derived: bool = False) -> None:
        """Append a vector [0] with its derivatives [1:], unless it brings nothing new."""
        dot, old = self.space.dot, self._rows[:, : self.size]
        removed = 0.0
        for _ in range(2):
            overlap = dot(self._images[: self.size], new[0])
            new = new - overlap @ old
            removed += float(overlap @ overlap)
        image = self.shifted @ new[0]
        squared = float(dot(image, new[0]))
        if squared <= 1e-22 * removed or self.size >= self.space.unknowns:
            # A load that is nil now still matters to a perturbation that makes it otherwise.
            for derivative in () if derived else new[1:]:
                if dot(derivative, derivative) > 0:
                    self._add(np.vstack([derivative, np.zeros_like(new[1:])]), derived=True)
            return
        self.reserve(self.size + 1)
        self._images[self.size] = image / np.sqrt(squared)
        self._rows[:, self.size] = new / np.sqrt(squared)
        self.size += 1
        vector, derivatives = self.vectors[-1], self.derivatives[:, -1]
        # Parts along the basis only relabel it, and would grow from one vector to the next.
        derivatives -= dot(derivatives, self._images[: self.size]) @ self.vectors
        # A load that repeats another but for rounding gives a vector that any perturbation upsets.
        # So does a chain that has used up its load's symmetry, as of a flash on a whole plate.
        # Then the vector stays put, and its derivative joins the basis beside it.
        unstable = []
        most = 1e-7 if self._rounds == 1 else 1e-5
        for derivative in derivatives:
            if dot(derivative, derivative) > most * dot(vector, vector):
                unstable.append(derivative.copy())
                derivative[:] = 0
        stored = self.mass @ vector
        self.small_mass = np.pad(self.small_mass, (0, 1))
        self.small_mass[-1] = self.small_mass[:, -1] = dot(self.vectors, stored)
        pairs = zip(self.perturbations, derivatives, strict=True)
        self._next.append(np.array([stored, *(v.mass @ vector + self.mass @ w for v, w in pairs)]))
        for derivative in unstable:
            self._add(np.vstack([derivative, np.zeros_like(new[1:])]), derived=True)

    def modes(
        self, mass: Floats | float = 0.0, shifted: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Decay rates, and M-normalised modes [mode, vector], with the small matrices moved."""
        shift = self.shifts[0]
        times, modes = scipy.linalg.eigh(self.small_mass + mass, np.eye(self.size) + shifted)
        times = np.maximum(times, 1e-15 / shift)
        return np.maximum(1 / times - shift, 1e-10 * shift), (modes / np.sqrt(times)).T

    def small_perturbation(self, index: int) -> tuple[Floats, Floats]:
        """How a perturbation moves the small M and the small K + σM."""
        dot, vectors, perturbation = self.space.dot, self.vectors, self.perturbations[index]
        turned = dot(self.mass @ self.derivatives[index], vectors)
        tilted = dot(self.derivatives[index], self._images[: self.size])
        mass = dot(perturbation.mass @ vectors, vectors)
        shifted = dot(perturbation.stiffness @ vectors, vectors) + self.shifts[0] * mass
        return mass + turned + turned.T, shifted + tilted + tilted.T


def _subtract_product(target: Floats, first: Floats, second: Floats) -> None:
    """target -= first @ second, without the temporary, whose fresh pages cost as much again."""
    if target.size and len(second):
        result = scipy.linalg.blas.dgemm(-1.0, second.T, first.T, 1.0, target.T, overwrite_c=True)
        if not np.may_share_memory(result, target):
            target[:] = result.T


def _with_room(vectors: Floats, count: int) -> Floats:
    """A copy of [..., vector, unknown] with room for so many vectors."""
    *leading, present, unknowns = vectors.shape
    roomy = np.empty((*leading, count, unknowns))
    roomy[..., :present, :] = vectors
    return roomy
