"""Random overlapping delaminations and smooth plates, filmed by a simulator of their own.

    python tests/maps/damage.py [FIRST_SEED] [COUNT ...]

The counts are of damaged, sound and smooth plates; of damaged and sound ones in clutter; and of
plates with one deep, broad gap, the odd seeds in clutter.

All films are simulated: finite volumes on a grid twice as fine as the pixels and in thirty even
layers, exact in time by a Chebyshev series. It shares no code with heatsight's solvers.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path
from scipy import ndimage, spatial, special

import heatsight as hs
from heatsight.inverse.maps.verdict import verdict_of

SHAPE, FINER, LAYERS, FRAMES, BEFORE = (54, 72), 2, 30, 300, 10
CAPACITY, H = 1.5e6, 10.0
THROUGH = "materials.plate.conductivity.2"


@dataclass(frozen=True)
class Gap:
    mask: np.ndarray
    face: int
    """How many layers lie over it."""
    resistance: float


def longest(points):
    hull = points[spatial.ConvexHull(points, qhull_options="QJ").vertices]
    return spatial.distance.pdist(hull).max()


class Panel:
    """A flashed laminate, filmed for about one diffusion time of its thickness."""

    def __init__(self, seed, shape=SHAPE):
        self.random = random = np.random.default_rng(seed)
        self.thickness = random.uniform(2e-3, 4e-3)
        self.through = random.uniform(0.35, 0.8)
        self.lateral = self.through * random.uniform(1.5, 5)
        self.end = random.uniform(0.5, 1.0) * self.thickness**2 * CAPACITY / self.through
        self.pixel = self.thickness * random.uniform(0.22, 0.36)
        self.rise, self.blur = random.uniform(1.5, 3), random.uniform(0.5, 0.9)
        self.shape, self.size = shape, self.pixel * np.array(shape[::-1])
        rows, columns = (np.indices(FINER * np.array(shape)) + 0.5) * self.pixel / FINER
        self.x, self.y = columns, self.size[1] - rows

    def model(self, through=None, lateral=None):
        lateral = lateral or self.lateral
        material = hs.Material(
            conductivity=(lateral, lateral, through or self.through),
            density=1500,
            specific_heat=1000,
        )
        flash = hs.Flux(
            on="top",
            fluence=self.rise * CAPACITY * self.thickness,
            schedule=hs.Pulse(duration=self.end / FRAMES / 10),
        )
        air = hs.Convection(on=["top", "bottom"], h=H, ambient="22 degC")
        return hs.Model(
            specimen=hs.Block(size=(*self.size, self.thickness), material="plate"),
            materials={"plate": material},
            boundaries={"air": air, "flash": flash},
            initial="22 degC",
        )

    def guess(self):
        """With both conductivities up to 15 % off."""
        return self.model(*self.random.uniform(0.85, 1.15, 2) * (self.through, self.lateral))

    def outline(self, centre, length):
        """A peanut, a rectangle or a ragged blob, turned at random."""
        random, turn = self.random, self.random.uniform(0, np.pi)
        x, y = (self.x - centre[0]) / (length / 2), (self.y - centre[1]) / (length / 2)
        u, v = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        if (kind := random.integers(3)) == 0:
            return np.hypot(np.abs(u) - 0.47, v) < 0.53
        if kind == 1:
            return (np.abs(u) < 0.85) & (np.abs(v) < random.uniform(0.25, 0.7))
        angle = np.arctan2(v, u)
        waves = [random.normal(0, 0.25 / n) * np.cos(n * angle + n**2 * turn) for n in range(2, 7)]
        return np.hypot(u, v) < 0.85 * (1 + sum(waves))

    def damage(self):
        """One to five layers that overlap, over up to 90 % of the frame."""
        random = self.random
        while True:
            count, largest = random.integers(1, 6), self.size[0] * 0.2 * 9 ** random.uniform()
            faces = np.sort(random.choice(np.arange(3, 23), count, replace=False))
            lengths = largest * np.append(np.sort(random.uniform(0.3, 1, count - 1)), 1)
            if random.uniform() < 0.3:  # not every damage widens with depth
                lengths = random.permutation(lengths)
            middle = self.size * random.uniform(0.4, 0.6, 2)
            gaps = [
                Gap(
                    self.outline(middle + random.normal(0, 0.08 * length, 2), length),
                    face,
                    1e-3 * 4 ** random.uniform(),
                )
                for face, length in zip(faces.tolist(), lengths, strict=True)
            ]
            envelope = np.any([gap.mask for gap in gaps], axis=0)
            if envelope.mean() <= 0.9 and ndimage.label(envelope)[1] == 1:
                return gaps

    def deep_gap(self):
        """One of little resistance in the last two fifths, under 20 to 90 % of the frame."""
        random = self.random
        while True:
            middle, length = random.uniform(0.4, 0.6, 2), random.uniform(0.6, 1.6)
            if 0.2 < (mask := self.outline(self.size * middle, self.size[0] * length)).mean() < 0.9:
                return [Gap(mask, int(random.integers(18, 23)), 1e-3 * 2 ** random.uniform())]

    def depths(self, gaps):
        """Of the first gap under each cell; NaN where there is none."""
        found = np.full(self.x.shape, np.nan)
        for gap in sorted(gaps, key=lambda gap: -gap.face):
            found[gap.mask] = gap.face * self.thickness / LAYERS
        return found

    def waves(self, amplitude):
        """A smooth ratio about 1, from waves that are at least as long as the frame."""
        random, total = self.random, 0.0
        for _ in range(3):
            u, v = random.uniform(-1, 1, 2) * 2 * np.pi / self.size[0]
            total = total + np.cos(u * self.x + v * self.y + random.uniform(0, 2 * np.pi))
        total -= np.median(total)
        return 1 + amplitude * total / np.abs(total).max()

    def blotches(self):
        """[face, row, column]: a ratio that scatters by 2 %, in four layers of their own."""
        width = self.thickness / 2 / self.pixel * FINER
        noise = self.random.normal(size=(4, *self.x.shape))
        layers = ndimage.gaussian_filter(noise, width, axes=(1, 2))
        return 1 + 0.02 / layers.std() * layers[np.arange(LAYERS - 1) * 4 // (LAYERS - 1)]

    def rises(self, gaps=(), ratio=1.0, wall=1.0, light=1.0):
        """[frame, row, column] after a flash at time 0. `wall` and `ratio` scale L and k."""
        side, times = self.pixel / FINER, np.arange(1, FRAMES + 1) * self.end / FRAMES
        height = self.thickness / LAYERS
        tops = np.arange(int(np.ceil(LAYERS * np.max(wall) - 1e-9)))[:, None, None]
        solid = tops + 0.5 < LAYERS * wall + 0 * self.x
        resistance = height / (self.through * ratio) + 0.0 * solid[1:]
        for gap in gaps:
            resistance[gap.face - 1] += gap.mask * gap.resistance
        along = self.lateral / side**2 / CAPACITY
        links = [
            solid[1:] / resistance / height / CAPACITY,
            along * (solid[:, 1:] & solid[:, :-1]),
            along * (solid[:, :, 1:] & solid[:, :, :-1]),
        ]
        exposed = solid & ~np.roll(solid & (tops > 0), -1, axis=0) | (tops == 0)
        loss = H / height / CAPACITY * exposed
        fastest = 4 * sum(link.max() for link in links) + loss.max()
        links = [(2 * link / fastest).astype("f4") for link in links]
        kept = (1 - 2 * loss / fastest).astype("f4")

        def spread(state):
            """1 − 2 A / fastest, whose eigenvalues lie between −1 and 1."""
            after = kept * state
            for axis, link in enumerate(links):
                flow = link * np.diff(state, axis=axis)
                after[(slice(None),) * axis + (slice(None, -1),)] += flow
                after[(slice(None),) * axis + (slice(1, None),)] -= flow
            return after

        before = np.zeros(solid.shape, "f4")
        before[0] = self.rise * LAYERS * light
        state, faces = spread(before), [(9 * before[0] - before[1]) / 8]
        for _ in range(int(3.6 * np.sqrt(fastest * self.end))):
            faces.append((9 * state[0] - state[1]) / 8)
            state, before = 2 * spread(state) - before, state
        weights = special.ive(np.arange(len(faces)), fastest * times[:, None] / 2)
        weights[:, 1:] *= 2
        pixels = np.reshape(faces, (-1, self.shape[0], FINER, self.shape[1], FINER)).mean((2, 4))
        return np.tensordot(weights, pixels, 1)

    def lamp(self):
        u, v = self.random.uniform(0.3, 0.7, 2)
        away = (self.x / self.size[0] - u) ** 2 + (self.y / self.size[1] - v) ** 2
        return np.exp(-self.random.uniform(0, 1) * away)

    def data(self, rises, **keys):
        """In counts, with a mottled surface, blur, a fixed pattern and 25 mK of noise."""
        random = self.random
        paint = ndimage.gaussian_filter(random.normal(size=self.shape), 1.2)
        rises = rises * (1 + 0.01 * paint / paint.std())
        frames = np.concatenate([np.zeros((BEFORE, *self.shape)), rises])
        frames = ndimage.gaussian_filter(frames, self.blur, axes=(1, 2))
        frames += random.normal(0, 0.05, self.shape) + random.normal(0, 0.025, frames.shape)
        clock = np.arange(len(frames)) * self.end / FRAMES
        film = hs.Film(clock, np.round(5000 + 180 * frames), "counts")
        return hs.Data(recording=film, face="top", shift="auto", blur=self.blur, **keys)

    def filmed(self, gaps=(), **fields):
        return self.data(self.rises(gaps, light=self.lamp(), **fields))

    def on_cells(self, result, image):
        """A map [x, y] at the simulator's cells."""
        x, y = (
            np.searchsorted(line[1:-1], at)
            for line, at in zip(result.edges, (self.x, self.y), strict=False)
        )
        return image[x, y]

    def inside(self, outline):
        points = np.column_stack([self.x.ravel(), self.y.ravel()])
        return Path(outline).contains_points(points).reshape(self.x.shape)

    def length(self, mask):
        cell = self.pixel / FINER
        return longest(np.column_stack([self.x[mask], self.y[mask]])) + cell / 2


