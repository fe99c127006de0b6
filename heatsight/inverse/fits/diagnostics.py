"""What the residuals and the bounds say against a fit."""

from collections.abc import Iterator

import numpy as np

from heatsight.arrays import Mask
from heatsight.inverse.fits.forward import error_size
from heatsight.inverse.fits.stages import Estimated
from heatsight.inverse.fits.trials import Trial
from heatsight.inverse.fits.uncertainty import Uncertainty
from heatsight.inverse.preparation.noise import robust_deviation

_EXCESS = 1.3  # residuals over noise beyond which something else is at work


def on_bounds(found: Estimated, uncertainty: Uncertainty, flagged: Mask) -> Iterator[str]:
    axes = np.eye(len(found.point.x))
    for i, (u, x) in enumerate(zip(found.fine.unknowns, found.point.x, strict=True)):
        near = min(1e-3, 0.05 * uncertainty.of(axes[i]).std) + 1e-7
        for end, limit in zip(("lower", "upper"), u.limits, strict=True):
            if abs(x - limit) <= near:
                yield (
                    f"{u.name} sits on its {end} bound, {u.value(limit):.4g} {u.unit}".rstrip()
                    + ": the data ask for a value beyond it, so the bound or the model is wrong, "
                    "and the intervals don't hold."
                )
        if u.prior and not flagged[i] and abs(u.value(x) - u.prior[0]) > 3 * u.prior[1]:
            yield (
                f"{u.name} lies {abs(u.value(x) - u.prior[0]) / u.prior[1]:.1f} standard "
                "deviations from its prior: the data contradict it."
            )


def on_residuals(found: Estimated, uncertainty: Uncertainty, widening: float) -> Iterator[str]:
    objective = found.fine
    misses, noise = found.point.predicted - objective.measured, objective.noise()
    if (spare := len(misses) - len(found.point.x)) < 1:
        yield (
            "There are no more readings than unknowns, so nothing checks the model, and the "
            f"intervals rest on a noise of {noise.mean():.2g} K (`data.noise`)."
        )
        return
    typical = robust_deviation(misses * objective.weights) if misses.any() else 0.0
    wild = np.abs(misses * objective.weights) > 6 * typical
    if objective.loss == "squares" and len(misses) > 20 and wild.any() and typical < 0.8:
        yield (
            f"{wild.sum()} of {len(misses)} readings miss by more than 6 times the usual amount. "
            'If they are outliers, `fit.loss = "cauchy"` discounts them.'
        )
    kept = ~wild if objective.loss != "squares" else np.ones(len(misses), dtype=bool)
    # The model needn't match exact data better than it was solved for.
    expected = np.maximum(noise, found.allowed if found.gap is not None else 0.0)
    judged = np.zeros(len(misses), dtype=bool)
    for trial, rows in objective.rows.items():
        judged[rows] = trial.observed.noise_stated or len(trial.present) >= 6
        if trial.observed.shape and max(trial.observed.shape) >= 6:
            judged[rows] = True
    for trial, rows in objective.rows.items():
        used = (kept & judged)[rows]
        if used.sum() >= 20:
            judged[rows] = False
            seen, usual = (float(np.sqrt(np.mean(x[rows][used] ** 2))) for x in (misses, expected))
            if seen > (_EXCESS + 3 / used.sum() ** 0.5) * usual:
                yield _misfit(trial, found, seen, usual, trial in uncertainty.correlated)
    if (used := kept & judged).any():
        seen, usual = (float(np.sqrt(np.mean(x[used] ** 2))) for x in (misses, expected))
        if seen > (_EXCESS + 3 / used.sum() ** 0.5) * usual:
            yield _misfit(None, found, seen, usual, False)
    if widening > 2:
        yield (
            "The residuals are correlated, so the standard errors are up to "
            f"{float(f'{widening:.2g}'):g} times those of independent readings."
        )


def _misfit(trial: Trial | None, found: Estimated, seen: float, usual: float, slow: bool) -> str:
    where = f" of experiment {trial.name!r}" if trial and trial.name else ""
    text = f"The residuals{where}, {seen:.2g} K rms, are {seen / usual:.1f} times the noise"
    if trial is not None and not slow and trial.observed.noise_stated:
        return f"{text}, but have no pattern: `data.noise` seems too low."
    text += (
        " and have a pattern" * slow + ": the model is wrong or incomplete, or the sensors drift."
    )
    if trial is not None and len(trial.observed.names or ()) > 2:
        misses = np.zeros(trial.present.shape)
        misses[trial.present] = (found.point.predicted - found.fine.measured)[
            found.fine.rows[trial]
        ]
        sizes = np.sqrt((misses**2).sum(axis=0) / np.maximum(trial.present.sum(axis=0), 1))
        text += f" The worst is {trial.names[sizes.argmax()]}, with {sizes.max():.2g} K."
    return f"{text} The intervals can't hold an error that the unknowns have absorbed."


def on_solver(found: Estimated) -> Iterator[str]:
    if found.gap is not None and error_size(found.gap * found.fine.weights) > 1:
        if error_size(found.gap / found.allowed) > 1.5:
            yield (
                f"The discretisation error may be up to {np.abs(found.gap).max():.2g} K, which is "
                "above the noise; it is counted in the intervals. Raise `solver.max_unknowns`, or "
                "leave out `solver.mesh_size` and `solver.degree`."
            )
    for forward in found.fine.forwards.values():
        yield from forward.warnings
    for trial in found.fine.trials:
        lost = int((~np.isnan(trial.observed.values) & ~trial.present).sum())
        if lost and trial.base.deposition is None:
            where = f" of experiment {trial.name!r}" if trial.name else ""
            yield f"{lost} readings{where} lie off the specimen, and are left out."
