"""Mildly nonlinear transients and moving loads in a reduced basis, by waveform relaxation.

The system is linearised about its start, and the remainder is a load that is sampled in time along
the last iterate. Each round also halves the panels on which that load is rough, and adds to the
basis the preconditioned residual, of which random combinations over time find the leading part.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from heatsight.arrays import Floats, Indices
from heatsight.parallel import reduced
from heatsight.problems.fem.space import Matrix
from heatsight.problems.fem.system import System
from heatsight.problems.fem.terms import LinearTerm, NonlinearTerm
from heatsight.problems.solvers.history import History, kept_times, peak_of
from heatsight.problems.solvers.krylov import Settling, energy_of, loads_on_change
from heatsight.problems.solvers.panels import NODES, Panels
from heatsight.problems.solvers.property_ranges import PropertyRanges
from heatsight.problems.solvers.reduced_model import ReducedModel, ReducedModes
from heatsight.problems.solvers.tangent import TangentSystem
from heatsight.problems.timeline import shortest_time
from heatsight.progress import progress

_SETTLED = 0.2  # of the tolerance: what further rounds may still change when the iteration stops
_NEARLY_ROUGH = 0.9  # such panels are halved with the rough ones, or they would cost later rounds
_MOST_ROUNDS, _MOST_PANELS = 30, 600
_MOST_VALUES = 200_000_000  # in the basis, and in the sampled load
_USUAL_VECTORS = 500  # room for them spares the copies, which cost a moving beam a tenth more
_COPIES = 4  # of the sampled load, while it is gathered
_PATIENCE, _CONTRACTION = 4, 0.3  # within so many rounds, the remainder's change must fall to this
_BLOCK = 6, 48  # vectors that a round adds, which otherwise are a third of the basis
_CHECKED_SENSORS = 5000


class NotConverging(Exception):
    """The problem is one for time steps. The message says why."""


@dataclass(frozen=True, eq=False)
class _Samples:
    """A load at the nodes of some panels."""

    panels: Panels
    support: Indices
    values: Floats
    """[node, unknown of the support]"""
    powers: Floats
    """[node, account]: what the nonlinear terms bring in."""


@dataclass(frozen=True, eq=False)
class _Iterate:
    """The change from the start under a sampled load, in the first vectors of the basis."""

    system: System
    modes: ReducedModes
    load: _Samples
    drives: Floats
    """[node, mode]"""

    def sampled_amplitudes(self, times: Floats) -> Floats:
        return self.load.panels.response(self.drives, self.modes.rates, times)

    def amplitudes(self, times: Floats) -> Floats:
        schedules = [load.schedule for load in self.system.loads]
        return self.modes.amplitudes(schedules, times) + self.sampled_amplitudes(times)

    def coordinates(self, times: Floats) -> Floats:
        return self.amplitudes(times) @ self.modes.shapes


def _still_to_come(changes: list[float]) -> float:
    """The last change, or down to half of it if the rest of a geometric series would be less."""
    if len(changes) < 3 or not all(changes[-3:]):
        return changes[-1]
    ratio = min(max(changes[-1] / changes[-2], changes[-2] / changes[-3]), 0.5)
    return changes[-1] * max(ratio / (1 - ratio), 0.5)


class Relaxation:
    def __init__(self, nominal: TangentSystem, times: Floats, tolerance: float) -> None:
        self.nominal, self.times, self.tolerance = nominal, times, tolerance
        self.system = system = nominal.system
        self.space, end = system.space, float(times[-1])
        timeline, shortest = system.timeline(end), shortest_time(system.model, times)
        steps = max(timeline.least_steps, end / timeline.briefest_pulse)
        if len(timeline.breakpoints) + steps > _MOST_PANELS / 2:
            raise NotConverging("the loads change too often to be sampled")
        self.panels = Panels.of(timeline, shortest)
        self.terms = [
            (term, path)
            for path, terms in system.terms.items()
            for term in terms
            if isinstance(term, NonlinearTerm)
        ]
        self.feeds_back = any(term.depends_on_rise for term, _ in self.terms)
        self.jacobian = self._linearised()
        loads = loads_on_change(nominal)
        loads[0] -= self.at_start
        self.model = ReducedModel(system, loads, shortest, end, jacobian=self.jacobian)
        self.basis = self.model.basis
        self.basis.reserve(min(_USUAL_VECTORS, _MOST_VALUES // 3 // max(self.space.size, 1)))
        self._sampled: dict[tuple[float, ...], tuple[Any, Floats]] = {}
        self.random = np.random.default_rng(0)

    def _linearised(self) -> Matrix:
        self.space.set_rise(self.nominal.initial)
        jacobian = sum((term.jacobian(0.0) for term, _ in self.terms), self.space.zero_matrix())
        if not (jacobian.is_symmetric() and LinearTerm(False, jacobian).dissipative):
            raise NotConverging("the linearised system is one-sided or unstable")
        return jacobian

    @cached_property
    def at_start(self) -> Floats:
        """The outflow that the linearised system has as a constant load."""
        self.space.set_rise(self.nominal.initial)
        flows = (term.residual(0.0) for term, _ in self.terms if term.depends_on_rise)
        return sum(flows, np.zeros(self.space.size))

    def run(self) -> History:
        """Raises NotConverging as soon as that is clear."""
        schedules = [load.schedule for load in self.system.loads]
        settled = _SETTLED * self.tolerance
        settling = Settling(self.basis, self.nominal, self.times, _CHECKED_SENSORS)
        self.model.grow(
            lambda modes: settling.change(modes.coordinates(schedules, settling.times)),
            settled,
            keep=True,
        )
        iterate, changes = None, []
        with progress("rounds") as bar, np.errstate(all="ignore"):
            for _ in range(_MOST_ROUNDS):
                bar.update()
                if iterate is None or self.feeds_back or iterate.load.panels is not self.panels:
                    load = self._remainder(iterate)
                self._enrich(self._iterate(load))
                iterate = self._iterate(load)
                changes.append(settling.change(iterate.coordinates(settling.times)))
                roughness = self.panels.roughness(iterate.drives, iterate.modes.rates)
                rough = settling.sizes(roughness @ iterate.modes.shapes) / self.tolerance
                if rough.max() > 1:
                    self.panels = self.panels.halved(rough > _NEARLY_ROUGH)
                elif _still_to_come(changes) <= settled and self._energy(iterate)[1] <= settled:
                    self.basis.release()
                    return self._history(iterate, settling)
                if self._is_stuck(changes, settled):
                    break
        raise NotConverging("its rounds did not settle")

    def _is_stuck(self, changes: list[float], settled: float) -> bool:
        values = self.basis.size * self.space.unknowns / self.space.comm.size
        if len(self.panels.widths) > _MOST_PANELS or values > _MOST_VALUES:
            return True
        if not self.feeds_back or len(changes) <= _PATIENCE:
            return False
        return changes[-1] > max(_CONTRACTION * changes[-1 - _PATIENCE], settled)

    def _remainder(self, iterate: _Iterate | None) -> _Samples:
        """What the linearised system lacks along an iterate; at first, along its own solution."""
        nodes = self.panels.nodes
        if iterate is None:
            schedules = [load.schedule for load in self.system.loads]
            coordinates = self.model.modes().coordinates(schedules, nodes)
        else:
            coordinates = iterate.coordinates(nodes)
        rows, powers = [], []
        for panel in np.arange(len(nodes)).reshape(-1, NODES):
            key = tuple(nodes[panel])
            if self.feeds_back or key not in self._sampled:
                self._sampled[key] = self._on_panel(nodes[panel], coordinates[panel])
            rows.append(self._sampled[key][0])
            powers.append(self._sampled[key][1])
        every = sparse.vstack(rows, format="csr")
        support = np.flatnonzero(np.bincount(every.indices, minlength=1))
        values = every[:, support].toarray()
        return _Samples(self.panels, support, values, reduced(self.space.comm, np.vstack(powers)))

    def _on_panel(self, times: Floats, coordinates: Floats) -> tuple[Any, Floats]:
        """The remainder as a sparse [time, unknown], and this rank's powers [time, account]."""
        accounts = self.system.accounts
        loads, powers = np.tile(self.at_start, (NODES, 1)), np.zeros((NODES, len(accounts)))
        if self.feeds_back:
            changes = coordinates @ self.basis.vectors[: coordinates.shape[1]]
            loads += self.jacobian @ changes
        for i, time in enumerate(times):
            if self.feeds_back:
                self.space.set_rise(self.nominal.initial + changes[i])
            for term, path in self.terms:
                loads[i] -= (outflow := term.residual(time))
                if path in accounts:
                    powers[i, accounts.index(path)] -= outflow.sum()
        rows = sparse.csr_array(loads)
        too_many = _COPIES * rows.nnz * len(self.panels.widths) > _MOST_VALUES
        if self.space.comm.allreduce(too_many or not np.isfinite(rows.data).all(), MPI.LOR):
            raise NotConverging("the sampled load is too large to keep, or not finite")
        return rows, powers

    def _iterate(self, load: _Samples) -> _Iterate:
        modes = self.model.modes()
        projected = self.space.dot(load.values, self.basis.vectors[:, load.support])
        if not (np.abs(projected) < 1e100).all():
            raise NotConverging("its rounds diverged")
        return _Iterate(self.system, modes, load, projected @ modes.shapes.T)

    def _enrich(self, iterate: _Iterate) -> None:
        load, modes, nodes = iterate.load, iterate.modes, iterate.load.panels.nodes
        # Without feedback the rounds serve only to grow the basis, so fewer will do.
        least = _BLOCK[0] if self.feeds_back else _BLOCK[1] // 3
        count = int(np.clip(self.basis.size // 3, least, _BLOCK[1]))
        mix = self.random.standard_normal((count, len(nodes))) * np.sqrt(load.panels.weights)
        schedules = (x.schedule or np.ones_like for x in self.system.loads)
        factors = mix @ np.column_stack([schedule(nodes) for schedule in schedules])
        amplitudes = mix @ iterate.amplitudes(nodes)
        slopes = factors @ modes.gains + mix @ iterate.drives - modes.rates * amplitudes
        given = factors @ self.model.loads
        given[:, load.support] += mix @ load.values
        self.basis.subtract_left_side(given, slopes @ modes.shapes, amplitudes @ modes.shapes)
        self.basis.extend(given)

    def _energy(self, iterate: _Iterate) -> tuple[dict[str, float], float]:
        panels = iterate.load.panels
        sampled = (
            iterate.sampled_amplitudes(panels.edges),
            panels.integrals(iterate.drives),
            panels.integrals(iterate.load.powers),
        )
        return energy_of(self.basis, iterate.modes, self.nominal, panels.edges, sampled)

    def _history(self, iterate: _Iterate, settling: Settling) -> History:
        nominal, initial, vectors = self.nominal, self.nominal.initial, self.basis.vectors
        coordinates, (energy, energy_error) = iterate.coordinates(self.times), self._energy(iterate)
        readings, spread = coordinates @ nominal.sampler(vectors), settling.spread(coordinates)
        peak = peak_of(readings, spread)
        readings += nominal.readings(nominal.sampler(initial))

        def rise_at(time: float) -> Floats:
            return np.asarray(initial + iterate.coordinates(np.array([time]))[0] @ vectors)

        ranges = PropertyRanges(self.system)
        for time in self.panels.edges if self.feeds_back else ():
            ranges.note(rise_at(time))
        return History(
            system=self.system,
            times=self.times,
            readings=readings,
            peak=peak,
            spread=spread,
            energy=energy,
            energy_error=energy_error,
            field_times=kept_times(self.system, self.times),
            rise_at=rise_at,
            rises_at=lambda sampler, when: iterate.coordinates(when) @ sampler(vectors),
            warnings=ranges.warnings(),
        )
