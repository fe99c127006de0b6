"""Each flaw, round or not, as a raster of columns under the filmed face."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, spatial

from heatsight.arrays import Floats, Indices, Mask
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.field.columns.unknowns import Gaps, LostWall
from heatsight.inverse.maps.field.parts import FieldDamage

_SHEET = 1e-9  # m: the height of what has none
_ACROSS = 49  # columns across a disc's raster


@dataclass(frozen=True, eq=False)
class Slabs:
    """What each column holds, as arrays [row, column, slab] or what broadcasts to them.

    All but `heat` are lengths in m, which count from the filmed face.
    """

    tops: Floats
    bottoms: Floats
    added: Floats | float = 0.0
    """Of sound material that has the slab's extra resistance through the thickness."""
    lost: Floats | float = 0.0
    """Of sound material that would conduct along the plane what the slab doesn't."""
    heat: Floats | float = 0.0
    """In W/m²."""


@dataclass(frozen=True, eq=False)
class FlawBody:
    """Arrays are [row, column]. `level` is 1 on the outline, and more inside it."""

    scene: Scene
    points: Floats
    level: Floats
    depths: Floats
    """Of the first reflector."""
    inward: Floats
    slabs: Slabs | None = None
    is_hollow: bool = False
    """Whether the part ends at `depths`."""

    @property
    def inside(self) -> Mask:
        return self.level >= 1

    @cached_property
    def pitch(self) -> float:
        steps = [np.diff(self.points, axis=a) for a in (0, 1) if self.points.shape[a] > 1]
        return max((float(np.linalg.norm(s, axis=2).max()) for s in steps), default=np.inf)

    @cached_property
    def _plan(self) -> tuple[Any, Floats]:
        places = self.points[..., self.scene.view.plane].reshape(self.level.size, -1)
        held = places[ndimage.binary_dilation(self.level > 0.05).ravel()]
        return spatial.KDTree(places), np.array([held.min(axis=0), held.max(axis=0)])

    def columns_over(self, points: Floats) -> tuple[Indices, tuple[Indices, ...]]:
        """Which points lie under the body's raster, and their columns."""
        (tree, box), places = self._plan, points[:, self.scene.view.plane]
        near = np.flatnonzero(
            ((places > box[0] - self.pitch) & (places < box[1] + self.pitch)).all(axis=1)
        )
        distances, columns = tree.query(places[near])
        kept = distances < 0.75 * self.pitch
        return near[kept], np.unravel_index(columns[kept], self.level.shape)

    def depths_over(self, points: Floats) -> Floats:
        """Of the first reflector; NaN beside the body."""
        found, (near, at) = np.full(len(points), np.nan), self.columns_over(points)
        found[near] = np.where(self.inside[at], self.depths[at], np.nan)
        return found

    def held_by(self, points: Floats, sizes: Floats) -> tuple[Indices, Floats, Mask]:
        """For boxes of `sizes` [box, axis] about points: those under the raster, [3, box] what is
        added, lost and heated over their heights, and whether they lie within the outline."""
        assert self.slabs is not None
        (near, at), axis = self.columns_over(points), self.scene.view.axis
        middles = (points[near, axis] - self.points[at][:, axis]) * self.inward[axis]
        heights = (sizes[near, axis] * abs(self.inward[axis]))[:, None]
        shape = (*self.level.shape, self.slabs.tops.shape[-1])
        tops, bottoms, *amounts = (np.broadcast_to(a, shape)[at] for a in vars(self.slabs).values())
        ends = [middles[:, None] + side * heights / 2 for side in (-1, 1)]
        shares = np.maximum(np.minimum(ends[1], bottoms) - np.maximum(ends[0], tops), 0)
        shares /= np.maximum(bottoms - tops, _SHEET) * heights
        return near, np.array([(shares * a).sum(axis=1) for a in amounts]), self.inside[at]


