"""The parts of a face that a flux heats: a Gaussian spot, a laser line or a heater patch."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from heatsight.arrays import Floats, Indices
from heatsight.errors import InputError
from heatsight.forms.light import GRAZING
from heatsight.forms.symbols import Expression, Symbols
from heatsight.meshes.generation.outlines import Outline
from heatsight.meshes.generation.prisms import with_imprints
from heatsight.meshes.sizing import Imprint, Sizing, Spot
from heatsight.meshes.specimen import Specimen
from heatsight.meshes.surface import Surface

# isort: split
import ufl

_CELL = 0.7  # of a beam's radius
_TAIL = 3.0  # radii, beyond which a beam is under 2e-8 of its peak
_MOST_SPOTS = 24  # along a line
# A patch's edge is an error function with this share of its width as σ, so that the heat is
# smooth in its place and size, as sensitivities need.
_EDGE = 0.01
_CELLS_ACROSS = 5  # a patch whose edge no mesh line follows


@dataclass(frozen=True, eq=False)
class HeatedArea(ABC):
    """About `at`: a point, or a place in the plane that is seen along the last axis."""

    at: Floats

    @abstractmethod
    def profile(
        self, s: Symbols, offset: Expression, normal: Expression, way: Floats
    ) -> Expression:
        """Of the flux into a face with this `normal`, at `offset` from `at`, in light along `way`.

        Its peak is 1 on a face that is square to the light.
        """

    @abstractmethod
    def reach(self, way: Floats) -> tuple[Floats, Floats]:
        """Some axes [axis, coordinate], and along them a box about `at` that holds all its heat."""

    @abstractmethod
    def area(self, way: Floats) -> float:
        """The integral of the profile over an endless face."""

    def spots(self, specimen: Specimen, travel: Floats, height: float) -> list[Spot]:
        """Where it needs small cells on its way. `height` completes a place in the plane."""
        return []

    def followed(self, sizing: Sizing, specimen: Specimen, faces: tuple[str, ...]) -> Sizing:
        """With the outlines that the plan of a swept plate should follow while it stands still."""
        return sizing

    def usual_way(self, s: Symbols, facets: Indices) -> Floats:
        """Square to the face at `at`; for a place in the plane, down unless no facet faces up."""
        surface, turned = Surface.of(s.named, facets), s.named.revolution
        frame = turned.frame() if turned else np.eye(s.dimension)
        if len(self.at) < s.dimension:
            is_from_above = (surface.normals @ frame[-1]).max() > GRAZING
            return np.asarray((-1.0 if is_from_above else 1.0) * np.eye(s.dimension)[-1])
        normal = surface.normal_at(s.named.in_mesh(self._middle))
        return np.asarray(-np.copysign(frame[:, 1], normal[1]) if turned else -normal)

    @property
    def _middle(self) -> Floats:
        return self.at

    def near(self, s: Symbols, facets: Indices, way: Floats) -> Indices:
        """Those of some facets that it may heat."""
        if s.named.revolution is not None or not len(facets):
            return facets
        axes, (low, high) = self.reach(way)
        corners = s.named.facet_corners(facets)
        nodes = (corners - _full(self.at, way)) @ axes.T
        bulge = np.ptp(corners, axis=1).max(axis=1, keepdims=True) / 10
        apart = np.maximum(low - nodes.max(axis=1), nodes.min(axis=1) - high)
        return np.asarray(facets[(apart <= bulge).all(axis=1)])

    def _is_in_plan(self, specimen: Specimen) -> bool:
        """Whether it lies on the top or the bottom of a swept plate."""
        bounds = specimen.bounds()
        if not specimen.is_swept_plate or len(self.at) < bounds.shape[1]:
            return specimen.is_swept_plate
        return _bounding_axis(self.at, bounds) == len(self.at) - 1


@dataclass(frozen=True, eq=False)
class GaussianSpot(HeatedArea):
    """A parallel beam of exp(−2r²/radius²). A face takes it by the cosine of incidence."""

    radius: float

    def profile(
        self, s: Symbols, offset: Expression, normal: Expression, way: Floats
    ) -> Expression:
        squared = ufl.dot(offset, offset) - ufl.dot(offset, s.constant(way)) ** 2
        return cosine(s, normal, way) * ufl.exp(-2 * squared / s.constant(self.radius**2))

    def reach(self, way: Floats) -> tuple[Floats, Floats]:
        return _axes_across(way), np.outer([-_TAIL, _TAIL], np.full(len(way) - 1, self.radius))

    def area(self, way: Floats) -> float:
        return float((math.sqrt(math.pi / 2) * self.radius) ** (len(way) - 1))

    def rays(self, way: Floats, shares: Floats) -> Floats:
        """A point on each of rays of equal power, from numbers [ray, 3] spread evenly over 0..1."""
        aside = self.radius / 2 * ndtri(shares[:, : len(way) - 1])
        return np.asarray(_full(self.at, way) + aside @ _axes_across(way))

    def passage(
        self, specimen: Specimen, velocity: Sequence[float], direction: Sequence[float]
    ) -> tuple[float, float]:
        """When a moving beam first and last touches the specimen's bounding box, in s."""
        bounds = specimen.bounds()
        way = np.eye(bounds.shape[1])[-1]
        if len(direction):
            way = np.divide(direction, np.linalg.norm(direction))
        elif len(self.at) == len(way):
            # It is square to a face, which only the mesh knows unless that is a side of the box.
            on_side = np.abs(bounds - self.at).min(axis=0) < 1e-9 * np.ptp(bounds)
            if not (sides := np.flatnonzero(on_side & (np.asarray(velocity) == 0))).size:
                return -math.inf, math.inf
            way = np.eye(len(way))[sides[-1]]
        across = _full(np.asarray(velocity), way)
        across = across - (across @ way) * way
        if not (speed := float(np.linalg.norm(across))):
            return -math.inf, math.inf
        ahead = (bounds - _full(self.at, way)) * across / speed
        axes, box = self.reach(way)
        own = box * (axes @ across) / speed
        first = ahead.min(axis=0).sum() - own.max(axis=0).sum()
        last = ahead.max(axis=0).sum() - own.min(axis=0).sum()
        return float(first / speed), float(last / speed)

    def spots(self, specimen: Specimen, travel: Floats, height: float) -> list[Spot]:
        # Heat runs ahead of a moving spot, and lingers behind it.
        lead = self.radius * travel / (np.linalg.norm(travel) or 1.0)
        path = np.array([self.at - lead, self.at + travel + lead])
        return [_spot_round(path, _CELL * self.radius, specimen, height)]

    def followed(self, sizing: Sizing, specimen: Specimen, faces: tuple[str, ...]) -> Sizing:
        return _with_lines_through(self.at, sizing, specimen)


