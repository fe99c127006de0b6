"""The patterns in which an uneven lamp's heat spreads over a picture with insulated edges.

They are strongest along the edges, where they follow the lamp's slope. The gains give that slope
poorly, since a mottled surface is in them too and doesn't spread. So the lamp is corrected by how
the film does spread.
"""

import numpy as np
import scipy.fft

from heatsight.arrays import Floats

_SHARES = 0.03, 0.15, 0.5, 1.5  # of the film's length; the last allows for a higher conductivity
_DEGREE = 5  # of the lamp along each axis
_MOTTLE = 0.01  # of the lamp: how much of each of its terms a surface's mottle can give
PATTERNS = len(_SHARES)
ERROR = 0.05
"""The share of the spreading that so few ages and so smooth a lamp leave."""


class LampSpreading:
    """`spreads` are how far heat goes during the film, in rows and in columns.

    The lamp is a product of polynomials, and diffusion acts on each axis alone.
    """

    def __init__(self, shape: tuple[int, int], spreads: Floats) -> None:
        self._shape, self.spreads = shape, spreads
        self._rows, self._columns = map(_polynomials, shape, spreads)
        self._correction = np.zeros((self._rows.shape[2], self._columns.shape[2]))

    def patterns(self, lamp: Floats) -> Floats:
        """[pattern, pixel]: what spreading adds to a smooth lamp [row, column], at each age."""
        terms = np.linalg.pinv(self._rows[0]) @ lamp @ np.linalg.pinv(self._columns[0]).T
        images = self._rows @ (terms + self._correction) @ self._columns.mT
        return np.asarray((images[1:] - images[0]).reshape(PATTERNS, -1))

    def correct(self, levels: Floats, pulls: Floats) -> None:
        """One step of least squares, for the patterns' `levels` [pattern, bin].

        `pulls` [pattern, pixel] are the residual's products with them, and 0 off the sound areas.
        """
        levels, pulls = (np.vstack([-a.sum(axis=0), a]).astype(float) for a in (levels, pulls))
        rows, columns = (np.einsum("spi,tpk->stik", a, a) for a in (self._rows, self._columns))
        normal = np.einsum("st,stik,stjl->ijkl", levels @ levels.T, rows, columns, optimize=True)
        slope = (self._rows.mT @ pulls.reshape(-1, *self._shape) @ self._columns).sum(axis=0)
        size = slope.size
        step = np.linalg.solve(
            normal.reshape(size, size) + np.eye(size) / _MOTTLE**2,
            (slope - self._correction / _MOTTLE**2).ravel(),
        )
        self._correction += step.reshape(slope.shape)
        # A cluttered film asks for far more, to explain what is no spreading.
        self._correction /= max(np.abs(self._correction).max() / _MOTTLE, 1.0)


def diffused(image: Floats, spreads: Floats, ages: Floats) -> Floats:
    """[row, column, age]: an image as it spreads between insulated edges.

    At the age 1 heat has gone `spreads` rows and columns.
    """
    rates = [(np.pi * np.arange(n) / n * s) ** 2 for n, s in zip(image.shape, spreads, strict=True)]
    decays = np.exp(np.multiply.outer(-np.add.outer(*rates), ages, dtype=image.dtype))
    return np.asarray(scipy.fft.idctn(scipy.fft.dctn(image)[..., None] * decays, axes=(0, 1)))


def _polynomials(count: int, spread: float) -> Floats:
    """[age, pixel, order]: Legendre's polynomials along one axis, first as they start."""
    table = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), min(_DEGREE, count - 1))
    return np.moveaxis(diffused(table, np.array([spread, 0.0]), np.array([0, *_SHARES])), 2, 0)
