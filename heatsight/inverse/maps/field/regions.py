"""The sharp field of a region that round flaws don't explain.

The field says how far the damage reaches and how deep. `parts` judges each connected damage in it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats
from heatsight.inverse.maps.detection.search import FlawSearch
from heatsight.inverse.maps.discs.kinds import HOLE
from heatsight.inverse.maps.discs.scene import Candidate, Painted, Scene
from heatsight.inverse.maps.evidence import evidence_of
from heatsight.inverse.maps.field.columns.inversion import Inverted, PatchInversion
from heatsight.inverse.maps.field.columns.misfit import MODEL_ERROR, PatchMisfit, PatchState
from heatsight.inverse.maps.field.columns.patch import ColumnPatch
from heatsight.inverse.maps.field.columns.reading import read
from heatsight.inverse.maps.field.columns.unknowns import ColumnUnknown, Gaps, HeatSources, LostWall
from heatsight.inverse.maps.field.parts import AS_WELL, FieldDamage, Part
from heatsight.inverse.maps.film.blocks import Blocks, Box
from heatsight.inverse.maps.film.lamp import early_gains
from heatsight.limits import check_limit
from heatsight.problems.checkpoint import Checkpoint

MOST_COLUMN_STEPS = 6e5
"""Columns times time steps of a patch, unless `cell_size` is given: about ten seconds' work."""
_OPAQUE = 2.0  # of the plate's own resistance: a gap with more may be the floor of a hole
_EVERYWHERE = 0.95  # of the view
_MOST_DAMAGES = 24


