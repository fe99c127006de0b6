"""The events of a print, and the time steps between them."""

import math

import numpy as np

from heatsight.arrays import Floats, Indices
from heatsight.limits import check_limit
from heatsight.problems.deposition.jets import Jet
from heatsight.problems.deposition.layout import PrintLayout
from heatsight.problems.model import Model, schedules
from heatsight.problems.timeline import Timeline

_FEW_KNOTS = 50  # up to which each knot of a schedule is an event
_ONE_BIRTH = 1.25  # intervals between births, of which a gap holds a whole number of halves
_FIRST_STEP = 30  # such steps in a layer time; they resolve a birth's first spread


class EventSteps:
    """Steps follow from the events alone, never from an error estimate, so that readings are
    smooth in the model's numbers."""

    def __init__(
        self, model: Model, layout: PrintLayout, jets: list[Jet], timeline: Timeline
    ) -> None:
        end = timeline.end
        build, activation, resolution = layout.build, layout.activation, layout.resolution
        self._resolution, self._slack = resolution, 1e-7 * float(np.diff(build.starts).min())
        self._longest = timeline.uniform_step * 2 / resolution.factor
        kinks = [timeline.breakpoints[1:]]
        for _, schedule in schedules(model):
            if len(knots := schedule.knots(end)[0]) <= _FEW_KNOTS:
                kinks.append(knots[(knots > 0) & (knots < end)])
            else:
                self._longest = min(self._longest, end / _FEW_KNOTS / resolution.factor)
        if resolution.time_step:
            self._longest = min(
                self._longest, resolution.time_step * (2 if resolution.halved else 1)
            )
        check_limit("times", end / self._longest, "solver.time_step")
        self._global_events = np.sort(np.concatenate([*kinks, *(jet.span for jet in jets)]))
        """Times at which all the material feels a change, however old it is."""
        every = [np.array([0.0, end]), activation.born, activation.due[activation.counted], *kinks]
        times = np.unique(np.clip(np.concatenate(every + [jet.edges for jet in jets]), 0, end))
        self.events: Floats = times[np.append(True, np.diff(times) > self._slack)]
        check_limit("times", len(self.events), "solver.tolerance")
        of_note = activation.born, activation.due, self._global_events
        self.order = hash((len(self.events), *(self.index(times).tobytes() for times in of_note)))
        """Equal for passes whose events follow each other alike, and which can share choices."""
        # A moving nozzle's births are the steps.
        self._birth_step = _ONE_BIRTH * float(activation.interval.max())
        self._early = build.typical_time / _FIRST_STEP

    def index(self, times: Floats) -> Indices:
        """The events at these times; one past the last for a later time."""
        return np.asarray(self.events.searchsorted(times - self._slack))

    def grouped(self, events: Indices) -> list[Indices]:
        """For each event, the positions that hold it."""
        order = np.argsort(events, kind="stable")
        return np.split(order, events[order].searchsorted(np.arange(1, len(self.events) + 1)))

    def steps(self, event: int) -> Floats:
        """The times from one event to the next, in steps that grow in proportion."""
        start, stop = self.events[event : event + 2]
        span = math.log1p((stop - start) / self._early)
        resolution, key = self._resolution, (self.order, event)
        is_brief = resolution.kept(("brief", key), lambda: stop - start < self._birth_step)
        count = 1 if is_brief else resolution.count(("steps", key), span)
        times: Floats = start + self._early * np.expm1(np.linspace(0, span, count + 1))
        times[-1] = stop
        if resolution.kept(("short", key), lambda: times[-1] - times[-2] <= self._longest):
            return times
        parts = np.ceil(np.diff(times) / self._longest - 1e-9)
        counts = np.append(0, resolution.kept(("parts", key), parts.cumsum))
        return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, times))

    def disturbs_all(self, since: float, start: float, stop: float) -> bool:
        """Whether even old material needs more than one step from `start` to `stop`."""
        low, high = self._global_events.searchsorted(np.array([since, stop]) - self._slack)
        return bool(high > low or stop - start > self._longest)
