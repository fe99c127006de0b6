"""The smooth part of a plate's field: graded conductivity, porosity, a taper or a dish.

It is one number for each column. A film can't tell a thinner wall from a better conductor, so the
map's `unknown` says which of the two it is. Whatever has sharp edges, or is compact, is damage and
stays out of it.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.discs.scene import Painted, Scene
from heatsight.inverse.maps.field.columns.descent import descent
from heatsight.inverse.maps.field.columns.misfit import (
    MODEL_ERROR,
    PatchMisfit,
    PatchState,
    without,
)
from heatsight.inverse.maps.field.columns.patch import ColumnPatch
from heatsight.inverse.maps.field.columns.unknowns import Smooth
from heatsight.inverse.maps.film.blocks import Blocks
from heatsight.inverse.priors import penalty

LEAST = 0.05
"""The range of the diffusion time's logarithm, below which the model's own errors can give it."""
_MOST = float(np.log(9))  # of that logarithm: a slab that is further off holds damage
_THICKER = 1.5  # the most by which a wall may exceed the model's
_CURVE_ERROR = 0.003  # of the sound curve: what a block may be off a slab in any case
_UNLIKE = 0.25  # of its own contrast: a block that is further off every slab holds damage
_WIDE = 3.0  # the least width of a smooth feature, in knot spacings
_SLOPE = 0.1  # the prior's standard deviation of the logarithm's change from knot to knot
_ENOUGH = 0.4  # the least share of the view that a smooth field stands on
_MOST_COLUMNS = 4000
_ITERATIONS = 40
_PLATEAU = 0.25  # of the range: if half of the view lies within so little, that half is nominal
_ERROR = 0.01, 0.1  # of the logarithm: its standard error anywhere, and as a share of itself


@dataclass(frozen=True, eq=False)
class SmoothField:
    """Arrays are [pixel]."""

    factors: Floats
    """The conductivity through the thickness, or the thickness, over the model's."""
    std: Floats
    """Of their logarithm."""
    iterations: int
    is_significant: bool
    peak: Mask
    """Where its strongest feature has over half its height."""


def smooth_field(scene: Scene, always: bool, relative: bool) -> SmoothField | None:
    """Find it, and put it into the scene. Unless `always`, None where there is none to speak of.

    If `relative`, an estimated number stands for the bulk, and the nominal part gets the ratio 1.
    """
    if scene.plate is None or scene.is_source or not scene.background.free_gain:
        return None
    spacing = max(scene.plate.penetration(scene.solver.end) * scene.plate.stretch, scene.view.pitch)
    side = max(spacing / 3 / scene.view.pitch, (len(scene.view.points) / _MOST_COLUMNS) ** 0.5)
    blocks, of_thickness = Blocks.of(scene.view.shape, side), scene.settings.removes_material
    forget_smooth(scene)
    unknown = Smooth(
        ColumnPatch(scene, blocks, _THICKER if of_thickness else 1.0), of_thickness, spacing
    )
    width = spacing / (float(blocks.sizes.max()) * scene.view.pitch)
    like, times = _slabs(unknown.patch, width)
    filmed, found = blocks.counts(scene.background.valid) > 0, None
    # Heat also flows sideways, so a smooth field may be unlike a slab where it is most curved.
    broad = ndimage.median_filter(times, 2 * round(width) + 1)
    if always or (np.abs(broad[filmed]).max() < _MOST and _varies(broad, filmed, width)):
        found = _fitted(unknown, filmed, width, 1)
    if found is None and (always or _varies(times, like, width)):
        found = _fitted(unknown, like, width, 3)
    if found is None:
        return None
    state, used, iterations = found
    logarithms = np.log(unknown.factors(state.parameter))
    nominal = _nominal(logarithms[used])
    significant = _varies(unknown.power * logarithms, used, width)
    peak = _peak(unknown.power * (logarithms - nominal))
    if not (significant or always) or not _is_wide(peak, width):
        return None
    parameter = state.parameter - (nominal if relative else 0.0)
    contrast = unknown.patch.contrast(unknown.field(state.parameter))
    if relative:
        contrast -= unknown.patch.contrast(unknown.field(0 * parameter + nominal))
    contrast, background = blocks.at_pixels(contrast), scene.background
    apart = background.whitened(contrast - np.median(contrast, axis=0))
    errors = MODEL_ERROR * np.linalg.norm(apart, axis=1) * np.abs(background.gain)
    scene.paint(SmoothField, Painted(blocks.pixels.ravel(), contrast, errors))
    factors = unknown.factors(parameter, scene.view.shape).ravel()
    scene.vary(factors)
    background.restart()
    std = blocks.at_pixels(_deviations(state, used, width, logarithms - nominal))
    return SmoothField(factors, std, iterations, significant, blocks.on_picture(peak) > 0.5)


def forget_smooth(scene: Scene) -> None:
    scene.vary(1.0)
    if SmoothField in scene.painted:
        scene.paint(SmoothField, None)
        scene.background.restart()


def nearest_slabs(patch: ColumnPatch, films: Floats) -> tuple[Floats, Floats]:
    """For whitened curves [..., bin]: the logarithm of how much sooner heat crosses the slab that
    is most like each than the usual one, and how far the curve is from that slab's."""
    background, own = patch.scene.background, patch.one_column()
    tried = np.linspace(-_MOST, _MOST, 221)
    contrasts = patch.wide_responses([patch.one_column(ratio=own.ratio * np.exp(s)) for s in tried])
    slabs = background.typical_curve() + background.whitened(contrasts)
    along = np.abs(films @ (slabs / np.linalg.norm(slabs, axis=1, keepdims=True)).T)
    left = np.sqrt(np.maximum((films**2).sum(axis=-1) - along.max(axis=-1) ** 2, 0))
    return tried[along.argmax(axis=-1)], left


