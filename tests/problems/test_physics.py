"""Each term against a closed form."""

import ht
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc

import heatsight as hs
from heatsight.forms.correlations import GRAVITY

SOLID = hs.Material(conductivity=2, density=1000, specific_heat=1000)
DIFFUSIVITY = 2e-6


def block(size, material=SOLID, **rest):
    return hs.Model(specimen=hs.Block(size=size, material="m"), materials={"m": material}, **rest)


def held(face, celsius):
    return hs.Temperature(on=face, temperature=f"{celsius} degC")


def two_layers(plan, **contact):
    """1 cm of k = 2 under 2 cm of k = 5, held at 0 °C below."""
    layers = {
        "lower": hs.Layer(thickness=0.01, material="a"),
        "upper": hs.Layer(thickness=0.02, material="b"),
    }
    middle = [s / 3 for s in plan]
    return hs.Model(
        specimen=hs.Stack(size=plan, layers=layers),
        materials={"a": hs.Material(conductivity=2), "b": hs.Material(conductivity=5)},
        boundaries={"below": held("bottom", 0)},
        interfaces={"joint": hs.Contact(between=("lower", "upper"), resistance=0.01, **contact)},
        probes={
            "under": (*middle, 0.01 - 1e-7),
            "over": (*middle, 0.01 + 1e-7),
            "top": (*middle, 0.03),
        },
    )


@pytest.mark.parametrize("plan", [(), (0.05,), (0.05, 0.04)], ids=["1-D", "2-D", "3-D"])
def test_contact_adds_a_resistance_in_series(plan):
    result = hs.solve(two_layers(plan).with_values({"boundaries.above": held("top", 100)}))
    flux = 100 / (0.01 / 2 + 0.01 + 0.02 / 5)
    assert result.probes["under"] == pytest.approx(flux * 0.005, abs=1e-3)
    assert result.probes["over"] == pytest.approx(flux * 0.015, abs=1e-3)
    assert result.energy["boundaries.above"] == pytest.approx(flux * np.prod(plan), rel=1e-5)


def test_a_rubbing_contact_heats_both_sides():
    result = hs.solve(two_layers((0.05,), power="50 W/m"))
    assert result.probes["under"] == pytest.approx(1000 * 0.005, abs=1e-3)
    assert result.probes["top"] == pytest.approx(1000 * 0.005 + 500 * 0.01, abs=1e-3)


def test_a_bed_behind_a_resistance():
    bed = hs.Temperature(on="bottom", temperature="50 degC", resistance=0.002)
    model = block(0.01, boundaries={"bed": bed, "in": hs.Flux(on="top", flux=1e3)}, probes={"p": 0})
    assert hs.solve(model).probes["p"] == pytest.approx(52)


@pytest.mark.parametrize("radiating", [False, True])
def test_lock_in_is_the_thermal_wave(radiating):
    omega, depth = 2 * np.pi * 0.1, 0.003
    wave = hs.Sine(frequency="0.1 Hz", phase=0.2)
    glow = {"glow": hs.Radiation(on="top", emissivity=1, ambient="1000 K")} if radiating else {}
    model = block(
        0.05,
        boundaries={"lamp": hs.Flux(on="top", flux=500, schedule=wave), **glow},
        probes={"surface": 0.05, "inside": 0.05 - depth},
        solver=hs.Solver(tolerance=1e-4),
    )
    result = hs.lock_in(model)
    wavenumber, h = np.sqrt(1j * omega / DIFFUSIVITY), radiating * 4 * 5.670374e-8 * 1e9
    for name, z in (("surface", 0), ("inside", depth)):
        exact = 500 * np.exp(0.2j - wavenumber * z) / (2 * wavenumber + h)
        assert result.amplitude[name] == pytest.approx(abs(exact), rel=2e-4)
        assert result.phase[name] == pytest.approx(np.angle(exact), abs=2e-4)


def test_a_full_tensor_turns_the_flux():
    tensor = np.array([[3.0, 1.0], [1.0, 2.0]])
    everywhere = hs.Temperature(on="all", temperature=lambda x: 10 * x[0] + 20 * x[1])
    result = hs.solve(
        block((1, 1), hs.Material(conductivity=tensor), boundaries={"all": everywhere})
    )
    flux = result.fields.heat_flux().x.array.reshape(-1, 2)
    assert np.allclose(flux, -tensor @ (10, 20), rtol=1e-5)


