"""Whether a map of a case's film would call its flaw. The detector is the map's own."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Protocol

import numpy as np
from scipy import ndimage, special

from heatsight.arrays import Floats
from heatsight.errors import InputError, collected_warnings
from heatsight.forms.schedules.schedule import Schedule
from heatsight.problems.fingerprint import fingerprint
from heatsight.problems.model import Model
from heatsight.problems.recent import RecentCache
from heatsight.problems.studies.design import Design, changed
from heatsight.problems.studies.settings import Study
from heatsight.units import Number

# Maps stand above studies, so theirs is found by name when it is first needed.
_DETECTOR = "heatsight.inverse.maps.detection.forecast:MapForecast"
_ALIKE = 1.5  # cases whose properties differ by less share their filters, as a real map's would
_SCALES = ("conductivity", "density", "specific_heat", "h", "flux", "fluence", "power", "energy")


@dataclass(frozen=True, eq=False)
class Rings:
    """A contrast [time, ring] in K round a flaw's centre, with each ring's radius and area.

    On a section the areas are lengths.
    """

    radii: Floats
    areas: Floats
    times: Floats
    values: Floats


class Forecast(Protocol):
    """Scores are in standard deviations. The limit is the score that is called half of the time."""

    def of_rings(self, rings: Rings) -> tuple[float, float]:
        """The score and the limit."""

    def of_source(
        self, points: Floats, power: Floats, times: Floats, curve: Floats
    ) -> tuple[float, float]:
        """The same of a flaw that heats some points, from the `curve` of the pixel over it."""


class FilmDetection:
    """Gives the columns that begin with `film_`. `sound_model` takes the flaws out of a model."""

    def __init__(self, design: Design, study: Study, sound_model: Callable[[Model], Model]) -> None:
        self.design, self.study, self._sound_model = design, study, sound_model
        self._forecasts, self._by_values = RecentCache(4), RecentCache(64)
        self._of_flaws = [p for p in design.levels if self._shapes_a_flaw(p)]

    def _shapes_a_flaw(self, path: str) -> bool:
        """Whether a path leaves the sound model and the test as they are."""
        table, *keys = path.split(".")
        if table == "sources" and len(keys) > 1 and keys[1] != "schedule":
            return self.design.model.sources[keys[0]].is_defect
        return table == "specimen" and any(
            ".".join(keys).startswith(f"{flaw}.")
            for flaw in self.design.model.specimen.flaw_outlines()
        )

    def serves(self, model: Model) -> bool:
        """Whether a case has a film in time, and noise to tell its flaw from."""
        camera = model.camera
        noisy = camera is not None and bool(camera.noise or self.study.sound_film)
        return noisy and model.time is not None

    def columns(
        self, row: int, scored: Callable[[Forecast], tuple[float, float]]
    ) -> dict[str, float]:
        """None of them where no plate lies under the camera, since a map has no filters there."""
        values = {
            path: self._snapped(path, value)
            for path, value in self.design.values(row).items()
            if path not in self._of_flaws
        }
        forecasts = self._by_values(fingerprint(values), lambda: self._forecasts_for(row, values))
        if not forecasts:
            return {}
        score, limit = _over_parts([scored(forecast) for forecast in forecasts])
        return {
            "film_pod": float(special.ndtr(score - limit)),
            "film_score": score,
            "film_limit": limit,
        }

    def _snapped(self, path: str, value: object) -> object:
        """A property or a lamp's strength, on a coarse ladder about the model's own."""
        key, own = path.rstrip(".0123456789").rsplit(".", 1)[-1], self.design.model.value(path)
        if path.startswith("vibration.") and own is not None:
            return own  # it changes how warm the sound part gets, which the filters leave free
        is_scale = path.startswith(("materials.", "boundaries.")) and key in _SCALES
        if not (
            is_scale and isinstance(own, Number) and isinstance(value, float) and own * value > 0
        ):
            return value
        steps = 0 if self.study.sound_film else round(np.log(value / own) / np.log(_ALIKE))
        return Number(own * _ALIKE**steps, own.quantity)

    def _forecasts_for(self, row: int, values: dict[str, object]) -> list[Forecast]:
        model = changed(self.design.model, self.design.values(row) | values)
        heating: list[Schedule | None] = [s.schedule for s in model.sources.values() if s.is_defect]
        sound = self._sound_model(model).model_copy(update={"probes": {}})

        def made() -> list[Forecast]:
            with collected_warnings(private=True):  # the case's own solve gives them
                try:
                    found: list[Forecast] = resolve_name(_DETECTOR).of(
                        sound, self.study, self.design.map, heating
                    )
                except InputError:
                    if self.study.sound_film is not None:
                        raise
                    return []
            return found

        return self._forecasts(fingerprint((sound, heating)), made)


def _over_parts(pairs: list[tuple[float, float]]) -> tuple[float, float]:
    """The typical score and limit, in a standard deviation that holds the parts' scatter too.

    A part's clutter scales the score, so the scatter is that of a flaw at the limit.
    """
    if len(pairs) == 1:
        return pairs[0]
    scores, limits = np.transpose(pairs)
    logarithms, limit = np.log(np.maximum(scores / limits, 1e-9)), float(limits.mean())
    scatter = limit**2 * np.var(logarithms, ddof=1) * (1 + 1 / len(pairs))
    limit /= float(np.sqrt(1 + scatter))
    return limit * float(np.exp(logarithms.mean())), limit


def rings_of(points: Floats, times: Floats, film: Floats) -> Rings:
    """Round the strongest flaw of a contrast [time, row, column] at points [row, column, axis]."""
    film = np.nan_to_num(film)
    strengths = np.sqrt(np.einsum("trc,trc->rc", film, film))
    labels = ndimage.label(strengths >= strengths.max() / 2)[0]
    seen = np.isfinite(points).all(axis=2)
    own = (labels == labels.flat[strengths.argmax()]) & seen
    centre = np.average(points[own], axis=0, weights=strengths[own] + 1e-300)
    steps = [np.linalg.norm(np.diff(points, axis=axis), axis=2) for axis in (0, 1)]
    pitches = [float(np.nanmedian(step)) for step in steps if np.isfinite(step).any()]
    distances = np.linalg.norm(points[seen] - centre, axis=1)
    _, ring, counts = np.unique(
        (4 * distances / min(pitches)).astype(int), return_inverse=True, return_counts=True
    )
    sums = np.array([np.bincount(ring, frame[seen]) for frame in film])
    return Rings(
        np.bincount(ring, distances) / counts, counts * np.prod(pitches), times, sums / counts
    )