def _slabs(patch: ColumnPatch, width: float) -> tuple[Mask, Floats]:
    """The blocks that are like some slab and clear of all others, with their `nearest_slabs`."""
    background = patch.scene.background
    curve, counts = background.typical_curve(), patch.blocks.counts(background.valid)
    apart = patch.blocks.means(background.residual, background.valid).astype(float)
    films = apart + patch.blocks.means(background.gain, background.valid)[..., None] * curve
    times, left = nearest_slabs(patch, films)
    allowed = np.sqrt(2 * len(curve) / np.maximum(counts, 1e-6))
    allowed += _CURVE_ERROR * np.linalg.norm(films, axis=2)
    unlike = left > np.maximum(_UNLIKE * np.linalg.norm(apart, axis=2), allowed)
    return _clear_of(unlike, 2 * width) & (counts > 0), times


def _clear_of(marked: Mask, distance: float) -> Mask:
    return np.asarray(
        ndimage.distance_transform_edt(~marked) > distance if marked.any() else ~marked
    )


def _varies(logarithms: Floats, used: Mask, width: float) -> bool:
    """Whether most of the view is smooth, and that varies by more than errors would make it."""
    if used.mean() < _ENOUGH:
        return False
    smooth = ndimage.gaussian_filter(logarithms * used, width / 2)
    smooth /= np.maximum(ndimage.gaussian_filter(used * 1.0, width / 2), 1e-9)
    return bool(np.ptp(np.quantile(smooth[used], [0.02, 0.98])) > LEAST)


def _fitted(
    unknown: Smooth, used: Mask, width: float, attempts: int
) -> tuple[PatchState, Mask, int] | None:
    """With the blocks that it stands on and its iterations. It leaves out what it can't follow."""
    parameter, iterations = unknown.zeros(), 0
    for _ in range(attempts):
        if used.mean() < _ENOUGH:
            break
        pixels = unknown.patch.blocks.on_picture(used) > 0.5
        misfit = PatchMisfit(unknown, used=pixels, trusted=False, smooth=True)
        misfit.linearise(misfit(parameter))
        state, spent = _minimised(misfit, parameter)
        parameter, iterations = state.parameter, iterations + spent
        signal = np.linalg.norm(without(state.contrast, state.curves) * state.gains, axis=0)
        left = state.left - np.median(state.left[:, misfit.roots > 0], axis=1, keepdims=True)
        allowed = _CURVE_ERROR * np.linalg.norm(misfit.recorded, axis=0) + 0.1 * np.ptp(signal)
        allowed += np.sqrt(2 * len(left)) / np.maximum(misfit.roots, 1e-6)
        missed = (np.linalg.norm(left, axis=0) > allowed).reshape(used.shape) & used
        if not missed.any():
            return state, used, iterations
        # What a sharp rim cuts off from the rest of the view is damage too.
        labels = ndimage.label(used & _clear_of(missed, width))[0]
        used = (labels == np.bincount(labels.ravel(), labels.ravel() > 0).argmax()) & (labels > 0)
    return None


def _minimised(misfit: PatchMisfit, start: Floats) -> tuple[PatchState, int]:
    scale = float(np.linalg.norm(misfit.sensitivities()) / np.sqrt(start.size) / 2)
    state = misfit(start)

    def cost(x: Floats) -> tuple[float, Floats]:
        nonlocal state
        state = misfit((x / scale).reshape(start.shape))
        value, gradient = state.value, state.gradient.copy()
        for axis in (0, 2):
            own, slope = penalty("h1", np.diff(state.parameter, axis=axis), _SLOPE**-2)
            value, gradient = value + own, gradient - np.diff(slope, 1, axis, 0, 0)
        return value, (gradient / scale).ravel().astype(np.float32)

    low, high = ((scale * b).ravel().astype(np.float32) for b in misfit.unknown.bounds())
    steps = descent(cost, (scale * start).ravel(), low, high)
    best, count = state, 0
    for _ in itertools.islice(steps, _ITERATIONS):
        best, count = state, count + 1
    return best, count


def _nominal(values: Floats) -> float:
    """The level that most of the view shares, or else the median."""
    ordered, half = np.sort(values), len(values) // 2
    spans = ordered[half:] - ordered[: len(ordered) - half]
    if spans.min() < _PLATEAU * np.ptp(ordered):
        return float(ordered[int(spans.argmin()) + half // 2])
    return float(np.median(ordered))


def _peak(logarithms: Floats) -> Mask:
    sizes = np.abs(logarithms)
    labels = ndimage.label(sizes > max(sizes.max() / 2, LEAST / 2))[0]
    return np.asarray((labels == labels.flat[sizes.argmax()]) & (labels > 0))


def _is_wide(peak: Mask, width: float) -> bool:
    """Whether a feature is wider than a flaw's blur could make a compact one."""
    if not peak.any():
        return True
    rows, columns = np.nonzero(peak)
    extents = [
        (np.ptp(at) + 1) * (1 + (at.min() == 0 or at.max() == count - 1))  # it goes on out of view
        for at, count in zip((rows, columns), peak.shape, strict=True)
    ]
    return bool(max(extents) >= _WIDE * width)


def _deviations(state: PatchState, used: Mask, width: float, logarithms: Floats) -> Floats:
    """Noise over one spline, the model's error, and the prior's away from the data."""
    information = state.misfit.sensitivities()[:, 0] ** 2 * width ** sum(n > 1 for n in used.shape)
    away = ndimage.distance_transform_edt(~used) / width
    variance = 1 / information + _ERROR[0] ** 2 + (_ERROR[1] * logarithms) ** 2 + _SLOPE**2 * away
    return np.asarray(np.sqrt(variance))
