"""Small maps of every kind. As a script it checks their derivatives, on however many ranks."""

import itertools
import json

import numpy as np
from mpi4py import MPI

import heatsight as hs

UNKNOWNS = ("conductivity", "conductivity_per_axis", "solid_fraction", "source")
PHYSICS = ("linear", "nonlinear", "steady", "steady nonlinear")
CASES = list(itertools.product(UNKNOWNS, PHYSICS))


def small_map(unknown, physics, size=(0.04, 0.01)):
    """A model with made-up data: derivatives don't care whether any field explains them."""
    nonlinear, steady = "nonlinear" in physics, "steady" in physics
    k = hs.Lookup(temperatures=("0 degC", "500 degC"), values=(0.3, 0.9)) if nonlinear else 0.3
    pulse = None if steady else hs.Pulse(duration=40)
    boundaries = {
        "air": hs.Convection(on="all", h=10, ambient="23 degC"),
        "lamp": hs.Flux(on="top", flux=900, schedule=pulse),
    }
    if nonlinear:
        boundaries["walls"] = hs.Radiation(on="all", emissivity=0.9, ambient="23 degC")
    times = None if steady else np.array([20.0, 40, 70, 100])
    frames = np.random.default_rng(0).normal(45, 1, (1 if steady else 4, 5 * len(size) - 9, 16))
    frames[0, 0, 3] = np.nan
    # Tilted fibres couple the axes, and so the weights of each axis.
    material = hs.Material(
        conductivity=(1.0, 0.5, k), fibre_tilt=0.4, density=1000, specific_heat=1000
    )
    return hs.Model(
        specimen=hs.Block(size=size, material="m"),
        materials={"m": material},
        boundaries=boundaries,
        initial="40 degC",
        data=hs.Data(recording=hs.Film(times, frames), unit="degC", face="top", noise=0.05),
        map={"unknown": unknown, "schedule": pulse if unknown == "source" else None},
    )


if __name__ == "__main__":
    checks = {" ".join(case): hs.check_gradient(small_map(*case)) for case in CASES}
    if MPI.COMM_WORLD.rank == 0:
        print(
            json.dumps({n: (c.rate, c.adjoint_error, c.remainders[0]) for n, c in checks.items()})
        )
