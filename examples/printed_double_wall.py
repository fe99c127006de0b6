"""A wall of 48 layers, two beads wide, under an air gun, with thermocouples between its beads."""

import heatsight as hs

model = hs.Model(
    specimen=hs.Wall(
        bead_width="6.958 mm", layer_height="2.5 mm", layers=48, beads=2, material="pp_glass"
    ),
    materials={"pp_glass": hs.Material(conductivity=0.3, density=1150, specific_heat=2200)},
    boundaries={
        "bed": hs.Temperature(on="bottom", temperature="50 degC"),
        "air": hs.Convection(on="all", excluding="bottom", h=hs.VerticalPlate(), ambient="25 degC"),
        "glow": hs.Radiation(on="all", excluding="bottom", emissivity=0.94, ambient="25 degC"),
        "gun": hs.AirGun(
            on="all",
            excluding="bottom",
            radius="22.5 mm",
            speed=[11.71, -24.62, 18.25],
            ambient="40 degC",
            from_layer=6,
        ),
    },
    probes={"layer_12": ("6.958 mm", "28.75 mm"), "layer_36": ("6.958 mm", "88.75 mm")},
    # The nozzle goes out along one bead and back along the other.
    deposition=hs.Deposition(
        temperature="180 degC",
        layer_time="60.78 s",
        speed="25 mm/s",
        cool_down="30 min",
        bonding_temperature="120 degC",
    ),
    solver=hs.Solver(tolerance=0.01),
)
result = hs.solve(model)
hs.save(result, "out/printed_double_wall")
for bead, under in zip(result.beads["bead"][-2:], result.beads["under_degC"][-2:], strict=True):
    print(f"Bead {bead} of the last layer lands on {under:.1f} °C")
