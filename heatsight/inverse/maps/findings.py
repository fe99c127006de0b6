"""What either route of a map hands back: that of plates, or that of elements."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from heatsight.arrays import Floats
from heatsight.inverse.maps.field.whole_field import WholeField
from heatsight.inverse.maps.result import Indication, SurfaceFeature
from heatsight.parallel import Comm
from heatsight.problems.checkpoint import Checkpoint
from heatsight.problems.plan_record import Choice

type Checkpoints = Callable[[str, Comm], Checkpoint]
"""Gives the store of a name, for the ranks that share it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """The fields are those of `MapResult`."""

    indications: tuple[Indication, ...]
    whole: WholeField
    functions: dict[str, Any]
    depth_map: Floats
    weight: float | None
    l_curve: Floats
    iterations: int
    invalid_reasons: tuple[str, ...]
    choices: tuple[Choice, ...]
    smooth_range: tuple[float, float] | None
    warnings: tuple[str, ...] = ()
    thickness_map: Floats | None = None
    detection_limit: Floats | None = None
    surface_features: tuple[SurfaceFeature, ...] = ()
    may_hide_damage: bool = False
    """Whether what was taken for clutter is as strong as a broad gap."""
