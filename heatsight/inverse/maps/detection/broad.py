"""Whether broad damage may hide in what a film's filters took for clutter.

A deep gap under a third of the view or more is faint, has no area beside it that is surely sound,
and adds its own pattern to the clutter's covariance. But it takes far more resistance than a
material's scatter has, so the pattern is measured here in units of such a gap.
"""

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats
from heatsight.inverse.maps.detection.residual import ResidualFilm
from heatsight.inverse.maps.discs.plate import RoundFlaw
from heatsight.inverse.maps.evidence import LEAST_GAP

DEEP = 0.5
"""A share of the depth that is probed. A shallower gap of `LEAST_GAP` is plain in any pixel."""
_DEPTHS = np.linspace(DEEP, 0.8, 4)
_SEEN = 0.5  # of that gap's contrast: smoothing and the background's patterns may take the rest
_FLOOR = 1e-3  # of the noise's variance, for a film that has none
_CHANCE = 10.0  # standard deviations of the noise, whose own range in a picture is about 5


def may_hide_a_gap(residual: ResidualFilm) -> bool:
    """Whether the film is as uneven as the least gap would make it, at some depth."""
    scene, plate = residual.scene, residual.scene.plate
    if plate is None or scene.is_source or not scene.background.free_gain:
        return False
    spread = max(plate.spread(scene.solver.end) / scene.view.pitch, 2.0)  # which pixels can show
    modes, valid = residual.bank.modes, scene.background.valid.reshape(scene.view.shape)
    images = residual.smoothed_over(scene.finds, residual.beside(scene.finds))
    images = images[:, : modes.shape[1]].reshape(*valid.shape, -1)
    near, broad = (
        ndimage.gaussian_filter(images, w, axes=(0, 1)) for w in (spread / 4, spread / 2)
    )
    # A deep gap's heat has spread, so what is finer shows the clutter without it.
    fine = (near - broad)[valid]
    noise = (np.sqrt(np.pi) * spread) ** -(sum(count > 1 for count in valid.shape) / 2)
    covariance = fine.T @ fine / len(fine) + _FLOOR * noise**2 * np.eye(fine.shape[1])
    for signature in _signatures(residual) @ modes:
        weights = np.linalg.solve(covariance, signature)
        weights /= weights @ signature
        step = float(np.ptp(np.quantile(broad[valid] @ weights, [0.02, 0.98])))
        if step > max(_SEEN, _CHANCE * noise * float(np.linalg.norm(weights))):
            return True
    return False


def _signatures(residual: ResidualFilm) -> Floats:
    """[depth, bin]: the whitened contrasts of the least gap, without end in the plane."""
    scene, plate = residual.scene, residual.scene.plate
    assert plate is not None
    probed = plate.probed(scene.solver.end)
    resistance = LEAST_GAP * plate.resistance_to(probed)
    gaps = (RoundFlaw(1e3 * plate.thickness, probed * z, 0, resistance) for z in _DEPTHS)
    contrasts = np.array([scene.solver.contrast(plate, gap, 2).values[0] for gap in gaps])
    return scene.background.typical_gain * scene.background.whitened(contrasts)