@dataclass(frozen=True, eq=False)
class LaserLine(GaussianSpot):
    """A Gaussian spot drawn out evenly from `at` to `to`."""

    to: Floats

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.to - self.at))

    @property
    def _middle(self) -> Floats:
        return (self.at + self.to) / 2

    def _as_seen(self, way: Floats) -> tuple[Floats, float]:
        """The axes along and across the line, and its length, as seen along the light."""
        line = _full(self.to - self.at, way)
        line = line - (line @ way) * way
        if (length := float(np.linalg.norm(line))) < GRAZING * self.length:
            raise InputError("makes a line that runs along the light itself", "to")
        return np.array([line, np.cross(way, line)]) / length, length

    def profile(
        self, s: Symbols, offset: Expression, normal: Expression, way: Floats
    ) -> Expression:
        axes, length = self._as_seen(way)
        along, across = s.constant(axes) * offset
        width = s.constant(self.radius / math.sqrt(2))
        ends = ufl.erf(along / width) - ufl.erf((along - s.constant(length)) / width)
        return cosine(s, normal, way) * ufl.exp(-((across / width) ** 2)) * ends / 2

    def reach(self, way: Floats) -> tuple[Floats, Floats]:
        axes, length = self._as_seen(way)
        return axes, super().reach(way)[1] + [[0, 0], [length, 0]]

    def area(self, way: Floats) -> float:
        return math.sqrt(math.pi / 2) * self.radius * self._as_seen(way)[1]

    def rays(self, way: Floats, shares: Floats) -> Floats:
        return super().rays(way, shares) + np.outer(shares[:, 2], _full(self.to - self.at, way))

    def spots(self, specimen: Specimen, travel: Floats, height: float) -> list[Spot]:
        size = _CELL * self.radius
        if not travel.any() and self._outline(specimen) is not None:
            return [_spot_round(end[None], size, specimen, height) for end in (self.at, self.to)]
        count = min(math.ceil(self.length / (2 * _TAIL * self.radius)), _MOST_SPOTS)
        parts = map(np.array, pairwise(np.linspace(self.at, self.to, count + 1)))
        # A moving line varies one way only, so it needs fewer cells than a spot does. One at rest
        # lies in the middle of a cell, where an odd degree adds nothing and shows no error.
        size *= 2 if travel.any() else 1
        return [_spot_round(np.vstack([p, p + travel]), size, specimen, height) for p in parts]

    def followed(self, sizing: Sizing, specimen: Specimen, faces: tuple[str, ...]) -> Sizing:
        if (outline := self._outline(specimen)) is None:
            return sizing
        layers = {face: min(sizing.layers.get(face, np.inf), outline.edge) for face in faces}
        return replace(
            sizing, outlines=(*sizing.outlines, outline), layers={**sizing.layers, **layers}
        )

    def _outline(self, specimen: Specimen) -> Outline | None:
        ends = np.array([self.at, self.to])
        if not self._is_in_plan(specimen) or np.ptp(ends[:, 2:], axis=0).any():
            return None
        on_plate = np.clip(ends[:, :2], *specimen.bounds()[:, :2])
        straight = Outline.through(ends[:, :2]).on_grid or np.array_equal(on_plate, ends[:, :2])
        return Outline.through(on_plate, _CELL * self.radius) if straight else None


