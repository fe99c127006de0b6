"""Tensor-product grids: flat, long cells wherever the shape is a box or can be mapped from one."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from heatsight.arrays import Floats, Indices
from heatsight.limits import check_limit
from heatsight.meshes.blueprint import Blueprint
from heatsight.meshes.named import Filling
from heatsight.meshes.sizing import Sizing

CELL_TYPES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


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
    lines = [
        sizing.along(axis, (0, length), {low: 0, high: length})
        for axis, (length, (low, high)) in enumerate(zip(size, sides, strict=True))
    ]
    return grid(lines, sides, fillings)
