"""Flaws that hide in the clutter which they add to.

A wide flaw lies in so few cosines that the clutter's covariance takes it for one more pattern. Its
score then stays at about 4, however strong it is. So each of nine overlapping quarters of the
picture is also scanned under the clutter of the rest, as in a jackknife.
"""

import itertools

import numpy as np

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.detection.clutter import Clutter
from heatsight.inverse.maps.detection.filters import Detector
from heatsight.inverse.maps.film.inpainting import inpainted

_WIDE = 1 / 24  # of the picture's side: the least radius of a template that has so few cosines
_CLEARLY = 1.5  # times the threshold, as nine more tests with less of the picture err more often


def hidden_peak(detector: Detector, images: Floats, sound: Mask) -> Mask | None:
    """[pixel]: a quarter with a peak that stands out clearly, if there is one.

    `images` are [pixel, channel], without the flaws that are known.
    """
    cosines, templates = detector.cosines, detector.bank.templates
    sides = np.multiply(cosines.shape, cosines.pitches)
    wide = [t for t in templates if t.flaw.radius >= _WIDE * sides.min()]
    coefficients, best, highest = cosines.of(images), None, _CLEARLY
    for quarter in _quarters(cosines.shape) if wide else ():
        rest = sound.reshape(cosines.shape) & ~quarter
        beside = cosines.of(inpainted(images.reshape(*cosines.shape, -1), rest))
        clutter = Clutter(cosines, beside, float(rest.mean()), detector.clutter.stills)
        height = Detector(clutter, detector.false_alarm, 1.0, wide).highest(coefficients, quarter)
        if height > highest:
            best, highest = quarter.ravel(), height
    return best


def _quarters(shape: tuple[int, int]) -> list[Mask]:
    """Halves, for a picture that is a line."""
    halves = [
        [np.abs((np.arange(n) + 0.5) / n - middle) <= 0.25 for middle in (0.25, 0.5, 0.75)]
        if n > 1
        else [np.ones(1, bool)]
        for n in shape
    ]
    return [np.outer(rows, columns) for rows, columns in itertools.product(*halves)]
