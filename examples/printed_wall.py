"""A wall of 48 layers, one bead wide, cooled by an air gun: how long may a layer take?"""

import heatsight as hs

model = hs.Model(
    specimen=hs.Wall(bead_width="6.958 mm", layer_height="2.5 mm", layers=48, material="pp_glass"),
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
    deposition=hs.Deposition(
        temperature="180 degC",
        layer_time="30.39 s",
        speed="25 mm/s",
        cool_down="20 min",
        bonding_temperature="120 degC",
    ),
    solver=hs.Solver(tolerance=0.01),
)
result = hs.solve(model)
hs.save(result, "out/printed_wall")
print(f"At 30.39 s a layer, the next lands on {result.layers['top_degC'][-1]:.1f} °C")

quicker = hs.solve(model.with_values({"deposition.layer_time": "22.79 s"}))
print(f"At 22.79 s a layer, on {quicker.layers['top_degC'][-1]:.1f} °C")
print(f"The critical layer time is {hs.process_window(model).longest:.1f} s")
