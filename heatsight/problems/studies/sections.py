"""Studies on the section about an axis, which is taken where it is exact."""

from dataclasses import replace
from functools import cache

from heatsight.errors import InputError, collected_warnings
from heatsight.parallel import Comm
from heatsight.problems.axisymmetry import axisymmetric_model, departures
from heatsight.problems.plan import SECTION, plan_for, symmetry
from heatsight.problems.plan_record import Plan
from heatsight.problems.studies.design import Design
from heatsight.problems.studies.jobs import traits_of
from heatsight.problems.studies.mesh_group import StudyContext
from heatsight.problems.studies.settings import Study

AXISYMMETRIC = "specimen.axisymmetric"


def planned(design: Design, study: Study, comm: Comm) -> tuple[Design, Plan]:
    """The cases as they are to be solved, which may be as sections, and the plan of the whole."""

    @cache
    def sections() -> Design | str:
        return as_sections(design, study)

    def against_section() -> str | None:
        return obstacle if isinstance(obstacle := sections(), str) else None

    traits = traits_of(StudyContext(design, study, comm), against_section)
    if not traits.axisymmetric and symmetry(traits).value == SECTION:
        found = sections()
        assert isinstance(found, Design)
        design = found
        traits = replace(
            traits, study=traits_of(StudyContext(design, study, comm), lambda: None).study
        )
    return design, plan_for(traits, "study", design.model.solver.tolerance)


def as_sections(design: Design, study: Study) -> Design | str:
    """The same cases as axisymmetric models if all of those are exact, or else why not."""
    model = design.model
    if model.specimen.dimension != 3:
        return "the specimen is not in 3-D"
    if getattr(model.specimen, "axisymmetric", None) is False:
        return f"{AXISYMMETRIC} is false"
    if model.solver.mesh_size:
        return "solver.mesh_size is given"
    if study.measure or study.hottest:
        return "study.measure and study.hottest read the specimen in 3-D"
    try:
        with collected_warnings(private=True):
            sections = Design(axisymmetric_model(model).model, study)
            for row in range(sections.count):
                if (case := sections.case(row)).specimen.revolution() is None:
                    return f"case {row} has no axis"
                for departure in departures(case):
                    return f"a section {departure}"
    except InputError as error:
        return f"it has no section about an axis: {str(error).partition(', which breaks')[0]}"
    return sections
