"""The effective conductivities of a printed ABS plate, from its beads, necks and air channels.

Each comes from the heat that flows between two faces held 1 K apart. The planes between beads
are planes of symmetry, so along the plate a patch of one bead by one stands for all of it.
The top and bottom faces are unlike the joints between layers: the difference between stacks of
four layers and of two leaves two inner layers alone.
"""

import heatsight as hs

WIDTH, HEIGHT, ABS = 0.4e-3, 0.2e-3, 0.17


def conductance(angles, layers, hot, cold):
    plate = hs.Wall(
        bead_width=WIDTH,
        layer_height=HEIGHT,
        layers=layers,
        length=WIDTH,
        angles=angles,
        neck=(0.7, 0.5),
        material="abs",
    )
    model = hs.Model(
        specimen=plate,
        materials={"abs": hs.Material(conductivity=ABS)},
        boundaries={
            "hot": hs.Temperature(on=hot, excluding="grooves", temperature="21 degC"),
            "cold": hs.Temperature(on=cold, excluding="grooves", temperature="20 degC"),
        },
        solver=hs.Solver(mesh_size=HEIGHT / 5, degree=2, estimate=False),
    )
    return hs.solve(model).energy["boundaries.hot"]


print(f"solid ABS: {ABS} W/(m K)")
for name, angles in (("all along x", ["0 deg"]), ("crossed", ["0 deg", "90 deg"])):
    kx, ky = (
        (conductance(angles, 4, *faces) - conductance(angles, 2, *faces)) / (2 * HEIGHT)
        for faces in (("left", "right"), ("front", "back"))
    )
    tall, short = (1 / conductance(angles, layers, "bottom", "top") for layers in (4, 2))
    kz = 2 * HEIGHT / WIDTH**2 / (tall - short)
    print(f"beads {name}: kx {kx:.4f}, ky {ky:.4f}, kz {kz:.4f} W/(m K)")
