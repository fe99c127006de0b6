"""What is left of a film without its known flaws, and the filters that suit its clutter."""

from copy import copy
from functools import cache, partial
from typing import Self

import numpy as np

from heatsight.arrays import Floats, Indices, Mask
from heatsight.inverse.maps.detection.clutter import Clutter, Cosines
from heatsight.inverse.maps.detection.echoes import Echoes
from heatsight.inverse.maps.detection.filters import Detector
from heatsight.inverse.maps.detection.templates import TemplateBank
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.discs.sizing import DiscFit
from heatsight.inverse.maps.film.inpainting import inpainted

ROUND = 0.15  # of its own signal: a fit that leaves more has parts beyond its disc
RIM = 2  # pixels
_LEAST_SOUND = 0.4  # the share of the picture that the clutter is measured on, at least
_WORST_CASE = 3  # how many times its usual size the bound on a field's error is
_CLUTTERED = 1.5  # times the noise: from here on the gain's and the offset's images are channels


class ResidualFilm:
    """`white` has the filters for white noise, and `detector` those for the measured clutter.

    Call `measure` when the scene's finds have changed.
    """

    def __init__(self, scene: Scene, false_alarm: float, bank: TemplateBank | None = None) -> None:
        assert scene.plate is not None
        self.scene, self.false_alarm = scene, false_alarm
        view, background = scene.view, scene.background
        self.bank = bank or TemplateBank(
            view, background, scene.solver, scene.plate, scene.first_time, scene.is_source
        )
        self._has_stills = self.bank.has_stills and not scene.starts_steady
        self.cosines = Cosines(view, self.bank)
        self.white = Detector(Clutter(self.cosines), false_alarm, float(background.valid.mean()))
        self.echoes = Echoes(scene, self.bank, self.white.clutter)
        rim = RIM * view.pitch
        self._footprint = cache(
            lambda at, radius: view.within(np.array(at), 1.25 * radius + rim)[0]
        )
        self.measure()

    def measure(self, left_out: Indices | None = None) -> None:
        """Fit the background again, and measure the clutter on what is sound."""
        scene, background = self.scene, self.scene.background
        errors = self.echoes.leftovers() + scene.painted_errors() / _WORST_CASE
        sound = self._clear_of(errors, self._unsubtracted(scene.finds))
        if left_out is not None:
            sound[left_out] = False
        self.sound = sound
        background.update(sound)
        self.echoes.measure(sound)
        self._images = self.bank.images()
        self.coefficients = cache(partial(self.cosines.of, self._images))
        self._scatter = background.still_scatter() if self._has_stills and scene.finds else None
        self._adapt(self.cosines.of(self.smoothed_over([], sound)), float(sound.mean()))

    def resampled(self, random: np.random.Generator) -> Self:
        """With the filters that another part of the same make might get, by Rubin's bootstrap."""
        other, coefficients = copy(self), self.plain.coefficients
        assert coefficients is not None
        weights = np.sqrt(random.exponential(size=(*self.cosines.shape, 1)), dtype=np.float32)
        other._adapt(coefficients * weights, self.plain.share)
        return other

    def _adapt(self, coefficients: Floats, share: float) -> None:
        """Make the filters for the clutter in some cosines, of which a `share` is sound."""
        clutter = self.plain = Clutter(self.cosines, coefficients, share)
        """The clutter in the modes alone."""
        self.plain_detector = cache(partial(Detector, clutter, self.false_alarm, 1.0))
        self.detector = self.white
        if clutter.is_white:
            return
        if self._has_stills and self.clutter_level() > _CLUTTERED:
            clutter = Clutter(self.cosines, coefficients, share, stills=True)
        self.detector = Detector(clutter, self.false_alarm, self.white.area)

    def clutter_level(self) -> float:
        """How many times the noise the clutter is, for a typical template."""
        return 1 / float(
            np.median([self.echoes.kept(t, self.plain) for t in self.bank.templates[::3]])
        )

    def fit_around(self, find: Candidate, weighted: bool = True) -> DiscFit:
        """Without `weighted`, as if there were nothing but white noise and free gains."""
        if not weighted:
            return DiscFit(self.scene, find, self.bank.modes)
        return DiscFit(
            self.scene,
            find,
            self.bank.modes,
            self.weighting(find),
            self._scatter,
            frees_lateral=True,
        )

    def weighting(self, find: Candidate) -> Floats | None:
        """Whitens the clutter in time, as it is on the scale of a find."""
        if self.plain.is_white:
            return None
        flaw, cosines, modes = find.flaw, self.cosines, self.bank.modes
        scale = flaw.radius + flaw.depth * find.local.plate.stretch
        row, column = (
            min(max(int(np.searchsorted(angles / pitch, 1 / scale)), 1), len(angles) - 1)
            for angles, pitch in zip(cosines.angles, cosines.pitches, strict=True)
        )
        whitener = self.plain.whiteners[cosines.bands[row, column], : modes.shape[1]]
        values, axes = np.linalg.eigh(whitener @ whitener.T)
        shrunk = axes * (np.sqrt(np.maximum(values, 0)) - 1) @ axes.T
        return np.asarray(np.eye(len(modes)) + modes @ shrunk @ modes.T)

    def footprints(self, discs: list[tuple[Floats, float]]) -> Indices:
        """The pixels that hold squares of the discs' areas, and their blurred rims."""
        parts = [self._footprint(tuple(centre), radius) for centre, radius in discs]
        return np.concatenate([np.empty(0, int), *parts])

    def _unsubtracted(self, finds: list[Candidate]) -> Indices:
        return self.footprints(
            [disc for f in finds for disc in (f.parts if f.is_fitted else f.discs)]
        )

    def smoothed_over(self, finds: list[Candidate], known: Mask | None = None) -> Floats:
        """[pixel, channel]: the residual without what is not subtracted of some finds."""
        known = (self.scene.background.valid if known is None else known).copy()
        known[self._unsubtracted(finds)] = False
        shape = self.scene.view.shape
        images = inpainted(self._images.reshape(*shape, -1), known.reshape(shape))
        return images.reshape(self._images.shape).copy()

    def _clear_of(self, errors: Floats, covered: Indices | None = None) -> Mask:
        """The uncovered pixels where errors are below the noise, or else where they are least."""
        valid = self.scene.background.valid
        free = valid.copy()
        if covered is not None:
            free[covered] = False
        if not free.any():
            return free
        share = min(_LEAST_SOUND * valid.sum() / free.sum(), 1.0)
        return np.asarray(free & (errors <= max(0.5, float(np.quantile(errors[free], share)))))

    def beside(self, finds: list[Candidate]) -> Mask:
        """Clear of what fields and shapeless finds leave, which clutter's filters spread far."""
        left = self.echoes.leftovers([f for f in finds if f.misfit > ROUND / 4])
        return self._clear_of(left + self.scene.painted_errors() / _WORST_CASE)
