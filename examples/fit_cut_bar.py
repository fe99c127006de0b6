"""Cut bar: k = a + b·T, a loss coefficient and the contact resistance from 50 steady states.

The data are simulated, with a = 13.9, b = 0.02, U = 1 and 2e-5 m²K/W at each contact.
"""

from pathlib import Path

import pandas as pd

import heatsight as hs

HEATER_AREA = 0.012  # m²


def steady_state(row):
    """The sample on its cold block, under a slice of the hot block that takes the power."""
    model = hs.Model(
        specimen=hs.Stack(
            size=(f"{row.side1_mm} mm", f"{row.side2_mm} mm"),
            layers={
                "sample": hs.Layer(thickness=f"{row.thickness_mm} mm", material="steel"),
                "block": hs.Layer(thickness="2 mm", material="even"),
            },
        ),
        materials={
            "steel": hs.Material(conductivity=hs.Polynomial(coefficients=[10, 0])),
            "even": hs.Material(conductivity=1e5),
        },
        interfaces={"hot": hs.Contact(between=("sample", "block"), resistance=1e-5)},
        boundaries={
            "heater": hs.Flux(on="top", power=row.power_W),
            # The heater is warmer than the block, so to the block the air seems that much colder.
            "heater_loss": hs.Convection(
                on="top", h=1, ambient=f"{row.ambient_degC - row.heater_degC + row.hot_degC} degC"
            ),
            "sides": hs.Convection(on="sample_side", h=2, ambient=f"{row.ambient_degC} degC"),
            "cold": hs.Temperature(
                on="bottom", temperature=f"{row.cold_degC} degC", resistance=1e-5
            ),
        },
        probes={"hot": hs.Probe(on="top")},
        solver=hs.Solver(mesh_size="40 mm"),  # the field is nearly linear; the fit checks this
    )
    return hs.Experiment(model=model, readings={"hot": f"{row.hot_degC} degC"}, group=row.sample)


def heater_loss(model):
    """The same U as on the sides, over the heater's area."""
    width, depth = model.specimen.size
    return model.boundaries["sides"].h * HEATER_AREA / (width * depth)


table = pd.read_csv(Path(__file__).parent / "simulated" / "cut-bar.csv")
experiments = [steady_state(row) for row in table.itertuples()]
settings = {
    "experiments": experiments,
    "unknown": ["materials.steel.conductivity", "boundaries.sides.h", "interfaces.hot.resistance"],
    # Only the sum of the two resistances shows, so take them as equal.
    "tied": {
        "boundaries.cold.resistance": "interfaces.hot.resistance",
        "boundaries.heater_loss.h": heater_loss,
    },
    "derived": {"both_contacts": lambda model: 2 * model.interfaces["hot"].resistance},
}

if __name__ == "__main__":
    result = hs.fit(experiments[0].model, **settings)
    print(result)
    hs.save(result, "out/cut-bar")
