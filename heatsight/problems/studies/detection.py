"""Whether a camera tells a flaw from its own noise, in one pixel of one frame."""

import numpy as np
from scipy.special import ndtr, ndtri

from heatsight.arrays import Floats
from heatsight.problems.model import Model, ambient, reference_temperature
from heatsight.problems.studies.sensors import blur_weights
from heatsight.units import ZERO_CELSIUS


def detection(
    model: Model, times: Floats, flawed: Floats, sound: Floats, false_alarm: float
) -> dict[str, Floats]:
    """At the best pixel and frame of films [case, time, pixel]; `sound` is one film.

    A pixel is flagged where it differs from the sound specimen, in the flaw's direction, by more
    than a limit that sound material passes with the probability `false_alarm`.
    """
    limit, noise = -ndtri(false_alarm) * _scatter(model, sound), _scatter(model, flawed)
    margin = flawed - sound  # in place from here on, as films are large
    np.abs(margin, out=margin)
    margin -= limit
    margin /= np.maximum(noise, 1e-12)
    margin[np.isnan(margin)] = -np.inf
    best = margin.reshape(len(margin), -1).argmax(axis=1)
    frame, pixel = np.divmod(best, margin.shape[2])
    at = np.arange(len(margin)), frame, pixel
    return {
        "camera_contrast_K": flawed[at] - sound[frame, pixel],
        "camera_time_s": times[frame],
        "camera_noise_K": np.broadcast_to(noise, margin.shape)[at],
        "camera_limit_K": np.broadcast_to(limit, margin.shape)[at],
        "camera_pod": ndtr(margin[at]),
    }


def _scatter(model: Model, celsius: Floats) -> Floats:
    """The standard deviation of what `Camera.record` makes of these temperatures."""
    camera = model.camera
    assert camera is not None
    if not camera.emissivity_noise:
        return np.array(float(camera.noise))
    around = (camera.reflected, ambient(model), reference_temperature(model))
    reflected = next(t for t in around if t is not None) + ZERO_CELSIUS
    kelvin = celsius + ZERO_CELSIUS
    uneven = camera.emissivity_noise * (kelvin**4 - reflected**4) / (4 * kelvin**3)
    for count in (camera.rows, camera.columns):  # blur averages the pixels' emissivities
        uneven *= np.linalg.norm(blur_weights(camera, count)[[count // 2]].data)
    return np.asarray(np.hypot(camera.noise, uneven))
