"""What the choice of a method depends on. Each trait is found here once, and `plan` reads them.

`Traits` come from the model's description, and `MeshTraits` from its roughest mesh. `TermTraits`
come from the assembled terms (`System.traits`), so that a plug-in needn't declare them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import located
from heatsight.meshes.named import NamedMesh
from heatsight.problems.model import (
    Model,
    functions_of_place,
    has_latent_heat,
    reference_temperature,
)
from heatsight.problems.settings import Solver

# Ranges over which a boundary goes from being passive to driving the field in full.
_ROOM_DRIFT = (5.0, 50.0)  # K from the start, of the air beside a heater
_OF_LARGEST = (0.005, 0.1)  # of the largest difference; the first is the default tolerance
_TYPICAL_RISE = 1.0  # K, taken for the effect of a heater or a source, which isn't known yet


@dataclass(frozen=True)
class Sizes:
    """The degree of the elements, and factors on the cell sizes that the physics asks for."""

    degree: int
    cell_scale: float = 1.0
    """On all cells."""
    rim_scale: float = 1.0
    """On the cells at the edges of flaws."""
    growth_scale: float = 1.0
    """On the rate at which cells grow away from those edges."""


@dataclass(frozen=True, kw_only=True)
class MeshTraits:
    dimension: int
    """Of the mesh, which is 2 for a section about an axis."""
    swept: bool
    """Whether it is a planform swept through levels."""
    bent: bool = False
    """Whether its plies follow a curved surface."""
    has_rims: bool
    """Whether that planform follows outlines, which a sound model's could follow too."""
    flaw_over_spot: float
    """The width of the narrowest flaw over the smallest cell that a heated spot asks for, or 0."""
    boxed_share: float
    """The share of the planform that rectangular flaws cover."""
    build: Callable[[Sizes], NamedMesh] = field(repr=False, compare=False)
    """Gives the mesh at some sizes, since only a mesh tells what they cost."""


@dataclass(frozen=True, kw_only=True)
class TermTraits:
    reducible: bool
    """Whether the system is linear, time-invariant and self-adjoint, with modes that all decay."""
    nonlinear: bool
    """Whether a coefficient depends on the temperature."""
    changes_in_time: bool
    """Whether a coefficient or the place of a load changes in time."""
    stiff_remainder: bool
    """Whether what makes it irreducible is more than a heat flow that can be treated as a load:
    stored heat, a step in k(T), a fixed temperature, or a one-sided or unstable exchange."""


@dataclass(frozen=True, kw_only=True)
class StudyTraits:
    """Of all the cases together. The functions are expensive, and so asked only if need be."""

    lock_in: bool
    is_read: bool
    """Whether the study reads a probe, a film or the hottest point by itself."""
    needs_field: bool
    """Whether it reads more than a few points: the hottest point, or a film of passive flaws."""
    varies_sources: bool
    cases_per_background: float
    """The mean number of cases that differ in their sources alone."""
    probes: int
    is_reducible: Callable[[], bool] = field(repr=False, compare=False)
    """Whether the model is, without its varied sources."""
    against_section: Callable[[], str | None] = field(repr=False, compare=False)
    """Why the cases can't be solved as sections about an axis, or None if that is exact."""
    against_layers: Callable[[], str | None] = field(repr=False, compare=False)
    """Why they aren't one gap in a flat, layered plate under even heating, or None if they are."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    solver: Solver
    """The user's own choices, which the plan keeps."""
    grows: bool
    """Whether the specimen is being printed."""
    transient: bool
    starts_steady: bool
    """Whether a transient starts from its steady state, which then depends on every material."""
    melts: bool
    axisymmetric: bool
    """Whether the specimen is given as its section about an axis."""
    refinable: bool
    """Whether the specimen can be meshed at any size, unlike a mesh file."""
    passive_flaws: bool
    """Whether the specimen has flaws of its own, such as holes and delaminations."""
    heating_flaws: bool
    """Whether a source is a flaw."""
    contrasted: bool
    """Whether sensors read a contrast, if there are flaws."""
    shaken: bool
    """Whether it has a vibration, on which the heat of some sources depends."""
    uneven: str | None
    """The path of a spot, a concentrated source or a function of place, if there is one. The sound
    field then has detail of its own in the planform."""
    mesh: MeshTraits | None = None
    """None for the series and for prints, and until the specimen has been meshed."""
    terms: TermTraits | None = None
    """None until the terms have been assembled."""
    study: StudyTraits | None = None

    @classmethod
    def of(cls, model: Model, times: Floats | None, graded: bool = True) -> Self:
        """Those that the description shows. Without `times` the problem is steady.

        What is `uneven` is looked for only if a mesh is to be `graded` for the model.
        """
        graded = (graded or model.deposition is not None) and model.solver.method == "elements"
        end = 0.0 if times is None or not len(times) else float(times[-1])
        return cls(
            solver=model.solver,
            grows=model.deposition is not None,
            transient=times is not None,
            starts_steady=times is not None and isinstance(model.initial, str),
            melts=times is not None and has_latent_heat(model),
            axisymmetric=model.specimen.revolution() is not None,
            refinable=model.specimen.refinable,
            passive_flaws=has_passive_flaws(model),
            heating_flaws=any(source.is_defect for source in model.sources.values()),
            contrasted=bool(model.probes or model.camera),
            shaken=model.vibration is not None,
            uneven=_first_uneven(model, end) if graded else None,
        )

    @property
    def sizes_are_free(self) -> bool:
        """Whether the solver chooses the cell sizes."""
        return self.refinable and not self.solver.mesh_size


def has_passive_flaws(model: Model) -> bool:
    return model.specimen.sound() != model.specimen


def drives(model: Model, transient: bool) -> dict[str, float]:
    """How far each boundary drives the field: 1 for a heater, 0 if it only loses others' heat.

    In between, the share grows with the logarithm of its temperature's distance from the start. So
    does the number of thin layers under it, and no temperature is a threshold.
    """
    differences = {}
    for name, boundary in model.boundaries.items():
        around, at_rest = boundary.surroundings(), model.initial
        if not transient and not boundary.prescribes_temperature:
            at_rest = reference_temperature(model)
        if isinstance(around, float) and isinstance(at_rest, float):
            differences[name] = abs(around - at_rest)
    has_heater = any(boundary.surroundings() is None for boundary in model.boundaries.values())
    largest = max([*differences.values(), _TYPICAL_RISE if has_heater or model.sources else 0.0])
    shares = dict.fromkeys(model.boundaries, 1.0)
    for name, difference in differences.items():
        is_room = has_heater and not model.boundaries[name].prescribes_temperature
        ends = _ROOM_DRIFT if is_room else np.multiply(_OF_LARGEST, largest)
        shares[name] = difference and float(np.interp(np.log(difference), np.log(ends), [0, 1]))
    return shares


def _first_uneven(model: Model, end: float) -> str | None:
    for path, _, _ in functions_of_place(model):
        return path
    if model.deposition is not None:
        return None  # a print takes no spots
    for path, item in model.items():
        with located(path):
            if item.spots(model.specimen, end) or item.outline(model.specimen) is not None:
                return str(path)
    return None
