"""The brief rises and falls of a piecewise linear drive, which a time step could pass over."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from heatsight.arrays import Floats
from heatsight.parallel import Comm, reduced

# A pulse is noise if it is under these shares of both the drive's range and its area.
_HEIGHT, _AREA = 0.02, 0.001
_SAMPLES = 2001  # times at which a drive that can't describe itself is looked at
_FIELD_SAMPLES = 4001  # the same for a function of (x, t), which costs less
_WATCHED = 32  # points at which it is followed


def find_pulses(times: Floats, values: Floats, end: float) -> Floats:
    """[pulse, (start, stop)] at half height, for those within 0..end. Jumps are no pulses."""
    change = np.diff(values) * (np.diff(times) > 1e-10 * end)
    if not change.min(initial=0.0) < 0 < change.max(initial=0.0):
        return np.empty((0, 2))
    from scipy.signal import find_peaks

    area = np.trapezoid(np.abs(values - values[0]), np.clip(times, 0, end))
    ramps, found = np.append(0.0, np.cumsum(change)), []
    for curve in (ramps, -ramps):
        peaks = find_peaks(curve, prominence=0, width=0)[1]
        start, stop = np.interp([peaks["left_ips"], peaks["right_ips"]], range(len(times)), times)
        height = peaks["prominences"]
        matters = (height > _HEIGHT * np.ptp(values)) | (height * (stop - start) > _AREA * area)
        found.append(np.column_stack([start, stop])[matters & (stop > 0) & (start < end)])
    return np.concatenate(found)


def sample_times(end: float) -> Floats:
    """At which a function of (x, t) is looked at: evenly, and ever closer to the start."""
    even = np.linspace(0, end, _FIELD_SAMPLES)
    return np.concatenate([[0.0], even[1] * 0.5 ** np.arange(16, 0, -1), even[1:]])


def field_events(function: Callable[..., Any], points: Floats, end: float) -> tuple[Floats, Floats]:
    """The times at which a function of (x, t) jumps, and its pulses, at points [point, axis].

    It is followed at those points that at some time change more abruptly than all others.
    """

    def values(x: Floats, time: float) -> Floats:
        # The function may be meant for some of the points alone. Its own term reports mistakes.
        with np.errstate(all="ignore"), suppress(TypeError, ValueError, IndexError):
            given = np.broadcast_to(np.asarray(function(x, time), dtype=float), x.shape[1])
            return np.where(np.isfinite(given), given, 0.0)
        return np.zeros(x.shape[1])

    times, x = sample_times(end), np.ascontiguousarray(points.T)
    abruptness, last = np.zeros(len(points)), values(x, 0.0)
    slope, largest = np.zeros(len(points)), np.abs(last).max(initial=0.0)
    for time in times[1:].tolist() if len(points) else ():
        change = values(x, time) - last
        bend = np.abs(change - slope)
        worst = bend.argmax()
        abruptness[worst] = max(abruptness[worst], bend[worst])
        last, slope = last + change, change
    watched = np.argsort(-abruptness)[:_WATCHED]
    x = x[:, watched[abruptness[watched] > 1e-9 * largest]]
    if not x.size:
        return np.empty(0), np.empty((0, 2))
    curves = np.array([values(x, time) for time in times.tolist()])
    jumps = _jumps_in_time(partial(values, x), times, curves)
    # A jump is no pulse, so each goes into an interval without a length.
    sides = np.concatenate([times, jumps.ravel()])
    order = np.argsort(sides, kind="stable")
    curves = np.vstack([curves, *(values(x, time) for time in jumps.ravel().tolist())])[order]
    return jumps[:, 0], np.concatenate([find_pulses(sides[order], c, end) for c in curves.T])


def _jumps_in_time(values: Callable[[float], Floats], times: Floats, curves: Floats) -> Floats:
    """[jump, (before, after)]: the changes of curves [time, point] that survive bisection."""
    changes = np.abs(np.diff(curves, axis=0)) / np.maximum(np.ptp(curves, axis=0), 1e-300)
    jumps = []
    for interval in np.flatnonzero(changes.max(axis=1) > _HEIGHT):
        point = changes[interval].argmax()
        low, high = times[interval : interval + 2].tolist()
        before, after = curves[interval : interval + 2, point]
        least = abs(after - before) / 2
        while abs(after - before) > least and high - low > 1e-13 * times[-1]:
            middle = (low + high) / 2
            value = values(middle)[point]
            if abs(value - before) > abs(after - value):
                high, after = middle, value
            else:
                low, before = middle, value
        if abs(after - before) > least:
            jumps.append((low, high))
    return np.reshape(jumps, (-1, 2))


def load_pulses(load_at: Callable[[float], Floats], end: float, comm: Comm) -> Floats:
    """[pulse, (start, stop)]: spans in each of which a load vector moves by its own largest size.

    They divide the vector's path by arc length. For a moving beam each is about the time in which
    it travels one radius.
    """
    times = np.linspace(0, end, _SAMPLES)
    squares = np.zeros((2, len(times)))
    previous = load_at(0.0)
    for i, time in enumerate(times.tolist()):
        load = load_at(time)
        squares[:, i] = load @ load, (load - previous) @ (load - previous)
        previous = load
    sizes, moves = np.sqrt(reduced(comm, squares))
    if not (np.isfinite(sizes).all() and sizes.max() > 0):
        return np.empty((0, 2))
    arc = np.cumsum(moves) / sizes.max()
    if arc[-1] <= 2 * _HEIGHT:
        return np.empty((0, 2))
    marks = np.linspace(_HEIGHT, arc[-1] - _HEIGHT, int(np.ceil(arc[-1])) + 1)
    edges = np.interp(marks, arc, times)
    return np.column_stack([edges[:-1], edges[1:]])
