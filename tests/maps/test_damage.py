"""Damage that is no disc, smooth fields, and what lies on a surface. All films are simulated."""

import csv
import json

import numpy as np
import pytest
from maps import damage, films
from maps.damage import LAYERS, THROUGH, Gap, Panel, mapped

import heatsight as hs

pytestmark = pytest.mark.filterwarnings("error::heatsight.HeatsightWarning")
slow = pytest.mark.slow
SMALL = 36, 48


def disc(panel, u, v, diameter):
    """At shares of the frame's sides, and a share of its width across."""
    away = np.hypot(panel.x - u * panel.size[0], panel.y - v * panel.size[1])
    return away < diameter * panel.size[0] / 2


def depth_of(panel, gap):
    return gap.face * panel.thickness / LAYERS


def test_a_small_gap_over_a_large_one_is_one_indication(tmp_path):
    panel = Panel(11, SMALL)
    gaps = [Gap(disc(panel, 0.5, 0.5, 0.15), 5, 2e-3), Gap(disc(panel, 0.55, 0.5, 0.45), 15, 2e-3)]
    result = hs.map_field(panel.model(), panel.filmed(gaps))
    (found,) = result.indications
    length = 0.45 * panel.size[0]
    assert result.valid and result.plan["field"] == "columns"
    # The cut that keeps corners makes a round outline somewhat too wide, and never too narrow.
    assert length <= found.width <= found.length < length * 1.13
    assert found.length_interval95[0] < length < found.length_interval95[1]
    assert 1 <= found.area / (np.pi * length**2 / 4) < 1.2
    assert found.depth_range == pytest.approx([depth_of(panel, gap) for gap in gaps], rel=0.15)
    depths, truth = panel.on_cells(result, result.depth_map), panel.depths(gaps)
    assert np.isfinite(depths[np.isfinite(truth)]).mean() > 0.99
    assert np.nanmedian(np.abs(depths / truth - 1)) < 0.05

    hs.save(result, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["valid"], summary["invalid_reasons"]) == (True, [])
    assert summary["indications"][0]["depth_range_m"] == list(found.depth_range)
    (row,) = csv.DictReader((tmp_path / "indications.csv").read_text().splitlines())
    assert float(row["length_high_m"]) == pytest.approx(found.length_interval95[1])
    assert np.nanmax(result.to_pyvista()["depth_map"]) == pytest.approx(np.nanmax(result.depth_map))
    with pytest.warns(hs.HeatsightWarning, match="loaded without data"):
        np.testing.assert_array_equal(hs.load_result(tmp_path).depth_map, result.depth_map)


@slow
@pytest.mark.parametrize("seed", [13, 17])
def test_a_deep_broad_gap_is_not_taken_for_clutter(seed):
    panel = Panel(seed)
    gaps, ratio = panel.deep_gap(), panel.blotches()
    result = mapped(panel.guess(), panel.filmed(gaps, ratio=ratio), estimate=THROUGH)
    (found,), (fallback,) = result.indications, result.plan.fallbacks
    assert result.valid and "for clutter" in fallback.reason
    assert 0.95 < found.length / panel.length(gaps[0].mask) < 1.25


@slow
def test_a_field_that_covers_everything_starts_again_from_the_stated_conductivity():
    row = damage.damaged(50035)  # a shallow gap under three fifths of the view
    assert row["valid"] and row["overlap"] > 0.95 and not row["false"]


@slow
def test_a_field_over_the_whole_view_lists_no_clutter():
    panel = Panel(0, SMALL)
    model = panel.model().with_values({"solver.shortcuts": False})
    result = mapped(model, panel.filmed(ratio=panel.blotches()))
    assert result.plan["order"] == "field first" and result.valid and not result.indications


@slow
def test_a_campaign_of_random_damage():
    scores = damage.scores([damage.damaged(seed) for seed in range(3000, 3005)])
    assert scores["valid"] == 5 and not scores["films with a false call"]
    assert not scores["accepted"]
    assert scores["median overlap"] > 0.85 and scores["median error of the length"] < 0.07
    assert scores["least length in a valid map"] > 0.8
    assert scores["share within 15 % in depth"] > 0.9


@slow
@pytest.mark.parametrize("seed", [303, 307])
def test_a_sound_plate_under_a_lamp_that_spreads_at_its_edges_is_accepted(seed):
    assert damage.sound(seed) == {"valid": True, "false": 0, "accepted": True}


@slow
@pytest.mark.parametrize("seed", [3400, 3401])
def test_a_smooth_conductivity_or_thickness(seed):
    scores = damage.smooth(seed)
    assert scores["valid"] and not scores["false"]
    assert scores["rms"] < 0.02
    assert seed % 2 or scores["held"] > 0.9


