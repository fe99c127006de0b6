"""Run a study."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from mpi4py import MPI

from heatsight.errors import HeatsightError, InputError, located, warn
from heatsight.parallel import Comm, on_root, together
from heatsight.problems.checkpoint import Checkpoint
from heatsight.problems.lock_in import is_lock_in, lock_in
from heatsight.problems.model import Model
from heatsight.problems.plan import LAYERED, RECIPROCITY
from heatsight.problems.plan_record import Plan, merged
from heatsight.problems.solve import solve
from heatsight.problems.studies.design import Design
from heatsight.problems.studies.jobs import Job, route_of, split
from heatsight.problems.studies.mesh_group import StudyContext
from heatsight.problems.studies.outcome import Outcome
from heatsight.problems.studies.procedure import TYPICAL_TRIALS, first_test, quickest_test
from heatsight.problems.studies.result import StudyResult
from heatsight.problems.studies.runner import Runner
from heatsight.problems.studies.section_errors import errors_of_sections
from heatsight.problems.studies.sections import planned
from heatsight.problems.studies.settings import ProcedureKeys, ProcedureLimits, Study, StudyKeys
from heatsight.problems.studies.workers import run_jobs
from heatsight.progress import progress
from heatsight.result_warnings import gathers_warnings
from heatsight.spec import takes_keys_of

_REMARKS = ("status", "error_estimate", "route", "note")
_RUNS = {RECIPROCITY: 2.0, LAYERED: 0.02}  # what a job costs
_OF_CONTRAST = "contrast_error_estimate"
_CHOOSERS = ("vary", "cases", "around", "procedure")


@takes_keys_of(Study)
@gathers_warnings
def study(
    model: Model,
    *,
    checkpoint: str | Path | None = None,
    comm: Comm = MPI.COMM_WORLD,
    **settings: Unpack[StudyKeys],
) -> StudyResult:
    """Solve variants of a model, each to `solver.tolerance`.

    Parameters
    ----------
    model : Model
        What is varied.
    checkpoint : path-like, optional
        A folder in which cases are saved as they end. The same study resumes from there.
    comm : mpi4py.MPI.Intracomm
        The ranks that share the work.
    **settings
        The keys of `Study`, which override the model's own. New cases replace all of its cases.

    Returns
    -------
    StudyResult
        With a row of its `table` for each case.

    Examples
    --------
    >>> import heatsight as hs
    >>> rod = hs.Model(
    ...     specimen=hs.Block(size="20 mm", material="glass"),
    ...     materials={"glass": hs.Material(conductivity=1.0)},
    ...     boundaries={
    ...         "lamp": hs.Flux(on="top", flux="500 W/m^2"),
    ...         "bath": hs.Temperature(on="bottom", temperature="20 degC"),
    ...     },
    ...     probes={"top": "20 mm"},
    ... )
    >>> result = hs.study(rod, vary={"materials.glass.conductivity": [1, 2]})
    >>> result.table["top_peak_rise_K"].round(3).tolist()
    [10.0, 5.0]
    """
    asked = _settings(model, dict(settings))
    if asked.procedure is not None:
        return quickest_test(model, asked, lambda own, trial: _study(own, trial, None, comm))
    return _study(model, asked, checkpoint, comm)


@takes_keys_of(ProcedureLimits)
def find_procedure(model: Model, **limits: Unpack[ProcedureKeys]) -> StudyResult:
    """Find the quickest test in whose film a map calls the model's flaw.

    Parameters
    ----------
    model : Model
        With the flaw, a pulsed lamp and a camera with its noise. Its `study` may state clutter.
    **limits
        The keys of `[study.procedure]`: `max_time`, and any of `max_fluence`, `max_flux`,
        `max_temperature`, `max_frame_rate`, `pod` and `lamp`.

    Returns
    -------
    StudyResult
        Its `procedure` is that test or, if none will do, the one that comes nearest.
    """
    own = _settings(model, {}).procedure
    return study(model, procedure=({} if own is None else own.given()) | dict(limits))


def _study(model: Model, asked: Study, checkpoint: str | Path | None, comm: Comm) -> StudyResult:
    model = model.replace(study=asked)
    design = Design(model, asked)
    _check(design, asked)
    # A start from a result that is divided among the ranks needs all of them for each case.
    start = getattr(getattr(model.initial, "fields", None), "named", None)
    each = comm if start is not None and start.comm.size > 1 else MPI.COMM_SELF
    in_space, (design, plan) = design, planned(design, asked, each)
    jobs, mesh_groups = split(StudyContext(design, asked, each), str(plan["route"]))
    subject = design.model, {key: value for key, value in asked if key not in ("workers", "show")}
    store = Checkpoint(checkpoint, "study", subject, comm)
    warnings = list(store.warnings)
    finished = {tuple(record["rows"]): Outcome(**record) for record in store.records()}
    outcomes = [finished[rows] for job in jobs if (rows := tuple(job.rows)) in finished]
    jobs = [job for job in jobs if tuple(job.rows) not in finished]
    resumed = sum(len(outcome.rows) for outcome in outcomes)
    outcomes += _solved(Runner(design, asked, mesh_groups, each), jobs, store, comm)
    table = _table(design, outcomes)
    _raise_common_mistake(design, table, outcomes)
    warnings += _warnings(table)
    warnings += dict.fromkeys(message for outcome in outcomes for message in outcome.warnings)
    warnings += on_root(comm, lambda: list(errors_of_sections(design, asked, table)))
    fields = None
    if asked.show is not None:
        try:
            shown = in_space.case(asked.show).with_values({"solver.method": "elements"})
            fields = (lock_in if is_lock_in(shown) else solve)(shown, comm).fields
        except HeatsightError as error:
            warnings.append(f"case {asked.show} can't be shown: {error}")
    for message in warnings:
        warn(message)
    units = {path: design.unit(path) for path in design.levels}
    return StudyResult(
        model, table, units, resumed, fields, tuple(warnings), _carried_out(plan, outcomes)
    )


def workload(model: Model) -> tuple[int, int, Model, Plan]:
    """Check a study without solving it: its cases, about how many runs of which model, its plan."""
    if model.study.procedure is not None:
        cases, runs, solved, plan = workload(first_test(model, model.study))
        return TYPICAL_TRIALS * cases, TYPICAL_TRIALS * runs, solved, plan
    design = Design(model, model.study)
    _check(design, model.study)
    design, plan = planned(design, model.study, MPI.COMM_SELF)
    jobs, _ = split(StudyContext(design, model.study, MPI.COMM_SELF), str(plan["route"]))
    runs = round(sum(_RUNS.get(job.route, 1.0) for job in jobs)) or 1
    return design.count, runs, design.model, plan


def _carried_out(plan: Plan, outcomes: list[Outcome]) -> Plan:
    """The study's own choices, and those of its cases on every other topic."""
    ordered = sorted(outcomes, key=lambda outcome: outcome.rows[0])
    each = [(Plan.from_summary(summary), count) for o in ordered for summary, count in o.plans]
    return plan.extended_by(merged("study", each, "cases"))