def test_fibres_tilt_the_tensor():
    material = hs.Material(conductivity=(10, 1, 1), fibre_tilt="30 deg")
    ends = {"low": held("bottom", 0), "high": held("top", 1)}
    power = hs.solve(block(1, material, boundaries=ends)).energy["boundaries.high"]
    assert power == pytest.approx(10 * 0.25 + 0.75, rel=1e-6)


def test_conductivity_as_a_field():
    material = hs.Material(conductivity=lambda x: 1 + x[0])
    ends = {"low": held("bottom", 0), "high": held("top", 1)}
    result = hs.solve(block(1, material, boundaries=ends, probes={"p": 0.5}))
    assert result.probes["p"] == pytest.approx(np.log(1.5) / np.log(2), rel=1e-3)
    assert np.allclose(result.fields.heat_flux().x.array, -1 / np.log(2), rtol=0.01)


AIR = hs.Fluid()


def grashof(length):
    return GRAVITY * 40 / 313.15 * length**3 / AIR.kinematic_viscosity**2


@pytest.mark.parametrize(
    ("correlation", "nusselt"),
    [
        (hs.VerticalPlate(height=0.1), ht.Nu_vertical_plate_Churchill(AIR.prandtl, grashof(0.1))),
        (
            hs.HorizontalPlate(length=0.1, facing="up"),
            ht.Nu_horizontal_plate_McAdams(AIR.prandtl, grashof(0.1), buoyancy=True),
        ),
        (
            hs.HorizontalPlate(length=0.1, facing="down"),
            ht.Nu_horizontal_plate_McAdams(AIR.prandtl, grashof(0.1), buoyancy=False),
        ),
        (
            hs.ForcedFlow(length=0.1, speed=2),
            ht.Nu_horizontal_plate_laminar_Baehr(0.2 / AIR.kinematic_viscosity, AIR.prandtl),
        ),
    ],
    ids=["vertical", "up", "down", "forced"],
)
def test_correlations_agree_with_the_ht_package(correlation, nusselt):
    air = hs.Convection(on="top", h=correlation, ambient="20 degC")
    model = block(
        1e-3, hs.Material(conductivity=400), boundaries={"air": air, "held": held("bottom", 60)}
    )
    h = -hs.solve(model).energy["boundaries.air"] / 40
    assert h == pytest.approx(nusselt * AIR.conductivity / 0.1, rel=2e-4)


def test_h_that_changes_in_time():
    """A thin foil is lumped: its excess falls as exp(−∫h dt / ρcL)."""
    air = hs.Convection(on="top", h=lambda x, t: 10 + 2 * t, ambient="0 degC")
    foil = hs.Material(conductivity=400, density=1000, specific_heat=1000)
    model = block(
        1e-4,
        foil,
        boundaries={"air": air},
        probes={"p": 0},
        initial="50 degC",
        time=hs.Time(end=10),
    )
    result = hs.solve(model)
    exact = 50 * np.exp(-(10 * result.times + result.times**2) / 100)
    assert np.abs(result.probes["p"] - exact).max() < 50 * 1e-3


@pytest.mark.parametrize("speed", [0, 4e-4])
def test_a_gaussian_beam_on_a_half_plane(speed):
    radius, power, end = 2e-3, 100, 10
    beam = hs.Flux(on="top", power=power, radius=radius, at=0.028, velocity=(speed,))
    model = block(
        (0.06, 0.03),
        boundaries={"beam": beam},
        probes={"p": (0.03, 0.03)},
        initial="0 degC",
        time=hs.Time(end=end, every=2),
    )
    result = hs.solve(model)

    def kernel(root):  # over the root of the age, which removes the singularity
        variance = radius**2 / 4 + 2 * DIFFUSIVITY * root**2
        offset = 0.002 - speed * (end - root**2)
        return (
            2
            * np.exp(-(offset**2) / (2 * variance))
            / np.sqrt(2 * np.pi**2 * variance * DIFFUSIVITY)
        )

    exact = power / 1e6 * quad(kernel, 0, np.sqrt(end))[0]
    assert result.probes["p"][-1] == pytest.approx(exact, rel=3e-3)
    assert result.energy["boundaries.beam"] == pytest.approx(power * end, rel=1e-3)


def test_a_start_from_a_function_and_then_from_its_result():
    def mode(t):
        return 20 + 10 * np.exp(-DIFFUSIVITY * (np.pi / 0.02) ** 2 * t)

    model = block(
        0.02,
        probes={"p": 0},
        initial=lambda x: 20 + 10 * np.cos(np.pi * x[0] / 0.02),
        time=hs.Time(end=10),
    )
    first = hs.solve(model)
    second = hs.solve(model.replace(initial=first))
    assert first.probes["p"] == pytest.approx(mode(first.times), abs=0.01)
    assert second.probes["p"] == pytest.approx(mode(10 + second.times), abs=0.01)


