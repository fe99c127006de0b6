"""A model as a layered plate with one flaw, or the reason why it is none."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import InputError
from heatsight.forms.boundaries import Boundary, Convection, Temperature
from heatsight.forms.flux import Flux
from heatsight.forms.schedules.schedule import Schedule
from heatsight.meshes.generation.outlines import Outline
from heatsight.meshes.named import Filling
from heatsight.meshes.specimen import Specimen
from heatsight.meshes.specimens import Block, Laminate, Stack
from heatsight.meshes.specimens.features import Hole, Void
from heatsight.problems.closed_forms import terms
from heatsight.problems.closed_forms.shape import SeparableShape
from heatsight.problems.model import Model, output_times
from heatsight.problems.sensors.probes import position
from heatsight.problems.studies.layered.stack import Ply, Side

FACES = "bottom", "top"


class NotLayered(Exception):
    """The message says why the case needs a mesh."""


@dataclass(frozen=True)
class LayeredGap:
    resistance: float


@dataclass(frozen=True)
class LayeredBody:
    """A hole, a void or an inclusion with upright walls."""

    replaces: tuple[Ply, ...]
    """The sound plies between its floor and its roof, from the bottom up."""
    filling: tuple[Ply, ...]
    """One ply, or none if it is empty."""
    h: float
    """The heat transfer coefficient of a hole's surface."""


@dataclass(frozen=True, eq=False)
class LayeredPlate:
    """Faces are numbered as in `FACES`, and places lie in the plane from 0 to `size`."""

    sides: tuple[Side, Side]
    """Below the flaw and above it."""
    size: Floats
    outline: Outline
    flaw: LayeredGap | LayeredBody
    loads: list[tuple[int, float, Schedule | None]]
    """Each face with a flux into it, at the start's temperature."""
    held: set[int]
    """The faces whose temperature is fixed."""
    edge_h: float
    """The largest heat transfer coefficient of the plate's edges."""
    probes: list[tuple[int, Floats]]
    read: set[int]
    """The faces that a probe or the camera reads."""

    @property
    def plies(self) -> tuple[Ply, ...]:
        """Of the sound plate, from the bottom up."""
        replaced = self.flaw.replaces if isinstance(self.flaw, LayeredBody) else ()
        return self.sides[0].plies + replaced + self.sides[1].plies[::-1]

    @property
    def materials(self) -> tuple[Ply, ...]:
        """The plies, and what fills the flaw."""
        return self.plies + (self.flaw.filling if isinstance(self.flaw, LayeredBody) else ())

    @property
    def is_even(self) -> bool:
        """Whether it conducts alike in every direction of the plane."""
        return all(np.isclose(*ply.in_plane) for ply in self.materials)

    @property
    def heated(self) -> list[int]:
        return sorted({face for face, *_ in self.loads})


def layered_plate(model: Model) -> LayeredPlate:
    """Raises NotLayered."""
    if output_times(model) is None or not isinstance(model.initial, float):
        raise NotLayered("it is no transient from an even start")
    if model.sources or model.interfaces:
        raise NotLayered("it has sources or contacts")
    layers, (path, low, high) = _layers(model), _flaw(model.specimen)
    (table, name), size = path.split(".", 1), model.specimen.bounds()[1]
    if (outline := model.specimen.flaw_outlines()[path]).spans(size[:2]).any():
        raise NotLayered("the flaw runs from edge to edge")
    known = {filling: _properties(model, filling) for filling in {f for f, _ in layers}}
    joints = np.cumsum([0.0, *(thickness for _, thickness in layers)])

    def plies(start: float, stop: float) -> tuple[Ply, ...]:
        # Rounded, so that plies which differ by rounding alone share their sums.
        parts = np.diff(np.clip(joints, start, stop)).round(12).tolist()
        return tuple(Ply(t, *known[f]) for (f, _), t in zip(layers, parts, strict=True) if t > 0)

    boundaries, hole_h = _beside_hole(model, name) if table == "holes" else (model.boundaries, 0.0)
    conductivity = max(own[3] for own in known.values())
    h, edge_h, held, loads = _exchanges(boundaries, model.initial, size, conductivity)
    flaw: LayeredGap | LayeredBody
    if name in model.specimen.contacts():
        flaw = LayeredGap(model.specimen.contacts()[name])
    elif table == "inclusions":
        own = Ply(
            high - low, *_properties(model, Filling(str(model.value(f"specimen.{path}.material"))))
        )
        flaw = LayeredBody(plies(low, high), (own,), 0.0)
    else:
        flaw = LayeredBody(plies(low, high), (), hole_h)
    probes = [_on_face(model, name, size[2]) for name in model.probes]
    read = {face for face, _ in probes}
    if model.camera is not None:
        if model.camera.viewpoint or model.camera.face not in FACES:
            raise NotLayered("the camera doesn't face the top or the bottom squarely")
        read.add(FACES.index(model.camera.face))
    if read & held:
        raise NotLayered("a sensor reads a face whose temperature is fixed")
    sides = Side(plies(0, low), h[0]), Side(plies(high, size[2])[::-1], h[1])
    if not all(sides[face].plies for face in read):
        raise NotLayered("a sensor reads a face that the flaw reaches")
    return LayeredPlate(sides, size[:2], outline, flaw, loads, held, edge_h, probes, read)