def _settings(model: Model, settings: dict[str, Any]) -> Study:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, got a {type(model).__name__}: load a case with `load`")
    own = {} if model.study is None else model.study.given()
    if settings.keys() & _CHOOSERS:
        own = {k: v for k, v in own.items() if k not in (*_CHOOSERS, "sampling", "samples")}
    with located("study"):
        return Study(**own | settings)


def _check(design: Design, asked: Study) -> None:
    model = design.model
    contrasted = StudyContext(design, asked, MPI.COMM_SELF).contrasted(model)
    unread = route_of(model, asked.hottest, contrasted) == "solve" and not model.probes
    if unread and asked.measure is None and model.deposition is None:
        reason = "a study needs something to read: a probe, or `study.hottest` or `study.measure`"
        raise InputError(reason, "probes")
    if is_lock_in(model):
        for key in ("hottest", "threshold"):
            if getattr(asked, key) is not None:
                raise InputError("needs [time]: a lock-in has no course in time", f"study.{key}")
        if not (model.probes or model.camera or asked.measure):
            raise InputError("a lock-in study needs a probe, a camera or `study.measure`", "probes")
    if asked.show is not None and asked.show >= design.count:
        raise InputError(
            f"must be a case from 0 to {design.count - 1}, got {asked.show}", "study.show"
        )


