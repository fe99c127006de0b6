"""Films as a camera records them. All are simulated, but for the two that are called measured."""

import json
import subprocess
import sys
import tomllib
from functools import cache

import numpy as np
import pytest
from camera_files import write_seq
from maps import campaign, films
from maps.campaign import THROUGH, RandomPlate, Truth
from mpi4py import MPI
from scipy import ndimage
from support import ROOT, shared

import heatsight as hs
from heatsight.inverse.maps import diagnostics
from heatsight.inverse.maps.detection.search import FlawSearch
from heatsight.inverse.maps.problem import MapProblem, records_of

pytestmark = pytest.mark.filterwarnings("error::heatsight.HeatsightWarning")
slow = pytest.mark.slow

PLATE = RandomPlate(7)
FLAW = Truth(
    (0.4 * PLATE.side, 0.55 * PLATE.side), 2.2 * PLATE.thickness, PLATE.thickness / 3, 2e-3
)


@cache
def flawed():
    return RandomPlate(7).film([FLAW])


@cache
def sound():
    return RandomPlate(7).film([])


def assert_sized(result):
    (found,) = result.indications
    assert found.kind == "delamination"
    assert np.hypot(*np.subtract(found.center, FLAW.at)) < 2e-4
    assert found.top_depth == pytest.approx(FLAW.depth, rel=0.05)
    assert found.diameter == pytest.approx(FLAW.diameter, rel=0.1)
    assert campaign.holds(found.top_depth_interval95, FLAW.depth)
    assert campaign.holds(found.diameter_interval95, FLAW.diameter)
    return found


def test_a_flash_film_in_counts(tmp_path):
    result = hs.map_field(PLATE.model(through=0.8 * PLATE.through), flawed(), estimate=THROUGH)
    found = assert_sized(result)
    assert campaign.holds(found.resistance_interval95, FLAW.resistance)
    assert campaign.holds(result.parameters[THROUGH].interval95, PLATE.through)
    assert result.chi2 == pytest.approx(1, abs=0.05)
    diameters = result.detection_limit[:, 1]
    assert (np.diff(diameters[np.isfinite(diameters)]) > 0).all()
    hs.save(result, tmp_path)
    (entry,) = json.loads((tmp_path / "summary.json").read_text())["indications"]
    assert (entry["contrast_K"], entry["power_W"], entry["kind"]) == (None, None, "delamination")


@slow
def test_the_thickness_is_estimated():
    thicker = PLATE.model().with_values({"specimen.size.2": 1.15 * PLATE.thickness})
    result = hs.map_field(thicker, flawed(), estimate="specimen.size.2")
    assert assert_sized(result).depth == pytest.approx(FLAW.depth, rel=0.05)
    assert campaign.holds(result.parameters["specimen.size.2"].interval95, PLATE.thickness)


@slow
def test_a_stated_error_of_the_thickness_is_one_of_the_depth():
    """The sound curve fixes α / L², and a flaw's delay d² / α: so d is known as well as L."""
    result = hs.map_field(
        PLATE.model(), flawed(), estimate=THROUGH, errors={"specimen.size.2": "3 %"}
    )
    assert np.ptp(assert_sized(result).top_depth_interval95) / FLAW.depth == pytest.approx(
        2 * 1.96 * 0.03, rel=0.2
    )


@slow
def test_detection_survives_a_model_that_is_a_guess():
    guess = PLATE.model().with_values({"materials.plate.conductivity": 3 * PLATE.through})
    with pytest.warns(hs.HeatsightWarning) as caught:
        (found,) = hs.map_field(guess, flawed()).indications
    assert "thickness, or the conductivity" in " ".join(str(one.message) for one in caught)
    assert np.hypot(*np.subtract(found.center, FLAW.at)) < 5e-4


def warning_of(data, **settings):
    with pytest.warns(hs.HeatsightWarning) as caught:
        assert not hs.map_field(PLATE.model(), data, **settings).indications
    return " ".join(str(warning.message) for warning in caught)


@slow
def test_warnings_name_the_cause_and_never_what_is_on():
    step = PLATE.end / campaign.FRAMES
    late = sound().replace(shift=sound().timed().shift + 1.5 * step)
    assert 'Set data.shift = "auto"' in warning_of(late, estimate=THROUGH)
    film = sound().recording
    glowing = film.frames.copy()
    glowing[13:15] += 0.3 * (glowing[13:15] - 5000)
    data = sound().replace(
        recording=hs.Film(film.times, glowing, "counts"), shift=sound().timed().shift
    )
    text = warning_of(data, estimate="data.shift")
    assert "the first frames" in text and "timing" not in text


def flashed_at(start, model):
    flash = model.boundaries["flash"].replace(schedule=hs.Pulse(duration=PLATE.pulse, start=start))
    return model.replace(boundaries=model.boundaries | {"flash": flash})


