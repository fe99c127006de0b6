"""Whole maps in 3-D, all with the default settings. All films are simulated."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from maps import films
from support import CASES, SIMULATED, on_two_ranks

import heatsight as hs

pytestmark = pytest.mark.filterwarnings("error::heatsight.HeatsightWarning")
slow = pytest.mark.slow


def sample(name, **values):
    return hs.load(CASES / "soak-map.toml").with_values(
        {"data.file": SIMULATED / f"soak-{name}.npz"} | values
    )


def assert_at(found, centre, diameter, share):
    assert np.linalg.norm(np.subtract(found.center, centre)) < 1e-3
    assert found.diameter == pytest.approx(diameter, rel=share)


def assert_weak_patch(result):
    (found,) = result.indications
    assert_at(found, (0.04, 0.085), 0.02, 0.15)
    assert 0.4 < found.ratio < 0.65
    assert result.chi2 < 1.5


@slow
def test_the_weak_patch():
    assert_weak_patch(hs.map_field(sample("weak-patch")))


@slow
def test_the_weak_patch_with_wrong_k_and_h():
    wrong = {"materials.epoxy.conductivity": 0.208, "boundaries.air.h": 12}
    result = hs.map_field(sample("weak-patch", **wrong), estimate=list(wrong))
    assert_weak_patch(result)
    assert list(result.estimates.values()) == pytest.approx([0.26, 10], rel=0.02)


@slow
def test_the_void():
    (found,) = hs.map_field(sample("void"), unknown="solid_fraction").indications
    assert_at(found, (0.032, 0.032), 0.0127, 0.25)
    with pytest.warns(hs.HeatsightWarning, match="can't explain"):
        hs.map_field(sample("void"))


@slow
def test_the_sound_plate():
    assert not hs.map_field(sample("sound")).indications


@slow
def test_two_flaws():
    small, large = sorted(hs.map_field(*films.two_flaws()).indications, key=lambda i: i.diameter)
    assert_at(small, (0.027, 0.025), 0.01, 0.15)
    assert_at(large, (0.068, 0.05), 0.022, 0.15)
    assert (small.depth, large.depth) == pytest.approx((0.0014, 0.003), rel=0.25)


@slow
def test_a_weak_ply_beside_a_ply_drop():
    (found,) = hs.map_field(*films.weak_ply()).indications
    assert_at(found, (0.028, 0.02), 0.016 * 2 / np.sqrt(np.pi), 0.15)
    assert found.depth == pytest.approx(0.00125, abs=2.5e-4)
    assert found.ratio < 0.6


@slow
def test_the_source_of_a_tilted_crack():
    result = hs.map_field(*films.tilted_crack())
    (found,) = result.indications
    assert np.linalg.norm(np.subtract(found.center, (0.035, 0.045))) < 1.5e-3
    assert found.depth == pytest.approx(0.006, abs=1e-3)
    assert found.power == pytest.approx(0.5, rel=0.1)
    x, _, z = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in result.edges), indexing="ij")
    bright = np.where(result.values > 0.2 * result.values.max(), result.values, 0)
    power = bright * np.einsum("i,j,k->ijk", *map(np.diff, result.edges))
    spread = np.cov(x.ravel(), z.ravel(), aweights=power.ravel())
    tilt = np.degrees(np.arctan2(2 * spread[0, 1], spread[0, 0] - spread[1, 1]) / 2)
    assert tilt == pytest.approx(-30, abs=10)  # it dips towards larger x


@pytest.mark.mpi
def test_the_command_on_two_ranks(tmp_path):
    command = Path(sys.executable).with_name("heatsight")
    done = on_two_ranks(command, "map", CASES / "soak-map.toml", "-o", tmp_path)
    assert done.returncode == 0, done.stderr
    (found,) = json.loads((tmp_path / "summary.json").read_text())["indications"]
    assert np.linalg.norm(np.subtract(found["center_m"], (0.04, 0.085))) < 1e-3
    assert 0.4 < found["ratio"] < 0.65
