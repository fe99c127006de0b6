"""The whole path: simulate what a camera records of a flashed plate, and find its flaws again.

The film comes from a 3-D mesh that follows each flaw. It is in counts, under an uneven lamp, with
a flash at an unknown time that saturates the camera. The map knows only the sound plate, and its
conductivity is a fifth too low.
"""

import numpy as np
from mpi4py import MPI

import heatsight as hs

# x and y, the diameter or the two sides, and the top depth, in mm. An impact parts the plies at
# several depths, ever more widely.
FLAWS = {
    "impact": [(42, 30, (5, 5), 0.4), (42, 30, (9, 19), 0.9), (42, 30, (29, 11), 1.6)],
    "round": [(14, 46, 9, 0.9)],
    "deep": [(67, 47, 10, 1.6)],
    "hole": [(15, 13, 7, 0.9)],
}


def say(*lines):
    if MPI.COMM_WORLD.rank == 0:
        print(*lines, sep="\n", flush=True)


sound = hs.Model(
    specimen=hs.Block(size=("80 mm", "60 mm", "3 mm"), material="carbon"),
    materials={
        "carbon": hs.Material(conductivity=(2.5, 2.5, 0.6), density=1550, specific_heat=950)
    },
    boundaries={
        "air": hs.Convection(on=["top", "bottom"], h=10, ambient="22 degC"),
        "flash": hs.Flux(on="top", flux="2 MW/m^2", schedule=hs.Pulse(duration="4 ms")),
    },
    initial="22 degC",
)
gaps, holes = {}, {}
for name, layers in FLAWS.items():
    for number, (x, y, width, depth) in enumerate(layers):
        shape = "size" if name == "impact" else "diameter"
        place = {"at": (x / 1e3, y / 1e3), shape: np.divide(width, 1e3).tolist()}
        if name == "hole":
            holes[name] = hs.Hole(**place, depth=(3 - depth) / 1e3, face="bottom")
        else:
            gaps[f"{name}{number}"] = hs.Delamination(**place, depth=depth / 1e3, resistance=2e-3)

say("Simulating the film of a flashed carbon plate with impact damage and three round flaws...")
clock = np.arange(300) / 25
lit = clock > 0.41  # when the flash went off
truth = hs.solve(
    sound.replace(
        specimen=sound.specimen.replace(delaminations=gaps, holes=holes),
        camera=hs.Camera(rows=96, columns=128, blur=0.7),
        time=hs.Time(at=clock[lit] - 0.41, fields=1),
        solver=hs.Solver(degree=2, estimate=False),
    )
)
random = np.random.default_rng(0)
row, column = np.indices((96, 128))
lamp = np.exp(-((row - 40) ** 2 + (column - 55) ** 2) / 12_000) * random.normal(1, 0.01, row.shape)
rise = random.normal(0, 0.025, (len(clock), *row.shape)) + random.normal(0, 0.05, row.shape)
rise[lit] += lamp * (truth.frames - 22)
film = hs.Film(clock, np.round(5000 + 180 * np.minimum(rise, 22)), unit="counts")

say("Mapping it...")
result = hs.map_field(
    sound.with_values({"materials.carbon.conductivity.2": 0.48}),
    hs.Data(recording=film, face="top", shift="auto", blur=0.7),
    estimate="materials.carbon.conductivity.2",
)
hs.save(result, "out/demo")
if MPI.COMM_WORLD.rank == 0:
    result.plot().savefig("out/demo/map.png", dpi=110, bbox_inches="tight")

say(
    "",
    f"{'Truth':26}Found, with 95 % intervals",
    f"{'':8}{'length':>6}{'depth':>7}{'':5}{'kind':14}{'length (mm)':21}top depth (mm)",
)
for name, layers in FLAWS.items():
    x, y, _, depth = layers[0]
    found = min(
        result.indications, key=lambda i: np.hypot(1e3 * i.center[0] - x, 1e3 * i.center[1] - y)
    )
    length = max(np.linalg.norm(width) for _, _, width, _ in layers)
    across = "{:.1f} ({:.1f} to {:.1f})".format(*1e3 * np.r_[found.length, found.length_interval95])
    down = "{:.2f} ({:.2f} to {:.2f})".format(
        *1e3 * np.r_[found.top_depth, found.top_depth_interval95]
    )
    say(f"{name:8}{length:6.1f}{depth:7.2f}{'':5}{found.kind:14}{across:21}{down}")
say("", "The map is valid." if result.valid else f"The map is invalid: {result.invalid_reasons}")
say(f"{len(result.indications)} indications. Conductivity through the plate, truly 0.6:")
say(f"  {result.parameters['materials.carbon.conductivity.2']}")
say("Report: out/demo/report.html", "ParaView: out/demo/fields.pvd")
