"""Duhamel's integral: the response to a schedule from the response to an instant.

Every kernel here is analytic for positive ages, so a polynomial on each octave of age holds it to
about 1e-10. The integral is then one matrix, which depends on the schedule and the times alone.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from heatsight.arrays import Floats
from heatsight.forms.schedules.kinds import Sine
from heatsight.forms.schedules.schedule import Schedule
from heatsight.limits import check_limit

_ORDER = 12
_NODES, _WEIGHTS = leggauss(_ORDER)
_TO_LEGENDRE = np.linalg.inv(legvander(_NODES, _ORDER - 1))
_POINTS, _SHARES = leggauss(8)
_AT_ONCE = 20_000  # pieces of the integral


def quadrature(schedule: Schedule | None, times: Floats, quickest: float) -> tuple[Floats, Floats]:
    """Ages, and weights [time, age] such that weights @ kernel(ages) is the integral.

    Below the age `quickest` the kernel must be smooth in √age, after multiplying by √age.
    """
    end = float(times.max())
    corners = np.zeros(1)
    if schedule is not None and not isinstance(schedule, Sine):
        corners = np.unique(np.append(np.maximum(schedule.knots(end)[0], 0.0), 0.0))
    later = times[times > 0]
    since = later - corners[np.searchsorted(corners, later * (1 - 1e-12)) - 1]
    youngest = min(quickest, since.min() / 2)
    if isinstance(schedule, Sine):
        youngest = min(youngest, 1 / schedule.angular_frequency)
    octaves = int(np.clip(np.ceil(np.log2(end / youngest)), 1, 150))
    check_limit("values", len(times) * _ORDER * (octaves + 1), "time")
    drive: Sine | tuple[bytes, ...] | None = schedule if isinstance(schedule, Sine) else None
    if schedule is not None and drive is None:
        drive = tuple(np.asarray(part, dtype=float).tobytes() for part in schedule.knots(end))
    return _quadrature(drive, times.astype(float).tobytes(), octaves)


@lru_cache(maxsize=8)  # a fit asks again and again with other materials
def _quadrature(
    drive: Sine | tuple[bytes, ...] | None, packed_times: bytes, octaves: int
) -> tuple[Floats, Floats]:
    times = np.frombuffer(packed_times)
    end = float(times.max())
    edges = end * 2.0 ** np.arange(-octaves, 1)
    if isinstance(drive, Sine):
        check_limit("times", drive.angular_frequency * end, "schedule")
        knots, values = np.arange(0, end, 1 / drive.angular_frequency), np.empty(0)
    else:
        knots, values = map(np.frombuffer, drive) if drive else (np.zeros(1), np.ones(1))

    # A time that is on a switch, up to rounding, hasn't felt the switch yet.
    behind = knots[np.maximum(np.searchsorted(knots, times, side="right") - 1, 0)]
    times = np.where(np.abs(times - behind) <= 1e-12 * times, behind, times)

    def level(t: Floats, age: Floats) -> Floats:
        then = np.minimum(t - age, np.nextafter(t, 0))
        return drive(then) if isinstance(drive, Sine) else np.interp(then, knots, values)

    # In √age, the youngest panel takes the 1/√age of a heated face exactly.
    root = (_NODES + 1) / 2
    lags = np.append(edges[0] * root**2, edges[:-1, None] * (1 + root))
    weights = np.empty((len(times), len(lags)))
    youngest = level(times[:, None], lags[:_ORDER]) * (times[:, None] > 0)
    weights[:, :_ORDER] = edges[0] * root * _WEIGHTS * youngest
    step = max(_AT_ONCE // (len(knots) + octaves), 1)
    for first in range(0, len(times), step):
        t = times[first : first + step, None]
        cuts = np.hstack([np.broadcast_to(edges, (len(t), len(edges))), t - knots])
        cuts = np.sort(np.clip(cuts, edges[0], np.maximum(t, edges[0])), axis=1)
        row, piece = np.nonzero(np.diff(cuts) > 0)
        low, half = cuts[row, piece], np.diff(cuts)[row, piece] / 2
        octave = np.searchsorted(edges, low, side="right") - 1
        age = low[:, None] + half[:, None] * (_POINTS + 1)
        shares = half[:, None] * _SHARES * level(t[row], age)
        basis = legvander(2 * age / edges[octave, None] - 3, _ORDER - 1)
        moments = np.zeros((len(t), octaves, _ORDER))
        np.add.at(moments, (row, octave), np.einsum("pq,pqm->pm", shares, basis))
        weights[first : first + step, _ORDER:] = (moments @ _TO_LEGENDRE).reshape(len(t), -1)
    return lags, weights
