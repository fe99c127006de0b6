"""Size a find by fitting a round flaw to the pixels around it.

The pixels are averaged in sectors of rings. Each sector keeps its own gain and offset, and each bin
its own level and tilt, by variable projection.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.optimize
from scipy import sparse

from heatsight.arrays import Floats
from heatsight.inverse.maps.discs.kinds import (
    ANY_INCLUSION,
    DELAMINATION,
    HOLE,
    INCLUSIONS,
    Coordinate,
    FlawKind,
)
from heatsight.inverse.maps.discs.plate import Plate, RoundFlaw
from heatsight.inverse.maps.discs.round_flaw import RadialProfile
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.statistics import excess_of
from heatsight.problems.perturbation import finite_difference

_SECTORS = 12
_BLUR_SPREADS = 0.1, 0.5  # pixels: how well the optics are known if they are stated, and if not
_LATERAL = 0.15  # how well the logarithm of a data sheet's conductivity in the plane is known
_STEP = 1e-4
_EVALUATIONS = 12
_STALE = 0.1  # the move of a coordinate within which Gauss-Newton converges on an old Jacobian
_HOPELESS = 1.5  # a rival gives up if it is behind by so many times what a full step promises
_DECISIVE = 2 * np.log(100)  # the gain in χ² that makes one kind a hundred times as likely
_THICKER = 2.7, 5.4  # the gains in χ² that a thin flaw's noise gives 5 times and once in 100
_SHOWS = 0.15  # of its peak: where a flaw's misfit is taken, clear of its neighbours


class DiscFit:
    """The pixels around `start`, which must not be among the scene's finds.

    `modes` [bin, mode] span what flaws can leave in time. `weighting` [bin, bin] whitens clutter.
    `scatter` is that of the film's gains and offsets. If it is given they are two more bins, so
    that a film with an even surface loses nothing by their being free.
    """

    def __init__(
        self,
        scene: Scene,
        start: Candidate,
        modes: Floats,
        weighting: Floats | None = None,
        scatter: Floats | None = None,
        frees_lateral: bool = False,
    ) -> None:
        # A material that conducts alike in all directions has no number of its own for the plane.
        self.frees_lateral = frees_lateral and not np.isclose(start.local.plate.stretch, 1)
        self._scatter = scatter
        # Before the flaws are subtracted, they pass for an error of the sound curve.
        self._tolerance = (
            scene.tolerance if scene.finds or scatter is not None else scene.model.solver.tolerance
        )
        self.scene, self.start, self.modes, self.weighting = scene, start, modes, weighting
        view, background, plate = scene.view, scene.background, start.local.plate
        radius, pitch = start.flaw.radius, view.pitch
        reach = 1.5 * radius + 4 * plate.spread(scene.solver.end) + 4 * pitch
        pixels, distances = view.within(start.centre, reach)
        valid = background.valid[pixels]
        pixels, distances = pixels[valid], distances[valid]
        normal = start.local.inward
        along = np.eye(len(normal))[view.plane]
        self.tangents = np.linalg.qr((along - np.outer(along @ normal, normal)).T)[0].T
        offsets = (view.points[pixels] - start.centre) @ self.tangents.T
        # Rings are a pixel wide at the rim, and wider with the distance from it.
        beyond = (distances - radius) / pitch
        rings = np.floor(np.sign(beyond) * np.log1p(np.abs(beyond) / 6) * 7).astype(int)
        turn = np.arctan2(offsets[:, 1:].sum(axis=1), offsets[:, 0]) / (2 * np.pi)
        halves = np.floor(2 * _SECTORS * turn + 0.5).astype(int) % (2 * _SECTORS)
        sectors = halves // 2
        keys, groups, counts = np.unique(
            rings * _SECTORS + sectors, return_inverse=True, return_counts=True
        )
        self._rings = np.unique(keys // _SECTORS, return_inverse=True)[1]
        self._roots = np.sqrt(counts)[:, None]
        shares = 1 / counts[groups]
        means = sparse.csr_array((shares, (groups, np.arange(len(pixels)))))
        self._recorded = means @ background.levelled(pixels)
        self._expected = means @ background.expected(pixels)
        self._means = means @ background.surface_means(pixels)
        self._curve = float(np.linalg.norm(background.typical_curve()))
        tilts = means @ offsets if background.free_offset else np.empty((len(counts), 0))
        levels = self._roots * np.column_stack([np.ones(len(counts)), tilts])
        self._levels = np.linalg.qr(levels)[0] if background.free_level else levels[:, :0]
        self._radii, self._mirrors = scene.rings(start, 2 * reach), scene.mirrors(start)
        # The model is taken at one point for each half of a sector between two of its own radii.
        parts = (
            groups * len(self._radii) + np.searchsorted(self._radii, distances)
        ) * 2 + halves % 2
        _, first, parts, sizes = np.unique(parts, True, True, True)
        away = np.column_stack(
            [np.bincount(parts, x) for x in (view.points[pixels] - start.centre).T]
        )
        away /= np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-300)
        self._points = start.centre + away * (np.bincount(parts, distances) / sizes)[:, None]
        self._groups = groups[first]
        self._shares = np.bincount(parts, shares * scene.scales(plate, pixels))
        self._matrix, self._table = lru_cache(4)(self._interpolation), lru_cache(8)(self._at_radii)
        self.sound = self.residual(np.zeros((len(counts), len(modes) + 1)))

    def _interpolation(self, centre: tuple[float, ...], mirror: float) -> Floats:
        moved = replace(self.start, centre=np.array(centre), mirror=mirror)
        pixels = np.arange(len(self._points))
        rows, columns, weights = self.scene.interpolation(
            moved, self._points, self._radii, self._mirrors, pixels
        )
        shape = len(self._roots), len(self._radii)
        slots = self._groups[rows] * shape[1] + columns
        return np.bincount(slots, weights * self._shares[rows], np.prod(shape)).reshape(shape)

    def _at_radii(self, profile: RadialProfile, blur: float) -> Floats:
        background, contrast = self.scene.background, profile.at(self._radii, blur)
        return np.column_stack([background.whitened(contrast), background.mean(contrast)])

    def contrast(self, find: Candidate) -> Floats:
        """[sector, bin] in units of the noise, with the mean as a last column."""
        assert find.profile is not None
        matrix = self._matrix(tuple(find.centre), find.mirror)
        return np.asarray(matrix @ self._table(find.profile, find.blur))

    def residual(self, contrast: Floats) -> Floats:
        expected, gains = self._expected + contrast[:, :-1], np.ones(len(contrast))
        if self.scene.background.free_gain:
            gains = (self._recorded * expected).sum(axis=1) / ((expected**2).sum(axis=1) + 1e-20)
        residual = self._recorded - gains[:, None] * expected
        if self.weighting is not None:
            residual = residual @ self.weighting
        if self._scatter is not None:
            stills = np.column_stack([gains * self._curve, self._means - gains * contrast[:, -1]])
            residual = np.hstack([residual, stills / self._scatter])
        residual *= self._roots
        return np.asarray(residual - self._levels @ (self._levels.T @ residual))

    def coordinates(self, find: Candidate) -> list[Coordinate]:
        """The flaw's own, then the conductivity in the plane, the blur in pixels, the mirror, and
        the centre's move in pixels."""
        pitch, flaw = self.scene.view.pitch, find.flaw
        blur = float(np.sqrt(self.scene.record.blur**2 + 1 / 12))
        spread = _BLUR_SPREADS[0] if self.scene.record.blur else _BLUR_SPREADS[1]
        move = max(flaw.radius, flaw.depth * find.local.plate.stretch) / pitch + 2
        return [
            *find.kind.coordinates(find.local.plate, pitch, abs(flaw.power) or 1.0),
            *([Coordinate("lateral", True, 0.4, 2.5, 1.0, _LATERAL)] if self.frees_lateral else []),
            Coordinate("blur", False, 0.1, blur + 3, blur, spread),
            Coordinate("mirror", False, -0.5, 1.5, 0.5, 0.5),
            *(Coordinate("move", False, -move, move, 0.0, move) for _ in self.tangents),
        ]

    def fitted(self, find: Candidate, degree: int = 3, to_beat: float = np.inf) -> Candidate:
        """It stops early once it plainly won't bring its squares under `to_beat`."""
        problem = FlawProblem(self, find, degree)
        known: tuple[Floats, Floats] | None = None

        def jacobian(x: Floats) -> Floats:
            nonlocal known
            if known is None or np.abs(x - known[0]).max() > _STALE:
                known = x, problem.jacobian(x)
            left, slopes = problem.residual(x), known[1]
            if (behind := float((left[: -len(x)] ** 2).sum()) - to_beat) > 0:
                pull = slopes.T @ left
                if behind > _HOPELESS * pull @ np.linalg.solve(slopes.T @ slopes, pull):
                    return np.zeros_like(slopes)  # which ends the search
            return slopes

        x = scipy.optimize.least_squares(
            problem.residual,
            problem.start,
            jacobian,
            bounds=problem.bounds,
            ftol=0.3 / self.sound.size + 1e-4 * (degree < 4),
            xtol=1e-4,
            max_nfev=_EVALUATIONS,
        ).x
        return self.judged(problem.find(x))

    def judged(self, find: Candidate) -> Candidate:
        """With its sums of squares."""
        left = self.residual(self.contrast(find))
        squares, few = float((left**2).sum()), left[:, : len(self.modes)] @ self.modes
        signal = (((self.sound - left)[:, : len(self.modes)] @ self.modes) ** 2).sum(axis=1)
        radial, pixels = self._in_rings(few), np.bincount(self._rings, self._roots[:, 0] ** 2)
        heights = np.sqrt(np.bincount(self._rings, signal) / pixels)
        shows = self._rings <= np.flatnonzero(heights >= _SHOWS * heights.max())[-1]
        nearby = excess_of(float((few[shows] ** 2).sum()), few[shows].size)
        return replace(
            find,
            squares=squares,
            gained=float((self.sound**2).sum()) - squares,
            excess=excess_of(float((radial**2).sum()), radial.size),
            misfit=float(np.sqrt(nearby / max(signal[shows].sum(), 1e-300))),
        )

    def _in_rings(self, values: Floats) -> Floats:
        """[ring, mode] of [sector, mode], both in units of their noise."""
        rings = (self._rings == np.arange(self._rings.max() + 1)[:, None]) * self._roots.T
        return np.asarray(rings @ values / np.linalg.norm(rings, axis=1, keepdims=True))

    def beyond_noise(self, left: Floats) -> float:
        """The squares of a residual's rings that the camera's noise doesn't explain.

        Weighting shrinks that noise, so in clutter this is more than a find's `excess`.
        """
        radial = self._in_rings(left[:, : len(self.modes)] @ self.modes)
        noise = self.modes if self.weighting is None else self.weighting @ self.modes
        return excess_of(float((radial**2).sum()), len(radial) * float((noise**2).sum()))

    def in_modes(self, find: Candidate) -> float:
        """The squares of a find's own signal, without its gains and offsets."""
        signal = self.sound - self.residual(self.contrast(find))
        return float((signal[:, : len(self.modes)] ** 2).sum())

    def classified(self, start: Candidate, thorough: bool) -> Candidate:
        """The best of all kinds, with those that fit about as well as its `rivals`.

        An inclusion has more numbers, and a delamination is its thin limit. So it must win a
        likelihood-ratio test, which only a `thorough` fit tries where a simpler kind fits well.
        """
        if self.scene.is_source:
            return self.fitted(start)
        known = {find.kind: find for find in (*start.rivals, start)}

        def attempt(
            kind: FlawKind, like: Candidate, flaws: Sequence[RoundFlaw], to_beat: float = np.inf
        ) -> Candidate:
            if kind in known and known[kind].is_fitted:
                return self.fitted(replace(known[kind], rivals=()), to_beat=to_beat)
            starts = [replace(like, kind=kind, flaw=flaw, rivals=()) for flaw in flaws]
            return self.fitted(min(starts, key=self._squares), to_beat=to_beat)

        plate, radius, depth = start.local.plate, start.flaw.radius, start.flaw.depth
        depths = np.minimum(depth * np.array([0.7, 1, 1.4]), 0.9 * plate.thickness).tolist()
        simple, to_beat = list[Candidate](), np.inf
        for kind in (HOLE, DELAMINATION) if start.kind is HOLE else (DELAMINATION, HOLE):
            if simple and start.is_fitted and kind not in known and self._explains(simple[0]):
                break  # it has lost before
            flaws = [kind.typical(plate, radius, d) for d in depths]
            simple.append(attempt(kind, start, flaws, to_beat))
            to_beat = simple[0].squares + _DECISIVE + self._uncertain(simple[0])
        best, *others = sorted(simple, key=lambda find: find.squares)
        if others and others[0].squares < best.squares + _DECISIVE + self._uncertain(best):
            best = replace(best, rivals=(others[0],))
        for kind in (INCLUSIONS[self.scene.settings.unknown], ANY_INCLUSION):
            explained = self._explains(best)
            if thorough and kind is not ANY_INCLUSION and best.kind is DELAMINATION:
                explained = False
            if explained or (not thorough and best.gained > 20 * best.excess):
                break
            like = best if best.gained > best.excess else start
            to_beat = best.squares - _THICKER[0] - self._tolerated(best)
            inclusion = attempt(kind, like, _inclusions(kind, like.flaw, plate), to_beat)
            gain = best.squares - inclusion.squares - self._uncertain(inclusion)
            if gain > _THICKER[1]:
                best = inclusion
            elif gain > _THICKER[0] and not best.kind.ratios:
                best = replace(best, rivals=(inclusion, *best.rivals))
        return best

    def _explains(self, find: Candidate) -> bool:
        return find.gained > 2 * _DECISIVE and find.excess <= self._tolerated(find)

    def _uncertain(self, find: Candidate) -> float:
        """The squares by which two kinds may differ through errors of the model alone."""
        return find.excess + self._tolerated(find)

    def _tolerated(self, find: Candidate) -> float:
        """The squares that the model's own error may leave."""
        return float(self._tolerance**2 * max(find.gained, 0.0))

    def _squares(self, find: Candidate) -> float:
        profile = self.scene.solver.contrast(find.plate, find.flaw)
        return float((self.residual(self.contrast(replace(find, profile=profile))) ** 2).sum())


