"""Whether maps find flaws near their limit as often as `film_pod` says.

    python tests/studies/found_by_maps.py [FIRST_SEED] [FILMS_OF_EACH_SIZE] [TEST ...]

All films are simulated, by finite elements, which neither the study's forecast nor the map uses.
"""

import sys
import warnings

import numpy as np
from scipy import ndimage, special

import heatsight as hs

SHAPE, PIXEL = (36, 44), 1e-3
PLAN = PIXEL * SHAPE[1], PIXEL * SHAPE[0]
AT = 0.47 * PLAN[0], 0.52 * PLAN[1]
GAP, POWER = "specimen.delaminations.flaw.diameter", "sources.flaw.power"
CHANCES = 0.5, 0.7, 0.9, 0.97


def plate(material, thickness, depth, lamp, end, every, noise):
    gaps = {"flaw": hs.Delamination(at=AT, diameter=0.004, depth=depth, gap="50 um")}
    air = hs.Convection(on=["top", "bottom"], h=10, ambient="22 degC")
    return hs.Model(
        specimen=hs.Block(
            size=(*PLAN, thickness), material="m", delaminations=gaps if lamp else {}
        ),
        materials={
            "m": hs.Material(
                conductivity=material[0], density=material[1], specific_heat=material[2]
            )
        },
        boundaries={"air": air} | ({"lamp": hs.Flux(on="top", **lamp)} if lamp else {}),
        camera=hs.Camera(rows=SHAPE[0], columns=SHAPE[1], blur=0.7, noise=noise),
        initial="22 degC",
        time=hs.Time(end=end, every=every),
    )


CARBON, PVC, STEEL = ((2.5, 2.5, 0.6), 1550, 950), (0.17, 1400, 1000), (15, 7900, 480)
FLASH = {"fluence": 6e3, "schedule": hs.Pulse(duration=0.004)}
LONG = {"flux": 400, "schedule": hs.Pulse(duration=20)}
WAVE = {"flux": 1500, "schedule": hs.Sine(period=2, mean=1, amplitude=1)}
CRACK = hs.Flaw(at=AT, depth=0.003, size=(0.005, 0.005), power=0.01, schedule=hs.Pulse(duration=8))
TESTS = {
    "carbon, flash": (plate(CARBON, 0.004, 0.002, FLASH, 20, 0.04, 0.03), GAP, (1e-3, 8e-3)),
    "PVC, long pulse": (plate(PVC, 0.005, 0.003, LONG, 120, 0.4, 0.04), GAP, (1e-3, 12e-3)),
    "steel, lock-in": (plate(STEEL, 0.004, 0.0015, WAVE, 6, 0.02, 0.02), GAP, (1e-3, 12e-3)),
    "carbon, source": (
        plate(CARBON, 0.006, 0.003, None, 30, 0.1, 0.03).replace(sources={"flaw": CRACK}),
        POWER,
        (1e-5, 1e-2),
    ),
}
BLOTCH = 0.004
# By what share the conductivity scatters, and the size of its blotches.
CLUTTERS = {
    "carbon, flash, clutter": (0.02, BLOTCH),
    "PVC, long pulse, clutter": (0.02, BLOTCH),
    "steel, lock-in, coarse clutter": (0.04, 0.008),
    "carbon, flash, faint clutter": (0.004, 0.003),
}
TESTS |= {name: TESTS[name.rpartition(", ")[0]] for name in CLUTTERS}


def film_of(model, clutter=False):
    """Times, rises without noise, and their change with the conductivity of each quarter."""
    quiet = model.replace(camera=model.camera.replace(noise=0), time=model.time.replace(fields=1))
    run, slopes = hs.solve(quiet), []
    thickness, material = model.specimen.size[2], model.materials["m"]
    k = np.broadcast_to(material.conductivity, 3)
    for layer in range(4 if clutter else 0):
        layers = [
            hs.Layer(thickness=thickness / 4, material="own" if n == layer else "m")
            for n in range(4)
        ]
        column = quiet.replace(
            specimen=hs.Stack(layers=layers),
            materials={"m": material, "own": material},
            camera=None,
            probes={"top": thickness},
        )
        low, high = (
            hs.solve(column.with_values({"materials.own.conductivity": tuple(share * k)})).probes[
                "top"
            ]
            for share in (0.95, 1.05)
        )
        slopes.append((high - low)[:, None, None] / 0.1)
    return run.times, run.frames - 22, slopes


def noisy(model, film, seed, clutter=0.0, blotch=BLOTCH):
    (times, rises, slopes), random = film, np.random.default_rng(seed)
    for slope in slopes:
        blotches = ndimage.gaussian_filter(random.normal(size=SHAPE), blotch / PIXEL / 2)
        rises = rises + slope * ndimage.gaussian_filter(clutter * blotches / blotches.std(), 0.7)
    frames = 22 + np.concatenate([np.zeros((10, *SHAPE)), rises])
    frames += random.normal(0, model.camera.noise, frames.shape)
    clock = np.append(times[1] * np.arange(-10, 0), times)
    return hs.Data(recording=hs.Film(clock, frames, "degC"), face="top", blur=0.7)


def is_found(model, film, seed, *clutter):
    """Whether a map of the sound model lists anything at the flaw, in one noisy film."""
    data = noisy(model, film, seed, *clutter)
    sound = model.replace(specimen=model.specimen.sound(), sources={}, camera=None, time=None)
    keys = {"unknown": "source", "schedule": CRACK.schedule} if model.sources else {}
    with warnings.catch_warnings(action="ignore", category=hs.HeatsightWarning):
        listed = hs.map_field(sound, data, **keys).indications
    return any(np.linalg.norm(np.subtract(item.center, AT)) < 0.006 for item in listed)


def trials(name, first, count):
    """The sizes at which the study gives each of `CHANCES`, and which films' maps found them."""
    (model, path, (least, most)), (clutter, blotch) = TESTS[name], CLUTTERS.get(name, (0.0, BLOTCH))
    span = {"start": least, "stop": most, "count": 9, "log": True}
    study = hs.study(model, vary={path: span}, clutter=clutter, clutter_length=blotch, workers=1)
    sizes = [study.detectable(path, pod, by="film")[path].item() for pod in CHANCES]
    hits = []
    for number, size in enumerate(sizes):
        case = model.with_values({path: size})
        film, seeds = film_of(case, clutter), first + count * number + np.arange(count)
        hits.append([is_found(case, film, seed, clutter, blotch) for seed in seeds])
    return np.array(sizes), np.array(hits)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3] or (7000, 11))
    for name in sys.argv[3:] or TESTS:
        sizes, hits = trials(name, first := first + 100, count)
        scatter = np.sqrt(count * sum(p * (1 - p) for p in CHANCES))
        print(f"{name}: sizes {sizes.round(5)}, found {hits.sum(axis=1)} of {count} each")
        print(f"  {hits.sum()} in all, for {count * sum(CHANCES):.1f} ± {scatter:.1f}", flush=True)
        # The forecast's own curve is moved along the size until it fits the hits best.
        scales = np.geomspace(0.6, 1.6, 400)
        line = np.polyfit(np.log(sizes), special.ndtri(CHANCES), 1)
        index = np.polyval(line, np.log(sizes / scales[:, None]))
        found = hits.sum(axis=1)
        fit = special.log_ndtr(index) @ found + special.log_ndtr(-index) @ (count - found)
        print(f"  the maps' 90 % size is {scales[fit.argmax()]:.2f} times the study's", flush=True)
