"""The contrast tolerance, and refinement that goes where the error is.

The `FINE` references are heatsight's own sections. test_axisymmetric.py holds those against finite
volumes and closed forms.
"""

import json
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from support import ROOT

import heatsight as hs
from heatsight.errors import collected_warnings
from heatsight.problems.contrast.compared import compared_times
from heatsight.problems.contrast.estimator import flaw_scales

CARBON = hs.Material(conductivity=(2.7, 2.7, 0.6), density=1600, specific_heat=1000)
FLASH = hs.Flux(on="top", flux=2e6, schedule=hs.Pulse(duration="5 ms"))
FINE = {"specimen.axisymmetric": True, "solver.tolerance": 2e-4, "solver.contrast_tolerance": 1e-3}


def plate(diameter=3e-3, left=1.5e-3):
    hole = hs.Hole(at=(0.03, 0.03), diameter=diameter, depth=3e-3 - left, face="bottom")
    return hs.Model(
        specimen=hs.Block(size=(0.06, 0.06, 3e-3), material="m", holes={"hole": hole}),
        materials={"m": CARBON},
        boundaries={"flash": FLASH},
        probes={"over": (0.03, 0.03, 3e-3), "sound": (1e-3, 1e-3, 3e-3)},
        initial="20 degC",
        time=hs.Time(end=5, every=0.02),
    )


def contrast(result):
    return result.probes["over"] - result.probes["sound"]


def error(result, exact):
    return np.abs(contrast(result) - contrast(exact)).max() / contrast(exact).max()


def test_a_faint_hole_meets_its_own_tolerance():
    result, exact = hs.solve(plate()), hs.solve(plate().with_values(FINE))
    assert contrast(exact).max() < 0.005 * (exact.probes["sound"].max() - 20)
    assert error(result, exact) < 1.5 * result.contrast_error_estimate
    assert result.contrast_error_estimate <= 0.03 and not result.warnings
    # The first frame of the sound surface, as on a half-space.
    first = 2 * 2e6 * (0.02**0.5 - 0.015**0.5) / np.sqrt(np.pi * 0.6 * 1.6e6)
    assert abs((result.probes["sound"][1] - 20) / first - 1) < result.error_estimate <= 0.005


