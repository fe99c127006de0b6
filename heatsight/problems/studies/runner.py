"""Do one job: solve its cases to the tolerance, and fill their rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from heatsight.arrays import Floats, Indices
from heatsight.errors import InputError, SolveError, collected_warnings
from heatsight.parallel import Comm
from heatsight.problems.contrast.passes import TIME_SHARE, ContrastPass
from heatsight.problems.contrast.sound_model import at_rest
from heatsight.problems.engines import simulation_of
from heatsight.problems.fem.elements import ElementSimulation
from heatsight.problems.fem.sampling import Sensors
from heatsight.problems.fingerprint import fingerprint
from heatsight.problems.lock_in import is_lock_in, lock_in
from heatsight.problems.model import Model, reference_temperature
from heatsight.problems.plan import (
    DIRECT,
    FRAMES,
    LAYERED,
    OWN_PLANFORM,
    RECIPROCITY,
    SECTION,
    SHARED_PLANFORM,
    sound_model,
)
from heatsight.problems.plan_record import Choice, Fallback, Plan
from heatsight.problems.recent import RecentCache
from heatsight.problems.refinement import QuantityOfInterest, Refined, refine
from heatsight.problems.result import Result
from heatsight.problems.simulation import Solution
from heatsight.problems.solve import solve
from heatsight.problems.solvers.history import peak_of
from heatsight.problems.studies.design import Design
from heatsight.problems.studies.film_scores import score_film, score_sources
from heatsight.problems.studies.jobs import Job, route_of
from heatsight.problems.studies.layered.case import LayeredCase
from heatsight.problems.studies.layered.plate import NotLayered, layered_plate
from heatsight.problems.studies.lock_in_cases import lock_in_columns
from heatsight.problems.studies.measure import CaseResult, measured
from heatsight.problems.studies.mesh_group import MeshGroup, StudyContext, no_contrast
from heatsight.problems.studies.outcome import Outcome
from heatsight.problems.studies.passive import CaseContrast
from heatsight.problems.studies.readings import CaseReadings
from heatsight.problems.studies.reciprocity import NotReciprocal, Reciprocal
from heatsight.problems.studies.sample_times import SampleTimes
from heatsight.problems.studies.sections import as_sections
from heatsight.problems.studies.sensors import StudySensors, Watched
from heatsight.problems.studies.settings import Study
from heatsight.problems.validation.balance import balance_warnings, never_on

type Evaluate = Callable[[ElementSimulation, list[CaseReadings] | None], list[CaseReadings]]
type RefinedCases = Refined[ElementSimulation, list[CaseReadings]]

_FOR_DELAYS = 1e-3  # the tolerance to which vague delays are solved again


class Runner:
    def __init__(
        self, design: Design, study: Study, mesh_groups: list[Indices], comm: Comm
    ) -> None:
        self.design, self.study, self.mesh_groups = design, study, mesh_groups
        self.context = StudyContext(design, study, comm)
        self._mesh_groups, self._sound_results = RecentCache(1), RecentCache(4)

    def __call__(self, job: Job) -> Outcome:
        outcome = Outcome(job.rows)
        with collected_warnings(private=True) as found:
            obstacle = self._together(job, outcome) if job.route == RECIPROCITY else None
            for row in job.rows if obstacle or job.route != RECIPROCITY else ():
                try:
                    self._alone(job, row, outcome)
                except Exception as error:  # whatever it is, the other cases go on
                    outcome.fail([row], error)
            if obstacle:
                outcome.fall_back(Fallback("route", RECIPROCITY, DIRECT, obstacle))
        noted = " ".join(filter(None, outcome.columns.get("note", ())))
        outcome.warnings = [message for message in found if message not in noted]
        return outcome

    def _mesh_group(self, job: Job) -> MeshGroup:
        rows, reciprocal = self.mesh_groups[job.mesh_group], job.route == RECIPROCITY
        return self._mesh_groups(job.mesh_group, lambda: MeshGroup(self.context, rows, reciprocal))

    @cached_property
    def _instead_of_layers(self) -> "Runner":
        """What a study would do without the layered route: it takes sections if they are exact."""
        if isinstance(sections := as_sections(self.design, self.study), str):
            return self
        return Runner(sections, self.study, self.mesh_groups, self.context.comm)

    def _together(self, job: Job, outcome: Outcome) -> str | None:
        """Solve a job by reciprocity. Returns why that can't serve it after all, or None."""
        try:
            background = self.context.background(job.rows[0])
            if route_of(background, None, True) != DIRECT or background.solver.time_step:
                return "a varied setting asks for another method"
            self._reciprocal(self._mesh_group(job), job.rows, outcome)
        except (NotReciprocal, SolveError) as error:
            return str(error)
        except Exception as error:  # whatever it is, the other jobs go on
            outcome.fail(job.rows, error)
        return None

    def _reciprocal(self, group: MeshGroup, rows: list[int], outcome: Outcome) -> None:
        refused: dict[int, Exception] = {
            row: group.sources.refused[row] for row in rows if row not in group.sources.placed
        }
        if placed := [row for row in rows if row not in refused]:
            run, tolerance = Reciprocal(group, placed), group.mesh_cache.model.solver.tolerance
            refined = self._refined(group, run, tolerance)
            # The delay of a shallow flaw needs a finer mesh than its rise, and here one serves all.
            if again := tolerance > _FOR_DELAYS and _has_unresolved_delays(refined):
                refined = self._refined(group, run, _FOR_DELAYS)
            simulation = refined.simulation
            plan = simulation.plan_with(group.mesh_cache.system(run.background, simulation.space))
            if again:
                plan = plan.with_choice("tolerance", _FOR_DELAYS, "some delays were too vague")
            self._fill_all(refined, RECIPROCITY, plan, outcome)
            for cases in refined.fine if run.view.filmed else ():
                score_sources(group, cases, outcome)
            refused |= run.refused
        for row, error in refused.items():
            outcome.fail([row], error)

    def _alone(self, job: Job, row: int, outcome: Outcome) -> None:
        model, obstacle = self.design.case(row), None
        route = route_of(model, self.study.hottest, self.context.contrasted(model))
        is_layered = route == DIRECT and job.route == LAYERED
        if is_layered and (obstacle := self._layered(model, row, outcome)) is None:
            return
        if route == DIRECT:
            runner = self._instead_of_layers if obstacle else self
            runner._direct(runner._mesh_group(job), row, outcome)
            outcome.choose(runner.context.case_times)
            if obstacle:
                instead = DIRECT if runner is self else f"{DIRECT}, on the {SECTION}"
                outcome.fall_back(Fallback("route", LAYERED, instead, obstacle))
        elif route == "lock-in":
            self._lock_in(model, row, outcome)
        elif route == "series":
            self._series(model, row, outcome)
        else:
            self._whole(model, row, outcome)
        if model.vibration is not None:
            outcome.put([row], model.vibration.columns(model))

    def _layered(self, model: Model, row: int, outcome: Outcome) -> str | None:
        """Solve a case for its flaw's contrast alone. Returns why that can't serve it, or None."""
        sample_times, contrasted = SampleTimes.of(model), self.context.contrasted(model)
        read = model if contrasted else model.model_copy(update={"camera": None})
        try:
            case = LayeredCase(read, layered_plate(read), sample_times.times)
            answer = case.solved()
            rings = case.rings() if self.context.film.serves(read) else None
        except NotLayered as obstacle:
            return str(obstacle)
        view = StudySensors(Watched(tuple(model.probes)), int(read.camera is not None))
        fine = CaseReadings(
            np.array([row]),
            model,
            sample_times,
            view,
            answer.readings[None],
            np.array([answer.peak]),
            answer.sound if contrasted else None,
            list(balance_warnings(model, never_on(model.items(), sample_times.solved))),
        )
        estimate = np.array([answer.error]) if model.solver.estimate else None
        self._fill(
            fine, estimate, LAYERED, outcome, (), replace(fine, readings=answer.coarse[None])
        )
        if contrasted and model.solver.estimate:
            outcome.put([row], {"contrast_error_estimate": answer.contrast_error})
        if rings is not None:
            outcome.put([row], self.context.film.columns(row, lambda map_: map_.of_rings(rings)))
        order = Choice("basis_order", answer.order, "the lowest that meets the tolerances")
        outcome.note(Plan("study", (order,)))
        return None

    def _direct(self, mesh_group: MeshGroup, row: int, outcome: Outcome) -> None:
        if row in mesh_group.sources.refused:
            raise mesh_group.sources.refused[row]
        model = mesh_group.case(row, mesh_group.background(row))
        sample_times = SampleTimes.of(model, self.context.case_times.value == FRAMES)
        view = self.context.view(model, mesh_group.mesh_cache.rough)
        sound = sound_model(mesh_group.mesh_cache.traits, "study").value
        if model.solver.estimate and sound in (OWN_PLANFORM, SHARED_PLANFORM):
            self._passive(CaseContrast(mesh_group, model, sample_times, view), row, outcome)
            return
        # A contrast is a small difference of two solves, each with its own time steps.
        faint = self.context.contrasted(model) and not at_rest(self.context.sound_model(model))
        last: Solution | None = None

        def run(simulation: ElementSimulation, previous: object) -> list[CaseReadings]:
            nonlocal last
            careful = replace(simulation, time_share=TIME_SHARE if faint else 1.0)
            last = careful.solve(model, sample_times.solved, view.sensors, previous=last)
            sound, notes = mesh_group.sound(careful, model, sample_times, view.without_grid)
            sound = None if sound is None else view.blurred(model, sound)
            return [
                replace(_of_solution(row, last, sample_times, view, sound, notes), plan=last.plan)
            ]

        refined = self._refined(mesh_group, run, model.solver.tolerance)
        self._fill_all(refined, DIRECT, refined.fine[0].plan, outcome)

    def _passive(self, contrast: CaseContrast, row: int, outcome: Outcome) -> None:
        answer = contrast.converged()

        def readings(solved: ContrastPass) -> CaseReadings:
            sound, error = contrast.sound_of(solved), contrast.no_sound_answer
            notes = [*answer.warnings, *([] if error is None else [no_contrast(error)])]
            return _of_solution(
                row, solved.solution, contrast.sample_times, contrast.view, sound, notes
            )

        estimate = np.array([answer.errors.readings])
        self._fill(readings(answer.fine), estimate, DIRECT, outcome, (), readings(answer.coarse))
        if answer.errors.contrast is not None:
            outcome.put([row], {"contrast_error_estimate": answer.errors.contrast})
        outcome.note(answer.plan)

    def _errors(self, coarse: list[CaseReadings], fine: list[CaseReadings]) -> list[Floats]:
        if not _alike(coarse, fine):
            return [np.full(len(cases.rows), 1.0) for cases in fine]  # a flaw left the mesh
        return [b.error(a, self.study.threshold) for a, b in zip(coarse, fine, strict=True)]

    def _refined(self, mesh_group: MeshGroup, run: Evaluate, tolerance: float) -> RefinedCases:
        def difference(coarse: list[CaseReadings], fine: list[CaseReadings]) -> float:
            return max((float(error.max()) for error in self._errors(coarse, fine)), default=0.0)

        return refine(mesh_group.draft(), tolerance, QuantityOfInterest(run, difference))

    def _fill_all(
        self, refined: RefinedCases, route: str, plan: Plan | None, outcome: Outcome
    ) -> None:
        estimates: list[Floats | None] = [None] * len(refined.fine)
        if refined.coarse is not None:
            estimates = [refined.share * e for e in self._errors(refined.coarse, refined.fine)]
        alike = refined.coarse is not None and _alike(refined.coarse, refined.fine)
        for i, (cases, estimate) in enumerate(zip(refined.fine, estimates, strict=True)):
            coarse = refined.coarse[i] if refined.coarse and alike else None
            self._fill(cases, estimate, route, outcome, refined.warnings, coarse)
        outcome.note(plan, sum(len(cases.rows) for cases in refined.fine))

    def _series(self, model: Model, row: int, outcome: Outcome) -> None:
        sample_times, view, sound = SampleTimes.of(model), self.context.view(model), None
        simulation = simulation_of(model, sample_times.solved, view.sensors, self.context.comm)
        solution = simulation.solve()
        if self.context.contrasted(model):
            model_of_sound = self.context.sound_model(model)
            sound = view.blurred(
                model, simulation.solve(model_of_sound, sensors=view.without_grid).readings
            )
        cases = _of_solution(row, solution, sample_times, view, sound)
        outcome.note(solution.plan)
        self._fill(cases, np.array([solution.own_error]), "series", outcome)

    def _lock_in(self, model: Model, row: int, outcome: Outcome) -> None:
        wave, sound = lock_in(model, self.context.comm), None
        if self.context.contrasted(model):
            unflawed = self.context.sound_model(model)
            if is_lock_in(unflawed):
                sound = self._sound_results(
                    fingerprint(unflawed), lambda: lock_in(unflawed, self.context.comm)
                )
        outcome.note(wave.plan)
        columns: dict[str, object] = {**lock_in_columns(wave, sound)}
        if self.study.measure is not None:
            columns |= measured(self.study.measure, wave, {*columns, *self.design.levels})
        remarks = {"status": "ok", "error_estimate": wave.error_estimate, "route": "lock-in"}
        outcome.put([row], columns | remarks | {"note": "; ".join(wave.warnings)})

    def _whole(self, model: Model, row: int, outcome: Outcome) -> None:
        """A model that only `solve` knows how to read, at the times that it chooses."""
        if self.study.hottest is not None:
            raise InputError("needs faces that stay in place, not a growing part", "study.hottest")
        result, view = self._solve(model), StudySensors(Sensors(tuple(model.probes)))
        sound = None
        if model.probes and self.context.contrasted(model):
            unflawed = self.context.sound_model(model)
            sound = _curves(
                self._sound_results(fingerprint(unflawed), lambda: self._solve(unflawed))
            )
        sample_times = SampleTimes.at(result.times, model)
        curves = _curves(result)
        start = reference_temperature(model) if sample_times.steady else curves[0]
        peak = np.array([peak_of(curves - start, 0)])
        cases = CaseReadings(
            np.array([row]), model, sample_times, view, curves[None], peak, sound, result.warnings
        )
        outcome.note(result.plan)
        estimate = None if result.error_estimate is None else np.array([result.error_estimate])
        self._fill(cases, estimate, "solve", outcome, result=result)

    def _solve(self, model: Model) -> Result:
        return solve(model, self.context.comm)

    def _fill(
        self,
        cases: CaseReadings,
        estimate: Floats | None,
        route: str,
        outcome: Outcome,
        shortfall: Sequence[str] = (),
        coarse: CaseReadings | None = None,
        result: Result | None = None,
    ) -> None:
        rows, (columns, notes) = cases.rows.tolist(), cases.columns(self.study, coarse)
        if layers := getattr(result, "layers", None):
            columns |= {key: layers[key][-1:] for key in ("top_degC", "mean_degC")}
        if estimate is not None:
            for case in np.flatnonzero(estimate > cases.model.solver.tolerance).tolist():
                notes[case] += shortfall
        texts = ["; ".join(note) for note in notes]
        remarks = {"status": "ok", "error_estimate": estimate, "route": route, "note": texts}
        outcome.put(rows, columns | remarks)
        if (
            cases.view.sensors.pixels
            and cases.view.filmed
            and self.context.film.serves(cases.model)
        ):
            score_film(self.context, cases, outcome)
        if self.study.measure is None:
            return
        outputs, names = cases.sample_times.outputs, cases.view.sensors.probes
        for case, row in enumerate(rows):
            given = result or CaseResult(
                cases.sample_times.times[outputs],
                {name: cases.readings[case, outputs, i] for i, name in enumerate(names)},
                None if estimate is None else float(estimate[case]),
                cache(partial(self.design.case, row)),
                self._solve,
            )
            try:
                own = measured(self.study.measure, given, {*columns, *self.design.levels})
                outcome.put([row], own)
            except Exception as error:  # the user's code
                outcome.fail([row], error)


def _alike(first: list[CaseReadings], second: list[CaseReadings]) -> bool:
    return len(first) == len(second) and all(
        np.array_equal(a.rows, b.rows) for a, b in zip(first, second, strict=True)
    )


def _has_unresolved_delays(refined: RefinedCases) -> bool:
    if refined.coarse is None or not _alike(refined.coarse, refined.fine):
        return False
    return any(map(CaseReadings.has_unresolved_delays, refined.fine, refined.coarse))


def _curves(result: Result) -> Floats:
    return np.column_stack([np.empty((len(result.times), 0)), *result.probes.values()])


def _of_solution(
    row: int,
    solution: Solution,
    sample_times: SampleTimes,
    view: StudySensors,
    sound: Floats | None,
    notes: Sequence[str] = (),
) -> CaseReadings:
    """`sound` has the camera's blur already."""
    model = solution.request.model
    return CaseReadings(
        rows=np.array([row]),
        model=model,
        sample_times=sample_times,
        view=view,
        readings=view.blurred(model, solution.readings)[None],
        peak=np.array([solution.peak]),
        sound=sound,
        notes=[*solution.warnings, *notes],
        start_weight=solution.peak / solution.signal,
        least_error=solution.least_error,
    )
