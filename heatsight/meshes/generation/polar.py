"""Fill a rectangle round circles that stand apart, with a polar grid in each one's Voronoi tile.

Heat near a round flaw varies with the radius and hardly with the angle. So eight sectors serve,
however steeply the rings are graded, where paving spends more than twice the cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Voronoi
from scipy.spatial.distance import cdist

from heatsight.arrays import Floats, Indices
from heatsight.meshes.generation.cells import Cells, check_cells, positions, reference_nodes
from heatsight.meshes.generation.circle import bulge
from heatsight.meshes.generation.grid import connect
from heatsight.meshes.generation.outlines import Outline
from heatsight.meshes.generation.paving import Paving
from heatsight.meshes.sizing import Sizing

_WIDEST_SECTOR = np.radians(65)  # a parabola follows such an arc within 0.2 % of the radius
_CORE = 0.45  # its reach, in radii
_CLEARANCE = 1.3  # radii from a centre to its tile's sides, so that the rings can straighten
_SHORT_SIDE = 0.3  # of its distance from a centre; a tile's shorter sides become corners


@dataclass(frozen=True, eq=False)
class PolarGrids(Paving):
    """Its vertices already lie on their circles, and whole rings are curved."""

    bulges: Floats
    """[point, axis]: how far the middle of the arc from each point to the next is off its chord."""

    def cells(self, outlines: Sequence[Outline], least: float = -np.inf) -> Cells:
        cells = Cells(self.points, self.nodes, "quadrilateral").second_order()
        middles = np.array([[0.5, 0.0], [0.5, 1.0], [0.5, 0.5]])
        inner, outer, centre = positions(middles, reference_nodes("quadrilateral", 2))
        moves = np.zeros_like(cells.points)
        rings = cells.nodes[(self.nodes < len(self.bulges)).all(axis=1)]  # not the margins
        for middle, start in ((inner, 0), (outer, 2)):
            moves[rings[:, middle]] = self.bulges[rings[:, start]]
        moves[rings[:, centre]] = (moves[rings[:, inner]] + moves[rings[:, outer]]) / 2
        return cells.moved(cells.points + moves)


def polar_grids(window: Floats, circles: Sequence[Outline], sizing: Sizing) -> PolarGrids | None:
    """`window` has the lowest and the highest corner. None if the circles lack the room."""
    centres = np.array([circle.centre for circle in circles])
    apart = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
    to_sides = np.minimum(centres - window[0], window[1] - centres).min(axis=1)
    room = np.minimum(apart.min(axis=1) / 2, to_sides)
    if (room < _CLEARANCE * np.array([circle.radius for circle in circles])).any():
        return None
    border, loops = _divided(*_tiles(window, centres), centres, min(sizing.scale, 1))
    points, bulges, nodes, owners = [border], [np.zeros_like(border)], [], []
    for number, (circle, loop) in enumerate(zip(circles, loops, strict=True)):
        rings, arcs, rim = _rings(circle, border[loop], sizing)
        first = sum(map(len, points))
        own = first + 1 + np.arange(rings[..., 0].size).reshape(rings.shape[:2])
        points += [circle.centre[None], rings.reshape(-1, 2)]
        bulges += [np.zeros((1, 2)), arcs.reshape(-1, 2)]
        grid = np.column_stack([own, loop])
        grid = np.vstack([grid, grid[:1]])
        core = grid[:, 0]
        kites = np.column_stack(np.broadcast_arrays(first, core[:-1:2], core[2::2], core[1::2]))
        within = np.concatenate([kites, connect(grid[:, : rim + 1])])
        around = connect(grid[:, rim:])
        nodes += [within, around]
        owners += [np.full(len(within), number), np.full(len(around), -1)]
        check_cells("quadrilateral", sum(map(len, nodes)))
    every = np.concatenate(points)
    return PolarGrids(
        points=every,
        nodes=np.concatenate(nodes),
        inside=np.concatenate(owners) == np.arange(len(circles))[:, None],
        onto_arcs=np.zeros_like(every),
        bulges=np.concatenate(bulges),
    )


def _tiles(window: Floats, centres: Floats) -> tuple[Floats, list[Indices]]:
    """The corners of the Voronoi tiles within the window, and each tile's, anticlockwise."""
    mirrored = [
        np.where(np.arange(2) == axis, 2 * side - centres, centres)
        for side in window
        for axis in range(2)
    ]
    diagram = Voronoi(np.concatenate([centres, *mirrored]))
    regions = [diagram.regions[region] for region in diagram.point_region[: len(centres)]]
    used = np.unique(np.concatenate(regions))
    corners = diagram.vertices[used]
    reach = cdist(corners, centres).min(axis=1)
    near = cdist(corners, corners) < _SHORT_SIDE * np.minimum.outer(reach, reach)
    count, groups = connected_components(near)
    merged = np.array([corners[groups == group].mean(axis=0) for group in range(count)])
    for side in window:
        corner, axis = np.nonzero(np.abs(corners - side) < 1e-9 * np.ptp(window))
        merged[groups[corner], axis] = side[axis]
    tiles = []
    for region, centre in zip(regions, centres, strict=True):
        own = np.unique(groups[np.searchsorted(used, region)])
        tiles.append(own[np.argsort(_angles(merged[own] - centre))])
    return merged, tiles


