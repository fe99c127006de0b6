"""The two tests that a flaw must pass to be called, and what a given contrast would score in them.

It must stand out from the clutter and from stronger flaws' echoes, and be no mark on the surface.
"""

import numpy as np

from heatsight.arrays import Floats
from heatsight.inverse.maps.detection.filters import Peak
from heatsight.inverse.maps.detection.residual import ResidualFilm
from heatsight.inverse.maps.detection.templates import Template
from heatsight.inverse.maps.discs.scene import Candidate

_OWN_EVIDENCE = 2.33  # the score without the stills that a mark reaches once in a hundred


def holds(residual: ResidualFilm, find: Candidate, peak: Peak) -> bool:
    """Whether a find's score, beyond the echoes of stronger finds, is over the threshold."""
    scene, detector, view = residual.scene, residual.detector, residual.scene.view
    others = [other for other in scene.finds if other is not find]
    known = residual.beside(others)
    known[residual.footprints(find.discs)] = True
    images = residual.smoothed_over(others, known & scene.background.valid)
    own, places = peak.template, {(peak.row, peak.column)}
    if find.is_fitted:
        pixels, *contrast = scene.contrast(find)
        gains = scene.background.gain[pixels] * scene.background.valid[pixels]
        images[pixels] += gains[:, None] * residual.bank.channels(*contrast)
        gap = np.linalg.norm(view.grid[peak.row, peak.column] - find.centre)
        near = gap < find.flaw.radius + peak.template.flaw.radius
        own, places = (
            residual.echoes.template(find),
            {view.nearest(find.centre), *(places if near else ())},
        )
    coefficients = residual.cosines.of(images)
    stronger = [other for other in scene.finds if other.gained > find.gained]
    seen = view.filled_grid[view.nearest(find.centre)]  # a fit may wander out of the picture
    echo = residual.echoes.bound(own, seen, residual.echoes.errors(stronger), detector.clutter)
    whitened = detector.clutter.whitened(coefficients)
    if not find.is_fitted:  # its peak was found while it counted as clutter, and may have moved
        places.add(_top_near(residual, peak, detector.image(own, coefficients)))
    for place in places:
        scores = detector.scores_at(whitened, place)
        if (passing := detector.heights(scores) - detector.thresholds > echo).any():
            return not detector.clutter.stills or _is_no_mark(
                residual, coefficients, place, scores * passing
            )
    return False


def _top_near(residual: ResidualFilm, peak: Peak, scores: Floats) -> tuple[int, int]:
    """The pixel under a peak's footprint where some scores are highest."""
    view, radius = residual.scene.view, peak.template.flaw.radius
    near = residual.footprints([(view.filled_grid[peak.row, peak.column], radius)])
    return divmod(int(near[(peak.score * scores.flat[near]).argmax()]), view.shape[1])


def _is_no_mark(
    residual: ResidualFilm, coefficients: Floats, place: tuple[int, int], scores: Floats
) -> bool:
    """A mark on the surface changes a pixel's gain and offset, and nothing else."""
    index, expected = _most_telling(residual, scores)
    own = residual.plain_detector().scores_at(residual.plain.whitened(coefficients), place)[index]
    return bool(np.sign(scores[index]) * own > max(_OWN_EVIDENCE, expected / 3))


def _most_telling(residual: ResidualFilm, scores: Floats) -> tuple[int, float]:
    """The template whose score promises most without the stills, and how much that is."""
    promised = np.abs(scores) * residual.plain_detector().strengths / residual.detector.strengths
    return int(promised.argmax()), float(promised.max())


def forecast(residual: ResidualFilm, template: Template) -> tuple[float, float]:
    """A contrast's expected score, and the one that is called half of the time.

    They are those of the harder of the two tests that a call must pass.
    """
    detector, echoes, middle = residual.detector, residual.echoes, residual.scene.view.middle
    scores = detector.expected_scores(template)
    (score, limit), shares = detector.forecast(scores), scores / detector.thresholds
    own = detector.templates[shares.argmax()]
    found = score, limit + echoes.bound(own, middle, echoes.errors([]), detector.clutter)
    if not detector.clutter.stills:
        return found
    best = _most_telling(residual, scores * (shares >= min(shares.max(), 1.0)))[0]
    plain = residual.plain_detector().expected_scores(template)[best]
    return min(found, (float(plain), _OWN_EVIDENCE), key=lambda pair: pair[0] - pair[1])
