"""Random flash films, with all that a camera does to them, and how a map scores on them.

    python tests/maps/campaign.py [FIRST_SEED] [PLATES]

All films are simulated. Each flaw's contrast comes from an axisymmetric finite element model, which
shares no code with the solver that sizes flaws, and the contrasts are added up.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import interpolate, ndimage

import heatsight as hs
from heatsight.inverse.maps.detection.limit import detection_limit
from heatsight.inverse.maps.detection.search import FlawSearch
from heatsight.inverse.maps.on_plates import listed_flaws, surveyed
from heatsight.inverse.maps.problem import MapProblem
from heatsight.problems.checkpoint import Checkpoint

PIXELS, FRAMES = 80, 240
THROUGH = "materials.plate.conductivity.2"


@dataclass(frozen=True)
class Truth:
    at: tuple
    diameter: float
    depth: float
    resistance: float | None = None

    @property
    def kind(self):
        return "hole" if self.resistance is None else "delamination"


class RandomPlate:
    """A polymer or a laminate, filmed for about one diffusion time of its thickness."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.thickness = random.uniform(2e-3, 5e-3)
        self.through = random.uniform(0.18, 0.8)
        self.lateral = self.through * random.uniform(1, 5)
        self.end = random.uniform(0.6, 1.2) * self.thickness**2 * 1.5e6 / self.through
        self.spread = np.sqrt(self.lateral / 1.5e6 * self.end)
        self.side = 8 * self.thickness + 12 * self.spread
        self.pulse = self.end / FRAMES / 6
        self.rise = random.uniform(1, 4)  # K, once the flash's heat has spread through the plate
        self.blur = random.uniform(0.5, 1)

    def model(self, specimen=None, through=None):
        conductivity = (self.lateral, self.lateral, through or self.through)
        flux = self.rise * 1.5e6 * self.thickness / self.pulse
        return hs.Model(
            specimen=specimen or self.block(),
            materials={
                "plate": hs.Material(conductivity=conductivity, density=1500, specific_heat=1000)
            },
            boundaries={
                "air": hs.Convection(on=["top", "bottom"], h=10, ambient="22 degC"),
                "flash": hs.Flux(on="top", flux=flux, schedule=hs.Pulse(duration=self.pulse)),
            },
            initial="22 degC",
        )

    def block(self, **features):
        return hs.Block(size=(self.side, self.side, self.thickness), material="plate", **features)

    def flaws(self):
        """One in each quarter, from 1.5 to 8 times as wide as deep."""
        random, found = self.random, []
        for quarter in ((1, 1), (1, 3), (3, 1), (3, 3)):
            depth = random.uniform(0.12, 0.65) * self.thickness
            diameter = min(depth * 1.5 * (8 / 1.5) ** random.uniform(), 3.5 * self.thickness)
            at = (np.array(quarter) / 4 + random.uniform(-0.02, 0.02, 2)) * self.side
            resistance = 5e-4 * 10 ** random.uniform() if random.uniform() < 0.6 else None
            found.append(Truth(tuple(at), diameter, depth, resistance))
        return found

    def profile(self, flaw, times):
        """Radii, and the rise [time, radius] around a flaw."""
        centre, radius = (self.side / 2, self.side / 2), flaw.diameter / 2
        shape = {"at": centre, "diameter": flaw.diameter}
        if flaw.resistance is None:
            hole = hs.Hole(**shape, depth=self.thickness - flaw.depth, face="bottom")
            specimen = self.block(holes={"flaw": hole}, axisymmetric=True)
        else:
            gap = hs.Delamination(**shape, depth=flaw.depth, resistance=flaw.resistance)
            specimen = self.block(delaminations={"flaw": gap}, axisymmetric=True)
        steps = flaw.depth / 20 * (1.15 ** np.arange(70) - 1)
        radii = np.unique(np.clip(np.r_[radius - steps, radius + steps], 0, 0.499 * self.side))
        model = self.model(specimen).replace(
            probes={
                f"r{i}": (centre[0] + r, centre[1], self.thickness) for i, r in enumerate(radii)
            },
            time=hs.Time(at=times, fields=1),
            solver=hs.Solver(degree=4, estimate=False, tolerance=1e-4),
        )
        with warnings.catch_warnings(action="ignore", category=hs.HeatsightWarning):
            return radii, np.column_stack(list(hs.solve(model).probes.values())) - 22

    def film(self, flaws):
        """In counts, from before a flash at an unknown time, with the first frames saturated."""
        random, step = self.random, self.end / FRAMES
        clock = step * np.arange(FRAMES + 12)
        ages = clock - step * random.uniform(10, 11)
        lit = ages > 2 * self.pulse
        knots = np.geomspace(ages[lit][0], ages[-1], 50)
        line = self.model(hs.Block(size=self.thickness, material="plate")).replace(
            probes={"top": (self.thickness,)}, time=hs.Time(at=knots), solver={"tolerance": 1e-5}
        )
        sound = hs.solve(line).probes["top"] - 22
        fine = (np.arange(3 * PIXELS) + 0.5) / (3 * PIXELS) * self.side
        rise, profiles = np.tile(sound[:, None, None], (1, PIXELS, PIXELS)), {}
        for flaw in flaws:
            if (key := (flaw.diameter, flaw.depth, flaw.resistance)) not in profiles:
                profiles[key] = self.profile(flaw, knots)
            radii, table = profiles[key]
            away = np.hypot(fine - flaw.at[0], (fine[::-1] - flaw.at[1])[:, None])
            contrast = interpolate.CubicSpline(radii, table - table[:, -1:], axis=1)
            samples = contrast(np.minimum(away, radii[-1]))
            rise += samples.reshape(len(knots), PIXELS, 3, PIXELS, 3).mean(axis=(2, 4))
        u, v = np.linspace(0, 1, PIXELS) - random.uniform(0.3, 0.7, (2, 1))
        paint = ndimage.gaussian_filter(random.normal(size=(PIXELS, PIXELS)), 1.2)
        rise *= np.exp(-random.uniform(0, 1.5) * (u**2 + v[:, None] ** 2))
        rise *= 1 + random.uniform(0, 0.02) * paint / paint.std()
        rise = ndimage.gaussian_filter(rise, self.blur, axes=(1, 2), mode="nearest")
        frames = np.where(ages >= 0, 500.0, 0.0)[:, None, None] + np.zeros((PIXELS, PIXELS))
        frames[lit] = interpolate.CubicSpline(np.log(knots), rise)(np.log(ages[lit]))
        frames += random.normal(0, 0.05, (PIXELS, PIXELS)) + random.normal(0, 0.025, frames.shape)
        frames += random.normal(0, 0.03) * (clock / clock[-1])[:, None, None]
        counts = np.round(5000 + 180 * np.minimum(frames, 7 * self.rise))
        counts[:, *random.integers(PIXELS, size=(2, 5))] = 0
        return hs.Data(
            recording=hs.Film(clock, counts, "counts"), face="top", shift="auto", blur=self.blur
        )

    def problem(self, flaws):
        """With a conductivity that is up to a quarter off, and estimated."""
        guess = self.model(through=self.through * self.random.uniform(0.8, 1.25))
        return MapProblem(
            guess.replace(data=self.film(flaws), map={"estimate": THROUGH}), MPI.COMM_SELF
        )

    def calls(self, flaws):
        """The indications alone: each flaw's own or None, and then the false ones."""
        problem = self.problem(flaws)
        surveys = surveyed(
            problem, lambda name, comm: Checkpoint(None, name, None, comm), list, MPI.COMM_SELF
        )
        listed = listed_flaws(problem, surveys, MPI.COMM_SELF)[0]
        left, matched = [entry.indication for entry in listed], []
        for flaw in flaws:
            reach = max(flaw.diameter / 2, 2 * self.side / PIXELS) + flaw.depth
            near = [i for i in left if np.hypot(*np.subtract(i.center, flaw.at)) < reach]
            matched.append(near[0] if near else None)
            left = [i for i in left if i is not matched[-1]]
        return matched, left


