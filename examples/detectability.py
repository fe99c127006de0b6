"""How small a crack can this camera find, how deep is it, and which unknown matters most?"""

import heatsight as hs

DEPTH, SIZE = "sources.crack.depth", "sources.crack.size"

model = hs.Model(
    specimen=hs.Block(size=("5 in", "5 in", "1 in"), material="epoxy"),
    materials={"epoxy": hs.Material(conductivity=1.34, density=1850, specific_heat=800)},
    boundaries={"air": hs.Convection(on="all", h=10, ambient="25 degC")},
    sources={
        "crack": hs.Flaw(
            at=("2.5 in", "2.5 in"),
            depth="12 mm",
            size="4 mm",
            power_per_area="2 kW/m^2",
            schedule=hs.Pulse(duration="5 min"),
        )
    },
    probes={"above": ("2.5 in", "2.5 in", "1 in")},
    camera=hs.Camera(rows=127, columns=127, blur=1, noise="30 mK", emissivity_noise=0.02),
    initial="25 degC",
    time=hs.Time(end="10 min", every="5 s"),
)
result = hs.study(
    model,
    vary={
        DEPTH: {"start": "6 mm", "stop": "22 mm", "count": 9},
        SIZE: {"start": "1 mm", "stop": "8 mm", "count": 8},
    },
)
print("The smallest crack that is found nine times in ten, in metres:")
print(result.detectable().to_string(index=False))
calibration = result.calibration()
depth = calibration.depth("10 s")
print(f"A delay of 10 s means {1e3 * depth:.1f} ± {1e3 * calibration.scatter:.1f} mm deep.")
hs.save(result, "out/detectability")

# The series takes milliseconds a case, whatever is varied.
unknowns = {
    DEPTH: {"start": "10 mm", "stop": "14 mm"},
    "materials.epoxy.conductivity": {"start": 1.0, "stop": 1.7},
    "boundaries.air.h": {"start": 5, "stop": 20},
}
series = model.with_values({"solver.method": "series", "camera": None})
sampled = hs.study(series, vary=unknowns, sampling="saltelli", samples=128)
print("Shares of the variance of the delay:")
print(sampled.sobol_indices("above_peak_delay_s").round(2))
