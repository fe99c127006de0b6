"""A field that is even about a cell's middle gains nothing from degree 3, and hides its error."""

import numpy as np
import pytest

import heatsight as hs

LENGTH, THICKNESS, K, H, FLUX = 0.03, 0.004, 0.5, 20.0, 3000.0


def by_cosines(heating, at):
    """The steady rise of the top of a strip with insulated ends, which loses heat on both faces."""
    x = (np.arange(20_000) + 0.5) * LENGTH / 20_000
    waves = np.maximum(np.arange(600), 1e-6) * np.pi / LENGTH
    fluxes = np.cos(np.outer(waves, x)) @ heating(x) / len(x) * np.where(np.arange(600), 2, 1)
    slope, tanh = K * waves, np.tanh(waves * THICKNESS)
    inwards = slope * (H + slope * tanh) / (slope + H * tanh)
    return np.cos(waves * at) @ (fluxes / (H + inwards))


@pytest.mark.parametrize("at", [0.015, 0.0123])
@pytest.mark.parametrize("width", [0.003, 0.006, 0.009])
@pytest.mark.parametrize("kind", ["radius", "size"])
def test_the_estimate_sees_the_error_at_the_centre_of_a_spot_or_a_patch(kind, width, at):
    profiles = {
        "radius": lambda x: FLUX * np.exp(-2 * ((x - at) / width) ** 2),
        "size": lambda x: FLUX * (np.abs(x - at) < width / 2),
    }
    result = hs.solve(
        hs.Model(
            specimen=hs.Block(size=(LENGTH, THICKNESS), material="m"),
            materials={"m": hs.Material(conductivity=K)},
            boundaries={
                "lamp": hs.Flux(on="top", flux=FLUX, at=(at,), **{kind: width}),
                "air": hs.Convection(on=["top", "bottom"], h=H, ambient="0 degC"),
            },
            probes={"centre": (at, THICKNESS)},
        )
    )
    error = abs(result.probes["centre"][0] / by_cosines(profiles[kind], at) - 1)
    assert error < max(result.error_estimate, 2e-4)


def test_a_contrast_midway_between_cooled_edges_is_right():
    """The sound model has few cells across, and the probe lies at their middle.

    With a cell round that middle, the contrast is 1.7 % off and its estimate 0.2 %.
    """
    insert = hs.Inclusion(at=(0.02,), size=(0.0045, 0.0008), depth=0.002, material="steel")
    model = hs.Model(
        specimen=hs.Block(size=(0.04, 0.004), material="resin", inclusions={"insert": insert}),
        materials={"resin": hs.Material(conductivity=0.3), "steel": hs.Material(conductivity=15)},
        boundaries={
            "lamp": hs.Flux(on="top", flux=1500),
            "air": hs.Convection(on="all", h=3.75, ambient="20 degC"),
        },
        probes={"over": (0.02, 0.004)},
    )
    result, fine = hs.solve(model), model.with_values({"solver.tolerance": 1e-5})
    sound = hs.solve(fine.replace(specimen=model.specimen.sound()))
    exact = hs.solve(fine).probes["over"] - sound.probes["over"]
    (contrast,) = result.contrasts.values()
    assert contrast.values == pytest.approx(exact, rel=2e-3)
