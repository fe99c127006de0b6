"""Vibrothermography of a carbon laminate that goes from 0.75 in to 0.5 in, with a flaw at the drop.

144 plies become 96 in three staggered drops. Groups of eight plies are homogenised, and each
group's conductivity follows its slope. The properties are typical of carbon-epoxy, not measured.
"""

import heatsight as hs

INCH = 0.0254

laminate = hs.Laminate(
    layup="[0/45/-45/90]18s",
    ply_thickness=INCH / 192,
    size=("8 in", "4 in"),
    material="carbon",
    resin="epoxy",
    group=8,
    drops=[
        hs.PlyDrop(plies=plies, at=at, taper="0.5 in")
        for plies, at in (("105-120", "3.25 in"), ("65-80", "3.75 in"), ("25-40", "4.25 in"))
    ],
)
flaw_at = (4.25 * INCH, 2 * INCH)
model = hs.Model(
    specimen=laminate,
    materials={
        "carbon": hs.Material(conductivity=(7, 0.7, 0.7), density=1580, specific_heat=900),
        "epoxy": hs.Material(conductivity=0.2, density=1200, specific_heat=1100),
    },
    boundaries={"air": hs.Convection(on="all", h=10, ambient="25 degC")},
    sources={
        "crack": hs.Flaw(
            at=flaw_at,
            depth="0.3 in",
            size="0.5 in",
            power="0.73 W",
            schedule=hs.Pulse(duration=300),
        )
    },
    probes={"above": (*flaw_at, laminate.top_at(flaw_at)), "below": (*flaw_at, 0)},
    initial="25 degC",
    time=hs.Time(end="10 min", every="5 s"),
)
result = hs.solve(model)
for name, history in result.probes.items():
    print(f"{name}: peak {history.max():.2f} °C at {result.times[history.argmax()]:.0f} s")
print(f"{result.dofs:,} unknowns, estimated error {result.error_estimate:.2%}")
hs.save(result, "out/ply_drop")
