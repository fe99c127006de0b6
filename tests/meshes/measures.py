"""Volumes and areas as DOLFINx sees them, from the geometry of the finished mesh."""

import basix
import numpy as np


def _measure(named, nodes, cell_type):
    geometry = named.mesh.geometry
    degree = named.mesh.ufl_domain().ufl_coordinate_element().degree
    at, weights = basix.make_quadrature(cell_type, 8)
    slopes = basix.create_element(basix.ElementFamily.P, cell_type, degree).tabulate(1, at)
    jacobian = np.einsum("cnx,rpn->cpxr", geometry.x[nodes], slopes[1:, :, :, 0], optimize=True)
    return float((np.sqrt(np.abs(np.linalg.det(jacobian.mT @ jacobian))) @ weights).sum())


def volume(named, region="all"):
    nodes = named.mesh.geometry.dofmaps[0][named.cells([region])]
    return _measure(named, nodes, named.mesh.basix_cell())


def area(named, name):
    """Of a face or an interface."""
    from dolfinx.mesh import entities_to_geometry

    facets = named.interfaces[name] if name in named.interfaces else named.facets([name])
    if named.dimension == 1:
        return float(len(facets))
    named.mesh.topology.create_entity_permutations()
    nodes = entities_to_geometry(named.mesh, named.dimension - 1, facets, True)
    cell_type = basix.cell.subentity_types(named.mesh.basix_cell())[named.dimension - 1][0]
    return _measure(named, nodes, cell_type)


def cell_count(named):
    return named.mesh.topology.index_map(named.dimension).size_global
