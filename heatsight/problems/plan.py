"""Decide how to solve a model: model → traits → plan → simulation.

Each selector below takes `Traits` and returns a `Choice` with its reason, and `plan_for` gathers
them. The engines only carry the choices out. A new shortcut needs a selector here, a test on both
sides of its threshold and a benchmark, and `solver.shortcuts = false` must turn it off.
"""

from dataclasses import replace

from heatsight.meshes.named import NamedMesh
from heatsight.meshes.sizing import POLAR_GRIDS, PRISM_LAYERS
from heatsight.problems.first_sizes import first_sizes
from heatsight.problems.plan_record import Choice, Plan, Purpose
from heatsight.problems.traits import Sizes, TermTraits, Traits

ELEMENTS, SERIES, DEPOSITION = "finite elements", "series", "deposition"
STEADY, HARMONIC = "steady", "frequency domain"
KRYLOV, RELAXATION, STEPS = "rational Krylov", "waveform relaxation", "ESDIRK steps"
CHEBYSHEV, BDF2 = "Chebyshev", "BDF2 steps"
NO_SOUND_MODEL, OWN_PLANFORM, SHARED_PLANFORM = "none", "own planform", "shared planform"
SAME_MESH = "same mesh"
LONG_CELLS, EVEN_CELLS = "long along straight walls", "even"
WHOLE, SECTION = "none", "section about an axis"
DIRECT, RECIPROCITY, LAYERED = "direct", "reciprocity", "layered"
SUPERPOSED = "superposed"
FRAMES, BETWEEN_OUTPUTS = "the frames", "the outputs and between them"
COLUMNS, FIELD_FIRST, FILTERS_FIRST = "columns", "field first", "filters first"

SWITCHED_OFF = "solver.shortcuts is false"
# Shares of the flawed model's cells. One more degree on a quarter of them costs about half a pass.
_CHEAP_SOUND_MODEL, _LIKE_MESH = 0.25, 0.75
_THINNER = 0.5  # which takes one more level
_WIDEST_FILTER = 0.2  # of a film's view: a disc that is half as wide as the view
_MESHERS = {
    "grid": "grid lines can follow every edge",
    "circle": "the outline is round",
    POLAR_GRIDS: "the flaws are compact and stand apart, and the heating is even",
    "paving": "neither a grid nor polar grids can follow the outlines in as few cells",
    "tetrahedra": "the shape can't be swept",
    "triangles": "the shape can't be swept",
    "given": "the specimen brings its own mesh",
}


def plan_for(traits: Traits, purpose: Purpose, tolerance: float | None) -> Plan:
    """How to solve a model with these traits to a tolerance, or as a draft without one.

    The time scheme of finite elements is in it once `traits.terms` are known.
    """
    choices = [engine(traits), symmetry(traits)]
    if traits.study is not None:
        choices.append(route := study_route(traits))
        if route.value == LAYERED:
            choices[0] = Choice("engine", "bases that suit the flaw", "the route is layered")
    if traits.grows:
        choices.append(Choice("time_scheme", "multirate SDIRK2", "cold layers take long steps"))
        choices.append(print_cells(traits))
    elif traits.mesh is not None:
        sizes = first_sizes(traits, purpose, tolerance)
        first = traits.mesh.build(sizes_of(Plan(purpose, tuple(sizes))))
        layer = first_layer(
            traits, traits.mesh.swept and traits.mesh.dimension == 3, traits.mesh.bent
        )
        sizes += [layer] if layer.value != 1 else []
        choices += [mesher(traits, first), *sizes, sound_model(traits, purpose)]
        if traits.terms is not None:
            choices.append(time_scheme(traits, purpose))
            if purpose == "map":
                choices.append(field_scheme(traits))
    return Plan(purpose, tuple(choices))


def sizes_of(plan: Plan) -> Sizes:
    """Those of the first pass."""
    scales = ("cell_scale", "rim_scale", "growth_scale")
    return Sizes(int(plan["degree"]), *(float(plan.get(name) or 1.0) for name in scales))


def engine(traits: Traits) -> Choice:
    if traits.grows:
        return Choice("engine", DEPOSITION, "the specimen is printed")
    if traits.solver.method == "series":
        return Choice("engine", SERIES, 'solver.method is "series"')
    return Choice("engine", ELEMENTS, "they suit any model")


