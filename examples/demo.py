"""The whole path: mesh a plate with a hidden flaw, simulate its film, and find the flaw again.

The film comes from a gmsh mesh that follows the flaw's outline, with cells of higher degree. The
map knows only the sound plate, and has meshes of its own.
"""

from mpi4py import MPI

import heatsight as hs

AT, DIAMETER, DEPTH, RATIO = (0.062, 0.033), 0.018, 0.002, 0.5


def say(*lines):
    if MPI.COMM_WORLD.rank == 0:
        print(*lines, sep="\n", flush=True)


epoxy = hs.Material(conductivity=0.26, density=1050, specific_heat=1100)
sound = hs.Model(
    specimen=hs.Block(size=("100 mm", "80 mm", "10 mm"), material="epoxy"),
    materials={"epoxy": epoxy},
    boundaries={"air": hs.Convection(on="all", h=10, ambient="23 degC")},
    initial="80 degC",
)
patch = hs.Inclusion(at=AT, diameter=DIAMETER, depth=DEPTH, height="2.4 mm", material="weak")
flawed = sound.replace(
    specimen=sound.specimen.replace(inclusions={"patch": patch}),
    materials={"epoxy": epoxy, "weak": epoxy.replace(conductivity=RATIO * epoxy.conductivity)},
    camera=hs.Camera(face="top", rows=48, columns=60, noise="30 mK"),
    time=hs.Time(end="10 min", every="10 s"),
)

say("Simulating the film of a warm plate with a hidden weak patch...")
truth = hs.solve(flawed)
say(f"  {len(truth.times)} frames from {truth.dofs:,} unknowns", "Mapping its conductivity...")
film = hs.Film(truth.times, truth.frames, unit="degC")
result = hs.map_field(sound, hs.Data(recording=film, face="top", noise="30 mK"))
hs.save(result, "out/demo")

say("", f"{'':8}{'x (mm)':>9}{'y (mm)':>9}{'Ø (mm)':>9}{'depth (mm)':>12}{'ratio':>8}")
found = [("Found", i.center, i.diameter, i.depth, i.ratio) for i in result.indications]
for name, (x, y), diameter, depth, ratio in [("Truth", AT, DIAMETER, DEPTH, RATIO), *found]:
    say(f"{name:8}{x * 1e3:9.1f}{y * 1e3:9.1f}{diameter * 1e3:9.1f}{depth * 1e3:12.1f}{ratio:8.2f}")
say("", f"χ² per datum: {result.chi2:.2f}")
say("Report: out/demo/report.html", "ParaView: out/demo/fields.pvd")
