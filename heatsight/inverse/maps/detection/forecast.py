"""What a map would make of a flaw in a film that hasn't been taken yet.

It sets up a map of the sound part, with the same bins, free gains, filters and thresholds, and
scores a contrast instead of searching for one.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Self

import numpy as np
from mpi4py import MPI
from scipy import interpolate, ndimage, special

from heatsight.arrays import Floats, Indices
from heatsight.errors import InputError, warn
from heatsight.forms.schedules.schedule import Schedule
from heatsight.inverse.maps.detection.calls import forecast
from heatsight.inverse.maps.detection.residual import ResidualFilm
from heatsight.inverse.maps.discs.kinds import SOURCE
from heatsight.inverse.maps.discs.scene import Scene
from heatsight.inverse.maps.field.smooth import smooth_field
from heatsight.inverse.maps.film.background import Background
from heatsight.inverse.maps.film.conditioning import planned
from heatsight.inverse.maps.film.sound import SoundModel
from heatsight.inverse.maps.film.view import FilmView
from heatsight.inverse.maps.problem import MapProblem, with_placeholder
from heatsight.inverse.maps.settings import Map
from heatsight.meshes.sizing import Sizing
from heatsight.problems.model import Model
from heatsight.problems.studies.film_detection import Rings
from heatsight.problems.studies.settings import Study
from heatsight.recordings.data import Data

_FEWEST_PIXELS, _FEWEST_BINS = 16, 3  # below which a map has no filters
_LADDER = 1.25  # between the depths, and the radii, of the sources whose patterns are kept
_LAYERS = 4
# Parts that are drawn. The thresholds that a map measures on them differ by a fifth in a small
# picture, and less in a large one, which costs more.
_DRAWS, _DRAWN_PIXELS = (4, 32), 250_000
_ROUGH = (
    "in clutter, film_pod may be too high near the limit, where a map may need a flaw that is a "
    "twentieth larger. Confirm it with a map of a part with known flaws"
)
_STEP = 0.02  # of a finite difference


class MapForecast:
    """Scores are in standard deviations. The limit is the score that is called half of the time."""

    def __init__(self, scene: Scene, like: "MapForecast | None" = None) -> None:
        """It shares the templates of one that is `like` it."""
        self.scene, background = scene, scene.background
        smooth_field(scene, always=False, relative=False)  # which takes most of a coarse clutter
        bank = like.residual.bank.on(background) if like else None
        self.residual: ResidualFilm = ResidualFilm(scene, scene.settings.false_alarm, bank)
        if not self.residual.plain.is_white:
            self.residual.measure(_under_flaw(scene))
        self._gain = float(np.median(np.abs(background.gain[background.valid])))
        self._of_disc = cache(self._disc)

    @classmethod
    def of(
        cls, sound: Model, study: Study, settings: Map | None, heating: Sequence[Schedule | None]
    ) -> list[Self]:
        """In clutter one for each of several parts, and none if no plate is filmed.

        `heating` has the schedules of flaws that give off heat.
        """
        table = Map(false_alarm=(settings or Map()).false_alarm)
        if heating:
            table = table.replace(unknown="source", schedule=heating[0])
        if study.sound_film is not None:
            own = cls(_measured(sound.replace(map=table), study.sound_film))
            if own.residual.plain.is_white:
                return [own]
            random = np.random.default_rng(study.seed)
            return [own._resampled(random) for _ in range(_draws(own.scene))]
        found: list[Self] = []
        for scene in _planned(sound.replace(map=table), study):
            found.append(cls(scene, found[0] if found else None))
        return found

    def _resampled(self, random: np.random.Generator) -> Self:
        other = copy(self)
        other.residual, other._of_disc = self.residual.resampled(random), cache(other._disc)
        return other

    def of_rings(self, rings: Rings) -> tuple[float, float]:
        """The score and the limit."""
        bank, view = self.residual.bank, self.scene.view
        contrast = self._in_bins(rings.times, rings.values).T
        phases = np.outer(bank.wavenumbers, rings.radii)
        waves = np.cos(phases) if 1 in view.shape else special.j0(phases)
        pixels = rings.areas / view.pitches[view.pitches > 0].prod()
        background = self.scene.background
        channels = bank.channels(background.whitened(contrast), background.mean(contrast))
        if not self.residual.plain.is_white:
            warn(_ROUGH)
        spectrum = self._gain * waves @ (pixels[:, None] * channels)
        return forecast(self.residual, replace(bank.templates[0], spectrum=spectrum))

    def of_source(
        self, points: Floats, power: Floats, times: Floats, curve: Floats
    ) -> tuple[float, float]:
        """The same of a flaw that heats some points, from the `curve` of the pixel over it.

        Its pattern on the face is taken for that of a disc which is as deep and as wide.
        """
        view, plate, shares = self.scene.view, self.scene.plate, np.abs(power) / np.abs(power).sum()
        assert plate is not None
        depth = 1 / (shares @ (1 / np.maximum(np.abs(points[:, view.axis] - view.level), 1e-9)))
        depth = float(np.clip(depth, plate.thickness / 300, 0.97 * plate.thickness))
        across = points[:, view.plane] - shares @ points[:, view.plane]
        radius = max(np.sqrt((5 - plate.dimension) * shares @ (across**2).sum(axis=1)), depth / 10)
        steps = (round(np.log(x / plate.thickness) / np.log(_LADDER)) for x in (depth, radius))
        own, score, limit = self._of_disc(*steps)
        seen = self.scene.background.whitened(self._in_bins(times, curve))
        return self._gain * score * abs(float(seen @ own / max(float(own @ own), 1e-300))), limit

    def _disc(self, deep: int, wide: int) -> tuple[Floats, float, float]:
        """The whitened curve over a source of 1 W, with its score and limit."""
        scene, bank, plate = self.scene, self.residual.bank, self.scene.plate
        assert plate is not None
        radius, depth = plate.thickness * _LADDER**wide, plate.thickness * min(_LADDER**deep, 0.97)
        profile = scene.solver.contrast(plate, flaw := SOURCE.typical(plate, radius, depth))
        curve = scene.background.whitened(profile.at(np.zeros(1), bank.blur)[0])
        detector, template = self.residual.detector, bank.template(SOURCE, flaw, profile)
        return curve, *detector.forecast(detector.expected_scores(template))

    def _in_bins(self, times: Floats, values: Floats) -> Floats:
        """[bin, ...] of values [time, ...]."""
        own = self.scene.record.times
        assert own is not None
        if own.max() > times[-1] * 1.001:
            reason = f"lasts {own.max():.3g} s, which is past `time.end`: set its `end`"
            raise InputError(reason, "study.sound_film")
        return np.asarray(interpolate.make_interp_spline(times, values, k=1)(own).mean(axis=1))


def _under_flaw(scene: Scene) -> Indices:
    """The pixels that a map leaves out of the clutter when it judges a flaw in the middle."""
    assert scene.plate is not None
    radius = min(scene.plate.spread(scene.solver.end), scene.view.shorter_side / 4)
    return scene.view.within(scene.view.middle, radius)[0]


def _measured(model: Model, data: Data) -> Scene:
    try:
        plates = MapProblem(model.replace(data=data), MPI.COMM_SELF).plates
    except InputError as error:
        raise InputError(
            error.reason, f"study.sound_film{error.path.removeprefix('data')}"
        ) from None
    if not plates:
        raise InputError(
            "must be a film of a face under which the part is a plate", "study.sound_film"
        )
    return plates[0]


def _planned(model: Model, study: Study) -> list[Scene]:
    model = with_placeholder(model)
    record = planned(model)
    if len(record.valid) < _FEWEST_PIXELS or len(record.noise) < _FEWEST_BINS:
        return []
    table = SoundModel(model, [record], MPI.COMM_SELF).tables(model, [record])[0]
    view = FilmView(record, model.specimen.mesh(Sizing(), MPI.COMM_SELF))
    film = np.broadcast_to(np.nan_to_num(table), record.values.shape)

    def scene_of(values: Floats) -> Scene:
        filmed = replace(record, values=values.astype(np.float32))
        return Scene(view, Background(filmed, model.map, table), model, table)

    scene = scene_of(film)
    if scene.plate is None:
        return []
    if not study.clutter or scene.is_source:
        return [scene]
    random = np.random.default_rng(study.seed)
    return [scene_of(film + _clutter(scene, study, random)) for _ in range(_draws(scene))]


def _draws(scene: Scene) -> int:
    return int(np.clip(_DRAWN_PIXELS // len(scene.record.valid), *_DRAWS))


def _clutter(scene: Scene, study: Study, random: np.random.Generator) -> Floats:
    """[pixel, bin]: what an uneven conductivity adds, with the noise that it is told from.

    Each of a few layers has blotches of its own, so that clutter can pass for a flaw at any depth.
    """
    plate, view = scene.plate, scene.view
    assert plate is not None
    depths = np.union1d(plate.depths, np.linspace(0, plate.thickness, _LAYERS + 1))
    middles = (depths[1:] + depths[:-1]) / 2
    own, layers = np.searchsorted(plate.depths, middles) - 1, middles * _LAYERS // plate.thickness
    lateral, through, capacity = plate.lateral[own], plate.through[own], plate.capacity[own]
    plate = replace(plate, depths=depths, lateral=lateral, through=through, capacity=capacity)
    # Noise through a Gaussian of half the length has the correlation exp(-r² / length²).
    pitches = np.where(view.pitches, view.pitches, np.inf)
    widths = (study.clutter_length or plate.thickness) / 2 / pitches
    film = random.standard_normal(scene.record.values.shape) * scene.record.noise
    for layer in range(_LAYERS):
        better = replace(plate, through=through * (1 + _STEP * (layers == layer)))
        slope = (scene.solver.sound(better) - scene.solver.sound(plate)) / _STEP
        blotches = ndimage.gaussian_filter(random.standard_normal(view.shape), widths)
        blotches *= study.clutter / blotches.std()
        film += np.outer(ndimage.gaussian_filter(blotches, scene.record.blur), slope)
    return np.asarray(film)