def symmetry(traits: Traits) -> Choice:
    """Only a study takes a section by itself, since it returns no field in 3-D."""

    def choice(value: str, reason: str) -> Choice:
        return Choice("symmetry", value, reason)

    if traits.axisymmetric:
        return choice(SECTION, "specimen.axisymmetric is set")
    if traits.study is None or not traits.passive_flaws or engine(traits).value != ELEMENTS:
        return choice(WHOLE, "the specimen is solved as it is given")
    if not traits.solver.shortcuts:
        return choice(WHOLE, SWITCHED_OFF)
    if study_route(traits).value == LAYERED:
        return choice(WHOLE, "the layered route needs no mesh")
    if (obstacle := traits.study.against_section()) is not None:
        return choice(WHOLE, obstacle)
    return choice(SECTION, "every case is round about one axis, and no sensor feels the sides")


def study_route(traits: Traits) -> Choice:
    """How a study solves its cases. The values are those of its table's column `route`."""

    def choice(value: str, reason: str) -> Choice:
        return Choice("route", value, reason)

    study, solver = traits.study, traits.solver
    assert study is not None
    if study.lock_in:
        return choice("lock-in", "there are sine schedules and no output times")
    if traits.grows or not study.is_read:
        return choice("solve", "a print or a `measure` needs each case's whole result")
    if solver.method == "series":
        return choice("series", 'solver.method is "series"')
    if traits.shaken:
        return choice(DIRECT, "each case has a vibration of its own")
    if traits.passive_flaws and not study.varies_sources:
        if not solver.shortcuts:
            return choice(DIRECT, SWITCHED_OFF)
        if solver.mesh_size or solver.degree or solver.time_step:
            return choice(DIRECT, "the solver's mesh or steps are given")
        if (obstacle := study.against_layers()) is not None:
            return choice(DIRECT, obstacle)
        return choice(LAYERED, "one flaw in a flat, evenly heated plate needs only its contrast")
    if not study.varies_sources:
        return choice(DIRECT, "no source is varied")
    if not solver.shortcuts:
        return choice(DIRECT, SWITCHED_OFF)
    if solver.time_step:
        return choice(DIRECT, "solver.time_step is given")
    if study.needs_field:
        return choice(DIRECT, "a whole face is read in each case")
    # Reciprocity takes a chain of solves for each probe, and a case a chain and a factorisation.
    if study.cases_per_background <= max(1, study.probes / 2):
        return choice(DIRECT, "too few cases differ in their sources alone, for so many probes")
    if not study.is_reducible():
        return choice(DIRECT, "the model is nonlinear or changes in time")
    return choice(
        RECIPROCITY, "the model is linear, so one solve for each sensor serves all sources"
    )


def vibration_cases(traits: Traits) -> Choice:
    """Whether a study takes a case that differs only in its vibration as a sum of earlier ones."""

    def choice(value: str, reason: str) -> Choice:
        return Choice("vibration_cases", value, reason)

    if not traits.solver.shortcuts:
        return choice("one by one", SWITCHED_OFF)
    if traits.starts_steady or time_scheme(traits, "study").value != KRYLOV:
        return choice("one by one", "only linear transients from a given start are superposed")
    return choice(
        SUPERPOSED, "the model is linear, and its sensors tell few patterns of heat apart"
    )


def case_times(shortcuts: bool, reads_film_alone: bool) -> Choice:
    """For which times a study meshes and solves a case on the direct route.

    `reads_film_alone` tells whether all of its columns come from a film of passive flaws.
    """
    if not shortcuts:
        return Choice("times", BETWEEN_OUTPUTS, SWITCHED_OFF)
    if reads_film_alone:
        return Choice("times", FRAMES, "only a film is read, so a case needs no more than a run")
    return Choice("times", BETWEEN_OUTPUTS, "a peak may come earlier than the first output")


def print_cells(traits: Traits) -> Choice:
    """Whether a print's cells may be long wherever the part doesn't change along x or y."""
    if not traits.solver.shortcuts:
        return Choice("cells", EVEN_CELLS, SWITCHED_OFF)
    if traits.uneven:
        return Choice("cells", EVEN_CELLS, f"{traits.uneven} makes the field uneven")
    return Choice("cells", LONG_CELLS, "only the nozzle's passing varies the field along them")


