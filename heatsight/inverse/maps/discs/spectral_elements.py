"""Spectral elements on a line: Lagrange polynomials at the Gauss–Lobatto points."""

from functools import cache

import numpy as np

from heatsight.arrays import Floats, Indices


def graded(length: float, finest: float, count: int) -> Floats:
    """Edges from 0 to `length` that grow geometrically from about `finest`."""
    return np.asarray(finest * ((1 + length / finest) ** (np.arange(count + 1) / count) - 1))


def lumped_mass(widths: Floats, coefficient: Floats) -> Floats:
    """[node]: the diagonal mass matrix, for a coefficient [element, node]."""
    degree = coefficient.shape[1] - 1
    nodes = degree * np.arange(len(widths))[:, None] + np.arange(degree + 1)
    shares = widths[:, None] * lobatto(degree)[1] * coefficient
    return np.bincount(nodes.ravel(), shares.ravel()).astype(float)


def stiffness_bands(widths: Floats, coefficient: Floats) -> Floats:
    """[offset, node]: the lower bands of the stiffness matrix."""
    products, slots = _in_bands(len(widths), coefficient.shape[1] - 1)
    entries = (coefficient / widths[:, None]) @ products
    size = coefficient.shape[1] * (coefficient.size - len(widths) + 1)
    return np.bincount(slots, entries.ravel(), size).reshape(coefficient.shape[1], -1).astype(float)


@cache
def _in_bands(count: int, degree: int) -> tuple[Floats, Indices]:
    """[point, entry] of an element's lower triangle, and where `count` elements' entries go."""
    (_, weights, _, slopes), (rows, columns) = lobatto(degree), np.tril_indices(degree + 1)
    slots = (rows - columns) * (degree * count + 1) + columns + degree * np.arange(count)[:, None]
    return weights[:, None] * slopes[:, rows] * slopes[:, columns], slots.ravel()


@cache
def lobatto(degree: int) -> tuple[Floats, Floats, Floats, Floats]:
    """On 0..1: the nodes, their weights, the basis [power, node] and its slopes [point, node]."""
    legendre = np.polynomial.Legendre.basis(degree)
    x = np.concatenate([[-1.0], legendre.deriv().roots().real, [1.0]])
    nodes, weights = (x + 1) / 2, 1 / (degree * (degree + 1) * legendre(x) ** 2)
    basis = np.linalg.inv(np.vander(nodes, increasing=True))
    slopes = np.polynomial.polynomial.polyval(nodes, np.polynomial.polynomial.polyder(basis)).T
    return nodes, weights, basis, slopes


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