@dataclass(frozen=True, eq=False)
class HeaterPatch(HeatedArea):
    """Even within a circle, or within a rectangle along the axes that the face spans."""

    sides: Floats
    """One for each dimension of the face."""
    round: bool

    def profile(
        self, s: Symbols, offset: Expression, normal: Expression, way: Floats
    ) -> Expression:
        """A heater lies on the face, so it takes no cosine."""
        edge = s.constant(math.sqrt(2) * _EDGE * self.sides.min())
        halves, ahead = s.constant(self.sides / 2), s.constant(way)
        is_point = len(self.at) == s.dimension
        if self.round:
            squared = ufl.dot(offset, offset) - ufl.dot(offset, normal if is_point else ahead) ** 2
            distances = [ufl.sqrt(ufl.max_value(squared, 0))]
        else:
            axes = s.constant(_axes_across(way))
            distances = [abs(ufl.dot(axes[i, :], offset)) for i in range(len(self.sides))]
        inside = math.prod(
            (1 + ufl.erf((halves[i] - d) / edge)) / 2 for i, d in enumerate(distances)
        )
        inside = ufl.conditional(ufl.gt(cosine(s, normal, way), GRAZING), inside, 0)
        if not is_point:
            return inside
        is_near = ufl.lt(abs(ufl.dot(offset, ahead)), s.constant(self.sides.max() / 2))
        return ufl.conditional(is_near, inside, 0)

    def reach(self, way: Floats) -> tuple[Floats, Floats]:
        axes = np.eye(len(way))[: len(self.at)]
        return axes, np.outer([-1, 1], np.full(len(axes), self.sides.max()))

    def area(self, way: Floats) -> float:
        return float(self.sides.prod() * (math.pi / 4 if self.round and len(way) == 3 else 1))

    def spots(self, specimen: Specimen, travel: Floats, height: float) -> list[Spot]:
        if self._outline(specimen) is not None:
            return []
        halves = self.sides / 2
        if len(self.at) > len(halves):
            axis = _bounding_axis(self.at, specimen.bounds())
            halves = (
                np.full(len(self.at), halves.max()) if axis is None else np.insert(halves, axis, 0)
            )
        box = np.array([self.at - halves, self.at + halves])
        return [_spot_round(box, float(self.sides.min()) / _CELLS_ACROSS, specimen, height)]

    def followed(self, sizing: Sizing, specimen: Specimen, faces: tuple[str, ...]) -> Sizing:
        if (outline := self._outline(specimen)) is None:
            return sizing
        sizing = _with_lines_through(self.at, sizing, specimen)
        return with_imprints(sizing, [Imprint(outline, faces)], specimen.bounds(), swept=True)

    def _outline(self, specimen: Specimen) -> Outline | None:
        if not self._is_in_plan(specimen):
            return None
        outline = Outline.around(
            self.at[: len(self.sides)].tolist(), self.sides.tolist(), self.round
        )
        box = np.array([outline.low, outline.high])
        low, high = on_plate = np.clip(box, *specimen.bounds()[:, :-1])
        if (low >= high).any() or (outline.round and not np.array_equal(on_plate, box)):
            return None
        return replace(outline, low=tuple(low), high=tuple(high))


def cosine(s: Symbols, normal: Expression, way: Floats) -> Expression:
    """Of the angle at which light along `way` meets a face; 0 if that is turned away."""
    return ufl.max_value(-ufl.dot(normal, s.constant(way)), 0)


def _full(place: Floats, way: Floats) -> Floats:
    """A place in the plane as a point. Its height doesn't matter, as the light is upright."""
    return np.pad(place, (0, len(way) - len(place)))


def _axes_across(way: Floats) -> Floats:
    """[side, axis]: the axes but the one nearest to `way`, made normal to it by Gram–Schmidt."""
    others = np.delete(np.eye(len(way)), np.abs(way).argmax(), axis=1)
    return np.asarray(np.linalg.qr(np.column_stack([way, others]))[0][:, 1:].T)


def _bounding_axis(point: Floats, bounds: Floats) -> int | None:
    """The last axis on whose lowest or highest plane a point lies."""
    axes = np.flatnonzero(np.abs(bounds - point).min(axis=0) <= 1e-6 * np.ptp(bounds, axis=0))
    return int(axes[-1]) if len(axes) else None


def _with_lines_through(centre: Floats, sizing: Sizing, specimen: Specimen) -> Sizing:
    """The field is even about a centre, so in one cell round it an odd degree shows no error."""
    if specimen.revolution() is not None:
        return sizing
    across = range(specimen.dimension - 1)
    planes = [(*sizing.planes_along(axis), float(centre[axis])) for axis in across]
    return replace(sizing, planes=(*planes, sizing.planes_along(len(across))))


def _spot_round(points: Floats, size: float, specimen: Specimen, height: float) -> Spot:
    bounds = specimen.bounds()
    if points.shape[1] < bounds.shape[1]:
        points = np.column_stack([points, np.full(len(points), height)])
    points = np.clip(points, *bounds)
    return Spot(tuple(points.min(axis=0)), tuple(points.max(axis=0)), size)
