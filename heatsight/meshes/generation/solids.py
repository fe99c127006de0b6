"""Mesh OpenCASCADE solids with curved simplices, sharing nodes wherever they touch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from heatsight.arrays import Indices, Mask
from heatsight.errors import InputError, warn
from heatsight.meshes.generation import session as gm
from heatsight.meshes.generation.bending import settled, straightened
from heatsight.meshes.generation.cells import (
    Cells,
    check_cells,
    positions,
    reference_nodes,
)
from heatsight.meshes.generation.curvature import affordable_turn, curved_faces, facet_count
from heatsight.meshes.generation.draft import EMPTY, Draft
from heatsight.meshes.generation.failures import trouble
from heatsight.meshes.sizing import Sizing

_TANGLED = 0.003  # the least evenness that is let pass
_VOLUME_ERROR = 2e-3  # and the most that the volume may be off
_RETRIED = 8000  # the most cells that are worth meshing again for a sliver
_MOST_FACETS = 300_000  # on curved faces, in any further attempt
_FINER = 1.5  # from one attempt to the next, where there was trouble
# gmsh's options in each attempt: MeshAdapt for badly parametrised faces, and HXT for volumes.
_USUAL: dict[str, int] = {}
_ATTEMPTS = (*[_USUAL] * 2, {"Algorithm": 1}, *[_USUAL] * 2, {"Algorithm3D": 10}, *[_USUAL] * 2)
_LAYER_FACETS = 400  # what all the layers together may cost, in facets, before `scale`


@dataclass(frozen=True)
class Shape:
    """What was drawn in gmsh, by tags. Where parts overlap, the later one holds the space."""

    parts: Sequence[Sequence[int]]
    regions: Sequence[int]
    """The region of each part, or EMPTY."""
    sheets: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """Surfaces that facets must follow."""
    dimension: int = 3
    unit: float = 1.0
    apart: Sequence[str] = ()
    """The parts' names, if they aren't meant to overlap."""


@dataclass(frozen=True, eq=False)
class Meshed:
    draft: Draft
    part: Indices
    """Of each cell."""
    surface: Indices
    """Of each facet: the tag of the CAD face that it lies on, or -1."""
    sheets: dict[str, Mask]


def mesh_shape(
    gmsh: Any, shape: Shape, sizing: Sizing, name: Callable[[Meshed], Mapping[str, Mask]]
) -> Meshed:
    """`name` finds the named facets of a mesh, so that a second one can follow their layers."""
    dim, occ = shape.dimension, gmsh.model.occ
    owner, sheets = _fragment(gmsh, shape)
    solid = [(dim, tag) for tag, part in owner.items() if shape.regions[part] != EMPTY]
    volume = sum(occ.getMass(*entity) for entity in solid) * shape.unit**dim
    areas = {
        tag: occ.getMass(dim - 1, tag) * shape.unit ** (dim - 1)
        for _, tag in gmsh.model.getEntities(dim - 1)
    }
    skin = sum(areas[tag] for _, tag in gmsh.model.getBoundary(solid, oriented=False))
    extent = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0).max()
    # Cells up to four times as wide as a wall is thick, unless a foil would need too many.
    natural = min(extent * shape.unit / 3, max(8 * volume / skin, _side(skin, 1000, dim)))
    count = gm.cubes(sizing, natural, volume, dim) + gm.cubes(sizing, natural, skin, dim - 1)
    faces = curved_faces(gmsh, dim)
    around = round(affordable_turn(faces.values(), dim) / min(sizing.scale, 1))
    count += facet_count(faces.values(), around, dim) / 2.3
    check_cells(*(("tetrahedron", 5 * count) if dim == 3 else ("triangle", 2.3 * count)))

    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 1)

    key = "SurfacesList" if dim == 3 else "CurvesList"

    def attempt(fields: Sequence[int], turn: int, algorithms: Mapping[str, int]) -> Meshed:
        gmsh.option.setNumber("Mesh.Algorithm", 6)
        gmsh.option.setNumber("Mesh.Algorithm3D", 1)
        own = [
            gm.field(gmsh, "Constant", VIn=face.largest, **{key: [tag]})
            for tag, face in faces.items()
            if face.largest < min(2 * np.pi * face.radius / turn, natural / shape.unit)
        ]
        gm.grade(gmsh, sizing, natural, shape.unit, [*fields, *own])
        options = {"MeshSizeFromCurvature": turn, "MinimumCirclePoints": min(turn + 1, 9)}
        for option, value in (options | dict(algorithms)).items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        return _generate(gmsh, shape, owner, sheets)

    def volume_error(meshed: Meshed) -> float:
        return float(meshed.draft.cells.volumes()[meshed.draft.region != EMPTY].sum() / volume - 1)

    def generate(fields: Sequence[int]) -> Meshed:
        """Try again, finer where there was trouble or by another algorithm, until it is sound."""
        best, failure, slivers = None, "", 0
        for algorithms in _ATTEMPTS:
            try:
                meshed = attempt(fields, around + slivers, algorithms)
            except Exception as error:
                if type(error) not in (Exception, InputError):  # gmsh raises nothing more specific
                    raise
                troubled, where = trouble(gmsh, dim, shape.unit, str(error))
                failure = f"gmsh can't mesh this shape{where}: {error}"
            else:
                draft, filled = meshed.draft, meshed.draft.region != EMPTY
                tangled = filled & (draft.cells.evenness() <= _TANGLED)
                draft.cells = straightened(draft.cells, filled, _TANGLED)
                best = min(meshed, best or meshed, key=lambda one: abs(volume_error(one)))
                if abs(volume_error(meshed)) <= _VOLUME_ERROR:
                    # A sliver on a curved face can't be untangled, but seldom comes back.
                    if not tangled.any() or len(draft.cells) > _RETRIED or slivers == 3:
                        return meshed
                    slivers += 1
                    continue
                troubled = set(meshed.surface[tangled[draft.near]].tolist())
            for tag in (troubled & faces.keys()) or faces:
                faces[tag].largest = min(faces[tag].size(around), natural / shape.unit) / _FINER
            if facet_count(faces.values(), around, dim) > _MOST_FACETS:
                break
        if best is None:
            raise InputError(f"{failure}. Look there for slivers, gaps or faces that cross")
        return best

    meshed = generate([])

    wanted = {
        int(tag): sizing.layers[face]
        for face, mask in sorted(name(meshed).items(), key=lambda f: -sizing.layers.get(f[0], 0))
        if face in sizing.layers
        for tag in np.unique(meshed.surface[mask])
    }
    floor = _side(sum(areas[tag] for tag in wanted), _LAYER_FACETS if dim == 3 else 100, dim)
    fields = [
        gm.field(gmsh, "Constant", VIn=max(size, floor) * sizing.scale / shape.unit, **{key: [tag]})
        for tag, size in wanted.items()
        if max(size, floor) < natural
    ]
    if fields:
        check_cells(meshed.draft.cells.cell_type, _LAYER_FACETS / sizing.scale**dim)
        meshed = generate(fields)

    if abs(error := volume_error(meshed)) > _VOLUME_ERROR:
        warn(f"the mesh's volume is {error:+.1%} off the shape's: set a smaller solver.mesh_size")
    return meshed


def _side(area: float, facets: int, dim: int) -> float:
    """The size of this many equal facets."""
    return float(np.sqrt(2.3 * area / facets) if dim == 3 else area / facets)


def _fragment(gmsh: Any, shape: Shape) -> tuple[dict[int, int], dict[str, list[int]]]:
    """Cut everything by everything. Tags don't survive that, so names come from its map."""
    dim, occ = shape.dimension, gmsh.model.occ
    solids = [(dim, tag) for part in shape.parts for tag in part]
    inputs = list(dict.fromkeys(solids + [(dim - 1, t) for s in shape.sheets.values() for t in s]))
    pieces = occ.fragment(inputs[:1], inputs[1:])[1] if len(inputs) > 1 else [inputs]
    occ.synchronize()
    became = {old: [tag for _, tag in new] for old, new in zip(inputs, pieces, strict=True)}
    owner = {new: i for i, part in enumerate(shape.parts) for t in part for new in became[dim, t]}
    claims = [{new for tag in part for new in became[dim, tag]} for part in shape.parts]
    if shape.apart and sum(map(len, claims)) > len(owner):
        _warn_of_overlaps(gmsh, shape, claims)
        # What a press fit leaves is a foil, which would take very small cells on its own.
        kept = [
            [(dim, tag) for tag in sorted(own) if owner[tag] == i] for i, own in enumerate(claims)
        ]
        whole = [occ.fuse(own[:1], own[1:])[0] if len(own) > 1 else own for own in kept]
        parts = [[tag for _, tag in own] for own in whole]
        return _fragment(gmsh, replace(shape, parts=parts, apart=()))
    sheets = {
        name: [new for tag in tags for new in became[dim - 1, tag]]
        for name, tags in shape.sheets.items()
    }
    return owner, sheets


