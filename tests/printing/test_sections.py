"""Cross-sections against finite volumes, closed forms and lumped balances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from support import reference

import heatsight as hs

WIDTH, HEIGHT, CAPACITY = 6e-3, 2e-3, 2e6


def section(layers, boundaries, material=(), beads=1, **more):
    deposition = {"temperature": "200 degC", "layer_time": 20.0} | more.pop("deposition", {})
    return hs.Model(
        specimen=hs.Wall(
            bead_width=WIDTH, layer_height=HEIGHT, layers=layers, beads=beads, material="m"
        ),
        materials={
            "m": {"conductivity": 0.3, "density": 1000, "specific_heat": 2000} | dict(material)
        },
        boundaries=boundaries,
        deposition=deposition,
        **more,
    )


@pytest.mark.parametrize(("tolerance", "kelvin"), [(5e-3, 0.8), (1e-3, 0.2)])
def test_the_wall_matches_finite_volumes(wall, tolerance, kelvin):
    result, known = hs.solve(wall(16, {"solver.tolerance": tolerance})), reference("wall.csv")
    errors = [np.abs(result.layers[key] - known[key]).max() for key in ("top_degC", "mean_degC")]
    assert max(errors) < kelvin
    assert max(errors) < result.error_estimate * (180 - known.mean_degC[0]) + 0.05
    assert result.error_estimate <= tolerance
    assert result.energy_error < 1e-8
    assert 25 <= result.temperature_range[0] <= result.temperature_range[1] <= 180 + 1e-9
    assert_allclose(result.layers["under_degC"][1:], result.layers["top_degC"][:-1])


def test_material_is_born_with_its_own_enthalpy_and_not_before():
    bed = {"bed": hs.Temperature(on="bottom", temperature="20 degC")}
    probes = {"first": (WIDTH / 2, HEIGHT), "second": (WIDTH / 2, 1.5 * HEIGHT)}
    result = hs.solve(section(2, bed, probes=probes, solver={"tolerance": 1e-3}))
    assert result.energy["deposition"] == pytest.approx(CAPACITY * WIDTH * 2 * HEIGHT * 180)
    # Until it is covered, the first layer is a slab with an insulated top.
    early = (result.times > 0) & (result.times <= 20)
    modes = np.pi * (np.arange(50) + 0.5)
    decay = np.exp(-np.outer(result.times[early], modes**2) * 0.3 / CAPACITY / HEIGHT**2)
    assert_allclose(
        result.probes["first"][early], 20 + 360 * decay @ (np.sin(modes) / modes), atol=0.2
    )
    assert np.array_equal(np.isnan(result.probes["second"]), result.times <= 20)
    assert np.array_equal(np.isnan(result.mean_history[:, 1]), result.times <= 20)


def test_faces_lose_heat_only_while_exposed():
    """So good a conductor is one lump, whose surface changes with each bead."""
    air = {
        "air": hs.Convection(on="all", excluding=["bottom", "top"], h=30, ambient="20 degC"),
        "top": hs.Convection(on="top", h=70, ambient="20 degC"),
    }
    timing = {"layer_time": [20, 50, 30], "cool_down": 60}
    result = hs.solve(section(3, air, {"conductivity": 2000}, beads=2, deposition=timing))
    rise, ends = 0.0, []
    for bead, time in enumerate([10, 10, 25, 25, 15, 15], start=1):
        loss = 30 * 2 * HEIGHT * -(-bead // 2) + 70 * WIDTH * min(bead, 2)
        rate = loss / (bead * CAPACITY * WIDTH * HEIGHT)
        rise = (rise + (180 - rise) / bead) * np.exp(-rate * time)
        ends.append(20 + rise)
    assert_allclose(result.beads["under_degC"], ends[1:5], atol=0.15)
    assert_allclose(result.beads["time_s"], [20, 45, 70, 85])
    assert result.times[-1] == pytest.approx(160)
    assert_allclose(result.mean_history[-1], 20 + rise * np.exp(-rate * 60), atol=0.15)


def test_time_above_the_bonding_temperature():
    air = {"air": hs.Convection(on="top", h=100, ambient="20 degC")}
    timing = {"bonding_temperature": "140 degC", "cool_down": 200}
    result = hs.solve(section(2, air, {"conductivity": 2000}, deposition=timing))
    lag = CAPACITY * HEIGHT / 100
    mixed = (180 * np.exp(-20 / lag) + 180) / 2
    assert result.layers["time_above_s"][1] == pytest.approx(
        2 * lag * np.log(mixed / 120), rel=0.01
    )
    assert result.layers["cold_share"][1] == 1  # it lands on 129 °C


def column(layers, conductivity, enthalpy, bed, joint, cells=24):
    """Explicit finite volumes through a stack with insulated sides: each layer's mean in turn."""
    size, table = HEIGHT / cells, np.linspace(0, 220, 4401)
    heats, heat, means = enthalpy(table), np.empty(0), []
    for _ in range(layers):
        heat = np.append(heat, np.full(cells, enthalpy(200.0)))
        joints = joint * (np.arange(1, len(heat)) % cells == 0)
        for _ in range(4000):
            celsius = np.interp(heat, heats, table)
            half = size / 2 / conductivity(celsius)
            up = -np.diff(celsius) / (half[1:] + half[:-1] + joints)
            flows = np.concatenate([[(20 - celsius[0]) / (half[0] + bed)], up, [0]])
            heat = heat - np.diff(flows) * (20 / 4000) / size
        means.append(np.interp(heat, heats, table)[-cells:].mean())
    return means


