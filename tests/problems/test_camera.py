import numpy as np
import pytest

import heatsight as hs


def filmed(specimen, **camera):
    """A steady field that is 100·x + 1000·y + 10·z everywhere."""
    ramp = hs.Temperature(on="all", temperature=lambda x: 100 * x[0] + 1000 * x[1] + 10 * x[2])
    model = hs.Model(
        specimen=specimen,
        materials={"m": hs.Material(conductivity=1)},
        boundaries={"ramp": ramp},
        camera=hs.Camera(**camera),
        solver=hs.Solver(degree=2, estimate=False),
    )
    return hs.solve(model).frames[0]


def test_row_zero_is_at_the_largest_y():
    frame = filmed(hs.Block(size=(0.4, 0.2, 0.1), material="m"), rows=2, columns=4)
    assert frame == pytest.approx(np.array([[156, 166, 176, 186], [56, 66, 76, 86]]), abs=1e-4)


def test_a_side_face_has_z_upwards():
    frame = filmed(hs.Block(size=(0.4, 0.2, 0.1), material="m"), face="front", rows=2, columns=1)
    assert frame[:, 0] == pytest.approx([20.75, 20.25], abs=1e-4)


def test_pixels_over_a_hole_are_missing():
    holes = {"bore": hs.Hole(at=(0.15, 0.15), diameter=0.08)}
    frame = filmed(hs.Block(size=(0.3, 0.3, 0.05), material="m", holes=holes), rows=3, columns=3)
    assert np.isnan(frame[1, 1])
    assert np.isfinite(frame).sum() == 8


def test_noise_is_seeded_and_of_the_stated_size():
    flat = np.full((2, 100, 100), 60.0)
    camera = hs.Camera(noise="30 mK", seed=3)
    assert np.array_equal(camera.record(flat, 20), camera.record(flat, 20))
    assert not np.array_equal(camera.record(flat, 20), camera.replace(seed=4).record(flat, 20))
    assert camera.record(flat, 20).std() == pytest.approx(0.03, rel=0.03)


def test_uneven_emissivity_is_fixed_in_time_and_grows_with_the_excess():
    scene = np.ones((3, 100, 100)) * np.array([20.0, 21, 22])[:, None, None]
    error = hs.Camera(emissivity_noise=0.02).record(scene, 20) - scene
    assert error[0] == pytest.approx(0, abs=1e-9)
    assert error[1].std() == pytest.approx(0.02, rel=0.03)
    assert error[2] == pytest.approx(2 * error[1], abs=2e-3)


def test_blur_spreads_a_point_by_its_width():
    scene = np.zeros((1, 41, 41))
    scene[0, 20, 20] = 1
    profile = hs.Camera(blur=2.5).record(scene, 0)[0].sum(axis=0)
    assert profile @ (np.arange(41) - 20) ** 2 == pytest.approx(2.5**2, rel=0.01)
