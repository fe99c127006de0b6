"""A simulated infrared camera."""

from typing import Annotated

import numpy as np
from pydantic import Field

from heatsight.arrays import Floats, Mask
from heatsight.problems.sensors.perspective import Aimed
from heatsight.spec import Count
from heatsight.units import ZERO_CELSIUS, Celsius, Fraction, Noise, Quantity


class Camera(Aimed):
    """A grid of pixels that fills a face, or that looks at the specimen from a `viewpoint`.

    Square on, row 0 is at the largest y and column 0 at the smallest x. Pixels that miss the face,
    or from which it is hidden, are NaN.

    Parameters
    ----------
    face : str
        The face that it films: "top" by default, or "all" from a viewpoint.
    viewpoint, look_at : three floats, optional
        Where the lens is, and a point in the middle of the frame, in m.
    field_of_view : float, optional
        The angle across all columns, in radians. Pixels are square.
    up : three floats, optional
        The direction that is upwards in the frame: z by default, or y if it looks along z.
    rows, columns : int
        Of pixels.
    blur : float
        A Gaussian's standard deviation, in pixels.
    noise : float
        The sensor's standard deviation, in K.
    emissivity_noise : float
        The relative scatter of emissivity from pixel to pixel, fixed in time. It acts on the
        radiance beyond that of the surroundings.
    reflected : str, optional
        The temperature of those surroundings, as "20 degC"; the model's ambient by default.
    seed : int
        Of the noise.
    """

    face: str = "top"
    rows: Count = 1
    columns: Count = 1
    blur: Annotated[float, Quantity().non_negative()] = 0.0
    noise: Noise = 0.0
    emissivity_noise: Fraction = 0.0
    reflected: Celsius | None = None
    seed: Annotated[int, Field(ge=0)] = 0

    def places(self, low: Floats, high: Floats) -> Floats:
        """Pixel centres [pixel, (u, v)] on a face or a frame that spans low..high, row by row."""
        u = low[0] + (np.arange(self.columns) + 0.5) / self.columns * (high[0] - low[0])
        v = high[1] - (np.arange(self.rows) + 0.5) / self.rows * (high[1] - low[1])
        return np.stack([x.ravel() for x in np.meshgrid(u, v)], axis=1)

    def record(self, surface: Floats, ambient: float) -> Floats:
        """What it films of true temperatures [time, row, column] in °C; NaN is off the specimen."""
        random = np.random.default_rng(self.seed)
        frames = surface
        if self.emissivity_noise:
            around = ((ambient if self.reflected is None else self.reflected) + ZERO_CELSIUS) ** 4
            gain = 1 + self.emissivity_noise * random.standard_normal(frames.shape[1:])
            radiance = around + np.maximum(gain, 0) * ((frames + ZERO_CELSIUS) ** 4 - around)
            frames = np.maximum(radiance, 0) ** 0.25 - ZERO_CELSIUS
        if self.blur:
            frames = blurred(frames, (self.blur, self.blur), np.isfinite(frames[0]))
        return frames + random.normal(0, self.noise, frames.shape) if self.noise else frames


def blurred(frames: Floats, widths: tuple[float, float], seen: Mask) -> Floats:
    """Frames [..., row, column] through a Gaussian, normalised over the pixels that are `seen`."""
    from scipy.ndimage import gaussian_filter

    total, share = (
        gaussian_filter(x, widths, mode="reflect", axes=(-2, -1))
        for x in (np.where(seen, np.nan_to_num(frames), 0.0), seen.astype(float))
    )
    return np.asarray(total / np.where(seen, share, np.nan))
