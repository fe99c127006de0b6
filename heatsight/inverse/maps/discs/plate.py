"""A wide, layered plate and a round flaw in it, as plain numbers."""

from dataclasses import dataclass

import numpy as np

from heatsight.arrays import Floats
from heatsight.forms.schedules.schedule import Schedule

EMPTY = 1e-7
"""The ratio of conductivity and of heat capacity that stands for empty space."""


@dataclass(frozen=True, eq=False)
class FaceLoad:
    """Fluxes in W/m² into the viewed face and into the back, times a schedule."""

    schedule: Schedule | None
    front: float
    back: float
    depth: float = 0.0
    """Over which the light on the viewed face is absorbed, in m."""


@dataclass(frozen=True, eq=False)
class Plate:
    """Layers from the viewed face down, in SI units. Loads count from a uniform start."""

    depths: Floats
    """Of the layers' faces, from 0 to the thickness."""
    lateral: Floats
    through: Floats
    capacity: Floats
    losses: tuple[float, float]
    """Heat transfer coefficients of the front and the back."""
    loads: tuple[FaceLoad, ...]
    dimension: int = 3

    @property
    def thickness(self) -> float:
        return float(self.depths[-1])

    @property
    def stretch(self) -> float:
        """How much farther heat spreads in the plane than through the thickness."""
        return float(np.sqrt((self.lateral / self.through).max()))

    def conductivity_at(self, depth: float) -> float:
        return float(self.through[np.searchsorted(self.depths[1:-1], depth)])

    def resistance_to(self, depth: float) -> float:
        """Of the material between the viewed face and a depth, in m²K/W."""
        totals = np.append(0.0, np.cumsum(np.diff(self.depths) / self.through))
        return float(np.interp(depth, self.depths, totals))

    def delay(self, depth: float) -> float:
        """The diffusion time depth² / α through the layers."""
        return float(np.interp(depth, self.depths, self._root_delays) ** 2)

    @property
    def _root_delays(self) -> Floats:
        return np.append(
            0.0, np.cumsum(np.diff(self.depths) * np.sqrt(self.capacity / self.through))
        )

    def penetration(self, time: float | None) -> float:
        """The diffusion length √(αt) through the layers; the thickness if steady."""
        if time is None:
            return self.thickness
        return float(np.interp(np.sqrt(time), self._root_delays, self.depths))

    def probed(self, time: float | None) -> float:
        """The depth down to which a film of that length shows anything."""
        return min(self.thickness, 2 * self.penetration(time))

    def spread(self, time: float | None) -> float:
        """The diffusion length in the plane, or the fin's decay length if that is shorter."""
        widths = np.diff(self.depths)
        series = self.resistance_to(self.thickness) / 2
        leak = sum(h / (1 + h * series) for h in self.losses)
        decay = np.sqrt(widths @ self.lateral / max(leak, 1e-3 / series))
        if time is None:
            return float(decay)
        return float(min(decay, np.sqrt(time * (self.lateral / self.capacity).max())))


@dataclass(frozen=True)
class RoundFlaw:
    """A disc from `depth` to `depth + height` under the viewed face, in SI units.

    Without a height it is a delamination of some `resistance`, or a source of some `power`.
    """

    radius: float
    depth: float
    height: float = 0.0
    resistance: float = 0.0
    power: float = 0.0
    lateral_ratio: float = 1.0
    through_ratio: float = 1.0
    capacity_ratio: float = 1.0
    exposure: float = 0.0
    """For a hole: how much of the back's exchange of heat its floor has."""
