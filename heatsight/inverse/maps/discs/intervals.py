"""The intervals of a find's numbers, from the linearised fit.

Three errors add up. Noise and clutter give the usual covariance. What is systematic may lie in the
worst direction, so its norm bounds it: that is the discretisation's error, and as much again as
the fit visibly leaves. The errors of the specimen's numbers go through the fit one by one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatsight.inverse.maps.detection.residual import ResidualFilm
from heatsight.inverse.maps.detection.search import FlawSearch
from heatsight.inverse.maps.discs.local_plate import LocalPlates
from heatsight.inverse.maps.discs.round_flaw import RoundFlawSolver
from heatsight.inverse.maps.discs.scene import Candidate, Scene
from heatsight.inverse.maps.discs.sizing import DiscFit, FlawProblem
from heatsight.inverse.maps.film.estimates import Deviation
from heatsight.inverse.maps.statistics import Z95
from heatsight.problems.model import schedules

DEGREE = 4
"""Of the last fit. Its error is estimated against one degree lower."""
_UNFITTED = 3.0  # the factor within which a template's size and depth are those of what it found

type Intervals = dict[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Variant:
    """A film's plates and solver under one `Deviation`."""

    plates: LocalPlates
    solver: RoundFlawSolver
    share: float


@dataclass(frozen=True, eq=False)
class FittedFlaw:
    """A find with the intervals of its flaw's fields, over all kinds that fit."""

    find: Candidate
    intervals: Intervals
    significance: float
    variance: float
    """Of the clutter that it lies in, over the noise's."""
    contrast: float
    """The largest, in the film's own unit."""
    foreign: float = 0.0
    """The share of its contrast that changes if it is made of what the unknown field allows."""


def fitted_flaws(
    search: FlawSearch, deviations: Sequence[Deviation], first: bool
) -> list[FittedFlaw]:
    """Only the `first` film's clock has an error."""
    scene, residual, found = search.scene, search.residual, []
    variants = [
        Variant(
            scene.plates_of(deviation.model),
            scene.solver.at(
                scene.record.delayed(deviation.delay if first else 0.0).times,
                tuple(one for _, one in schedules(deviation.model)),
            ),
            deviation.share,
        )
        for deviation in (deviations if scene.finds else ())
    ]
    for find in list(scene.finds):
        if not find.is_fitted:
            found.append(_unfitted(residual, find))
            continue
        scene.remove(find)
        fit = residual.fit_around(find)
        strength = residual.plain.strength(residual.echoes.template(find))
        variance = 1.0 if residual.plain.is_white else max(fit.in_modes(find) / strength**2, 1.0)
        every = [_intervals(fit, one, variance, variants) for one in (find, *find.rivals)]
        foreign = _foreign(fit, find)
        scene.add(find)
        intervals = every[0] | {
            name: (min(one[name][0] for one in every), max(one[name][1] for one in every))
            for name in ("radius", "depth")
        }
        significance = max(
            float(np.sqrt(max(find.gained, 0) / variance)), min(find.score, strength)
        )
        noisier = residual.echoes.kept(residual.echoes.template(find), residual.plain) ** -2
        found.append(
            FittedFlaw(find, intervals, significance, noisier, _contrast(residual, find), foreign)
        )
        search.tick()
    return found


def scale_error(scene: Scene, deviations: Sequence[Deviation]) -> float:
    """The share by which the numbers' errors may change a depth, 95 times in 100.

    A reflector's delay is its depth squared over the diffusivity, and the film fixes the delay.
    """
    local, changes = scene.typical_local, []
    assert local is not None
    depth = local.plate.thickness / 2
    for deviation in deviations if scene.timeline else ():
        other = scene.under(local.origin, scene.plates_of(deviation.model), varied=False) or local
        ratio = other.plate.delay(depth) / local.plate.delay(depth)
        changes.append(np.log(ratio) / 2 / deviation.share)
    return Z95 * float(np.linalg.norm(changes))


def _intervals(
    fit: DiscFit, find: Candidate, variance: float, variants: Sequence[Variant]
) -> Intervals:
    scene, problem = fit.scene, FlawProblem(fit, find, DEGREE)
    x, count = problem.start, len(problem.start)
    find = problem.find(x)
    sensitivities, contrast = problem.jacobian(x), fit.contrast(find)
    left = fit.residual(contrast)
    rough = replace(find, profile=scene.solver.contrast(find.plate, find.flaw, DEGREE - 1))
    discretisation = np.linalg.norm(fit.residual(fit.contrast(rough)) - left)
    discretisation += scene.tolerance * np.linalg.norm(fit.sound - left)
    data, priors = sensitivities[:-count], sensitivities[-count:]
    variance += (fit.beyond_noise(left) + discretisation**2) / Z95**2
    covariance = np.linalg.inv(data.T @ data / variance + priors.T @ priors)
    variances = covariance.diagonal().copy()
    for variant in variants:
        plate = (scene.under(find.centre, variant.plates) or find.local).plate
        other = replace(
            find, profile=variant.solver.contrast(find.spreading(plate), find.flaw, DEGREE)
        )
        # The film's own gain makes up for any change of the excitation's strength.
        gain = scene.relative_scale(plate, find.local.plate)
        change = (fit.residual(gain * fit.contrast(other)) - left).ravel() / variant.share
        variances += (covariance @ data.T @ change / variance) ** 2
    reach = Z95 * np.sqrt(variances)
    return {
        c.name: (c.value(max(at - half, c.of(c.low))), c.value(min(at + half, c.of(c.high))))
        for c, at, half in zip(problem.coordinates[: problem.own], x, reach, strict=False)
    }


def _foreign(fit: DiscFit, find: Candidate) -> float:
    settings, flaw = fit.scene.settings, find.flaw
    if not flaw.height or find.rivals:
        return 0.0
    through, lateral = np.clip(
        [flaw.through_ratio, flaw.lateral_ratio], *settings.limits()
    ).tolist()
    capacity = through if settings.removes_material else 1.0
    allowed = replace(flaw, through_ratio=through, lateral_ratio=lateral, capacity_ratio=capacity)
    other = replace(find, profile=fit.scene.solver.contrast(find.plate, allowed))
    bins = len(fit.modes)
    own, changed = (fit.residual(fit.contrast(one)) for one in (find, other))
    return float(
        np.linalg.norm((changed - own)[:, :bins]) / np.linalg.norm((fit.sound - own)[:, :bins])
    )


def _unfitted(residual: ResidualFilm, find: Candidate) -> FittedFlaw:
    flaw, plate = find.flaw, find.local.plate
    intervals = {
        "radius": (flaw.radius / _UNFITTED, flaw.radius * _UNFITTED),
        "depth": (flaw.depth / _UNFITTED, min(flaw.depth * _UNFITTED, plate.thickness)),
    }
    shown = replace(find, profile=residual.scene.solver.contrast(plate, flaw))
    own = residual.echoes.template(shown)
    clutter = residual.plain if find.parts else residual.detector.clutter
    share = find.score / max(clutter.strength(own), 1e-300)
    noisier = residual.echoes.kept(own, residual.plain) ** -2
    return FittedFlaw(find, intervals, find.score, noisier, share * _contrast(residual, shown))


def _contrast(residual: ResidualFilm, find: Candidate) -> float:
    assert find.profile is not None
    peak = np.abs(find.profile.at(np.linspace(0, find.flaw.radius, 4), find.blur)).max()
    return float(peak * abs(residual.scene.gain_at(find)))
