"""How fine a body's bases are at each level. A higher level is finer in every way."""

import numpy as np

from heatsight.problems.studies.layered.column import Column
from heatsight.problems.studies.layered.plane_bases import (
    DiscPlaneBasis,
    GradedLine,
    PlaneBasis,
    RectanglePlaneBasis,
)
from heatsight.problems.studies.layered.plate import LayeredBody, LayeredPlate
from heatsight.problems.studies.layered.stack import Side

_RIM = 0.3  # of the least of a body's lengths: the scale on which the plane's basis is graded
_FADED = 3.0  # diffusion lengths along a way, beyond which its elements get no thinner


def degree_at(plate: LayeredPlate, level: int) -> int:
    """That of the basis in the plane. A disc's costs less, as it varies little with the angle."""
    return 3 * level if plate.outline.round else 2 * level + 1


def bases(plate: LayeredPlate, level: int, end: float, reach: float) -> tuple[PlaneBasis, Column]:
    """For a contrast that matters until `end`, and as far as `reach` beyond the rim."""
    covers = (plate.sides[face].stretched_depth for face in plate.read)
    least = min(float(plate.outline.widths.min()) / 2, reach, *covers)
    return _in_plane(plate, level, _RIM * least, reach), _column(plate, level, least, end)


def _in_plane(plate: LayeredPlate, level: int, finest: float, reach: float) -> PlaneBasis:
    def lines(degree: int) -> tuple[GradedLine, GradedLine]:
        first, second = (GradedLine(w / 2, reach, finest, degree) for w in plate.outline.widths)
        return first, second

    even = lines(degree_at(plate, level))
    if plate.outline.round:
        return DiscPlaneBasis(even[0], 0 if plate.is_even else level)
    if all(abs(ply.xy) < 1e-9 * ply.xx for ply in plate.materials):
        return RectanglePlaneBasis(even, None)
    # The odd part grows with how far the fibres lie askew on the whole.
    xx, xy, yy = np.sum([np.multiply(p.thickness, (p.xx, p.xy, p.yy)) for p in plate.plies], axis=0)
    return RectanglePlaneBasis(even, lines(level + 1 + round(level * abs(xy) / np.sqrt(xx * yy))))


def _column(plate: LayeredPlate, level: int, least: float, end: float) -> Column:
    """Its lengths are the roots of the times that heat takes over them."""
    assert isinstance(plate.flaw, LayeredBody)
    plies, low = list(plate.plies), len(plate.sides[0].plies)
    high = low + len(plate.flaw.replaces)
    sideways = least / max(np.sqrt(ply.in_plane[1] / ply.capacity) for ply in plies)
    for number in range(low, high):  # the elements must suit a filling too, if that is slower
        slowest = max((plies[number], *plate.flaw.filling), key=lambda p: p.capacity / p.zz)
        plies[number] = slowest._replace(thickness=plies[number].thickness)
    felt = np.sqrt(min(end, *(plate.sides[face].delay for face in plate.read)))
    finest = {face * len(plies): felt / level for face in {*plate.read, *plate.heated}}
    for joint in {low, high} - {0, len(plies)}:
        finest[joint] = min(sideways, felt) * 2 / level**2
    # Heat may fade by many factors on its way to the flaw and to a sensor, so elements can't grow
    # along those ways. A narrow contrast fades sooner than the even heat from a face.
    ways = [(slice(high, None) if f else slice(low), 2 * sideways) for f in plate.read]
    ways += [(slice(low, None) if f else slice(high), np.inf) for f in {*plate.heated} - plate.read]
    thickest = np.full(len(plies), np.inf)
    for way, fading in ways:
        length = np.sqrt(Side(tuple(plies[way]), 0.0).delay)
        size = np.clip(min(fading, np.sqrt(end)), length / _FADED, length)
        thickest[way] = np.minimum(thickest[way], size / level)
    return Column(tuple(plies), finest, 4 / level, thickest)