def test_latent_heat_changing_properties_and_resistances():
    material = {
        "conductivity": hs.Polynomial(coefficients=[0.45, -1e-3]),
        "specific_heat": hs.Polynomial(coefficients=[1500, 4]),
        "latent_heat": 9e4,
        "melting_range": ("120 degC", "130 degC"),
    }
    bed = {"bed": hs.Temperature(on="bottom", temperature="20 degC", resistance=2e-3)}
    joints = {"weld": hs.Contact(on="layers", resistance=4e-3)}
    result = hs.solve(section(3, bed, material, interfaces=joints, solver={"tolerance": 2e-3}))

    def enthalpy(t):
        return 1000 * (1500 * t + 2 * t**2 + 9e4 * np.clip((t - 120) / 10, 0, 1))

    known = column(3, lambda t: 0.45 - 1e-3 * t, enthalpy, bed=2e-3, joint=4e-3)
    assert_allclose(result.layers["mean_degC"], known, atol=0.4)
    laid = 3 * WIDTH * HEIGHT * (enthalpy(200) - enthalpy(20))
    assert result.energy["deposition"] == pytest.approx(laid)
    assert result.energy_error < 1e-5


def test_resistance_between_beads_side_by_side():
    cold = {"side": hs.Temperature(on="front", temperature="20 degC")}
    joints = {"weld": hs.Contact(on="beads", resistance=0.01)}
    probes = {"second": (1.5 * WIDTH, HEIGHT / 2)}
    model = section(1, cold, {"conductivity": 2e4}, beads=2, interfaces=joints, probes=probes)
    result = hs.solve(model.with_values({"time": {"at": [20.0, 100.0]}}))
    known = 20 + 180 * np.exp(-(result.times - 10) / (0.01 * CAPACITY * WIDTH))
    assert_allclose(result.probes["second"], known, atol=0.3)


def test_natural_convection_follows_the_present_height():
    from ht import Nu_vertical_plate_Churchill

    air = hs.Convection(on=["front", "back"], h=hs.VerticalPlate(), ambient="20 degC")
    result = hs.solve(section(4, {"air": air}, {"conductivity": 2000}))

    def rate(_, rise, height):
        grashof = 9.80665 * rise[0] / (293.15 + rise[0] / 2) * height**3 / 1.493e-5**2
        h = Nu_vertical_plate_Churchill(1.493 / 2.074, grashof) * 0.02514 / height
        return -2 * h * rise / (CAPACITY * WIDTH)

    rise, known = 0.0, []
    for n in range(1, 5):
        start = [rise + (180 - rise) / n]
        rise = solve_ivp(rate, (0, 20), start, args=(n * HEIGHT,), rtol=1e-8).y[0, -1]
        known.append(20 + rise)
    assert_allclose(result.layers["mean_degC"], known, atol=0.05)


def test_the_air_gun_blows_while_it_passes():
    gun = hs.AirGun(
        on="back", radius=0.03, speed=[10, -500], ambient="40 degC", standoff=0.004, from_layer=2
    )
    model = section(3, {"gun": gun}, {"conductivity": 2000}, deposition={"speed": 0.02})
    result = hs.solve(model.with_values({"time": {"at": [18.4, 30.0]}, "solver.mesh_size": 5e-4}))

    def h(x):
        return (
            0.332
            * ((10 - 500 * x) * x / 1.493e-5) ** 0.5
            * (1.493 / 2.074) ** (1 / 3)
            * 0.02514
            / x
        )

    def kept(above, layers):
        """Of the excess over the air, in the 1.5 s before a landing or after it."""
        loss = quad(h, 0.004 + above * HEIGHT, 0.004 + 2 * HEIGHT)[0]
        return np.exp(-1.5 * loss / (CAPACITY * WIDTH * HEIGHT * layers))

    known = [200, 40 + (160 * kept(1, 1) + 160) / 2 * kept(0, 2)]
    assert_allclose(result.mean_history[:, 0], known, atol=0.005)


def test_schedules_sources_and_plug_ins_work_in_a_print():
    class Drain(hs.Boundary):
        def inflow(self, s):
            return s.constant(-500.0)

    Drain.kind = "drain"  # afterwards, so that it stays out of the registry
    heater = hs.Heating(power_per_volume=1e6, schedule=hs.Pulse(duration=30))
    result = hs.solve(section(3, {"drain": Drain(on="top")}, sources={"glow": heater}))
    assert result.energy["boundaries.drain"] == pytest.approx(-500 * WIDTH * 60)
    assert result.energy["sources.glow"] == pytest.approx(1e6 * WIDTH * HEIGHT * (20 + 2 * 10))
    assert result.energy_error < 1e-9


def test_a_shock_on_coarse_steps_stays_in_range():
    bed = {"bed": hs.Temperature(on="bottom", temperature="20 degC")}
    timing = {"layer_time": 300.0, "speed": 1e-3}
    model = section(2, bed, {"conductivity": 3}, deposition=timing, solver={"estimate": False})
    low, high = hs.solve(model.with_values({"specimen.length": 0.3})).temperature_range
    assert 19.9 < low < high < 200.1


@pytest.mark.slow
def test_the_published_wall_with_its_air_gun(wall, gun):
    tops = [
        hs.solve(wall(48, gun() | {"deposition.layer_time": time})).layers["top_degC"][-1]
        for time in (30.39, 22.79)
    ]
    assert_allclose(tops, [125, 132], atol=2)
    assert 5 < tops[1] - tops[0] < 10
