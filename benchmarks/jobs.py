"""The everyday 3-D jobs at default settings, each in a process of its own, results written.

`python benchmarks/jobs.py NAME...` runs some. With `--finer`, those without a known answer are
also solved more finely, which takes several times as long and up to 11 GB.
"""

import importlib.util
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.special import erfc
from timing import compare, medians

import heatsight as hs
from heatsight.problems.engines import simulation_of
from heatsight.problems.fem.sampling import Sensors
from heatsight.problems.model import output_times

EVERYDAY = Path(__file__).with_name("everyday")
FINER = {"solver.degree": 4, "solver.estimate": False, "solver.tolerance": 1e-3}
HOLES = np.loadtxt(EVERYDAY / "calibration-plate.csv", delimiter=",", skiprows=1)


def timed[R](name: str, target: str, work: Callable[[], R]) -> R:
    with tempfile.TemporaryDirectory() as folder:
        start, cpu = time.perf_counter(), time.process_time()
        hs.save(result := work(), folder)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{name}: {seconds:.1f} s ({cpu:.1f} CPU s here), {memory:.2f} GB; target {target}")
    return result


def run(name: str, target: str, model: hs.Model | None = None) -> hs.Result:
    result = timed(name, target, lambda: hs.solve(model or hs.load(EVERYDAY / f"{name}.toml")))
    contrast = result.contrast_error_estimate
    of_contrast = "" if contrast is None else f", of the contrast {contrast:.2%}"
    print(f"  {result.dofs:,} unknowns; error estimate {result.error_estimate:.2%}{of_contrast}")
    return result


def finer_readings(model: hs.Model) -> np.ndarray:
    """[time, sensor] on the first mesh, one degree higher and with a fifth of the error in time."""
    simulation = simulation_of(
        model, output_times(model), Sensors.of(model), MPI.COMM_SELF, purpose="run"
    )
    first = simulation.for_tolerance(model.solver.tolerance)
    finer = replace(first, degree=first.degree + 1, time_share=0.2).solve()
    print(f"  a finer solve has {finer.unknowns:,} unknowns")
    return finer.readings


def against_finer(result: hs.Result) -> None:
    if "--finer" not in sys.argv:
        return
    found = np.column_stack(list(result.probes.values())) if result.probes else result.frames
    better = finer_readings(result.model).reshape(found.shape)
    peak = np.nanmax(np.abs(better - (result.model.initial or 0)))
    print(f"  the worst reading is {np.nanmax(np.abs(found - better)) / peak:.2%} from it")


def hole_contrasts(result: hs.Result) -> np.ndarray:
    sound, *holes = result.probes.values()
    return np.column_stack([np.interp(HOLES[:, 0], result.times, hole - sound) for hole in holes])


def hole_error(contrasts: np.ndarray) -> float:
    return float((np.abs(contrasts - HOLES[:, 1:]) / HOLES[:, 1:].max(axis=0)).max())


def calibration_plate() -> None:
    result = run("calibration-plate", "30 s, 2 GB, 3 %")
    print(f"  the worst hole is {hole_error(hole_contrasts(result)):.2%} of its own peak off")


def against_ngsolve() -> None:
    """Both read the ten probes, and neither estimates its error."""
    if not importlib.util.find_spec("ngsolve"):
        print("NGSolve is not installed, so its row is skipped: run `make peers`")
        return
    from peers import ngs_plate

    model = hs.load(EVERYDAY / "calibration-plate.toml")
    model = model.replace(camera=None, solver=hs.Solver(estimate=False))
    holes = [(*h.at, h.diameter / 2, h.depth) for h in model.specimen.holes.values()]
    both = medians(
        lambda: hole_contrasts(hs.solve(model)),
        lambda: ngs_plate.contrasts(holes, HOLES[:, 0]),
        repeats=3,
    )
    ours, theirs = ((seconds, hole_error(contrasts)) for seconds, contrasts in both)
    compare("calibration-plate, estimate off, against NGSolve", ours, theirs, 1)


