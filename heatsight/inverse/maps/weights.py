"""Lower the prior's weight in stages, until the film is explained as far as its noise allows."""

from dataclasses import dataclass, field

import numpy as np

from heatsight.arrays import Floats
from heatsight.inverse.maps.patterns import Discrepancy

_STRIDE = 4.0
_RANGE = 1000.0  # the most by which the weight falls


@dataclass(frozen=True, eq=False)
class Stage:
    weight: float
    misfit: float
    roughness: float
    argument: Floats


@dataclass(eq=False)
class Search:
    """`rule` is the setting `weight`. `highest` keeps the field sound, and `noisy` is the weight
    below which noise alone would raise features in it."""

    rule: float | str
    highest: float
    noisy: float
    stages: list[Stage] = field(default_factory=list)

    def next_weight(self, left: Discrepancy) -> float | None:
        """None when the search is over."""
        last = self.stages[-1].weight if self.stages else self.highest
        if not isinstance(self.rule, str):
            done = self.stages and last <= self.rule
            return None if done else max(last / _STRIDE, self.rule)
        lowest = max(self.noisy * np.sqrt(left.variance), self.highest / _RANGE)
        if self.rule == "l-curve":
            enough = len(self.stages) >= 4 and last < lowest / _STRIDE
            return None if enough or not last else last / _STRIDE
        if left.excess <= left.scatter or last < 1.2 * lowest:
            return None
        # The excess falls about as the square of the weight.
        stride = np.clip(np.sqrt(left.excess / left.scatter), 1.5, _STRIDE)
        return float(max(last / stride, lowest))

    def chosen(self) -> Stage | None:
        """The last stage, or the L-curve's corner."""
        if self.rule != "l-curve" or len(self.stages) < 3:
            return self.stages[-1] if self.stages else None
        curve = np.log([(s.misfit + 1e-300, s.roughness + 1e-300) for s in self.stages])
        # On axes of equal span, the corner is the point furthest from the chord.
        curve = (curve - curve[0]) / np.where(curve[-1] != curve[0], curve[-1] - curve[0], 1.0)
        return self.stages[int(np.argmax(curve[:, 0] - curve[:, 1]))]