def _warn_of_overlaps(gmsh: Any, shape: Shape, pieces: Sequence[set[int]]) -> None:
    found = []
    for (first, of_first), (second, of_second) in combinations(
        zip(shape.apart, pieces, strict=False), 2
    ):
        if both := of_first & of_second:
            volume = sum(gmsh.model.occ.getMass(3, tag) for tag in both) * shape.unit**3
            found.append((volume, f"{first} and {second} by {1e9 * volume:.4g} mm³"))
    if found:
        listed = ", ".join(text for _, text in sorted(found, reverse=True)[:10])
        more = f" and {len(found) - 10} more pairs" if len(found) > 10 else ""
        warn(
            f"solids overlap: {listed}{more}. The later of each pair fills that space; if the "
            "other should, cut a pocket for it in the CAD program"
        )


def _generate(
    gmsh: Any, shape: Shape, owner: Mapping[int, int], sheets: Mapping[str, list[int]]
) -> Meshed:
    dim, mesh = shape.dimension, gmsh.model.mesh
    mesh.clear()
    # An exception from within would leave gmsh locked, and every later mesh empty.
    gmsh.option.setNumber("General.AbortOnError", 1)
    try:
        mesh.generate(dim)
    finally:
        gmsh.option.setNumber("General.AbortOnError", 2)
    if failure := gmsh.logger.getLastError():
        raise InputError(failure)
    straight = all(gmsh.model.getType(*edge) == "Line" for edge in gmsh.model.getEntities(1))
    straight &= all(gmsh.model.getType(*face) == "Plane" for face in gmsh.model.getEntities(2))
    degree = 1 if straight else 2
    mesh.setOrder(degree)
    points, tags = gm.nodes(gmsh)

    def rows(family: str, entity: int) -> Indices:
        kind = mesh.getElementType(family, degree)
        found = np.searchsorted(tags, mesh.getElementsByType(kind, entity)[1])
        return np.asarray(found.reshape(-1, mesh.getElementProperties(kind)[3]))

    family, facet = ("tetrahedron", "triangle") if dim == 3 else ("triangle", "line")
    blocks = [rows(family, tag) for tag in owner]
    if not all(map(len, blocks)):
        raise InputError("a solid is left without cells")
    theirs = mesh.getElementProperties(mesh.getElementType(family, degree))[4].reshape(-1, dim)
    nodes = np.concatenate(blocks)[:, positions(reference_nodes(family, degree), theirs)]
    part = np.repeat(list(owner.values()), [len(block) for block in blocks])
    cells = Cells(points[:, :dim] * shape.unit, nodes, family, degree)
    region = np.array(shape.regions)[part]
    draft = Draft(cells, region)

    skins = {tag: rows(facet, tag)[:, :dim] for _, tag in gmsh.model.getEntities(dim - 1)}
    found = draft.find(np.concatenate(list(skins.values())))
    surface = np.full(len(draft.near), -1)
    surface[found[found >= 0]] = np.repeat(list(skins), list(map(len, skins.values())))[found >= 0]
    if degree == 2:
        kinds = {tag: gmsh.model.getType(dim - 1, tag) for tag in skins}
        flat = np.isin(surface, [tag for tag in skins if kinds[tag] in ("Plane", "Line")])
        round_ = [tag for tag in skins if kinds[tag] == "Sphere"]
        balls = {tag: gmsh.model.occ.getMass(2, tag) * shape.unit**2 for tag in round_}
        draft.cells = settled(draft, surface, flat, balls)
    return Meshed(draft, part, surface, {n: np.isin(surface, t) for n, t in sheets.items()})
