"""A sound stack of layers, which is diagonal in the wavenumber k and the Laplace variable s.

In a layer the temperature goes as exp(±γz), with γ² = (k·Kk + ρc s) / k_z. A sweep from a face
gives the admittance Y of all that lies behind a level, and the share τ of that level's temperature
that reaches the face. These are the thermal quadrupoles, in a form that can't overflow.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatsight.arrays import Floats

type Complexes = NDArray[np.complex128]

_DIGITS = 11.0  # the error of an inversion is about exp(-_DIGITS) of the function's largest value
_ANGLE = 0.87  # of the hyperbola; the rate of convergence is flat about its best one


class Ply(NamedTuple):
    """In SI units; `xx`, `xy`, `yy` and `zz` are entries of the conductivity tensor."""

    thickness: float
    xx: float
    xy: float
    yy: float
    zz: float
    capacity: float

    @property
    def in_plane(self) -> tuple[float, float]:
        """The least and the greatest conductivity in the plane."""
        mean, half = (self.xx + self.yy) / 2, float(np.hypot((self.xx - self.yy) / 2, self.xy))
        return mean - half, mean + half


@dataclass(frozen=True)
class Side:
    """The plies from a face inwards, and that face's heat transfer coefficient."""

    plies: tuple[Ply, ...]
    h: float

    @property
    def delay(self) -> float:
        """The diffusion time through it."""
        return float(sum(p.thickness * np.sqrt(p.capacity / p.zz) for p in self.plies) ** 2)

    @property
    def stretched_depth(self) -> float:
        """A pattern of the wavenumber k reaches the face weakened by exp(-k times this) or more."""
        return float(sum(p.thickness * np.sqrt(p.in_plane[0] / p.zz) for p in self.plies))

    def swept(self, kx: Floats, ky: Floats, s: Complexes) -> tuple[Complexes, Complexes]:
        """Y and τ at its inner end, as [wavenumber, s]."""
        own = {}
        for ply in set(self.plies):
            lateral = ply.xx * kx**2 + 2 * ply.xy * kx * ky + ply.yy * ky**2
            gamma = np.sqrt((lateral[:, None] + ply.capacity * s) / ply.zz)
            decay = np.exp(-gamma * ply.thickness)
            half_sech = decay / (1 + decay**2)
            tanh, wave = 1 - 2 * decay * half_sech, ply.zz * gamma
            own[ply] = wave * tanh, tanh / wave, 2 * half_sech
        admittance = np.full((len(kx), len(s)), self.h, complex)
        share = np.ones_like(admittance)
        for stored, resisted, sech in (own[ply] for ply in self.plies):
            passed = 1 / (1 + admittance * resisted)
            admittance, share = (admittance + stored) * passed, share * sech * passed
        return admittance, share


def at_gap(sides: tuple[Side, Side], kx: Floats, ky: Floats, s: Complexes) -> list[Complexes]:
    """Λ, g of the bottom and g of the top, as [wavenumber, s], for the sides below and above.

    A jump J of the temperature at the gap takes ΛJ from the downward flux there, and adds gJ to a
    face. By reciprocity a unit flux into a face of the sound plate sends the flux g down the gap.
    """
    (lower, to_bottom), (upper, to_top) = (side.swept(kx, ky, s) for side in sides)
    both = lower + upper
    return [lower * upper / both, -to_bottom * upper / both, to_top * lower / both]


def between_faces(plies: tuple[Ply, ...], h: tuple[float, float], s: Complexes) -> Complexes:
    """[read face, heated face, s]: the sound plate's answer to an even flux; 0 is the bottom."""
    rows, still = [], np.zeros(1)
    for far, near in ((Side(plies[::-1], h[1]), h[0]), (Side(plies, h[0]), h[1])):
        admittance, share = far.swept(still, still, s)
        rows.append(np.vstack([np.ones_like(share), share]) / (admittance + near))
    return np.array([rows[0], rows[1][::-1]])


def contour(first: float, last: float) -> tuple[Complexes, Complexes]:
    """Nodes s and weights w with f(t) = Re Σ w exp(st) F(s), for times from `first` to `last`.

    It is the trapezoidal rule on one hyperbola (Weideman and Trefethen 2007).
    """
    opening = 4 * _ANGLE - np.pi
    span = np.arccosh(((np.pi - 2 * _ANGLE) * last / first + opening) / (opening * np.sin(_ANGLE)))
    count = int(np.ceil(_DIGITS * span / (np.pi * (np.pi - 2 * _ANGLE))))
    step, scale = span / count, np.pi * opening * count / span / last
    turned = 1j * step * (np.arange(count) + 0.5) - _ANGLE
    return scale * (1 + np.sin(turned)), scale * step / np.pi * np.cos(turned)
