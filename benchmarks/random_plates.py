"""Flashed plates with random round flaws, at default settings, against axisymmetric solves.

`python benchmarks/random_plates.py FIRST LAST` takes other seeds. The flaws lie so far apart that
each one's contrast is that of the same flaw alone in a wide disc.
"""

import sys
import time

import numpy as np
from scipy.interpolate import make_interp_spline

import heatsight as hs

MATERIALS = [  # conductivity in the plane and across it, density, specific heat
    (2.7, 0.6, 1600, 1000),
    (0.45, 0.3, 1900, 1200),
    (0.16, 0.16, 1380, 1000),
    (16, 16, 7900, 500),
    (150, 150, 2700, 900),
]
PIXELS = 90, 120


def random_plate(seed: int, most: int = 4) -> hs.Model:
    random = np.random.default_rng(seed)
    along, across, density, specific_heat = MATERIALS[random.integers(len(MATERIALS))]
    thickness = random.uniform(2e-3, 6e-3)
    end = random.uniform(0.3, 0.7) * thickness**2 * density * specific_heat / across
    spread = np.sqrt(along * end / density / specific_heat)
    diameters = thickness * np.exp(
        random.uniform(np.log(0.8), np.log(5), random.integers(most) + 1)
    )
    apart = diameters.max() + 6 * spread
    size = apart * np.sqrt(len(diameters)) * np.array([2.0, 1.5])
    places = np.zeros((len(diameters), 2))
    while True:
        places[:] = random.uniform(apart / 2, size - apart / 2, places.shape)
        gaps = np.linalg.norm(places[:, None] - places, axis=2) + apart * np.eye(len(places))
        if gaps.min() >= apart:
            break
    holes, gaps = {}, {}
    for i, (at, diameter) in enumerate(zip(places.tolist(), diameters, strict=True)):
        cover, shape = random.uniform(0.12, 0.7) * thickness, {"at": at, "diameter": diameter}
        if seed % 2:
            holes[f"f{i}"] = hs.Hole(depth=thickness - cover, face="bottom", **shape)
        else:
            gaps[f"f{i}"] = hs.Delamination(depth=cover, **shape)
    material = hs.Material(
        conductivity=(along, along, across), density=density, specific_heat=specific_heat
    )
    pulse = hs.Pulse(duration=min(5e-3, end / 400))
    return hs.Model(
        specimen=hs.Block(size=(*size, thickness), material="m", holes=holes, delaminations=gaps),
        materials={"m": material},
        boundaries={"flash": hs.Flux(on="top", flux=2e6, schedule=pulse)},
        camera=hs.Camera(rows=PIXELS[0], columns=PIXELS[1]),
        initial="20 degC",
        time=hs.Time(end=end, every=end / 200),
    )


def exact_contrasts(model: hs.Model) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each flaw, the distances [pixel] from it and its contrast [time, pixel]."""
    block, found = model.specimen, []
    width, length, thickness = block.size
    x = (np.arange(PIXELS[1]) + 0.5) * width / PIXELS[1]
    y = (np.arange(PIXELS[0])[::-1] + 0.5) * length / PIXELS[0]
    pixels = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    key = "holes" if block.holes else "delaminations"
    for flaw in getattr(block, key).values():
        radii = flaw.diameter * np.sinh(np.linspace(0, np.arcsinh(width / flaw.diameter), 200))
        alone = {key: {"flaw": flaw.replace(at=(1.1 * width,) * 2)}, "axisymmetric": True}
        wide = model.replace(
            specimen=hs.Block(size=(2.2 * width, 2.2 * width, thickness), material="m", **alone),
            probes={
                f"p{i}": (1.1 * width + r, 1.1 * width, thickness) for i, r in enumerate(radii)
            },
            camera=None,
            solver=hs.Solver(tolerance=5e-4, contrast_tolerance=2e-3),
        )
        curves = np.array(list(hs.solve(wide).probes.values()))
        distances = np.linalg.norm(pixels - flaw.at, axis=1)
        contrast = make_interp_spline(radii, curves - curves[-1])(np.minimum(distances, width))
        found.append((distances - flaw.diameter / 2, contrast.T))
    return found


def contrast_error(result: hs.Result, exact: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """The worst pixel's at any time, as a share of its flaw's peak contrast."""
    film = result.frames.reshape(len(result.times), -1)
    distances, contrasts = (np.array(part) for part in zip(*exact, strict=True))
    sound = film - contrasts.sum(axis=0)
    far = distances.min(axis=0) > np.quantile(distances.min(axis=0), 0.7)
    errors = np.abs(sound - np.median(sound[:, far], axis=1, keepdims=True)).max(axis=0)
    peaks = np.maximum(np.abs(contrasts).max(axis=(1, 2)), 0.002 * (film.max() - 20))
    return float((errors / peaks[distances.argmin(axis=0)]).max())


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (100, 111))
    for seed in range(first, last + 1):
        model, start = random_plate(seed), time.perf_counter()
        result = hs.solve(model)
        seconds, exact = time.perf_counter() - start, exact_contrasts(model)
        print(
            f"seed {seed}, {len(exact)} flaws: {seconds:.1f} s, {result.dofs:,} unknowns; "
            f"the contrast is {contrast_error(result, exact):.2%} off, "
            f"and estimated at {result.contrast_error_estimate:.2%}"
        )