@slow
def test_a_gap_under_the_whole_view_is_never_passed_as_sound():
    panel = Panel(12, SMALL)
    data = panel.filmed([Gap(panel.x > 0, 12, 2e-3)])
    for settings in ({}, {"estimate": THROUGH}):
        result = mapped(panel.model(), data, **settings)
        assert not result.valid and result.detection_limit is None
        assert result.warnings[0].startswith("the map is invalid")


@slow
def test_a_gap_that_the_filters_take_for_the_sound_part_gets_a_second_map():
    panel = Panel(6012)
    (gap,) = panel.damage()
    result = mapped(panel.guess(), panel.filmed([gap]), estimate=THROUGH)
    assert result.valid and [one.topic for one in result.plan.fallbacks] == ["order"]
    assert result.indications[0].length == pytest.approx(panel.length(gap.mask), rel=0.05)


@slow
def test_the_plain_route_agrees():
    panel = Panel(13, SMALL)
    data = panel.filmed([Gap(disc(panel, 0.4, 0.5, 0.15), 9, 2e-3)])
    quick = hs.map_field(panel.model(), data)
    plain = hs.map_field(panel.model().with_values({"solver.shortcuts": False}), data)
    assert (quick.plan["order"], plain.plan["order"]) == ("filters first", "field first")
    (first,), (second,) = quick.indications, plain.indications
    assert second.length_interval95[0] < first.length < second.length_interval95[1]
    assert second.top_depth_interval95[0] < first.top_depth < second.top_depth_interval95[1]


@slow
def test_foil_pencil_and_a_reflection_are_listed_apart():
    panel = Panel(14, (54, 72))
    gap = Gap(disc(panel, 0.25, 0.7, 0.15), 9, 2e-3)
    pencil = (np.abs(panel.y / panel.pixel - 12) < 1) & (np.abs(panel.x / panel.pixel - 52) < 10)
    rises = panel.rises([gap], light=1 + 0.3 * pencil)
    fading = np.exp(-np.linspace(0, 8, len(rises)))[:, None, None]
    rows, columns = np.indices(panel.shape)
    rises += 2 * fading * np.exp(-(((rows - 12) / 4) ** 2) - ((columns - 54) / 8) ** 2)
    rises[:, 40:47, 8:20] *= 0.05
    result = hs.map_field(panel.model(), panel.data(rises))
    (found,) = result.indications
    assert found.length == pytest.approx(0.15 * panel.size[0], rel=0.05)
    assert sorted(f.kind for f in result.surface_features) == ["foil", "mark", "reflection"]

    mask = [[(37, 38), (37, 66), (46, 66), (46, 38)]]
    masked = hs.map_field(panel.model(), panel.data(rises, mask=mask))
    assert len(masked.indications) == 1
    assert sorted(f.kind for f in masked.surface_features) == ["foil", "reflection"]


@slow
def test_background_that_the_model_takes_for_the_part_is_a_reason():
    panel = Panel(15, SMALL)
    rises = panel.rises()
    rises[:, :, :12] = 0
    result = mapped(panel.model(), panel.data(rises))
    assert [feature.kind for feature in result.surface_features] == ["background"]
    assert not result.indications and "data.corners" in result.invalid_reasons[0]


@slow
def test_a_stringer_that_only_a_good_part_shows():
    panel = Panel(16, SMALL)
    wall = np.where(np.abs(panel.x / panel.size[0] - 0.5) < 0.17, 1.8, 1.0)
    gap = Gap(disc(panel, 0.5, 0.5, 0.2), LAYERS, 3e-3)
    rises = panel.rises([gap], wall=wall)
    good = panel.data(panel.rises(wall=wall)).recording
    assert not mapped(panel.model(), panel.data(rises)).valid
    result = mapped(panel.model(), panel.data(rises, reference=good))
    (found,) = result.indications
    assert result.valid
    assert found.length == pytest.approx(0.2 * panel.size[0], rel=0.15)
    assert found.top_depth == pytest.approx(panel.thickness, rel=0.15)


def section(lamp):
    model = films.flashed(hs.Block(size=(0.05, 0.003), material="sound"), films.CARBON)
    model = model.replace(boundaries=model.boundaries | {"lamp": lamp})
    gap = hs.Delamination(at=0.02, size=0.008, depth=0.001, resistance=2e-3)
    return model, model.replace(specimen=model.specimen.replace(delaminations=[gap]))


