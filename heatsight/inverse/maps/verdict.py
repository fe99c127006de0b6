"""Whether the field explains the data, and what to try if not."""

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats
from heatsight.inverse.maps.misfit import Point
from heatsight.inverse.maps.patterns import Discrepancy

_HIGH_CHI2 = 1.5
_UNEXPLAINED = 0.015  # of the squared departure from the sound model; the mesh leaves a tenth of it
_INSTEAD = {
    "conductivity": 'a void or a hole needs unknown = "solid_fraction"',
    "conductivity_per_axis": 'a void or a hole needs unknown = "solid_fraction"',
    "solid_fraction": 'a weak or delaminated layer needs unknown = "conductivity"',
    "source": "check the source's schedule",
}


def levelled(point: Point) -> Floats:
    """The model less the data, without as much of each frame's offset as drift accounts for."""
    errors = point.misfit.errors
    offsets = np.clip(errors.offsets(point.kelvins), -errors.drift, errors.drift)
    return np.where(errors.weights > 0, point.kelvins - offsets, np.nan)


def chi_squared(point: Point) -> float:
    return float(np.nanmean((levelled(point) / point.misfit.evidence.noise) ** 2))


def warnings_of(point: Point, before: Discrepancy, after: Discrepancy) -> list[str]:
    errors, found = point.misfit.errors, []
    settings, chi2 = point.misfit.experiment.bench.settings, chi_squared(point)
    left = after.excess * after.variance / max(before.excess * before.variance, 1e-300)
    worst = _worst_patch(point, after.variance)
    offset = float(np.abs(errors.offsets(point.kelvins)).max())
    if after.excess > 5 * after.scatter and left > _UNEXPLAINED and worst > errors.drift / 2:
        found.append(
            f"the unknown {settings.unknown!r} can't explain the data: χ² is {chi2:.2f} per datum, "
            f"and in one place {worst:.2g} K is left beyond the noise. The indications may be wrong: "
            f"{_INSTEAD[settings.unknown]}, and wrong bulk values need `estimate` or `uneven_heating`"
        )
    elif chi2 > _HIGH_CHI2:
        if offset > 2 * errors.drift:
            cause = f"whole frames are off by up to {offset:.2g} K: list k and h under `estimate`"
        elif after.variance > 0.75 * chi2:
            cause = f"the noise is {np.sqrt(after.variance):.2g} times what `data.noise` says"
        else:
            cause = "the film holds more detail than the model: try a smaller `cell_size`"
        found.append(f"χ² is {chi2:.2f} per datum, where noise alone gives 1; {cause}")
    return found


def _worst_patch(point: Point, variance: float) -> float:
    """The largest root-mean-square residual of a few pixels, or of a probe, beyond its errors."""
    errors, evidence, worst = point.misfit.errors, point.misfit.evidence, 0.0
    seen = errors.weights > 0
    kelvins = (point.kelvins - errors.offsets(point.kelvins)) * seen
    expected = np.where(seen, variance * evidence.noise**2 + errors.misplaced**2, 0.0)
    for view in evidence.views:
        squares = (kelvins**2 - expected)[view.rows, view.columns].mean(axis=0)
        if view.shape is not None:
            squares = ndimage.gaussian_filter(squares.reshape(view.shape), 1.5)
        worst = max(worst, float(squares.max()))
    return float(np.sqrt(worst))
