"""PETSc's linear solvers, chosen by size, and made to say when they fail."""

from typing import Any

import numpy as np
from mpi4py import MPI

from heatsight.arrays import Floats
from heatsight.errors import SolveError
from heatsight.problems.space import Matrix, Space

# isort: split
from petsc4py import PETSc

_DIRECT_UP_TO = {1: np.inf, 2: 2_000_000, 3: 250_000}
_PREFIX = "heatsight_"


class Factor:
    """A matrix made ready for many solves. PETSC_OPTIONS with the prefix `heatsight_` override."""

    def __init__(self, matrix: Matrix, symmetric: bool = True, linear: str = "auto") -> None:
        space = matrix.space
        comm = _lasting(space.comm)
        PETSc.garbage_cleanup(comm)  # in parallel, PETSc frees dropped objects only when asked
        operator = _assembled(matrix, comm)
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(_PREFIX)
        self.ksp.setOperators(operator)
        if linear == "auto":
            small = space.unknowns <= _DIRECT_UP_TO[space.named.dimension]
            linear = "direct" if small else "iterative"
        if linear == "direct":
            self._direct(space, symmetric)
        else:
            self._iterative(symmetric)
        self.ksp.setFromOptions()
        self._x, self._b = operator.createVecs()

    def _direct(self, space: Space, symmetric: bool) -> None:
        self.ksp.setType("preonly")
        pc = self.ksp.getPC()
        pc.setType("cholesky" if symmetric else "lu")
        # MUMPS's fixed cost a solve outweighs its speed on small matrices.
        if space.comm.size > 1 or space.unknowns > (1500 if space.named.dimension == 3 else 5000):
            pc.setFactorSolverType("mumps")
        else:
            pc.setFactorOrdering("nd")

    def _iterative(self, symmetric: bool) -> None:
        self.ksp.setType("cg" if symmetric else "gmres")
        self.ksp.setTolerances(rtol=1e-10, max_it=2000)
        self.ksp.getPC().setType("gamg")

    def solve(self, load: Floats, transposed: bool = False) -> Floats:
        self._b.array[:] = load
        try:
            (self.ksp.solveTranspose if transposed else self.ksp.solve)(self._b, self._x)
        except PETSc.Error as error:
            raise SolveError(f"the linear solver failed: {error}") from None
        if (reason := self.ksp.getConvergedReason()) < 0:
            names = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if k.isupper()}
            raise SolveError(f"the linear solver failed ({names.get(reason, reason)})")
        return np.array(self._x.array_r)


def _lasting(comm: Any) -> Any:
    """A communicator that outlives the mesh, whose own duplicate may be freed before PETSc's."""
    if comm.size == 1:
        return MPI.COMM_SELF
    return MPI.COMM_WORLD if comm.Compare(MPI.COMM_WORLD) != MPI.UNEQUAL else comm


def _assembled(matrix: Matrix, comm: Any) -> Any:
    space, local = matrix.space, matrix.local
    sizes = ((space.size, space.unknowns),) * 2
    if comm.size == 1:
        arrays = (
            local.indptr.astype(PETSc.IntType),
            local.indices.astype(PETSc.IntType),
            local.data,
        )
        return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=comm)
    numbers = space.index_map.local_to_global(np.arange(space.size_with_ghosts, dtype=np.int32))
    numbers = numbers.astype(PETSc.IntType)
    operator = PETSc.Mat().create(comm)
    operator.setSizes(sizes)
    operator.setType("aij")
    operator.setPreallocationCOO(np.repeat(numbers, np.diff(local.indptr)), numbers[local.indices])
    operator.setValuesCOO(local.data)
    return operator
