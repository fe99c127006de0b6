"""The cases that share a specimen, its sensors and its times, and so one mesh."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from heatsight.arrays import Floats, Indices
from heatsight.errors import InputError, located, warn
from heatsight.forms.vibration_sources import VibrationSource
from heatsight.meshes.named import NamedMesh
from heatsight.meshes.specimen import Specimen
from heatsight.parallel import Comm
from heatsight.problems.contrast.sound_model import at_rest, is_flawed, sound_model_of
from heatsight.problems.contrast.sound_simulations import sound_simulation_of
from heatsight.problems.fem.elements import ElementSimulation, ElementSolution
from heatsight.problems.fem.sampling import Pixels, Sensors
from heatsight.problems.fingerprint import fingerprint
from heatsight.problems.model import Model
from heatsight.problems.plan import FRAMES, SHARED_PLANFORM, case_times, sound_model
from heatsight.problems.plan_record import Choice
from heatsight.problems.recent import RecentCache
from heatsight.problems.sensors.faces import Face
from heatsight.problems.solvers.solve_checks import solve_warnings
from heatsight.problems.studies.design import Design, changed
from heatsight.problems.studies.film_detection import FilmDetection
from heatsight.problems.studies.mesh_cache import MeshCache
from heatsight.problems.studies.sample_times import SampleTimes, planned_times
from heatsight.problems.studies.sensors import FaceGrid, StudySensors
from heatsight.problems.studies.settings import Study
from heatsight.problems.studies.sources import Sources, source_paths
from heatsight.problems.studies.superposition import ShakenSimulation
from heatsight.problems.traits import Traits

# By reciprocity the cells at flaws can be this much wider. The flaws' small cells overlap, and the
# field that is solved for, from a source at the sensor, is smooth at all of them.
_WIDER = 1.75
_FINEST_SEARCH = 1 / 200  # of the thickness: the pitch at which the hottest point is looked for


class StudyContext:
    """What all the mesh groups of a study have in common."""

    def __init__(self, design: Design, study: Study, comm: Comm) -> None:
        self.design, self.study, self.comm = design, study, comm
        varied = source_paths(design)
        self.others = [path for path in design.levels if not path.startswith("sources.")]
        # A vibration's sources stay, as they shape the vibration and the mesh.
        kept = {
            name: source
            for name, source in design.model.sources.items()
            if name not in varied or isinstance(source, VibrationSource)
        }
        self._unvaried = design.model.model_copy(update={"sources": kept})
        self._meshes, self._mesh_caches, self._readings = (
            RecentCache(2),
            RecentCache(2),
            RecentCache(8),
        )

    @cached_property
    def film(self) -> FilmDetection:
        return FilmDetection(self.design, self.study, self.sound_model)

    def background(self, row: int) -> Model:
        """A case without its varied sources."""
        return changed(self._unvaried, self.design.values(row, self.others))

    def contrasted(self, model: Model) -> bool:
        return self.study.contrast and is_flawed(model)

    @cached_property
    def case_times(self) -> Choice:
        model = self.design.model
        is_passive = bool(model.specimen.flaw_outlines()) and not model.sources
        reads_film_alone = is_passive and not model.probes and self.study.hottest is None
        return case_times(model.solver.shortcuts, reads_film_alone)

    def times(self, model: Model) -> Floats | None:
        """Those that a mesh must resolve."""
        return planned_times(model, self.case_times.value == FRAMES)

    def traits(self, background: Model) -> Traits:
        """Those of a background, whose cases have the varied sources as well."""
        traits, sources = Traits.of(background, self.times(background)), self.design.model.sources
        return replace(
            traits,
            heating_flaws=any(source.is_defect for source in sources.values()),
            contrasted=traits.contrasted and self.study.contrast,
        )

    def view(self, model: Model, rough: NamedMesh | None = None) -> StudySensors:
        """All pixels of a camera that has flaws to find, and the grid for the hottest point."""
        camera = model.camera if self.contrasted(model) else None
        pixels, grid = [Pixels.of(camera)] if camera else [], None
        if (name := self.study.hottest) is not None:
            grid = _grid(model, name, rough or self._rough(model.specimen))
            pixels.append(grid.pixels)
        filmed = camera.rows * camera.columns if camera else 0
        return StudySensors(Sensors(tuple(model.probes), tuple(pixels)), filmed, grid)

    def sound_model(self, model: Model) -> Model:
        return sound_model_of(model, self._rough)

    def mesh_cache(self, model: Model, sensors: Sensors) -> MeshCache:
        key = fingerprint((model, [pixels.face for pixels in sensors.pixels]))
        return self._mesh_caches(
            key, lambda: MeshCache(model, self.times(model), sensors, self.comm)
        )

    def readings(
        self,
        simulation: ElementSimulation,
        model: Model,
        sample_times: SampleTimes,
        sensors: Sensors,
    ) -> Floats:
        """[time, sensor] of a model that many cases refer to."""

        def solved() -> Floats:
            if not sample_times.steady and at_rest(model):
                found = sensors.sampler(model, simulation.space).found
                return np.tile(np.where(found, model.initial, np.nan), (len(sample_times.times), 1))
            solution = simulation.solve(model, sample_times.solved, sensors)
            assert isinstance(solution, ElementSolution)
            for message in solve_warnings(solution.history):
                warn(message)
            return solution.readings

        watched = getattr(sensors, "watched", None)
        tolerance = simulation.time_tolerance * simulation.time_share
        asked = (model, sample_times.times, tolerance, len(sensors.pixels), watched)
        return self._readings((fingerprint(asked), simulation.space), solved)

    def pixel_places(self, model: Model) -> Floats:
        """[row, column, axis] of the model's camera."""
        assert model.camera is not None
        points = Pixels.of(model.camera).points(self._rough(model.specimen))
        return points.reshape(model.camera.rows, model.camera.columns, -1)

    def _rough(self, specimen: Specimen) -> NamedMesh:
        return self._meshes(fingerprint(specimen), lambda: specimen.mesh(comm=self.comm))


