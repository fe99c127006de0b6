"""The part of the plan that guesses the degree and the cell sizes of the first pass.

The error estimate checks these guesses, so a poor one costs time and not accuracy. The degree is a
whole number, and one more of it more than doubles the unknowns of a solid. Everything else here
therefore changes gradually, so that no small change of a model doubles its cost.
"""

from dataclasses import replace

import numpy as np

from heatsight.limits import limit
from heatsight.meshes.named import expected_unknowns
from heatsight.problems.plan_record import Choice, Purpose
from heatsight.problems.traits import MeshTraits, Sizes, Traits

ORDINARY = 5e-3
"""The tolerance that degree 3, checked against degree 2, usually meets."""
MESH_SUITS = 1e-3
"""The tolerance for which `MeshSizing` sizes the cells at a scale of 1."""
TIGHT = 3e-3
"""Below this tolerance, degree 3 checked against degree 2 usually misses."""
EXPENSIVE = 35_000
"""The unknowns of a swept solid above which it pays to refine only where that is needed."""
HIGHEST_DEGREE = 4  # beyond it, smaller cells are cheaper
_COARSEST = 4.0  # the largest scale
_WIDER = 2.0  # the factor on the cells at the rims of an expensive mesh
_WIDER_UNDER_A_SPOT = 4.0  # the most by which a small spot widens them again
_BOXED = (0.35, 0.65)  # shares of the planform, between which the growth of cells is doubled
_KEPT = 0.6  # of the unknowns, where a single solve drops from degree 3 to degree 2
_STEP = 1.15  # the least change of scale in a search; in a solid it changes the cost by half


def first_sizes(traits: Traits, purpose: Purpose, tolerance: float | None) -> list[Choice]:
    """A choice for the degree, and one for each factor of `Sizes` that isn't 1.

    Without a tolerance they are those of a draft: the cheapest useful discretisation.
    """
    if tolerance is None:
        return [
            Choice(
                "degree",
                draft_degree(traits),
                "a draft, which is kept if its error can't move an estimate",
            )
        ]
    guess, solver = _Guess(traits), traits.solver
    if purpose == "fit" and solver.estimate and not solver.degree:
        # A fit's tolerance comes from the noise, and holds for the mean of the errors.
        guess.for_tolerance(max(tolerance, ORDINARY))
    else:
        guess.for_tolerance(tolerance)
    if solver.estimate:
        guess.widen_rims(tolerance)
        guess.fit_budget()
    elif not solver.degree:
        guess.lower_degree(tolerance)
    chosen = vars(guess.sizes).items()
    return [Choice(k, v, guess.reasons[k]) for k, v in chosen if k == "degree" or v != 1]


def draft_degree(traits: Traits) -> int:
    """In 1-D a high degree costs next to nothing."""
    free_line = _mesh(traits).dimension == 1 and not traits.solver.mesh_size
    return traits.solver.degree or (HIGHEST_DEGREE if free_line else 2)


def highest_degree(traits: Traits) -> int:
    """A melting solid is assembled thousands of times, and its front gains little by degree."""
    return 3 if traits.melts and _mesh(traits).dimension == 3 else HIGHEST_DEGREE


def most_unknowns(traits: Traits) -> float:
    return min(traits.solver.max_unknowns, limit("unknowns"))


def may_refine_in_part(traits: Traits) -> bool:
    """Whether the thickness, the planform and the rims may each have a scale of their own."""
    mesh = _mesh(traits)
    return traits.solver.shortcuts and traits.sizes_are_free and mesh.swept and mesh.dimension == 3


def _mesh(traits: Traits) -> MeshTraits:
    assert traits.mesh is not None
    return traits.mesh


