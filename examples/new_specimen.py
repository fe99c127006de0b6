"""A specimen of your own: an angle bracket, heated on its foot and cooled through its bore."""

import heatsight as hs


@hs.specimen
def bracket(occ, leg="60 mm", width="30 mm", wall="5 mm", bore="12 mm"):
    foot, upright = occ.addBox(0, 0, 0, leg, width, wall), occ.addBox(0, 0, 0, wall, width, leg)
    drill = occ.addCylinder(0, width / 2, 0.7 * leg, wall, 0, 0, bore / 2)
    upright = occ.cut([(3, upright)], [(3, drill)])
    return {"upright": upright, "foot": foot, "bore": hs.Faces(curved=True)}


if __name__ == "__main__":
    heater = hs.Flux(on="bottom", power="5 W")
    pipe = hs.Temperature(on="bore", temperature="20 degC")
    model = hs.Model(
        specimen=bracket(material="aluminium"),
        materials={"aluminium": hs.Material(conductivity=167)},
        boundaries={"heater": heater, "pipe": pipe},
        probes={"toe": ("60 mm", "15 mm", 0)},
    )
    for wall in ("3 mm", "5 mm"):
        print(wall, hs.solve(model.with_values({"specimen.wall": wall})).probes["toe"], "°C")
