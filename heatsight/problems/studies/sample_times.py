"""The times at which a case is read: its outputs, and enough others to find a peak."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from heatsight.arrays import Floats, Indices, Mask
from heatsight.forms.schedules.kinds import Sine
from heatsight.forms.schedules.polyline import Polyline
from heatsight.forms.schedules.schedule import Schedule
from heatsight.problems.model import Model, output_times, schedules
from heatsight.problems.studies.curves import Samples, smooth
from heatsight.problems.timeline import ROUNDING, Timeline, shortest_time
from heatsight.problems.validation.requirements import (
    check_times,
)

_EARLIEST_PEAK = 0.01  # of the end, which the mesh resolves however few the outputs are
_FIRST_STEP = 1.2e-4  # of the end: four decades, which one Krylov shift serves, and a margin
_GROWTH = 0.25  # a step's share of the time since the last corner
_SAMPLES = (80, 20_000)  # the fewest and the most over the whole time
_IN_A_PULSE = 3  # samples within a step limit
_IN_A_PIECE = 6  # between two corners: the stencil of `Samples`
_NEARLY = 0.999  # as sampling finds a function's jump only to a hair
_FEW_KNOTS, _FEW_CORNERS = 20, 100  # beyond which a schedule counts as smooth, and steps are even


@dataclass(frozen=True, eq=False)
class SampleTimes:
    times: Floats
    """All of them, from 0 on. A steady problem has only 0."""
    outputs: Indices
    searched: Indices
    samples: Samples
    """Of `times[searched]`."""
    resolved: Mask
    """False so soon after a switch that the mesh isn't graded for it."""
    offs: Floats
    """When the heating is switched off."""

    @property
    def steady(self) -> bool:
        return not self.times[-1]

    @property
    def solved(self) -> Floats | None:
        """The times as the solvers take them."""
        return None if self.steady else self.times

    @property
    def shortest(self) -> float:
        """The first step after a switch."""
        return float(np.diff(self.samples.x)[self.samples.breaks[:-1]].min())

    @staticmethod
    def of(model: Model, film_alone: bool = False) -> "SampleTimes":
        """With `film_alone`, nothing is looked for between the outputs."""
        planned = planned_times(model, film_alone)
        check_times(model, planned)
        if planned is None:
            return SampleTimes.at(np.zeros(1))
        outputs, end = output_times(model), float(planned[-1])
        assert outputs is not None
        if film_alone:
            frames = SampleTimes.at(np.union1d(0.0, outputs), model)
            return replace(frames, outputs=np.searchsorted(frames.times, outputs))
        search, breaks = _search_times(model, end)
        times = np.union1d(search, outputs)
        jumps = Timeline(model, end).breakpoints
        since = times - jumps[np.maximum(np.searchsorted(jumps, times * (1 - ROUNDING)) - 1, 0)]
        return SampleTimes(
            times,
            np.searchsorted(times, outputs),
            np.searchsorted(times, search),
            Samples(search, breaks),
            (since >= _NEARLY * shortest_time(model, planned)) | (times == 0),
            _switch_offs(model, end),
        )

    @staticmethod
    def at(times: Floats, model: Model | None = None) -> "SampleTimes":
        """For a solve that chose its own times, between which nothing is known."""
        every = np.arange(len(times))
        offs = np.empty(0) if model is None or not times[-1] else _switch_offs(model, times[-1])
        return SampleTimes(times, every, every, smooth(times, 2), every >= 0, offs)

    def delay(self, peaks: Floats) -> Floats:
        """Since the last switch-off before each peak; negative if the first is still to come."""
        if not len(self.offs):
            return np.full_like(peaks, np.nan)
        last = np.searchsorted(self.offs, peaks * (1 + 1e-12), side="right") - 1
        return peaks - self.offs[np.maximum(last, 0)]


def planned_times(model: Model, film_alone: bool = False) -> Floats | None:
    """The times that the mesh must resolve. However few the outputs, a peak may come early."""
    outputs = output_times(model)
    if film_alone or outputs is None or not len(outputs) or outputs[-1] <= 0:
        return outputs
    end = float(outputs[-1])
    jumps = Timeline(model, end).breakpoints
    # Sampling finds a function's jump a hair early, which mustn't count as a time to resolve.
    since = outputs - jumps[np.searchsorted(jumps, outputs, side="right") - 1]
    times = np.union1d(outputs[(since > 1e-8 * end) | (outputs == end)], jumps)
    early = _EARLIEST_PEAK * end
    return np.union1d(times, early) if shortest_time(model, times) > 2 * early else times


def _search_times(model: Model, end: float) -> tuple[Floats, Indices]:
    """Steps that start small at every corner of a schedule, and which samples the corners are."""
    polylines = [s.knots(end)[0] for _, s in schedules(model) if isinstance(s, Polyline)]
    corners = np.concatenate(
        [Timeline(model, end).breakpoints, *(k for k in polylines if len(k) <= _FEW_KNOTS)]
    )
    corners = np.unique(np.append(corners[(corners >= 0) & (corners < end * (1 - 1e-9))], end))
    corners = corners[np.append(True, np.diff(corners) > ROUNDING * end)]
    timeline = Timeline(model, end)
    in_pulse = timeline.briefest_pulse / _IN_A_PULSE
    per_limit = min(_IN_A_PULSE, _SAMPLES[1] / timeline.least_steps)
    first = longest = max(min(end / _SAMPLES[0], in_pulse), end / _SAMPLES[1])
    if len(corners) < _FEW_CORNERS:
        first = min(_FIRST_STEP * end, np.diff(corners).min() / 10)
    pieces = [np.zeros(1)]
    for start, stop in itertools.pairwise(corners):
        most = min(longest, (stop - start) / _IN_A_PIECE)
        ages, step = [0.0], np.inf
        while True:
            # After a step limit has lapsed, as when a beam has left, steps grow as after a corner.
            limit = timeline.step_limit(min(start + ages[-1], stop)) / per_limit
            step = min(max(_GROWTH * ages[-1], first), most, limit, (1 + _GROWTH) * step)
            if step >= 2 * (stop - start - ages[-1]):
                break
            ages.append(ages[-1] + step)
        pieces.append(np.append(start + np.array(ages[1:-1]) * (stop - start) / ages[-1], stop))
    return np.concatenate(pieces), np.cumsum([len(piece) for piece in pieces]) - 1


def _switch_offs(model: Model, end: float) -> Floats:
    """Those of the flaws if they have any, and otherwise of whatever else follows a schedule."""
    flaws = [s.schedule for s in model.sources.values() if s.is_defect and s.schedule]
    for some in (flaws, [schedule for _, schedule in schedules(model)]):
        offs = np.unique(np.concatenate([np.empty(0), *(_rests(s, end) for s in some)]))
        if len(offs := offs[(offs > 0) & (offs < end)]):
            break
    return offs


def _rests(schedule: Schedule, end: float) -> Floats:
    """When a schedule comes down to its lowest level after time 0."""
    if isinstance(schedule, Sine):
        return np.empty(0)
    times, values = schedule.without_lag().knots(end)
    level = values if schedule.unit == "degC" else np.abs(values)
    if not (times > 0).any():
        return np.empty(0)
    resting = level <= level[times > 0].min() + 1e-6 * np.ptp(level)
    return times[1:][resting[1:] & ~resting[:-1]]
