"""Quadratic elements through a stack, graded towards its faces and those of a body within it."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from heatsight.arrays import Floats
from heatsight.problems.studies.layered.stack import Ply

_DEGREE = 2
_POINTS, _SHARES = legendre.leggauss(_DEGREE + 1)


class Column:
    """Elements end where the plies change their capacity or their conductivity along z.

    They may span plies that differ only in the plane, as the temperature is smooth across those.
    """

    def __init__(
        self, plies: tuple[Ply, ...], finest: dict[int, float], growth: float, thickest: Floats
    ) -> None:
        """`finest` has the elements' thickness at some joints, which count from 0 at the bottom.

        They grow by `growth` of the distance from there, up to the `thickest` of each ply. All
        these lengths are roots of diffusion times.
        """
        self.joints = np.cumsum([0.0, *(ply.thickness for ply in plies)])
        delays = np.cumsum([0.0, *(p.thickness * np.sqrt(p.capacity / p.zz) for p in plies)])
        changes = [
            number
            for number, (below, above) in enumerate(pairwise(plies), 1)
            if not np.allclose((below.zz, below.capacity), (above.zz, above.capacity), rtol=1e-9)
        ]
        edges = [0.0]
        for start, stop in pairwise(delays[sorted({0, len(plies), *finest, *changes})]):
            places = start + (stop - start) * (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
            distances = np.abs(places[:, None] - delays[list(finest)])
            wanted = (growth * distances + list(finest.values())).min(axis=1)
            wanted = np.minimum(wanted, thickest[np.searchsorted(delays, (start + stop) / 2) - 1])
            counts = np.append(0, np.cumsum(2 * np.diff(places) / (wanted[1:] + wanted[:-1])))
            steps = np.linspace(0, counts[-1], int(np.ceil(counts[-1])) + 1)
            edges += np.interp(steps[1:], counts, places).tolist()
        self.edges: Floats = np.interp(edges, delays, self.joints)
        self.size = _DEGREE * (len(self.edges) - 1) + 1

        # Each piece lies in one element and in one ply.
        pieces = np.union1d(self.edges, self.joints)
        halves = np.diff(pieces)[:, None] / 2
        halves[halves < 1e-12 * pieces[-1]] = 0  # what only rounding sets apart
        heights = (pieces[:-1, None] + halves * (_POINTS + 1)).ravel()
        self._weights = (halves * _SHARES).ravel()
        self._plies = np.searchsorted(self.joints[1:-1], heights)
        cells = np.searchsorted(self.edges[1:-1], heights)
        widths = np.diff(self.edges)[cells, None]
        local = (heights - self.edges[cells])[:, None] / widths
        own = np.arange(len(heights))[:, None], _DEGREE * cells[:, None] + np.arange(_DEGREE + 1)
        self._values, self._slopes = np.zeros((2, len(heights), self.size))
        self._values[own] = np.hstack([1 - local, 4 * local * (1 - local), local])
        self._slopes[own] = np.hstack([0 * local - 1, 4 - 8 * local, 0 * local + 1]) / widths

    def mass(self, of_plies: Floats) -> Floats:
        return np.asarray(self._values.T * (self._weights * of_plies[self._plies]) @ self._values)

    def stiffness(self, of_plies: Floats) -> Floats:
        return np.asarray(self._slopes.T * (self._weights * of_plies[self._plies]) @ self._slopes)

    def at(self, joint: int) -> Floats:
        """The functions' values at a joint where an element ends."""
        return np.asarray(
            np.eye(self.size)[_DEGREE * np.abs(self.edges - self.joints[joint]).argmin()]
        )