class _Guess:
    """The sizes so far, with the reason for each."""

    def __init__(self, traits: Traits) -> None:
        self.traits, self.mesh = traits, _mesh(traits)
        self.sizes, self.reasons = Sizes(degree=2), dict[str, str]()

    def set(self, reason: str, **values: float) -> None:
        self.sizes = replace(self.sizes, **values)  # type: ignore[arg-type]
        self.reasons |= dict.fromkeys(values, reason)

    def unknowns(self) -> float:
        return expected_unknowns(self.mesh.build(self.sizes), self.sizes.degree)

    def for_tolerance(self, tolerance: float) -> None:
        traits, solver = self.traits, self.traits.solver
        scale = min(1.0, (tolerance / MESH_SUITS) ** (1 / (HIGHEST_DEGREE + 1)))
        if solver.degree:
            self.set("solver.degree is given", degree=solver.degree)
            scale *= min(1.0, (solver.degree + 1) / 4)
        elif solver.mesh_size:
            self.set("solver.mesh_size is given", degree=2)
        elif not traits.refinable:
            self._for_given_mesh()
        elif not solver.estimate:
            self.set("it usually meets the tolerance, which nothing checks", degree=3)
        elif tolerance <= TIGHT and self.mesh.dimension < 3:
            self.set(f"the tolerance is {TIGHT:.1%} or less; checked against degree 3", degree=4)
        else:
            self.set("checked against degree 2, and refined if that misses", degree=3)
        if traits.sizes_are_free:
            self.set("the tolerance is tight for this degree", cell_scale=float(scale))

    def _for_given_mesh(self) -> None:
        self.set("the specimen's own mesh; checked against degree 2", degree=3)
        if not self.traits.solver.estimate:
            self.set("the specimen's own mesh, solved once", degree=2)
        elif self.unknowns() > most_unknowns(self.traits) / 4:
            reason = (
                "at degree 3, the specimen's own mesh has over a quarter of solver.max_unknowns"
            )
            self.set(reason, degree=2)

    def widen_rims(self, tolerance: float) -> None:
        """Start an expensive mesh with wider cells. Refinement finds out where that is too much."""
        if not self._is_expensive(EXPENSIVE):
            return
        # The widening fades out between an ordinary tolerance and the one that the mesh suits.
        share = float(np.interp(np.log(tolerance), np.log([MESH_SUITS, ORDINARY]), [0, 1]))
        before = self.unknowns()
        self.set(f"the mesh has over {EXPENSIVE:,} unknowns", rim_scale=_WIDER**share)
        if not self.traits.passive_flaws:
            if self.unknowns() >= before:  # it has no steps or pins either
                self.sizes = replace(self.sizes, rim_scale=1.0)
            return
        # So do the two further ones as the mesh ceases to be expensive.
        share *= float(np.interp(self.unknowns() / EXPENSIVE, [1.0, 1.5], [0, 1]))
        if share and self.mesh.flaw_over_spot > 1:
            wider = _WIDER_UNDER_A_SPOT ** np.interp(self.mesh.flaw_over_spot, [1, 2], [0, share])
            reason = "a heated spot smaller than the flaws already refines their edges"
            self.set(reason, rim_scale=float(self.sizes.rim_scale * wider))
        elif share:
            faster = _WIDER ** np.interp(self.mesh.boxed_share, _BOXED, [0, share])
            reason = "flaws fill the planform, so that no cell is far enough from one to grow large"
            self.set(reason, growth_scale=float(faster))

    def fit_budget(self) -> None:
        """Coarsen the cells until the unknowns are within the user's limit."""
        most = most_unknowns(self.traits)
        while self.traits.sizes_are_free and self.sizes.cell_scale < _COARSEST:
            if (excess := self.unknowns() / most) <= 1:
                break
            step = float(np.clip(excess ** (1 / self.mesh.dimension), _STEP, 1.5))
            reason = "finer cells would exceed solver.max_unknowns"
            self.set(reason, cell_scale=self.sizes.cell_scale * step)

    def lower_degree(self, tolerance: float) -> None:
        """Without an estimate, an expensive mesh is solved at degree 2."""
        # The error of degree 2 falls as the cube of the cell size, and so as 1 / unknowns. The
        # square keeps a margin, as nothing checks this solve.
        most = EXPENSIVE * max(1.0, ORDINARY / tolerance) ** 2
        if not self._is_expensive(most):
            return
        self.set(f"degree 3 would have over {most:,.0f} unknowns", degree=2)
        if self._is_expensive(most):
            self.set(f"even degree 2 has over {most:,.0f} unknowns", rim_scale=_WIDER)
        while self.unknowns() < _KEPT * most and self.sizes.cell_scale > 1 / _COARSEST:
            reason = "smaller cells make up for part of the lower degree"
            self.set(reason, cell_scale=self.sizes.cell_scale / _STEP)

    def _is_expensive(self, most: float) -> bool:
        return may_refine_in_part(self.traits) and self.unknowns() > most
