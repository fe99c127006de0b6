"""Where cells must be small, said without reference to any mesher."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from heatsight.arrays import Floats
from heatsight.frozen_choices import Choices
from heatsight.limits import check_limit
from heatsight.meshes.generation.outlines import Outline

type Demand = tuple[float, float, float]
"""From, to and the cell size, along one axis."""

POLAR_GRIDS = "polar grids"
PRISM_LAYERS = "prism layers"


@dataclass(frozen=True)
class Spot:
    """A box, perhaps flat or a point, in which cells are about `size` across.

    Parameters
    ----------
    low, high : tuple of float
        Two opposite corners, in m.
    size : float
        In m.
    """

    low: tuple[float, ...]
    high: tuple[float, ...]
    size: float


@dataclass(frozen=True)
class Imprint:
    """The outline of a patch on some interfaces, which the facets should follow."""

    outline: Outline
    interfaces: tuple[str, ...]


@dataclass(frozen=True)
class Sizing:
    """What a solve asks of a mesh, on top of what the specimen's own shape needs.

    Sizes suit elements of degree 3. Away from a spot or a layer, the cell size grows by `growth`
    times the distance. `scale` then multiplies every size, the specimen's own too, which is how a
    solve refines; `largest` caps the result. A swept specimen can also be refined in one way
    alone, by the three further factors, which gmsh's tetrahedra ignore.
    """

    spots: tuple[Spot, ...] = ()
    layers: Mapping[str, float] = field(default_factory=dict)
    """Face or interface name -> thickness of the cells that touch it. Their width is free.
    Here "all" stands for the outer faces that have no other name."""
    stretch: tuple[float, ...] = (1.0, 1.0, 1.0)
    """Factors on a spot's size along the mesh's axes, where heat spreads faster along some."""
    growth: float = 1.0
    scale: float = 1.0
    largest: float = np.inf
    plane_scale: float = 1.0
    """Multiplies `scale` in the plan."""
    thickness_scale: float = 1.0
    """Multiplies `scale` along the sweep: through a plate, or along a pin."""
    rim_scale: float = 1.0
    """Multiplies the size of the cells at the edges of flaws, in every direction but along them."""
    outlines: tuple[Outline, ...] = ()
    """Further rims for the plan of a plate to follow. Given the outlines of the flaws that it
    omits, a drawn specimen follows their true shapes."""
    planes: tuple[tuple[float, ...], ...] = ()
    """For each axis of a mesh, where it must have grid lines if it is a grid."""
    sheets: tuple[tuple[float, float], ...] = ()
    """Heights in a plate that need a level, each with the thickness of the cells beside it."""
    focus: tuple[float, float] = (-np.inf, np.inf)
    """The lowest and the highest place where heat enters or is read."""
    barred: frozenset[str] = frozenset()
    """The meshers that are shortcuts, and that the solve's plan rules out."""
    levels: tuple[float, ...] = ()
    """Those of another mesh, for the sweep to take as they are."""
    choices: Choices | None = field(default=None, compare=False)
    """For meshes that are to be differenced, and so must share one paving."""

    def planes_along(self, axis: int) -> tuple[float, ...]:
        return self.planes[axis] if self.planes else ()

    def in_plane(self) -> Self:
        return replace(self._scaled(self.plane_scale), sheets=(), levels=())

    def through_thickness(self) -> Self:
        return self._scaled(self.thickness_scale)

    def _scaled(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor, plane_scale=1.0, thickness_scale=1.0)

    def along(
        self,
        axis: int,
        breaks: Sequence[float],
        faces: Mapping[str, float],
        natural: float = np.inf,
        demands: Sequence[Demand] = (),
    ) -> Floats:
        """Graded grid lines along one axis, through every one of `breaks`.

        `faces` gives the positions of the named faces that are normal to this axis. `natural` is
        the largest cell that the specimen wants, and `demands` its own (from, to, size) needs.
        """
        if self.levels:
            return _with_breaks(np.array(self.levels), breaks)
        if self.sheets:
            breaks = _with_breaks(np.unique(breaks), [z for z, _ in self.sheets]).tolist()
            demands = [*demands, *((z, z, size) for z, size in self.sheets)]
        needs = [
            *demands,
            *((s.low[axis], s.high[axis], s.size * self.stretch[axis]) for s in self.spots),
            *((at, at, self.layers[name]) for name, at in faces.items() if name in self.layers),
        ]
        ends = np.unique(np.asarray(breaks, dtype=float))
        natural = min(natural, (ends[-1] - ends[0]) / 2)
        # A point source or the track of a beam is less accurate on a grid line than mid-cell.
        for low, high, size in sorted(needs[len(demands) :], key=lambda need: need[2]):
            half = min(size * self.scale, self.largest) / 2
            if high - low < half / 5 and size < natural and np.abs(ends - low).min() > 1.8 * half:
                ends = np.union1d(ends, np.clip([low - half, low + half], ends[0], ends[-1]))
        lines = [ends[:1]]
        for start, stop in zip(ends[:-1], ends[1:], strict=True):  # noqa: RUF007
            lines.append(self._divide(start, stop, needs, natural)[1:])
        found = np.concatenate(lines)
        # Midway between like faces an odd degree adds nothing, which passes for convergence.
        middle, half = (ends[0] + ends[-1]) / 2, len(found) // 2
        is_mirrored = np.allclose(found[::-1] - middle, middle - found, 0, 1e-6 * np.ptp(ends))
        if len(ends) == 2 and is_mirrored and sum(name in self.layers for name in faces) > 1:
            return found if len(found) % 2 else np.insert(found, half, middle)
        return found

    def _divide(self, start: float, stop: float, needs: list[Demand], natural: float) -> Floats:
        """Equal shares of the integral of 1 / size."""
        samples = [np.linspace(start, stop, 65)]
        for low, high, size in needs:
            away = np.geomspace(size / 8, max(stop - start, size), 40)
            samples += [low - away, high + away, np.array([low, high])]
        x = np.unique(np.clip(np.concatenate(samples), start, stop))
        middle = (x[1:] + x[:-1]) / 2
        sizes = np.full_like(middle, natural)
        for low, high, size in needs:
            distance = np.maximum(0, np.maximum(low - middle, middle - high))
            # The offset makes the first cell beside the need about `size` thick.
            sizes = np.minimum(sizes, np.maximum(size, size / 2 + self.growth * distance))
        sizes = np.minimum(sizes * self.scale, self.largest)
        cells = np.concatenate([[0], np.cumsum(np.diff(x) / sizes)])
        check_limit("unknowns", cells[-1], "solver.mesh_size")
        count = max(1, int(np.ceil(cells[-1] - 0.05)))
        return np.asarray(np.interp(np.linspace(0, cells[-1], count + 1), cells, x))


def _with_breaks(lines: Floats, breaks: Sequence[float]) -> Floats:
    """The lines, and those of the breaks that aren't among them but for rounding."""
    slack = 1e-9 * np.ptp(lines)
    return np.union1d(lines, [at for at in breaks if np.abs(lines - at).min() > slack])
