"""Make coarse second-order simplices true to their CAD faces, and keep them untangled."""

from collections.abc import Mapping
from dataclasses import replace

import basix
import numpy as np

from heatsight.arrays import Floats, Indices, Mask
from heatsight.meshes.generation.cells import SIMPLICES, Cells, element, lattice
from heatsight.meshes.generation.draft import EMPTY, Draft

_EVEN_ENOUGH = 0.03


def settled(draft: Draft, surface: Indices, flat: Mask, balls: Mapping[int, float]) -> Cells:
    """`surface` is each facet's CAD face or -1; `balls` has the spherical ones' true areas."""
    cells = draft.cells
    edges = cells.nodes[:, element(cells.cell_type, 2).entity_closure_dofs[1]]
    start, end, middle = (edges[..., i] for i in range(3))
    straight: Floats = cells.points.copy()
    straight[middle] = (cells.points[start] + cells.points[end]) / 2
    chord = np.ones(len(straight))
    chord[middle] = np.linalg.norm(cells.points[end] - cells.points[start], axis=-1)
    sag = cells.points - straight
    # A parabola through three points of an arc encloses too little, by this much of its sag.
    sag *= 1 + np.minimum(8 * np.linalg.norm(sag, axis=1) / chord, 1)[:, None] ** 2 / 80
    # A ball's facets are too flat between their edges as well.
    for tag, area in balls.items():
        facets = draft.nodes[surface == tag]
        own = np.setdiff1d(facets, draft.nodes[(surface != tag) & (surface >= 0)])
        more = np.zeros_like(sag)
        more[own] = 0.05 * sag[own]
        now, then = (_area((straight + sag + extra)[facets]) for extra in (0, more))
        if then > now:
            sag += more * np.clip((area - now) / (then - now), -1, 1)

    solid = draft.region != EMPTY
    cells = cells.moved(straight + sag)
    if (bad := solid & (cells.evenness() < _EVEN_ENOUGH)).any():
        cells = _untangled(cells, straight, bad, solid, _freedom(draft, surface, flat))
    return cells


def straightened(cells: Cells, among: Mask, least: float) -> Cells:
    """The last resort: cells that are less even than this give up some of their curve."""
    if cells.degree == 1 or cells.cell_type not in SIMPLICES:
        return cells
    edges = element(cells.cell_type, 2).entity_closure_dofs[1]
    for step in range(60):
        if not (bad := among & (cells.evenness() < least)).any():
            break
        start, end, middle = cells.nodes[bad][:, edges].reshape(-1, 3).T
        points = cells.points.copy()
        points[middle] += (0.2 if step < 30 else 1) * (
            (points[start] + points[end]) / 2 - points[middle]
        )
        cells = cells.moved(points)
    return cells


def _area(triangles: Floats) -> float:
    at, weights = basix.make_quadrature(basix.CellType.triangle, 6)
    slopes = element("triangle", 2).tabulate(1, at)[1:, :, :, 0]
    normals = np.cross(*np.einsum("cnx,rpn->rcpx", triangles, slopes))
    return float((np.linalg.norm(normals, axis=-1) @ weights).sum())


def _freedom(draft: Draft, surface: Indices, flat: Mask) -> Floats:
    """For each node, the projection on the ways in which it can move and leave the shape alone."""
    count, dim = draft.cells.points.shape
    ways = np.tile(np.eye(dim), (count, 1, 1))
    normals = draft.areas[flat] / np.linalg.norm(draft.areas[flat], axis=1, keepdims=True)
    ways[draft.nodes[flat]] = (np.eye(dim) - normals[:, None] * normals[..., None])[:, None]
    on, face = surface >= 0, np.zeros(count, dtype=np.int64)
    face[draft.nodes[on]] = surface[on, None]
    ways[draft.nodes[on][face[draft.nodes[on]] != surface[on, None]]] = 0
    ways[draft.nodes[on & ~flat]] = 0
    # The free edge of a sheet that ends inside the body has one facet to each of its nodes.
    middles = draft.nodes[on, dim:]
    ways[draft.nodes[on][(np.bincount(middles.ravel())[middles] == 1).any(axis=1)]] *= dim == 2
    return ways


def _untangled(cells: Cells, straight: Floats, bad: Mask, solid: Mask, ways: Floats) -> Cells:
    """Move the bad cells' nodes until no Jacobian is far below that of the straight cell."""
    from scipy.optimize import minimize

    free = np.intersect1d(cells.nodes[bad], np.flatnonzero(ways.any(axis=(1, 2))))
    ways = ways[free]
    if not len(free):
        return cells
    patch = replace(cells, nodes=cells.nodes[solid & np.isin(cells.nodes, free).any(axis=1)])
    at = lattice(cells.cell_type, 3)
    slopes = element(cells.cell_type, 2).tabulate(1, at)[1:, :, :, 0]
    nodes, dim = np.ascontiguousarray(patch.nodes.T), cells.dimension

    def jacobians(points: Floats) -> Floats:
        """[axis, reference axis, reference point, cell], so that each entry is contiguous."""
        return np.asarray(slopes[None] @ points.T[:, None, nodes])

    sizes = _with_cofactors(jacobians(straight))[0]
    length = np.median(np.abs(sizes)) ** (1 / dim)
    points = cells.points.copy()

    def shortfall(moves: Floats) -> tuple[float, Floats]:
        points[free] = (
            cells.points[free] + length * (ways @ moves.reshape(len(free), -1, 1))[..., 0]
        )
        determinants, cofactors = _with_cofactors(jacobians(points))
        short = np.maximum(0.3 - determinants / sizes, 0)
        cofactors *= -2 * short / sizes
        pulls = slopes.reshape(-1, len(nodes)).T @ cofactors.reshape(dim, -1, len(patch))
        sums = [np.bincount(nodes.ravel(), pull.ravel(), len(points))[free] for pull in pulls]
        return float((short**2).sum()), length * (ways @ np.transpose(sums)[..., None]).ravel()

    start = np.zeros(points[free].size)
    shortfall(minimize(shortfall, start, jac=True, method="L-BFGS-B", options={"maxiter": 30}).x)
    return cells.moved(points)


def _with_cofactors(matrices: Floats) -> tuple[Floats, Floats]:
    """The determinants of [row, column, ...] and their derivatives, far faster than by LAPACK."""
    m, cofactors = matrices, np.empty_like(matrices)
    for i, j in np.ndindex(m.shape[:2]):
        if len(m) == 2:
            cofactors[i, j] = (-1) ** (i + j) * m[1 - i, 1 - j]
        else:
            np.multiply(m[i - 2, j - 2], m[i - 1, j - 1], out=cofactors[i, j])
            cofactors[i, j] -= m[i - 2, j - 1] * m[i - 1, j - 2]
    return (m[0] * cofactors[0]).sum(axis=0), cofactors
