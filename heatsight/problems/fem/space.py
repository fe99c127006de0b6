"""The temperature's function space, and its distributed vectors and matrices.

A vector is a NumPy array of the unknowns that this rank owns; several are the rows of one array.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from heatsight.arrays import Floats, Indices, Mask
from heatsight.limits import check_limit
from heatsight.meshes.locate import Located, Locator
from heatsight.meshes.named import NamedMesh, expected_unknowns
from heatsight.meshes.tabulation import tabulated
from heatsight.parallel import largest, reduced

# isort: split
import dolfinx
from dolfinx import fem

_ROUNDING = 1e-11  # of a matrix's largest entry
_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5
_CHUNK = 1000  # points that are tabulated at once, within the processor's cache


class Space:
    """Lagrange elements on a named mesh, cut open at the facets `cuts`.

    `spacing` is how far apart the quadrature points of flaws may be.
    """

    def __init__(
        self, named: NamedMesh, degree: int, cuts: Indices | None = None, spacing: float = np.inf
    ) -> None:
        check_limit("unknowns", expected_unknowns(named, degree), "solver")
        self.named, self.degree, self.cuts, self.spacing = named, degree, cuts, spacing
        self.comm = named.comm
        self.functions = fem.functionspace(named.mesh, ("Lagrange", degree))
        if cuts is not None:
            from heatsight.problems.fem.split_space import cut_open

            self.functions = cut_open(self.functions, cuts)
        self.index_map = self.functions.dofmap.index_map
        self.size = int(self.index_map.size_local)
        self.size_with_ghosts = self.size + int(self.index_map.num_ghosts)
        self.unknowns = int(self.index_map.size_global)
        self.rise = fem.Function(self.functions, name="rise")
        """The Function in which all forms on this space are written."""
        self._work = dolfinx.la.vector(self.index_map)

    @cached_property
    def locate(self) -> Locator:
        return Locator(self.named)

    @cached_property
    def coordinates(self) -> Floats:
        """[unknown, axis] of the unknowns that this rank owns."""
        x = self.functions.tabulate_dof_coordinates()
        return np.asarray(x[: self.size, : self.named.dimension])

    def set_rise(self, rise: Floats) -> None:
        self.rise.x.array[:] = self.ghosted(rise)

    def ghosted(self, vectors: Floats) -> Floats:
        """With the values of other ranks' unknowns that this rank's cells use."""
        if self.comm.size == 1:
            return vectors
        whole = np.empty((*vectors.shape[:-1], self.size_with_ghosts))
        for row in np.ndindex(vectors.shape[:-1]):
            self._work.array[: self.size] = vectors[row]
            self._work.scatter_forward()
            whole[row] = self._work.array
        return whole

    def collected(self, contributions: Floats) -> Floats:
        """The transpose of `ghosted`: ghost entries are added to their owners'."""
        if self.comm.size == 1:
            return contributions
        owned = np.empty((*contributions.shape[:-1], self.size))
        for row in np.ndindex(contributions.shape[:-1]):
            self._work.array[:] = contributions[row]
            self._work.scatter_reverse(dolfinx.la.InsertMode.add)
            owned[row] = self._work.array[: self.size]
        return owned

    def dot(self, first: Floats, second: Floats) -> Floats:
        """Inner products [of first, of second] over all ranks."""
        return reduced(self.comm, np.asarray(first @ second.T))

    def vector(self, form: Any) -> Floats:
        """Assemble a compiled linear form."""
        values = np.zeros(self.size_with_ghosts)
        fem.assemble_vector(values, form)
        return self.collected(values)

    def matrix(self, form: Any) -> "Matrix":
        """Assemble a compiled bilinear form."""
        assembled, size = fem.assemble_matrix(form), self.size_with_ghosts
        arrays = (assembled.data, assembled.indices, assembled.indptr.astype(np.int32))
        # Columns past this rank's ghosts only wait for other ranks' entries, and hold zeros.
        wide = sparse.csr_array(arrays, shape=(size, assembled.indices.max(initial=size) + 1))
        if self.comm.size > 1:
            return Matrix(self, wide[:, :size])
        return Matrix(self, sparse.csr_array(arrays, shape=(size, size), copy=True))

    def zero_matrix(self) -> "Matrix":
        return Matrix(self, sparse.csr_array((self.size_with_ghosts,) * 2))

    def sampler(self, points: Floats, locate: Locator | None = None) -> "Sampler":
        """Interpolation at points [point, axis], which are the same on every rank."""
        check_limit("values", len(points) * self.functions.element.basix_element.dim)
        return self._sampler((locate or self.locate)(points))

    def facet_means(self, points: Floats) -> "Sampler":
        """For points on the surface of a swept mesh, the mean over the facet that holds each."""
        where = self.locate(points)
        on_facet = np.abs(where.reference - 0.5) > 0.5 - 1e-6
        corners = list(itertools.product(_GAUSS, repeat=self.named.dimension))
        moved = (replace(where, reference=np.where(on_facet, where.reference, c)) for c in corners)
        rows = sum(self._sampler(located).rows for located in moved)
        return Sampler(self, rows / len(corners), where.found)

    def _sampler(self, where: Located) -> "Sampler":
        element, count = self.functions.element.basix_element, len(where.found)
        values = np.empty((len(where.mine), element.dim))
        for start in range(0, len(values), _CHUNK):
            part = slice(start, start + _CHUNK)
            values[part] = tabulated(element, where.reference[part])[0]
        values[np.abs(values) < 1e-13] = 0  # on a face, most functions vanish
        counts = np.zeros(count + 1, dtype=np.int64)
        counts[where.mine + 1] = element.dim
        arrays = (values.ravel(), self.functions.dofmap.list[where.cells].ravel(), counts.cumsum())
        rows = sparse.csr_array(arrays, shape=(count, self.size_with_ghosts))
        rows.eliminate_zeros()
        return Sampler(self, rows, where.found, at_points=where.found)


