"""`heatsight check`."""

from argparse import Namespace

import numpy as np
from mpi4py import MPI

from heatsight.cli.cases import Case
from heatsight.cli.ending import say
from heatsight.limits import check_limit
from heatsight.meshes.named import NamedMesh
from heatsight.parallel import on_root
from heatsight.problems.accuracy import first_guess
from heatsight.problems.history import kept_count
from heatsight.problems.model import Model, output_times, switches
from heatsight.problems.plan import Plan
from heatsight.problems.sensors import Sensors
from heatsight.problems.simulate import initial_states
from heatsight.problems.solve import solve
from heatsight.problems.space import expected_unknowns
from heatsight.problems.steady import steady_states
from heatsight.problems.system import System
from heatsight.viz.terminal import aligned

# isort: split
import basix

type _Facts = dict[str, str]


def command(options: Namespace) -> None:
    case = Case(options.case, options.set)
    model = case.model()
    with case.blamed():
        facts = on_root(MPI.COMM_WORLD, lambda: _checked(model))
    say(f"{case.path} is valid.\n{aligned(list(facts.items()))}")


def planned(model: Model) -> Plan:
    return Plan(model, output_times(model), Sensors.of(model), MPI.COMM_SELF)


def _checked(model: Model) -> _Facts:
    facts = {"Specimen": f"{model.specimen.kind}, {model.specimen.dimension}-D"}
    if model.solver.method == "series":
        solve(model, MPI.COMM_SELF)
        return facts | {"Method": "series, without a mesh", "Time": _roughly(1)}
    return facts | _run(model)


def _run(model: Model) -> _Facts:
    plan, solver = planned(model), model.solver
    times = plan.times
    # The terms are written and, for a steady state, solved, on the roughest space there is.
    system = System(model, plan.space(1, named=plan.rough), transient=times is not None)
    steady_states([system]) if times is None else initial_states([system])
    degree, scale = first_guess(plan, solver.tolerance)
    degree += solver.estimate and not (solver.degree or solver.mesh_size)
    named = plan.mesh(scale)
    check_limit("unknowns", expected_unknowns(named, degree), "solver")
    unknowns = _unknowns(named, degree)
    stepped = times is not None and bool(system.live or solver.time_step)
    steps = 0.0
    if times is not None and stepped:
        steps = (
            times[-1] / solver.time_step
            if solver.time_step
            else 40 * len(switches(model, times[-1]))
        )
    method = "time steps" if stepped else "Krylov modes, without time steps"
    seconds = (unknowns / 25_000) ** (1.3 if named.dimension == 3 else 1) * (1.5 + steps / 5)
    fields = 1 if times is None else min(len(times), kept_count(model, unknowns))
    return {
        "Problem": "steady" if times is None else f"{len(times):,} times up to {times[-1]:g} s",
        "Method": "one solve" if times is None else method,
        "Unknowns": f"{unknowns:,} of degree {degree}; more if the error estimate asks for them",
        "Time": _roughly(1 + seconds),
        "Memory": f"about {0.3 + unknowns * (12e-6 if named.dimension == 3 else 3e-6):.1f} GB",
        "Fields on disk": f"about {np.ceil(fields * unknowns * 26e-6):,.0f} MB",
    }


def _unknowns(named: NamedMesh, degree: int) -> int:
    """Counted from the mesh's entities, without building the space."""
    topology = named.mesh.topology
    cell = named.mesh.basix_cell()
    element = basix.create_element(
        basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.gll_warped
    )
    total = 0
    for dimension, counts in enumerate(element.num_entity_dofs):
        topology.create_entities(dimension)
        total += counts[0] * topology.index_map(dimension).size_global
    return total


def _roughly(seconds: float) -> str:
    spans = ((15, "seconds"), (120, "about a minute"), (1800, "minutes"), (7200, "about an hour"))
    return next((words for most, words in spans if seconds < most), "hours") + ", on one core"
