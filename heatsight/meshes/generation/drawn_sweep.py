"""Mesh a drawing that is a swept body, and find its solids and faces again in the cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from heatsight.arrays import Floats, Indices, Mask
from heatsight.meshes.generation.cells import Cells
from heatsight.meshes.generation.draft import Draft, linked
from heatsight.meshes.generation.drawn_plan import Loop, draw_plan, is_on_side, loops_of
from heatsight.meshes.generation.pieces import Meshed
from heatsight.meshes.generation.prisms import Prism, refined_edges
from heatsight.meshes.generation.survey import SLACK, SweptSurvey, distances, encloses
from heatsight.meshes.generation.sweep import Swept, sweep
from heatsight.meshes.sizing import Demand, Sizing, Spot

MOST_LOOPS_BY_HEIGHTS = 250
"""Every loop's cells run through all the levels, at about 60 cells to a loop and a height. Beyond
this product they would take over 400,000 unknowns at degree 3, and simplices are cheaper."""
_VOLUME_ERROR = 2e-3  # the most that a solid's volume may be off, as for simplices
_AREA_ERROR = 1e-2
_ON_CURVE = 2e-3  # of a curve's extent: how far the polygons of one curve may be apart


@dataclass(frozen=True, eq=False)
class SweptBody:
    """A surveyed body, with what sizes its cells."""

    survey: SweptSurvey
    regions: Mapping[int, int]
    """Of each solid."""
    sheets: Collection[int]
    """The faces that were drawn as surfaces of their own."""

    @property
    def is_affordable(self) -> bool:
        body = self.survey
        outlines = {_rounded(loop, float(body.size.max())) for loop in loops_of(body)}
        return len(body.size) == 2 or len(outlines) * len(body.heights) <= MOST_LOOPS_BY_HEIGHTS

    def mesh(self, sizing: Sizing, layers: Mapping[int, float]) -> tuple[Meshed, Floats] | None:
        """The mesh and its levels, with `layers` by CAD face. None if it isn't the shape's."""
        body, sizing = self.survey, _in_frame(sizing, self.survey)
        loops = loops_of(body)
        widths, floors = self._edge_sizes(loops, sizing, layers)
        if (drawn := draw_plan(body, loops, widths, sizing)) is None:
            return None
        plan, labels = drawn
        breaks = [
            *body.heights,
            *(z for z in sizing.planes_along(plan.dimension) if _is_new(z, body)),
        ]
        levels = sizing.through_thickness().along(plan.dimension, breaks, {}, demands=floors)
        meshed = _labelled(body, plan, labels, sweep(plan, levels), levels)
        return None if meshed is None else (meshed, levels)

    def _edge_sizes(
        self, loops: Sequence[Loop], sizing: Sizing, layers: Mapping[int, float]
    ) -> tuple[dict[int, float], list[Demand]]:
        """The width of the cells along each level edge, and what the levels need.

        A loop with a wall or a sheet on it is sized as the same feature of a block would be.
        """
        body = self.survey
        widths, floors = dict.fromkeys(body.edges, np.inf), list[Demand]()
        prisms: dict[Prism, set[int]] = {}
        for tag, face in body.faces.items():
            if tag in layers and face.is_level:
                floors.append((face.low, face.low, layers[tag]))
            elif tag in layers:
                widths |= {edge: min(widths[edge], layers[tag]) for edge in face.edges}
            sides = {self.regions[solid] for solid in face.solids}
            is_wall = not face.is_level and (len(face.solids) == 1 or len(sides) == 2)
            if is_wall or tag in self.sheets:
                inner = {edge for edge in face.edges if not is_on_side(body.edges[edge], body)}
                for loop in (loop for loop in loops if inner.intersection(loop.edges)):
                    prism = Prism(loop.outline, face.low, face.high)
                    prisms.setdefault(prism, set()).update(inner.intersection(loop.edges))
        named = {str(number): prism for number, prism in enumerate(prisms)}
        outlines, demands = refined_edges(named, tuple(body.size), sizing)
        for outline, edges in zip(outlines, prisms.values(), strict=True):
            widths |= {edge: min(widths[edge], outline.edge) for edge in edges}
        return widths, [*floors, *demands]


def _rounded(loop: Loop, scale: float) -> tuple[float, ...]:
    return tuple(np.round(np.divide([*loop.outline.low, *loop.outline.high], scale), 5))


def _is_new(height: float, body: SweptSurvey) -> bool:
    apart = np.abs(np.subtract(body.heights, height)).min()
    return bool(0 < height < body.size[-1] and apart > SLACK * body.size[-1])


def _in_frame(sizing: Sizing, body: SweptSurvey) -> Sizing:
    """The same demands in the body's frame. Layers are asked of CAD faces instead of names."""
    dim, origin = len(body.size), body.origin

    def moved(spot: Spot) -> Spot:
        corners = (
            np.array(list(product(*zip(spot.low, spot.high, strict=True)))) - origin
        ) @ body.axes
        return Spot(tuple(corners.min(axis=0)), tuple(corners.max(axis=0)), spot.size)

    stretch = np.linalg.norm(np.array(sizing.stretch)[:dim, None] * body.axes, axis=0)
    fits = sizing.levels and abs(sizing.levels[-1] / body.size[-1] - 1) < 1e-9
    sizing = replace(
        sizing,
        spots=tuple(map(moved, sizing.spots)),
        stretch=tuple(stretch),
        layers={},
        levels=sizing.levels if fits else (),
    )
    if not body.is_upright:
        return replace(sizing, planes=(), sheets=(), outlines=(), focus=(-np.inf, np.inf))
    return replace(
        sizing,
        planes=tuple(
            tuple(np.subtract(at, x)) for at, x in zip(sizing.planes, origin, strict=False)
        ),
        sheets=tuple((z - origin[-1], size) for z, size in sizing.sheets),
        outlines=tuple(outline.moved(-origin[:-1]) for outline in sizing.outlines),
        focus=(sizing.focus[0] - origin[-1], sizing.focus[1] - origin[-1]),
    )


