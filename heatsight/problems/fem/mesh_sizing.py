"""Check a model against its specimen, and work out from the physics where cells must be small."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from heatsight.arrays import Floats, Indices
from heatsight.errors import located
from heatsight.forms.boundaries import Boundary
from heatsight.meshes.locate import Locator
from heatsight.meshes.named import NamedMesh
from heatsight.meshes.sizing import Sizing, Spot
from heatsight.parallel import Comm
from heatsight.problems.fem.front_sizing import refined_for_fronts, steep_layer
from heatsight.problems.fem.function_sizing import FunctionSizing
from heatsight.problems.fem.revolved_terms import check_terms
from heatsight.problems.fem.sampling import Sensors
from heatsight.problems.fem.space import Space
from heatsight.problems.fem.system import System, filled_cells
from heatsight.problems.model import Model, contacts, reference_temperature
from heatsight.problems.plan import barred_meshers, first_layer
from heatsight.problems.sensors.faces import Face
from heatsight.problems.sensors.probes import Probe, check_inside, outside, position
from heatsight.problems.timeline import shortest_time
from heatsight.problems.traits import MeshTraits, Sizes, Traits, drives
from heatsight.problems.validation.conflicts import check_overlaps
from heatsight.problems.validation.requirements import (
    check_capacity,
    check_start,
    point_on_probe,
)

# All of these are first guesses for degree 3. The error estimate checks them, so a poor one costs
# time and not accuracy. benchmarks/rules.md has what they gain.
_LAYER = 2.0  # the thickness of the cells where heat enters, in diffusion lengths
_NEAR = 0.7  # the size of the cells at a source, as a share of its distance to a sensor
# The same for the cells between the two. A point source makes the solution oscillate along the grid
# lines through it, and each cell that lies between damps that.
_BETWEEN = 0.3
_DEFAULT_PROBES = 150  # the points at which a model without sensors is judged
_CLEAR_OF_FLAWS = 0.09  # their least distance from a source, in thicknesses: it is singular there
# A source is graded as if its nearest sensor were at least a third of its extent away, and the
# cells between them as if it were at least a 25th away.
_ACROSS_FLAW = (3, 25)
# That distance also counts as at least the thickness over these: for a sensor near, and touching.
_ACROSS_THICKNESS = 200, 50
# Cells are graded towards the sensors within 3 times the nearest one's distance, and to at most 20.
_NEAR_SENSORS = 3, 20
_STEADY_LAYERS = 8  # the thickness over that of the cells where a steady load enters
_UNDER_BEAM = 0.4  # the thickness of the cells under a moving beam, over their width
_VARIANTS_KEPT = 5


class MeshSizing:
    """How to discretise a model for some output times and sensors. Making one checks the model."""

    _variants: list[Self]

    def __init__(
        self,
        model: Model,
        times: Floats | None,
        sensors: Sensors,
        comm: Comm,
        traits: Traits | None = None,
    ) -> None:
        self.model, self.times, self.comm = model, times, comm
        self._traits = traits or Traits.of(model, times)
        check_start(model, times)
        self.rough = model.specimen.mesh(Sizing(), comm)
        check_overlaps(model, self.rough)
        check_terms(model, self.rough)
        self._locate = Locator(self.rough)
        self._conductivity, self._capacity = self._materials()
        self._stretch = np.sqrt(self._conductivity / self._conductivity.min())
        self._outlines = self._flaws()
        self._drives = drives(model, times is not None)
        self.sensors = (
            sensors if sensors.probes or sensors.pixels else self._default_probes(sensors)
        )
        self._boxes = self._sensor_boxes()
        """[sensor, (low, high), axis]: points, and the faces that are filmed or averaged."""
        self.functions = FunctionSizing(model, self.rough, 0.0 if times is None else times[-1])
        self.add_refinement({})

    def add_refinement(self, outlines: dict[str, Floats]) -> None:
        """Grade the mesh for further flaws too, such as all those of a study."""
        for name, points in outlines.items():
            if (found := self._locate(points).found).any():
                self._outlines[name] = self.rough.in_mesh(points[found])
        self._forget()
        self._sheets = {n: s for n, p in self._outlines.items() if (s := self._touched_sheet(p))}
        spots, self.spacing = self._spots()
        sheets, stretch = tuple(self._sheets.values()), tuple(self._stretch)
        sizing = Sizing(
            spots=tuple(spots),
            layers=self._layers(),
            stretch=stretch,
            sheets=sheets,
            focus=self._focus(),
            barred=frozenset(barred_meshers(self._traits)),
        )
        sizing = refined_for_fronts(sizing, self.model, self.rough, self.times is not None)
        self.sizing = self.functions.followed(sizing)
        for boundary in self.model.boundaries.values():
            self.sizing = boundary.followed(self.sizing, self.model.specimen)
        if self.model.vibration is not None:
            self.sizing = self.model.vibration.followed(self.sizing, self.model)

    @property
    def traits(self) -> Traits:
        """The model's, with those of its meshes."""
        specimen, rough = self.model.specimen, self.rough
        flaws = specimen.flaw_outlines().values()
        narrowest = min((float(flaw.widths.max()) for flaw in flaws), default=0.0)
        boxed = sum(float(flaw.widths.prod()) for flaw in flaws if flaw.on_grid)
        mesh = MeshTraits(
            dimension=rough.dimension,
            swept=bool(rough.levels),
            bent=self._is_bent,
            has_rims=bool(rough.rims),
            flaw_over_spot=narrowest / min((s.size for s in self.sizing.spots), default=np.inf),
            boxed_share=boxed / float(np.ptp(specimen.bounds(), axis=0)[:-1].prod()),
            build=lambda sizes: self.at(sizes).mesh(sizes.cell_scale),
        )
        return replace(self._traits, mesh=mesh)

    @property
    def _is_bent(self) -> bool:
        return self.rough.axes is not None and not self.model.specimen.is_swept_plate

    def at(self, sizes: Sizes) -> Self:
        """With the plan's factors on the rims and on the growth of cells."""
        own = self.sizing
        rim_scale, growth = own.rim_scale * sizes.rim_scale, own.growth * sizes.growth_scale
        return self.varied(rim_scale=rim_scale, growth=growth)

    def varied(self, **changes: Any) -> Self:
        """The same with some fields of its `sizing` changed. Equal changes give the same object."""
        if (sizing := replace(self.sizing, **changes)) == self.sizing:
            return self
        for variant in self._variants:
            if variant.sizing == sizing:
                return variant
        variant = copy.copy(self)
        variant._forget()
        variant.sizing = sizing
        self._variants = [*self._variants[-_VARIANTS_KEPT:], variant]
        return variant

    def _forget(self) -> None:
        """Drop all that was built for the present `sizing`."""
        self._meshes: dict[float, NamedMesh] = {}
        self._variants = []
        self._locator: Locator | None = None

    def distances(self, points: Floats) -> Floats:
        """[point, sensor]: how far apart they are, counted shorter along fast axes."""
        points = self.rough.in_mesh(points)
        return self._distances(points, points)

    def is_on_probe(self, distances: Floats) -> bool:
        """Whether a point at these `distances` is at a probe, or on a flat face that one averages.

        The box round a mean over several faces also holds points that lie on none of them.
        """
        hair = 1e-9 * float(np.ptp(self.rough.bounds, axis=0).min())
        sides = np.ptp(self._boxes[: len(self.sensors.probes)], axis=1)
        flat = np.flatnonzero(sides.min(axis=1) < hair)
        return bool(distances[:, flat].min(initial=np.inf) < hair)

    def sizing_at(self, scale: float) -> Sizing:
        size = self.model.solver.mesh_size
        return replace(self.sizing, scale=scale) if size is None else Sizing(largest=size)

    def mesh(self, scale: float = 1.0) -> NamedMesh:
        if not self.model.specimen.refinable:
            return self.rough
        if scale not in self._meshes:
            self._meshes = {scale: self.model.specimen.mesh(self.sizing_at(scale), self.comm)}
        return self._meshes[scale]

    def space(self, degree: int, scale: float = 1.0, named: NamedMesh | None = None) -> Space:
        named = named or self.mesh(scale)
        cuts = [contact.facets(named) for contact in contacts(self.model).values()]
        spacing = self.spacing * scale * 3 / max(degree, 2)
        space = Space(named, degree, np.unique(np.concatenate(cuts)) if cuts else None, spacing)
        if self._locator is None or self._locator.named is not named:
            self._locator = Locator(named)
        space.locate = self._locator  # all degrees find a film's pixels in the same cells
        return space

    def system(self, model: Model, space: Space, like: System | None = None) -> System:
        """A model assembled on one of these spaces, with what it shares with `like` taken over."""
        return System(model, space, self.times is not None, like)

    def rough_system(self) -> System:
        """The model on the roughest space there is, which shows its terms' traits and mistakes."""
        return self.system(self.model, self.space(1, named=self.rough))

    def _materials(self) -> tuple[Floats, float]:
        """The mean conductivity along each axis, and the heat capacity of the slowest material."""
        named, celsius = self.rough, reference_temperature(self.model)
        centre = named.in_space(named.bounds.mean(axis=0))
        conductivities, diffusivities = [], []
        for filling in filled_cells(self.model, named):
            material = self.model.materials[filling.material]
            with located("materials", filling.material):
                k = material.typical_conductivity(celsius, centre, named.section, filling.plies)
                conductivities.append(k.diagonal())
                if self.times is not None:
                    check_capacity(material)
                    diffusivities.append(
                        k.diagonal().min() / material.typical_capacity(celsius, centre)
                    )
        mean = np.exp(np.log(conductivities).mean(axis=0))
        return mean, float(mean.min() / min(diffusivities, default=1.0))

    def _flaws(self) -> dict[str, Floats]:
        outlines = {}
        for name, source in self.model.sources.items():
            with located("sources", name):
                if (points := source.outline(self.model.specimen)) is not None:
                    self._check_points(points)
                    outlines[name] = self.rough.in_mesh(points)
        if self.model.vibration is not None:
            outlines |= self.model.vibration.outlines(self.model)
        return outlines

    def _check_points(self, points: Floats) -> None:
        check_inside(points, self.model.specimen.bounds())
        if not (found := self._locate(points).found).all():
            raise outside(points[~found][0], self.rough.extent)

    def _default_probes(self, sensors: Sensors) -> Sensors:
        """Without probes, the tolerance holds at points all over the specimen, away from flaws."""
        if sensors.points is not None:
            return sensors
        named, geometry = self.rough, self.rough.mesh.geometry
        cells = geometry.x[geometry.dofmaps[0], : named.dimension].mean(axis=1)
        facets = named.facet_corners(named.outer_facets).mean(axis=1)
        points = np.concatenate(self.comm.allgather(np.concatenate([cells, facets])))
        points = np.unique(points, axis=0)[:: len(points) // _DEFAULT_PROBES + 1]
        for outline in self._outlines.values():
            above = named.in_space(outline.mean(axis=0))
            above[-1] = self.model.specimen.top_at(above[:-1].tolist())
            points = np.vstack([points, named.in_mesh(above)])
        for outline in self._outlines.values():
            distances = np.linalg.norm(points[:, None] - outline, axis=2).min(axis=1)
            points = points[distances > _CLEAR_OF_FLAWS * np.ptp(named.bounds, axis=0).min()]
        return replace(sensors, points=points)

    def _sensor_boxes(self) -> Floats:
        boxes = []
        for name in self.sensors.probes:
            probe = self.model.probes[name]
            with located("probes", name):
                if (point := position(probe, self.model.specimen)) is not None:
                    self._check_points(point[None])
                    boxes.append(self.rough.in_mesh(np.array([point, point])))
                elif isinstance(probe, Probe):
                    boxes.append(probe.box(self.rough))
        with located("camera" if self.model.data is None else "data"):
            boxes += [Face(self.rough, pixels.face).mesh_bounds for pixels in self.sensors.pixels]
        if self.sensors.points is not None:
            boxes += [np.array([point, point]) for point in self.rough.in_mesh(self.sensors.points)]
        return np.array(boxes)

    def _distances(self, low: Floats, high: Floats) -> Floats:
        """[..., sensor]: distances from boxes to the sensors, shorter along fast axes."""
        apart = np.maximum(
            self._boxes[:, 0] - high[..., None, :], low[..., None, :] - self._boxes[:, 1]
        )
        return np.asarray(np.linalg.norm(np.maximum(apart, 0) / self._stretch, axis=-1))

    def _spots(self) -> tuple[list[Spot], float]:
        """A source and a sensor are each singular to the other, on the scale of their distance."""
        spots, spacing = [], np.inf
        thinnest = float(np.ptp(self.rough.bounds, axis=0).min())
        for name, points in self._outlines.items():
            distances = self._distances(points, points)
            extent = float(np.ptp(points, axis=0).max())
            if not extent and self.rough.dimension > 1 and self.is_on_probe(distances):
                raise point_on_probe().under("sources", name)
            finest = thinnest / _ACROSS_THICKNESS[0 if distances.min() else 1]
            if name in self._sheets:
                size = _NEAR * extent / _ACROSS_FLAW[0]
                spots.append(Spot(tuple(points.min(axis=0)), tuple(points.max(axis=0)), size))
                spacing = min(spacing, extent / _ACROSS_FLAW[1] / 2)
                continue
            distances = np.maximum(distances, max(extent / _ACROSS_FLAW[1], finest))
            nearest = float(distances.min())
            spacing = min(spacing, nearest / 2)
            whole = _NEAR * max(nearest, extent / _ACROSS_FLAW[0])
            spots.append(Spot(tuple(points.min(axis=0)), tuple(points.max(axis=0)), whole))
            reach, most = _NEAR_SENSORS
            for sensor in np.flatnonzero(distances.min(axis=0) < reach * nearest)[:most]:
                source, size = (
                    points[distances[:, sensor].argmin()],
                    _BETWEEN * float(distances[:, sensor].min()),
                )
                ends = np.sort([source, np.clip(source, *self._boxes[sensor])], axis=0)
                spots.append(Spot(tuple(ends[0]), tuple(ends[1]), size))
        end = 0.0 if self.times is None else float(self.times[-1])
        for path, item in self.model.items():
            with located(path):
                spots += item.spots(self.model.specimen, end)
        return spots, spacing

    def _touched_sheet(self, points: Floats) -> tuple[float, float] | None:
        """The height and the layer of a flat source in a plate, if all sensors lie well within it.

        The field there has a kink across the sheet, and is smooth along it.
        """
        low, high, extent = points.min(axis=0), points.max(axis=0), np.ptp(points, axis=0)
        flat = self.rough.dimension == 3 and extent[2] < 1e-9 * extent[:2].min()
        if not (flat and self.model.specimen.is_swept_plate and self.rough.levels):
            return None
        reach = float(extent[:2].min()) / _ACROSS_FLAW[0] / 2
        near = self._boxes[self._distances(low, high) < reach]
        on_it = np.abs(near[..., 2] - low[2]) < 1e-9 * reach
        around = near[..., None, :2] + reach * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        if not (len(near) and on_it.all() and _surrounds(points[:, :2], around.reshape(-1, 2))):
            return None
        if self.times is not None:
            reach = min(reach, self._layer(2))
        return float(low[2]), float(reach)

    def _focus(self) -> tuple[float, float]:
        """The span of heights of the sensors and the driven faces; all, if heat arises inside."""
        model = self.model
        inside = model.sources or any(contact.heats for contact in model.interfaces.values())
        if inside or not len(self._boxes):
            return -np.inf, np.inf
        low, high = float(self._boxes[..., -1].min()), float(self._boxes[..., -1].max())
        span = [low, high]
        for name, boundary in model.boundaries.items():
            if drive := self._drives[name]:
                with located("boundaries", name):
                    box = self.rough.box_around(self.rough.facets(boundary.on, boundary.excluding))
                span += [low + drive * (box[0, -1] - low), high + drive * (box[1, -1] - high)]
        return float(min(span)), float(max(span))

    def _layer(self, axis: int) -> float:
        """The thickness of cells that resolve the briefest event."""
        assert self.times is not None
        diffusivity = self._conductivity[axis] / self._capacity
        return float(_LAYER * np.sqrt(diffusivity * shortest_time(self.model, self.times)))

    def _layers(self) -> dict[str, float]:
        """Thin cells where heat enters, but no thinner than the nearest sensor can tell."""
        named, layers = self.rough, dict[str, float]()
        thinnest = float(np.ptp(named.bounds, axis=0).min())
        # Where only sources inside drive the field, their spots grade the mesh well enough.
        strongest = max(self._drives.values(), default=0.0) if self._outlines else 1.0
        passive = thinnest / strongest if strongest else np.inf
        end = 0.0 if self.times is None else float(self.times[-1])
        is_swept_solid = named.dimension == 3 and bool(named.levels)
        share = float(first_layer(self._traits, is_swept_solid, self._is_bent).value)

        def demand(name: str, facets: Indices, key: str | None = None) -> None:
            """`key` names the boundary on these facets; without one they are a heated contact."""
            if not self.comm.allreduce(len(facets)):
                return
            low, high = self.rough.box_around(facets.astype(np.int32))
            axis = int(np.argmin(high - low))
            if high[axis] - low[axis] > 1e-9 * thinnest:  # slanted or curved: it may face any way
                axis = int(np.argmin(self._conductivity))
            reach = thinnest / _STEADY_LAYERS if self.times is None else share * self._layer(axis)
            if key is not None:
                boundary, drive = self.model.boundaries[key], self._drives[key]
                depth = float(np.ptp(named.bounds, axis=0)[axis])
                depth = depth if self.times is None else min(depth, reach)
                reach = min(reach, _UNDER_BEAM * self._moving_spot(boundary))
                # A face that only loses what others bring bends the field over about one thickness.
                reach = max(reach, reach**drive * passive ** (1 - drive))
                reach = min(reach, steep_layer(self.model, boundary, depth, end))
            felt = _NEAR * self._distances(low, high).min() * self._stretch[axis]
            layers[name] = min(layers.get(name, np.inf), float(max(reach, felt)))

        for contact in contacts(self.model).values():
            for name in (contact.on or ()) if contact.heats else ():
                demand(name, named.interfaces[name])
        faces = {face: own for face, own in named.faces.items() if face != "all"}
        faces["all"] = named.facets(["all"], excluding=faces)  # those without another name
        for name, boundary in self.model.boundaries.items():
            with located("boundaries", name):
                facets = named.facets(boundary.on, boundary.excluding)
            for face, own in faces.items() if strongest else ():
                demand(face, np.intersect1d(own, facets), name)
        return layers

    def _moving_spot(self, boundary: Boundary) -> float:
        """The least size of its spots if they change in time, as its step limit shows."""
        if self.times is None or np.isinf(boundary.max_time_step(end := float(self.times[-1]))):
            return np.inf
        return min((spot.size for spot in boundary.spots(self.model.specimen, end)), default=np.inf)


def _surrounds(cloud: Floats, points: Floats) -> bool:
    """Whether the convex hull of a cloud in the plane holds all these points."""
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    directions = np.array([np.cos(angles), np.sin(angles)])
    return bool((points @ directions <= (cloud @ directions).max(axis=0)).all())
