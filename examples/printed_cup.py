"""A cup with a handle, from G-code. The nozzle pauses after layer 4: does the next one bond?"""

from pathlib import Path

import heatsight as hs

lines = ["G21", "M83", "G0 F900"]
for layer in range(1, 9):
    lines += [f"G0 X30 Y0 Z{2 * layer}", "G2 I-30 J0 E10", "G1 X50 E1"]
    if layer == 4:
        lines.append("G4 S60")
Path("out").mkdir(exist_ok=True)
Path("out/cup.gcode").write_text("\n".join(lines))

model = hs.Model(
    specimen=hs.Gcode(file="out/cup.gcode", bead_width="5 mm", material="pp_glass"),
    materials={"pp_glass": hs.Material(conductivity=0.3, density=1150, specific_heat=2200)},
    boundaries={
        "bed": hs.Temperature(on="bottom", temperature="90 degC", resistance=2e-3),
        "air": hs.Convection(on="all", excluding="bottom", h=8.5, ambient="25 degC"),
        "glow": hs.Radiation(on="all", excluding="bottom", emissivity=0.94, ambient="25 degC"),
    },
    deposition=hs.Deposition(temperature="180 degC", bonding_temperature="125 degC"),
)
result = hs.solve(model)
hs.save(result, "out/printed_cup")
for layer, under in zip(result.layers["layer"][1:], result.layers["under_degC"][1:], strict=True):
    print(f"Layer {layer} lands on {under:.0f} °C")