def test_an_uneven_lamp_is_cancelled_on_the_shared_planform():
    """On its own planform, the sound model's first frames are off by several contrasts."""
    lamp = hs.Flux(on="top", power=2e3, radius=0.03, at=(0.03, 0.03), schedule=FLASH.schedule)
    model = plate().replace(boundaries={"flash": lamp}, time=hs.Time(end=2, every=0.05))
    model = model.replace(probes={"over": model.probes["over"], "beside": (0.04, 0.037, 3e-3)})
    result = hs.solve(model)
    with pytest.warns(hs.HeatsightWarning, match="felt at the sides"):  # but not at the probes
        exact = hs.solve(model.with_values(FINE))
    assert result.plan["sound_model"] == "shared planform" and "refinement" not in result.plan
    found, known = (r.contrasts["specimen.holes.hole"].values for r in (result, exact))
    assert np.abs(found - known).max() / known.max() < 0.03 and not result.warnings
    off = max(np.abs(result.probes[name] - exact.probes[name]).max() for name in model.probes)
    assert off / (exact.probes["over"].max() - 20) < result.error_estimate
    one_case = hs.Study(vary={"specimen.holes.hole.diameter": [3e-3]})
    row = hs.study(model.replace(study=one_case), workers=1).table.iloc[0]
    assert row["over_contrast_K"] == pytest.approx(known.max(), rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_contrast_under_a_spot_holds_no_error_of_the_sound_model(seed):
    """The readings alone meet both tolerances, so nothing else would show a poor sound model."""
    rng, model = np.random.default_rng(seed), plate()
    pulse = hs.Pulse(duration=rng.uniform(1, 3))
    spot = hs.Flux(
        on="top", power=1, radius=rng.uniform(5e-3, 0.02), at=(0.03, 0.03), schedule=pulse
    )
    model = plate(rng.uniform(6e-3, 0.012), rng.uniform(6e-4, 1.5e-3)).replace(
        boundaries={"spot": spot},
        probes={"over": model.probes["over"]},
        time=hs.Time(end=6, every=0.5),
    )
    result = hs.solve(model)
    with collected_warnings(private=True):  # that the spot's tail reaches the sides
        exact = hs.solve(model.with_values(FINE))
    found, known = (r.contrasts["specimen.holes.hole"].values for r in (result, exact))
    assert np.abs(found - known).max() / known.max() < 1.5 * result.contrast_error_estimate < 0.045


def test_a_tighter_contrast_tolerance_refines_or_warns():
    section = plate().with_values({"specimen.axisymmetric": True})
    tight = section.with_values({"solver.contrast_tolerance": 1e-3})
    usual, result = hs.solve(section), hs.solve(tight)
    assert result.contrast_error_estimate <= 1e-3 and result.dofs > usual.dofs
    with pytest.warns(hs.HeatsightWarning, match="contrast's error estimate.*max_unknowns"):
        hs.solve(tight.with_values({"solver.max_unknowns": usual.dofs}))


def test_only_flaws_that_have_a_sound_model_have_the_estimate():
    section = plate().with_values({"specimen.axisymmetric": True})
    assert (
        hs.solve(section.replace(specimen=section.specimen.sound())).contrast_error_estimate is None
    )
    on_wall = section.replace(probes={"wall": hs.Probe(on="hole")})
    assert hs.solve(on_wall).contrast_error_estimate is None


def test_each_flaw_is_judged_on_its_own_peak():
    scales = flaw_scales(np.array([5.0, 1.0, 0.3, 0.0, 0.01]), np.array([0, 0, 1, 1, -1]), 50.0)
    assert scales == pytest.approx([5, 5, 0.3, 0.3, 0.1])


def test_the_compared_times_hold_the_first_frames_and_the_last():
    times = np.linspace(0, 10, 501)
    picks = compared_times(plate(), times)
    assert {0, 1, 2, 3, 500} <= set(picks) and len(picks) < 80


def test_a_coating_is_no_flaw_beside_a_disbond():
    coat = hs.Inclusion(at=(0.01, 0.01), depth=1e-4, size=(0.02, 0.02, 2e-4), material="m")
    gap = hs.Inclusion(at=(0.01, 0.01), depth=3e-4, diameter=4e-3, height=1e-5, material="m")
    block = hs.Block(size=(0.02, 0.02, 3e-3), material="m", inclusions={"coat": coat, "gap": gap})
    assert list(block.sound().inclusions) == ["coat"]


def test_a_run_and_a_study_give_a_soaked_plate_the_same_estimate():
    """Its sound model is on a coarser planform, whose error doesn't cancel."""
    model = plate(8e-3, 1e-3).replace(
        boundaries={"air": hs.Convection(on="all", h=10, ambient="20 degC")},
        initial="60 degC",
        time=hs.Time(end=60, every=0.6),
    )
    model = model.with_values({"specimen.axisymmetric": False})
    run = hs.solve(model)
    study = hs.study(model, vary={"boundaries.air.h": [10]}, workers=1)
    assert run.plan["sound_degree"] == study.plan["sound_degree"] == 3
    found = study.table["contrast_error_estimate"][0]
    assert found == pytest.approx(run.contrast_error_estimate, rel=0.1)


class CtrlC(hs.Boundary):
    """It does nothing, until its terms are written for the second pass."""

    kind: ClassVar[str] = "ctrl_c"

    def inflow(self, s):
        if s.rise.function_space.ufl_element().degree == 3:
            raise KeyboardInterrupt
        return s.constant(0.0)


@pytest.mark.slow
def test_ctrl_c_keeps_the_pass_that_ended(monkeypatch, tmp_path):
    from heatsight.cli.main import main

    # A film so long that the first pass is read at some times only.
    model = plate().with_values(
        {"specimen.axisymmetric": True, "camera": {"rows": 90, "columns": 90}}
    )
    whole = hs.solve(model)
    model = model.with_values({"boundaries.user": CtrlC(on="top")})
    with pytest.raises(KeyboardInterrupt) as caught:
        hs.solve(model)
    partial = caught.value.partial
    assert partial.frames == pytest.approx(whole.frames, abs=1.0)
    assert partial.error_estimate is None and "interrupted" in partial.warnings[-1]

    monkeypatch.setattr("heatsight.cli.cases.Case.model", lambda self: model)
    (case := tmp_path / "case.toml").write_text("")
    assert main(["run", str(case), "-o", str(tmp_path / "out")]) == 130
    summary = json.loads((tmp_path / "out" / "partial" / "summary.json").read_text())
    assert summary["error"] == "interrupted"


def test_a_film_is_stored_once(tmp_path):
    from heatsight.store.stored import store

    model = plate().with_values({"specimen.axisymmetric": True, "camera": {"rows": 9}})
    store(result := replace(hs.solve(model), fields=None), tmp_path)
    assert all(array.ndim < 3 for array in np.load(tmp_path / "result.npz").values())
    loaded = hs.load_result(tmp_path)
    assert np.array_equal(loaded.frames, result.frames)
    assert loaded.contrast_error_estimate == result.contrast_error_estimate
    (tmp_path / "film.npz").unlink()
    with pytest.warns(hs.HeatsightWarning, match="without their film"):
        assert hs.load_result(tmp_path).frames is None


def test_a_study_takes_exact_sections_and_holds_the_contrast():
    exact = contrast(hs.solve(plate().with_values(FINE))).max()
    meshed = plate().with_values({"solver.degree": 3})  # or else the route would be layered
    study = hs.study(meshed, vary={"specimen.holes.hole.diameter": [3e-3, 6e-3]}, workers=1)
    table = study.table
    assert study.plan["symmetry"] == "section about an axis"
    assert table["over_contrast_K"][0] == pytest.approx(exact, rel=0.03)
    assert (table["contrast_error_estimate"] <= 0.03).all()


def test_a_probe_on_a_flat_source():
    """The transient plane source, whose centre has a closed form."""
    from scipy.special import erfc

    disk = hs.Flaw(at=(0, 0), depth=0.02, size=0.0128, shape="ellipse", power=0.02)
    result = hs.solve(
        hs.Model(
            specimen=hs.Disc(diameter=0.06, thickness=0.04, material="m"),
            materials={"m": hs.Material(conductivity=0.2, density=1190, specific_heat=1450)},
            sources={"disk": disk},
            probes={"centre": (0, 0, 0.02)},
            initial="20 degC",
            time=hs.Time(end=160, every=8),
        )
    )
    spread = np.sqrt(0.2 / 1190 / 1450 * result.times[1:])
    x = 0.0064 / 2 / spread
    exact = 0.1 * spread / (np.pi * 0.0064**2) * ((1 - np.exp(-(x**2))) / np.pi**0.5 + x * erfc(x))
    assert result.probes["centre"][1:] - 20 == pytest.approx(exact, abs=0.005 * exact.max())
    assert result.dofs < 40_000


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_holes_on_film(seed):
    random = np.random.default_rng(seed)
    model = plate(random.uniform(2e-3, 12e-3), random.uniform(3e-4, 2e-3))
    model = model.replace(camera=hs.Camera(rows=60, columns=60))
    result, exact = hs.solve(model), hs.solve(model.with_values(FINE))
    found, true = (r.frames - r.probes["sound"][:, None, None] for r in (result, exact))
    scale = max(true.max(), 0.002 * (exact.probes["sound"].max() - 20))
    assert np.abs(found - true).max() / scale < min(0.03, 1.5 * result.contrast_error_estimate)


@pytest.mark.slow
@pytest.mark.parametrize(("estimate", "share"), [(True, 0.003), (False, 0.011)])
def test_a_disbond_under_a_coating(estimate, share):
    """Against axisymmetric finite volumes, as a share of the peak contrast."""
    model = hs.load(ROOT / "benchmarks" / "everyday" / "coating-disbond.toml")
    result = hs.solve(model.with_values({"solver.estimate": estimate}))
    times, expected = [0.05, 0.1, 0.25, 0.55], [0.145, 0.986, 1.892, 1.256]
    found = np.interp(times, result.times, result.probes["centre"] - result.probes["sound"])
    assert found == pytest.approx(expected, abs=share * max(expected))
