"""What lies on a film's surface or beside the part, and is no flaw.

Heat needs time to reach a flaw and come back. So contrast that is whole in the first frame is the
surface's own: a mark that absorbs more, a foil, or the lamp's reflection.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.discs.scene import Painted, Scene
from heatsight.inverse.maps.film.background import smooth_fit
from heatsight.inverse.maps.film.lamp import early_gains
from heatsight.inverse.maps.film.spreading import diffused
from heatsight.inverse.maps.statistics import MAD

_DARK = 0.35  # of the lamp's own level: less than any paint or flaw leaves
_EARLY = 0.08  # of the thickness: how deep heat may have gone in a first frame that tells
_SIGMAS = 5.0  # of the first frame's texture
_FAINTEST = 0.02  # of the first frame's rise
_SMOOTHING = 0.7  # pixels
_SOFT = 3.5  # blurs: a rim's height over its slope, which is √(2π) for a blurred step
_THICK = 0.3  # of the thickness: until heat has gone so deep, a plate cools as a half-space
_STEADY = 0.3  # of a contrast's first share of the curve
_GROWS = 1.15  # a flaw's contrast comes to be more than this many times its first
_ALIKE = 0.9  # the correlation in time by which a reflection's fringe is known
_FRINGE = 8  # pixels
_FEWEST = 4  # pixels
_SPREADS = 0.3, 0.6, 1.3  # of the model's diffusivity in the plane
_FIRM = 100.0  # the weight of a change in absorption of 1, against the noise
_EXPLAINED = 0.6  # of the signal round an area, that its own heat must explain


@dataclass(frozen=True, eq=False)
class Found:
    kind: str
    pixels: Mask
    """[row, column]."""


def leave_out_surface(scene: Scene) -> list[Found]:
    """Find the features, and take the pixels that they spoil out of the background."""
    background, shape = scene.background, scene.view.shape
    if scene.plate is None or not (background.free_gain and background.free_offset):
        return []
    lit = any(load.front > 0 and not load.back for load in scene.plate.loads)
    found = _dark(scene, lit)
    _leave_out(scene, [feature.pixels for feature in found])
    assert scene.record.times is not None
    ages = scene.record.times.mean(axis=1) - scene.record.onset
    first = int((ages <= 0).sum())
    if (
        lit
        and scene.plate.penetration(ages[min(first, len(ages) - 1)])
        < _EARLY * scene.plate.thickness
    ):
        marks = _marks(scene, first) if min(shape) > 2 else []
        spoilt = [_spoilt(scene, mark) for mark in marks]
        _leave_out(scene, spoilt)
        for number, area in enumerate(area for area in spoilt if area.any()):
            # Its fringe goes on under the noise.
            pixels = np.flatnonzero(ndimage.distance_transform_edt(~area) < _FRINGE)
            scene.paint(
                ("fringe", number),
                Painted(pixels, np.zeros((len(pixels), len(ages)), np.float32), 2.0),
            )
        found += marks
    return found


def _leave_out(scene: Scene, areas: list[Mask]) -> None:
    if areas and (spoilt := np.any(areas, axis=0)).any():
        rim = 1 + round(2 * scene.record.blur)
        scene.background.valid &= ~ndimage.binary_dilation(spoilt, iterations=rim).ravel()
        scene.background.restart()


def _areas(marked: Mask) -> list[Mask]:
    labels = ndimage.label(marked, np.ones((3, 3)))[0]
    sizes = np.bincount(labels.ravel())
    return [labels == n for n in np.flatnonzero(sizes >= _FEWEST) if n]


def _dark(scene: Scene, lit: bool) -> list[Found]:
    """Pixels that hardly answer the heating. From behind, a flaw may darken them too."""
    background, shape = scene.background, scene.view.shape
    valid = background.valid.reshape(shape)
    gains = (background.gain * np.sign(background.gain[background.valid].sum())).reshape(shape)
    bright = valid & (gains > _DARK * np.quantile(gains[valid], 0.8))
    early = np.abs(early_gains(background)).reshape(shape) if lit else gains
    lamp = np.maximum(smooth_fit(early, bright), np.quantile(early[bright], 0.02))
    dark = valid & (np.maximum(gains, early) < (_DARK if lit else _DARK / 4) * lamp)
    found = []
    for area in _areas(dark):
        edges = (area[[0, -1]].any() and shape[0] > 1) or area[:, [0, -1]].any()
        if edges or lit:
            found.append(Found("background" if edges else "foil", area))
    return found


def _marks(scene: Scene, first: int) -> list[Found]:
    background, record, shape = scene.background, scene.record, scene.view.shape
    datum = 0 if record.starts_at_rest else -1
    sound = (background.sound + background.correction) / background.weights
    sound = sound - sound[:, datum, None]
    film = background.levelled() / background.weights
    film = film - film[:, datum, None]
    valid = background.valid.reshape(shape)
    gains = (film[:, first] / np.where(sound[:, first] == 0, np.inf, sound[:, first])).reshape(
        shape
    )
    lamp = smooth_fit(gains, valid)
    for _ in range(2):
        apart = ndimage.gaussian_filter((gains / lamp - 1) * valid, _SMOOTHING)
        limit = max(_SIGMAS * MAD * float(np.median(np.abs(apart[valid]))), _FAINTEST)
        lamp = smooth_fit(gains, valid & (np.abs(apart) < limit))
    found = []
    for area in [*_areas(apart > limit), *_areas(apart < -limit)]:
        core = (area & (np.abs(apart) >= np.abs(apart[area]).max() / 2)).ravel()
        expected = (lamp.reshape(-1, 1)[core] * (sound if len(sound) == 1 else sound[core])).mean(0)
        contrast = (film[core].mean(axis=0) - expected)[first:]
        if not record.starts_at_rest:  # counted from the end, which is then no measure
            contrast, expected = (
                contrast[: len(contrast) // 2],
                expected[: first + len(contrast) // 2],
            )
        shares = contrast / expected[first:]
        if _is_bulk(scene, apart, area, shares, first):
            continue
        if abs(shares[0]) < 1 and (shares / shares[0]).max() < _GROWS:
            found.append(Found("mark", area))
        elif 0 < shares[0] < 1 and (contrast / contrast[0]).max() < _GROWS:
            found.append(Found("reflection", area))
    return found


def _is_bulk(scene: Scene, apart: Floats, area: Mask, shares: Floats, first: int) -> bool:
    """Whether an area's first contrast is the lamp's or the material's, and no feature.

    Those have no sharp rim, and keep their share of the curve until heat nears the back.
    """
    plate, record = scene.plate, scene.record
    assert plate is not None and record.times is not None
    blur = float(np.sqrt(record.blur**2 + _SMOOTHING**2 + 1 / 12))
    slope = np.hypot(*np.gradient(apart))[area].max()
    ages = record.times.mean(axis=1)[first : first + len(shares)] - record.onset
    early = shares[: max(int((ages < plate.delay(_THICK * plate.thickness)).sum()), 2)]
    steady = np.abs(early / shares[0] - 1).max() < _STEADY
    return bool(steady and np.abs(apart[area]).max() > _SOFT * blur * slope)


def _spoilt(scene: Scene, feature: Found) -> Mask:
    """A mark that only scales its pixels spoils none. A reflection spoils its faint fringe too."""
    background, shape = scene.background, scene.view.shape
    images = ndimage.gaussian_filter(background.residual.reshape(*shape, -1), 1.0, axes=(0, 1))
    sizes, curve = np.linalg.norm(images, axis=2), images[feature.pixels].mean(axis=0)
    usual = float(np.median(sizes[background.valid.reshape(shape)]))
    if np.linalg.norm(curve) < 2 * usual:
        return np.zeros(shape, bool)
    along = images @ curve / np.linalg.norm(curve)
    fringe = (along > _ALIKE * sizes) & (along < sizes[feature.pixels].max())
    labels = ndimage.label(feature.pixels | fringe)[0]
    return np.isin(labels, labels[feature.pixels])


def paint_halos(scene: Scene) -> None:
    """Allow for the heat that spreads from areas that are left out, which may absorb differently.

    An area gets its halo only if that explains most of what lies round it, so a flaw that reaches
    out from under a mask stays a flaw.
    """
    background, shape, record = scene.background, scene.view.shape, scene.record
    if record.times is None or not background.free_gain or not background.spreads.any():
        return
    valid = background.valid.reshape(shape)
    hidden = ndimage.binary_opening(~valid & np.isfinite(scene.view.grid).all(axis=2))
    reach = int(2 * background.spreads.max()) + 2
    for number, area in enumerate(_areas(hidden & ~record.saturates.reshape(shape))):
        box = ndimage.find_objects(ndimage.maximum_filter(area, 2 * reach + 1) * 1)[0]
        pixels = scene.view.indices(box).ravel()
        tables = _halos(scene, area[box])
        gains = (background.gain * background.valid)[pixels, None]
        curve = background.typical_curve() / np.linalg.norm(background.typical_curve())
        columns = background.whitened(tables)
        columns = (columns - (columns @ curve)[..., None] * curve) * gains
        ring = (ndimage.distance_transform_edt(~area[box]) < reach / 2).ravel() & valid[box].ravel()
        matrix, target = (
            columns[:, ring].reshape(len(tables), -1).T,
            background.residual[pixels[ring]].ravel(),
        )
        # No surface absorbs more than a few times what its neighbours do.
        amounts = np.linalg.solve(
            matrix.T @ matrix + np.eye(len(tables)) * _FIRM, matrix.T @ target
        )
        gained = target @ target - ((target - matrix @ amounts) ** 2).sum()
        if gained > max(_EXPLAINED * (target @ target - len(target)), _SIGMAS**2 * len(tables)):
            errors = np.linalg.norm(np.tensordot(amounts, columns, 1), axis=1) / 2
            contrast = np.tensordot(amounts, tables, 1).astype(np.float32)
            scene.paint(("halo", number), Painted(pixels, contrast, errors))
            background.update()


def _halos(scene: Scene, area: Mask) -> Floats:
    """[halo, pixel, bin] in K: of heat that falls all over an area, or along its middle."""
    assert scene.record.times is not None
    ages = np.maximum(scene.record.times.mean(axis=1) - scene.record.onset, 0)
    inward = ndimage.distance_transform_edt(area)
    images = [
        diffused(
            (inward / inward.max()) ** power, scene.background.spreads, share * ages / ages[-1]
        )
        for power in (1, 4)
        for share in _SPREADS
    ]
    return np.asarray(np.reshape(images, (len(images), area.size, -1)) * scene.rise)
