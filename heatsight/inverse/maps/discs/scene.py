"""One film with all that its flaws are found and sized against."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from heatsight.arrays import Floats, Indices
from heatsight.forms.schedules.schedule import Schedule
from heatsight.inverse.maps.discs.kinds import FlawKind
from heatsight.inverse.maps.discs.local_plate import LocalPlate, LocalPlates
from heatsight.inverse.maps.discs.plate import Plate, RoundFlaw
from heatsight.inverse.maps.discs.round_flaw import RadialProfile, RoundFlawSolver
from heatsight.inverse.maps.film.background import Background
from heatsight.inverse.maps.film.conditioning import Record
from heatsight.inverse.maps.film.view import FilmView
from heatsight.problems.model import Model, reference_temperature, schedules
from heatsight.problems.timeline import Timeline

_ALIKE = 0.2  # the share of the sound curve that a plate may miss, and still stand for the specimen


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """A round flaw at a place of the film. Sums of squares are in units of the noise."""

    kind: FlawKind
    flaw: RoundFlaw
    local: LocalPlate
    centre: Floats
    blur: float
    mirror: float = 0.5
    """How much of its heat the nearby edges send back: 1 if insulated, 0 if the part goes on."""
    lateral: float = 1.0
    """The conductivity in the plane, over the model's."""
    profile: RadialProfile | None = None
    squares: float = np.inf
    """Of the residual around it."""
    gained: float = 0.0
    """By how much it lowers `squares`."""
    excess: float = 0.0
    """What is left beyond noise in the means over its rings."""
    misfit: float = 0.0
    """What is left beyond noise where it shows, as a share of its contrast."""
    rivals: tuple["Candidate", ...] = ()
    """The same flaw as other kinds, which fit about as well."""
    score: float = 0.0
    """The matched filter's, by which it was called."""
    parts: tuple[tuple[Floats, float], ...] = ()
    """The centres and radii of further peaks that belong to it, where it is far from round."""

    @property
    def discs(self) -> list[tuple[Floats, float]]:
        return [(self.centre, self.flaw.radius), *self.parts]

    def spreading(self, plate: Plate) -> Plate:
        """A plate with its own conductivity in the plane."""
        return replace(plate, lateral=plate.lateral * self.lateral)

    @property
    def plate(self) -> Plate:
        return self.spreading(self.local.plate)

    @property
    def is_fitted(self) -> bool:
        """If not, it is only the template that found it, and nothing is subtracted for it."""
        return self.profile is not None


@dataclass(frozen=True, eq=False)
class Painted:
    """A `contrast` [pixel, bin] in K, and by how much it may be off, in units of the noise."""

    pixels: Indices
    contrast: Floats
    errors: Floats | float = 0.0


