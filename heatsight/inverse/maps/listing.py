"""The list of a plate's indications. Whatever overlaps in plan is one of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, spatial
from scipy.sparse import csgraph

from heatsight.arrays import Floats
from heatsight.inverse.maps.bodies import FlawBody, disc_body, envelope_of, field_body
from heatsight.inverse.maps.discs.intervals import FittedFlaw
from heatsight.inverse.maps.discs.scene import Scene
from heatsight.inverse.maps.field.columns.unknowns import Gaps, LostWall
from heatsight.inverse.maps.field.parts import FieldDamage
from heatsight.inverse.maps.field.windows import Layout
from heatsight.inverse.maps.indications import air_gap, depth_below_top, of_fit, with_shape
from heatsight.inverse.maps.result import Indication
from heatsight.inverse.maps.shapes import PlanShape, polygon_shape, shape_of
from heatsight.inverse.maps.survey import SHAPED

_DEPTH_ERROR = 0.15  # of a column's depth: most of the way to the next face between layers
_CORNER = 0.5  # of the strongest member's significance
_MAIN = 0.9  # of an envelope's area: a member with so much gives its figures


@dataclass(frozen=True, eq=False)
class Listed:
    indication: Indication
    bodies: list[FlawBody]
    is_sized: bool = True
    """False for a filter's peak that no flaw fits."""


def of_disc(scene: Scene, fitted: FittedFlaw, layout: Layout) -> Listed:
    find, body = fitted.find, disc_body(scene, fitted.find)
    found, shape = (
        of_fit(fitted, layout, scene.record.calibrated),
        shape_of(body.points, body.level),
    )
    if shape.area is not None:
        shape = replace(shape, width=found.diameter, area=np.pi * find.flaw.radius**2)
    assert found.diameter_interval95 is not None
    low, high = found.diameter_interval95
    # Corners and ends that are no longer than the flaw's blur leave no trace in a disc's misfit.
    blur = find.flaw.depth * find.local.plate.stretch * (shape.area is not None)
    high = float(np.hypot(high * (1 + min(2 * find.misfit, 1.0)), blur))
    depths = (find.flaw.depth, find.flaw.depth)
    shape = replace(shape, length=found.diameter)
    return Listed(
        with_shape(found, shape, layout.plane, (low, high), depths), [body], find.is_fitted
    )


def of_field(damage: FieldDamage, layout: Layout, scale_error: float) -> Listed:
    """`scale_error` is the share by which the estimated and stated numbers leave depths open."""
    body, unknown, patch = field_body(damage), damage.unknown, damage.unknown.patch
    shape, calibrated = shape_of(body.points, body.level), patch.scene.record.calibrated
    depth = float(np.median(body.depths[body.inside]))
    kind, thickness, ratio, power, resistance = "source", 0.0, None, None, None
    if isinstance(unknown, Gaps):
        resistance = float(np.median(unknown.resistance(damage.parameter).sum(axis=1)[body.inside]))
        kind, (thickness, ratio) = "delamination", air_gap(resistance, patch.plate, depth)
    elif isinstance(unknown, LostWall):
        kind, ratio = "hole", 0.0
        thickness = float(np.median(patch.sound.thickness[:, 0][body.inside])) - depth
        depth += thickness / 2
    else:
        heat = (damage.parameter * patch.grid.area).sum(axis=(0, 2))
        middles = (patch.layers.tops + patch.layers.heights / 2)[:, 0]
        depth = float(heat @ middles / heat.sum())
        thickness = float(np.sqrt(12 * heat @ (middles - depth) ** 2 / heat.sum()))
        power = float(heat.sum()) / (patch.scene.view.pitch if shape.area is None else 1.0)
    centre = shape.centre + depth * body.inward
    found = Indication(
        center=tuple(centre[:-1].tolist()),
        diameter=shape.diameter,
        depth=depth_below_top(layout, centre),
        thickness=thickness,
        ratio=ratio,
        power=power if calibrated else None,
        contrast=damage.contrast if calibrated else None,
        significance=damage.significance,
        kind=kind,
        resistance=resistance,
    )
    found = _measured(found, body, shape, layout, float(np.hypot(_DEPTH_ERROR, scale_error)))
    if damage.plane is not None:
        found = _as_rectangle(found, damage, layout, scale_error)
    return Listed(found, [body])


def _measured(
    found: Indication, body: FlawBody, shape: PlanShape, layout: Layout, depth_error: float
) -> Indication:
    """With the figures that follow from a body's outline and depths."""
    assert body.scene.plate is not None
    # A column on a rim, or between two depths, is neither one thing nor the other.
    nearest = ndimage.distance_transform_edt(
        ~body.inside, return_distances=False, return_indices=True
    )
    depths = ndimage.median_filter(body.depths[*nearest], 3)[body.inside]
    top, bottom = np.quantile(depths, [0.005, 0.97]).tolist()
    # Each end is blurred by about half its depth, stretched as the conductivities are.
    margin = body.pitch + bottom * body.scene.plate.stretch / 2
    found = replace(
        found,
        diameter=shape.diameter,
        diameter_interval95=(max(shape.diameter - margin, 0.0), shape.diameter + margin),
        top_depth=top,
        top_depth_interval95=(top / (1 + depth_error), top * (1 + depth_error)),
    )
    # The outline is cut wide, to keep its corners, and yet a deep lobe may be missed.
    lengths = max(shape.length - 2 * margin, 0.0), shape.length + 1.5 * margin
    return with_shape(found, shape, layout.plane, lengths, (top, bottom))