def delamination_study() -> None:
    model = hs.load(EVERYDAY / "delamination-study.toml")
    known = np.loadtxt(EVERYDAY / "delamination-study.csv", delimiter=",", skiprows=1)
    start = time.perf_counter()
    table = timed("delamination-study", "10 s, 3 %", lambda: hs.study(model, workers=1)).table
    ours = time.perf_counter() - start, np.abs(table["above_contrast_K"] / known[:, 2] - 1).max()
    estimate = table["contrast_error_estimate"].max()
    print(f"  the worst contrast is {ours[1]:.2%} off; the largest estimate is {estimate:.2%}")
    if not importlib.util.find_spec("ngsolve"):
        print("NGSolve is not installed, so its row is skipped: run `make peers`")
        return
    from peers import ngs_laminate

    start, some = time.perf_counter(), known[::6]
    found = [ngs_laminate.peak_contrast(int(below), diameter) for below, diameter, _ in some]
    seconds = (time.perf_counter() - start) * len(known) / len(some)
    theirs = seconds, np.abs(found / some[:, 2] - 1).max()
    compare("The same against a solve a case in NGSolve, timed on five", ours, theirs, 1)


def hole_study() -> None:
    """In the laminate of the delamination study, round and square, and PTFE in its mean."""
    model, at = hs.load(EVERYDAY / "delamination-study.toml"), (0.03, 0.03)
    sizes, covers = [0.002, 0.003, 0.005, 0.008, 0.012], [0.0005, 0.00075, 0.001, 0.00125, 0.0015]
    laminate, block = model.specimen.sound(), hs.Block(size=(0.06, 0.06, 0.002), material="mean")
    materials = model.materials | {
        "mean": model.materials["carbon"].replace(conductivity=(2.8, 2.8, 0.6)),
        "ptfe": hs.Material(conductivity=0.25, density=2200, specific_heat=1000),
    }

    def drilled(cover: float, **outline: float) -> hs.Laminate:
        return laminate.replace(holes=hs.Hole(at=at, depth=0.002 - cover, face="bottom", **outline))

    def filled(cover: float, side: float) -> hs.Block:
        insert = hs.Inclusion(at=at, depth=cover, size=(side, side, 1e-4), material="ptfe")
        return block.replace(inclusions=insert)

    specimens = {
        "flat-bottom holes": lambda cover, size: drilled(cover, diameter=size),
        "square holes": lambda cover, size: drilled(cover, size=size),
        "square inserts": filled,
    }
    for name, specimen in specimens.items():
        cases = [{"specimen": specimen(cover, size)} for cover in covers for size in sizes]
        own = model.replace(specimen=specimen(0.001, 0.005), materials=materials, study=None)
        table = timed(f"25 {name}", "15 s", partial(hs.study, own, cases=cases, workers=1)).table
        estimate, routes = table["contrast_error_estimate"].max(), set(table["route"])
        print(f"  the largest estimate of a contrast is {estimate:.2%}, by {routes}")


def pod_curve() -> None:
    gap, model = "specimen.delaminations.d", hs.load(EVERYDAY / "delamination-study.toml")
    vary = {
        f"{gap}.diameter": {"start": "0.15 mm", "stop": "4 mm", "log": True},
        f"{gap}.between": [(ply, ply + 1) for ply in range(4, 12)],
        f"{gap}.gap": {"start": "10 um", "stop": "100 um", "log": True},
        "materials.carbon.density": {"start": 1500, "stop": 1700},
        "boundaries.flash.flux": {"start": 1.7e6, "stop": 2.3e6},
    }
    study = {"vary": vary, "sampling": "latin_hypercube", "samples": 500, "workers": 1}
    result = timed("500 random delaminations", "60 s", lambda: hs.study(model.replace(study=study)))
    print(" ", result.pod_curve(f"{gap}.diameter"), result.table["route"].value_counts().to_dict())


def coating_disbond() -> None:
    result = run("coating-disbond", "10 s, 3 %")
    contrast = result.probes["centre"] - result.probes["sound"]
    known = np.array([0.145, 0.986, 1.892, 1.256])  # by axisymmetric finite volumes
    found = np.interp([0.05, 0.1, 0.25, 0.55], result.times, contrast)
    print(f"  the contrast is {np.abs(found - known).max() / known.max():.2%} off")