def barred_meshers(traits: Traits) -> dict[str, str]:
    """The meshers that are shortcuts and don't suit the model, each with the reason.

    A specimen takes the cheapest of the others that can follow its shape.
    """
    barred = {}
    if not traits.solver.shortcuts:
        barred[POLAR_GRIDS] = SWITCHED_OFF
    elif traits.uneven:
        # Their cells are large far from the flaws, where the field then still has detail.
        barred[POLAR_GRIDS] = f"{traits.uneven} makes the field uneven"
    if not traits.transient:
        barred[PRISM_LAYERS] = "a steady field has no thin layer under a heated face"
    return barred


def first_layer(traits: Traits, is_swept_solid: bool, is_bent: bool) -> Choice:
    """The factor on the thickness of the cells where heat enters.

    A flat plate's sound model checks the first frames at a higher degree. Without that check one
    more level costs a seventh of a solve, and a missed tolerance three more solves.
    """
    if not (traits.transient and traits.sizes_are_free and is_swept_solid):
        return Choice("layer_scale", 1.0, "only the levels of a swept solid are thinned")
    if is_bent:
        return Choice("layer_scale", _THINNER, "a bent plate's two meshes differ in shape")
    if not traits.passive_flaws:
        return Choice("layer_scale", _THINNER, "no sound model checks the first outputs")
    return Choice("layer_scale", 1.0, "the sound model checks the first outputs")


def mesher(traits: Traits, mesh: NamedMesh) -> Choice:
    """The one that the specimen took for a mesh, among those that aren't barred."""
    name = mesh.mesher
    if not traits.refinable:
        name = "given"
    elif name == "grid":  # which is also what a mesher leaves that doesn't name itself
        simplices = {"tetrahedron": "tetrahedra", "triangle": "triangles"}
        name = simplices.get(mesh.mesh.topology.cell_name(), name)
    reason = _MESHERS.get(name, "it is the cheapest that can follow the shape")
    if name == "paving" and (why := barred_meshers(traits).get(POLAR_GRIDS)):
        reason = f"a grid can't follow the outlines in as few cells, and {why}"
    if mesh.why_not_swept:
        reason = f"the shape isn't swept, since {mesh.why_not_swept}"
    return Choice("mesher", name, reason)


def sound_model(traits: Traits, purpose: Purpose) -> Choice:
    """On which mesh the model without flaws is solved, so that its error cancels in the contrast.

    On the flawed specimen's levels, whatever varies with depth alone cancels for next to nothing.
    An error in the planform cancels only on the same planform, which costs a second full solve.
    """

    def choice(value: str, reason: str) -> Choice:
        return Choice("sound_model", value, reason)

    if purpose not in ("run", "study"):
        return choice(NO_SOUND_MODEL, f"the mesh of a {purpose} is judged on the readings alone")
    if not (traits.passive_flaws or traits.heating_flaws):
        return choice(NO_SOUND_MODEL, "there are no flaws")
    if not traits.contrasted:
        return choice(NO_SOUND_MODEL, "no contrast is read")
    if not traits.passive_flaws:
        return choice(SAME_MESH, "the flaws are sources, which only need leaving out")
    if purpose == "run" and not traits.solver.estimate:
        return choice(NO_SOUND_MODEL, "solver.estimate is false")
    if not can_share_planform(traits):
        return choice(OWN_PLANFORM, "only swept plates in 3-D can share their planform")
    if traits.mesh is not None and not traits.mesh.swept:
        return choice(SHARED_PLANFORM, "simplices have no levels, so only the same cells will do")
    if not traits.solver.shortcuts:
        return choice(SHARED_PLANFORM, SWITCHED_OFF)
    if traits.uneven:
        return choice(SHARED_PLANFORM, f"{traits.uneven} makes the sound field uneven")
    return choice(OWN_PLANFORM, "the heating is even, so sharing the levels cancels the error")


def can_share_planform(traits: Traits) -> bool:
    """Sections are so cheap to refine that they needn't."""
    return traits.mesh is not None and traits.mesh.dimension == 3 and traits.mesh.has_rims


