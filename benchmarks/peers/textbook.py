"""The DOLFINx tutorial's time loops, on a graded gmsh mesh of the glass-epoxy block."""

import numpy as np
from mpi4py import MPI

# isort: split
import gmsh
import ufl
from dolfinx import fem, geometry
from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix, assemble_vector
from dolfinx.io.gmsh import model_to_mesh
from petsc4py import PETSc

SIDE, THICKNESS, K, CAPACITY, H = 0.127, 0.0254, 1.34, 1850 * 800, 10.0
PROBE = np.array([SIDE / 2, SIDE / 2, THICKNESS])
SOURCE = PROBE - (0, 0, THICKNESS / 2)
JIT = {"cffi_extra_compile_args": ["-O3", "-march=native"]}


def graded_space(degree: int, smallest: float, growth: float) -> fem.FunctionSpace:
    """Cells grow away from the line between the source and the probe."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.Algorithm", 5)
    box = gmsh.model.occ.addBox(0, 0, 0, SIDE, SIDE, THICKNESS)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [box])
    size = gmsh.model.mesh.field.add("MathEval")
    distance = f"sqrt((x-{SIDE / 2})^2 + (y-{SIDE / 2})^2 + max(0, {SOURCE[2]}-z)^2)"
    gmsh.model.mesh.field.setString(size, "F", f"{smallest} + {growth}*{distance}")
    gmsh.model.mesh.field.setAsBackgroundMesh(size)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.model.mesh.generate(3)
    mesh = model_to_mesh(gmsh.model, MPI.COMM_SELF, 0).mesh
    gmsh.finalize()
    return fem.functionspace(mesh, ("Lagrange", degree))


def delta(space: fem.FunctionSpace, point: np.ndarray) -> np.ndarray:
    """The basis functions' values at a point."""
    mesh = space.mesh
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, 3, padding=1e-9), point[None])
    cell = geometry.compute_colliding_cells(mesh, near, point[None]).links(0)[0]
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cell]]
    inside = np.linalg.solve((corners[1:] - corners[0]).T, point - corners[0])
    values = np.zeros(space.dofmap.index_map.size_local)
    values[space.dofmap.cell_dofs(cell)] = space.element.basix_element.tabulate(
        0, inside[None]
    ).ravel()
    return values


def backward_euler(step: float, degree: int, smallest: float, growth: float) -> np.ndarray:
    """The point flaw's rise every 5 s, with one factorisation."""
    space = graded_space(degree, smallest, growth)
    u, v, old = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    rate = fem.Constant(space.mesh, CAPACITY / step)
    a = (rate * u * v + K * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx + H * u * v * ufl.ds
    matrix = assemble_matrix(fem.form(a, jit_options=JIT))
    matrix.assemble()
    stored = fem.form(rate * old * v * ufl.dx, jit_options=JIT)
    solver = PETSc.KSP().create(space.mesh.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")
    source, probe, load = delta(space, SOURCE), delta(space, PROBE), matrix.createVecLeft()
    rises = [0.0]
    for n in range(round(600 / step)):
        load.array[:] = source * ((n + 0.5) * step < 300)
        assemble_vector(load, stored)
        solver.solve(load, old.x.petsc_vec)
        rises.append(probe @ old.x.array)
    return np.array(rises[:: round(5 / step)])


def newton_loop(
    power: float, step: float, mesh: tuple[int, float, float], lagged: bool, end: float = 600
) -> np.ndarray:
    """The same flaw, stronger, in a block that radiates too: backward Euler and Newton.

    The tutorial factors at every iteration; `lagged` keeps the first Jacobian throughout.
    """
    degree, smallest, growth = mesh
    space = graded_space(degree, smallest, growth)
    u, v, old = fem.Function(space), ufl.TestFunction(space), fem.Function(space)
    rate, on = fem.Constant(space.mesh, CAPACITY / step), fem.Constant(space.mesh, float(power))
    # The point load as the function whose mass-weighted values it is, so that it fits in a form.
    mass = assemble_matrix(fem.form(ufl.TrialFunction(space) * v * ufl.dx, jit_options=JIT))
    mass.assemble()
    projection, source = PETSc.KSP().create(space.mesh.comm), fem.Function(space)
    projection.setOperators(mass)
    projection.setTolerances(rtol=1e-12)
    projection.solve(PETSc.Vec().createWithArray(delta(space, SOURCE)), source.x.petsc_vec)
    glow = 0.9 * 5.670374419e-8 * ((u + 298.15) ** 4 - 298.15**4)
    residual = (
        (rate * (u - old) - on * source) * v + K * ufl.dot(ufl.grad(u), ufl.grad(v))
    ) * ufl.dx
    residual += (H * u + glow) * v * ufl.ds(degree=2 * degree + 2)
    options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    options |= {"snes_rtol": 1e-4, "snes_linesearch_type": "none", "snes_error_if_not_converged": 1}
    if lagged:
        options |= {"snes_lag_jacobian": -2, "snes_lag_jacobian_persists": 1}
    problem = NonlinearProblem(
        residual, u, petsc_options_prefix=f"peer_{lagged}_", petsc_options=options, jit_options=JIT
    )
    probe, rises = delta(space, PROBE), [0.0]
    for n in range(round(end / step)):
        on.value = power * ((n + 0.5) * step < 300)
        problem.solve()
        old.x.array[:] = u.x.array
        rises.append(probe @ u.x.array)
    return np.array(rises[:: round(5 / step)])