def sizing(seeds):
    """Each flaw with its indication or None, and the number of false calls."""
    pairs, false = [], 0
    for seed in seeds:
        plate = RandomPlate(seed)
        matched, others = plate.calls(flaws := plate.flaws())
        pairs += zip(flaws, matched, strict=True)
        false += len(others)
    return pairs, false


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def scores(pairs):
    found = [(flaw, call) for flaw, call in pairs if call is not None]
    wide = [(flaw, call) for flaw, call in found if flaw.diameter >= 3 * flaw.depth]
    depths = [abs(call.top_depth / flaw.depth - 1) for flaw, call in wide]
    diameters = [abs(call.diameter / flaw.diameter - 1) for flaw, call in wide]
    return {
        "flaws": len(pairs),
        "found": len(found),
        "depth coverage": np.mean([holds(c.top_depth_interval95, f.depth) for f, c in found]),
        "diameter coverage": np.mean([holds(c.diameter_interval95, f.diameter) for f, c in found]),
        "wrong kind": sum(c.kind not in (f.kind, "unclear") for f, c in found),
        "wide": len(wide),
        "wide, right kind": sum(c.kind == f.kind for f, c in wide),
        "wide, depth error (median, worst)": (np.median(depths), max(depths)),
        "wide, diameter error (median, worst)": (np.median(diameters), max(diameters)),
        "wide, depth half-width": np.median(
            [np.ptp(c.top_depth_interval95) / 2 / f.depth for f, c in wide]
        ),
        "wide, diameter half-width": np.median(
            [np.ptp(c.diameter_interval95) / 2 / f.diameter for f, c in wide]
        ),
    }