class MeshGroup:
    def __init__(self, context: StudyContext, rows: Indices, reciprocal: bool) -> None:
        self.context, self._rows = context, rows
        self.mesh_cache, self._spans = self._first_cache(), RecentCache(6)
        self.sources = Sources(context.design, rows, self.mesh_cache)
        shapes = self.sources.shapes()
        self.mesh_cache.follow_functions((f"sources.{s.name}", s.source) for s in shapes)
        outlines = [o for s in shapes if (o := s.core if reciprocal else s.outline) is not None]
        if outlines:
            starts = np.cumsum([0, *map(len, outlines[:-1])])
            parts = np.array_split(points := np.concatenate(outlines), len(points) // 10_000 + 1)
            distances = np.minimum.reduceat(
                np.concatenate(list(map(self.mesh_cache.distances, parts))), starts
            )
            self.mesh_cache.refine_for_all(outlines, distances, _WIDER if reciprocal else 1.0)
        self.mesh_cache.add_spots(shape.source for shape in shapes)

    def _first_cache(self) -> MeshCache:
        """That of the first case which makes sense."""
        context, failures = self.context, []
        for rows in context.design.grouped(self._rows, context.others):
            try:
                model = context.background(rows[0])
                faces = [context.study.hottest]
                if context.study.contrast and model.camera is not None:
                    flawed = is_flawed(model) or is_flawed(context.design.model)
                    faces.append(model.camera.face if flawed else None)
                # Only the faces of pixels matter to a mesh sizing.
                pixels = [Pixels(face, lambda low, high: low[None]) for face in faces if face]
                self._first = rows[0]
                sensors = Sensors(tuple(model.probes), tuple(pixels))
                times, traits = context.times(model), context.traits(model)
                return MeshCache(model, times, sensors, context.comm, traits)
            except InputError as error:
                ours = error.path.endswith(".face") and repr(context.study.hottest) in error.reason
                failures.append(InputError(error.reason, "study.hottest") if ours else error)
        raise failures[0]

    def draft(self) -> ElementSimulation:
        if self.mesh_cache.model.vibration is not None:
            return replace(ShakenSimulation.of(self.mesh_cache, "study"), spans=self._spans)
        return ElementSimulation.of(self.mesh_cache, "study")

    def background(self, row: int) -> Model:
        context = self.context
        same = all(
            context.design.picks[p][row] == context.design.picks[p][self._first]
            for p in context.others
        )
        return self.mesh_cache.model if same else context.background(row)

    def case(self, row: int, background: Model) -> Model:
        sources = background.sources | {p.shape.name: p.source for p in self.sources.placed[row]}
        return background.model_copy(update={"sources": sources})

    def sound(
        self,
        simulation: ElementSimulation,
        model: Model,
        sample_times: SampleTimes,
        sensors: Sensors,
    ) -> tuple[Floats | None, Sequence[str]]:
        """The sound model's readings, as finely as on `simulation`; or None, and perhaps why."""
        context = self.context
        if not context.contrasted(model):
            return None, ()
        try:
            sound = context.sound_model(model)
            if sound.specimen is not model.specimen:
                shared = sound_model(simulation.traits, "study").value == SHARED_PLANFORM
                simulation = sound_simulation_of(simulation, self.sound_cache, shared)
            return context.readings(simulation, sound, sample_times, sensors), ()
        except InputError as error:
            return None, (no_contrast(error),)

    @cached_property
    def sound_cache(self) -> MeshCache:
        sound = self.context.sound_model(self.mesh_cache.model)
        return self.context.mesh_cache(sound, self.mesh_cache.sensors)


def no_contrast(error: InputError) -> str:
    return f"there is no contrast, as the sound specimen has no answer: {error}"


def _grid(model: Model, name: str, rough: NamedMesh) -> FaceGrid:
    try:
        face = Face(rough, name)
    except InputError as error:
        raise InputError(error.reason, "study.hottest") from None
    boxes, least = [], np.inf
    for key, source in model.sources.items():
        with located("sources", key):
            if (points := source.outline(model.specimen)) is not None:
                boxes.append(np.array([points.min(axis=0), points.max(axis=0)]))
                least = _FINEST_SEARCH * float(np.ptp(rough.bounds, axis=0).min())
    end = model.time.outputs()[-1] if model.time else 0.0
    for _, item in model.items():
        for spot in item.spots(model.specimen, end):
            boxes.append(np.array([spot.low, spot.high]))
            least = min(least, spot.size / 4)
    return FaceGrid(name, face, boxes, least)