def test_a_steady_start_holds_until_a_step():
    jump = hs.Step(start=5, low="100 degC", high="110 degC")
    ends = {"low": held("bottom", 0), "high": hs.Temperature(on="top", temperature=jump)}
    model = block(
        0.1, boundaries=ends, probes={"p": 0.097}, initial="steady", time=hs.Time(end=20, every=1)
    )
    result = hs.solve(model)
    since = np.maximum(result.times - 5, 1e-9)
    exact = 97 + 10 * erfc(0.003 / (2 * np.sqrt(DIFFUSIVITY * since)))
    assert result.probes["p"] == pytest.approx(exact, abs=0.02)


def test_steps_and_modes_agree_on_a_square_wave():
    model = block(
        (0.03, 0.01),
        boundaries={
            "lamp": hs.Flux(on="left", power=20, schedule=hs.Square(on=7.3, off=3.1, start=1)),
            "air": hs.Convection(on="top", h=50, ambient="20 degC"),
        },
        probes={"face": (0, 0.005), "inside": (0.004, 0.01)},
        initial="20 degC",
        time=hs.Time(end=40, every=0.5),
        solver=hs.Solver(tolerance=1e-3),
    )
    modes = hs.solve(model)
    steps = hs.solve(model.with_values({"boundaries.air.h": lambda x, t: 50}))
    for name, curve in modes.probes.items():
        assert steps.probes[name] == pytest.approx(curve, abs=1e-3 * np.ptp(modes.probes["face"]))
    for result in (modes, steps):
        assert result.energy["boundaries.lamp"] == pytest.approx(20 * 4 * 7.3, rel=1e-9)


@pytest.mark.parametrize("h", [20, lambda x, t: 20], ids=["modes", "steps"])
def test_a_function_that_jumps_at_an_output_is_a_pulse(h):
    def solved(schedule):
        lamp = hs.Flux(on="top", flux=1e3, schedule=schedule)
        air = hs.Convection(on="top", h=h, ambient="0 degC")
        model = block(0.01, boundaries={"lamp": lamp, "air": air}, probes={"p": 0.01})
        return hs.solve(model.replace(initial="0 degC", time=hs.Time(end=80, every=4)))

    function, pulse = solved(lambda t: t < 40), solved(hs.Pulse(duration=40))
    assert function.probes["p"] == pytest.approx(pulse.probes["p"], abs=5e-3)
    assert function.dofs < 2 * pulse.dofs


def test_a_failed_solve_names_the_time_and_keeps_the_past():
    fading = hs.Material(
        conductivity=2, density=1000, specific_heat=hs.Polynomial(coefficients=(1000, -10))
    )
    model = block(
        0.01,
        fading,
        sources={"all": hs.Heating(power_per_volume=1e6)},
        probes={"p": 0},
        initial="0 degC",
        time=hs.Time(end=80, every=1),
    )
    # The enthalpy peaks at 100 °C, which 1 MW/m³ reaches after 50 s.
    with pytest.raises(hs.SolveError, match=r"failed at (49\.9|50)") as failure:
        hs.solve(model)
    partial = failure.value.partial
    assert partial.times[-1] >= 49
    assert partial.probes["p"][:49] == pytest.approx(
        100 - np.sqrt(1e4 - 200 * partial.times[:49]), abs=0.2
    )


def test_a_missed_tolerance_is_said():
    ends = {"low": held("bottom", 0), "side": held("left", 100)}
    model = block(
        (1, 1), boundaries=ends, probes={"p": (0.02, 0.03)}, solver=hs.Solver(mesh_size=0.5)
    )
    with pytest.warns(hs.HeatsightWarning, match="misses the tolerance"):
        assert hs.solve(model).error_estimate > 5e-3


def test_iterative_and_direct_solvers_agree():
    model = block(
        (0.03, 0.02, 0.01),
        boundaries={"lamp": hs.Flux(on="top", flux=1e3), "held": held("left", 30)},
        probes={"p": (0.01, 0.01, 0.01)},
        initial="20 degC",
        time=hs.Time(end=60, every=10),
    )
    direct, iterative = (
        hs.solve(model.replace(solver=hs.Solver(linear=linear, estimate=False, degree=2)))
        for linear in ("direct", "iterative")
    )
    assert iterative.probes["p"] == pytest.approx(direct.probes["p"], abs=1e-4)
    assert iterative.energy_error < 1e-3