@slow
def test_a_lamp_s_lag_is_estimated_unasked():
    lag = {"rise_time": 0.15, "afterglow": 0.12, "afterglow_time": 4}
    sound, _ = section(hs.Flux(on="top", flux=3000, schedule=hs.Pulse(duration=5)))
    _, truth = section(hs.Flux(on="top", flux=3000, schedule=hs.Pulse(duration=5, **lag)))
    result = hs.map_field(sound, films.filmed(truth, 20, 200, (1, 100)))
    assert result.indications[0].top_depth == pytest.approx(0.001, rel=0.05)
    found = result.model.boundaries["lamp"].schedule
    assert {key: getattr(found, key) for key in lag} == pytest.approx(lag, rel=0.25)


@slow
def test_the_depth_over_which_light_is_absorbed_is_estimated():
    flash = hs.Flux(on="top", fluence=8e3, schedule=hs.Pulse(duration=0.004))
    sound, _ = section(flash.replace(absorption_depth=2e-4))
    _, truth = section(flash.replace(absorption_depth=4e-4))
    path = "boundaries.lamp.absorption_depth"
    result = hs.map_field(sound, films.filmed(truth, 10, 250, (1, 100)), estimate=path)
    assert result.estimates[path] == pytest.approx(4e-4, rel=0.05)
    assert result.indications[0].top_depth == pytest.approx(0.001, rel=0.05)


@slow
def test_an_upright_source_has_its_top_length_and_height():
    model, pulse = (
        films.soak((0.08, 0.06, 0.015), films.GLASS, initial="23 degC"),
        hs.Pulse(duration=30),
    )
    crack = hs.Flaw(
        at=(0.04, 0.03), depth=0.006, size=(0.005, 0.016), tilt="90 deg", power=0.5, schedule=pulse
    )
    solver = {"mesh_size": 0.005, "degree": 3, "estimate": False}
    data = films.filmed(model.replace(sources={"crack": crack}), 120, 120, (36, 48), solver=solver)
    rest = np.random.default_rng(0).normal(23, 0.03, (5, 36, 48))  # up to the very start
    film = hs.Film(np.arange(-4.0, 121), np.concatenate([rest, data.recording.frames]))
    data = data.replace(recording=film)
    (found,) = hs.map_field(model, data, unknown="source", schedule=pulse).indications
    assert found.top_depth_interval95[0] < 0.0035 < found.top_depth_interval95[1]
    assert found.length == pytest.approx(0.016, rel=0.05)
    assert found.thickness == pytest.approx(0.005, rel=0.2)


def test_a_flaw_in_a_steady_start():
    hot = hs.Temperature(on="bottom", temperature="80 degC")
    lamp = hs.Flux(on="top", flux=1000, schedule=hs.Pulse(start=15, duration=60))
    air = hs.Convection(on="top", h=30, ambient="23 degC")
    sound = films.soak(
        (0.08, 0.01), boundaries={"air": air, "hot": hot, "lamp": lamp}, initial="steady"
    )
    patch = 0.5, {"at": 0.03, "size": (0.016, 0.0025), "depth": 0.002}
    data = films.filmed(films.with_patches(sound, patch), 300, 60, (1, 48), noise=0.02)
    (found,) = hs.map_field(sound, data).indications
    assert (found.center[0], found.diameter) == pytest.approx((0.03, 0.016), abs=1e-3)
    assert found.ratio == pytest.approx(0.5, abs=0.1)


def test_a_graded_section_from_probes():
    probes = {
        f"{n}{i}": (x, z)
        for n, z in (("t", 0.004), ("b", 0))
        for i, x in enumerate(np.linspace(0.005, 0.095, 10))
    }
    sound = films.flashed(
        hs.Block(size=(0.1, 0.004), material="sound"), films.EPOXY, 2000, 30
    ).replace(probes=probes)
    graded = films.EPOXY.replace(conductivity=lambda x: 0.26 * (1.3 - 6 * x[0]))
    truth = hs.solve(sound.replace(materials={"sound": graded}, time=hs.Time(end=80, every=1)))
    random = np.random.default_rng(0)
    series = {name: random.normal(curve, 0.02) for name, curve in truth.probes.items()}
    result = hs.map_field(
        sound, hs.Data(recording=hs.Table(truth.times, series, "degC"), noise=0.02)
    )
    x = (result.edges[0][1:] + result.edges[0][:-1]) / 2
    assert not result.indications and result.plan["field"] == "finite elements"
    np.testing.assert_allclose(result.values[:, 0], 1.3 - 6 * x, atol=0.03)
    with pytest.raises(hs.InputError, match=r"map\.unknown.*needs a film"):
        hs.map_field(sound, result.model.data, unknown="thickness")