def _as_rectangle(
    found: Indication, damage: FieldDamage, layout: Layout, scale_error: float
) -> Indication:
    plane, patch = damage.plane, damage.unknown.patch
    assert plane is not None
    at = plane.corners.T[:2]
    places = np.column_stack(
        [
            ndimage.map_coordinates(x, at, order=1, mode="nearest")
            for x in np.moveaxis(patch.points, 2, 0)
        ]
    )
    shape, bottom = polygon_shape(places[[0, 1, 2, 3, 0]]), float(plane.corners[:, 2].max())
    length, margin = float(plane.sides.max()), float(plane.side_margins[plane.sides.argmax()])
    if found.area is None:
        length, margin = float(plane.sides[1]), float(plane.side_margins[1])
        shape = PlanShape(shape.centre, length)
    else:
        shape = replace(
            shape, length=length, width=float(plane.sides.min()), area=float(plane.sides.prod())
        )
    reach = float(np.hypot(plane.top_margin, scale_error * plane.top))
    found = replace(
        found,
        diameter=shape.diameter,
        diameter_interval95=None,
        thickness=bottom - plane.top,
        top_depth=plane.top,
        top_depth_interval95=(max(plane.top - reach, 0.0), plane.top + reach),
    )
    spread = float(np.linalg.norm(plane.side_margins))
    found = replace(
        found, diameter_interval95=(max(shape.diameter - spread, 0), shape.diameter + spread)
    )
    lengths = max(length - margin, 0.0), length + margin
    return with_shape(found, shape, layout.plane, lengths, (plane.top, bottom))


def merged(entries: Sequence[Listed], layout: Layout) -> list[Listed]:
    """The most significant first."""
    entries = sorted(entries, key=lambda entry: -entry.indication.significance)
    meet = [[_overlap(a, b) for b in entries] for a in entries]
    count, labels = csgraph.connected_components(np.reshape(meet, (len(entries),) * 2))
    groups = [
        [e for e, label in zip(entries, labels, strict=True) if label == n] for n in range(count)
    ]
    found = [group[0] if len(group) == 1 else _joined(group, layout) for group in groups]
    return sorted(found, key=lambda entry: -entry.indication.significance)


def _overlap(one: Listed, another: Listed) -> bool:
    """Whether they meet in plan, as far as the pixels can tell.

    A fainter peak without a size of its own is a part of whatever may reach as far as it.
    """
    first, second, found = one.bodies[0], another.bodies[0], one.indication
    view = first.scene.view
    if first is second or view.axis != second.scene.view.axis:
        return False
    own, other = (body.points[body.inside][:, view.plane] for body in (first, second))
    reach = max(view.pitch, first.pitch, second.pitch)
    if not another.is_sized and found.significance > another.indication.significance:
        assert found.length is not None and found.length_interval95 is not None
        reach += (found.length_interval95[1] - found.length) / 2
    if (own.min(axis=0) > other.max(axis=0) + reach).any():
        return False
    return bool(spatial.KDTree(own).query(other, distance_upper_bound=reach)[0].min() < reach)


def _joined(group: list[Listed], layout: Layout) -> Listed:
    # A faint peak on a strong flaw's rim is a corner of it, and its template's size means nothing.
    least = min(SHAPED, _CORNER * group[0].indication.significance)
    group = [entry for entry in group if entry.indication.significance > least]
    if len(group) == 1:
        return group[0]
    bodies, items = [entry.bodies[0] for entry in group], [entry.indication for entry in group]
    envelope = envelope_of(bodies)
    shape = shape_of(envelope.points, envelope.level)
    facing = [
        i
        for i, b in zip(items, bodies, strict=True)
        if b.scene.view.face == bodies[0].scene.view.face
    ]
    wide = [i for i in items if i.diameter >= np.sqrt(_MAIN) * shape.diameter and i in facing]
    if wide:
        found = wide[0]
    else:
        centre = shape.centre + float(np.median(envelope.depths[envelope.inside])) * envelope.inward
        found = replace(items[0], center=tuple(centre[:-1].tolist()))
        found = _measured(found, envelope, shape, layout, _DEPTH_ERROR)
        if found.power is not None:
            own = [
                i.power or 0.0
                for i, b in zip(items, bodies, strict=True)
                if b.scene is bodies[0].scene
            ]
            found = replace(found, power=sum(own))
    ranges: Floats = np.array([item.depth_range for item in facing])
    top = min(facing, key=lambda item: item.top_depth or 0.0)
    if not _agree(found, top):
        found = replace(
            found, top_depth=top.top_depth, top_depth_interval95=top.top_depth_interval95
        )
    lengths: Floats = np.array([item.length_interval95 for item in (found, *items)])
    return Listed(
        replace(
            found,
            kind=found.kind if len({item.kind for item in items}) == 1 or wide else "unclear",
            significance=items[0].significance,
            depth_range=(float(ranges.min()), float(ranges.max())),
            length_interval95=(float(lengths[0, 0]), float(lengths[:, 1].max())),
        ),
        bodies,
    )


def _agree(first: Indication, second: Indication) -> bool:
    """Whether two films of one flaw can be of the same depth."""
    a, b = first.top_depth_interval95, second.top_depth_interval95
    return a is None or b is None or (a[0] <= b[1] and b[0] <= a[1])
