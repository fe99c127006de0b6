"""Which varied path matters most: near one case, and over the whole study."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import InputError
from heatsight.problems.studies.answers import Cases
from heatsight.problems.studies.expansion import first_order
from heatsight.problems.studies.settings import Study


def sensitivities(
    cases: Cases, column: str | None, own: Mapping[str, Any], size: Callable[[int, str], float]
) -> Any:
    """`size(case, path)` is the change of a number that counts as 100 %."""
    import pandas as pd

    column = cases.column(column)
    table = cases.ok.dropna(subset=[column, *cases.numeric])
    if not len(table):
        raise InputError(f"no case has a value of {column}")
    distance = np.zeros(len(table))
    for path in cases.numeric:
        values = table[path].to_numpy()
        wanted = own[path] if isinstance(own[path], int | float) else np.median(values)
        distance += ((values - wanted) / (np.ptp(values) or 1)) ** 2
    centre, rows = table.iloc[distance.argmin()], {}
    for path in cases.numeric:
        others = [other for other in cases.paths if other != path]
        line = table[(table[others] == centre[others]).all(axis=1)].groupby(path)[column].mean()
        if len(line) > 1:
            x, y = line.index.to_numpy(float), line.to_numpy()
            slope = np.gradient(y, x, edge_order=2 if len(x) > 2 else 1)[x == centre[path]][0]
            change = slope * size(int(centre["case"]), path)
            rows[path] = centre[path], slope, change / centre[column] if centre[column] else np.nan
    if not rows:
        raise InputError("derivatives need cases that differ in one number: a grid, or `around`")
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["at", "slope", "relative"])
    return frame.sort_values("relative", key=abs, ascending=False)


def sobol_indices(cases: Cases, column: str | None, study: Study) -> Any:
    import pandas as pd

    column = cases.column(column)
    y = cases.table[column].to_numpy()
    if missing := int((np.isnan(y) | (cases.table["status"] != "ok")).sum()):
        raise InputError(f"Sobol indices need every case, and {missing} have no {column}")
    if np.ptp(y) <= 1e-12 * np.abs(y).max():
        raise InputError(f"{column} is the same in every case")
    paths, found = (
        (cases.paths, _on_grid(cases, y))
        if study.samples is None
        else (list(study.vary), _sampled(cases, y, study))
    )
    frame = pd.DataFrame(found, index=paths)
    return frame.sort_values("total" if "total" in found else "first", ascending=False)


def _on_grid(cases: Cases, y: Floats) -> dict[str, Any]:
    """Exactly, with each of a path's values equally likely."""
    codes = [cases.table[path].factorize(use_na_sentinel=False)[0] for path in cases.paths]
    shape = [int(code.max()) + 1 for code in codes]
    if math.prod(shape) != len(y) or cases.table.duplicated(cases.paths).any():
        raise InputError("Sobol indices need a whole grid, or samples")
    grid, axes = np.empty(shape), range(len(shape))
    grid[tuple(codes)] = y
    rest = [tuple(other for other in axes if other != axis) for axis in axes]
    return {
        "first": [grid.mean(axis=others).var() / y.var() for others in rest],
        "total": [grid.var(axis=axis).mean() / y.var() for axis in axes],
    }


def _sampled(cases: Cases, y: Floats, study: Study) -> dict[str, Any]:
    paths, samples = list(study.vary), study.samples or 0
    problem = {"num_vars": len(paths), "names": paths}
    saltelli = study.sampling == "saltelli"
    if len(y) != samples * (len(paths) + 2 if saltelli else 1):
        raise InputError("Sobol indices need all the samples of one of `cases`", "where")
    if saltelli:
        from SALib.analyze.sobol import analyze

        found = analyze(problem, y, calc_second_order=False, seed=study.seed + 1)
        names = {"first": "S1", "total": "ST", "first_95": "S1_conf", "total_95": "ST_conf"}
        return {name: found[key] for name, key in names.items()}
    if samples < 64:
        raise InputError(f"Sobol indices need 64 samples or more, got {samples}", "study.samples")
    ranks = np.column_stack([cases.table[path].factorize(sort=True)[0] for path in paths])
    first, margins = first_order(ranks, y, study.seed + 1)
    return {"first": first, "first_95": margins}
