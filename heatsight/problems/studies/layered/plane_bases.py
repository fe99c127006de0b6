"""Bases in the plane for the contrast of a round or a rectangular body.

Each has one element of high degree inside the outline and one outside, both graded towards the
rim. A body is symmetric about its centre and so is a stack, so only even functions are needed, and
integrals are over half of the plane. The contrast vanishes at the outer end.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from heatsight.arrays import Floats

type Rule = tuple[Floats, Floats]
"""Points and weights."""

_MORE_POINTS = 4  # than the degree, since the grading makes the integrands no polynomials


@dataclass(frozen=True)
class GradedLine:
    """From the centre to the `rim` and `reach` beyond it, in polynomials of log(1 + d / finest).

    d is the distance to the rim. `degree` is the mean of the two elements', and the one that spans
    more scales gets more. The first function is the only one that isn't 0 at the centre.
    """

    rim: float
    reach: float
    finest: float
    degree: int

    def _element(self, inside: bool) -> tuple[float, int]:
        """Half of the range of its logarithm, and its degree."""
        folds = np.log1p(np.array([self.reach, self.rim]) / self.finest)
        inner = round(2 * self.degree * (1 + folds[1]) / (2 + folds.sum()))
        return float(folds[int(inside)]) / 2, max(inner if inside else 2 * self.degree - inner, 2)

    def rule(self, inside: bool) -> Rule:
        half, degree = self._element(inside)
        nodes, weights = legendre.leggauss(degree + _MORE_POINTS)
        distances = self.finest * np.expm1(half * (nodes + 1))
        points = self.rim - distances if inside else self.rim + distances
        return points, weights * half * (distances + self.finest)

    def functions(self, x: Floats) -> Floats:
        """[(value, slope), point, function]."""
        inner, outer = (self._on_element(x, inside) for inside in (True, False))
        inner[..., 1] += outer[..., 1]
        return np.concatenate([inner, outer[..., 2:]], axis=2)

    def _on_element(self, x: Floats, inside: bool) -> Floats:
        """The function of its far end, that of the rim, and its bubbles. All are 0 beyond it."""
        (half, degree), distances = self._element(inside), np.abs(x - self.rim)
        local = np.log1p(distances / self.finest) / half - 1
        within = x < self.rim if inside else (x >= self.rim) & (local < 1)
        powers = legendre.legvander(np.minimum(local, 1), degree) * within[:, None]
        rates = (-1 if inside else 1) / (half * (distances + self.finest))
        own = np.eye(degree + 1) - np.eye(degree + 1, k=2)
        own[:2, :2] = [[0.5, 0.5], [0.5, -0.5]]
        return np.array([powers @ own, powers[:, :-1] @ legendre.legder(own) * rates[:, None]])


class PlaneBasis(Protocol):
    def functions(self, points: Floats) -> Floats:
        """[(value, along x, along y), point, function]."""

    def rule(self, inside: bool) -> Rule: ...

    def rim(self) -> Rule: ...


@dataclass(frozen=True)
class DiscPlaneBasis:
    """Functions of the radius, times the even harmonics up to cos and sin 2 `turns`."""

    line: GradedLine
    turns: int

    def functions(self, points: Floats) -> Floats:
        radii = np.maximum(np.hypot(*points.T), 1e-12 * self.line.rim)
        angles = np.arctan2(points[:, 1], points[:, 0])[:, None]
        numbers = np.arange(2 * self.turns + 1)
        orders = 2 * ((numbers + 1) // 2)
        phases = orders * angles - np.pi / 2 * (numbers % 2)
        (radial, slopes), around = self.line.functions(radii), np.cos(phases)
        outwards = _products(slopes, around)
        sideways = _products(radial / radii[:, None], np.sin(phases) * -orders.astype(float))
        cos, sin = np.cos(angles), np.sin(angles)
        found = [
            _products(radial, around),
            cos * outwards - sin * sideways,
            sin * outwards + cos * sideways,
        ]
        # Only the mean has a value at the centre.
        return np.delete(found, numbers[1:], axis=2)

    def rule(self, inside: bool) -> Rule:
        return self._turned(*self.line.rule(inside))

    def rim(self) -> Rule:
        return self._turned(np.array([self.line.rim]), np.ones(1))

    def _turned(self, radii: Floats, weights: Floats) -> Rule:
        angles = np.linspace(0, np.pi, 2 * self.turns + 2, endpoint=False)
        points = radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        return points.reshape(-1, 2), np.repeat(weights * radii, len(angles)) * angles[1]


@dataclass(frozen=True)
class RectanglePlaneBasis:
    """Products of functions that are even in x and in y, and of `odd` ones.

    The latter only answer to fibres that lie askew, so they have a lower degree or are left out.
    """

    even: tuple[GradedLine, GradedLine]
    odd: tuple[GradedLine, GradedLine] | None

    def functions(self, points: Floats) -> Floats:
        signs, parts = np.where(points < 0, -1.0, 1.0).T[..., None], []
        for skipped, lines in enumerate([self.even, self.odd] if self.odd else [self.even]):
            (x, along_x), (y, along_y) = (
                (own[:, skipped:] for own in line.functions(np.abs(along)))
                for line, along in zip(lines, points.T, strict=True)
            )
            part = [_products(x, y), _products(signs[0] * along_x, y)]
            part.append(_products(x, signs[1] * along_y))
            parts.append(np.array(part) * signs.prod(axis=0) ** skipped)
        return np.concatenate(parts, axis=2)

    def rule(self, inside: bool) -> Rule:
        x, y = self.even
        pairs = [(True, True)] if inside else [(True, False), (False, True), (False, False)]
        return _mirrored([(x.rule(first), y.rule(second)) for first, second in pairs])

    def rim(self) -> Rule:
        x, y = self.even
        at_x, at_y = ((np.array([line.rim]), np.ones(1)) for line in self.even)
        return _mirrored([(at_x, y.rule(True)), (x.rule(True), at_y)])


def _mirrored(pairs: list[tuple[Rule, Rule]]) -> Rule:
    """The products of rules along x and along y, on both sides of y = 0."""
    points = np.vstack([np.dstack(np.meshgrid(x, y)).reshape(-1, 2) for (x, _), (y, _) in pairs])
    weights = np.concatenate([np.outer(y, x).ravel() for (_, x), (_, y) in pairs])
    return np.vstack([points, points * (1, -1)]), np.tile(weights, 2)


def _products(first: Floats, second: Floats) -> Floats:
    return np.asarray((first[:, :, None] * second[:, None]).reshape(len(first), -1))
