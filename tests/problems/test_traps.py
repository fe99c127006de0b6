"""Models that invite a wrong number without a word."""

import numpy as np
import pytest

import heatsight as hs

HELD = {
    "cold": hs.Temperature(on="bottom", temperature="0 degC"),
    "heater": hs.Flux(on="top", flux=1000),
}
SLAB = hs.Model(
    specimen=hs.Block(size="10 mm", material="m"),
    materials={"m": hs.Material(conductivity=1, density=1000, specific_heat=1000)},
    boundaries=HELD,
    probes={"top": hs.Probe(on="top")},
)
TIMED = SLAB.replace(initial="20 degC", time=hs.Time(end=1000, every=100))
FINE = np.linspace(0, 1000, 20_001)


@pytest.mark.parametrize(
    ("schedule", "seconds"),
    [
        (hs.Tabulated(times=FINE, values=np.exp(-(((FINE - 410) / 2.5) ** 2))), 2.5 * np.pi**0.5),
        (lambda t: np.exp(-(((t - 417) / 0.4) ** 2)), 0.4 * np.pi**0.5),
        (hs.Tabulated(times=[0, 0.01, 0.02, 400, 405, 410], values=[0, 100, 0, 0, 1, 0]), 6),
    ],
    ids=["finely sampled", "function", "faint after brief"],
)
def test_time_steps_miss_no_bump(schedule, seconds):
    """An all but insulated slab keeps the heat, and the radiation makes it take steps."""
    boundaries = {
        "glow": hs.Radiation(on="top", emissivity=1e-6, ambient="20 degC"),
        "lamp": hs.Flux(on="top", flux=1e5 / seconds, schedule=schedule),
    }
    result = hs.solve(TIMED.replace(boundaries=boundaries))
    assert result.probes["top"][-1] == pytest.approx(30, abs=0.05)


def test_time_steps_miss_no_pulse_in_a_function_of_place_and_time():
    lamp = hs.Flux(on="top", flux=lambda x, t: 1e5 * (410 < t < 411) + 0 * x[0])
    result = hs.solve(TIMED.replace(boundaries={"lamp": lamp}))
    assert result.probes["top"][-1] == pytest.approx(30, abs=0.05)


def test_a_function_that_takes_no_arrays_is_named():
    with pytest.raises(hs.InputError, match=r"boundaries\.heater: .* use NumPy"):
        hs.solve(SLAB.with_values({"boundaries.heater.flux": lambda x: 1 if x[0] > 0 else 2}))


@pytest.mark.slow
def test_a_long_table_of_a_property():
    celsius = np.linspace(0, 100, 300)
    law = hs.Lookup(temperatures=[f"{t} degC" for t in celsius], values=1 + celsius / 100)
    result = hs.solve(SLAB.with_values({"materials.m.conductivity": law}))
    assert result.probes["top"][0] == pytest.approx(100 * (1.2**0.5 - 1), rel=1e-4)


@pytest.mark.parametrize("method", ["elements", "series"])
def test_a_face_has_one_fixed_temperature(method):
    hot = hs.Temperature(on="all", temperature="100 degC")
    with pytest.raises(hs.InputError, match=r"boundaries\.hot: .* boundaries\.cold fixes too"):
        hs.solve(SLAB.with_values({"boundaries.hot": hot, "solver.method": method}))


def test_a_contact_does_not_bridge_a_delamination():
    gap = hs.Delamination(between=(1, 2), at="5 mm", size="4 mm")
    laminate = hs.Laminate(
        layup="[0/90]", ply_thickness="1 mm", size="10 mm", material="m", delaminations={"gap": gap}
    )
    bond = hs.Contact(between=("ply1", "ply2"), resistance=1e-5)
    model = SLAB.replace(specimen=laminate, interfaces={"bond": bond})
    with pytest.raises(hs.InputError, match=r"interfaces\.bond: covers some of specimen\.gap"):
        hs.solve(model)
    beside = hs.solve(model.replace(interfaces={"bond": bond.replace(between=None, on="plies")}))
    assert 2.01 < beside.probes["top"][0] < 2.01 + 0.4 * 0.1 / 0.026  # the bounds of two materials


def test_a_probe_on_a_contact_is_warned_of():
    layer = hs.Layer(thickness="5 mm", material="m")
    model = SLAB.replace(
        specimen=hs.Stack(layers={"a": layer, "b": layer}),
        interfaces={"joint": hs.Contact(between=("a", "b"), resistance=0.01)},
        probes={"on": ("5 mm",), "over": ("5.001 mm",), "top": ("10 mm",)},
    )
    with pytest.warns(hs.HeatsightWarning, match=r"probes\.on lies on a contact"):
        result = hs.solve(model)
    assert len(result.warnings) == 1
    assert result.probes["over"][0] == pytest.approx(15.001)


def test_each_piece_needs_a_heat_sink():
    slots = {
        "upper": hs.Hole(at="15 mm", size="2 mm", depth="6 mm"),
        "lower": hs.Hole(at="15 mm", size="2 mm", depth="6 mm", face="bottom"),
    }
    parted = hs.Block(size=("30 mm", "10 mm"), material="m", holes=slots)
    model = SLAB.with_values({"specimen": parted, "boundaries.cold.on": "left"})
    with pytest.raises(hs.InputError, match=r"piece of the specimen at \(0\.0[1-3].* is cut off"):
        hs.solve(model)
    assert hs.solve(model.with_values({"boundaries.cold.on": "bottom"})).probes["top"][0] > 9


def test_readings_below_absolute_zero_are_warned_of():
    with pytest.warns(hs.HeatsightWarning, match="below absolute zero"):
        hs.solve(SLAB.with_values({"boundaries.heater.flux": -1e5}))


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (hs.Sine(period=500, amplitude=50), "sine schedule gives -.* at least 0"),
        (hs.ForcedFlow(length=1, speed=20), r"air\.h: the flow isn't laminar"),
    ],
)
def test_an_h_outside_its_law_is_refused(h, message):
    air = hs.Convection(on="top", h=h, ambient="50 degC")
    with pytest.raises(hs.InputError, match=message):
        hs.solve(TIMED.replace(boundaries={"air": air}))


def test_keys_that_could_not_act_are_refused():
    with pytest.raises(hs.InputError, match="schedule: must add up to above 0"):
        hs.Flux(on="top", energy=1, schedule=hs.Pulse(duration=1, high=0))
    with pytest.raises(hs.InputError, match='wavelength: needs shape = "line"'):
        hs.Flaw(depth="1 mm", size="1 mm", shape="box", wavelength="1 mm", power=1)