def mapped(model, data, **settings):
    with warnings.catch_warnings(action="ignore", category=hs.HeatsightWarning):
        return hs.map_field(model, data, **settings)


def is_accepted(panel, result, max_length):
    """Under a limit that holds down to the deepest damage of the campaign."""
    limits = hs.Acceptance(max_length=max_length, down_to=0.75 * panel.thickness)
    return verdict_of(limits, result)[0] == "accept"


def damaged(seed, clutter=False, drawn=Panel.damage):
    """How the map of one random damage scores."""
    panel = Panel(seed)
    gaps = drawn(panel)
    ratio = panel.blotches() if clutter else 1.0
    result = mapped(panel.guess(), panel.filmed(gaps, ratio=ratio), estimate=THROUGH)
    truth, found = panel.depths(gaps), panel.on_cells(result, result.depth_map)
    true = np.isfinite(truth)
    outlines = [panel.inside(item.outline) for item in result.indications]
    listed = np.any([0 * true, *outlines], axis=0)
    own = [item for item, o in zip(result.indications, outlines, strict=True) if (o & true).any()]
    main, length = max(own, key=lambda item: item.length, default=None), panel.length(true)
    both = true & np.isfinite(found)
    return {
        "valid": result.valid,
        "cover": true.mean(),
        "overlap": (listed & true).sum() / (listed | true).sum(),
        "length": main.length / length if main else 0.0,
        "held": bool(main) and main.length_interval95[0] <= length <= main.length_interval95[1],
        "cells": both.sum(),
        "cells in depth": (np.abs(found / truth - 1)[both] < 0.15).sum(),
        "false": len(result.indications) - len(own),
        "accepted": is_accepted(panel, result, length / 1.2),
    }


