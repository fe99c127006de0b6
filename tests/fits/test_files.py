"""Case files in, and files out."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import on_two_ranks

import heatsight as hs

K, FLUX = "materials.m.conductivity", "boundaries.lamp.flux"
pytestmark = pytest.mark.filterwarnings("ignore::heatsight.HeatsightWarning")

CASE = """
initial = "20 degC"
specimen = { kind = "block", size = "10 mm", material = "m" }
materials.m = { conductivity = 1, density = 2000, specific_heat = 1000 }
boundaries.lamp = { kind = "flux", on = "top", flux = 1000 }
probes = { front = "10 mm", middle = "5 mm", back = 0 }

[fit]
unknown = ["materials.m.conductivity", "boundaries.lamp.flux"]
own = "boundaries.lamp.flux"
bounds.materials.m.conductivity = [0.1, inf]
priors."materials.m.conductivity" = { value = 2.5, std = "50 %" }
errors = { "specimen.size" = "0.001 mm" }
experiments.weak.data.file = "weak.csv"
experiments.strong.data.file = "strong.csv"
"""


@pytest.fixture
def case(recorded, tmp_path):
    for seed, (name, flux) in enumerate({"weak": 2000, "strong": 6000}.items()):
        table = recorded(flux=flux, seed=seed)
        columns = {"time_s": table.times} | {f"{n}_degC": y for n, y in table.series.items()}
        pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_several_experiments_from_a_case_file(case, tmp_path):
    result = hs.fit(hs.load(case))
    hs.save(result, tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    k = summary["parameters"][K]
    assert abs(k["value"] - 2) < 3 * k["std"] < 0.003
    assert k["interval95"][0] < k["value"] < k["interval95"][1]
    assert (k["unit"], k["identifiable"], summary["warnings"]) == ("W/(m*K)", True, [])
    assert summary["derived"]["materials.m.diffusivity"]["value"] == pytest.approx(1e-6, rel=2e-3)
    model, left = (pd.read_csv(tmp_path / "out" / f"{n}.csv") for n in ("probes", "residuals"))
    strong = (model["back_degC"] + left["back_K"])[model["experiment"] == "strong"]
    assert list(strong) == pytest.approx(list(pd.read_csv(tmp_path / "strong.csv")["back_degC"]))
    assert np.sqrt((left.iloc[:, 2:] ** 2).mean(axis=None)) == pytest.approx(summary["rms_K"])
    again = hs.load_result(tmp_path / "out")
    assert again.parameters == result.parameters
    assert again.model.value(K) == k["value"]


@pytest.mark.slow
def test_a_steady_picture(tmp_path):
    """One frame of a fin, against cosh(m(L − x))."""
    x, m = (np.arange(60) + 0.5) / 60 * 0.3, np.sqrt(12 * 2 * 0.025 / (150 * 0.02 * 0.005))
    rise = 2e4 / (150 * m) * np.cosh(m * (0.3 - x)) / np.sinh(m * 0.3)
    frame = np.random.default_rng(0).normal(20 + rise, 0.05, (4, 60))
    model = hs.Model(
        specimen=hs.Fin(length=0.3, width=0.02, thickness=0.005, material="m"),
        materials={"m": hs.Material(conductivity=50)},
        boundaries={
            "lamp": hs.Flux(on="base", flux=2e4),
            "air": hs.Convection(on="all", excluding=["base", "tip"], h=5, ambient="20 degC"),
        },
    )
    data = hs.Data(recording=hs.Film(None, frame, "degC"), face="top")
    result = hs.fit(model, data=data, unknown=[K, "boundaries.air.h"])
    assert [e.value for e in result.parameters.values()] == pytest.approx([150, 12], rel=5e-3)
    hs.save(result, tmp_path)
    assert np.load(tmp_path / "residuals.npz")["frames"].std() == pytest.approx(0.05, rel=0.15)


@pytest.mark.mpi
def test_two_ranks_agree_with_one(case, tmp_path):
    command = ["-c", "from heatsight.cli.main import main; raise SystemExit(main())", "fit", case]
    subprocess.run([sys.executable, *command, "-o", tmp_path / "one"], check=True)
    done = on_two_ranks(*command, "-o", tmp_path / "two")
    assert done.returncode == 0, done.stderr
    one, two = (
        json.loads((tmp_path / name / "summary.json").read_text())["parameters"][K]
        for name in ("one", "two")
    )
    assert two["value"] == pytest.approx(one["value"], abs=0.1 * one["std"])
    assert two["std"] == pytest.approx(one["std"], rel=0.01)
