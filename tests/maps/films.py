"""Simulated films. The forward solver makes them on meshes of its own, which follow the flaws."""

import numpy as np

import heatsight as hs

EPOXY = hs.Material(conductivity=0.26, density=1050, specific_heat=1100)


def weakened(material, ratio):
    return material.replace(conductivity=(np.array(material.conductivity) * ratio).tolist())


def soak(size, material=EPOXY, **changes):
    """A sound plate that cools from 80 °C."""
    return hs.Model(
        specimen=hs.Block(size=size, material="sound"),
        materials={"sound": material},
        boundaries={"air": hs.Convection(on="all", h=10, ambient="23 degC")},
        initial="80 degC",
    ).replace(**changes)


def with_patches(model, *patches):
    """Each patch is its ratio of conductivity, and the arguments of an Inclusion."""
    sound = model.materials["sound"]
    materials = {f"weak{i}": weakened(sound, ratio) for i, (ratio, _) in enumerate(patches)}
    inclusions = [
        hs.Inclusion(material=n, **p) for n, (_, p) in zip(materials, patches, strict=True)
    ]
    return model.replace(
        specimen=model.specimen.replace(inclusions=inclusions),
        materials=model.materials | materials,
    )


def filmed(
    model,
    end,
    frames=40,
    pixels=(1, 60),
    noise=0.03,
    face="top",
    tolerance=2e-3,
    seed=0,
    solver=None,
):
    """The `Data` of a model's film; steady if `end` is None."""
    camera = hs.Camera(face=face, rows=pixels[0], columns=pixels[1], noise=noise, seed=seed)
    time = end and hs.Time(end=end, every=end / frames)
    result = hs.solve(
        model.replace(camera=camera, time=time, solver=solver or {"tolerance": tolerance})
    )
    film = hs.Film(result.times[1:], result.frames[1:]) if end else hs.Film(None, result.frames)
    return hs.Data(recording=film, unit="degC", face=face, noise=noise)


CARBON = hs.Material(conductivity=(7, 0.7, 0.7), density=1580, specific_heat=900)
GLASS = hs.Material(conductivity=1.34, density=1850, specific_heat=800)


def flashed(specimen, material, flux=1e5, seconds=0.2):
    lamp = hs.Flux(on="top", flux=flux, schedule=hs.Pulse(duration=seconds))
    air = hs.Convection(on="all", h=10, ambient="20 degC")
    return hs.Model(
        specimen=specimen,
        materials={"sound": material},
        boundaries={"air": air, "lamp": lamp},
        initial="20 degC",
    )


def two_flaws():
    """The sound model and the data."""
    model = soak((0.1, 0.08, 0.008))
    large = 0.4, {"at": (0.068, 0.05), "diameter": 0.022, "depth": 0.003, "height": 0.002}
    small = 0.4, {"at": (0.027, 0.025), "diameter": 0.01, "depth": 0.0014, "height": 0.0016}
    return model, filmed(with_patches(model, large, small), 600, 60, (48, 60), tolerance=4e-3)


def weak_ply():
    """Plies 19 and 20 of 24, 1 to 1.5 mm deep, conduct a third as well in a square by the drop."""
    laminate = hs.Laminate(
        layup="[0/90]6s",
        ply_thickness="0.25 mm",
        size=(0.08, 0.04),
        material="sound",
        group=2,
        drops=[hs.PlyDrop(plies="9-16", at=0.04, taper=0.02)],
    )
    model = flashed(laminate, CARBON)

    def share(x):
        inside = (
            (abs(x[0] - 0.028) < 0.008)
            & (abs(x[1] - 0.02) < 0.008)
            & (abs(x[2] - 0.00475) < 0.00025)
        )
        return np.where(inside, 1 / 3, 1.0)

    weak = CARBON.replace(conductivity=[lambda x, k=k: k * share(x) for k in CARBON.conductivity])
    solver = {"mesh_size": 0.004, "degree": 2, "estimate": False}
    return model, filmed(model.replace(materials={"sound": weak}), 30, 60, (30, 60), solver=solver)


def tilted_crack():
    """0.5 W on a 16 mm square, 6 mm deep, tilted by 30°."""
    model = soak((0.08, 0.08, 0.015), GLASS, initial="23 degC")
    pulse = hs.Pulse(duration=30)
    crack = hs.Flaw(
        at=(0.035, 0.045), depth=0.006, size=0.016, tilt="30 deg", power=0.5, schedule=pulse
    )
    solver = {"mesh_size": 0.005, "degree": 2, "estimate": False}
    data = filmed(model.replace(sources={"crack": crack}), 120, 60, (48, 48), solver=solver)
    return model.replace(map={"unknown": "source", "schedule": pulse}), data