def sound(seed, clutter=False):
    panel = Panel(seed)
    ratio = panel.blotches() if clutter else 1.0
    result = mapped(panel.guess(), panel.filmed(ratio=ratio), estimate=THROUGH)
    accepted = is_accepted(panel, result, 4 * panel.thickness)
    return {"valid": result.valid, "false": len(result.indications), "accepted": accepted}


def damaged_in_clutter(seed):
    return damaged(seed, clutter=True)


def sound_in_clutter(seed):
    return sound(seed, clutter=True)


def deep_and_broad(seed):
    return damaged(seed, clutter=seed % 2, drawn=Panel.deep_gap)


def smooth(seed):
    """Even seeds vary the conductivity, and odd ones the thickness, by up to a fifth."""
    panel = Panel(seed)
    truth = panel.waves(panel.random.uniform(0.08, 0.2))
    if seed % 2:
        result = mapped(panel.model(), panel.filmed(wall=truth), unknown="thickness")
        found, spread = panel.on_cells(result, result.thickness_map) / panel.thickness, np.nan
    else:
        result = mapped(panel.model(), panel.filmed(ratio=truth))
        found, spread = (panel.on_cells(result, a[:, :, -2]) for a in (result.values, result.std))
    return {
        "valid": result.valid,
        "false": len(result.indications),
        "rms": np.sqrt(np.mean((found / truth - 1) ** 2)),
        "held": np.nan if seed % 2 else np.mean(np.abs(found - truth) < 2 * spread),
    }


def scores(rows):
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    found = {"films": len(rows), "valid": column["valid"].sum()}
    found["films with a false call"] = (column["false"] > 0).sum()
    if "accepted" in column:
        found["accepted"] = column["accepted"].sum()
    if "rms" in column:
        found["worst rms error"] = column["rms"].max()
        found["share of k within 2 std"] = np.nanmean(column["held"])
    if "overlap" in column:
        found |= {
            "median overlap": np.median(column["overlap"]),
            "median error of the length": np.median(np.abs(column["length"] - 1)),
            "least length in a valid map": column["length"][column["valid"]].min(),
            "lengths within their interval": column["held"].sum(),
            "share within 15 % in depth": column["cells in depth"].sum() / column["cells"].sum(),
        }
    return found


if __name__ == "__main__":
    first, *counts = map(int, sys.argv[1:] or (5000, 60, 30, 12, 30, 30, 30))
    cases = damaged, sound, smooth, damaged_in_clutter, sound_in_clutter, deep_and_broad
    for offset, (case, count) in enumerate(zip(cases, counts, strict=False)):
        rows = []
        for seed in range(first + 200 * offset, first + 200 * offset + count):
            rows.append(case(seed))
            print(seed, {key: round(float(v), 3) for key, v in rows[-1].items()}, flush=True)
        for name, value in scores(rows).items() if rows else ():
            print(f"{case.__name__}, {name}: {np.round(value, 3)}", flush=True)
