import pytest
from support import CASES

import heatsight as hs


@pytest.fixture
def wall():
    """wall.toml with some values changed."""
    model = hs.load(CASES / "wall.toml")
    return lambda layers=16, values=(): model.with_values({"specimen.layers": layers}).with_values(
        dict(values)
    )


@pytest.fixture
def gun():
    """The values that give a wall the air gun, with natural convection on its present height."""

    def values(from_layer=6):
        blower = hs.AirGun(
            on="all",
            excluding="bottom",
            radius="22.5 mm",
            speed=[11.71, -24.62, 18.25],
            ambient="40 degC",
            from_layer=from_layer,
        )
        air = {"boundaries.air.h": hs.VerticalPlate()}
        return air | {"boundaries.gun": blower, "deposition.speed": "25 mm/s"}

    return values
