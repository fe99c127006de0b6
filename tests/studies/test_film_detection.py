"""What a study foretells of a map, and the search for a procedure. All films are simulated."""

import json

import numpy as np
import pytest
from mpi4py import MPI
from studies import found_by_maps
from studies.found_by_maps import GAP, POWER, TESTS

import heatsight as hs
from heatsight.inverse.maps.detection.residual import ResidualFilm
from heatsight.inverse.maps.discs.kinds import DELAMINATION
from heatsight.inverse.maps.problem import MapProblem

pytestmark = pytest.mark.filterwarnings("ignore::heatsight.HeatsightWarning")
FLASHED, SOURCED = TESTS["carbon, flash"][0], TESTS["carbon, source"][0]
SHORT = FLASHED.replace(time=hs.Time(end=12, every=0.1))
slow = pytest.mark.slow


def scores(model, path, values, **keys):
    return hs.study(model, vary={path: values}, workers=1, **keys).table["film_score"].to_numpy()


def test_the_score_knows_the_noise_the_lamp_and_the_frame_rate():
    cases = [{}, {"camera.noise": 0.06}, {"boundaries.lamp.fluence": 7e3}, {"time.every": 0.025}]
    table = hs.study(SHORT, cases=cases, workers=1).table
    first, *others = table["film_score"]
    assert np.divide(others[:2], first) == pytest.approx([0.5, 7 / 6], rel=0.02)
    # Four times the frames halve the noise, but the ten frames before the flash stay ten.
    assert 1.7 < others[2] / first < 2.3
    assert table["camera_pod"][3] == pytest.approx(table["camera_pod"][0], rel=0.01)


@slow
def test_a_mesh_gives_the_score_of_the_layered_route():
    plain = SHORT.with_values({"solver.degree": 3})
    assert scores(plain, GAP, [0.003]) == pytest.approx(scores(SHORT, GAP, [0.003]), rel=0.05)


@slow
def test_reciprocity_gives_the_score_of_a_whole_film():
    powers = [0.001, 0.002, 0.004]
    quick = hs.study(SOURCED, vary={POWER: powers}).table
    assert set(quick["route"]) == {"reciprocity"}
    plain = scores(SOURCED.with_values({"solver.shortcuts": False}), POWER, powers[:1])
    np.testing.assert_allclose(quick["film_score"], plain * [1, 2, 4], rtol=0.08)


@slow
def test_clutter_is_stated_or_measured():
    sound = SHORT.replace(specimen=SHORT.specimen.sound())
    data = found_by_maps.noisy(sound, found_by_maps.film_of(sound, True), 6, clutter=0.02)
    clean, stated, measured = (
        hs.study(SHORT, vary={GAP: [0.003]}, **keys)
        for keys in ({}, {"clutter": "2 %", "clutter_length": "4 mm"}, {"sound_film": data})
    )
    assert clean.table["film_pod"].item() > 0.9 and not clean.warnings
    for result in (stated, measured):
        assert result.table["film_pod"].item() < 0.05
        assert "may be too high" in result.warnings[0]
    case = SHORT.with_values({GAP: 0.003})
    assert not found_by_maps.is_found(case, found_by_maps.film_of(case, True), 6, 0.02)
    with pytest.raises(hs.InputError, match=r"sound_film.*time\.every can't be varied"):
        hs.study(SHORT, vary={"time.every": [0.1]}, sound_film=data)


@slow
def test_the_expected_score_in_clutter_is_what_a_flaw_adds_to_the_score():
    """The lamp's polynomials take a third of so broad a flaw's score."""
    model = TESTS["PVC, long pulse"][0].with_values({GAP: 0.007})
    times, rises, slopes = found_by_maps.film_of(model, True)
    sound = np.broadcast_to(rises[:, :1, :1], rises.shape)
    plate = model.replace(specimen=model.specimen.sound(), camera=None, time=None, map=hs.Map())
    without, with_flaw = (
        ResidualFilm(MapProblem(plate.replace(data=data), MPI.COMM_SELF).plates[0], 0.01)
        for data in (
            found_by_maps.noisy(model, (times, r, slopes), 3, 0.02) for r in (sound, rises)
        )
    )
    scene, detector = without.scene, without.detector
    flaw = DELAMINATION.typical(scene.plate, 0.0035, 0.003)
    template = without.bank.template(DELAMINATION, flaw, scene.solver.contrast(scene.plate, flaw))
    added = detector.clutter.whitened(with_flaw.coefficients() - without.coefficients())
    assert detector.clutter.stills
    assert detector.expected_scores(template).max() == pytest.approx(
        detector.scores_at(added, (17, 20)).max(), rel=0.05
    )


@slow
def test_a_wide_flaw_does_not_hide_in_the_clutter_that_it_adds_to():
    """Under a clutter that holds it, this one scores 3 in these films, and 20 under the rest."""
    case = found_by_maps.TESTS["PVC, long pulse"][0].with_values({GAP: 0.016})
    film = found_by_maps.film_of(case, True)
    assert all(found_by_maps.is_found(case, film, seed, 0.02) for seed in (0, 1, 6))


