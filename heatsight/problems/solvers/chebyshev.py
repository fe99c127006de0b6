"""Linear field problems by a Chebyshev propagator, with its tangent and its adjoint.

With A = K + σM, the iterates of a load f are w₀ = A⁻¹f and wⱼ = Tⱼ(2σA⁻¹M − 1) w₀:

    A (wⱼ + cⱼ wⱼ₋₁ + wⱼ₋₂) = 2 cⱼ σ M wⱼ₋₁,  where c₁ = 1, and cⱼ = 2 after that.

Their coefficients at each time don't depend on the field, so neither memory nor work grows with
the number of frames.
"""

from collections.abc import Iterator

import numpy as np

from heatsight.arrays import Floats
from heatsight.forms.schedules.schedule import Schedule
from heatsight.parallel import largest
from heatsight.problems.fem.space import Matrix
from heatsight.problems.solvers.bdf2 import time_grid
from heatsight.problems.solvers.chebyshev_series import Expansion, response_to, shortest_expansion
from heatsight.problems.solvers.field_problem import FieldProblem


class ChebyshevSolution:
    """The `FieldSolution` of a problem's linearised equations."""

    def __init__(self, problem: FieldProblem, values: Floats) -> None:
        self.problem, self.values = problem, values
        self._is_source = problem.kind == "source"
        mass, stiffness, loads = problem.linearised
        sound_weight = 0.0 if self._is_source else 1.0
        more_mass, more_stiffness, heat = self._assembled(
            [term.weight(values) - sound_weight for term in problem.terms]
        )
        self.mass, stiffness = mass + more_mass, stiffness + more_stiffness
        by_schedule: dict[Schedule | None, Floats] = {None: -(stiffness @ problem.initial)}
        for schedule, vector in [
            (problem.schedule, heat),
            *((x.schedule, x.vector) for x in loads),
        ]:
            by_schedule[schedule] = by_schedule.get(schedule, 0.0) + vector
        # The source's own schedule stays even while it has no power, for the derivatives.
        self.schedules = [
            schedule
            for schedule, vector in by_schedule.items()
            if (self._is_source and schedule == problem.schedule)
            or largest(problem.space.comm, vector) > 0
        ] or [None]
        self.expansion, self.coefficients = _expansion(problem, tuple(self.schedules))
        self.shifted = stiffness + self.expansion.shift * self.mass
        self.iterates = np.array([list(self.propagate(by_schedule[s])) for s in self.schedules])
        """[load, term, unknown]."""
        start = problem.system.reference + problem.sampler(problem.initial)
        self.readings = start + self._read(self.iterates)

    def propagate(
        self, load: Floats, forcing: Floats | None = None, transposed: bool = False
    ) -> Iterator[Floats]:
        """The iterates of a load, or of several as rows. `forcing[j]` adds to equation j."""
        last = before = np.zeros_like(load)
        for j in range(self.expansion.terms):
            right = self._gain(j) * (self.mass @ last) if j > 0 else load
            if forcing is not None:
                right = right + forcing[j]
            solver = self.problem.solver.update(self.shifted)
            solve = solver.solve if load.ndim == 1 else solver.solve_many
            last, before = solve(right, transposed) - _carry(j) * last - before, last
            yield last

    def jvp(self, change: Floats) -> Floats:
        problem = self.problem
        mass, stiffness, heat = self._assembled(
            [(term.weight_gradient(self.values) * change).sum(axis=0) for term in problem.terms]
        )
        tangents = []
        for schedule, conducted, stored in zip(self.schedules, *self._operands(), strict=True):
            load = heat if schedule == problem.schedule else np.zeros_like(heat)
            forcing = -(stiffness @ conducted + mass @ stored)
            tangents.append(list(self.propagate(load, forcing)))
        return self._read(np.array(tangents))

    def vjp(self, weights: Floats) -> Floats:
        problem, cells = self.problem, self.problem.cells
        right_sides = problem.sampler.spread(self.coefficients.T @ weights)
        adjoints = np.array([self._adjoint(r) for r in right_sides.reshape(self.iterates.shape)])
        if self._is_source:
            first = adjoints[self.schedules.index(problem.schedule), 0]
            unit_source = problem.terms[0].local_vectors(first)
            return -(cells.gathered(first) * unit_source).sum(axis=1)[None]
        flat = (self.coefficients.shape[1], problem.space.size)
        left, gradient = cells.gathered(adjoints.reshape(flat)), np.zeros_like(self.values)
        for role, operands in zip(("conduction", "storage"), self._operands(), strict=True):
            if terms := [term for term in problem.terms if term.role == role]:
                pairs = left @ cells.gathered(operands.reshape(flat)).transpose(0, 2, 1)
                for term in terms:
                    products = np.einsum("cab,cab->c", pairs, term.local_matrices)
                    gradient -= term.weight_gradient(self.values) * products
        return gradient

    def rises(self) -> Iterator[Floats]:
        problem, coefficients = self.problem, self.coefficients
        if problem.times is not None:
            times = time_grid(problem).times
            responses = (response_to(schedule, times) for schedule in self.schedules)
            coefficients = np.hstack([self.expansion.coefficients(r) for r in responses])
        iterates = self.iterates.reshape(coefficients.shape[1], -1)
        return (problem.initial + row @ iterates for row in coefficients)

    def _adjoint(self, right_sides: Floats) -> Floats:
        """[term, unknown]: the multipliers of one load's recurrence, solved backwards."""
        solver = self.problem.solver.update(self.shifted)
        right, adjoints = right_sides.copy(), np.empty(right_sides.shape)
        for j in reversed(range(self.expansion.terms)):
            adjoints[j] = solver.solve(right[j], transposed=True)
            if j > 0:
                right[j - 1] += self._gain(j) * (self.mass @ adjoints[j]) - _carry(j) * right[j]
            if j > 1:
                right[j - 2] -= right[j]
        return adjoints

    def _assembled(self, weights: list[Floats]) -> tuple[Matrix, Matrix, Floats]:
        """M, K and the load of the problem's terms with these weights [cell]."""
        cells, space = self.problem.cells, self.problem.space
        pairs = list(zip(self.problem.terms, weights, strict=True))

        def matrix(role: str) -> Matrix:
            local = [w[:, None, None] * t.local_matrices for t, w in pairs if t.role == role]
            return cells.matrix(sum(local[1:], local[0])) if local else space.zero_matrix()

        load = np.zeros(space.size)
        for term, weight in pairs:
            if term.role == "source":
                load -= cells.vector(weight[:, None] * term.local_vectors(load))
        return matrix("storage"), matrix("conduction"), load

    def _read(self, iterates: Floats) -> Floats:
        at_sensors: Floats = self.problem.sampler(iterates.reshape(self.coefficients.shape[1], -1))
        return self.coefficients @ at_sensors

    def _gain(self, term: int) -> float:
        return 2 * _carry(term) * self.expansion.shift

    def _operands(self) -> tuple[Floats, Floats]:
        """What a change of K, and one of M, multiplies in each iterate's equation."""
        terms = range(self.expansion.terms)
        last = np.pad(self.iterates, ((0, 0), (1, 0), (0, 0)))[:, :-1]
        before = np.pad(last, ((0, 0), (1, 0), (0, 0)))[:, :-1]
        solved = self.iterates + np.array([[_carry(j)] for j in terms]) * last + before
        stored = self.expansion.shift * solved - np.array([[self._gain(j)] for j in terms]) * last
        if None in self.schedules:
            solved[self.schedules.index(None), 0] += self.problem.initial
        return solved, stored


def _carry(term: int) -> int:
    """cⱼ of the recurrence."""
    return min(term, 2)


def _expansion(
    problem: FieldProblem, schedules: tuple[Schedule | None, ...]
) -> tuple[Expansion, Floats]:
    """The problem's expansion, and its coefficients [time, (load, term)]."""
    times, cache = problem.times, problem.expansions
    if times is None:
        return Expansion(0.0, 1), np.ones((1, len(schedules)))
    responses = [response_to(schedule, times) for schedule in schedules]
    if cache.expansion is None:
        span = problem.timeline.shortest_time(times), float(times[-1])
        cache.expansion = shortest_expansion(responses, *span, cache.tolerance)
    if schedules not in cache.coefficients:
        columns = [cache.expansion.coefficients(response) for response in responses]
        cache.coefficients[schedules] = np.hstack(columns)
    return cache.expansion, cache.coefficients[schedules]
