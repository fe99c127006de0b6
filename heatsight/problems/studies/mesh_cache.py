"""One graded mesh, with its spaces and assembled terms, for all the cases that can share it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from heatsight.arrays import Floats
from heatsight.forms.item import Item
from heatsight.meshes.named import NamedMesh
from heatsight.problems.fem.mesh_sizing import MeshSizing
from heatsight.problems.fem.space import Space
from heatsight.problems.fem.system import System
from heatsight.problems.model import Model
from heatsight.problems.recent import RecentCache
from heatsight.problems.studies.superposition import without_vibration


class MeshCache(MeshSizing):
    """A mesh sizing that keeps what it builds.

    What it gives never depends on what it was asked before, so a resumed study equals a whole one.
    """

    def _forget(self) -> None:
        super()._forget()
        self._graded, self._spaces, self._systems = RecentCache(3), RecentCache(4), RecentCache(4)

    def mesh(self, scale: float = 1.0) -> NamedMesh:
        scale = _rounded(scale)
        return self._graded(scale, lambda: MeshSizing.mesh(self, scale))

    def space(self, degree: int, scale: float = 1.0, named: NamedMesh | None = None) -> Space:
        scale = _rounded(scale)
        return self._spaces(
            (degree, scale, id(named)), lambda: MeshSizing.space(self, degree, scale, named)
        )

    def system(self, model: Model, space: Space, like: System | None = None) -> System:
        """Only the terms in which `model` differs from the cache's own are assembled."""
        transient = self.times is not None
        own = self._systems(space, lambda: System(without_vibration(self.model), space, transient))
        return own if model is own.model else System(model, space, transient, like or own)

    def follow_functions(self, sources: Iterable[tuple[str, Item]]) -> None:
        """Also refine at the features of the functions of some sources, by path."""
        if (functions := self.functions.including(sources)) is not self.functions:
            self.functions = functions
            self.add_refinement({})

    def add_spots(self, items: Iterable[Item]) -> None:
        """Also refine where some items ask, which the cache's own model lacks."""
        end = 0.0 if self.times is None else float(self.times[-1])
        asked = (spot for item in items for spot in item.spots(self.model.specimen, end))
        self.sizing = replace(self.sizing, spots=(*self.sizing.spots, *dict.fromkeys(asked)))

    def refine_for_all(self, outlines: list[Floats], distances: Floats, widening: float) -> None:
        """Grade for many flaws, at `distances` [flaw, sensor], in cells `widening` times as big.

        Flaws about equally far from one sensor count as a single flaw that spans them all.
        """
        least = np.maximum(distances.min(axis=1), 1e-12)
        kinds = np.column_stack(
            [np.log2(least / least.min()).astype(int), distances.argmin(axis=1)]
        )
        spans = {}
        for kind in np.unique(kinds, axis=0):
            some = np.flatnonzero((kinds == kind).all(axis=1))
            points = np.concatenate([outlines[i] for i in some])
            ends = points[np.append(points.argmin(axis=0), points.argmax(axis=0))]
            spans[str(kind)] = np.vstack([outlines[some[least[some].argmin()]], ends])
        # The short delay of the nearest point flaw hangs on the cells between it and its sensor.
        points_only = [i for i, outline in enumerate(outlines) if len(outline) == 1]
        if points_only and widening > 1:
            self.add_refinement({"nearest": outlines[min(points_only, key=least.__getitem__)]})
        own = self.sizing.spots
        self.add_refinement(spans)
        wider = (s if s in own else replace(s, size=widening * s.size) for s in self.sizing.spots)
        self.sizing = replace(self.sizing, spots=tuple(wider))


def _rounded(scale: float) -> float:
    """Cases that need about the same refinement get the same mesh."""
    return float(2 ** (np.round(6 * np.log2(scale)) / 6))
