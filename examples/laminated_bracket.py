"""A laminated L-bracket with a delamination in its bend: which size shows under a flash?"""

import heatsight as hs


@hs.laminated
def bracket(occ, radius="5 mm", leg="12 mm"):
    """The inside of its section, stood up like a roof so that the camera faces the bend."""
    r, end = radius / 2**0.5, leg / 2**0.5
    places = [(-r - end, r - end), (-r, r), (0, 0), (r, r), (r + end, r - end)]
    a, b, centre, c, d = (occ.addPoint(x, y, 0) for x, y in places)
    return [occ.addLine(a, b), occ.addCircleArc(b, centre, c), occ.addLine(c, d)]


gap = hs.Delamination(between=(8, 9), at=(0, "12 mm"), diameter="6 mm")
plies = {"layup": "[0/45/-45/90]2s", "ply_thickness": "0.19 mm", "group": 8}
model = hs.Model(
    specimen=bracket(width="24 mm", material="carbon", delaminations={"gap": gap}, **plies),
    materials={"carbon": hs.Material(conductivity=(7, 0.7, 0.7), density=1600, specific_heat=900)},
    boundaries={"flash": hs.Flux(on="top", fluence="10 kJ/m^2", schedule=hs.Pulse(duration=0.005))},
    camera=hs.Camera(rows=48, columns=56, noise="25 mK"),
    initial="20 degC",
    time=hs.Time(end="8 s", every="0.25 s"),
)

if __name__ == "__main__":
    size = "specimen.delaminations.gap.diameter"
    study = hs.study(model, vary={size: ["2 mm", "4 mm", "6 mm"]})
    print(study.table[[size, "camera_contrast_K", "camera_pod", "film_pod"]])
    print(study.detectable(size))
    hs.save(study, "out/bracket-study")  # the report has the curves
    hs.save(hs.solve(model), "out/bracket")  # the report has the frames, and ParaView the field
