"""Find a film's flaws one after another, as CLEAN does in radio astronomy.

Flaws swamp the clutter's estimate, so peaks are first taken out: subtracted where a round flaw fits
them, and smoothed over where none does. Each is then judged against the clutter that is left, as in
Rosner's test for many outliers, and put back if it fails.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.detection.calls import holds
from heatsight.inverse.maps.detection.filters import Detector, Peak, region
from heatsight.inverse.maps.detection.hidden import hidden_peak
from heatsight.inverse.maps.detection.residual import RIM, ROUND, ResidualFilm
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.statistics import MAD

MOST_FINDS = 100
_LOOK_AHEAD = 3  # doubtful peaks that are taken out before any is judged
# Rounds of them that may fail. While a flaw counts as clutter, other peaks may be higher.
_PATIENCE = 3
_FAINTER = 0.8  # of the threshold: how little a flaw may score while it counts as clutter itself
_CYCLE = 0.2  # of the first peak: lower ones wait for a background that is clear of it
_GOOD = 0.25  # of a fit's own signal: the most that it leaves in its rings' means
_SHAPELESS = 1.5  # of that signal: the most that it leaves at all, as a disc does of a long strip
_MOST_PARTS = 100


def _is_good(find: Candidate) -> bool:
    """Whether it is no mere patch of the clutter. Of any outline, the rings' means are a disc's."""
    return find.misfit < _SHAPELESS and find.excess < _GOOD**2 * find.gained


class FlawSearch:
    """Fills `scene.finds`. `tick` is called for each fit."""

    def __init__(self, scene: Scene, false_alarm: float, tick: Callable[[], object]) -> None:
        self.scene, self.tick = scene, tick
        self.residual = ResidualFilm(scene, false_alarm)
        self._tried: list[Peak] = []
        self._white_pays, self._has_run = True, False

    def again(self) -> None:
        """Forget the peaks that have failed, since the film's model has changed."""
        if self._has_run or self.scene.painted:
            self._tried, self._white_pays = [], True
            self.residual.measure()

    def run(self, stops: Callable[[Candidate], bool] = lambda _: False) -> bool:
        """Until no further peak holds, or until one `stops` it, which it then tells."""
        residual = self.residual
        self._has_run, self._stops = True, stops
        # In white noise's ranking a flaw's own template wins, and in the clutter's often its rim.
        while self._white_pays and self._try(residual.white):
            if any(map(stops, self.scene.finds)):
                return True
        if self._white_pays and residual.detector is not residual.white:
            # Clutter spoils a fit in white noise, so what failed there is still to be judged.
            self._tried = []
            while self._try_hidden():
                pass
        self._white_pays = residual.detector is residual.white
        failures = 0
        while residual.detector is not residual.white and failures < _PATIENCE:
            tried = len(self._tried)
            if self._try(residual.detector):
                continue
            failures = failures + 1 if len(self._tried) >= tried + _LOOK_AHEAD else _PATIENCE
        return False

    def refit(self, classify: bool = False, degree: int = 3) -> None:
        """Each fitted find again, beside the others as they now are."""
        scene = self.scene
        for find in sorted((f for f in scene.finds if f.is_fitted), key=lambda f: -f.gained):
            scene.remove(find)
            find = scene.on_present_plate(find)
            fit = self.residual.fit_around(find)
            scene.add(fit.classified(find, thorough=True) if classify else fit.fitted(find, degree))
            self.tick()
        self.residual.measure()

    def fit_the_rest(self) -> None:
        """Size those that were only smoothed over, where a fit stays with what the filter saw."""
        scene = self.scene
        for find in [find for find in scene.finds if not find.is_fitted]:
            fitted = self.residual.fit_around(find).classified(find, thorough=False)
            self.tick()
            stays = (
                np.linalg.norm(fitted.centre - find.centre)
                < find.flaw.radius / 2 + scene.view.pitch
            )
            if stays and fitted.gained > find.score**2 / 4 and fitted.misfit < _SHAPELESS:
                scene.remove(find)
                scene.add(fitted)

    def _try(self, ranking: Detector, area: Mask | None = None) -> bool:
        """Take out the highest peaks of one scan, or that of an area, and keep those that hold."""
        residual = self.residual
        scene, trials = self.scene, self._taken_out(ranking, area)
        while trials:
            residual.measure()
            if not (
                failed := [find for find, peak in trials.items() if not holds(residual, find, peak)]
            ):
                if any(f.is_fitted for f in trials) and not any(map(self._stops, trials)):
                    self.refit()
                return True
            for find in failed:
                scene.remove(find)
                self._tried.append(trials.pop(find))
            if not trials:
                residual.measure()
        return False

    def _try_hidden(self) -> bool:
        """Look for a flaw that passes for clutter, and scan without it in the clutter."""
        residual = self.residual
        finds = self.scene.finds
        images = residual.smoothed_over(finds, residual.beside(finds))
        if (area := hidden_peak(residual.detector, images, residual.sound)) is None:
            return False
        residual.measure(np.flatnonzero(area))
        if self._try(residual.detector, area):
            return True
        self._tried = []
        residual.measure()
        return False

    def _taken_out(self, ranking: Detector, area: Mask | None) -> dict[Candidate, Peak]:
        residual = self.residual
        scene, doubtful, trials = self.scene, 0, dict[Candidate, Peak]()
        in_white = ranking is residual.white
        share = 1.0 if in_white else _FAINTER
        known = None if in_white else residual.beside(scene.finds)
        coefficients = residual.cosines.of(residual.smoothed_over(scene.finds, known))
        whitened = residual.detector.clutter.whitened(coefficients)
        errors = residual.echoes.errors(scene.finds)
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
            echo = residual.echoes.bound(peak.template, point, errors, ranking.clutter)
            if abs(peak.score) - echo < share * peak.threshold:
                continue
            if (owner := self._owner(peak, point, ranking)) is not None:
                # In white noise's ranking all clutter is significant, and would be joined to it.
                scatter = max(self._fine_scores(peak)[1], 1.0) if in_white else 0.0
                stands_out = peak.score > scatter * peak.threshold
                if stands_out and peak.template.flaw.radius <= 2 * owner.flaw.radius:
                    larger = scene.extend(owner, point, peak.template.flaw.radius)
                    trials = {
                        larger if find is owner else find: own for find, own in trials.items()
                    }
                continue
            index = residual.bank.templates.index(peak.template)
            score = residual.detector.scores_at(whitened, (peak.row, peak.column))[index]
            certain = residual.detector.heights(score) > residual.detector.thresholds[index]
            if (find := self._start(peak, point)) is not None and in_white:
                fitted = self._fitted(find, peak, certain)
                parts = self._parts(peak, point) if fitted is None or fitted.misfit > ROUND else ()
                find = replace(fitted or find, parts=parts) if fitted or parts else None
            if find is None:
                self._tried.append(peak)
                doubtful += 1
                continue
            doubtful += not (certain or in_white)
            scene.add(find)
            trials[find] = peak
            # The other peaks were scored with this flaw still in the film, and in its level.
            pixels, magnitude = residual.echoes.magnitude(find)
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
        if not (shapeless := [f for f in self.scene.finds if f.misfit > ROUND]):
            return None
        touched = region(
            ranking.image(peak.template, self.residual.coefficients()), (peak.row, peak.column)
        )
        touched[self.scene.view.within(point, peak.template.flaw.radius)[0]] = True
        # Noise breaks up a faint arm, so this has a blurred rim as the footprints do.
        image = touched.reshape(self.scene.view.shape)
        touched = ndimage.maximum_filter(image, 2 * RIM + 1).ravel()
        return next(
            (find for find in shapeless if touched[self.residual.footprints(find.discs)].any()),
            None,
        )

    def _fine_scores(self, peak: Peak) -> tuple[Floats, float]:
        """Those of a small template at a peak's depth in white noise, and their robust scatter."""
        residual = self.residual
        view, flaw = self.scene.view, peak.template.flaw
        alike = [t for t in residual.bank.templates if t.flaw.depth == flaw.depth]
        small = min(
            alike, key=lambda t: abs(np.log(t.flaw.radius / max(flaw.depth, 2 * view.pitch)))
        )
        scores = residual.white.image(small, residual.coefficients())
        scores = np.sign(peak.score) * (scores - np.median(scores))
        return scores, MAD * float(np.median(np.abs(scores)))

    def _parts(self, peak: Peak, point: Floats) -> tuple[tuple[Floats, float], ...]:
        """Small discs that cover a flaw of any outline, if it stands out from the whole picture."""
        view, (scores, scatter) = self.scene.view, self._fine_scores(peak)
        under = view.within(point, peak.template.flaw.radius + view.pitch)[0]
        highest = np.unravel_index(under[scores.flat[under].argmax()], view.shape)
        if scores[highest] < peak.threshold * scatter:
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
            flaw = replace(flaw, power=peak.score / self.residual.white.clutter.strength(template))
        return Candidate(
            kind=template.kind,
            flaw=flaw,
            local=local,
            centre=point,
            blur=self.residual.bank.blur,
            score=abs(peak.score),
            misfit=1.0,
            gained=peak.score**2,
        )

    def _fitted(self, find: Candidate, peak: Peak, certain: bool) -> Candidate | None:
        """None unless the fit is good, or the peak `certain` even beside itself as clutter."""
        for _ in range(3):  # the rings must lie round the flaw
            before, find = (
                find,
                self.residual.fit_around(find, weighted=False).classified(find, thorough=False),
            )
            self.tick()
            moved = np.linalg.norm(find.centre - before.centre) + abs(
                find.flaw.radius - before.flaw.radius
            )
            if find.misfit > _SHAPELESS or moved < 0.3 * before.flaw.radius + self.scene.view.pitch:
                break
        useful = find.gained > peak.threshold**2 / 4 and find.misfit < _SHAPELESS
        return find if useful and (certain or _is_good(find)) else None
