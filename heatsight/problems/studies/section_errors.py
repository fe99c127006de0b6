"""How far off a study is whose section about an axis only approximates its specimen."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from heatsight.problems.axisymmetry import approximations
from heatsight.problems.plan import DIRECT
from heatsight.problems.studies.design import Design
from heatsight.problems.studies.jobs import Job, split
from heatsight.problems.studies.mesh_group import StudyContext
from heatsight.problems.studies.runner import Runner
from heatsight.problems.studies.sections import AXISYMMETRIC
from heatsight.problems.studies.settings import Study
from heatsight.problems.traits import has_passive_flaws


def errors_of_sections(design: Design, study: Study, table: Any) -> Iterator[str]:
    """If the user's axisymmetry only approximates, solve the extreme contrasts again in 3-D."""
    model = design.model
    headings = [name for name in table if name.endswith("contrast_K")]
    if not (
        headings and model.solver.estimate and has_passive_flaws(model) and approximations(model)
    ):
        return
    heading = max(headings, key=lambda name: table[name].abs().max())
    if not len(found := table[heading].dropna()):
        return
    solid = Design(model.with_values({AXISYMMETRIC: False}), study)
    jobs, groups = split(StudyContext(solid, study, MPI.COMM_SELF), DIRECT)
    runner = Runner(solid, study.replace(measure=None), groups, MPI.COMM_SELF)
    for row in dict.fromkeys([int(found.abs().idxmax()), int(found.abs().idxmin())]):
        group = next(job.mesh_group for job in jobs if row in job.rows)
        again = runner(Job(DIRECT, [row], group)).columns.get(heading)
        if again is None or not (exact := float(np.ravel(again)[0])):
            continue
        error = found[row] / exact - 1
        if abs(error) > model.solver.tolerance:  # less may be the two meshes' doing
            decimals = max(1, -math.floor(math.log10(100 * abs(error))))
            yield (
                f"{AXISYMMETRIC} is {error:+.{decimals}%} off in case {row}: {heading} is "
                f"{found[row]:.4g}, and {exact:.4g} in 3-D"
            )
