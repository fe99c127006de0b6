"""Vibrothermography: map the heat that a tilted crack gives off, from a simulated film."""

import heatsight as hs

burst = hs.Pulse(duration="30 s")
sound = hs.Model(
    specimen=hs.Block(size=("80 mm", "80 mm", "15 mm"), material="glass"),
    materials={"glass": hs.Material(conductivity=1.34, density=1850, specific_heat=800)},
    boundaries={"air": hs.Convection(on="all", h=10, ambient="25 degC")},
    initial="25 degC",
)
crack = hs.Flaw(
    at=("35 mm", "45 mm"), depth="6 mm", size="16 mm", tilt="30 deg", power="0.5 W", schedule=burst
)
truth = hs.solve(
    sound.replace(
        sources={"crack": crack},
        camera=hs.Camera(face="top", rows=48, columns=48, noise="30 mK"),
        time=hs.Time(end="2 min", every="2 s"),
        solver=hs.Solver(mesh_size="5 mm", degree=2, estimate=False),
    )
)
data = hs.Data(recording=hs.Film(truth.times, truth.frames, unit="degC"), face="top")
result = hs.map_field(sound, data, unknown="source", schedule=burst)
for found in result.indications:
    x, y = (1e3 * coordinate for coordinate in found.center)
    print(f"{found.power:.2f} W at ({x:.1f}, {y:.1f}) mm, {found.depth * 1e3:.1f} mm deep")
hs.save(result, "out/map_crack")