class Scene:
    """`plate` is the specimen under a typical pixel; None if it is nothing like a plate."""

    def __init__(self, view: FilmView, background: Background, model: Model, sound: Floats) -> None:
        self.view, self.background, self.settings = view, background, model.map
        self.is_source = model.map.unknown == "source"
        self.finds: list[Candidate] = []
        self.known_wall: Floats = np.ones(len(view.points))
        """[pixel]: the thickness of a good part over the model's."""
        self.wall: Floats = self.known_wall
        """[pixel]: the thickness over the model's, with any smooth variation."""
        self.ratio: Floats = np.ones(len(view.points))
        """[pixel]: the same of the conductivity through the thickness."""
        self.painted: dict[object, Painted] = {}
        """Contrasts that are no round flaws, by whatever made them."""
        self.set_model(model, background.record, sound)
        if background.steps:
            background.restart()

    def set_model(self, model: Model, record: Record, sound: Floats) -> None:
        """`sound` is the model's table for the record."""
        self.model, self.record = model, record
        self.background.record = record
        self.background.set_sound(sound)
        self.start = reference_temperature(model)
        change = np.nan_to_num(sound if record.rise else sound - self.start)
        if record.times is not None and not isinstance(model.initial, float):
            self.start += float(np.median(change[:, 0]))
            change = change - change[:, :1]
        self._change = change.astype(np.float32)
        self.typical = self.start + float(np.median(change.mean(axis=1)))
        self.plates = self.plates_of(model)
        self.background.steps = [] if self.plates.is_box else self.background.step_patterns()
        drives: tuple[Schedule | None, ...] = (None, *(one for _, one in schedules(model)))
        if self.is_source:
            drives = (self.settings.schedule,)
        self.first_time, self.timeline = None, None
        if record.times is not None:
            self.timeline = timeline = Timeline(
                model, float(record.times.max()), [d for d in drives if d is not None]
            )
            self.first_time = timeline.shortest_time(np.sort(record.times.ravel()))
        self.solver = RoundFlawSolver(record.times, drives, self.first_time or 0.0, drives[0])
        self._sounds: dict[Plate, Floats] = {}
        self.typical_local = self._typical_local()
        self.plate = self.typical_local.plate if self.typical_local else None
        if self.plate is not None:
            pitches = np.where(self.view.pitches > 0, self.view.pitches, np.inf)
            self.background.spreads = self.plate.spread(self.solver.end) / pitches
        self.finds = [self.on_present_plate(find) for find in self.finds]
        if self.finds or self.painted:
            self._repaint()

    @property
    def starts_steady(self) -> bool:
        """Whether a flaw shows from the start. Its steady contrast then counts as an offset."""
        return (
            self.record.times is not None and self.model.initial == "steady" and not self.is_source
        )

    @property
    def tolerance(self) -> float:
        """The share of a flaw's contrast by which the model may be off, at best."""
        return float(self.model.solver.tolerance + self.background.curve_error())

    def on_present_plate(self, find: Candidate) -> Candidate:
        local = self.under(find.centre) or find.local
        rivals = tuple(replace(rival, local=local) for rival in find.rivals)
        return replace(find, local=local, rivals=rivals)

    def plates_of(self, model: Model) -> LocalPlates:
        return LocalPlates(model, self.record.times is not None, self.typical, self.start)

    def under(
        self, point: Floats, plates: LocalPlates | None = None, varied: bool = True
    ) -> LocalPlate | None:
        """The plate at the pixel that is nearest to a point; if `varied`, as the film has it."""
        view, plates = self.view, plates or self.plates
        at = view.nearest(point)
        local = plates.under(self._on_face(view.grid[at], plates), view.face)
        if local is None or not varied:
            return local
        pixel, plate = np.ravel_multi_index(at, view.shape), local.plate
        depths = plate.depths * self.wall[pixel]
        return replace(
            local, plate=replace(plate, depths=depths, through=plate.through * self.ratio[pixel])
        )

    def vary(self, factors: Floats | float) -> None:
        """Take a smooth field: of the thickness or of the conductivity, as the unknown is."""
        ones, of_thickness = np.ones(len(self.wall)), self.settings.removes_material
        self.wall = self.known_wall * (factors if of_thickness else 1.0)
        self.ratio = np.asarray(ones * (1.0 if of_thickness else factors))

    def _on_face(self, points: Floats, plates: LocalPlates) -> Floats:
        """The face has moved if the thickness is estimated."""
        view = self.view
        move = (plates.bounds_of(view.face) - view.bounds)[:, view.axis].mean()
        return np.asarray(points + move * (np.arange(points.shape[-1]) == view.axis))

    def thicknesses(self, points: Floats) -> Floats:
        """The model's, under points [row, column, axis] of the face."""
        local, flat = self.typical_local, points.reshape(-1, points.shape[-1])
        assert local is not None
        if self.plates.is_box or not self.view.is_flat:
            # A curved face has no one normal, so its wall counts as even within a patch.
            middle = self.under(flat[len(flat) // 2], varied=False) or local
            return np.full(points.shape[:-1], middle.plate.thickness)
        found = self.plates.thicknesses(self._on_face(flat, self.plates), local.inward)
        return found.reshape(points.shape[:-1])

    def _typical_local(self) -> LocalPlate | None:
        if self.model.specimen.dimension == 1 or not self.view.pitch:
            return None
        if self.starts_steady and not self.background.free_gain:
            return None  # a flaw changes the start too, and no free offset takes that up
        pixels = np.flatnonzero(self.background.valid)
        pixels = pixels[:: len(pixels) // 2000 + 1]
        points = self.view.points[pixels]
        apart = np.linalg.norm(points - np.nanmean(points, axis=0), axis=1)
        strengths = np.linalg.norm(self._changes(pixels), axis=1)
        # The pixel that is nearest to the middle, among those that the excitation reaches well.
        apart[(strengths < 0.7 * np.median(strengths)) | np.isnan(apart)] = np.inf
        pixel = pixels[apart.argmin(), None]
        local = self.under(self.view.points[pixel[0]], varied=False)
        if local is None or self.is_source:
            return local
        curve = self._changes(pixel)[0] * self._resolved
        own = self.scales(local.plate, pixel)[0] * self._sound(local.plate) * self._resolved
        alike = np.linalg.norm(curve - own) < _ALIKE * np.linalg.norm(curve)
        return local if alike else None

    @property
    def rise(self) -> Floats:
        """[bin]: the change of a typical sound pixel, in K."""
        return np.asarray(np.median(self._change[:: len(self._change) // 500 + 1], axis=0))

    @property
    def rate(self) -> Floats:
        """[bin]: how fast the typical plate changes, in K/s."""
        assert self.plate is not None and self.first_time is not None
        if self.is_source:  # the plate's loads are not among the solver's
            assert self.record.times is not None
            # The frames at rest and the one at the start are two bins of one time.
            times, first, which = np.unique(self.record.times.mean(axis=1), True, True)
            return np.asarray(np.gradient(self.rise[first], times)[which])
        step = self.first_time / 100
        later = self.solver.at(self.record.delayed(step).times).sound(self.plate)
        scale = np.median(self.scales(self.plate, np.flatnonzero(self.background.valid)[::50]))
        return np.asarray(scale * (later - self._sound(self.plate)) * self._resolved / step)

    def _changes(self, pixels: Indices) -> Floats:
        return np.asarray(self._change[pixels if len(self._change) > 1 else 0 * pixels])

    @property
    def _resolved(self) -> Floats:
        times = self.record.times
        return np.ones(1) if times is None else 1.0 * (times[:, 1] >= self.solver.shortest)

    def _sound(self, plate: Plate) -> Floats:
        if plate not in self._sounds:
            others = tuple(load.schedule for load in plate.loads)
            solver = (
                self.solver
                if self.solver.serves(others)
                else self.solver.at(self.record.times, others)
            )
            self._sounds[plate] = solver.sound(plate)
        return self._sounds[plate]

    def scales(self, plate: Plate, pixels: Indices) -> Floats:
        """[pixel]: the model's excitation over the plate's, from the earliest response."""
        if self.is_source or self.record.times is None:
            return np.ones(len(pixels))
        own = self._sound(plate)
        early = (
            own * self._resolved / np.maximum(self.record.times[:, 1], self.solver.shortest) ** 2
        )
        # Seen from behind, the earliest response is nothing.
        early *= np.abs(own) > 0.05 * np.abs(own).max()
        return np.asarray(self._changes(pixels) @ early / max(float(own @ early), 1e-300))

    def relative_scale(self, plate: Plate, other: Plate) -> float:
        """The factor by which a plate's sound curve comes closest to another's."""
        if self.is_source or not self.background.free_gain:
            return 1.0
        first, second = (
            self.background.whitened(self._sound(p) * self._resolved) for p in (plate, other)
        )
        return float(first @ second / (first @ first))

    def gain_at(self, find: Candidate) -> float:
        """The film's units for each kelvin of a find's contrast."""
        pixels = self.view.within(find.centre, find.flaw.radius + 3 * self.view.pitch)[0]
        if not len(pixels := pixels[self.background.valid[pixels]]):
            return self.background.typical_gain  # a fit may wander out of the picture
        return float(
            np.median(self.background.gain[pixels] * self.scales(find.local.plate, pixels))
        )

    def mirrors(self, find: Candidate) -> list[tuple[int, float]]:
        """The axis and the place of each edge of the face that a find's heat reaches."""
        reach = find.flaw.radius + 3 * find.local.plate.spread(self.solver.end)
        return [
            (axis, float(edge))
            for axis in (self.view.plane if self.view.is_flat else ())
            for edge in self.view.bounds[:, axis]
            if 0.7 * find.flaw.radius < abs(find.centre[axis] - edge) < reach
        ]

    def rings(self, find: Candidate, farthest: float) -> Floats:
        """Radii between which a find's contrast is nearly linear."""
        radius, finest, growth = find.flaw.radius, self.view.pitch / 4, 0.04
        count = int(np.log1p(growth * farthest / finest) / growth) + 2
        steps = finest / growth * np.expm1(growth * np.arange(count))
        return np.concatenate([[0.0], radius - steps[steps < radius][:0:-1], radius + steps])

    @staticmethod
    def interpolation(
        find: Candidate,
        points: Floats,
        radii: Floats,
        mirrors: list[tuple[int, float]],
        rows: Indices,
    ) -> tuple[Indices, Indices, Floats]:
        """Entries of the matrix from values at `radii` to `rows`, one for each of the points."""
        centres, shares = [find.centre], [1.0]
        for axis, edge in mirrors:
            centres.append(
                np.where(np.arange(len(find.centre)) == axis, 2 * edge - find.centre, find.centre)
            )
            shares.append(find.mirror)
        distances = np.sqrt(((points - np.array(centres)[:, None]) ** 2).sum(axis=2))
        place = np.interp(distances, radii, np.arange(len(radii)))
        below = np.minimum(place.astype(int), len(radii) - 2)
        weights = np.array([1 - (place - below), place - below]) * np.array(shares)[:, None]
        columns = np.array([below, below + 1])
        return np.broadcast_to(rows, columns.shape).ravel(), columns.ravel(), weights.ravel()

    def contrast(self, find: Candidate) -> tuple[Indices, Floats, Floats]:
        """The pixels that a find changes, with its whitened contrast and its mean there."""
        assert find.profile is not None
        farthest = float(find.profile.edges[-1])
        pixels = self.view.within(find.centre, farthest)[0]
        radii, rows = self.rings(find, farthest), np.arange(len(pixels))
        *where, weights = self.interpolation(
            find, self.view.points[pixels], radii, self.mirrors(find), rows
        )
        weights *= self.scales(find.local.plate, pixels)[where[0]]
        matrix = sparse.csr_array(
            (weights.astype(np.float32), tuple(where)), (len(pixels), len(radii))
        )
        table = find.profile.at(radii, find.blur).astype(np.float32)
        return (
            pixels,
            matrix @ self.background.whitened(table),
            matrix @ self.background.mean(table),
        )

    def add(self, find: Candidate) -> None:
        self._paint(find, 1)
        self.finds.append(find)

    def remove(self, find: Candidate) -> None:
        self._paint(find, -1)
        self.finds.remove(find)

    def extend(self, find: Candidate, centre: Floats, radius: float) -> Candidate:
        """Put a find with one more part in its place."""
        self.finds[self.finds.index(find)] = larger = replace(
            find, parts=(*find.parts, (centre, radius))
        )
        return larger

    def _paint(self, find: Candidate, sign: int) -> None:
        if find.is_fitted:
            pixels, contrast, means = self.contrast(find)
            self.background.contrast[pixels] += sign * contrast
            self.background.contrast_means[pixels] += sign * means

    def paint(self, key: object, painted: Painted | None) -> None:
        """Put a contrast in the place of the key's last one."""
        for sign, one in ((-1, self.painted.pop(key, None)), (1, painted)):
            if one is not None:
                background, contrast = self.background, sign * one.contrast
                background.contrast[one.pixels] += background.whitened(contrast)
                background.contrast_means[one.pixels] += background.mean(contrast)
        if painted is not None:
            self.painted[key] = painted

    def painted_errors(self) -> Floats:
        """[pixel]: what the contrasts that are no discs may leave, in units of the noise."""
        errors = np.zeros(len(self.view.points))
        for painted in self.painted.values():
            errors[painted.pixels] += painted.errors
        return errors

    def _repaint(self) -> None:
        finds, self.finds, painted, self.painted = self.finds, [], self.painted, {}
        self.background.contrast[:] = self.background.contrast_means[:] = 0
        for key, one in painted.items():
            self.paint(key, one)
        for find in finds:
            self.add(find)
