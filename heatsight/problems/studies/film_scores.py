"""Hand the contrasts that a mesh gave to a map's detector, and fill the `film_` columns."""

from operator import methodcaller

import numpy as np

from heatsight.problems.studies.film_detection import Forecast, rings_of
from heatsight.problems.studies.mesh_group import MeshGroup, StudyContext
from heatsight.problems.studies.outcome import Outcome
from heatsight.problems.studies.readings import CaseReadings


def score_film(context: StudyContext, cases: CaseReadings, outcome: Outcome) -> None:
    """The map's verdict on a case whose every pixel has been read."""
    if cases.sound is None:
        return
    (row,), pixels, outputs = cases.rows.tolist(), cases.view.pixels, cases.sample_times.outputs

    def scored(forecast: Forecast) -> tuple[float, float]:
        assert cases.sound is not None
        places = context.pixel_places(cases.model)
        film = cases.readings[0, outputs, pixels] - cases.sound[outputs, pixels]
        times = cases.sample_times.times[outputs]
        return forecast.of_rings(rings_of(places, times, film.reshape(-1, *places.shape[:2])))

    outcome.put([row], context.film.columns(row, scored))


def score_sources(group: MeshGroup, cases: CaseReadings, outcome: Outcome) -> None:
    """The same on cases of which only the pixels over their heating flaws have been read."""
    context = group.context
    if cases.sound is None or not context.film.serves(cases.model):
        return
    contrasts = np.nan_to_num(cases.readings - cases.sound)[..., cases.view.pixels]
    for row, curves in zip(cases.rows.tolist(), contrasts, strict=True):
        heats = [p.shape.heat for p in group.sources.placed[row] if p.shape.heat is not None]
        if len(heats) == 1 == sum(s.is_defect for s in cases.model.sources.values()):
            curve = curves[:, np.abs(curves).max(axis=0).argmax()]
            scored = methodcaller(
                "of_source", heats[0].points, heats[0].power, cases.sample_times.times, curve
            )
            outcome.put([row], context.film.columns(row, scored))
