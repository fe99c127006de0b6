"""For what share of a time step an air gun blows on each place."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from heatsight.arrays import Floats

_MOST_MOVES = 256


class Jet(Protocol):
    @property
    def span(self) -> tuple[float, float]:
        """When the gun is switched on and off."""

    @property
    def edges(self) -> Floats:
        """Times at which the jet reaches or leaves the whole specimen at once."""

    @property
    def lead(self) -> float:
        """How long before a layer starts the gun is already at its height."""

    @property
    def passage(self) -> float:
        """How long before and after the nozzle the jet reaches a place, without an edge."""

    def share(self, places: Floats, start: float, stop: float) -> Floats | float:
        """For [place, axis of the plan]."""


@dataclass(frozen=True, eq=False)
class PassingJet:
    """Over a cross-section: on from each of `arrivals` to the matching one of `departures`."""

    arrivals: Floats
    departures: Floats
    lead: float
    passage: float = 0.0

    @property
    def span(self) -> tuple[float, float]:
        return float(self.arrivals[0]), float(self.departures[-1])

    @property
    def edges(self) -> Floats:
        return np.concatenate([self.arrivals, self.departures])

    def share(self, places: Floats, start: float, stop: float) -> float:
        inside = np.minimum(self.departures, stop) - np.maximum(self.arrivals, start)
        return float(np.maximum(inside, 0).sum()) / (stop - start)


@dataclass(frozen=True, eq=False)
class MovingJet:
    """A disc whose centre makes straight moves: `times` [move, 2] and `ends` [move, 2, (x, y)]."""

    radius: float
    times: Floats
    ends: Floats
    lead: float = 0.0
    edges: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.times[0, 0]), float(self.times[-1, 1])

    @property
    def passage(self) -> float:
        speeds = np.linalg.norm(np.diff(self.ends, axis=1), axis=2) / np.diff(self.times)
        return float(self.radius / np.median(speeds[speeds > 0]))

    def share(self, places: Floats, start: float, stop: float) -> Floats | float:
        first = self.times[:, 1].searchsorted(start, "right")
        moves = np.arange(first, self.times[:, 0].searchsorted(stop))
        if not len(moves):
            return 0.0
        times = np.clip(self.times[moves], start, stop)
        durations = np.diff(times)[:, 0]
        if len(moves) > _MOST_MOVES:
            # Only cold material takes steps this long, and a sample of the moves serves it.
            golden = np.arange(_MOST_MOVES) * 0.6180339887 % 1
            drawn = (np.arange(_MOST_MOVES) + golden) / _MOST_MOVES * durations.sum()
            chosen = durations.cumsum().searchsorted(drawn)
            moves, times = moves[chosen], times[chosen]
            durations = np.full(_MOST_MOVES, durations.sum() / _MOST_MOVES)
        along = (times - self.times[moves, :1]) / np.diff(self.times[moves])
        ends = self.ends[moves] @ [1, 1j]
        ends = ends[:, :1] + along * np.diff(ends)
        lengths = np.maximum(np.abs(np.diff(ends)[:, 0]), 1e-6 * self.radius)
        headings = np.exp(-1j * np.angle(np.diff(ends)[:, 0]))
        distinct, which = np.unique(places @ [1, 1j], return_inverse=True)
        seen = (distinct[:, None] - ends[:, 0]) * headings
        chord = np.sqrt(np.maximum(self.radius**2 - seen.imag**2, 0))
        inside = np.minimum(seen.real + chord, lengths) - np.maximum(seen.real - chord, 0)
        return np.asarray(np.maximum(inside, 0) @ (durations / lengths) / (stop - start))[which]
