"""The matched filters: the contrasts of round flaws of many sizes and depths, as spectra."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from heatsight.arrays import Floats
from heatsight.inverse.maps.discs.kinds import DELAMINATION, HOLE, SOURCE, FlawKind
from heatsight.inverse.maps.discs.plate import Plate, RoundFlaw
from heatsight.inverse.maps.discs.round_flaw import RadialProfile, RoundFlawSolver
from heatsight.inverse.maps.film.background import Background
from heatsight.inverse.maps.film.view import FilmView

# Neighbours in the bank correlate by 0.9 or more, so a flaw between them loses a few per cent.
_DEPTH_RATIO, _SIZE_RATIO = 1.7, 1.7
_ALIKE = 0.95
_SHARPER = 5
_WIDEST = 64  # pixels of radius; a wider flaw shows in parts, and its fit then grows
_MOST_MODES = 10
_KEPT = 0.998  # of each template's energy, by the modes in time
WAVENUMBERS = 400


@dataclass(frozen=True, eq=False)
class Template:
    kind: FlawKind
    flaw: RoundFlaw
    spectrum: Floats
    """[wavenumber, channel]."""
    magnitude: Floats
    """[radius]: the norm over time, scaled to unit energy over the pixels."""


class TemplateBank:
    """`modes` [bin, mode] are orthonormal, and span the templates in time.

    The spectra are Hankel transforms, tabulated at `wavenumbers`, which lie closest near 0.
    """

    def __init__(
        self,
        view: FilmView,
        background: Background,
        solver: RoundFlawSolver,
        plate: Plate,
        first_time: float | None,
        is_source: bool,
    ) -> None:
        self.background, self.is_source, pitch = background, is_source, view.pitch
        sides = view.pitches * view.shape
        pitches = view.pitches[view.pitches > 0]
        self.blur = pitch * float(np.sqrt(background.record.blur**2 + 1 / 12))
        self.depths = _depths(plate, first_time, solver.end)
        widest = min(view.shorter_side / 4, _WIDEST * pitch)
        # The lateral conductivity is often a guess, so there are sharper templates too.
        sharp = replace(plate, lateral=plate.lateral / _SHARPER)
        families = [(DELAMINATION, plate), (DELAMINATION, sharp), (HOLE, sharp)]
        flaws = [
            (kind, kind.typical(plate, radius, depth), own)
            for kind, own in ([(SOURCE, plate), (SOURCE, sharp)] if is_source else families)
            for depth in self.depths
            for radius in _ladder(max(0.7 * pitch, 0.6 * depth * own.stretch), widest, _SIZE_RATIO)
        ]
        profiles = [solver.contrast(own, flaw) for _, flaw, own in flaws]
        farthest = min(max(profile.edges[-1] for profile in profiles), float(np.hypot(*sides)))
        step = max(float(pitches.min()) / 3, farthest / 600)
        self.radii = np.arange(step / 2, farthest, step)
        ring = 2 * np.pi * self.radii if plate.dimension == 3 else np.full_like(self.radii, 2.0)
        self.pixels = ring * step / pitches.prod()
        """[radius]: how many lie in each ring."""
        highest = np.pi * float(np.linalg.norm(1 / pitches))
        self.wavenumbers = highest * np.linspace(0, 1, WAVENUMBERS) ** 2
        wave = special.j0 if plate.dimension == 3 else np.cos
        self._transform = wave(np.outer(self.wavenumbers, self.radii)) * self.pixels
        # The rings can't carry waves that are shorter than a few of them.
        self._transform[self.wavenumbers * step > np.pi / 2] = 0
        self.curve = background.typical_curve()
        self.curve /= np.linalg.norm(self.curve) or 1.0
        signals = [self._signal(profile.at(self.radii, self.blur)) for profile in profiles]
        self.modes = _modes([signal * np.sqrt(self.pixels[:, None]) for signal in signals])
        self.templates = [
            self.template(*flaws[index][:2], profiles[index])
            for index in _distinct(
                [s @ self.modes * np.sqrt(self.pixels[:, None]) for s in signals]
            )
        ]

    def on(self, background: Background) -> Self:
        """The same filters, for another film of the same test."""
        other = copy(self)
        other.background = background
        return other

    def template(self, kind: FlawKind, flaw: RoundFlaw, profile: RadialProfile) -> Template:
        """For a gain of 1."""
        contrast, background = profile.at(self.radii, self.blur), self.background
        magnitude = np.linalg.norm(self._signal(contrast), axis=1)
        energy = max(float(self.pixels @ magnitude**2), 1e-300)
        channels = self.channels(background.whitened(contrast), background.mean(contrast))
        return Template(kind, flaw, self._transform @ channels, magnitude / np.sqrt(energy))

    def channels(self, whitened: Floats, means: Floats) -> Floats:
        """[..., channel] of a contrast: the modes, then what its gain and offset would take."""
        if not self.has_stills:
            return np.asarray(whitened @ self.modes)
        return np.column_stack([whitened @ self.modes, whitened @ self.curve, means])

    def images(self) -> Floats:
        """[pixel, channel] of the background's residual."""
        images = self.background.residual @ self.modes.astype(np.float32)
        return np.hstack([images, self.background.still_images()]) if self.has_stills else images

    @property
    def has_stills(self) -> bool:
        return self.background.free_gain and self.background.free_offset

    def _signal(self, contrast: Floats) -> Floats:
        """What is left of a contrast [radius, bin] once each pixel's gain and offset are free."""
        signal = self.background.whitened(contrast)
        if self.background.free_gain:
            signal -= np.outer(signal @ self.curve, self.curve)
        return signal


def _ladder(low: float, high: float, ratio: float) -> Floats:
    if high <= low:
        return np.array([high])
    return np.geomspace(low, high, int(np.ceil(np.log(high / low) / np.log(ratio))) + 1)


def _depths(plate: Plate, first: float | None, last: float | None) -> Floats:
    """From what the first frame feels to what the last one does."""
    deepest = 0.8 * plate.probed(last)
    shallowest = deepest / 4 if first is None else 1.5 * plate.penetration(first)
    return _ladder(float(np.clip(shallowest, deepest / 20, deepest / 3)), deepest, _DEPTH_RATIO)


def _distinct(signals: list[Floats]) -> list[int]:
    """Those that no earlier one stands in for."""
    flat = np.reshape(signals, (len(signals), -1))
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
    alike, kept = np.abs(flat @ flat.T) > _ALIKE, list[int]()
    for index, row in enumerate(alike):
        if not row[kept].any():
            kept.append(index)
    return kept


def _modes(signals: list[Floats]) -> Floats:
    """The leading principal components in time."""
    grams = np.array([signal.T @ signal for signal in signals])
    grams /= np.maximum(np.trace(grams, axis1=1, axis2=2), 1e-300)[:, None, None]
    modes = np.linalg.eigh(grams.sum(axis=0))[1][:, ::-1]
    kept = np.cumsum(np.einsum("bm,tbc,cm->tm", modes, grams, modes, optimize=True), axis=1)
    return modes[:, : min(int((kept.min(axis=0) < _KEPT).sum()) + 1, _MOST_MODES)]
