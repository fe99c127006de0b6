"""A morphed mesh has the cells of the first specimen, and the shape of the second."""

import numpy as np
import pytest
from meshes.measures import area, cell_count, volume
from mpi4py import MPI

import heatsight as hs
from heatsight import paths
from heatsight.meshes.morphing import morphed
from heatsight.meshes.sizing import Sizing

SIZING = Sizing(layers={"top": 5e-4})


def plate(x, **features):
    return hs.Block(size=(x(0.06), x(0.04), x(0.005)), material="m", **features)


def hole(x):
    return plate(x, holes={"a": hs.Hole(at=(x(0.03), x(0.02)), diameter=x(0.01), depth=x(0.003))})


def crack_and_square(x):
    crack = hs.Crack(at=(x(0.015), x(0.02)), length=x(0.01), depth=x(0.002), angle=x(0.5))
    square = hs.Delamination(at=(x(0.04), x(0.02)), size=x(0.008), depth=x(0.001))
    return plate(x, cracks={"a": crack}, delaminations={"b": square})


def pipe(x):
    loss = hs.WallLoss(at=(x(0.1), x(0.02)), diameter=x(0.03), depth=x(0.004))
    return hs.Pipe(length=0.2, diameter=x(0.1), thickness=x(0.01), material="m", losses={"a": loss})


def section(x):
    void = hs.Void(at=x(0.02), diameter=x(0.002), depth=x(0.003))
    return hs.Block(size=(x(0.04), x(0.008)), material="m", voids={"a": void})


CASES = [
    (hole, "holes.a.diameter"),
    (hole, "holes.a.at.0"),
    (hole, "holes.a.depth"),
    (hole, "size.0"),
    (crack_and_square, "cracks.a.length"),
    (crack_and_square, "cracks.a.angle"),
    (crack_and_square, "delaminations.b.size.0"),
    (pipe, "losses.a.diameter"),
    (pipe, "diameter"),
    (section, "voids.a.depth"),
]


@pytest.mark.parametrize("spread", [0, 0.15], ids=["round", "random"])
@pytest.mark.parametrize(("build", "path"), CASES)
def test_cells_stay_and_the_shape_follows(build, path, spread):
    random = np.random.default_rng(3)
    specimen = build(lambda value: value * random.uniform(1 - spread, 1 + spread))
    value = dict(paths.numbers(specimen, "x"))[f"x.{path}"]

    def at(share):
        return paths.with_numbers(specimen, {path: value * (1 + 0.01 * share)})

    start, own = specimen.mesh(SIZING), at(1).mesh(SIZING)
    moved = morphed(at, SIZING, MPI.COMM_WORLD)
    assert np.array_equal(moved.mesh.geometry.dofmaps[0], start.mesh.geometry.dofmaps[0])
    assert volume(moved) == pytest.approx(volume(own), rel=2e-5)
    for name in (*own.faces, *own.interfaces):
        assert area(moved, name) == pytest.approx(area(own, name), rel=5e-4), name


def test_features_that_part_are_meshed_afresh():
    def at(share):
        depths = {"a": 0.002, "b": 0.002 * (1 + 0.01 * share)}
        holes = {
            name: hs.Hole(at=(x, 0.02), size=0.008, depth=depths[name])
            for name, x in (("a", 0.015), ("b", 0.04))
        }
        return plate(float, holes=holes)

    moved = morphed(at, SIZING, MPI.COMM_WORLD)
    assert cell_count(moved) > cell_count(at(0).mesh(SIZING))
    assert volume(moved) == pytest.approx(0.06 * 0.04 * 0.005 - 0.008**2 * 0.00402, rel=1e-12)