def sound_plate(seed, rates=(0.01, 0.2), limits=False):
    """Whether it gets any call at each rate; and the calls at its limit, and at half of that."""
    plate, called = RandomPlate(seed), []
    problem = plate.problem([])
    problem.estimate()
    scene = problem.scenes[0]
    for rate in sorted(rates):
        search = FlawSearch(scene, rate, lambda: None)
        if not called:
            limit = detection_limit(search.residual) if limits else None
        search.run()
        called.append(bool(scene.finds))
    if limit is None:
        return called, [], []
    rows = limit[np.isfinite(limit[:, 1])]
    depth, diameter = rows[plate.random.integers(len(rows))]
    places = (np.indices((3, 3)).reshape(2, -1).T + plate.random.uniform(0.4, 0.6, (9, 2))) / 3
    flaws = [
        Truth(tuple(at * plate.side), diameter / (1 if i < 5 else 2), depth, 2e-3)
        for i, at in enumerate(plate.random.permutation(places))
    ]
    # The same lamp, surface and noise level as the film that stated the limit.
    hits = [call is not None for call in RandomPlate(seed).calls(flaws)[0]]
    return called, hits[:5], hits[5:]


if __name__ == "__main__":
    first, plates = map(int, sys.argv[1:] or (1000, 26))
    pairs, false = sizing(range(first, first + plates))
    for name, value in (scores(pairs) | {"false calls beside flaws": false}).items():
        print(f"{name}: {np.round(value, 4)}", flush=True)
    count = round(plates * 40 / 26)
    sound = [sound_plate(first + 500 + i, limits=i < count // 3) for i in range(count)]
    print(
        f"sound plates with a call, of {count}, at 1 % and 20 %:",
        np.sum([s[0] for s in sound], axis=0),
    )
    for name, index in (("at the limit", 1), ("at half of it", 2)):
        hits = [hit for one in sound for hit in one[index]]
        print(f"found {name}: {sum(hits)} of {len(hits)}")
