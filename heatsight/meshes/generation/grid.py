"""Tensor-product grids: flat, long cells wherever the shape is a box or can be mapped from one."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from heatsight.arrays import Floats, Indices
from heatsight.limits import check_limit
from heatsight.meshes.generation.blueprint import Blueprint
from heatsight.meshes.named import Filling
from heatsight.meshes.sizing import Sizing, Spot

CELL_TYPES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
SIDES = (("left", "right"), ("front", "back"), ("bottom", "top"))


def connect(nodes: Indices) -> Indices:
    """The cells (or facets) of an array of node numbers, with vertices in DOLFINx's order."""
    corners = itertools.product((slice(None, -1), slice(1, None)), repeat=nodes.ndim)
    return np.stack([np.ravel(nodes[corner[::-1]]) for corner in corners], axis=1)


def grid(
    lines: Sequence[Floats], sides: Sequence[tuple[str, str]], fillings: dict[str, Filling]
) -> Blueprint:
    """One region on these grid lines. `sides` names the low and the high face of each axis."""
    shape = [len(line) for line in lines]
    check_limit("unknowns", math.prod(shape), "solver.mesh_size")
    nodes = np.arange(math.prod(shape)).reshape(shape)
    points = np.stack([x.ravel() for x in np.meshgrid(*lines, indexing="ij")], axis=1)
    cells = connect(nodes)
    faces = {
        name: connect(np.asarray(nodes.take(end, axis=axis)))
        for axis, names in enumerate(sides)
        for name, end in zip(names, (0, -1), strict=True)
    }
    regions = np.zeros(len(cells), dtype=np.int32)
    return Blueprint(points, cells, CELL_TYPES[len(lines)], regions, fillings, faces)


def box(
    size: Sequence[float],
    sides: Sequence[tuple[str, str]],
    fillings: dict[str, Filling],
    sizing: Sizing,
) -> Blueprint:
    """A graded grid over 0..size."""
    sizings = [sizing.in_plane()] * (len(size) - 1) + [sizing.through_thickness()]
    lines = [
        sizings[axis].along(
            axis, distinct(sizing.planes_along(axis), 0, length), {low: 0, high: length}
        )
        for axis, (length, (low, high)) in enumerate(zip(size, sides, strict=True))
    ]
    return replace(grid(lines, sides, fillings), levels=tuple(lines[-1]))


def distinct(breaks: Iterable[float], low: float, high: float) -> list[float]:
    """`low`, the breaks between and `high`, without those that only rounding sets apart."""
    slack = 1e-9 * (high - low)
    kept = [float(low)]
    for at in sorted(breaks):
        if kept[-1] + slack < at < high - slack:
            kept.append(float(at))
    return [*kept, float(high)]


def turned(sizing: Sizing, order: Sequence[int]) -> Sizing:
    """The same demands, for a mesh whose axes are these axes of the specimen."""

    def pick(values: Sequence[float]) -> tuple[float, ...]:
        return tuple(values[axis] for axis in order)

    spots = tuple(Spot(pick(spot.low), pick(spot.high), spot.size) for spot in sizing.spots)
    return replace(sizing, spots=spots, stretch=pick(sizing.stretch), planes=())


def also_at(sizing: Sizing, faces: Mapping[str, Iterable[str]]) -> Sizing:
    """Pass the layer asked of a face or an interface on to those that it is made of."""
    layers = dict(sizing.layers)
    for whole, parts in faces.items():
        if whole in sizing.layers:
            for part in parts:
                layers[part] = min(layers.get(part, np.inf), sizing.layers[whole])
    return replace(sizing, layers=layers)
