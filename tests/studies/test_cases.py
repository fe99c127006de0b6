"""Which cases a study makes, and what becomes of bad ones."""

import numpy as np
import pytest
from support import CASES

import heatsight as hs

DEPTH, POWER = "sources.crack.depth", "sources.crack.power"


@pytest.fixture
def series(section):
    return section.with_values({"solver.method": "series"})


def test_a_grid_is_in_si_with_the_last_path_fastest(series):
    vary = {
        "initial": ["20 degC", "300 K"],
        "sources": {"crack": {"size": {"start": "1 mm", "stop": "4 mm", "count": 3, "log": True}}},
        "sources.crack.tilt": ["90 deg"],
    }
    result = hs.study(series, vary=vary)
    expected = [(t, s, np.pi / 2) for t in (20, 26.85) for s in (1e-3, 2e-3, 4e-3)]
    np.testing.assert_allclose(result.table.iloc[:, :3], expected)
    assert list(result.varied.values()) == ["degC", "m", "rad"]
    assert result.case(4).sources["crack"].size == 2e-3


def test_values_need_not_be_numbers(section):
    model = section.with_values({"materials.slow": section.materials["glass"].replace(density=4e3)})
    schedules = [hs.Pulse(duration=40), {"kind": "pulse", "duration": 10}, lambda t: t < 40]
    vary = {"specimen.material": ["glass", "slow"], "sources.crack.schedule": schedules}
    table = hs.study(model, vary=vary).table
    rise, delay = table.above_peak_rise_K, table.above_peak_delay_s
    assert rise[0] > rise[1] and rise[0] > rise[3]
    assert (rise[2], delay[2]) == pytest.approx((rise[0], delay[0]), rel=1e-3)