def _layers(model: Model) -> list[tuple[Filling, float]]:
    """Each layer with its thickness, from the bottom up."""
    specimen = model.specimen
    if specimen.dimension != 3 or specimen.revolution() is not None:
        raise NotLayered("the specimen is not in 3-D")
    thickness = float(specimen.bounds()[1, 2])
    if type(specimen) is Laminate and not (specimen.drops or specimen.wave):
        return [(filling, share * thickness) for filling, share in specimen.stacked()]
    if type(specimen) is Block and not specimen.cracks:
        return [(Filling(specimen.material), thickness)]
    if type(specimen) is Stack and specimen.size:
        return [(Filling(one.material), one.thickness) for one in specimen.layers.values()]
    raise NotLayered("the specimen is no flat laminate, block or stack without cracks")


def _flaw(specimen: Specimen) -> tuple[str, float, float]:
    """The path of the one flaw, and the heights of its floor and its roof."""
    flaws = [
        (f"{table}.{name}", name, item)
        for table in ("delaminations", "disbonds", "holes", "voids", "inclusions")
        for name, item in getattr(specimen, table, {}).items()
    ]
    if len(flaws) != 1 or len(specimen.flaw_outlines()) != 1:
        raise NotLayered("its flaws are not one local gap, hole, void or inclusion")
    ((path, name, item),), size = flaws, specimen.bounds()[1].tolist()
    if isinstance(item, Hole | Void):
        if (body := item.body(size)).shape == "ball":
            raise NotLayered("its flaw is a sphere")
        return path, float(body.low[2]), float(body.high[2])
    if isinstance(specimen, Stack):
        under = list(specimen.layers.values())[: item.joint(list(specimen.layers))]
        level = sum(layer.thickness for layer in under)
    else:
        level = specimen.level_of(name) if isinstance(specimen, Laminate) else item.level(size[2])
    return path, level, level


def _beside_hole(model: Model, hole: str) -> tuple[dict[str, Boundary], float]:
    """The boundaries without a hole's surface, which is a face of its own, and the `h` there."""
    others, h, mouth = {}, 0.0, model.value(f"specimen.holes.{hole}.face")
    for name, boundary in model.boundaries.items():
        if boundary.spreads_a_power() and {mouth, "all"} & set(boundary.on):
            raise NotLayered(
                f"boundaries.{name} spreads a power over what the hole leaves of a face"
            )
        if {hole, "all"} & set(boundary.on) and hole not in boundary.excluding:
            is_even = type(boundary) is Convection and isinstance(boundary.h, float)
            if not (is_even and getattr(boundary, "ambient", None) == model.initial):
                raise NotLayered(f"boundaries.{name} heats or cools the hole")
            h += getattr(boundary, "h", 0.0)
        on, excluding = (
            tuple(face for face in faces if face != hole)
            for faces in (boundary.on, boundary.excluding)
        )
        if on:
            others[name] = boundary.model_copy(update={"on": on, "excluding": excluding})
    return others, h


def _properties(model: Model, filling: Filling) -> tuple[float, float, float, float, float]:
    material, origin = model.materials[filling.material], np.zeros(3)
    if material.latent_heat or any((*material.temperature_laws(), *material.functions_of_place())):
        raise NotLayered(f"materials.{filling.material} is not constant")
    if material.density is None or material.specific_heat is None:
        raise NotLayered(f"materials.{filling.material} has no heat capacity")
    k = material.typical_conductivity(0.0, origin, (0, 1, 2), filling.plies)
    if np.abs(k[2, :2]).max() > 1e-9 * k.max():
        raise NotLayered(f"the fibres of materials.{filling.material} leave the plane")
    return k[0, 0], k[0, 1], k[1, 1], k[2, 2], material.typical_capacity(0.0, origin)


def _exchanges(
    boundaries: Mapping[str, Boundary], start: float, size: Floats, conductivity: float
) -> tuple[list[float], float, set[int], list[tuple[int, float, Schedule | None]]]:
    """The `h` of both faces, then `edge_h`, `held` and `loads`."""
    box = SeparableShape.of(Block(size=tuple(size.tolist()), material="plate"))
    h, held, loads = dict.fromkeys(box.faces, 0.0), set(), []
    for name, boundary in boundaries.items():
        try:
            if type(boundary) is Flux:
                releases = terms.fluxes(boundary, box)
            else:
                faces = terms.exchanges(boundary, box, np.full(3, conductivity))
                releases = [one for face in faces for one in face.releases(box, start)]
                for face in faces:
                    h[face.face] += face.h
                if type(boundary) is Temperature and boundary.resistance is None:
                    held |= {FACES.index(face.face) for face in faces if face.face in FACES}
        except InputError:
            raise NotLayered(f"boundaries.{name} is not even and linear") from None
        for release in (release for release in releases if release.strength[0]):
            if np.isnan(height := release.points[0, 2]):
                raise NotLayered(f"boundaries.{name} heats or cools an edge")
            loads.append((int(height > 0), float(release.strength[0]), release.schedule))
    if not loads:
        raise NotLayered("nothing heats or cools it")
    edges = (value for face, value in h.items() if face not in FACES)
    return [h[face] for face in FACES], max(edges), held, loads


def _on_face(model: Model, name: str, thickness: float) -> tuple[int, Floats]:
    point = position(model.probes[name], model.specimen)
    if point is None or min(abs(point[2]), abs(point[2] - thickness)) > 1e-9 * thickness:
        raise NotLayered(f"probes.{name} is no point on the top or the bottom")
    return int(point[2] > thickness / 2), point[:2]