@slow
def test_maps_find_flaws_as_often_as_foretold():
    sizes, hits = found_by_maps.trials("carbon, flash", 300, 3)
    assert sizes[2] == pytest.approx(0.0021, rel=0.1)
    assert 6 <= hits.sum() <= 12
    for size, found in ((0.6 * sizes[0], False), (1.2 * sizes[2], True)):
        case = FLASHED.with_values({GAP: size})
        assert found_by_maps.is_found(case, found_by_maps.film_of(case), 1) == found


@slow
def test_the_limit_in_clutter_is_where_maps_find_half_of_the_flaws():
    """The maps of `found_by_maps` find half of these flaws at 3.7 mm, and nine tenths at 4.1 mm."""
    sizes = {"start": 0.003, "stop": 0.005, "count": 5}
    result = hs.study(FLASHED, vary={GAP: sizes}, clutter="2 %", clutter_length="4 mm")
    found = [result.detectable(GAP, pod, by="film")[GAP].item() for pod in (0.5, 0.9)]
    assert found == pytest.approx([0.0037, 0.0041], rel=0.05)


def test_a_curve_over_sampled_flaws_and_its_report(tmp_path):
    vary = {
        GAP: {"start": 0.001, "stop": 0.005, "log": True},
        "specimen.delaminations.flaw.depth": {"start": 0.0015, "stop": 0.0022},
        "materials.m.conductivity.2": {"start": 0.55, "stop": 0.65},
    }
    result = hs.study(SHORT, vary=vary, sampling="sobol", samples=128, workers=1)
    curve, table = result.pod_curve(), result.table
    near = table[(table[GAP] / curve.a90).between(0.9, 1.1)]
    assert near["film_pod"].mean() == pytest.approx(0.9, abs=0.08)
    assert result.pod_curve(by="hit").a50 == pytest.approx(curve.a50, rel=0.1)
    hs.save(result, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["pod_curve"]["signal"]["a90_95"] == curve.a90_95


def test_without_noise_there_is_no_forecast():
    result = hs.study(SHORT.with_values({"camera.noise": 0}), vary={GAP: [0.003, 0.004]})
    assert "film_pod" not in result.table
    with pytest.raises(hs.InputError, match="camera with some noise"):
        result.detectable(by="film")


@slow
def test_the_quickest_procedure(tmp_path):
    model = SHORT.with_values({GAP: 0.003})
    limits = {"max_time": "30 s", "max_fluence": "20 kJ/m^2", "max_temperature": "45 degC"}
    result = hs.find_procedure(model, **limits)
    test, chosen = result.procedure, result.case(result.procedure.case)
    assert test.found and test.pod >= 0.9 and test.frame_rate == 10
    # A half-space reaches 2 Q / (e √(π t)) under a pulse of the length t.
    effusivity = np.sqrt(0.6 * 1550 * 950)
    assert 22 + 2 * test.fluence / effusivity / np.sqrt(np.pi * test.pulse) == pytest.approx(
        test.peak_temperature, abs=0.3
    )
    assert test.peak_temperature <= 45 and test.fluence <= 20e3
    assert (
        hs.study(chosen, vary={"time.end": [0.85 * test.duration]}).table["film_pod"].item() < 0.9
    )
    hs.save(result, tmp_path)
    assert hs.load_result(tmp_path).procedure == test
    assert (
        json.loads((tmp_path / "summary.json").read_text())["procedure"]["duration_s"]
        == test.duration
    )


def test_the_nearest_procedure_where_none_will_do():
    with pytest.warns(hs.HeatsightWarning, match="no test within the limits"):
        result = hs.study(SHORT.with_values({GAP: 0.001}), procedure={"max_time": 12})
    assert not result.procedure.found and result.procedure.pod < 0.1
    assert (result.procedure.duration, result.procedure.fluence) == (12, 6e3)


@pytest.mark.parametrize(
    ("values", "limits", "reason"),
    [
        ({"camera.noise": 0}, {}, "camera with some noise"),
        ({}, {"lamp": "torch"}, "unknown lamp 'torch'"),
        ({}, {"max_time": 0.5}, "must allow 10 frames"),
        ({}, {"max_temperature": "20 degC"}, "above the temperature at the start"),
        ({"boundaries.lamp": hs.Flux(on="top", flux=500)}, {}, "Flux with a Pulse"),
    ],
)
def test_a_search_that_makes_no_sense(values, limits, reason):
    with pytest.raises(hs.InputError, match=reason):
        hs.find_procedure(SHORT.with_values(values), **{"max_time": 20} | limits)


def test_a_study_of_a_film_alone_is_meshed_as_a_run_is():
    gap = hs.Delamination(at="20 mm", size="6 mm", depth="1 mm", gap="50 um")
    block = hs.Block(size=("40 mm", "4 mm"), material="m", delaminations={"flaw": gap})
    model = SHORT.replace(specimen=block, camera=hs.Camera(columns=40))
    (row,) = hs.study(model, vary={"specimen.delaminations.flaw.depth": [1e-3]}).table.itertuples()
    run = hs.solve(model)
    assert row.camera_contrast_K == pytest.approx(run.contrasts.popitem()[1].values.max(), rel=5e-3)
    assert row.error_estimate == pytest.approx(run.error_estimate, rel=0.1)
