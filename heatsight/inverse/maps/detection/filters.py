"""Adaptive matched filters on a residual film, and their threshold for a false-alarm rate.

The film goes into a few modes in time and into cosines in space. In each band of wavenumbers the
sound areas give a covariance between the modes: the noise, and all else that differs from place to
place. A template's score is its correlation with the film under the inverse of that covariance,
which on a sound plate is a standard normal variable at every pixel.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy import ndimage, special

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.detection.clutter import Clutter
from heatsight.inverse.maps.detection.templates import Template

_FEWEST_DEGREES = 12  # of freedom: below that, Student's tail is a guess too
_OVERSAMPLING = 3  # of a template's bandwidth, by the lattice on which it is scored
_OPPOSITE = 0.1  # the share of the false calls that goes to the rare flaws that conduct better
_DRAWS = 1000  # which give a median score within 0.03
_PEAKS = 30  # of each template in one scan


@dataclass(frozen=True)
class Peak:
    template: Template
    row: int
    column: int
    score: float
    """Negative for a contrast of the opposite sign."""
    threshold: float


class Detector:
    """The bank's filters under one clutter, with thresholds for `false_alarm` over `area`.

    `area` is the share of the picture that is searched, and `templates` are by default all.
    """

    def __init__(
        self,
        clutter: Clutter,
        false_alarm: float,
        area: float,
        templates: list[Template] | None = None,
    ) -> None:
        self.clutter, self.cosines, self.bank = clutter, clutter.cosines, clutter.cosines.bank
        self.false_alarm, self.area = false_alarm, area
        self.templates = templates or self.bank.templates
        filters = np.array([clutter.filter(template) for template in self.templates])
        norms = np.sqrt(np.einsum("tcm,tcm->tc", filters, filters) @ self.cosines.counts)
        self.strengths: Floats = np.maximum(norms, 1e-300)
        """[template]: each one's `Clutter.strength`."""
        self.filters = (filters / self.strengths[:, None, None]).astype(np.float32)
        """[template, cell, mode], of unit norm."""
        self._powers = np.einsum("tcm,tcm->tc", self.filters, self.filters).astype(float)

    @cached_property
    def _lattices(self) -> list[tuple[Floats, Floats]]:
        return [self._lattice(power) for power in self._powers]

    def _lattice(self, power: Floats) -> tuple[Floats, Floats]:
        """The filter's power along rows and along columns, up to the cosines that it needs."""
        cosines = self.cosines
        by_wave = np.bincount(cosines.cell_waves, power * cosines.counts)
        last = np.searchsorted(np.cumsum(by_wave)[:-1], 0.98)
        highest = _OVERSAMPLING * cosines.bank.wavenumbers[last]
        rows, columns = (
            min(scipy.fft.next_fast_len(int(np.searchsorted(a / p, highest)) + 1), len(a))
            for a, p in zip(cosines.angles, cosines.pitches, strict=True)
        )
        image = power.take(cosines.cells[:rows, :columns])
        return image.sum(axis=1), image.sum(axis=0)

    @cached_property
    def thresholds(self) -> Floats:
        """[template]: the scores from which on a peak is called."""
        if self.clutter.coefficients is None:
            return np.full(len(self.filters), self._level)
        return self._in_clutter(self._level)

    @cached_property
    def _correlations(self) -> Floats:
        """[template, template]: of the scores at one place."""
        weighted = self.filters * np.sqrt(self.cosines.counts)[:, None]
        flat = weighted.reshape(len(weighted), -1)
        return np.asarray(np.clip(flat @ flat.T, -1, 1))

    @cached_property
    def _level(self) -> float:
        """For standard normal scores, by the Poisson clumping heuristic over place and template.

        The expected number of peaks over u is the number of scores, times the chance that one is
        over u, times the chance that it is then higher than its neighbours.
        """
        expected = -np.log1p(-self.false_alarm) * (1 if self.bank.is_source else 1 - _OPPOSITE)
        u = 5.0
        for _ in range(2):
            places = [_clumps(rows, u) * _clumps(columns, u) for rows, columns in self._lattices]
            trials = max(self.area * float(_highest(self._correlations, u) @ places), 1.0)
            u = float(-special.ndtri(min(expected / trials, 0.4)))
        return u

    def heights(self, scores: Floats) -> Floats:
        """What is held against the thresholds: scores of the opposite sign must be higher."""
        if self.bank.is_source:
            return scores
        # A normal tail falls by a factor e for each 1 / u.
        rarer = np.log((1 - _OPPOSITE) / _OPPOSITE) / self._level**2
        return np.asarray(np.maximum(scores, -scores / (1 + rarer)))

    def _in_clutter(self, u: float) -> Floats:
        """[template]: the level that is as rare as u, for a score in measured clutter.

        A band's covariance is only its mean, so each filter's variance is measured again on the
        sound areas. Few cosines make the score Student's t (Satterthwaite), and a covariance fits
        them better than it fits a place that it wasn't measured on (Reed, Mallett and Brennan).
        """
        clutter, bands = self.clutter, self.cosines.cell_bands
        assert clutter.coefficients is not None
        whitened, levels = clutter.whitened(clutter.coefficients), np.empty(len(self.filters))
        for index in range(len(levels)):
            squares = self._spectrum(index, whitened).astype(float) ** 2
            degrees = max(
                3 * clutter.share * squares.sum() ** 2 / (squares**2).sum(), _FEWEST_DEGREES
            )
            variance = squares.sum() / clutter.share
            power = self._powers[index] * self.cosines.counts
            # Beside the patterns that stand out lie weaker ones, and a filter seeks just those.
            measured = float(power @ clutter.is_cluttered[bands])
            if variance > 1 + 3 * np.sqrt(2 / degrees):
                measured = 1.0
            variance = 1 + measured * (max(variance, 1.0) * (power @ clutter.overfit[bands]) - 1)
            student = -special.stdtrit(degrees / max(measured, 1e-3) ** 2, special.ndtr(-u))
            levels[index] = student * np.sqrt(variance)
        return levels

    def peaks(self, coefficients: Floats, share: float = 1.0) -> list[Peak]:
        """The local maxima over a share of white noise's threshold, highest first.

        A flaw raises the thresholds of `_in_clutter` until it is taken out, so they don't rank.
        """
        whitened = self.clutter.whitened(coefficients)
        found = [
            peak
            for index in range(len(self.filters))
            for peak in self._scan(index, whitened, share)
        ]
        return sorted(found, key=lambda peak: -float(self.heights(np.array(peak.score))))

    def highest(self, coefficients: Floats, area: Mask) -> float:
        """The highest score in an area [row, column], over its threshold; 0 if none nears that."""
        peaks = [peak for peak in self.peaks(coefficients) if area[peak.row, peak.column]]
        shares = (p.score / self.thresholds[self.templates.index(p.template)] for p in peaks)
        return float(max(shares, default=0.0))

    def _spectrum(self, index: int, whitened: Floats) -> Floats:
        """Of one template's scores, in the cosines that it needs."""
        part = tuple(slice(len(power)) for power in self._lattices[index])
        own = self.filters[index].take(self.cosines.cells[part], axis=0)
        return np.asarray(np.einsum("rcm,rcm->rc", own, whitened[part]))

    def _scores(self, index: int, whitened: Floats) -> Floats:
        """Of one template, on its own lattice."""
        along_rows, along_columns = self._lattices[index]
        scores = scipy.fft.idctn(self._spectrum(index, whitened), norm="ortho", overwrite_x=True)
        scores /= np.sqrt(_variances(along_rows) / along_rows.sum()).astype(scores.dtype)[:, None]
        scores /= np.sqrt(_variances(along_columns)).astype(scores.dtype)
        return np.asarray(scores)

    def image(self, template: Template, coefficients: Floats) -> Floats:
        """[row, column]: one template's score at every pixel."""
        scores = self._scores(self.templates.index(template), self.clutter.whitened(coefficients))
        nearest = (
            np.arange(n) * m // n for n, m in zip(self.cosines.shape, scores.shape, strict=True)
        )
        return np.asarray(scores[np.ix_(*nearest)])

    def _scan(self, index: int, whitened: Floats, share: float) -> Iterator[Peak]:
        scores = self._scores(index, whitened)
        threshold = self._level
        heights = self.heights(scores)
        if heights.max() <= share * threshold:
            return
        tops = (heights > share * threshold) & (heights == _highest_around(heights))
        places = np.argwhere(tops)[np.argsort(-heights[tops])[:_PEAKS]]
        pixels = ((places + 0.5) * np.divide(self.cosines.shape, scores.shape)).astype(int)
        for place, (row, column) in zip(places, pixels.tolist(), strict=True):
            yield Peak(self.templates[index], row, column, float(scores[*place]), threshold)

    def scores_at(self, whitened: Floats, pixel: tuple[int, int]) -> Floats:
        """[template]: the scores at one pixel."""
        cosines = self.cosines
        waves = [
            np.cos(angles * (at + 0.5)) * np.where(angles > 0, np.sqrt(2), 1.0)
            for angles, at in zip(cosines.angles, pixel, strict=True)
        ]
        wave, cells = np.outer(*waves), cosines.cells.ravel()
        squares = np.bincount(cells, wave.ravel() ** 2)
        sums = [np.bincount(cells, (wave * mode).ravel()) for mode in np.moveaxis(whitened, 2, 0)]
        total = np.column_stack(sums)
        variances = self._powers @ squares
        return np.asarray(np.einsum("tcm,cm->t", self.filters, total) / np.sqrt(variances))

    def expected_scores(self, template: Template) -> Floats:
        """[template]: what a flaw would score, away from the edges."""
        counts, weighted = self.cosines.inner_counts, self.clutter.in_middle(template)
        flat = self.filters.reshape(len(self.filters), -1)
        return np.asarray(flat @ weighted.ravel() / np.sqrt(self._powers @ counts))

    def forecast(self, scores: Floats) -> tuple[float, float]:
        """The best of a flaw's `expected_scores`, and the one that is called half of the time.

        The latter is under the threshold, since noise may lift any filter and any place nearby.
        In clutter that gain is not counted. A peak is then judged at one place, against a clutter
        that holds the flaw's own halo.
        """
        expected = self.heights(scores * self._level / self.thresholds)
        if (best := float(expected.max())) <= 0:
            return 0.0, self._level
        shares = expected / best * self._on_lattice
        needed = (self._level - self._noise[:, shares > 0.5]) / shares[shares > 0.5]
        lifted = float(np.median(needed.min(axis=1)))
        power = self._powers[expected.argmax()] * self.cosines.counts
        cluttered = float(power @ self.clutter.is_cluttered[self.cosines.cell_bands])
        return best, lifted + cluttered * max(self._level - lifted, 0.0)

    @cached_property
    def _on_lattice(self) -> Floats:
        """[template]: the mean share of a peak's height that the nearest of its scores has.

        The correlation falls as a Gaussian, and the mean square offset is a twelfth of a step.
        """
        besides = [_beside(rows) * _beside(columns) for rows, columns in self._lattices]
        return np.asarray(np.maximum(besides, 0) ** (1 / 12))

    @cached_property
    def _noise(self) -> Floats:
        """[draw, template]: what noise adds to the scores of a peak near the threshold.

        A peak moves to where the noise's slope lifts it most, which gains χ² / 2u.
        """
        axes = sum(count > 1 for count in self.cosines.shape)
        moved = np.random.default_rng(1).chisquare(axes, (_DRAWS, 1)) / (2 * self._level)
        draws = _draws(self._correlations, _DRAWS // 2)
        return np.asarray(np.vstack([draws, -draws]) + moved)


def _highest_around(image: Floats) -> Floats:
    """Of each pixel and its eight neighbours, five times as fast as a general filter."""
    padded = np.pad(image, 1, "edge")
    rows = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
    return np.asarray(np.maximum(np.maximum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1]))


