"""A patch's sharp field: misfit + weight · total variation + a penalty that keeps it sparse.

Both penalties are taken of the signal that a layer's parameter would give, in units of its error.
So no depth is favoured, and the weights are pure numbers that hold for any film.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.field.columns.descent import descent
from heatsight.inverse.maps.field.columns.misfit import PatchMisfit, PatchState
from heatsight.inverse.maps.settings import Map
from heatsight.inverse.priors import ROUNDING, corner, penalty
from heatsight.problems.checkpoint import Checkpoint

WEIGHT = 1.0
"""Of total variation. A disc of any radius then outlasts it if it stands out by 2√π sigmas."""
_L_CURVE = WEIGHT * 4.0 ** np.arange(3, -3, -1)
_SPARSE = 0.3  # of a pixel's error: a wide layer with less signal stays sound
_CURVE_ERROR = 1e-3  # of the sound curve: half the sound model's tolerance, which no area averages
_FOUND = 3.0  # the signal of a column over its error, from which it holds something
_RELAXED = (
    0.2  # of the sparsity, which is left near damage in the last stage so as not to shrink it
)
_KNEE = 0.1  # the opacity beyond which sparsity costs little more, so that it shrinks no gap
_EDGE = 0.15  # the jump at which the H¹ penalty pulls as hard as total variation
_EARLY = 12  # iterations in each stage before the last
_SETTLED = 5e-3  # the share of the penalties that ten iterations must gain


@dataclass(frozen=True, eq=False)
class Inverted:
    """It goes between ranks. `l_curve` is [stage, (weight, misfit, total variation)]."""

    parameter: Floats
    weight: float
    l_curve: Floats
    iterations: int


class PatchInversion:
    """`tick` is called for each iteration."""

    def __init__(self, misfit: PatchMisfit, settings: Map, tick: Callable[[], object]) -> None:
        self.misfit, self.settings, self.tick = misfit, settings, tick
        self._iterations = 0

    def run(self, checkpoint: Checkpoint, start: Floats | None = None) -> Inverted:
        """The weights and the allowances follow the field from stage to stage."""
        misfit, rule = self.misfit, self.settings.weight
        weights = [WEIGHT if isinstance(rule, str) else rule] * (3 if start is None else 1)
        weights = _L_CURVE.tolist() if rule == "l-curve" else weights
        fields, rows = [misfit.unknown.zeros() if start is None else start], []
        stored = checkpoint.load()
        if stored is not None and stored["fields"].shape[1:] == fields[0].shape:
            fields, rows = list(stored["fields"]), stored["rows"].tolist()
            self._iterations = int(stored["iterations"])
        for field in fields[:-1]:  # each stage's allowances follow from the last one's
            misfit.linearise(misfit(field))
        for stage, weight in list(enumerate(weights))[len(rows) :]:
            misfit.linearise(misfit(fields[-1]))
            most = self.settings.iterations
            last = stage == len(weights) - 1 and rule != "l-curve"
            state, roughness = self._minimised(
                fields[-1], weight, most if last else min(most, _EARLY), last
            )
            fields.append(state.parameter)
            rows.append((weight, state.value, roughness))
            checkpoint.save(fields=fields, rows=rows, iterations=self._iterations)
        curve = np.array(rows)
        chosen = corner(curve[:, 1], curve[:, 2]) if rule == "l-curve" else len(rows) - 1
        return Inverted(fields[chosen + 1], weights[chosen], curve, self._iterations)

    def _unit(self, start: Floats, scale: Floats) -> float:
        """A large parameter. An opacity's is 1, and a source's is as large as the film shows."""
        if not self.misfit.patch.scene.is_source:
            return 1.0
        signal = float(np.sqrt(self.misfit(0 * start).squares.max()))
        return max(float(start.max()), signal / float(scale.max()), 1e-30)

    def _near_damage(self, parameter: Floats, scale: Floats) -> Mask:
        """[row, 1, column]: within a deep flaw's blur of where the field holds something."""
        patch = self.misfit.patch
        damaged = (parameter * scale).sum(axis=1) > _FOUND
        if not damaged.any():
            return damaged[:, None]
        blur = patch.plate.penetration(patch.scene.solver.end) * patch.plate.stretch / 2
        return np.asarray(ndimage.distance_transform_edt(~damaged) <= blur / patch.sides.mean())[
            :, None
        ]

    def _minimised(
        self, start: Floats, weight: float, most: int, relaxed: bool
    ) -> tuple[PatchState, float]:
        misfit = self.misfit
        scale = misfit.sensitivities().astype(np.float32)
        unit = self._unit(start, scale)
        floor = _CURVE_ERROR * np.linalg.norm(misfit.sound, axis=0) * np.abs(misfit.gains)
        sparse = (_SPARSE + floor * misfit.weights).astype(np.float32)
        # Shallow gaps with a lower gain leave little signal, and must not come cheap for that.
        sparse = sparse.reshape(len(scale), 1, -1) * misfit.sensitivities(whole=True).astype("f4")
        if relaxed and start.any():
            sparse *= np.where(self._near_damage(start, scale), np.float32(_RELAXED), 1)
        shares = weight * scale
        if self.settings.prior == "h1":
            shares /= _EDGE * unit
        state, roughness, penalties = misfit(start), 0.0, 0.0

        def cost(x: Floats) -> tuple[float, Floats]:
            nonlocal state, roughness, penalties
            u = x.reshape(scale.shape) / scale
            state = misfit(u)
            jumps = np.array([np.diff(u, axis=a, append=u.take([-1], a)) for a in (0, 2)])
            roughness, slopes = penalty(self.settings.prior, jumps, shares, ROUNDING * unit, axis=0)
            gradient = state.gradient + sparse / (1 + u / (_KNEE * unit))
            for axis, slope in zip((0, 2), slopes, strict=True):
                gradient -= np.diff(slope, axis=axis, prepend=np.float32(0))
            size = _KNEE * unit * float((sparse * np.log1p(u / (_KNEE * unit))).sum(dtype=float))
            penalties = roughness + size
            return state.value + penalties, (gradient / scale).ravel().astype(np.float32)

        low, high = ((b * scale).ravel().astype(np.float32) for b in misfit.unknown.bounds())
        costs, best = list[float](), (state, 0.0)
        first = np.clip((start * scale).ravel(), low, high)
        for _, value in itertools.islice(descent(cost, first, low, high), most):
            best = state, roughness / weight
            self._iterations += 1
            self.tick()
            costs.append(value)
            if len(costs) > 10 and costs[-11] - value < _SETTLED * penalties:
                break
        return best
