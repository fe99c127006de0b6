import pytest

import heatsight as hs


@pytest.fixture
def section():
    """A small 2-D block with a crack, which solves in a few hundredths of a second."""
    return hs.Model(
        specimen=hs.Block(size=("60 mm", "12 mm"), material="glass"),
        materials={"glass": hs.Material(conductivity=1.34, density=1850, specific_heat=800)},
        boundaries={"air": hs.Convection(on="all", h=10, ambient="25 degC")},
        sources={
            "crack": hs.Flaw(at="30 mm", depth="6 mm", power=20, schedule=hs.Pulse(duration=40))
        },
        probes={"above": ("30 mm", "12 mm")},
        initial="25 degC",
        time=hs.Time(end=120, every=4),
        solver=hs.Solver(tolerance=1e-3),
    )
