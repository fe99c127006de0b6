"""From the start to the estimate: first on a cheap discretisation, then on one below the noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import InputError, SolveError, located
from heatsight.inverse.fits.forward import Forward, error_size, first_forward
from heatsight.inverse.fits.objective import Objective, Point
from heatsight.inverse.fits.search import Found, least_squares, nelder_mead
from heatsight.inverse.fits.settings import Fit
from heatsight.inverse.fits.trials import Trial
from heatsight.inverse.fits.uncertainty import Uncertainty
from heatsight.inverse.fits.unknowns import Unknown
from heatsight.parallel import Comm
from heatsight.problems.model import reference_temperature

_MOVED = 0.25  # a change of a coordinate after which the mesh is planned again
_FINEST = 1e-4  # of the peak: what exact data are solved to, unless the model asks for less
_CHEAP = 5000  # unknowns up to which accuracy beyond the noise is worth having


@dataclass(frozen=True, eq=False)
class Estimated:
    rough: Objective
    fine: Objective
    point: Point
    converged: bool
    gap: Floats | None
    """In K at each reading: a bound of the discretisation error, where one is known."""
    allowed: Floats
    """In K at each reading: what that error was to stay below."""


def first_objective(
    trials: Sequence[Trial],
    unknowns: Sequence[Unknown],
    fit: Fit,
    comm: Comm,
    tick: Callable[[], object],
) -> Objective:
    """This also drops the readings that the model has no value for."""
    forwards: dict[Trial, Forward] = {}
    for trial in trials:
        values = {u.path: u.start for u in unknowns if trial in u.trials}
        with located(*(("fit", "experiments", trial.name) if trial.name else ())):
            twin = next((t for t in forwards if _same_layout(t, trial, unknowns)), None)
            forwards[trial] = forward = (
                forwards[twin]
                if twin
                else first_forward(trial.model(values), trial.times(values), trial.sensors, comm)
            )
            eager = forward.cheap_slopes and fit.method == "least_squares"
            sizes = {u.path: u.yardstick(0) for u in unknowns if eager and trial in u.trials}
            readings = trial.predict(forward, values, sizes)[0]
            if fit.expected_noise:
                trial.observed = replace(trial.observed, values=readings)
            trial.present = trial.present & ~np.isnan(readings)
            if not trial.present.any():
                raise InputError("no reading lies on the specimen", "data")
    measured = np.concatenate([t.observed.values[t.present] for t in trials])
    objective = Objective(trials, unknowns, forwards, measured, measured, tick=tick)
    # Until the residuals are known, take the model to be good to a hundredth of the signal.
    doubt = 0.0 if fit.expected_noise else 0.01 * np.ptp(measured)
    return replace(objective, weights=1 / np.hypot(objective.noise(), doubt))


def _same_layout(one: Trial, other: Trial, unknowns: Sequence[Unknown]) -> bool:
    """Whether two steady experiments differ in nothing that the mesh depends on."""

    def layout(trial: Trial) -> object:
        model, names = trial.base, trial.observed.names
        places = ("kind", "on", "excluding", "between", "at", "depth", "size", "radius")
        items = [(path, [getattr(i, key, None) for key in places]) for path, i in model.items()]
        shapes = [u for u in unknowns if trial in u.trials and u.unit in ("m", "rad")]
        return model.specimen, model.solver, model.probes, names, items, shapes

    steady = all(t.observed.times is None and t.observed.names for t in (one, other))
    return steady and layout(one) == layout(other)


def _sharers(objective: Objective) -> dict[Forward, list[Trial]]:
    groups: dict[Forward, list[Trial]] = {}
    for trial, forward in objective.forwards.items():
        groups.setdefault(forward, []).append(trial)
    return groups


def _replanned(objective: Objective, x: Floats) -> Objective:
    forwards = {}
    for forward, trials in _sharers(objective).items():
        values = objective.values(x, trials[0])
        try:
            planned = forward.replanned(trials[0].model(values), trials[0].times(values))
        except InputError as error:
            raise SolveError(f"the fit has led to a model that can't be solved: {error}") from None
        forwards |= dict.fromkeys(trials, planned)
    return replace(objective, forwards=forwards, defect=None)


def _refined(
    rough: Objective, point: Point, tighter: float
) -> tuple[Objective, Floats | None, Floats]:
    """Forwards whose error at x is below the noise, or far below what else the model misses."""
    forwards, rows = {}, rough.rows
    noise = np.clip(rough.noise(), 0.1 / rough.weights, 1 / rough.weights)
    gap, allowed, known = np.zeros(len(noise)), np.zeros(len(noise)), False
    for forward, trials in _sharers(rough).items():
        mine = np.concatenate([np.arange(rows[t].start, rows[t].stop) for t in trials])
        peak = max(_peak(rough, point, trials), float(noise[mine].mean()))
        asked = trials[0].base.solver.tolerance
        tolerance = tighter * min(max(float(noise[mine].mean()) / peak, _FINEST), asked)
        allowed[mine] = tolerance * peak / tighter

        def read(finer: Forward, trials: list[Trial] = trials) -> Floats:
            rough.tick()
            found = [t.predict(finer, rough.values(point.x, t), {})[0][t.present] for t in trials]
            return np.nan_to_num(np.concatenate(found))

        finer, change = forward.refined(read, tolerance * peak, tolerance)
        forwards |= dict.fromkeys(trials, finer)
        if change is not None:
            gap[mine], known = change, True
    return replace(rough, forwards=forwards, defect=None), gap if known else None, allowed


def _peak(objective: Objective, point: Point, trials: Sequence[Trial]) -> float:
    """The largest change of temperature that the sensors see."""
    rows = objective.rows
    origins = (0.0 if t.observed.rise else reference_temperature(t.base) for t in trials)
    changes = (point.predicted[rows[t]] - o for t, o in zip(trials, origins, strict=True))
    return max(float(np.abs(change).max()) for change in changes)


def foresee(rough: Objective) -> Estimated:
    """A planned test: the model as it stands is the truth."""
    x = np.zeros(len(rough.unknowns))
    fine, _, allowed = _refined(rough, rough.at(x), 1.0)
    point = fine.at(x, True)
    return Estimated(rough, replace(fine, measured=point.predicted), point, True, None, allowed)


def estimate(rough: Objective, fit: Fit) -> Estimated:
    simplex = fit.method == "nelder_mead"

    def search(objective: Objective, x: Floats, reach: float) -> Found:
        if simplex:
            return nelder_mead(objective, x, fit.max_iterations, reach)
        return least_squares(objective, x, fit.max_iterations)

    def moved(x: Floats, before: Floats) -> bool:
        physical = [not u.is_offset for u in rough.unknowns]
        return bool((np.abs(x - before)[physical] > _MOVED).any())

    x = np.zeros(len(rough.unknowns))
    for attempt in range(6):
        found = search(rough, x, 0.1 if attempt else 0.5)
        before, x, weights = x, found.point.x, rough.weights
        settled = rough.loss == fit.loss
        rough = replace(rough, loss=fit.loss).reweighted(found.point)
        if not found.converged:
            return Estimated(rough, rough, rough.at(x, True), False, None, 1 / rough.weights)
        ratios = rough.weights / weights
        settled &= fit.loss == "squares" or 0.8 < np.median(ratios) < 1.25
        if moved(x, before):
            planned = _replanned(rough, x)
            settled &= planned.forwards == rough.forwards
            rough = planned
        if settled:
            break
    point, tighter = found.point, 1.0
    for _ in range(3):
        before, rough = x, _replanned(rough, x)
        fine, gap, allowed = _refined(rough, point, tighter)
        # The cheap forwards, corrected by their known defect, come close to the fine optimum.
        for _ in range(3 if fine.forwards != rough.forwards else 0):
            found = search(rough.corrected(fine.at(x)), x, 0.02)
            x, step = found.point.x, np.abs(found.point.x - x).max()
            rough = rough.reweighted(found.point)
            if step < (1e-3 if simplex else 0.05):
                break
        fine = replace(fine, weights=rough.weights)
        found = Found(fine.at(x, True), found.converged) if simplex else search(fine, x, 0.0)
        point, x, weights = found.point, found.point.x, fine.weights
        fine = fine.reweighted(point)
        if not simplex and found.converged and np.abs(np.log(fine.weights / weights)).max() > 0.2:
            found = search(fine, x, 0.0)
            point, x = found.point, found.point.x
        rough = replace(rough, weights=fine.weights)
        if gap is None or not found.converged:
            break
        if tighter == 1 and _worth_refining(fine, point, gap, allowed):
            tighter = min(1.0, error_size(gap / allowed)) / 5
        elif not moved(x, before):
            break
    return Estimated(rough, fine, point, found.converged, gap, allowed)


def _worth_refining(fine: Objective, point: Point, gap: Floats, allowed: Floats) -> bool:
    """Many readings average their noise away, but not the discretisation error."""
    if error_size(gap / allowed) > 1 or max(f.unknowns for f in fine.forwards.values()) > _CHEAP:
        return False
    uncertainty = Uncertainty(fine, point)
    errors = [uncertainty.of(axis).std for axis in np.eye(len(point.x))]
    return bool((np.abs(uncertainty.shift(gap)) > np.maximum(2 * np.array(errors), _FINEST)).any())
