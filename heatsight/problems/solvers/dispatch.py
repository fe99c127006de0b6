"""One pass on one space: choose the solver that the terms allow."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import SolveError
from heatsight.limits import check_limit
from heatsight.problems.fem.sampling import Sensors
from heatsight.problems.fem.system import System
from heatsight.problems.model import Model
from heatsight.problems.solvers.bdf2 import Bdf2Solution
from heatsight.problems.solvers.chebyshev import ChebyshevSolution
from heatsight.problems.solvers.field_problem import FieldProblem, FieldSolution
from heatsight.problems.solvers.history import History
from heatsight.problems.solvers.initial import initial_states
from heatsight.problems.solvers.krylov import solve_modes
from heatsight.problems.solvers.relaxation import NotConverging, Relaxation, may_relax
from heatsight.problems.solvers.steady import solve_steady
from heatsight.problems.solvers.tangent import TangentSystem
from heatsight.problems.solvers.time_stepping import march


def simulate(
    system: System,
    times: Floats | None,
    sensors: Sensors,
    tolerance: float,
    variants: Sequence[Model] = (),
    rough: History | None = None,
    relax: bool = False,
) -> History:
    """Solve at increasing `times` from 0 on, or for the steady state without them.

    `variants` differ from the system's model by a few parts in 100,000, on the same specimen; their
    effect on the readings comes back as `changes`. `rough` is an earlier pass, if there is one.
    With `relax`, waveform relaxation is tried before time steps, unless that pass needed them.
    """
    model, space = system.model, system.space
    sampler = sensors.sampler(model, space)
    if times is not None:
        check_limit("values", len(times) * len(sampler.found) * (1 + len(variants)), "time")
    systems = [system]
    systems += [System(m, space, system.transient, system, perturbed=True) for m in variants]
    samplers = [
        sampler if s.model.probes == model.probes else sensors.sampler(s.model, space)
        for s in systems
    ]
    starts = np.zeros((len(systems), space.size)) if times is None else initial_states(systems)
    tangents = [TangentSystem(*tangent) for tangent in zip(systems, samplers, starts, strict=True)]
    if times is None:
        return solve_steady(tangents)
    if relax and not variants and may_relax(system) and not (rough and rough.stepped):
        # Time steps also tell when and why a solve fails.
        with suppress(NotConverging, SolveError, np.linalg.LinAlgError):
            return Relaxation(tangents[0], times, tolerance).run()
    if any(map(takes_steps, systems)):
        return march(tangents, times, tolerance, (rough.peak, rough.spread) if rough else None)
    return solve_modes(tangents, times, tolerance)


def takes_steps(system: System) -> bool:
    """Whether a transient needs time steps, or a reduced model will do."""
    return not system.reducible or system.model.solver.time_step is not None


def solve_field(problem: FieldProblem, values: Floats, linearised: bool = False) -> FieldSolution:
    """Solve for a field's values [component, cell]; with `linearised`, by the cheaper stand-in."""
    if problem.needs_steps and not linearised:
        return Bdf2Solution(problem, values)
    return ChebyshevSolution(problem, values)
