"""A specimen that another package offers to heatsight."""

import heatsight as hs


@hs.specimen
def tube(occ, length="100 mm", diameter="30 mm", bore="20 mm"):
    """A tube along the x axis."""
    if bore >= diameter:
        raise hs.InputError(f"must be less than the diameter, {diameter:g} m", "bore")
    outer, inner = (occ.addCylinder(0, 0, 0, length, 0, 0, d / 2) for d in (diameter, bore))
    within = (-bore / 2, bore / 2)
    return {
        "body": occ.cut([(3, outer)], [(3, inner)]),
        "inside": hs.Faces(curved=True, y=within, z=within),
    }
