"""Find a film's flaws one after another, as CLEAN does in radio astronomy.

Flaws swamp the clutter's estimate, so peaks are first taken out: subtracted where a round flaw fits
them, and smoothed over where none does. Each is then judged against the clutter that is left, as in
Rosner's test for many outliers, and put back if it fails.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Indices, Mask
from heatsight.inverse.maps.detection.clutter import Clutter, Cosines
from heatsight.inverse.maps.detection.echoes import Echoes
from heatsight.inverse.maps.detection.filters import Detector, Peak, region
from heatsight.inverse.maps.detection.hidden import hidden_peak
from heatsight.inverse.maps.detection.templates import Template, TemplateBank
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.discs.sizing import DiscFit
from heatsight.inverse.maps.film.inpainting import inpainted
from heatsight.inverse.maps.statistics import MAD

MOST_FINDS = 100
_LOOK_AHEAD = 3  # doubtful peaks that are taken out before any is judged
# Rounds of them that may fail. While a flaw counts as clutter, other peaks may be higher.
_PATIENCE = 3
_FAINTER = 0.8  # of the threshold: how little a flaw may score while it counts as clutter itself
_CYCLE = 0.2  # of the first peak: lower ones wait for a background that is clear of it
_GOOD = 0.25  # of a fit's own signal: the most that it leaves in its rings' means
_SHAPELESS = 1.5  # of that signal: the most that it leaves at all, as a disc does of a long strip
_ROUND = 0.15  # of its own signal: a fit that leaves more has parts beyond its disc
_MOST_PARTS = 100
_RIM = 2  # pixels
_LEAST_SOUND = 0.4  # the share of the picture that the clutter is measured on, at least
_WORST_CASE = 3  # how many times its usual size the bound on a field's error is
_CLUTTERED = 1.5  # times the noise: from here on the gain's and the offset's images are channels
_OWN_EVIDENCE = 2.33  # the score without them that a mark on the surface reaches once in a hundred


def _is_good(find: Candidate) -> bool:
    """Whether it is no mere patch of the clutter. Of any outline, the rings' means are a disc's."""
    return find.misfit < _SHAPELESS and find.excess < _GOOD**2 * find.gained


class FlawSearch:
    """Fills `scene.finds`. `tick` is called for each fit."""

    def __init__(self, scene: Scene, false_alarm: float, tick: Callable[[], object]) -> None:
        assert scene.plate is not None
        self.scene, self.false_alarm, self.tick = scene, false_alarm, tick
        view, background = scene.view, scene.background
        self.bank = TemplateBank(
            view, background, scene.solver, scene.plate, scene.first_time, scene.is_source
        )
        self._has_stills = self.bank.has_stills and not scene.starts_steady
        self.cosines = Cosines(view, self.bank)
        self._white = Detector(Clutter(self.cosines), false_alarm, float(background.valid.mean()))
        self.echoes = Echoes(scene, self.bank, self._white.clutter)
        self._tried: list[Peak] = []
        rim = _RIM * view.pitch
        self._footprint = cache(
            lambda at, radius: view.within(np.array(at), 1.25 * radius + rim)[0]
        )
        self._white_pays, self._has_run = True, False
        self.measure()

    def again(self) -> None:
        """Forget the peaks that have failed, since the film's model has changed."""
        if self._has_run or self.scene.painted:
            self._tried, self._white_pays = [], True
            self.measure()

    def run(self, stops: Callable[[Candidate], bool] = lambda _: False) -> bool:
        """Until no further peak holds, or until one `stops` it, which it then tells."""
        self._has_run, self._stops = True, stops
        # In white noise's ranking a flaw's own template wins, and in the clutter's often its rim.
        while self._white_pays and self._try(self._white):
            if any(map(stops, self.scene.finds)):
                return True
        if self._white_pays and self.detector is not self._white:
            # Clutter spoils a fit in white noise, so what failed there is still to be judged.
            self._tried = []
            while self._try_hidden():
                pass
        self._white_pays = self.detector is self._white
        failures = 0
        while self.detector is not self._white and failures < _PATIENCE:
            tried = len(self._tried)
            if self._try(self.detector):
                continue
            failures = failures + 1 if len(self._tried) >= tried + _LOOK_AHEAD else _PATIENCE
        return False

    def refit(self, classify: bool = False, degree: int = 3) -> None:
        """Each fitted find again, beside the others as they now are."""
        scene = self.scene
        for find in sorted((f for f in scene.finds if f.is_fitted), key=lambda f: -f.gained):
            scene.remove(find)
            find = scene.on_present_plate(find)
            fit = self.fit_around(find)
            scene.add(fit.classified(find, thorough=True) if classify else fit.fitted(find, degree))
            self.tick()
        self.measure()

    def fit_the_rest(self) -> None:
        """Size those that were only smoothed over, where a fit stays with what the filter saw."""
        scene = self.scene
        for find in [find for find in scene.finds if not find.is_fitted]:
            fitted = self.fit_around(find).classified(find, thorough=False)
            self.tick()
            stays = (
                np.linalg.norm(fitted.centre - find.centre)
                < find.flaw.radius / 2 + scene.view.pitch
            )
            if stays and fitted.gained > find.score**2 / 4 and fitted.misfit < _SHAPELESS:
                scene.remove(find)
                scene.add(fitted)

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
            self._weighting(find),
            self._scatter,
            frees_lateral=True,
        )

    def clutter_around(self, finds: list[Candidate]) -> tuple[Floats | None, float]:
        """The `weighting` of the first of some finds, and the variance that clutter leaves then.

        Without a find, what was measured as clutter may be the damage itself.
        """
        if not finds or self.plain.is_white:
            return None, 1.0
        return self._weighting(finds[0]), 1.0

    def _weighting(self, find: Candidate) -> Floats | None:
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

    def _try(self, ranking: Detector, area: Mask | None = None) -> bool:
        """Take out the highest peaks of one scan, or that of an area, and keep those that hold."""
        scene, trials = self.scene, self._taken_out(ranking, area)
        while trials:
            self.measure()
            if not (
                failed := [find for find, peak in trials.items() if not self._holds(find, peak)]
            ):
                if any(f.is_fitted for f in trials) and not any(map(self._stops, trials)):
                    self.refit()
                return True
            for find in failed:
                scene.remove(find)
                self._tried.append(trials.pop(find))
            if not trials:
                self.measure()
        return False

    def _try_hidden(self) -> bool:
        """Look for a flaw that passes for clutter, and scan without it in the clutter."""
        finds = self.scene.finds
        images = self._smoothed_over(finds, self._beside(finds))
        if (area := hidden_peak(self.detector, images, self._sound)) is None:
            return False
        self.measure(np.flatnonzero(area))
        if self._try(self.detector, area):
            return True
        self._tried = []
        self.measure()
        return False

    def _taken_out(self, ranking: Detector, area: Mask | None) -> dict[Candidate, Peak]:
        scene, doubtful, trials = self.scene, 0, dict[Candidate, Peak]()
        in_white = ranking is self._white
        share = 1.0 if in_white else _FAINTER
        known = None if in_white else self._beside(scene.finds)
        coefficients = self.cosines.of(self._smoothed_over(scene.finds, known))
        whitened = self.detector.clutter.whitened(coefficients)
        errors = self.echoes.errors(scene.finds)
        for peak in ranking.peaks(coefficients, share):
            if doubtful == _LOOK_AHEAD or len(scene.finds) == MOST_FINDS:
                break
            if trials and abs(peak.score) < _CYCLE * abs(next(iter(trials.values())).score):
                break
            if area is not None and not area.reshape(scene.view.shape)[peak.row, peak.column]:
                continue
            point = scene.view.grid[peak.row, peak.column]
            if not np.isfinite(point).all() or any(self._repeats(peak, old) for old in self._tried):
                continue
            echo = self.echoes.bound(peak.template, point, errors, ranking.clutter)
            if abs(peak.score) - echo < share * peak.threshold:
                continue
            if (owner := self._owner(peak, point, ranking)) is not None:
                if peak.score > 0 and peak.template.flaw.radius <= 2 * owner.flaw.radius:
                    larger = scene.extend(owner, point, peak.template.flaw.radius)
                    trials = {
                        larger if find is owner else find: own for find, own in trials.items()
                    }
                continue
            index = self.bank.templates.index(peak.template)
            score = self.detector.scores_at(whitened, (peak.row, peak.column))[index]
            certain = self.detector.heights(score) > self.detector.thresholds[index]
            if (find := self._start(peak, point)) is not None and in_white:
                fitted = self._fitted(find, peak, certain)
                parts = self._parts(peak, point) if fitted is None or fitted.misfit > _ROUND else ()
                find = replace(fitted or find, parts=parts) if fitted or parts else None
            if find is None:
                self._tried.append(peak)
                doubtful += 1
                continue
            doubtful += not (certain or in_white)
            scene.add(find)
            trials[find] = peak
            # The other peaks were scored with this flaw still in the film, and in its level.
            pixels, magnitude = self.echoes.magnitude(find)
            errors[pixels] += 1.5 * magnitude
            errors += magnitude.sum() / len(errors)
            if self._stops(find) or area is not None:
                break
        return trials

    def _repeats(self, peak: Peak, old: Peak) -> bool:
        radii = [p.template.flaw.radius for p in (peak, old)]
        gap = np.hypot(peak.row - old.row, peak.column - old.column) * self.scene.view.pitch
        return bool(gap < max(radii) + self.scene.view.pitch and max(radii) < 2 * min(radii))

    def _owner(self, peak: Peak, point: Floats, ranking: Detector) -> Candidate | None:
        """The find that a peak is a part of: one that no disc fits, and that it reaches."""
        if not (shapeless := [f for f in self.scene.finds if f.misfit > _ROUND]):
            return None
        touched = region(
            ranking.image(peak.template, self._coefficients()), (peak.row, peak.column)
        )
        touched[self.scene.view.within(point, peak.template.flaw.radius)[0]] = True
        # Noise breaks up a faint arm, so this has a blurred rim as the footprints do.
        image = touched.reshape(self.scene.view.shape)
        touched = ndimage.maximum_filter(image, 2 * _RIM + 1).ravel()
        return next(
            (find for find in shapeless if touched[self.footprints(find.discs)].any()), None
        )

    def _parts(self, peak: Peak, point: Floats) -> tuple[tuple[Floats, float], ...]:
        """Small discs that cover a flaw of any outline, if it stands out from the whole picture."""
        view, flaw = self.scene.view, peak.template.flaw
        alike = [t for t in self.bank.templates if t.flaw.depth == flaw.depth]
        small = min(
            alike, key=lambda t: abs(np.log(t.flaw.radius / max(flaw.depth, 2 * view.pitch)))
        )
        scores = self._white.image(small, self._coefficients())
        scores = np.sign(peak.score) * (scores - np.median(scores))
        under = view.within(point, flaw.radius + view.pitch)[0]
        highest = np.unravel_index(under[scores.flat[under].argmax()], view.shape)
        if scores[highest] < peak.threshold * MAD * np.median(np.abs(scores)):
            return ()
        inside = region(scores, highest).reshape(view.shape) & np.isfinite(view.grid).all(axis=2)
        stride = max(int(np.sqrt(inside.sum() / _MOST_PARTS)), 1)
        centres = view.grid[::stride, ::stride][inside[::stride, ::stride]]
        return tuple((centre, 0.75 * stride * view.pitch) for centre in centres)

    def _start(self, peak: Peak, point: Floats) -> Candidate | None:
        scene, template = self.scene, peak.template
        if (local := scene.under(point)) is None:
            return None
        flaw = replace(template.flaw, depth=min(template.flaw.depth, 0.8 * local.plate.thickness))
        if scene.is_source:
            flaw = replace(flaw, power=peak.score / self._white.clutter.strength(template))
        return Candidate(
            kind=template.kind,
            flaw=flaw,
            local=local,
            centre=point,
            blur=self.bank.blur,
            score=abs(peak.score),
            misfit=1.0,
            gained=peak.score**2,
        )

    def _fitted(self, find: Candidate, peak: Peak, certain: bool) -> Candidate | None:
        """None unless the fit is good, or the peak `certain` even beside itself as clutter."""
        for _ in range(3):  # the rings must lie round the flaw
            before, find = (
                find,
                self.fit_around(find, weighted=False).classified(find, thorough=False),
            )
            self.tick()
            moved = np.linalg.norm(find.centre - before.centre) + abs(
                find.flaw.radius - before.flaw.radius
            )
            if find.misfit > _SHAPELESS or moved < 0.3 * before.flaw.radius + self.scene.view.pitch:
                break
        useful = find.gained > peak.threshold**2 / 4 and find.misfit < _SHAPELESS
        return find if useful and (certain or _is_good(find)) else None

    def _holds(self, find: Candidate, peak: Peak) -> bool:
        """Whether its score, beyond the echoes of stronger finds, is over the threshold."""
        scene, detector, view = self.scene, self.detector, self.scene.view
        others = [other for other in scene.finds if other is not find]
        known = self._beside(others)
        known[self.footprints(find.discs)] = True
        images = self._smoothed_over(others, known & scene.background.valid)
        own, places = peak.template, {(peak.row, peak.column)}
        if find.is_fitted:
            pixels, *contrast = scene.contrast(find)
            gains = scene.background.gain[pixels] * scene.background.valid[pixels]
            images[pixels] += gains[:, None] * self.bank.channels(*contrast)
            gap = np.linalg.norm(view.grid[peak.row, peak.column] - find.centre)
            near = gap < find.flaw.radius + peak.template.flaw.radius
            own, places = (
                self.echoes.template(find),
                {view.nearest(find.centre), *(places if near else ())},
            )
        coefficients = self.cosines.of(images)
        stronger = [other for other in scene.finds if other.gained > find.gained]
        seen = view.filled_grid[view.nearest(find.centre)]  # a fit may wander out of the picture
        echo = self.echoes.bound(own, seen, self.echoes.errors(stronger), detector.clutter)
        whitened = detector.clutter.whitened(coefficients)
        if not find.is_fitted:  # its peak was found while it counted as clutter, and may have moved
            places.add(self._top_near(peak, detector.image(own, coefficients)))
        for place in places:
            scores = detector.scores_at(whitened, place)
            if (passing := detector.heights(scores) - detector.thresholds > echo).any():
                return not detector.clutter.stills or self._is_no_mark(
                    coefficients, place, scores * passing
                )
        return False

    def _top_near(self, peak: Peak, scores: Floats) -> tuple[int, int]:
        """The pixel under a peak's footprint where some scores are highest."""
        view, radius = self.scene.view, peak.template.flaw.radius
        near = self.footprints([(view.filled_grid[peak.row, peak.column], radius)])
        return divmod(int(near[(peak.score * scores.flat[near]).argmax()]), view.shape[1])

    def _is_no_mark(self, coefficients: Floats, place: tuple[int, int], scores: Floats) -> bool:
        """A mark on the surface changes a pixel's gain and offset, and nothing else."""
        index, expected = self._most_telling(scores)
        own = self._plain_detector().scores_at(self.plain.whitened(coefficients), place)[index]
        return bool(np.sign(scores[index]) * own > max(_OWN_EVIDENCE, expected / 3))

    def _most_telling(self, scores: Floats) -> tuple[int, float]:
        """The template whose score promises most without the stills, and how much that is."""
        promised = np.abs(scores) * self._plain_detector().strengths / self.detector.strengths
        return int(promised.argmax()), float(promised.max())

    def forecast(self, template: Template) -> tuple[float, float]:
        """A contrast's expected score, and the one that is called half of the time.

        They are those of the harder of the two tests that a call must pass.
        """
        found = self.detector.forecast(template)
        if not self.detector.clutter.stills:
            return found
        scores = self.detector.expected_scores(template)
        shares = scores / self.detector.thresholds
        best = self._most_telling(scores * (shares >= min(shares.max(), 1.0)))[0]
        own = self._plain_detector().expected_scores(template)[best]
        return min(found, (float(own), _OWN_EVIDENCE), key=lambda pair: pair[0] - pair[1])

    def footprints(self, discs: list[tuple[Floats, float]]) -> Indices:
        """The pixels that hold squares of the discs' areas, and their blurred rims."""
        parts = [self._footprint(tuple(centre), radius) for centre, radius in discs]
        return np.concatenate([np.empty(0, int), *parts])

    def _unsubtracted(self, finds: list[Candidate]) -> Indices:
        return self.footprints(
            [disc for f in finds for disc in (f.parts if f.is_fitted else f.discs)]
        )

    def _smoothed_over(self, finds: list[Candidate], known: Mask | None = None) -> Floats:
        """[pixel, channel]: the residual without what is not subtracted of some finds."""
        known = (self.scene.background.valid if known is None else known).copy()
        known[self._unsubtracted(finds)] = False
        shape = self.scene.view.shape
        images = inpainted(self._images.reshape(*shape, -1), known.reshape(shape))
        return images.reshape(self._images.shape).copy()

    def _clear_of(self, errors: Floats) -> Mask:
        """The pixels where errors are below the noise, or else where they are least."""
        valid = self.scene.background.valid
        return np.asarray(
            valid & (errors <= max(0.5, float(np.quantile(errors[valid], _LEAST_SOUND))))
        )

    def _beside(self, finds: list[Candidate]) -> Mask:
        """Clear of what fields and shapeless finds leave, which clutter's filters spread far."""
        left = self.echoes.leftovers([f for f in finds if f.misfit > _ROUND / 4])
        return self._clear_of(left + self.scene.painted_errors() / _WORST_CASE)

    def measure(self, left_out: Indices | None = None) -> None:
        """Fit the background again, and measure the clutter on what is sound."""
        scene, background = self.scene, self.scene.background
        sound = self._clear_of(self.echoes.leftovers() + scene.painted_errors() / _WORST_CASE)
        sound[self._unsubtracted(scene.finds)] = False
        if left_out is not None:
            sound[left_out] = False
        self._sound = sound
        background.update(sound)
        self.echoes.measure(sound)
        self._images = self.bank.images()
        self._coefficients = cache(partial(self.cosines.of, self._images))
        self._scatter = background.still_scatter() if self._has_stills and scene.finds else None
        coefficients, share = self.cosines.of(self._smoothed_over([], sound)), float(sound.mean())
        clutter = self.plain = Clutter(self.cosines, coefficients, share)
        """The clutter in the modes alone."""
        self._plain_detector = cache(partial(Detector, clutter, self.false_alarm, 1.0))
        self.detector = self._white
        if clutter.is_white:
            return
        if self._has_stills and self.clutter_level() > _CLUTTERED:
            clutter = Clutter(self.cosines, coefficients, share, stills=True)
        self.detector = Detector(clutter, self.false_alarm, self._white.area)
