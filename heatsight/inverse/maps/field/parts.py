"""One connected damage of a region's field.

It must earn its place in the misfit, and gives way to a disc that explains it as well.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage, special

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.discs.kinds import DELAMINATION, HOLE, SOURCE
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.evidence import Evidence
from heatsight.inverse.maps.field.columns.misfit import PatchState
from heatsight.inverse.maps.field.columns.reading import CScan
from heatsight.inverse.maps.field.columns.source_plane import SourcePlane, fitted_plane
from heatsight.inverse.maps.field.columns.unknowns import ColumnUnknown, Gaps
from heatsight.inverse.maps.statistics import excess_of

if TYPE_CHECKING:
    from heatsight.inverse.maps.field.regions import Region

AS_WELL = 0.07  # of a damage's signal: a simpler model that leaves no more explains it as well
_EXPLAINS = 0.25  # of its signal: the most that a damage may leave, where no filter vouches for it
_OWN_NUMBERS = 5  # that a field spends on one flaw: its place, size, depth and strength
_ROUNDISH = 0.8  # the overlap with a circle, and the ratio of depths, from which a disc is tried
_DIMMEST = 0.2  # of the usual gain: no lamp's corner and no paint is darker
_SHARED = 1.5  # times its depth: the field shares a gap out among the faces down to there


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


class Part:
    """One connected damage, with what the misfit says of it."""

    def __init__(self, region: "Region", whole: PatchState, reading: CScan, number: int) -> None:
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
        needed = special.chdtri(_OWN_NUMBERS + self.inside.sum(), chance)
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
        wall = patch.plate.resistance_to(patch.plate.probed(patch.scene.solver.end))
        return left.is_beyond_clutter(size, float(resistance / wall))

    def _as_well(self, contrast: Floats, share: float = AS_WELL) -> bool:
        """Fitting noise gains about one for each column that the field has used."""
        lost = 2 * (
            self.misfit.with_contrast(self.rest.contrast + contrast).value - self.whole.value
        )
        allowed = share**2 * self.gained + self.zone.sum()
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
        return [disc] if self._as_well(self._of_discs([disc]), AS_WELL * is_level) else []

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
            significance=float(np.sqrt(max(squares[0] - squares[1], 0))),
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
