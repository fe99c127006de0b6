"""The map of films under which the specimen is a plate: filters, discs and columns together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from heatsight.arrays import Floats, Mask
from heatsight.inverse.maps import diagnostics, listing, validity
from heatsight.inverse.maps.detection.broad import may_hide_a_gap
from heatsight.inverse.maps.detection.limit import detection_limit
from heatsight.inverse.maps.discs.intervals import FittedFlaw, fitted_flaws, scale_error
from heatsight.inverse.maps.discs.scene import Scene
from heatsight.inverse.maps.field.columns.inversion import WEIGHT
from heatsight.inverse.maps.field.plate_field import PlateField
from heatsight.inverse.maps.field.voxels import VoxelGrid
from heatsight.inverse.maps.field.whole_field import Mosaic
from heatsight.inverse.maps.film.surface import Found, leave_out_surface, paint_halos
from heatsight.inverse.maps.findings import Checkpoints, Findings
from heatsight.inverse.maps.indications import as_outline
from heatsight.inverse.maps.listing import Listed
from heatsight.inverse.maps.problem import MapProblem
from heatsight.inverse.maps.result import Indication, SurfaceFeature
from heatsight.inverse.maps.shapes import shape_of
from heatsight.inverse.maps.survey import Survey
from heatsight.parallel import Comm, together
from heatsight.problems.checkpoint import Checkpoint

_SETTLED = 0.02  # the change of an estimate that moves no depth by more than 1 %
_FAR_OFF = 0.2  # of the sound curve: more than estimates leave of any broad damage
_PASSES = 3
_ROUNDS = 3


def on_plates(
    problem: MapProblem,
    checkpoints: Checkpoints,
    tick: Callable[[], object],
    comm: Comm,
    field_first: bool = False,
    may_vary: bool = True,
) -> Findings:
    """Unless the part `may_vary` smoothly, no smooth field comes before that of broad damage."""
    stated = {scene: scene.plate for scene in problem.plates}
    with together(comm):
        features = {scene: leave_out_surface(scene) for scene in problem.plates}
    surveys = surveyed(problem, checkpoints, tick, comm, field_first, may_vary)
    listed, fitted = listed_flaws(problem, surveys, comm)
    layout, backgrounds, settings = problem.layout(), problem.backgrounds, problem.model.map
    reasons: list[str] = []
    for survey in surveys:
        scene, plate = survey.scene, stated[survey.scene]
        assert plate is not None
        reasons += validity.reasons_of(
            survey, plate, problem.data_of(scene), features[scene], listed
        )
    field = PlateField(layout, {s.scene: s.smooth for s in surveys}, [e.bodies for e in listed])
    noisier = {
        survey.scene.background: survey.search.residual.clutter_level() for survey in surveys
    }
    mosaic = Mosaic(layout, field, backgrounds, [noisier.get(b, 1.0) for b in backgrounds], comm)
    whole = mosaic.whole(grid := field.grid())
    places, shape = _plan_of(grid)
    maps = {name: values.reshape(shape) for name, values in field.maps(places).items()}
    unseen = field.unseen(places).reshape(shape) & np.isfinite(whole.seen).any(axis=grid.normal)
    regions = [r for survey in surveys for r in survey.regions if r.inverted is not None]
    inversions = [r.inverted for r in sorted(regions, key=lambda r: not r.damages) if r.inverted]
    smooth = [s.smooth for s in surveys if s.smooth is not None]
    factors = [one.factors for one in smooth if one.is_significant]
    chi2 = diagnostics.chi_squared(backgrounds, stated=False, sound=True)
    passive = settings.unknown != "source"
    return Findings(
        indications=tuple(_within_sight(entry, places, unseen) for entry in listed),
        whole=whole,
        functions=mosaic.functions(field.windows(), field.maps),
        depth_map=maps["depth_map"],
        thickness_map=maps.get("thickness_map"),
        weight=inversions[0].weight if inversions else WEIGHT,
        l_curve=inversions[0].l_curve if inversions else np.empty((0, 3)),
        iterations=sum(one.iterations for one in inversions)
        + sum(one.iterations for one in smooth),
        invalid_reasons=tuple(dict.fromkeys(reasons)),
        warnings=tuple(diagnostics.of_discs(settings, fitted, chi2, not reasons)),
        choices=(surveys[0].order,),
        smooth_range=(float(min(map(np.min, factors))), float(max(map(np.max, factors))))
        if factors
        else None,
        detection_limit=detection_limit(surveys[0].search.residual)
        if passive and not reasons
        else None,
        may_hide_damage=not field_first and any(map(_may_hide_damage, surveys)),
        surface_features=tuple(_feature(s, one) for s, own in features.items() for one in own),
    )


def surveyed(
    problem: MapProblem,
    checkpoints: Checkpoints,
    tick: Callable[[], object],
    comm: Comm,
    field_first: bool = False,
    may_vary: bool = True,
) -> list[Survey]:
    """Account for each film. Estimates and flaws depend on each other, so they take turns."""
    share = problem.model.map.false_alarm / len(problem.plates)

    def store(film: int, name: str) -> Checkpoint:
        return checkpoints(f"map-{film}-{'again-' * field_first}{name}", MPI.COMM_SELF)

    surveys = [
        Survey(scene, share, tick, partial(store, film), comm, field_first)
        for film, scene in enumerate(problem.plates)
    ]

    def for_each(work: Callable[[Survey], object], chosen: Sequence[Survey] = surveys) -> bool:
        with together(comm):
            return any([work(survey) for survey in chosen])  # noqa: C419

    def settle() -> None:
        for _ in range(_PASSES):
            if problem.estimate() < _SETTLED:
                break
            for_each(Survey.renew)
            for_each(Survey.find_smooth, [survey for survey in surveys if survey.smooth])
            for survey in surveys:
                survey.map_again()

    # Broad damage would pass for other numbers, so it meets the stated ones first.
    for _ in range(2):
        broad = [survey for survey in surveys if survey.is_broad() and not survey.damages]
        if may_vary and for_each(Survey.find_smooth, broad):
            settle()
        if any([survey.map_all() for survey in broad if survey.is_broad()]):  # noqa: C419
            settle()
        if problem.estimate() < _SETTLED or not broad:
            break
    for_each(Survey.renew, broad)
    for_each(lambda survey: paint_halos(survey.scene))
    if for_each(
        Survey.find_smooth,
        [survey for survey in surveys if survey not in broad and not survey.smooth],
    ):
        settle()
    for turn in range(_ROUNDS + 1):
        paused = for_each(partial(Survey.find_round_flaws, pause=turn < _ROUNDS))
        if not turn and for_each(
            Survey.find_smooth, [s for s in surveys if s.smooth is None and s.scene.finds]
        ):
            settle()
            continue
        if not paused and any(survey.scene.finds for survey in surveys):
            problem.estimate()
            for_each(Survey.refit_round_flaws)
        if turn < _ROUNDS and any([survey.map_the_rest() for survey in surveys]):  # noqa: C419
            settle()
        elif not paused:
            break
    for_each(Survey.size_round_flaws)
    return surveys


def listed_flaws(
    problem: MapProblem, surveys: Sequence[Survey], comm: Comm
) -> tuple[list[Listed], list[FittedFlaw]]:
    """The indications, most significant first, and the discs among what they are made of."""
    problem.estimator.assess(problem.backgrounds)
    layout, deviations = problem.layout(), problem.estimator.deviations
    entries, fitted = list[Listed](), list[FittedFlaw]()
    with together(comm):
        for survey in surveys:
            scene = survey.scene
            own = fitted_flaws(
                survey.search, deviations, scene.background is problem.backgrounds[0]
            )
            fitted += own
            entries += [listing.of_disc(scene, one, layout) for one in own]
            error = scale_error(scene, deviations) if survey.damages else 0.0
            entries += [listing.of_field(damage, layout, error) for damage in survey.damages]
        return listing.merged(entries, layout), fitted


def _may_hide_damage(survey: Survey) -> bool:
    """A film that is far off its model stays invalid, whatever a second map finds."""
    is_near = survey.scene.background.curve_error(least=True) <= _FAR_OFF
    return is_near and may_hide_a_gap(survey.search.residual)


def _plan_of(grid: VoxelGrid) -> tuple[Floats, tuple[int, ...]]:
    """A point in each column of voxels, and the columns' shape."""
    shape = tuple(1 if axis == grid.normal else count for axis, count in enumerate(grid.shape))
    points = grid.boxes(np.indices(shape).reshape(len(shape), -1))[0]
    return points, tuple(grid.shape[axis] for axis in grid.plane)