@pytest.mark.parametrize("sampling", ["sobol", "latin_hypercube"])
def test_samples_are_seeded_and_fill_every_stratum(section, sampling):
    vary = {DEPTH: {"start": "2 mm", "stop": "10 mm"}, POWER: [1, 2]}
    first, again, other = (
        hs.study(section, vary=vary, sampling=sampling, samples=16, seed=seed).table
        for seed in (3, 3, 4)
    )
    assert first.equals(again) and not first[DEPTH].equals(other[DEPTH])
    assert sorted((first[DEPTH] - 2e-3) // 5e-4) == list(range(16))
    assert first[POWER].value_counts().tolist() == [8, 8]


def test_impossible_cases_are_rows_with_their_reasons(section):
    void = hs.Void(at="45 mm", depth="6 mm", size=("4 mm", "4 mm"))
    cases = [
        {"specimen.size.1": -1},
        {DEPTH: "13 mm"},
        {DEPTH: "-1 mm"},
        {DEPTH: 0},
        {"sources.crack.at.0": "45 mm"},
        {"sources.crack.size": "20 mm", "sources.crack.tilt": "90 deg"},
        {"materials.glass.density": 0},
        {},
    ]
    model = section.with_values({"specimen.voids": [void], "solver.tolerance": 0.01})
    with pytest.warns(hs.HeatsightWarning, match="7 of 8 cases failed"):
        table = hs.study(model, cases=cases).table
    reasons = [
        "size.1",
        "outside",
        "at least 0",
        "infinite",
        "in a hole",
        "outside",
        "density",
        "ok",
    ]
    for status, reason in zip(table.status, reasons, strict=True):
        assert reason in status
    assert table.above_peak_rise_K.notna().tolist() == [False] * 7 + [True]


def test_a_thin_specimen_may_exclude_the_models_own_flaw(section):
    table = hs.study(section, vary={"specimen.size.1": ["4 mm"], DEPTH: ["1 mm", "3 mm"]}).table
    assert set(table.status) == {"ok"}


def test_a_peak_that_is_still_to_come_has_no_delay(section):
    model = section.replace(time=hs.Time(end=45))
    with pytest.warns(hs.HeatsightWarning, match="in 1 of 2 cases, above is still rising"):
        table = hs.study(model, vary={DEPTH: ["2 mm", "11 mm"]}).table
    assert table.above_peak_delay_s.isna().tolist() == [False, True]


def test_a_missed_tolerance_is_noted(section):
    with pytest.warns(hs.HeatsightWarning, match="misses the tolerance"):
        model = section.with_values({"solver.mesh_size": "6 mm"})
        table = hs.study(model, vary={DEPTH: ["1 mm", "9 mm"]}).table
    assert table.error_estimate[0] > 1e-3 and "misses" in table.note[0]


def test_the_users_function_sees_probes_fields_and_may_fail(section):
    def measure(result):
        if result.model.value(DEPTH) > 0.009:
            raise ZeroDivisionError("too deep")
        return {"last": result.probes["above"][-1], "field": result.fields.at((0.03, 0.012))[0]}

    with pytest.warns(hs.HeatsightWarning, match="too deep"):
        table = hs.study(section, vary={DEPTH: ["4 mm", "10 mm"]}, measure=measure).table
    assert table["last"][0] == table.above_final_degC[0] == pytest.approx(table.field[0], abs=2e-3)
    assert table.status.tolist() == ["ok", "failed: ZeroDivisionError('too deep')"]


def test_a_model_without_probes_is_read_by_the_function(section):
    def supplied(result):
        return result.energy["sources.crack"]

    table = hs.study(section.replace(probes={}), vary={POWER: [1, 2]}, measure=supplied).table
    assert table.measure.tolist() == pytest.approx([40, 80])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "nothing to vary"),
        ({"vary": {"sources.crak.depth": [1]}}, "Did you mean 'crack'"),
        ({"vary": {DEPTH: ["3 kg"]}}, "study.vary.sources.crack.depth: .* wrong dimension"),
        ({"vary": {DEPTH: 3}}, "expected a list"),
        ({"vary": {DEPTH: {"start": 1, "stop": 2}}}, "count: is required"),
        ({"vary": {DEPTH: {"start": 0, "stop": 2, "count": 3, "log": True}}}, "zero"),
        ({"vary": {POWER: ["1 W"]}}, "must be in W/m"),
        ({"vary": {"initial": [20]}}, "needs its unit"),
        ({"vary": {DEPTH: {"start": 0, "stop": 2, "count": 10**9}}}, "over the limit"),
        ({"vary": {POWER: [1]}, "sampling": "sobol"}, "samples: is required"),
        ({"vary": {POWER: [1, 2]}, "hottest": "tpo"}, "study.hottest: unknown face"),
        ({"vary": {POWER: [1]}, "show": 1}, "study.show"),
        ({"vary": {POWER: [1]}, "treshold": 1}, "Did you mean 'threshold'"),
    ],
)
def test_a_mistake_in_the_study_is_refused(section, settings, message):
    with pytest.raises(hs.InputError, match=message):
        hs.study(section, **settings)


def test_a_mistake_in_the_model_is_refused(section):
    with pytest.raises(hs.InputError, match=r"boundaries\.air\.on: unknown face"):
        hs.study(section.with_values({"boundaries.air.on": "tpo"}), vary={POWER: [1, 2]})


def test_a_growing_wall_is_studied_by_whole_runs():
    model = hs.load(CASES / "wall.toml").with_values(
        {"specimen.layers": 3, "solver.tolerance": 0.02}
    )
    model = model.replace(probes={"second": (model.specimen.bounds()[:, 0].mean(), 3.7e-3)})
    vary = {"deposition.layer_time": [10, 30]}
    table = hs.study(model, vary=vary, measure=lambda r: r.times[-1], workers=1).table
    assert set(table.route) == {"solve"} and table.measure.tolist() == pytest.approx([30, 90])
    alone = hs.solve(model.with_values({"deposition.layer_time": 30})).probes["second"]
    assert table.second_final_degC[0] > table.second_final_degC[1] == pytest.approx(alone[-1])