def _solved(runner: Runner, jobs: list[Job], store: Checkpoint, comm: Comm) -> list[Outcome]:
    divided = runner.context.comm.size > 1
    mine, outcomes = jobs if divided else jobs[comm.rank :: comm.size], []

    def done(outcome: Outcome) -> None:
        # A failure may lie with the machine or its limits, so it gets another try.
        if "ok" in outcome.columns["status"] and not (divided and comm.rank):
            kept = ("rows", "columns", "warnings", "plans")
            store.append({key: getattr(outcome, key) for key in kept})
        outcomes.append(outcome)
        bar.update(len(outcome.rows))

    with together(comm), progress("cases", sum(len(job.rows) for job in mine), "case") as bar:
        run_jobs(runner, mine, runner.study.workers if comm.size == 1 else 1, done)
    if divided or comm.size == 1:
        return outcomes
    return [outcome for some in comm.allgather(outcomes) for outcome in some]


def _table(design: Design, outcomes: list[Outcome]) -> Any:
    import pandas as pd

    # These columns are there even if every case fails.
    keys = ("amplitude_K",) if is_lock_in(design.model) else ("peak_rise_K", "peak_delay_s")
    first = [f"{probe}_{key}" for probe in design.model.probes for key in keys]
    ordered = sorted(outcomes, key=lambda outcome: outcome.rows[0])
    found = [name for outcome in ordered for name in outcome.columns if name not in _REMARKS]
    remarks = [*_REMARKS[:2], *{_OF_CONTRAST}.intersection(found), *_REMARKS[2:]]
    names = (*first, *(name for name in found if name != _OF_CONTRAST), *remarks)
    columns = {name: np.full(design.count, None) for name in names}
    for outcome in ordered:
        for name, part in outcome.columns.items():
            columns[name][outcome.rows] = part
    table = {path: design.column(path) for path in design.levels}
    for name, values in columns.items():
        if name in ("route", "note") or any(isinstance(value, str) for value in values):
            table[name] = np.array(["" if v is None else str(v) for v in values], dtype=object)
        else:
            table[name] = values.astype(float)
    return pd.DataFrame(table | {"case": np.arange(design.count)})


def _raise_common_mistake(design: Design, table: Any, outcomes: list[Outcome]) -> None:
    """If all cases fail for one reason that isn't about what is varied, the model is at fault."""
    mistake = outcomes[0].mistake
    if mistake is None or table["status"].nunique() > 1:
        return
    at_fault = mistake.path.split(".")
    for path in design.levels:
        keys = path.split(".")
        depth = min(len(at_fault), len(keys))
        if keys[:depth] == at_fault[:depth] or keys[0] == "specimen" == at_fault[0]:
            return
    raise mistake


def _warnings(table: Any) -> Iterator[str]:
    failed = table[table["status"] != "ok"]
    if len(failed):
        first = failed.iloc[0]
        yield f"{len(failed)} of {len(table)} cases failed. Case {first['case']} {first['status']}"
    notes = Counter(part for note in table["note"] if note for part in note.split("; "))
    for note, count in notes.most_common(5):
        yield f"in {count} of {len(table)} cases, {note}"
    if len(notes) > 5:
        yield f"the table's column `note` holds {len(notes) - 5} more remarks"
