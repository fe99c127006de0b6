"""Time and memory of the map of a flash film at a camera's size, report included.

    python benchmarks/maps.py [AREA]...

The film is simulated: 750 frames of 256 × 320 pixels in counts, of a carbon plate with sixteen
delaminations. AREA multiplies the plate's area and its pixels, and keeps the flaws; by default it
is 1 and 10. Each map runs in a process of its own.
"""

import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import interpolate, ndimage

import heatsight as hs
from heatsight.inverse.maps import on_plates

SHAPE, PITCH = np.array([256, 320]), 0.625e-3
CLOCK, FLASH = np.arange(750) / 50, 0.507
THROUGH = "materials.carbon.conductivity.2"


def plate(shape, **features):
    size = (shape[1] * PITCH, shape[0] * PITCH, 3e-3)
    return hs.Model(
        specimen=hs.Block(size=size, material="carbon", **features),
        materials={
            "carbon": hs.Material(conductivity=(3, 3, 0.65), density=1500, specific_heat=1000)
        },
        boundaries={
            "air": hs.Convection(on=["top", "bottom"], h=10, ambient="22 degC"),
            "flash": hs.Flux(on="top", flux="2.25 MW/m^2", schedule=hs.Pulse(duration="4 ms")),
        },
        initial="22 degC",
    )


def simulated():
    """The rise [row, column] of the flawed plate, by the logarithm of the time since the flash.

    Each flaw's contrast comes from an axisymmetric model, and the contrasts are added up.
    """
    ages, centre = np.geomspace(0.012, CLOCK[-1], 40), SHAPE[::-1] * PITCH / 2
    radii = np.r_[np.arange(0, 0.012, PITCH / 3), np.linspace(0.012, 0.04, 20)]
    probes = {f"r{i}": (centre[0] + r, centre[1], 3e-3) for i, r in enumerate(radii)}
    y, x = (np.indices(SHAPE) + 0.5) * PITCH
    contrasts = np.zeros((len(ages), *SHAPE))
    grid = itertools.product(enumerate((3, 6, 10, 15)), enumerate((0.4, 0.8, 1.3, 1.9)))
    for (column, diameter), (row, depth) in grid:
        gap = hs.Delamination(
            at=tuple(centre), diameter=diameter / 1e3, depth=depth / 1e3, resistance=2e-3
        )
        model = plate(SHAPE, delaminations={"gap": gap}, axisymmetric=True).replace(
            probes=probes, time=hs.Time(at=ages, fields=1), solver={"degree": 4, "estimate": False}
        )
        rises = np.column_stack(list(hs.solve(model).probes.values())) - 22
        away = np.hypot(x - 0.031 - 0.046 * column, y - 0.026 - 0.036 * row)
        contrasts += [np.interp(away, radii, rise - rise[-1]) for rise in rises]
    # The pixel's own area adds a variance of 1/12 to the optics'.
    blurred = ndimage.gaussian_filter(contrasts, np.sqrt(0.7**2 + 1 / 12), axes=(1, 2))
    return interpolate.CubicSpline(np.log(ages), rises[:, -1, None, None] + blurred)


def record(rise, area, folder):
    """Write what a camera records of a plate that is sound beyond the simulated part."""
    random, shape = np.random.default_rng(0), np.rint(SHAPE * np.sqrt(area)).astype(int)
    u, v = (np.linspace(-0.5, 0.5, n) for n in shape)
    gain = np.exp(-1.2 * np.add.outer(u**2, v**2)) * random.normal(1, 0.01, shape)
    pattern = random.normal(0, 0.05, shape)
    frames = np.lib.format.open_memmap(
        folder / "frames.npy", "w+", "u2", (len(CLOCK), *shape.tolist())
    )
    for frame, age in zip(frames, CLOCK - FLASH, strict=True):
        whole = np.zeros(shape)
        if age > 0:
            part = rise(np.log(age))
            whole[:] = part[0, 0]
            whole[: SHAPE[0], : SHAPE[1]] = part
        kelvins = gain * whole + pattern + 0.025 * random.standard_normal(shape, "f4")
        frame[:] = np.rint(5000 + 180 * np.minimum(kelvins, 40))
    np.savez(folder / "film.npz", frames=frames, times=CLOCK, unit="counts")
    return shape


def measure(folder, shape):
    listed_flaws, listed = on_plates.listed_flaws, []

    def timed(*arguments):
        found = listed_flaws(*arguments)
        listed.append(time.perf_counter())
        return found

    start = time.perf_counter()
    data = hs.Data(file=folder / "film.npz", face="top", shift="auto", blur=0.7)
    with mock.patch.object(on_plates, "listed_flaws", timed):
        result = hs.map_field(plate(shape).with_values({THROUGH: 0.55}), data, estimate=THROUGH)
    hs.save(result, folder / "out")
    # getrusage would count the peak of the process that made the film.
    status = Path("/proc/self/status").read_text()
    gigabytes = int(status.partition("VmHWM:")[2].split()[0]) / 2**20
    print(
        f"{shape[0]} × {shape[1]} pixels: {len(result.indications)} indications, listed after "
        f"{listed[0] - start:.1f} s; with field and report {time.perf_counter() - start:.0f} s "
        f"({time.process_time():.0f} s of CPU), in {gigabytes:.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(Path(sys.argv[2]), [int(count) for count in sys.argv[3:]])
    else:
        film = simulated()
        for factor in map(float, sys.argv[1:] or (1, 10)):
            with tempfile.TemporaryDirectory() as name:
                counts = map(str, record(film, factor, Path(name)))
                subprocess.run([sys.executable, __file__, "--measure", name, *counts], check=True)
