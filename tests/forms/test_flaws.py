"""The quadrature of each shape against its measure and its second moments."""

import numpy as np
import pytest
from scipy.special import ellipe

import heatsight as hs

CUBE = hs.Block(size=(1, 1, 1), material="m")
A, B, C = 0.3, 0.2, 0.1


def heat(specimen=CUBE, **flaw):
    at = (0.5,) * (specimen.dimension - 1)
    return hs.Flaw(at=at, depth=0.5, **flaw).point_heat(specimen, 0.02)


@pytest.mark.parametrize(
    ("shape", "size", "key", "measure", "moments"),
    [
        ("line", A, "length", A, np.array([A, 0, 0]) ** 2 / 12),
        (None, A, "area", A * A, np.array([A, A, 0]) ** 2 / 12),
        ("rectangle", (A, B), "area", A * B, np.array([A, B, 0]) ** 2 / 12),
        ("ellipse", (A, B), "area", np.pi * A * B / 4, np.array([A, B, 0]) ** 2 / 16),
        (None, (A, B, C), "volume", A * B * C, np.array([A, B, C]) ** 2 / 12),
        ("ellipsoid", (A, B, C), "volume", np.pi * A * B * C / 6, np.array([A, B, C]) ** 2 / 20),
    ],
)
def test_shapes(shape, size, key, measure, moments):
    found = heat(shape=shape, size=size, **{f"power_per_{key}": 7})
    assert found.power.sum() == pytest.approx(7 * measure)
    assert found.power @ (found.points - 0.5) ** 2 / found.power.sum() == pytest.approx(moments)
    assert heat(shape=shape, size=size, power=3).power.sum() == pytest.approx(3)


def test_a_wavy_line_is_as_long_as_its_sine():
    found = heat(shape="line", size=0.4, waviness=0.03, wavelength=0.2, power_per_length=1)
    slope = 2 * np.pi * 0.03 / 0.2
    assert found.power.sum() == pytest.approx(0.4 * 2 / np.pi * ellipe(-(slope**2)), rel=1e-4)


def test_tilt_turns_about_y_and_then_turn_about_z():
    points = heat(shape="line", size=A, tilt="30 deg", turn="90 deg", power=1).points - 0.5
    assert points[-1] / np.linalg.norm(points[-1]) == pytest.approx([0, 3**0.5 / 2, -0.5])


def test_in_two_dimensions_a_square_is_a_strip():
    found = heat(hs.Block(size=(1, 1), material="m"), size=A, tilt="90 deg", power_per_area=10)
    assert found.power.sum() == pytest.approx(10 * A)
    assert found.points[:, 0] == pytest.approx(0.5)


def test_a_strength_must_suit_the_shape():
    with pytest.raises(hs.InputError, match="give `power_per_area`"):
        heat(size=A, power_per_length=1)