class Region:
    """A `box` of a film. `finds` are the candidates in it, which must be out of the scene."""

    def __init__(
        self, scene: Scene, search: Callable[[], FlawSearch], box: Box, finds: list[Candidate]
    ) -> None:
        self.scene, self.search, self.box, self.finds = scene, search, box, finds
        self.called = tuple(finds)
        """What the filters had found in it, even when `finds` have given way to its field."""
        self.damages: list[FieldDamage] = []
        self.discs: list[Candidate] = []
        """The round flaws that stand for the other damage."""
        self.trusted = True
        """Whether the background comes from areas that are surely sound."""
        self.replaces = False
        """Whether it takes in an earlier field's damage, which would now count as clutter."""
        self.strain = 0.0
        """The largest of the field's allowances, in standard deviations."""
        self.unclaimed = finds
        """The finds under which the field holds nothing."""
        self.inverted: Inverted | None = None
        self._kind: type[ColumnUnknown] = HeatSources if self.scene.is_source else Gaps

    def _patch(self) -> ColumnPatch:
        scene, size = self.scene, self.scene.settings.cell_size
        pixels = Blocks.of(scene.view.shape, 1, self.box).pixels
        steps = 1.2 * len(scene.record.noise)
        side = (pixels.size * steps / MOST_COLUMN_STEPS) ** (1 / (1 + (min(pixels.shape) > 1)))
        blocks = Blocks.of(scene.view.shape, size / scene.view.pitch if size else side, self.box)
        check_limit("values", 16 * steps * np.prod(blocks.shape), "map.cell_size")
        return ColumnPatch(scene, blocks)

    def pose(self) -> None:
        """Take the model and the background as they now are."""
        self.patch, background = self._patch(), self.scene.background
        self.clutter = (
            evidence_of(self.scene).beyond_clutter
            if self.trusted and self.inverted is None and not self.replaces
            else 0.0
        )
        self.usual_gain = float(np.median(np.abs(early_gains(background)[background.valid])))
        fitted = [find for find in self.finds if find.is_fitted]
        # Without a find, what was measured as clutter may be the damage itself.
        self._weighting = self.search().residual.weighting(fitted[0]) if fitted else None
        self.misfit = PatchMisfit(self._kind(self.patch), self._weighting, trusted=self.trusted)

    def invert(
        self, name: str, checkpoint: Callable[[str], Checkpoint], tick: Callable[[], object]
    ) -> None:
        """From the last field, if there is one. A hole is tried where the gaps are opaque."""
        settings, earlier = self.scene.settings, self.inverted

        def run(misfit: PatchMisfit, start: Floats | None, attempt: str = "") -> Inverted:
            store = checkpoint(name + attempt + type(misfit.unknown).__name__.lower())
            return PatchInversion(misfit, settings, tick).run(store, start)

        found = run(self.misfit, earlier.parameter if earlier else None)
        spent = found.iterations + (earlier.iterations if earlier else 0)
        if earlier is None and self._kind is Gaps and self._is_everywhere(found.parameter):
            # A lower k over an opaque floor is like the sound plate, and traps the descent.
            stated = PatchMisfit(Gaps(self.patch), self._weighting, trusted=False, smooth=True)
            start = run(stated, None, "stated-")
            found = run(self.misfit, start.parameter, "freed-")
            spent += start.iterations + found.iterations
        if earlier is None and self._kind is Gaps and self._may_be_hollow(found.parameter):
            other = PatchMisfit(LostWall(self.patch), self._weighting, trusted=self.trusted)
            hollow = run(other, None)
            spent += hollow.iterations
            self.misfit.linearise(gaps := self.misfit(found.parameter))
            if self._is_hollow(other(hollow.parameter), gaps):
                self._kind, self.misfit, found = LostWall, other, hollow
        curve = found.l_curve if earlier is None else earlier.l_curve
        self.inverted = replace(found, iterations=spent, l_curve=curve)

    def _is_everywhere(self, parameter: Floats) -> bool:
        if not self.patch.is_whole:
            return False
        self.misfit.linearise(self.misfit(parameter))
        return bool((read(self.misfit, parameter).level >= 1).mean() > _EVERYWHERE)

    def _is_hollow(self, hollow: PatchState, gaps: PatchState) -> bool:
        """A hole has one number for each column, and wins if it explains the film as well."""
        misfit = self.misfit
        gaps, nothing = misfit.with_contrast(gaps.contrast), misfit.with_contrast(0 * gaps.contrast)
        lost = misfit.with_contrast(hollow.contrast).value - gaps.value
        return lost < (AS_WELL / 2) ** 2 * (nothing.value - gaps.value)

    def _may_be_hollow(self, parameter: Floats) -> bool:
        kinds = [one.kind for find in self.finds for one in (find, *find.rivals) if one.is_fitted]
        gaps = Gaps(self.patch)
        resistances, opacity = gaps.resistance(parameter).sum(axis=1), parameter.sum(axis=1)
        wanted = self.scene.settings.removes_material
        typical = np.median(resistances[opacity >= opacity.max() / 2])
        return bool(
            wanted or HOLE in kinds or typical > _OPAQUE * self.patch.layers.resistance.sum()
        )

    def take(self, inverted: Inverted | None, kind: type[ColumnUnknown]) -> None:
        """Another rank's field."""
        if kind is not self._kind:
            self._kind, self.misfit = (
                kind,
                PatchMisfit(kind(self.patch), self._weighting, trusted=self.trusted),
            )
        self.inverted = inverted

    @property
    def has_news(self) -> bool:
        """Whether it has found anything but the discs that it was given."""
        given = {find.flaw for find in self.finds}
        return bool(self.damages) or any(disc.flaw not in given for disc in self.discs)

    @property
    def kind(self) -> type[ColumnUnknown]:
        return self._kind

    def judge(self) -> None:
        """Sort the field's damages into `damages` and `discs`, and put both into the scene."""
        assert self.inverted is not None
        misfit, parameter = self.misfit, self.inverted.parameter
        misfit.linearise(misfit(parameter))
        whole, reading = misfit(parameter), read(misfit, parameter)
        self.strain = float(np.abs(whole.amounts).max(initial=0.0))
        sizes = [-int(reading.inside(number).sum()) for number in range(1, reading.count + 1)]
        parts = [Part(self, whole, reading, int(n) + 1) for n in np.argsort(sizes)[:_MOST_DAMAGES]]
        echo = MODEL_ERROR**2 * max((part.gained for part in parts), default=0.0)
        parts = [part for part in parts if part.holds(echo)]
        if self.patch.is_whole and sum(part.inside.mean() for part in parts) > _EVERYWHERE:
            parts = []  # it can't be told from an error of the model
        if self._kind is Gaps and not all(part.is_called for part in parts):
            # A field follows clutter too, which can be measured only when the damage is out.
            self._paint(whole, parts)
            self.scene.background.restart()
            left = evidence_of(self.scene)
            parts = [part for part in parts if part.is_called or part.stands_out_of(left)]
        claimed = [find for part in parts for find in part.finds]
        self.unclaimed = [find for find in self.finds if find not in claimed]
        self._paint(whole, parts)
        self.discs = []
        for part in list(parts):
            others = [other for other in parts if other is not part]
            if discs := part.as_discs(partial(self._paint, whole, others)):
                self.discs += discs
                parts = others
                for disc in discs:
                    self.scene.add(disc)
            self._paint(whole, parts)
        self.damages = [part.damage() for part in parts]

    def _paint(self, whole: PatchState, parts: list[Part]) -> None:
        if not parts:
            self.scene.paint(self, None)
            return
        blocks, background = self.patch.blocks, self.scene.background
        parameter = np.sum([part.parameter for part in parts], axis=0)
        contrast = blocks.at_pixels(self.misfit.in_kelvins(parameter, whole.amounts))
        pixels = blocks.pixels.ravel()
        sizes = np.linalg.norm(background.whitened(contrast), axis=1) * np.abs(
            background.gain[pixels]
        )
        share = 3 * MODEL_ERROR + max(parts, key=lambda part: part.gained).left
        # Lobes that the field has missed lie at its rim, and their heat spreads from there.
        blur = self.patch.plate.spread(self.scene.solver.end) / self.scene.view.pitch
        image = ndimage.maximum_filter(sizes.reshape(blocks.pixels.shape), 5)
        errors = share * np.maximum(image, ndimage.gaussian_filter(image, blur)).ravel()
        self.scene.paint(self, Painted(pixels, contrast, errors))