def _variances(power: Floats) -> Floats:
    """Along one axis, of a filtered white noise: the mirror doubles it at an edge."""
    count = len(power)
    doubled = np.zeros(2 * count)
    doubled[2 : 2 * count : 2] = power[1:]
    ripple = scipy.fft.fft(doubled * np.exp(-0.5j * np.pi * np.arange(2 * count) / count))
    return np.asarray((power.sum() + ripple.real[:count]) / count)


def _beside(power: Floats) -> float:
    """The correlation of neighbouring scores along one axis."""
    waves = np.cos(np.pi * np.arange(len(power)) / len(power))
    return float(power @ waves / max(float(power.sum()), 1e-300))


def _clumps(power: Floats, u: float) -> float:
    """How many independent scores there are along one axis, at the level u."""
    count, beside = len(power), _beside(power)
    return 1 + (count - 1) * float(special.erf(u * np.sqrt((1 - beside) / (1 + beside) / 2)))


def _draws(correlations: Floats, count: int) -> Floats:
    """[draw, template]: always the same scores of noise."""
    values, axes = np.linalg.eigh(correlations)
    draws = np.random.default_rng(0).standard_normal((count, len(values)))
    return np.asarray(draws * np.sqrt(np.maximum(values, 0)) @ axes.T)


def _highest(correlations: Floats, u: float) -> Floats:
    """[template]: the chance that it has the highest score at a pixel where it is over u."""
    draws = _draws(correlations, 200)
    level = u + 1 / u  # the mean of a normal variable over u
    chances = np.empty(len(correlations))
    for index, row in enumerate(correlations):
        given = draws + np.outer(level - draws[:, index], row)
        given[:, index] = 0
        chances[index] = np.mean(np.abs(given).max(axis=1) <= level)
    return chances


def region(scores: Floats, pixel: tuple[int, int]) -> Mask:
    """[pixel]: those around one that score more than half as much as it does."""
    labels = ndimage.label(scores / (scores[pixel] or 1.0) > 0.5, np.ones((3, 3)))[0]
    return np.asarray((labels == labels[pixel]) & (labels > 0)).ravel()
