"""Map a specimen: condition the recordings, account for all that they show, and judge it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from heatsight.errors import warn
from heatsight.inverse.acceptance import check_acceptance
from heatsight.inverse.maps import diagnostics
from heatsight.inverse.maps.detection.broad import DEEP
from heatsight.inverse.maps.discs.scene import Scene
from heatsight.inverse.maps.film.background import Background
from heatsight.inverse.maps.film.view import FilmView
from heatsight.inverse.maps.findings import Findings
from heatsight.inverse.maps.lag import allowing_for_lag
from heatsight.inverse.maps.on_elements import on_elements
from heatsight.inverse.maps.on_plates import on_plates
from heatsight.inverse.maps.problem import MapProblem, with_settings
from heatsight.inverse.maps.result import MapResult, Residual
from heatsight.inverse.maps.settings import Map, MapKeys
from heatsight.inverse.maps.verdict import verdict_of
from heatsight.inverse.parameters import SHIFT
from heatsight.parallel import Comm
from heatsight.problems.checkpoint import Checkpoint
from heatsight.problems.model import Model
from heatsight.problems.perturbation import varied
from heatsight.problems.plan import FIELD_FIRST, FILTERS_FIRST
from heatsight.progress import progress
from heatsight.result_warnings import gathers_warnings
from heatsight.spec import takes_keys_of

_BROAD = 0.02  # of the view: the filters find any less damage by themselves


@takes_keys_of(Map)
@gathers_warnings
def map_field(
    model: Model,
    data: Any = None,
    *,
    checkpoint: str | Path | None = None,
    comm: Comm = MPI.COMM_WORLD,
    **settings: Unpack[MapKeys],
) -> MapResult:
    """Find and size the damage in a film, or under some probes, and recover its field.

    Parameters
    ----------
    model : Model
        The sound specimen and its test. Its excitation's strength may be a guess.
    data : Data or list of Data, optional
        In place of the model's `data`. Further ones become `map.more_data`.
    checkpoint : path, optional
        A folder that keeps the field's progress. A run of the same case goes on from there.
    comm : MPI communicator
        Its ranks share a plate's damaged regions out, or divide the mesh of any other specimen.
    **settings
        The keys of `Map`, which override the model's own.

    Returns
    -------
    MapResult
        The indications with their intervals, the field, and whether they can be relied on.
    """
    model = with_settings(model, data, settings)
    check_acceptance(model)
    # Its thousands of small matrices take half as long again on two threads as on one.
    with threadpool_limits(1), progress("map") as bar:
        problem = MapProblem(model, comm)

        def checkpoints(name: str, ranks: Comm) -> Checkpoint:
            return Checkpoint(checkpoint, name, (model, problem.digests), ranks)

        lagging = allowing_for_lag(problem, model, comm)
        problem, lags = lagging, lagging is not problem
        route = on_plates if problem.plates else on_elements
        findings = route(problem, checkpoints, bar.update, comm)
        result = _result(model, problem, findings)
        # The filters take most of a film for sound. If it isn't, they fail or take it for clutter.
        filtered = any(choice.value == FILTERS_FIRST for choice in findings.choices)
        failed = bool(findings.invalid_reasons and findings.iterations)
        if filtered and (failed or findings.may_hide_damage):
            problem = MapProblem(model, comm)
            if lags and not failed:
                problem = allowing_for_lag(problem, model, comm)
            may_vary = findings.smooth_range is not None
            second = on_plates(
                problem, checkpoints, bar.update, comm, field_first=True, may_vary=may_vary
            )
            if reason := _why_better(second, findings, problem.plates[0]):
                again = _result(model, problem, second)
                assert again.plan is not None
                result = replace(again, plan=again.plan.with_fallback("order", FIELD_FIRST, reason))
    sources = (model.data, *model.map.more_data)
    result = replace(result, recordings=tuple(source._provenance() for source in sources))
    if model.acceptance is not None:
        verdict, grounds = verdict_of(model.acceptance, result)
        result = replace(result, verdict=verdict, grounds=grounds)
    for message in result.warnings:
        warn(message)
    return result


def _why_better(second: Findings, first: Findings, scene: Scene) -> str | None:
    """Why a map with the field first takes the place of one with the filters first, if it does."""
    if first.invalid_reasons:
        return None if second.invalid_reasons else "the filters left an invalid map"
    assert scene.plate is not None
    # Only deep damage can hide from the filters. What a field adds above it is clutter.
    deep = DEEP * scene.plate.probed(scene.solver.end)
    before, after = ((one.depth_map > deep).mean() for one in (first, second))
    return "the filters took broad damage for clutter" if after > before + _BROAD else None


def _result(model: Model, problem: MapProblem, findings: Findings) -> MapResult:
    backgrounds, estimator, whole = problem.backgrounds, problem.estimator, findings.whole
    estimates = {path: estimate.value for path, estimate in estimator.estimates.items()}
    model = model.replace(boundaries=problem.stated.boundaries, map=problem.stated.map)
    found = varied(model, {path: value for path, value in estimates.items() if path != SHIFT})
    if SHIFT in estimates:
        found = found.replace(data=model.data.replace(shift=estimates[SHIFT]))
    warnings = [f"the map is invalid: {reason}" for reason in findings.invalid_reasons]
    warnings += problem.sound.warnings
    for background in backgrounds:
        warnings += diagnostics.of_record(background.record)
    for scene in problem.scenes:
        warnings += diagnostics.of_scene(scene, problem.data_of(scene), list(estimates))
    views = {scene.background: scene.view for scene in problem.scenes}
    component = slice(None) if model.map.unknown == "conductivity_per_axis" else 0
    plan = problem.sound.plan
    for choice in (*problem.choices, *findings.choices):
        plan = plan.with_choice(**vars(choice))
    return MapResult(
        model=found,
        indications=findings.indications,
        chi2=diagnostics.chi_squared(backgrounds, stated=True),
        values=whole.values[component],
        std=whole.std[component],
        seen=whole.seen,
        edges=whole.grid.lines,
        tops=whole.grid.tops,
        normal=whole.grid.normal,
        visible_depth=whole.visible_depth,
        estimates=estimates,
        weight=findings.weight if findings.indications else None,
        l_curve=findings.l_curve,
        iterations=findings.iterations,
        residuals=tuple(_residual(background, views.get(background)) for background in backgrounds),
        warnings=(*warnings, *findings.warnings),
        functions=findings.functions,
        parameters=estimator.estimates,
        detection_limit=None if findings.invalid_reasons else findings.detection_limit,
        outlines=whole.outlines,
        valid=not findings.invalid_reasons,
        invalid_reasons=findings.invalid_reasons,
        depth_map=findings.depth_map,
        thickness_map=findings.thickness_map,
        smooth_range=findings.smooth_range,
        surface_features=findings.surface_features,
        plan=plan,
    )


def _residual(background: Background, view: FilmView | None) -> Residual:
    record = background.record
    flaws = background.gain[:, None] * background.contrast
    tables = []
    for whitened in (background.residual, background.residual + flaws):
        table = (whitened * record.noisiness / background.weights).astype(np.float32)
        table[~background.valid] = np.nan
        tables.append(table.T.reshape(-1, *record.shape) if record.is_film else table.T)
    times = np.zeros(1) if record.times is None else record.times.mean(axis=1)
    unit = "K" if record.calibrated else "counts"
    face = record.placement.face if record.placement else None
    residual = Residual(face, record.names, times, tables[0], tables[1], unit, rise=record.rise)
    if view is None:
        return residual
    film = np.where(background.valid, record.values.T, np.nan).reshape(-1, *record.shape)
    return replace(residual, recorded=film.astype(np.float32), points=view.grid.astype(np.float32))
