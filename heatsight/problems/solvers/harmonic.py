"""The settled response to sine schedules, by Chebyshev iteration in the frequency domain."""

from typing import Any

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import SolveError
from heatsight.forms.item import schedules_of
from heatsight.parallel import largest
from heatsight.problems.fem.system import System
from heatsight.problems.model import schedules
from heatsight.problems.solvers.newton import jacobian_solver
from heatsight.problems.solvers.steady import steady_states

_MOST_ITERATIONS = 80
_TOLERANCE = 1e-8


def harmonic_response(system: System, omega: float) -> tuple[Any, dict[str, float], float]:
    """Solve (K + iωM) u = b with real PETSc, through the factors of K + ωM.

    With u come the swing of each scheduled item's load, and the energy imbalance of the cycle.
    """
    model, space = system.model, system.space
    mean = np.zeros(space.size)
    calm = system
    if system.nonlinear_terms:
        still = model.with_values({f"{path}.amplitude": 0 for path, _ in schedules(model)})
        calm = System(still, space, True, like=system)
        mean = steady_states([calm])[0]
    quarters = [system.outflow(mean, k * np.pi / (2 * omega)) for k in range(4)]
    load = ((quarters[3] - quarters[1]) + 1j * (quarters[2] - quarters[0])) / 2
    mass, stiffness = (calm.tangent(mean, 0.0, stores) for stores in (True, False))
    solver = jacobian_solver(calm, mean, 0.0, omega)

    def stored(u: Any) -> Any:
        return 1j * omega * (mass @ u.real + 1j * (mass @ u.imag))

    def residual(u: Any) -> Any:
        return load - stiffness @ u.real - 1j * (stiffness @ u.imag) - stored(u)

    def correction(u: Any) -> Any:
        left = residual(u)
        return solver.solve(left.real.copy()) + 1j * solver.solve(left.imag.copy())

    def imbalance(u: Any) -> float:
        conducted = calm.conducted(mean + u.real) - calm.conducted(mean)
        sums = [residual(u).sum(), np.abs(stored(u)).sum() + np.abs(conducted).sum()]
        lost, moved = np.abs(space.comm.allreduce(np.array(sums)))
        return float(lost / moved) if moved else 0.0

    # The preconditioned spectrum lies on the line from 1 to i: Chebyshev gains 2.4 a step on it.
    centre, half = (1 + 1j) / 2, (1 - 1j) / 2
    wave, step, ratio = np.zeros_like(load), correction(np.zeros_like(load)) / centre, half / centre
    for _ in range(_MOST_ITERATIONS):
        wave = wave + step
        if largest(space.comm, step) <= _TOLERANCE * largest(space.comm, wave):
            # A plain step takes out the error at fixed temperatures, whose contacts magnify it.
            wave = wave + correction(wave)
            return wave, _swings(system, mean, omega), imbalance(wave)
        previous, ratio = ratio, 1 / (2 * centre / half - ratio)
        step = ratio * (previous * step + 2 / half * correction(wave))
    raise SolveError("the frequency-domain solve did not converge")


def _swings(system: System, mean: Floats, omega: float) -> dict[str, float]:
    """In W, from the least to the most that enters at the quarters of a cycle."""
    powers = [system.powers(mean, k * np.pi / (2 * omega)) for k in range(4)]
    swings = dict(zip(system.accounts, np.ptp(powers, axis=0).tolist(), strict=True))
    return {path: swings[path] for path, item in system.model.items() if schedules_of(item)}
