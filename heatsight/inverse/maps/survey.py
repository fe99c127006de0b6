"""Account for all that one film shows: round flaws, a smooth variation, and any other damage."""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage

from heatsight.arrays import Mask
from heatsight.inverse.maps.detection.search import FlawSearch
from heatsight.inverse.maps.discs.intervals import DEGREE
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.evidence import evidence_of
from heatsight.inverse.maps.field.parts import FieldDamage, round_start
from heatsight.inverse.maps.field.regions import Region
from heatsight.inverse.maps.field.smooth import SmoothField, forget_smooth, smooth_field
from heatsight.inverse.maps.film.blocks import Box
from heatsight.parallel import Comm, together
from heatsight.problems.checkpoint import Checkpoint
from heatsight.problems.plan import FIELD_FIRST, map_order
from heatsight.problems.plan_record import Choice

ROUND = 0.035
"""A disc that leaves less of its own signal needs no field."""
SHAPED = 20.0
"""The score below which a film can't tell a flaw's outline."""
_IRREGULAR = 0.1  # of its own signal: no later fit mends a disc that leaves more
_STRONG = 50.0  # sigmas, at which that share is itself significant
_CLEAR = 1.5  # times the noise: the bound on a field's error in a pixel that counts as sound
_ENOUGH = 0.4  # the share of the view that tells a lamp's patterns from the sound curve
_WHOLE = 0.5  # the share of the view from which a region takes all of it


