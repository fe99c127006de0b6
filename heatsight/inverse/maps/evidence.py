"""Where a film holds more than its model explains."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.discs.scene import Scene

LEAST_GAP = 1 / 12
"""A share of the probed wall's resistance that no scatter of its material adds: as much as a
quarter of the wall does whose conductivity is a quarter too low."""
_MODES = 6  # in time; diffusion leaves the further ones under the noise
_SMOOTHING = 1.5  # pixels
_NOISE = 2.5  # times the usual size of the noise or the clutter, which smoothed noise never reaches
_CLUTTER = 10.0  # times that size; the worst blotches of two measured films reach 6
_FAINT, _STRONG = 0.002, 0.01  # of the sound curve: its tolerance, and what no model error gives
_LEFT = 0.06  # of a modelled flaw's signal nearby: three times the columns' error


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays are [row, column], and sizes are norms over time in units of one pixel's noise."""

    sizes: Floats
    """Of the residual, smoothed."""
    flaws: Floats
    """Of the contrasts that the model holds, at their most nearby."""
    curves: Floats
    """Of the sound film."""
    noise: float
    """What `sizes` would be in noise alone."""

    @property
    def usual(self) -> float:
        """The level of the noise and the clutter."""
        return max(float(np.quantile(self.sizes[self.sizes > 0], 0.3)), self.noise)

    @property
    def faint(self) -> Mask:
        """Where something shows. It reaches as far as a flaw's heat does."""
        limit = np.maximum(_NOISE * self.usual, _FAINT * self.curves)
        return np.asarray(self.sizes > np.maximum(limit, _LEFT / 2 * self.flaws))

    @property
    def strong(self) -> Mask:
        """Where it is more than noise and the model's errors can give, whatever the clutter."""
        limit = np.maximum(2 * _NOISE * self.noise, _STRONG * self.curves)
        return np.asarray(self.sizes > np.maximum(limit, _LEFT * self.flaws))

    @property
    def plain(self) -> Mask:
        """Where it is strong, and so far above the noise that a single pixel shows it."""
        return np.asarray(self.strong & (self.sizes > _NOISE * np.sqrt(_MODES)))

    @property
    def outstanding(self) -> Mask:
        """Where it is strong, and far above the clutter too."""
        return np.asarray(self.strong & (self.sizes > self.beyond_clutter))

    @property
    def beyond_clutter(self) -> float:
        """A size that clutter doesn't reach. Its tails are far longer than those of noise."""
        return _CLUTTER * self.usual

    @property
    def clutter(self) -> float:
        """The part of `usual` that is no noise."""
        return float(np.sqrt(self.usual**2 - self.noise**2))

    def is_beyond_clutter(self, size: float, resistance: float) -> bool:
        """Of a gap that is subtracted, with some share of the plate's own resistance.

        The less it could be the material's scatter, the less it must stand out.
        """
        times = np.interp(resistance, [LEAST_GAP / 2, LEAST_GAP], [_CLUTTER, _NOISE])
        return bool(size > times * self.clutter)


def evidence_of(scene: Scene) -> Evidence:
    background, shape = scene.background, scene.view.shape
    valid = background.valid.reshape(shape)
    sample = background.residual[:: len(background.residual) // 5000 + 1]
    modes = np.linalg.eigh(sample.T @ sample)[1][:, ::-1][:, :_MODES]
    images = (background.residual @ modes).reshape(*shape, -1)
    smooth = ndimage.gaussian_filter(images, _SMOOTHING, axes=(0, 1))
    averaged = (2 * np.sqrt(np.pi) * _SMOOTHING) ** sum(count > 1 for count in shape)
    gains = np.abs(background.gain).reshape(shape)
    flaws = np.linalg.norm(background.contrast, axis=1).reshape(shape) * gains
    return Evidence(
        sizes=np.linalg.norm(smooth, axis=2) * valid + 1e-30 * valid,
        flaws=ndimage.maximum_filter(flaws * valid, 5),
        curves=float(np.linalg.norm(background.typical_curve()) * background.free_gain) * gains,
        noise=float(np.sqrt(modes.shape[1] / averaged)),
    )