@dataclass(frozen=True, eq=False)
class Matrix:
    """The sum over the ranks of what each assembled on its own cells."""

    space: Space
    local: Any

    def __matmul__(self, vectors: Floats) -> Floats:
        return self.space.collected((self.local @ self.space.ghosted(vectors).T).T)

    def __add__(self, other: "Matrix") -> "Matrix":
        if not self.local.nnz or not other.local.nnz:
            return self if self.local.nnz else other
        return Matrix(self.space, self.local + other.local)

    def __sub__(self, other: "Matrix") -> "Matrix":
        return Matrix(self.space, self.local - other.local)

    def __rmul__(self, factor: float) -> "Matrix":
        return Matrix(self.space, factor * self.local)

    @property
    def T(self) -> "Matrix":
        return Matrix(self.space, self.local.T.tocsr())

    def is_symmetric(self) -> bool:
        """By Freivalds's test: A x against Aᵀ x, for one random x."""
        x = np.random.default_rng(0).random(self.local.shape[0])
        asymmetry = largest(self.space.comm, self.local @ x - self.local.T @ x)
        return asymmetry <= _ROUNDING * largest(self.space.comm, self.local.data)

    def diagonal(self) -> Floats:
        return self.space.collected(self.local.diagonal())


@dataclass(frozen=True, eq=False)
class MatrixSum:
    """Matrices that are applied one by one, as their sum would double the memory."""

    space: Space
    parts: tuple[Matrix, ...]

    def __matmul__(self, vectors: Floats) -> Floats:
        columns = np.ascontiguousarray(self.space.ghosted(vectors).T)
        products = (part.local @ columns for part in self.parts if part.local.nnz)
        total = next(products, np.zeros(columns.shape))
        for product in products:
            total += product
        return self.space.collected(total.T)

    def summed(self) -> Matrix:
        # The small matrices first, so that only the last sums are of full size.
        return sum(sorted(self.parts, key=lambda m: m.local.nnz), self.space.zero_matrix())


@dataclass(frozen=True, eq=False)
class Sampler:
    """Linear readings of a field: one matrix serves probes, pixels and, transposed, sources."""

    space: Space
    rows: Any
    found: Mask
    """False for points off the specimen, whose rows are empty."""
    at_points: Mask | bool = False
    """Whether each reading is the value at a point, and no mean."""

    def __call__(self, vectors: Floats) -> Floats:
        """[..., reading], the same on every rank."""
        return reduced(self.space.comm, (self.rows @ self.space.ghosted(vectors).T).T)

    def spread(self, weights: Floats) -> Floats:
        """The transpose: the load of `weights` [..., reading] released at the points."""
        return self.space.collected((self.rows.T @ weights.T).T)

    def __getitem__(self, which: Indices) -> "Sampler":
        return Sampler(self.space, self.rows[which], self.found[which], self._at_points[which])

    @property
    def _at_points(self) -> Mask:
        return self.found & self.at_points

    def thinned(self, most: int = 400) -> "Sampler":
        """Few enough readings to judge convergence by; the first ones, the probes, all stay."""
        if len(self.found) <= most:
            return self
        spread_out = np.random.default_rng(0).choice(len(self.found), most // 2, replace=False)
        return self[np.union1d(np.arange(most // 2), spread_out)]

    @staticmethod
    def stacked(samplers: "list[Sampler]") -> "Sampler":
        rows = sparse.vstack([s.rows for s in samplers], format="csr")
        found, at_points = np.concatenate([[s.found, s._at_points] for s in samplers], axis=1)
        return Sampler(samplers[0].space, rows, found, at_points)