class Survey:
    """It fills the scene. `checkpoints` gives the store of a name on one rank.

    With `field_first` the whole view gets a field, whatever the plan makes of the film.
    """

    def __init__(
        self,
        scene: Scene,
        false_alarm: float,
        tick: Callable[[], object],
        checkpoints: Callable[[str], Checkpoint],
        comm: Comm,
        field_first: bool = False,
    ) -> None:
        self.scene, self.tick, self.comm, self._field_first = scene, tick, comm, field_first
        self._false_alarm, self._checkpoints, self._runs = (
            false_alarm,
            checkpoints,
            itertools.count(),
        )
        self.regions: list[Region] = []
        self.smooth: SmoothField | None = None
        self.order = planned_order(scene)
        self._settled = np.zeros(scene.view.shape, bool)
        """Where a field has had its say."""

    @cached_property
    def search(self) -> FlawSearch:
        return FlawSearch(self.scene, self._false_alarm, self.tick)

    @property
    def damages(self) -> list[FieldDamage]:
        return [damage for region in self.regions for damage in region.damages]

    def is_broad(self) -> bool:
        """Whether the plan now has the field first."""
        return self._field_first or planned_order(self.scene).value == FIELD_FIRST

    def renew(self) -> None:
        """Make the filters again, after the model or the sound areas have changed much."""
        self.__dict__.pop("search", None)

    def find_round_flaws(self, pause: bool = True) -> bool:
        """With `pause` it stops at a strong flaw that is no disc, and tells whether it did.

        Discs would only crowd round that one, until a field has taken it out.
        """

        def is_irregular(find: Candidate) -> bool:
            settled = self._settled[self.scene.view.nearest(find.centre)]
            return pause and find.misfit > _IRREGULAR and find.score > _STRONG and not settled

        self.search.again()
        return self.search.run(is_irregular)

    def refit_round_flaws(self) -> None:
        """After the estimates have changed."""
        if self.scene.finds:
            self.search.refit(classify=True)
            self.search.run()

    def size_round_flaws(self) -> None:
        if self.scene.finds:
            self.search.refit(degree=DEGREE)
            self.search.fit_the_rest()

    def find_smooth(self) -> bool:
        """Whether there is a smooth variation. Candidates that aren't round may be parts of it."""
        scene, settings = self.scene, self.scene.settings
        always = settings.unknown == "thickness" or settings.prior == "h1"
        relative = any(path.startswith(("materials.", "specimen.")) for path in settings.estimate)
        doubtful = [find for find in scene.finds if not _is_round(find)]
        for find in doubtful:
            scene.remove(find)
        if doubtful:
            scene.background.update()
        was_there = self.smooth is not None
        self.smooth = smooth_field(scene, always or was_there, relative)
        if not was_there and self.smooth is not None and self._is_a_disc(self.smooth.peak):
            self.smooth = None
        significant = self.smooth is not None and self.smooth.is_significant
        for find in () if significant else doubtful:
            scene.add(find)
        if doubtful:
            scene.background.update()
        return significant

    def _is_a_disc(self, peak: Mask) -> bool:
        """Whether a smooth field's peak is a round flaw, whose blur is much like a dish.

        If it is, the smooth field is taken out of the scene.
        """
        scene, image = self.scene, peak.reshape(self.scene.view.shape)
        if not peak.any() or image[:, [0, -1]].any() or (len(image) > 1 and image[[0, -1]].any()):
            return False
        kept = scene.painted[SmoothField], scene.wall, scene.ratio
        forget_smooth(scene)
        scene.background.restart(
            ~ndimage.binary_dilation(image, iterations=int(peak.sum() ** 0.5 / 2) + 1).ravel()
        )
        start = round_start(scene, scene.view.filled_grid[image], None)
        if start is not None:
            disc = self.search.residual.fit_around(start, weighted=False).classified(
                start, thorough=False
            )
            if disc.misfit < ROUND / 2 and disc.gained > 0:
                return True
        scene.paint(SmoothField, kept[0])
        scene.wall, scene.ratio = kept[1:]
        scene.background.restart()
        return False

    def map_all(self) -> bool:
        """Give the whole view a field. It tells whether that holds anything."""
        rows, columns = self.scene.view.shape
        self.order, self._field_first = planned_order(self.scene), False
        return self._mapped([(slice(0, rows), slice(0, columns))], np.ones((rows, columns), bool))

    def _around(self, seeds: Mask, faint: Mask) -> bool:
        labels = ndimage.label(faint | seeds, np.ones((3, 3)))[0]
        marked = np.isin(labels, labels[seeds])
        return self._mapped(self._boxes(marked), marked)

    def map_the_rest(self) -> bool:
        """Give a field to whatever is significant and no disc. It tells whether one holds."""
        scene, shape = self.scene, self.scene.view.shape
        forced = scene.settings.weight != "discrepancy"
        doubtful = [
            find
            for find in scene.finds
            if (forced or (not _is_round(find) and find.score > SHAPED))
            and not self._settled[scene.view.nearest(find.centre)]
        ]
        seeds = (evidence_of(scene).outstanding & ~self._settled).ravel()
        if not doubtful and not seeds.any():
            return False
        for find in doubtful:
            scene.remove(find)
            seeds[self.search.residual.footprints(find.discs)] = True
        scene.background.refit_gains()
        faint = evidence_of(scene).faint
        for find in doubtful:
            scene.add(find)
        return self._around(seeds.reshape(shape), faint)

    def map_again(self) -> None:
        """The fields once more, for the numbers as they are now estimated."""
        regions, trusted = [one for one in self.regions if one.damages], self._has_sound_area()
        for region in regions:
            self.scene.paint(region, None)
            region.finds, region.trusted = [], trusted
        if regions:
            self._inverted(regions)

    def _has_sound_area(self) -> bool:
        return bool((self.scene.painted_errors() <= _CLEAR).mean() > _ENOUGH)

    def _clear(self) -> Mask:
        """The pixels that fields change least, or not at all."""
        errors = self.scene.painted_errors()
        return np.asarray(errors <= max(_CLEAR, float(np.quantile(errors, _ENOUGH))))

    def _boxes(self, marked: Mask) -> list[Box]:
        """Rectangles that don't meet, round what is marked and the earlier fields beside it."""
        scene = self.scene
        assert scene.plate is not None
        margin = 3 + round(scene.plate.spread(scene.solver.end) / scene.view.pitch)
        covered = ndimage.maximum_filter(marked, 2 * margin + 1)
        for region in self.regions:
            covered[region.box] |= bool(region.damages) and marked[region.box].any()
        while True:
            boxes: list[Box] = ndimage.find_objects(ndimage.label(covered)[0])
            if all(covered[box].all() for box in boxes):
                break
            for box in boxes:
                covered[box] = True
        if max(covered[box].size for box in boxes) > _WHOLE * covered.size:
            return [(slice(0, covered.shape[0]), slice(0, covered.shape[1]))]
        return boxes

    def _mapped(self, boxes: list[Box], marked: Mask) -> bool:
        scene, regions = self.scene, list[Region]()
        trusted = not marked.all() and self._has_sound_area()  # while the old fields are painted
        replaced = []
        for box in boxes:
            within = np.zeros(marked.shape, bool)
            within[box] = True
            for old in [one for one in self.regions if one.damages and within[one.box].all()]:
                replaced.append((len(regions), old, scene.painted[old]))
                scene.paint(old, None)
                self.regions.remove(old)
            finds = [f for f in scene.finds if (marked & within)[scene.view.nearest(f.centre)]]
            regions.append(Region(scene, lambda: self.search, box, finds))
            regions[-1].trusted = trusted
            regions[-1].replaces = any(index == len(regions) - 1 for index, *_ in replaced)
        # Round flaws that are found later may still need a field of their own.
        self._settled |= marked & ~marked.all()
        self.regions += regions
        self._inverted(regions)
        for index, old, painted in replaced:
            if not (regions[index].damages or regions[index].discs):  # damage is never unlisted
                scene.paint(old, painted)
                self.regions.append(old)
                scene.background.restart(self._clear())
        if any(region.damages for region in regions):
            # Damage that wasn't subtracted has bent the background. Real peaks will be found again.
            for find in [find for find in scene.finds if not find.is_fitted]:
                scene.remove(find)
        return any(region.has_news for region in regions)

    def _inverted(self, regions: list[Region]) -> None:
        """The ranks share the regions out."""
        scene, comm, names = self.scene, self.comm, [f"{next(self._runs)}-" for _ in regions]
        with together(comm):
            for region in regions:
                for find in region.finds:
                    scene.remove(find)
                scene.background.refit_gains()
                region.pose()
                for find in region.finds:
                    scene.add(find)
            for region, name in list(zip(regions, names, strict=True))[comm.rank :: comm.size]:
                region.invert(name, self._checkpoints, self.tick)
        for index, region in enumerate(regions):
            region.take(*comm.bcast((region.inverted, region.kind), index % comm.size))
        with together(comm):
            for region in regions:
                for find in region.finds:
                    scene.remove(find)
                region.judge()
                # Where the field has found nothing better, the filters' word stands.
                for find in () if region.damages else region.unclaimed:
                    scene.add(find)
            scene.background.restart(self._clear())


def planned_order(scene: Scene) -> Choice:
    """For a film as far as it is now explained."""
    labels = ndimage.label(evidence_of(scene).plain)[0]
    share = np.bincount(labels.ravel(), labels.ravel() > 0).max() / labels.size
    if 1 in labels.shape:  # a stretch of a line counts as the disc across which it lies
        share = np.pi / 4 * share**2
    return map_order(scene.model.solver.shortcuts, float(share))


def _is_round(find: Candidate) -> bool:
    return find.is_fitted and find.misfit < ROUND and not find.parts