def _labelled(
    body: SweptSurvey,
    plan: Cells,
    labels: Indices,
    swept: Swept,
    levels: Floats,
) -> Meshed | None:
    """With each cell's solid and each facet's face. None if their measures aren't the drawing's."""
    sides = Draft(plan, np.zeros(len(plan), dtype=np.int64))
    on_edge = _sides_on_edges(body, sides, labels)
    areas, middles = plan.volumes(), (levels[1:] + levels[:-1]) / 2
    over = _columns_in_faces(body, sides, areas, np.any(list(on_edge.values()), axis=0))
    if any(abs(areas[on].sum() / body.faces[t].area - 1) > _AREA_ERROR for t, on in over.items()):
        return None
    solid = np.zeros((len(plan), len(middles)), dtype=np.int64)
    for tag, volume in body.volumes.items():
        within = np.zeros(solid.shape, dtype=bool)
        for flat in (t for t in over if body.faces[t].solids.count(tag) == 1):
            within[over[flat]] ^= middles > body.faces[flat].low
        if abs(areas @ within @ np.diff(levels) / volume - 1) > _VOLUME_ERROR:
            return None
        solid[within] = tag

    piece = solid[swept.column, swept.slab]
    points = swept.cells.points @ body.axes.T + body.origin
    cells = replace(swept.cells, points=points, nodes=swept.cells.nodes[piece > 0])
    column, slab, piece = swept.column[piece > 0], swept.slab[piece > 0], piece[piece > 0]
    draft = Draft(cells, piece)
    column, slab = column[draft.near], slab[draft.near]
    heights = swept.cells.points[draft.vertices, -1]
    is_level, surface = np.ptp(heights, axis=1) == 0, np.full(len(column), -1)
    # The sweep numbers its points by the plan's point first, and then by the level.
    below = np.sort(draft.vertices // (len(points) // len(plan.points)), axis=1)[:, ::2]
    side = np.full(len(column), -1)
    side[~is_level] = sides.find(below[~is_level])
    for tag, face in body.faces.items():
        if face.is_level:
            on = (
                is_level
                & (np.abs(heights[:, 0] - face.low) < 1e-8 * levels[-1])
                & over[tag][column]
            )
        else:
            within = np.zeros((len(sides.near), len(middles)), dtype=bool)
            for edge in face.edges:
                within[on_edge[edge]] ^= middles > body.edges[edge].height
            on = ~is_level & within[side, slab]
        if not on.any():
            return None
        surface[on] = tag
    first, second = draft.across(piece)
    return None if (surface[first != second] < 0).any() else Meshed(draft, piece, surface)


def _sides_on_edges(body: SweptSurvey, sides: Draft, labels: Indices) -> dict[int, Mask]:
    """For each edge of the drawing, the sides of the plan's cells that lie on it."""
    slack, found = SLACK * body.size[:-1].max(), {}
    middles = sides.cells.points[sides.nodes[:, -1]]
    if sides.cells.degree == 1:
        middles = sides.corners.mean(axis=1)
    straight = np.zeros(len(middles), dtype=bool)
    for tag, edge in body.edges.items():
        if edge.is_straight:
            on = distances(edge, middles) < slack
            on[on] = np.all(
                [distances(edge, x) < slack for x in sides.corners[on].swapaxes(0, 1)], axis=0
            )
            found[tag], straight = on, straight | on
    # Cells only approximate a curve, and those beside it may be thinner than their error.
    curved = {tag: edge for tag, edge in body.edges.items() if not edge.is_straight}
    free = np.flatnonzero(np.not_equal(*sides.across(labels)) & ~straight)
    apart = np.full((len(curved), len(free)), np.inf)
    for edge, own in zip(curved.values(), apart, strict=True):
        low, high = edge.points.min(axis=0), edge.points.max(axis=0)
        beyond = np.maximum(low - middles[free], middles[free] - high).max(axis=1)
        near = beyond <= _AREA_ERROR * (high - low).max()
        own[near] = distances(edge, middles[free[near]])
    for (tag, edge), own in zip(curved.items(), apart, strict=True):
        extent, found[tag] = np.ptp(edge.points, axis=0).max(), np.zeros_like(straight)
        near = own <= np.minimum(apart.min(axis=0) + _ON_CURVE * extent, _AREA_ERROR * extent)
        found[tag][free[near]] = True
    return found


def _columns_in_faces(
    body: SweptSurvey, sides: Draft, areas: Floats, cuts: Mask
) -> dict[int, Mask]:
    """For each level face, the plan's cells under it. Each patch is judged by its largest cell."""
    plan, joined = sides.cells, ~sides.outer & ~cuts
    own = np.arange(len(plan))
    links = np.column_stack([np.append(own, sides.near[joined]), np.append(own, sides.far[joined])])
    patch = linked(links, len(plan))[: len(plan)]
    order = np.lexsort((-areas, patch))
    largest = order[np.unique(patch[order], return_index=True)[1]]
    centres = plan.points[plan.nodes[largest, -1]] if plan.degree == 2 else plan.centres[largest]
    return {
        tag: encloses([body.edges[edge] for edge in face.edges], centres)[patch]
        for tag, face in body.faces.items()
        if face.is_level
    }
