"""What "nothing found" rules out: the smallest delamination that would have shown."""

import numpy as np
import scipy.optimize
from scipy import special

from heatsight.arrays import Floats
from heatsight.inverse.maps.detection.residual import ResidualFilm
from heatsight.inverse.maps.discs.kinds import DELAMINATION

_CHANCE = 0.9
_DEPTHS = 8


def detection_limit(residual: ResidualFilm) -> Floats:
    """[row, (depth, diameter)], for an air gap of 50 µm anywhere in the picture.

    A flaw's best score is normal about its expected one, which follows from the bank's own filters,
    the film's clutter and each pixel's gain.
    """
    scene, detector = residual.scene, residual.detector
    plate, view, background = scene.plate, scene.view, scene.background
    assert plate is not None
    pixels = np.flatnonzero(background.valid)
    pixels = pixels[:: len(pixels) // 1000 + 1]
    gains = np.abs(background.gain[pixels] * scene.scales(plate, pixels))
    gains = np.quantile(gains, (np.arange(20) + 0.5) / 20)

    def margin(log_radius: float, depth: float) -> float:
        """The chance of a call less the wanted one, in standard deviations."""
        flaw = DELAMINATION.typical(plate, float(np.exp(log_radius)), depth)
        template = residual.bank.template(DELAMINATION, flaw, scene.solver.contrast(plate, flaw))
        beyond = np.outer(gains, np.abs(detector.expected_scores(template))) - detector.thresholds
        chance = np.clip(special.ndtr(beyond.max(axis=1)).mean(), 1e-9, 1 - 1e-9)
        return float(special.ndtri(chance) - special.ndtri(_CHANCE))

    smallest, largest = np.log([view.pitch / 20, view.shorter_side / 4])
    deepest = min(0.9 * plate.thickness, 3 * plate.penetration(scene.solver.end))
    rows = []
    for depth in (deepest * np.arange(1, _DEPTHS + 1) / _DEPTHS).tolist():
        radius = np.nan
        if margin(smallest, depth) > 0:
            radius = np.exp(smallest)
        elif margin(largest, depth) > 0:
            radius = np.exp(scipy.optimize.brentq(margin, smallest, largest, (depth,), xtol=0.02))
        rows.append((depth, 2 * radius))
    return np.array(rows)
