"""Pipes and curved panels against the closed forms of a cylinder."""

import numpy as np
import pytest
from measures import area, volume
from test_conduction import K, conductance

import heatsight as hs
from heatsight.meshes.generation.quality import cell_quality

PLAIN = {"diameter": 0.1, "length": 0.2, "thickness": 0.01, "material": "m"}
PLIES = PLAIN | {"thickness": None, "layup": "[90]2", "ply_thickness": 0.005}


@pytest.mark.parametrize("wall", [PLAIN, PLIES])
def test_heat_flows_out_as_the_logarithm_says(wall):
    """The material's third axis is radial everywhere, however well the others conduct."""
    found = conductance(hs.Pipe(**wall), "inner", "outer")
    assert found == pytest.approx(2 * np.pi * K[2] * 0.2 / np.log(5 / 4), rel=2e-4)


def test_hoop_plies_carry_heat_round_a_panel():
    found = conductance(hs.Pipe(arc="120 deg", **PLIES), "front", "back")
    assert found == pytest.approx(K[0] * 0.2 * np.log(5 / 4) / (2 * np.pi / 3), rel=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_wall_loss_takes_its_volume_and_leaves_the_pipe_closed(seed):
    x, s, width, depth = np.random.default_rng(seed).uniform(
        (0.05, -0.1, 0.01, 0.001), (0.15, 0.1, 0.06, 0.008)
    )
    shape, share = ("size", 1) if seed % 2 else ("diameter", np.pi / 4)
    loss = {"at": (x, s), shape: width, "depth": depth}
    pipe = hs.Pipe(losses={"loss": loss}, **(PLAIN if seed < 2 else PLIES))
    named, sound = pipe.mesh(), pipe.sound().mesh()
    assert cell_quality(named)["jacobian_ratio"].min() > 0
    np.testing.assert_allclose(named.bounds, pipe.bounds(), atol=3e-4)
    lost = share * width**2 * depth * (0.04 + depth / 2) / 0.05
    assert volume(sound) == pytest.approx(np.pi * (0.05**2 - 0.04**2) * 0.2, rel=1e-4)
    assert volume(sound) - volume(named) == pytest.approx(lost, abs=2e-5 * volume(sound))
    parts = sum(area(named, face) for face in ("inner", "outer", "left", "right"))
    assert area(named, "all") == pytest.approx(parts, rel=1e-9)


def test_a_flash_on_a_pipe_shows_its_wall_loss():
    """The thin wall is at its even temperature before heat leaves it sideways."""
    loss = hs.WallLoss(at=(0.1, 0), diameter=0.06, depth=0.001)
    model = hs.Model(
        specimen=hs.Pipe(losses=loss, **PLAIN | {"thickness": 0.002, "material": "steel"}),
        boundaries={"flash": hs.Flux(on="outer", flux=1e6, schedule=hs.Pulse(duration=0.01))},
        camera=hs.Camera(rows=9, columns=9),
        initial="0 degC",
        time=hs.Time(at=0.5),
        solver=hs.Solver(degree=2, estimate=False),
    )
    frame = hs.solve(model).frames[-1]
    for pixel, wall in ((frame[4, 4], 0.001), (frame[:, 0], 0.002)):
        even = 1e4 / (7800 * 450 * wall * (1 - wall / 0.1))
        np.testing.assert_allclose(pixel, even, rtol=5e-3)


def test_faces_are_selected_by_radius():
    @hs.specimen
    def tube(occ):
        outer, bore = (occ.addCylinder(1, 2, 0, 0, 0, 1, radius) for radius in (1, 0.6))
        wall = occ.cut([(3, outer)], [(3, bore)])
        faces = {"bore": 0.6, "skin": "max"}
        return {"wall": wall} | {n: hs.Faces(radius=r, centre=(1, 2)) for n, r in faces.items()}

    named = tube().mesh()
    assert [area(named, n) / (2 * np.pi) for n in ("bore", "skin")] == pytest.approx(
        [0.6, 1], rel=1e-3
    )


@pytest.mark.parametrize(
    ("keys", "path"),
    [
        ({"thickness": 0.05}, "thickness"),
        ({"ply_thickness": 0.001}, "layup"),
        ({"losses": {"a": {"at": (0.1, 0), "size": 0.01, "depth": 0.01}}}, "losses.a.depth"),
        ({"losses": {"a": {"at": (0.1, 0.156), "size": 0.01, "depth": 0.001}}}, "losses.a.at"),
        ({"losses": {"a": {"at": (0.3, 0), "size": 0.01, "depth": 0.001}}}, "losses.a.at"),
    ],
)
def test_impossible_pipes_name_the_argument(keys, path):
    with pytest.raises(hs.InputError) as caught:
        hs.Pipe(**PLAIN | keys)
    assert caught.value.path == path


def test_a_loss_through_the_wall_is_not_told_to_drop_its_depth():
    with pytest.raises(hs.InputError, match=r"losses\.a\.depth: must be less.*got 0\.02 m$"):
        hs.Pipe(**PLAIN, losses={"a": {"at": (0.1, 0), "diameter": 0.02, "depth": 0.02}})


@pytest.mark.slow
def test_a_flashed_composite_pipe_meets_its_tolerances_on_the_first_mesh():
    """Fibres that left the levels of the cells would put false spots into the first frames."""
    gap = hs.Delamination(at=(0.02, 0), depth=0.001, diameter=0.006)
    shape = {"length": 0.04, "diameter": 0.03, "thickness": 0.003, "arc": "150 deg"}
    carbon = hs.Material(conductivity=(3.8, 3.8, 0.7), density=1600, specific_heat=900)
    model = hs.Model(
        specimen=hs.Pipe(**shape, material="carbon", delaminations={"gap": gap}),
        materials={"carbon": carbon},
        boundaries={"flash": hs.Flux(on="top", fluence=1e4, schedule=hs.Pulse(duration=0.005))},
        camera=hs.Camera(rows=48, columns=56),
        initial="20 degC",
        time=hs.Time(end=8, every=0.04),
    )
    result = hs.solve(model)
    assert "refinement" not in result.plan and not result.warnings
