"""How a film is lit, from its first frames, and how uneven heating spreads."""

import numpy as np

from heatsight.arrays import Floats
from heatsight.inverse.maps.film.background import Background, smooth_fit
from heatsight.inverse.maps.film.spreading import diffused

_EARLY = 0.02  # of the film's length: heat has then gone a seventh as deep as it will
_FEWEST = 3  # bins, for a gain and an offset
_SPREADS = 0.3, 1.0  # of the model's: a long pulse's heat is a third as old as the pulse


def early_gains(background: Background) -> Floats:
    """[pixel]: from the frames that come before all but the shallowest flaws show."""
    record = background.record
    if record.times is None or not (background.free_gain and background.free_offset):
        return background.gain
    ages = record.times.mean(axis=1) - record.onset
    early = slice(max(int((ages <= _EARLY * ages[-1]).sum()), int((ages <= 0).sum()) + _FEWEST))
    level = background.weights[early] / np.linalg.norm(background.weights[early])
    sound = background.sound[:, early] - np.outer(background.sound[:, early] @ level, level)
    squares = np.maximum((sound**2).sum(axis=1), 1e-20)
    return np.asarray((background.recorded[:, early] * sound).sum(axis=1) / squares)


def spreading(background: Background, gains: Floats, rise: Floats) -> list[Floats]:
    """Whitened tables [pixel, bin] of what the lamp's uneven heat may add as it spreads.

    The lamp is the smooth part of `gains` [pixel], and `rise` [bin] is the sound model's.
    Uneven gains of the optics don't spread, so each table's
    strength is free.
    """
    record = background.record
    if record.times is None or not background.free_gain or not background.spreads.any():
        return []
    used = background.valid.reshape(record.shape)
    lamp = smooth_fit(gains.reshape(record.shape), used)
    level = float(lamp.mean())  # which stays, and would only add rounding
    uneven = (lamp - level).astype(np.float32)
    ages = np.maximum(record.times.mean(axis=1) - record.onset, 0) / record.times.max()
    tables = []
    for share in _SPREADS:
        images = diffused(uneven, background.spreads, share * ages) - uneven[..., None]
        tables.append(background.whitened(images.reshape(-1, len(rise)) * rise.astype(np.float32)))
    return tables