def hot_disk() -> None:
    result, radius = run("hot-disk", "10 s, 0.5 %"), 0.0064
    spread = np.sqrt(0.2 / 1190 / 1450 * result.times[1:])
    x = radius / 2 / spread
    shape = (1 - np.exp(-(x**2))) / np.sqrt(np.pi) + x * erfc(x)
    exact = 0.02 * spread / (np.pi * radius**2 * 0.2) * shape
    error = np.abs(result.probes["centre"][1:] - 20 - exact).max() / exact.max()
    print(f"  the centre is {error:.2%} off")


def sandwich() -> hs.Model:
    """25 square cells with walls of 0.07 mm, two of which hold water, under a flash."""
    pitch, side = 6e-3, 30e-3
    places = [((i + 0.5) * pitch, (j + 0.5) * pitch) for i in range(5) for j in range(5)]
    cell = {"depth": 0.0065, "size": (pitch - 7e-5, pitch - 7e-5, 0.012)}
    skin = {"at": (side / 2, side / 2), "size": (side, side, 5e-4), "material": "carbon"}
    inclusions = [hs.Inclusion(depth=depth, **skin) for depth in (2.5e-4, 0.01275)]
    inclusions += [hs.Inclusion(at=at, material="water", **cell) for at in places[12:14]]
    voids = [hs.Void(at=at, **cell) for at in places[:12] + places[14:]]
    return hs.Model(
        specimen=hs.Block(
            size=(side, side, 0.013), material="foil", inclusions=inclusions, voids=voids
        ),
        materials={
            "foil": hs.Material(conductivity=140, density=2700, specific_heat=900),
            "carbon": hs.Material(conductivity=(2.7, 2.7, 0.6), density=1600, specific_heat=1000),
            "water": hs.Material(conductivity=0.6, density=1000, specific_heat=4180),
        },
        boundaries={"flash": hs.Flux(on="top", flux=2e6, schedule=hs.Pulse(duration="5 ms"))},
        camera=hs.Camera(rows=60, columns=60),
        initial="20 degC",
        time=hs.Time(end=5, every=0.02),
    )


def honeycomb() -> None:
    against_finer(run("honeycomb", "45 s, 2 GB", sandwich()))


def pin_fin_sink() -> None:
    import gmsh

    with tempfile.TemporaryDirectory() as folder:
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        occ, places = gmsh.model.occ, 2.5 + 5 * np.arange(8)
        pins = [(3, occ.addCylinder(x, y, 3, 0, 0, 20, 1)) for x in places for y in places]
        occ.fuse([(3, occ.addBox(0, 0, 0, 40, 40, 3))], pins)
        occ.synchronize()
        gmsh.write(file := f"{folder}/sink.step")
        gmsh.finalize()
        air = hs.Convection(on="all", excluding="bottom", h=25, ambient="0 degC")
        model = hs.Model(
            specimen=hs.Cad(file=file, material="metal"),
            materials={"metal": hs.Material(conductivity=200)},
            boundaries={"in": hs.Flux(on="bottom", power=10), "air": air},
            probes={"base": hs.Probe(on="bottom")},
        )
        result = run("pin-fin-sink", "45 s, 2 GB", model)
        print(f"  the base is at {result.probes['base'][0]:.2f} °C; about 41 by the fin equation")
        against_finer(result)


def laser_spot_crack() -> None:
    against_finer(run("laser-spot-crack", "60 s"))


JOBS = {
    job.__name__: job
    for job in (
        calibration_plate,
        against_ngsolve,
        delamination_study,
        hole_study,
        pod_curve,
        coating_disbond,
        hot_disk,
        honeycomb,
        pin_fin_sink,
        laser_spot_crack,
    )
}

if __name__ == "__main__":
    flags = [argument for argument in sys.argv[1:] if argument.startswith("--")]
    names = [argument for argument in sys.argv[1:] if argument not in flags] or list(JOBS)
    if unknown := set(names) - set(JOBS):
        sys.exit(f"unknown job {unknown.pop()}: choose from {', '.join(JOBS)}")
    if len(names) == 1:
        JOBS[names[0]]()
    else:
        commands = [[sys.executable, __file__, name, *flags] for name in names]
        sys.exit(max(subprocess.run(command, check=False).returncode for command in commands))