def may_raise_sound_degree(traits: Traits, share_of_cells: float) -> bool:
    """Whether the sound model is solved at one degree more, to sharpen the readings' estimate."""
    shares_levels = traits.mesh is not None and traits.mesh.swept
    return traits.solver.shortcuts and shares_levels and share_of_cells <= _CHEAP_SOUND_MODEL


def may_skip_sound_pass(traits: Traits, shared: bool, share_of_cells: float) -> bool:
    """Whether the sound model may stay at the lower degree, if the contrast is strong enough.

    Its mesh must be about as fine as the flawed model's, whose error then stands for both.
    That is only a guess, which saves too little in 1-D and 2-D to be worth its risk.
    """
    is_like = shared or (share_of_cells >= _LIKE_MESH and not traits.uneven)
    is_solid = traits.mesh is not None and traits.mesh.dimension == 3
    return traits.solver.shortcuts and is_like and is_solid


def time_scheme(traits: Traits, purpose: Purpose) -> Choice:
    """Of a solve for the readings, and for their sensitivities to a few numbers."""

    def choice(value: str, reason: str) -> Choice:
        return Choice("time_scheme", value, reason)

    terms = _terms(traits)
    if purpose == "lock-in":
        return choice(HARMONIC, "only the settled swing is asked for")
    if not traits.transient:
        return choice(STEADY, "there are no output times")
    if traits.solver.time_step is not None:
        return choice(STEPS, "solver.time_step is given")
    if not traits.solver.shortcuts:
        return choice(STEPS, SWITCHED_OFF)
    if terms.reducible:
        return choice(KRYLOV, "the model is linear with constant coefficients, so needs no steps")
    if terms.stiff_remainder:
        reason = "stored heat, a step in k(T), a fixed temperature or an exchange is too far from"
        return choice(STEPS, f"{reason} linear and constant to be treated as a load")
    if purpose not in ("run", "study"):
        reason = f"the model is nonlinear or changes in time, and a {purpose} needs sensitivities"
        return choice(STEPS, reason)
    if traits.mesh is not None and traits.mesh.dimension == 1:
        return choice(
            STEPS, "the model is nonlinear or changes in time, and steps are cheap in 1-D"
        )
    return choice(RELAXATION, "only heat flows are nonlinear or change in time")


def with_time_scheme(plan: Plan, traits: Traits, terms: TermTraits) -> Plan:
    """A plan that was made before the terms were assembled, completed."""
    return plan.with_choice(**vars(time_scheme(replace(traits, terms=terms), plan.purpose)))


def field_scheme(traits: Traits) -> Choice:
    """Of the solves of a map, and of their adjoints, for a field that multiplies a material."""

    def choice(value: str, reason: str) -> Choice:
        return Choice("field_scheme", value, reason)

    terms = _terms(traits)
    if traits.starts_steady:
        return choice(BDF2, "the steady start depends on the field")
    if terms.changes_in_time:
        return choice(BDF2, "a coefficient changes in time")
    if not traits.solver.shortcuts:
        return choice(BDF2, SWITCHED_OFF)
    if terms.reducible:
        return choice(CHEBYSHEV, "the model is linear with constant coefficients")
    if terms.nonlinear:
        return choice(CHEBYSHEV, "the contrast is small, so the model is linearised for it")
    return choice(BDF2, "an exchange is one-sided or unstable")


def field_route(filmed: bool, is_plate: bool) -> Choice:
    """On what a map's field lies. `is_plate` tells whether a slab gives some film's sound curve."""
    if is_plate:
        return Choice("field", COLUMNS, "the specimen is a plate under the camera")
    reason = "no slab stands for the specimen and its start" if filmed else "there is no film"
    return Choice("field", ELEMENTS, reason)


def map_order(shortcuts: bool, unlike_share: float) -> Choice:
    """Whether a plate's film gets a field everywhere, or only where the filters leave something.

    `unlike_share` is that of the view in the largest area that is unlike the rest of the film.
    """
    if not shortcuts:
        return Choice("order", FIELD_FIRST, SWITCHED_OFF)
    if unlike_share > _WIDEST_FILTER:
        return Choice(
            "order", FIELD_FIRST, "so much of the film is uneven that no area is surely sound"
        )
    return Choice("order", FILTERS_FIRST, "most of the film is alike, and shows what sound is")


def _terms(traits: Traits) -> TermTraits:
    assert traits.terms is not None
    return traits.terms
