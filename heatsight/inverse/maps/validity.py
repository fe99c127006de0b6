"""Whether a map can be relied on. Each reason says what is wrong, and what to do about it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps.detection.search import MOST_FINDS
from heatsight.inverse.maps.discs.plate import Plate, RoundFlaw
from heatsight.inverse.maps.discs.scene import Scene
from heatsight.inverse.maps.evidence import evidence_of
from heatsight.inverse.maps.field.columns.unknowns import Gaps
from heatsight.inverse.maps.field.parts import FieldDamage
from heatsight.inverse.maps.film.surface import Found
from heatsight.inverse.maps.listing import Listed
from heatsight.inverse.maps.survey import SHAPED, Survey
from heatsight.recordings.data import Data

CURVE = 0.01
"""Of the sound curve: about where a depth is 5 % off."""
_WRONG_CURVE = 5 * CURVE
_THINNER = 1.6  # the most by which heat may cross the part sooner than the model says
_LOST = 0.01  # of the view: more pixels than that must not saturate
_BACKGROUND = 0.1  # of the view: with more, the part isn't where the model has it
_MOST = 0.3  # of the view
_STRAINED = 3.0  # standard deviations of the allowances
_SHAPELESS = 0.5  # of its own signal: the most that an indication's model may leave
_GAP_LIKE = (
    0.3  # of the curve's error: a gap that leaves less of it is as likely as any model error
)


def reasons_of(
    survey: Survey,
    stated: Plate,
    data: Data,
    features: Sequence[Found],
    listed: Sequence[Listed],
) -> Iterator[str]:
    """`stated` is the typical plate before any number was estimated."""
    scene, record = survey.scene, survey.scene.record
    if len(scene.finds) >= MOST_FINDS:
        yield f"the search stopped at {MOST_FINDS} flaws: map a part of the film with `data.crop`"
    if record.saturated > _LOST * len(record.valid):
        yield (
            f"{record.saturated / len(record.valid):.0%} of the pixels saturate, and may hide "
            "damage: lower the lamp's energy or the camera's integration time"
        )
    beside = sum(float(f.pixels.mean()) for f in features if f.kind == "background")
    if beside > _BACKGROUND and not data.corners and not data.viewpoint:
        yield (
            f"{beside:.0%} of the frame is background, but the model takes the part to fill it, so "
            'places and sizes are wrong: give `data.corners`, or "auto"'
        )
    yield from _of_sound_areas(survey, stated)
    doubtful = [f for f in scene.finds if not f.is_fitted and f.score > SHAPED]
    poor = sum(damage.left > _SHAPELESS for damage in survey.damages)
    if count := len(doubtful) + poor:
        yield f"{count} of the indications fit no flaw, so the damage may be larger than listed"
    if any(region.strain > _STRAINED for region in survey.regions if region.damages):
        yield (
            "the damage explains the film only if the model is far off too: state any steps and "
            "stringers in the specimen, or give a good part's film as `data.reference`"
        )
    if any(map(_is_a_skin, survey.damages)):
        yield (
            "an indication lies nearer to the face than the first frame can tell, as a thicker "
            "part of the specimen seems to: state any steps and stringers, give a good part's film "
            "as `data.reference`, or film faster"
        )
    if (left := _unexplained(scene, listed)).any():
        place = ", ".join(f"{1e3 * x:.3g}" for x in _middle(scene, left)[scene.view.plane])
        yield (
            f"{max(left.mean(), 0.001):.1%} of the view, about ({place}) mm, differs from the "
            "model in a way that no flaw explains: state what lies there in the specimen, give a "
            "good part's film as `data.reference`, or leave it out with `data.mask`"
        )


def _is_a_skin(damage: FieldDamage) -> bool:
    """Gaps just under the face, with a lower gain, can mimic almost any curve."""
    depth = np.median(damage.depths[damage.level >= 1])
    return isinstance(damage.unknown, Gaps) and depth < damage.unknown.patch.layers.depths[2]


def _of_sound_areas(survey: Survey, stated: Plate) -> Iterator[str]:
    scene = survey.scene
    if scene.plate is None or scene.is_source:
        return
    error = scene.background.curve_error(least=True)
    if error > _WRONG_CURVE:
        yield (
            f"the sound areas' curve is {error:.0%} off the model's, so neither depths nor damage "
            "that fills the view can be told: correct the model, or estimate its numbers"
        )
    elif error > CURVE and _is_like_a_gap(scene):
        yield (
            "the whole view cools as if there were a gap under it: film an area that is surely "
            "sound too, or state the layer in the model"
        )
    if (error := scene.background.step_error()) > _WRONG_CURVE:
        yield (
            f"the model's thicker or thinner parts are {error:.0%} off the film as a whole, as a "
            "disbond all along them would be: correct the model, or give `data.reference`"
        )
    if scene.record.times is None:
        return
    sooner = stated.delay(stated.thickness) / scene.plate.delay(scene.plate.thickness)
    if sooner > _THINNER**2:
        yield (
            f"heat crosses the part {sooner:.1f} times sooner than the stated numbers say, as it "
            "would over damage that fills the view: state the estimates if they are right"
        )
    if survey.smooth is not None and not scene.settings.removes_material:
        low, high = np.quantile(survey.smooth.factors, [0.002, 0.998])
        if max(high, 1 / low) > _THINNER:
            yield (
                f"the conductivity would have to vary from {low:.2g} to {high:.2g} times the "
                'model\'s. A wall of varying thickness looks the same: set unknown = "thickness"'
            )


def _is_like_a_gap(scene: Scene) -> bool:
    """Whether a delamination under the whole view explains what the sound curve lacks."""
    plate, background = scene.plate, scene.background
    assert plate is not None
    if not background.free_gain:
        return False
    curve = background.typical_curve()
    model, left = curve - background.correction, []
    scale = float(scene.scales(plate, np.flatnonzero(background.quiet)[:1])[0])
    for depth in plate.thickness * np.geomspace(0.08, 0.85, 12):
        for opacity in (0.1, 0.25, 0.5, 1.0, 2.0, 5.0):
            gap = RoundFlaw(1e3 * plate.thickness, depth, 0, opacity * plate.resistance_to(depth))
            wide = scene.solver.contrast(plate, gap, 2).values[0]
            # The estimates have taken up what they could of it.
            basis = np.column_stack(
                [model, scale * background.whitened(wide), background.whitened(scene.rate)]
            )
            shares = np.linalg.lstsq(basis, curve)[0]
            left.append(
                np.linalg.norm(curve - basis @ shares) if shares[1] / shares[0] > 0.5 else np.inf
            )
    return bool(min(left) < _GAP_LIKE * background.curve_error() * np.linalg.norm(curve))


def _unexplained(scene: Scene, listed: Sequence[Listed]) -> Mask:
    """[row, column]: strong signal that is neither in an indication nor within its heat's reach."""
    assert scene.plate is not None
    view, damaged = scene.view, np.zeros(len(scene.view.points), bool)
    points = view.filled_grid.reshape(len(damaged), -1)
    for body in (body for entry in listed for body in entry.bodies):
        damaged |= np.isfinite(body.depths_over(points))
    evidence = evidence_of(scene)
    # Where most of the film is off, that is no clutter to measure the rest by.
    marked = evidence.plain if evidence.plain.mean() > _MOST else evidence.outstanding
    left = ndimage.binary_opening(marked, np.ones((min(view.shape[0], 2), 2)))
    if damaged.any():
        reach = 2 + scene.plate.spread(scene.solver.end) / view.pitch
        left &= ndimage.distance_transform_edt(~damaged.reshape(view.shape)) > reach
    return np.asarray(left)


def _middle(scene: Scene, marked: Mask) -> Floats:
    labels = ndimage.label(marked)[0]
    largest = labels == np.bincount(labels.ravel(), labels.ravel() > 0).argmax()
    return np.asarray(scene.view.filled_grid[largest].mean(axis=0))
