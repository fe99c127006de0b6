import pytest
from support import CASES

import heatsight as hs


@pytest.fixture(scope="session")
def slab():
    """A 1-D transient, whose report needs no OpenGL."""
    return hs.solve(
        hs.Model(
            specimen=hs.Block(size=["10 mm"], material="glass"),
            materials={"glass": hs.Material(conductivity=1, density=2000, specific_heat=800)},
            boundaries={"lamp": hs.Flux(on="top", flux=1000)},
            probes={"front": ["10 mm"], "rear": [0]},
            initial="20 degC",
            time=hs.Time(end=60, every=20),
        )
    )


@pytest.fixture(scope="session")
def flaw(tmp_path_factory):
    """A 3-D transient, and the folder in which it is saved."""
    changes = {"time.every": "100 s", "solver.tolerance": 5e-3}
    result = hs.solve(hs.load(CASES / "flaw-point.toml").with_values(changes))
    return result, hs.save(result, tmp_path_factory.mktemp("flaw")).parent