def _divided(
    corners: Floats, tiles: list[Indices], centres: Floats, scale: float
) -> tuple[Floats, list[Indices]]:
    """With each side cut into an even number of sectors, which the core's kites take in pairs."""
    points, cuts, loops = list(corners), dict[tuple[int, int], list[int]](), []
    for tile, centre in zip(tiles, centres, strict=True):
        loop = []
        for start, stop in zip(tile, np.roll(tile, -1), strict=True):
            if (start, stop) not in cuts:
                new = _at_equal_angles(corners[[start, stop]] - centre, _WIDEST_SECTOR * scale)
                cuts[start, stop] = list(range(len(points), len(points) + len(new)))
                cuts[stop, start] = cuts[start, stop][::-1]
                points += list(centre + new)
            loop += [start, *cuts[start, stop]]
        loops.append(np.array(loop))
    return np.array(points), loops


def _at_equal_angles(ends: Floats, widest: float) -> Floats:
    """The points that cut a side, all given from the centre."""
    angle = float(np.diff(_angles(ends))[0] % (2 * np.pi))
    count = 2 * int(np.ceil(angle / widest / 2))
    turned = angle * np.arange(1, count) / count
    lengths = np.linalg.norm(ends, axis=1)
    before, after = lengths[0] * np.sin(turned), lengths[1] * np.sin(angle - turned)
    return np.asarray(ends[0] + np.outer(before / (before + after), ends[1] - ends[0]))


def _rings(circle: Outline, border: Floats, sizing: Sizing) -> tuple[Floats, Floats, int]:
    """Points and bulges [ray, ring, axis] from the core to just short of the border; the rim's."""
    radius, arms = circle.radius, border - circle.centre
    lengths = np.linalg.norm(arms, axis=1)
    rays = arms / lengths[:, None]
    following = np.roll(rays, -1, axis=0)
    # A kite's tip lies beyond the chord between its neighbours, which makes it convex.
    sectors = np.arccos((rays * following).sum(axis=1))
    tips = np.cos(sectors) + 0.75 * np.sin(sectors)
    core = _CORE * radius * min(sizing.scale, 1) * np.where(np.arange(len(rays)) % 2, tips, 1)
    width = min(circle.edge, radius) * sizing.scale
    ratio = float(np.exp(sizing.growth * min(sizing.scale, 1)))  # as on a graded axis
    inwards = _shares(radius - core, width, ratio)[:, :0:-1]
    outwards = _shares(lengths - radius, width, ratio)[:, :-1]
    radii = radius + np.hstack(
        [inwards * (core - radius)[:, None], outwards * (lengths - radius)[:, None]]
    )
    # The rings straighten from the rim to the core and to the border.
    curve = (1 - np.hstack([inwards, outwards])) * radii / radius
    curve = np.minimum(curve, np.roll(curve, -1, axis=0))
    arcs = bulge(radius * rays, radius * following, radius)
    points = circle.centre + radii[..., None] * rays[:, None]
    return points, curve[..., None] * arcs[:, None], inwards.shape[1]


def _shares(spans: Floats, width: float, ratio: float) -> Floats:
    """[ray, ring]: from 0 at the rim to 1, in widths that grow geometrically from about `width`."""
    growths = 1 + spans * (ratio - 1) / width
    count = max(1, int(np.ceil(np.log(growths).mean() / np.log(ratio) - 0.2)))
    powers = growths[:, None] ** np.linspace(0, 1, count + 1)
    return np.asarray((powers - 1) / (growths[:, None] - 1))


def _angles(arms: Floats) -> Floats:
    return np.asarray(np.arctan2(arms[:, 1], arms[:, 0]))
