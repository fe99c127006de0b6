"""A mesh as plain arrays on one rank, and its distribution over all of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heatsight.arrays import Floats, Indices
from heatsight.meshes.generation.cells import number_rows
from heatsight.meshes.generation.outlines import Outline
from heatsight.meshes.named import Filling, NamedMesh
from heatsight.meshes.revolution import Revolution
from heatsight.parallel import Comm, together

# isort: split
import basix.ufl
import dolfinx
import ufl


@dataclass(eq=False)
class Blueprint:
    """What every mesher and importer produces. Nodes are in DOLFINx's order, in metres."""

    points: Floats
    cells: Indices
    cell_type: str
    region_of_cell: Indices
    """Positions in `fillings`."""
    fillings: dict[str, Filling]
    faces: dict[str, Indices]
    """Name -> [facet, vertex] rows of `points`."""
    interfaces: dict[str, Indices] = field(default_factory=dict)
    axes: Floats | None = None
    """[cell, 3, 3], as in NamedMesh."""
    geometry_degree: int = 1
    cylindrical: bool = False
    """Instead of `axes`: the materials' axes are along, round and away from the x axis."""
    axes_follow_cells: bool = False
    """Whether `axes` turn within each cell, so that the last stays normal to its levels."""
    levels: tuple[float, ...] = ()
    rims: tuple[Outline, ...] = ()
    mesher: str = "grid"
    why_not_swept: str = ""
    """All four as in NamedMesh."""


def distribute(
    draw: Callable[[], Blueprint],
    comm: Comm,
    section: tuple[int, ...],
    revolution: Revolution | None = None,
) -> NamedMesh:
    """Draw the mesh on rank 0 and divide it among the ranks."""
    with together(comm):
        whole = draw() if comm.rank == 0 else None
    hollow = comm.bcast(whole and _hollow(whole))
    plan: Blueprint = whole or hollow
    element = basix.ufl.element(
        "Lagrange", plan.cell_type, plan.geometry_degree, shape=(plan.points.shape[1],)
    )
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2) if comm.size > 1 else None
    mesh = dolfinx.mesh.create_mesh(comm, plan.cells, ufl.Mesh(element), plan.points, partitioner)
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)

    wanted = comm.gather(np.array(mesh.topology.original_cell_index))

    def per_cell(values: Floats | Indices) -> Floats:
        mine: Floats = comm.scatter(wanted and [values[cells] for cells in wanted])
        return mine

    facets = iter(_local_facets(mesh, [*plan.faces.values(), *plan.interfaces.values()]))
    region = per_cell(plan.region_of_cell)
    axes = None
    if plan.axes is not None:
        axes = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (3, 3))))
        dofs = axes.function_space.dofmap.list[:, 0]
        axes.x.array.reshape(-1, 3, 3)[dofs] = per_cell(plan.axes)
        axes = _following(mesh, axes) if plan.axes_follow_cells else axes
    elif plan.cylindrical:
        _, y, z = ufl.SpatialCoordinate(mesh)
        sin, cos = (coordinate / ufl.sqrt(y * y + z * z) for coordinate in (y, z))
        axes = _following(mesh, ufl.as_matrix([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]))
    return NamedMesh(
        mesh,
        {n: np.flatnonzero(region == i).astype(np.int32) for i, n in enumerate(plan.fillings)},
        plan.fillings,
        {name: next(facets) for name in plan.faces},
        {name: next(facets) for name in plan.interfaces},
        axes,
        revolution.section if revolution else section,
        revolution,
        plan.levels,
        plan.rims,
        plan.mesher,
        plan.why_not_swept,
    )


def _following(mesh: Any, axes: Any) -> Any:
    """Axes along the plies as the cells have them. Others let fibres carry heat across plies."""
    sweep = ufl.JacobianInverse(mesh)[mesh.topology.dim - 1, :]  # the gradient of the level
    normal = sweep if mesh.topology.dim == 3 else ufl.as_vector([sweep[0], 0, sweep[1]])
    normal /= ufl.sqrt(ufl.dot(normal, normal))
    across = ufl.cross(normal, axes[:, 0])
    across /= ufl.sqrt(ufl.dot(across, across))
    return ufl.as_matrix(
        [[v[i] for v in (ufl.cross(across, normal), across, normal)] for i in range(3)]
    )


def _local_facets(mesh: Any, groups: list[Indices]) -> list[Indices]:
    """This rank's facets of each group of rank 0's rows. One search serves all the groups."""
    if not groups:
        return []
    rows, dim = np.concatenate(groups).astype(np.int64), mesh.topology.dim - 1
    number = number_rows(rows)
    first = np.unique(number, return_index=True)[1]
    members = mesh.comm.bcast(np.split(number, np.cumsum([len(g) for g in groups[:-1]], dtype=int)))
    marks = np.arange(len(first), dtype=np.int32)
    rows, marks = dolfinx.io.distribute_entity_data(mesh, dim, rows[first], marks)
    links = dolfinx.graph.adjacencylist(rows.astype(np.int32))
    tags = dolfinx.mesh.meshtags_from_entities(mesh, dim, links, marks)
    return [tags.indices[np.isin(tags.values, numbers)] for numbers in members]


def _hollow(plan: Blueprint) -> Blueprint:
    """The names and shapes without the arrays, for the ranks that draw nothing."""
    return replace(
        plan,
        points=plan.points[:0],
        cells=plan.cells[:0],
        region_of_cell=plan.region_of_cell[:0],
        faces={name: rows[:0] for name, rows in plan.faces.items()},
        interfaces={name: rows[:0] for name, rows in plan.interfaces.items()},
        axes=None if plan.axes is None else plan.axes[:0],
    )