def _inclusions(kind: FlawKind, flaw: RoundFlaw, plate: Plate) -> list[RoundFlaw]:
    """Starts for an inclusion where a simpler flaw was found: weak, mild and good conductors."""
    names = [name for names in kind.ratios for name in names]
    shapes = [kind.typical(plate, flaw.radius, share * flaw.depth) for share in (0.5, 1.0)]
    starts = [replace(s, **dict.fromkeys(names, r)) for s in shapes for r in (0.03, 0.5, 3.0)]
    if flaw.resistance:  # a layer about the delamination, with the same resistance
        height = min(flaw.depth / 2, plate.thickness - flaw.depth)
        ratio = 1 / (1 + flaw.resistance * plate.conductivity_at(flaw.depth) / height)
        layer = RoundFlaw(flaw.radius, flaw.depth - height / 2, height)
        starts.append(replace(layer, **dict.fromkeys(kind.ratios[0], ratio)))
    elif np.isfinite(flaw.height) and flaw.height:
        starts.append(flaw)
    return starts


class FlawProblem:
    """The residual of one find as a function of its coordinates, with their priors."""

    def __init__(self, fit: DiscFit, find: Candidate, degree: int) -> None:
        self.fit, self._like, self._degree = fit, find, degree
        self.coordinates = fit.coordinates(find)
        self.own = len(self.coordinates) - 2 - len(fit.tangents) - fit.frees_lateral
        """How many of them belong to the flaw itself."""
        values = [getattr(find.flaw, c.name) for c in self.coordinates[: self.own]]
        values += [find.lateral] * fit.frees_lateral
        values += [find.blur / fit.scene.view.pitch, find.mirror, *np.zeros(len(fit.tangents))]
        self.bounds = np.array([[c.of(c.low), c.of(c.high)] for c in self.coordinates]).T
        start = [c.of(value) for c, value in zip(self.coordinates, values, strict=True)]
        # The rings were laid for the start's radius.
        self.bounds[1, 0] = np.log(
            2 * fit.start.flaw.radius + 2 * find.flaw.depth * find.local.plate.stretch
        )
        self.start = np.clip(start, self.bounds[0] + 1e-3, self.bounds[1] - 1e-3)
        self._usual = np.array([c.of(c.usual) for c in self.coordinates])
        self._spreads = np.array([c.spread for c in self.coordinates])
        self._profile = lru_cache(8)(self._solved)

    def _solved(self, flaw: RoundFlaw, lateral: float) -> RadialProfile:
        plate = replace(self._like, lateral=lateral).plate
        return self.fit.scene.solver.contrast(plate, flaw, self._degree)

    def find(self, x: Floats) -> Candidate:
        like, own, pitch = self._like, self.own, self.fit.scene.view.pitch
        flaw = like.kind.flaw(like.flaw, self.coordinates[:own], x[:own])
        lateral = float(np.exp(x[own])) if self.fit.frees_lateral else like.lateral
        own += self.fit.frees_lateral
        return replace(
            like,
            flaw=flaw,
            lateral=lateral,
            profile=self._profile(flaw, lateral),
            blur=float(x[own]) * pitch,
            mirror=float(x[own + 1]),
            centre=like.centre + pitch * x[own + 2 :] @ self.fit.tangents,
        )

    def residual(self, x: Floats) -> Floats:
        left = self.fit.residual(self.fit.contrast(self.find(x)))
        return np.append(left, (x - self._usual) / self._spreads)

    def jacobian(self, x: Floats) -> Floats:
        here = self.residual(x)

        def slope(along: Floats) -> Floats:
            return finite_difference(lambda h: self.residual(x + h * along), _STEP, here, False)

        return np.array([slope(along) for along in np.eye(len(x))]).T