def _within_sight(entry: Listed, places: Floats, unseen: Mask) -> Indication:
    """Damage that runs into an area of the part that wasn't seen may go on all through it."""
    found, plane = entry.indication, entry.bodies[0].scene.view.plane
    labels = ndimage.label(ndimage.binary_opening(unseen))[0]
    if not labels.any() or found.length_interval95 is None:
        return found
    covered = np.any([np.isfinite(body.depths_over(places)) for body in entry.bodies], axis=0)
    met = labels[ndimage.binary_dilation(covered.reshape(unseen.shape), iterations=2)]
    if not met.any():
        return found
    reached = covered | np.isin(labels, met[met > 0]).ravel()
    longest = float(np.linalg.norm(np.ptp(places[reached][:, plane], axis=0)))
    low, high = found.length_interval95
    return replace(found, length_interval95=(low, max(high, longest)))


def _feature(scene: Scene, found: Found) -> SurfaceFeature:
    view = scene.view
    shape = shape_of(view.filled_grid, 2.0 * found.pixels)
    outline = None if shape.outline is None else as_outline(shape.outline[:, view.plane])
    area = None if shape.area is None else float(view.sides.prod(axis=2)[found.pixels].sum())
    return SurfaceFeature(found.kind, tuple(shape.centre[view.plane].tolist()), area, outline)
