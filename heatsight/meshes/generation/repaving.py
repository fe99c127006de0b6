"""Move a paving onto slightly changed outlines, as gmsh would lay quite other cells for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from heatsight.arrays import Floats, Indices
from heatsight.meshes.generation.outlines import Outline
from heatsight.meshes.generation.paving import Paving, pave
from heatsight.meshes.sizing import Sizing

type _Constraint = tuple[Indices, Floats, Floats]
"""Points, a direction for each, and how far each must move that way."""

_ON_CURVE = 1e-7  # of the window: OpenCASCADE's own precision
_MET = 1e-10  # of the window: well within what counts as lying on a plane


def repaved(
    window: Floats, outlines: Sequence[Outline], sizing: Sizing, natural: float, periodic: bool
) -> Paving:
    """As `pave`, but with the cells that `sizing.choices` hold, if they can follow the outlines."""
    curves = [Outline(tuple(window[0]), tuple(window[1])), *outlines]

    def afresh() -> Paving:
        return pave(window, outlines, sizing, natural, periodic)

    if sizing.choices is None:
        return afresh()
    key = ("paving", len(sizing.spots), *((curve.round, len(curve.corners)) for curve in curves))
    earlier, paving = sizing.choices.kept(key, lambda: (curves, afresh()))
    if earlier == curves:
        return paving
    return _moved(paving, earlier, curves, periodic) or afresh()


def _moved(
    paving: Paving, old: Sequence[Outline], new: Sequence[Outline], periodic: bool
) -> Paving | None:
    """By Laplace smoothing of the displacement, with points free to slide along straight lines.

    The first outline is the window. None if curves that coincided have come apart.
    """
    from scipy.sparse.linalg import splu

    points = paving.points + paving.onto_arcs
    count, extent = len(points), float(np.max(old[0].high))
    identity, rows, targets = sparse.eye_array(count, format="csr"), [], []
    for which, directions, distances in _constraints(points, old, new):
        rows.append(sparse.hstack([identity[which] * directions[:, [axis]] for axis in (0, 1)]))
        targets.append(distances)
    if periodic:
        rows.append(_tied_ends(points, old[0]))
        targets.append(np.zeros(rows[-1].shape[0]))
    constraints, wanted = sparse.vstack(rows, "csr"), np.concatenate(targets)

    ends = paving.nodes[:, [0, 1, 3, 2]].ravel(), paving.nodes[:, [1, 3, 2, 0]].ravel()
    differences = identity[ends[0]] - identity[ends[1]]
    laplacian = sparse.block_diag([differences.T @ differences] * 2)
    # A penalty, as constraints repeat each other where curves meet.
    penalised = constraints.T / _MET
    factors = splu(sparse.csc_array(laplacian + penalised @ constraints))
    displacement = factors.solve(penalised @ wanted)
    if np.abs(constraints @ displacement - wanted).max() > _MET * extent:
        return None
    return replace(paving, points=paving.points + displacement.reshape(2, count).T)


def _constraints(
    points: Floats, old: Sequence[Outline], new: Sequence[Outline]
) -> Iterator[_Constraint]:
    slack, circles = _ON_CURVE * max(old[0].high), []
    straight: list[_Constraint] = []
    for before, after in zip(old, new, strict=True):
        if before.round:
            distances = np.linalg.norm(points - before.centre, axis=1)
            circles.append(
                (np.flatnonzero(np.abs(distances - before.radius) < slack), before, after)
            )
        else:
            straight += _sides(points, _corners(before, old[0]), _corners(after, new[0]), slack)
    yield from straight
    curves_at = np.bincount(np.concatenate([which for which, *_ in (*straight, *circles)]))
    for which, before, after in circles:
        outwards = (points[which] - before.centre) / before.radius
        moves = after.centre + after.radius * outwards - points[which]
        yield which, outwards, (moves * outwards).sum(axis=1)
        # Sliding along a tangent leaves the circle, so only a crossing may.
        held, along = curves_at[which] == 1, outwards[:, ::-1] * [1, -1]
        yield which[held], along[held], (moves * along).sum(axis=1)[held]


def _sides(points: Floats, before: Floats, after: Floats, slack: float) -> Iterator[_Constraint]:
    """Of a polygon or a line, given by its corners."""
    for start in range(len(before)):
        side = [start - 1, start]
        which = np.flatnonzero(Outline.through(before[side]).passes(points))
        along = np.subtract(*after[side]) / np.linalg.norm(np.subtract(*after[side]))
        normal = along[::-1] * [1, -1]
        yield which, np.tile(normal, (len(which), 1)), (after[start] - points[which]) @ normal
        # The tip of a line has no second side to hold it.
        tip = np.flatnonzero(np.linalg.norm(points - before[start], axis=1) < slack)
        yield tip, np.tile(along, (len(tip), 1)), (after[start] - points[tip]) @ along


def _corners(outline: Outline, window: Outline) -> Floats:
    if outline.corners:
        return np.array(outline.corners)
    (left, front), (right, back) = np.clip([outline.low, outline.high], window.low, window.high)
    return np.array([[left, front], [right, front], [right, back], [left, back]])


def _tied_ends(points: Floats, window: Outline) -> sparse.csr_array:
    """Rows that make the points along the front and the back slide alike."""
    picked, slack = [], _ON_CURVE * max(window.high)
    for y in (window.low[1], window.high[1]):
        edge = np.flatnonzero(np.abs(points[:, 1] - y) < slack)
        in_order = edge[np.argsort(points[edge, 0])]
        picked.append(sparse.eye_array(len(points), 2 * len(points), format="csr")[in_order])
    return picked[0] - picked[1]
