"""The sharp field of a region that round flaws don't explain.

The field says how far the damage reaches and how deep. Each connected damage in it must earn its
place in the misfit, and gives way to a disc that explains it as well.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage, special

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.detection.search import FlawSearch
from heatsight.inverse.maps.discs.kinds import DELAMINATION, HOLE, SOURCE
from heatsight.inverse.maps.discs.scene import Candidate, Painted, Scene
from heatsight.inverse.maps.evidence import Evidence, evidence_of
from heatsight.inverse.maps.field.columns.inversion import Inverted, PatchInversion
from heatsight.inverse.maps.field.columns.misfit import MODEL_ERROR, PatchMisfit, PatchState
from heatsight.inverse.maps.field.columns.patch import ColumnPatch
from heatsight.inverse.maps.field.columns.reading import CScan, read
from heatsight.inverse.maps.field.columns.source_plane import SourcePlane, fitted_plane
from heatsight.inverse.maps.field.columns.unknowns import ColumnUnknown, Gaps, HeatSources, LostWall
from heatsight.inverse.maps.film.blocks import Blocks, Box
from heatsight.inverse.maps.film.lamp import early_gains
from heatsight.inverse.maps.statistics import excess_of
from heatsight.limits import check_limit
from heatsight.problems.checkpoint import Checkpoint

MOST_COLUMN_STEPS = 6e5
"""Columns times time steps of a patch, unless `cell_size` is given: about ten seconds' work."""
_AS_WELL = 0.07  # of a damage's signal: a simpler model that leaves no more explains it as well
_EXPLAINS = 0.25  # of its signal: the most that a damage may leave, where no filter vouches for it
_OWN_NUMBERS = 5  # that a field spends on one flaw: its place, size, depth and strength
_OPAQUE = 2.0  # of the plate's own resistance: a gap with more may be the floor of a hole
_ROUNDISH = 0.8  # the overlap with a circle, and the ratio of depths, from which a disc is tried
_DIMMEST = 0.2  # of the usual gain: no lamp's corner and no paint is darker
_SHARED = 1.5  # times its depth: the field shares a gap out among the faces down to there
_EVERYWHERE = 0.95  # of the view
_MOST_DAMAGES = 24


@dataclass(frozen=True, eq=False)
class FieldDamage:
    """One connected damage of a region's field. Its arrays are those of the patch."""

    unknown: ColumnUnknown
    parameter: Floats
    level: Floats
    depths: Floats
    significance: float
    contrast: float
    """The largest, in the film's own unit."""
    left: float
    """What it leaves beyond noise, as a share of its signal."""
    plane: SourcePlane | None = None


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
        self._weighting, self.variance = (
            self.search().residual.clutter_around(fitted) if fitted else (None, 1.0)
        )
        self.misfit = PatchMisfit(self._kind(self.patch), self._weighting, trusted=self.trusted)

    def invert(
        self, name: str, checkpoint: Callable[[str], Checkpoint], tick: Callable[[], object]
    ) -> None:
        """From the last field, if there is one. A hole is tried where the gaps are opaque."""
        settings, earlier = self.scene.settings, self.inverted

        def run(misfit: PatchMisfit, start: Floats | None, attempt: str = "") -> Inverted:
            store = checkpoint(name + attempt + type(misfit.unknown).__name__.lower())
            return PatchInversion(misfit, settings, self.variance, tick).run(store, start)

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
        return lost < (_AS_WELL / 2) ** 2 * (nothing.value - gaps.value)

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
        parts = [_Part(self, whole, reading, int(n) + 1) for n in np.argsort(sizes)[:_MOST_DAMAGES]]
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

    def _paint(self, whole: PatchState, parts: list["_Part"]) -> None:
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