@pytest.mark.parametrize("start", [0, 0.5 * PLATE.end, 5 * PLATE.end])
def test_a_found_onset_is_put_at_the_model_s_flash(start):
    (record,) = records_of(flashed_at(start, PLATE.model()).replace(data=sound(), map={}))
    assert record.shift - sound().timed().shift == pytest.approx(start + PLATE.pulse / 2)


def test_a_late_flash_is_no_error_of_timing():
    data = sound().replace(shift=sound().timed().shift + 2 + PLATE.pulse / 2)
    guess = flashed_at(2, PLATE.model(through=3 * PLATE.through)).replace(data=data, map={})
    (warning,) = diagnostics.of_scene(MapProblem(guess, MPI.COMM_SELF).scenes[0], data, [])
    assert "thickness, or the conductivity" in warning


def searched(frames, false_alarm=0.01):
    data = sound().replace(
        recording=hs.Film(sound().recording.times, frames, "counts"), shift=sound().timed().shift
    )
    problem = MapProblem(
        PLATE.model().replace(data=data, map={"estimate": "data.shift"}), MPI.COMM_SELF
    )
    problem.estimate()
    search = FlawSearch(problem.scenes[0], false_alarm, lambda: None)
    search.run()
    return search


def test_marks_blinking_pixels_and_line_noise_are_no_flaws():
    """They come after the clipping here, so each pixel also saturates at a level of its own."""
    random, frames = np.random.default_rng(0), sound().recording.frames.copy()
    frames[:, 20:30, 40:55] = 5000 + 0.6 * (frames[:, 20:30, 40:55] - 5000)  # a piece of tape
    frames[:, 60, 17] += 60 * (np.arange(len(frames)) // 40 % 2)
    frames += random.normal(0, 3, (len(frames), 1, frames.shape[2])) + random.normal(
        0, 3, (len(frames), 1, 1)
    )
    assert not searched(frames).scene.finds


def redrawn(search, random, widths=()):
    """Give a search a new sound film: another surface, new noise, and clutter of some widths."""
    background, shape = search.scene.background, search.scene.view.shape

    def blobs(width):
        image = ndimage.gaussian_filter(random.standard_normal(shape), width).ravel()
        return image / image.std()

    curve, gain = background.typical_curve(), background.typical_gain * (1 + 0.01 * blobs(1.2))
    film = np.outer(gain, curve) + random.standard_normal(background.recorded.shape)
    for mode, width in zip(search.residual.bank.modes.T, widths, strict=False):
        film += np.outer(blobs(width), mode)
    background.recorded, background.valid[:], background.levels[:] = film.astype("f4"), True, 0
    background._recorded_means = np.linalg.norm(curve) * gain + 3 * random.standard_normal(
        len(gain)
    )
    search.residual.measure()


def test_the_threshold_keeps_its_rate_in_noise():
    search, random, calls = searched(sound().recording.frames, 0.2), np.random.default_rng(1), 0
    for _ in range(60):
        redrawn(search, random)
        calls += bool(
            search.residual.detector.peaks(
                search.residual.cosines.of(search.residual.bank.images())
            )
        )
    assert 5 <= calls <= 20  # the 99 % range about 12


@slow
def test_heavy_clutter_at_most_doubles_the_rate():
    search, random, calls = searched(sound().recording.frames, 0.05), np.random.default_rng(1), 0
    for _ in range(30):
        redrawn(search, random, widths=(1.5, 3, 6))
        search._tried, search._white_pays = [], False
        search.run()
        calls += bool(search.scene.finds)
        for find in list(search.scene.finds):
            search.scene.remove(find)
    print("calls", calls)
    assert calls <= 7  # the 99 % limit about 3


@slow
def test_a_campaign_of_random_flaws():
    pairs, false = campaign.sizing(range(2000, 2006))
    scores = campaign.scores(pairs)
    assert not false and not scores["wrong kind"]
    assert min(scores["depth coverage"], scores["diameter coverage"]) >= 0.88
    assert scores["wide"] == sum(flaw.diameter >= 3 * flaw.depth for flaw, _ in pairs)
    assert scores["wide, depth half-width"] < 0.05 and scores["wide, diameter half-width"] < 0.1


@slow
@pytest.mark.parametrize("face", ["top", "bottom"])
def test_a_long_pulse_seen_from_either_face(face):
    lamp = hs.Flux(on="top", flux=3000, schedule=hs.Pulse(duration=6))
    model = films.flashed(hs.Block(size=(0.05, 0.004), material="sound"), films.EPOXY)
    model = model.replace(boundaries=model.boundaries | {"lamp": lamp})
    gap = hs.Delamination(at=0.02, size=0.008, depth=0.0015, resistance=3e-3)
    data = films.filmed(
        model.replace(specimen=model.specimen.replace(delaminations=[gap])),
        60,
        120,
        (1, 100),
        face=face,
    )
    (found,) = hs.map_field(model, data).indications
    assert found.center[0] == pytest.approx(0.02, abs=3e-4)
    assert found.diameter == pytest.approx(0.008, rel=0.1)
    assert campaign.holds(found.top_depth_interval95, 0.0015 if face == "top" else 0.0025)


def test_a_source_in_counts_has_a_place_and_no_power():
    model = films.soak((0.06, 0.01), films.GLASS, initial="23 degC")
    pulse = hs.Pulse(duration=20)
    crack = hs.Flaw(at=0.025, depth=0.003, size=0.006, power=30, schedule=pulse)
    kelvins = films.filmed(model.replace(sources={"crack": crack}), 60).recording
    counts = hs.Film(kelvins.times, 130 * kelvins.frames + 4000, "counts")
    (found,) = hs.map_field(
        model, hs.Data(recording=counts, face="top"), unknown="source", schedule=pulse
    ).indications
    assert (found.kind, found.power, found.contrast) == ("source", None, None)
    assert found.center[0] == pytest.approx(0.025, abs=2e-4)
    assert campaign.holds(found.top_depth_interval95, 0.003)


@slow
def test_the_template_maps_a_cameras_own_file(tmp_path):
    film = flawed().recording
    write_seq(tmp_path / "film.seq", film.times, 22 + np.maximum(film.frames - 5000, -180) / 180)
    command = [sys.executable, "-m", "heatsight"]
    subprocess.run([*command, "new", "map"], cwd=tmp_path, check=True)
    values = {
        "specimen.size": [PLATE.side, PLATE.side, PLATE.thickness],
        "materials.plate.conductivity": [PLATE.lateral, PLATE.lateral, 0.6],
        "boundaries.flash.schedule.duration": PLATE.pulse,
    }
    changes = [
        word
        for path, value in values.items()
        for word in ("--set", f"{path}={np.array(value).tolist()}")
    ]
    subprocess.run([*command, "map", "map.toml", "-o", "out", *changes], cwd=tmp_path, check=True)
    assert assert_sized(hs.load_result(tmp_path / "out")).contrast > 0


@slow
def test_uneven_emissivity_is_no_flaw():
    done = subprocess.run(
        [sys.executable, shared("jobs/sound_plate.py")], capture_output=True, text=True, check=True
    )
    assert done.stdout.split()[0] == "0"


@slow
def test_sixteen_delaminations_from_an_independent_simulator(tmp_path):
    plate, file = shared("plates/carbon-delaminations.toml"), tmp_path / "film.npz"
    subprocess.run(
        [sys.executable, shared("tools/flash_plate.py"), plate, file], check=True, cwd=ROOT
    )
    result = hs.map_field(hs.load(shared("jobs/carbon-map.toml")).with_values({"data.file": file}))
    assert len(result.indications) == 16
    for flaw in tomllib.loads(plate.read_text())["flaws"]:
        (found,) = [
            i for i in result.indications if np.hypot(*np.subtract(i.center, flaw["at"])) < 2e-3
        ]
        if flaw["diameter"] >= 3 * flaw["depth"]:
            assert found.kind == "delamination"
            assert found.top_depth == pytest.approx(flaw["depth"], rel=0.05)
            assert found.diameter == pytest.approx(flaw["diameter"], rel=0.1)


@slow
def test_the_measured_film_of_carbon_with_inserts():
    """The places are model-labelled. The feature in the corner is real, but no insert."""
    inserts = np.array(
        [(23, 27), (55, 27), (81, 27), (76, 66), (42, 66), (16, 66), (23, 103), (57, 103)]
    )
    with pytest.warns(hs.HeatsightWarning):
        result = hs.map_field(hs.load(shared("jobs/inserts-map.toml")))
    calls = np.array(
        [(104.5 - 1e3 * y, 1e3 * x - 0.5) for x, y in (i.center for i in result.indications)]
    )
    near = np.linalg.norm(calls[:, None] - np.vstack([inserts, (99, 3)]), axis=2) <= 8
    assert near[:, :8].any(axis=0).sum() >= 7
    assert near.any(axis=1).all()


def test_a_missing_film_is_named_by_its_key(tmp_path):
    data = hs.Data(file=tmp_path / "absent.npz", face="top", shift="auto")
    with pytest.raises(hs.InputError, match=r"^data\.file: .* does not exist"):
        hs.map_field(RandomPlate(7).model(), data)


@slow
def test_the_measured_film_of_pvc_with_holes():
    truth = np.loadtxt(shared("measured/pvc-holes/truth.csv"), delimiter=",", skiprows=1)
    with pytest.warns(hs.HeatsightWarning):
        result = hs.map_field(hs.load(shared("jobs/pvc-measured-map.toml")))
    assert len(result.indications) == len(truth)
    pixel, held = 0.0785 / 144, 0
    for row, column, _, wall in truth:
        at = np.array([column + 0.5, 143.5 - row]) * pixel
        (found,) = [i for i in result.indications if np.hypot(*(i.center - at)) < 2e-3]
        held += campaign.holds(found.top_depth_interval95, wall / 1e3)
    assert held >= 6
