"""The glass-epoxy block in NGSolve: a graded mesh, one factorisation, Crank–Nicolson."""

import ngsolve as ng
import numpy as np
from netgen.meshing import MeshingParameters
from netgen.occ import Box, OCCGeometry

SIDE, THICKNESS, K, CAPACITY, H = 0.127, 0.0254, 1.34, 1850 * 800, 10.0


def rise(
    points: np.ndarray, power: np.ndarray, step: float, order: int, smallest: float, grading: float
) -> np.ndarray:
    """The rise at the centre of the top after every step, for heat released at points."""
    ng.SetNumThreads(1)
    sizes = MeshingParameters(maxh=SIDE / 2, grading=grading)
    for z in np.linspace(points[:, 2].max(), THICKNESS, 4):
        sizes.RestrictH(SIDE / 2, SIDE / 2, z, smallest)
    shape = OCCGeometry(Box((0, 0, 0), (SIDE, SIDE, THICKNESS)))
    space = ng.H1(ng.Mesh(shape.GenerateMesh(mp=sizes, optsteps3d=1)), order=order)
    u, v = space.TnT()
    mass = ng.BilinearForm(2 * CAPACITY / step * u * v * ng.dx).Assemble().mat
    half = (2 * CAPACITY / step * u * v + K * ng.grad(u) * ng.grad(v)) * ng.dx + H * u * v * ng.ds
    inverse = ng.BilinearForm(half, symmetric=True).Assemble().mat.Inverse(inverse="sparsecholesky")
    source, probe = ng.LinearForm(space), ng.LinearForm(space)
    for point, watts in zip(points, power, strict=True):
        source += (float(watts) * v)(*point)
    probe += v(SIDE / 2, SIDE / 2, THICKNESS)
    source.Assemble()
    probe.Assemble()
    state, load, middle = (ng.GridFunction(space).vec for _ in range(3))

    rises = [0.0]
    for n in range(round(600 / step)):
        load.data = mass * state + float((n + 0.5) * step < 300) * source.vec
        middle.data = inverse * load
        state *= -1
        state += 2 * middle
        rises.append(ng.InnerProduct(probe.vec, state))
    return np.array(rises)