def disc_body(scene: Scene, find: Candidate) -> FlawBody:
    flaw, plate, inward = find.flaw, find.local.plate, find.local.inward
    along = np.eye(len(inward))[scene.view.plane]
    tangents = np.linalg.qr((along - np.outer(along @ inward, inward)).T)[0].T
    steps = np.linspace(-1.1, 1.1, _ACROSS) * flaw.radius
    offsets = steps[None, :, None] * tangents[0]
    if len(tangents) > 1:
        offsets = offsets + steps[:, None, None] * tangents[1]
    level = np.clip(1 + (flaw.radius - np.linalg.norm(offsets, axis=2)) / np.diff(steps)[0], 0, 2)
    centre = find.centre + ((find.local.origin - find.centre) @ inward) * inward
    height = max(min(flaw.height, plate.thickness - flaw.depth), _SHEET)
    cover = np.clip(level - 0.5, 0, 1)[..., None]
    added = flaw.resistance * plate.conductivity_at(flaw.depth) + height * (
        1 / flaw.through_ratio - 1
    )
    area = np.pi * flaw.radius**2 if len(tangents) > 1 else 2 * flaw.radius
    slabs = Slabs(
        tops=np.array([flaw.depth]),
        bottoms=np.array([flaw.depth + height]),
        added=cover * added,
        lost=cover * (height > _SHEET) * height * (1 - flaw.lateral_ratio),
        heat=cover * flaw.power / area,
    )
    return FlawBody(
        scene,
        centre + offsets,
        level,
        np.full(level.shape, flaw.depth),
        inward,
        slabs,
        flaw.depth + flaw.height >= plate.thickness,
    )


def field_body(damage: FieldDamage) -> FlawBody:
    unknown, patch = damage.unknown, damage.unknown.patch
    layers, field = patch.layers, unknown.field(damage.parameter)
    if isinstance(unknown, Gaps):
        middles = (layers.tops + layers.heights / 2)[:, 0]
        conductivities = (layers.heights / layers.resistance)[:-1]
        added = np.moveaxis(field.resistance * conductivities, 1, 2)
        slabs = Slabs(middles[:-1], middles[1:], added=added)
    elif isinstance(unknown, LostWall):
        floor, back = (np.moveaxis(one.thickness, 1, 2) for one in (field, patch.sound))
        slabs = Slabs(floor, back, added=1e3 * (back - floor), lost=back - floor)
    else:
        heat = np.moveaxis(damage.parameter, 1, 2)
        slabs = Slabs(layers.depths[:-1], layers.depths[1:], heat=heat)
    level, depths = damage.level, damage.depths
    if damage.plane is not None:  # the rectangle's own plan, however thin it is
        heats = damage.parameter.sum(axis=1)
        level = 2 * heats / heats.max()
        reached = damage.parameter > 0.3 * damage.parameter.max(axis=1, keepdims=True)
        depths = np.maximum(layers.depths[reached.argmax(axis=1)], damage.plane.top)
    middle = patch.points[level >= 1].mean(axis=0)
    local = patch.scene.under(middle) or patch.scene.typical_local
    assert local is not None
    return FlawBody(
        patch.scene, patch.points, level, depths, local.inward, slabs, isinstance(unknown, LostWall)
    )


def envelope_of(bodies: list[FlawBody]) -> FlawBody:
    """Of bodies that are seen along one axis, with the depths from the first one's face."""
    first, view = bodies[0], bodies[0].scene.view
    held = np.vstack([body.points[body.inside] for body in bodies])
    step = min(body.scene.view.pitch for body in bodies) / 2
    lines = [
        np.arange(held[:, axis].min() - 4 * step, held[:, axis].max() + 4 * step, step)
        for axis in view.plane
    ]
    places = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines[0]), len(lines))
    points = np.insert(places, view.axis, 0.0, axis=2)
    flat = points.reshape(-1, points.shape[2])
    nearest = spatial.KDTree(held[:, view.plane]).query(flat[:, view.plane])[1]
    flat[:, view.axis] = held[nearest, view.axis]
    depths = np.array([body.depths_over(flat) for body in bodies])
    level = 2.0 * np.isfinite(depths).any(axis=0).reshape(points.shape[:2])
    own = np.fmin.reduce(depths[[body.scene.view.face == view.face for body in bodies]])
    own = np.where(np.isnan(own), np.nanmedian(own), own).reshape(level.shape)
    return FlawBody(first.scene, points, ndimage.gaussian_filter(level, 0.8), own, first.inward)