class _Part:
    """One connected damage, with what the misfit says of it."""

    def __init__(self, region: Region, whole: PatchState, reading: CScan, number: int) -> None:
        self.region, self.misfit, self.whole, self.reading = region, whole.misfit, whole, reading
        self.number, self.inside, patch = number, reading.inside(number), region.patch
        depth = float(reading.depths[self.inside].max())
        reach = 2 + depth * patch.plate.stretch / float(patch.sides.mean())
        near = ndimage.distance_transform_edt(~self.inside) <= reach
        self.zone: Mask = near & (reading.labels == number)
        self.parameter = whole.parameter * self.zone[:, None]
        self.rest = self.misfit(whole.parameter - self.parameter)
        self.gained = 2 * (self.rest.value - whole.value)
        self.left = float(np.sqrt(self._excess(whole) / max(self.gained, 1e-30)))
        self.finds = [find for find in region.finds if self._covers(find)]
        self.is_called = any(map(self._covers, region.called))

    def _excess(self, state: PatchState) -> float:
        zone, misfit = self.zone.ravel() & (self.misfit.roots > 0), self.misfit
        noise = len(state.left) * ((misfit.weights[zone] / misfit.roots[zone]) ** 2).sum()
        return excess_of(float(state.squares[zone].sum()), float(noise))

    def _covers(self, find: Candidate) -> bool:
        apart = np.linalg.norm(self.region.patch.points - find.centre, axis=2)
        return bool(self.zone.flat[apart.argmin()] or (apart[self.inside] < find.flaw.radius).any())

    def holds(self, echo: float) -> bool:
        """Whether it is beyond noise and the `echo` of the strongest, and explains its pixels."""
        region, scene = self.region, self.region.scene
        chance = scene.settings.false_alarm / len(scene.view.points)
        needed = special.chdtri(_OWN_NUMBERS + self.inside.sum(), chance) * region.variance
        # An opaque skin under a tiny gain can mimic any curve.
        gains = np.abs(self.whole.gains)
        if np.median(gains[self.inside.ravel()]) < _DIMMEST * region.usual_gain:
            return False
        if not self.finds and self._signal.max() < region.clutter:
            return False
        return bool(self.gained > needed + echo and self.left < (1.0 if self.finds else _EXPLAINS))

    @property
    def _signal(self) -> Floats:
        """[column]: its norm over time, in units of a pixel's noise."""
        own = self.whole.contrast - self.rest.contrast
        return np.asarray(np.linalg.norm(own, axis=0) * np.abs(self.whole.gains))

    def stands_out_of(self, left: Evidence) -> bool:
        """Whether a gap is more than a blotch of the clutter that is left."""
        patch = self.region.patch
        # Far below the gap the film sees too little to keep the resistances small.
        near = patch.layers.depths[1:-1] < _SHARED * np.median(self.reading.depths[self.inside])
        resistances = Gaps(patch).resistance(self.parameter)[:, near].sum(axis=1)
        resistance = np.median(resistances[self.inside])
        size = float(np.median(self._signal[self.inside.ravel()]))
        return left.is_beyond_clutter(size, float(resistance / patch.layers.resistance.sum()))

    def _as_well(self, contrast: Floats, share: float = _AS_WELL) -> bool:
        """Fitting noise gains about one for each column that the field has used."""
        lost = 2 * (
            self.misfit.with_contrast(self.rest.contrast + contrast).value - self.whole.value
        )
        allowed = share**2 * self.gained + self.region.variance * self.zone.sum()
        return bool(lost < allowed + self._excess(self.whole))

    def _of_discs(self, discs: list[Candidate]) -> Floats:
        scene = self.region.scene
        table = np.zeros_like(scene.background.contrast)
        for disc in discs:
            pixels, contrast, _ = scene.contrast(disc)
            table[pixels] += contrast
        return self.misfit.table(table)

    def as_discs(self, take_out: Callable[[], None]) -> list[Candidate]:
        """Round flaws that explain it as well, if there are any. `take_out` unpaints it."""
        fitted = [replace(find, parts=()) for find in self.finds if find.is_fitted]
        if fitted and self._as_well(self._of_discs(fitted)):
            return fitted
        # Gaps imitate a hole by an opaque floor, and a wider one far below for the lost capacity.
        depths, core = self.reading.depths, self.inside
        top, bottom = np.quantile(depths[self.inside], [0.1, 0.8])
        is_level = self.region.scene.is_source or top > _ROUNDISH * bottom
        if not is_level:
            core = self.inside & (_ROUNDISH * depths < top)
        if (start := self._round_start(core)) is None:
            return []
        take_out()
        search = self.region.search()
        search.scene.background.update(search.scene.background.quiet & ~self._reached())
        disc = search.residual.fit_around(start, weighted=False).classified(start, thorough=True)
        if not is_level and disc.kind is not HOLE:
            return []
        return [disc] if self._as_well(self._of_discs([disc]), _AS_WELL * is_level) else []

    def _reached(self) -> Mask:
        return np.asarray(self.region.patch.blocks.on_picture(self.zone) > 0)

    def _round_start(self, inside: Mask) -> Candidate | None:
        """Under some of its columns. None if those are plainly no disc."""
        patch, scene = self.region.patch, self.region.scene
        depth = float(np.median(self.reading.depths[inside]))
        area = float(patch.grid.area[:, 0][inside].sum())
        start = round_start(scene, patch.points[inside], depth, area)
        if start is None:
            return None
        circle = np.linalg.norm(patch.points - start.centre, axis=2) < start.flaw.radius
        overlap = (circle & inside).sum() / (circle | inside).sum()
        if overlap < _ROUNDISH - 0.5 / np.sqrt(inside.sum()):
            return None
        if scene.is_source:
            heat = float((self.parameter * patch.grid.area).sum())
            power = heat / (scene.view.pitch if len(self.inside) == 1 else 1)
            start = replace(start, flaw=replace(start.flaw, power=power))
        return replace(start, score=float(np.sqrt(self.gained)))

    def damage(self) -> FieldDamage:
        misfit, patch, parameter, plane = self.misfit, self.region.patch, self.parameter, None
        if self.region.scene.is_source:
            plane = fitted_plane(misfit.beside(self.rest), parameter)
            if self._as_well(misfit(plane.parameter).contrast):
                parameter = plane.parameter
            else:
                plane = None
        squares = [((s.left * misfit.roots) ** 2).sum(dtype=float) for s in (self.rest, self.whole)]
        own = np.abs(patch.contrast(misfit.unknown.field(self.parameter))).max(axis=2)
        return FieldDamage(
            unknown=misfit.unknown,
            parameter=parameter,
            level=self.reading.level * (self.reading.labels == self.number),
            depths=self.reading.depths,
            significance=float(np.sqrt(max(squares[0] - squares[1], 0) / self.region.variance)),
            contrast=float((own.ravel() * np.abs(self.whole.gains)).max()),
            left=self.left,
            plane=plane,
        )


def round_start(
    scene: Scene, points: Floats, depth: float | None, area: float | None = None
) -> Candidate | None:
    """A disc to start a fit from, under some points of the face. By default they are pixels."""
    view, centre = scene.view, points.mean(axis=0)
    if (local := scene.under(centre)) is None:
        return None
    area = area or len(points) * float(view.sides.prod(axis=2).mean())
    radius = area / view.pitch / 2 if 1 in view.shape else float(np.sqrt(area / np.pi))
    depth = min(depth or 0.6 * local.plate.thickness, 0.9 * local.plate.thickness)
    kind, blur = SOURCE if scene.is_source else DELAMINATION, np.sqrt(scene.record.blur**2 + 1 / 12)
    flaw = kind.typical(local.plate, radius, depth)
    return Candidate(
        kind=kind, flaw=flaw, local=local, centre=centre, blur=float(blur) * view.pitch
    )
