"""What `map_field` returns."""

from dataclasses import dataclass, field
from typing import Any

from heatsight.arrays import Floats
from heatsight.display import Displayed
from heatsight.inverse.maps.indications import Indication
from heatsight.problems.model import Model


@dataclass(frozen=True, eq=False)
class Residual:
    """The data less the model in kelvins, for one recording."""

    face: str | None
    """None for probes, whose `names` are given instead."""
    names: tuple[str, ...]
    times: Floats
    values: Floats
    """[time, row, column] or [time, probe]; NaN where there is no datum."""
    sound: Floats
    """The same without the field: the flaws' own signal."""


@dataclass(frozen=True, eq=False, repr=False)
class MapResult(Displayed):
    """Arrays are [x, y, z] on the voxels between `edges`, and NaN outside the specimen.

    With `conductivity_per_axis`, `values` and `std` have the axis as a further, first index.
    """

    model: Model
    """With the estimated numbers in place."""
    indications: tuple[Indication, ...]
    chi2: float
    """Per datum."""
    values: Floats
    """The ratio to sound material, or a source in W/m³."""
    std: Floats
    """The posterior standard deviation of `values`."""
    seen: Floats
    """The share of the prior's standard deviation that the data remove: 0 where they are blind."""
    edges: tuple[Floats, ...]
    tops: Floats
    """The top's height over each corner of the plan; the last axis is squeezed to fit it."""
    normal: int
    """The axis along which the first film looks."""
    visible_depth: float
    """From the viewed face, in metres. Beyond it the map is only the prior."""
    estimates: dict[str, float]
    weight: float | None
    """Of the prior; None if the sound model explains the data."""
    l_curve: Floats
    """[stage, (weight, misfit, prior)]."""
    iterations: int
    residuals: tuple[Residual, ...]
    warnings: tuple[str, ...] = ()
    functions: dict[str, Any] | None = field(default=None)
    """The same fields as DOLFINx Functions on the specimen's mesh, by their names in ParaView."""

    def __repr__(self) -> str:
        return f"<MapResult: {len(self.indications)} indications, χ² {self.chi2:.3g}>"


def named_arrays(
    unknown: str, values: Floats, std: Floats, seen: Floats, dimension: int
) -> dict[str, Floats]:
    """The fields by their names in ParaView. `values` and `std` are [component, ...]."""
    names = [{"source": "source_W_m3", "conductivity": "conductivity_ratio"}.get(unknown, unknown)]
    if unknown == "conductivity_per_axis":
        names = [f"conductivity_ratio_{axis}" for axis in ("z", "xz", "xyz")[dimension - 1]]
    arrays = dict(zip(names, values, strict=True))
    return arrays | {f"{n}_std": s for n, s in zip(names, std, strict=True)} | {"seen": seen}
