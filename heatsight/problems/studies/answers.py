"""What an inspector asks of a study's table: how deep is it, and how small a flaw would show?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heatsight.arrays import Floats
from heatsight.errors import InputError, located, unknown_name
from heatsight.problems.studies.pod_curves import PodCurve, pod_curve
from heatsight.units import Quantity

_SIZES = ("size", "diameter", "power", "power_per_length", "power_per_area", "gap", "resistance")
# Of a score over its limit. Below the first it is mostly noise, and above the second it bends.
_FLOOR, _CEILING = 0.5, 3.0


@dataclass(frozen=True, eq=False)
class Cases:
    table: Any
    units: Mapping[str, str]

    @property
    def ok(self) -> Any:
        return self.table[self.table["status"] == "ok"]

    @property
    def paths(self) -> list[str]:
        """Those that take more than one value here."""
        return [path for path in self.units if self.table[path].nunique(dropna=False) > 1]

    @property
    def numeric(self) -> list[str]:
        return [path for path in self.paths if self.table[path].dtype.kind in "fi"]

    def where(self, values: Mapping[str, Any]) -> "Cases":
        table = self.table
        for path, given in values.items():
            if path not in self.units:
                raise unknown_name("varied path", path, self.units, "where")
            if table[path].dtype.kind == "f":
                with located("where", path):
                    value = Quantity(self.units[path]).parse(given)
                same = np.isclose(table[path], value, rtol=1e-9, atol=0)
            else:
                same = table[path] == given
            if not same.any():
                known = ", ".join(str(v) for v in table[path].unique()[:20])
                raise InputError(f"no case has {given!r}; there are {known}", f"where.{path}")
            table = table[same]
        return Cases(table, self.units)

    def path(self, given: str | None, endings: tuple[str, ...], key: str) -> str:
        """A numeric path: the one given, or else the first that is named like one of `endings`."""
        if given is not None:
            if given not in self.numeric:
                raise unknown_name("varied number", given, self.numeric, key)
            return given
        for ending in endings:
            for path in self.numeric:
                if path.rstrip(".0123456789").rsplit(".", 1)[-1] == ending:
                    return path
        raise InputError(f"is required: name one of the varied numbers, {self.numeric}", key)

    @property
    def results(self) -> list[str]:
        """The columns that hold numbers found by the study."""
        estimates = ("error_estimate", "contrast_error_estimate", "vibration_error_estimate")
        others = {*self.units, "case", *estimates}
        return [c for c in self.table if c not in others and self.table[c].dtype.kind == "f"]

    def column(self, given: str | None) -> str:
        if given not in self.results and (given is not None or not self.results):
            raise unknown_name("column", given, self.results, "column")
        return given or self.results[0]


@dataclass(frozen=True, eq=False)
class Calibration:
    """Delays in seconds at depths in metres, each the median over whatever else is varied."""

    path: str
    depths: Floats
    delays: Floats
    scatter: float
    """The largest error, in metres, of the depths that it gives the study's own cases."""

    def delay(self, depth: ArrayLike) -> Floats:
        return np.asarray(self._root(self._within(depth, self.depths, "m", "depth")) ** 2)

    def depth(self, delay: ArrayLike) -> Floats:
        from scipy.optimize.elementwise import find_root

        wanted, curve = np.sqrt(self._within(delay, self.delays, "s", "delay")), self._root
        # A root of the one curve makes the two methods exact inverses.
        ends = self.depths[[0, -1]]
        wanted = np.clip(wanted, *np.sort(curve(ends)))
        return np.asarray(find_root(lambda x, y: curve(x) - y, tuple(ends), args=(wanted,)).x)

    @property
    def _root(self) -> Any:
        """The delay goes nearly as a power of the depth, so its root is the straighter curve."""
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(self.depths, np.sqrt(self.delays))

    @staticmethod
    def _within(given: Any, known: Floats, unit: str, key: str) -> Floats:
        items = np.array(given, dtype=object)
        with located(key):
            values = np.reshape([Quantity(unit).parse(item) for item in items.flat], items.shape)
        low, high = known.min(), known.max()
        for value in values[np.abs(values - np.clip(values, low, high)) > 1e-9 * high]:
            span = f"{low:.4g} to {high:.4g} {unit}"
            raise InputError(f"{value:.4g} {unit} is outside the calibration, {span}", key)
        return np.asarray(np.clip(values, low, high))


def calibration(cases: Cases, probe: str | None, depth: str | None) -> Calibration:
    suffix = "_peak_delay_s"
    probes = [column.removesuffix(suffix) for column in cases.results if column.endswith(suffix)]
    if probe not in probes and (probe is not None or not probes):
        raise unknown_name("probe", probe, probes, "probe")
    column, path = (probe or probes[0]) + suffix, cases.path(depth, ("depth",), "depth")
    timed = cases.ok[cases.ok[column] >= 0].sort_values(path)
    if timed[path].nunique() > max(len(timed) / 2, 30):  # samples, which share no depth
        bins = np.arange(len(timed)) * 10 // len(timed)
        curve = timed[[path, column]].groupby(bins).median()
    else:
        curve = timed[[path, column]].groupby(path, as_index=False).median()
    depths, delays = curve[path].to_numpy(float), curve[column].to_numpy()
    if len(depths) < 2:
        raise InputError("a calibration needs delays after a switch-off at two depths or more")
    if not ((np.diff(delays) > 0).all() or (np.diff(delays) < 0).all()):
        raise InputError(
            f"the delay doesn't change steadily with {path}, so it can't tell it: "
            "hold the other paths with `where`, study a narrower range, or lower solver.tolerance"
        )
    inside = timed[timed[column].between(delays.min(), delays.max())]
    found = Calibration(path, depths, delays, 0.0).depth(inside[column].to_numpy())
    return Calibration(path, depths, delays, float(np.abs(found - inside[path]).max()))


def size_path(cases: Cases, given: str | None) -> str:
    return cases.path(given, _SIZES, "size")


def _scored(cases: Cases) -> Any:
    """The cases that have a map's score."""
    if "film_score" not in cases.table or not len(ok := cases.ok.dropna(subset="film_score")):
        reason = "a map's detection needs a flaw, `time`, and a camera with some noise over a plate"
        raise InputError(reason, "camera")
    return ok


def simulated_pod_curve(cases: Cases, size: str | None, by: str, seed: int) -> PodCurve:
    if by not in ("signal", "hit"):
        raise unknown_name("analysis", by, ("signal", "hit"), "by")
    ok, path = _scored(cases), size_path(cases, size)
    if len(ok) < len(cases.table):
        left = cases.table.drop(ok.index).iloc[0]
        reason = f"case {left['case']} has no score, and leaving it out would bias the curve"
        raise InputError(f"{reason}: {left['status']}")
    noise = np.random.default_rng(seed).standard_normal(len(ok))
    signal = (ok["film_score"] + noise) / ok["film_limit"]
    trials = {path: ok[path], "signal": signal, "hit": signal > 1}
    if by == "hit":
        return pod_curve(trials, path, hit="hit")
    return pod_curve(trials, path, signal="signal", threshold=1, floor=_FLOOR, ceiling=_CEILING)


def detectable(cases: Cases, size: str | None, pod: float, by: str) -> Any:
    import pandas as pd
    from scipy.special import ndtri

    if by not in ("pixel", "film"):
        raise unknown_name("detector", by, ("pixel", "film"), "by")
    if "camera_pod" not in cases.table or (
        by == "pixel" and not (cases.ok["camera_limit_K"] > 0).any()
    ):
        raise InputError("detection needs a flaw, and a camera with some noise", "camera")
    if not 0.5 <= pod < 1:
        raise InputError(f"must be at least 0.5 and below 1, got {pod}", "pod")
    path, ok = size_path(cases, size), cases.ok
    if by == "film":
        margin = _scored(cases)["film_score"] / (ok["film_limit"] + ndtri(pod))
    else:
        needed = ok["camera_limit_K"] + ndtri(pod) * ok["camera_noise_K"]
        margin = ok["camera_contrast_K"].abs() / needed
    ok = ok.assign(margin=margin).dropna(subset=[path, "margin"])
    others = [other for other in cases.paths if other != path]
    groups = list(ok.groupby(others, dropna=False)) if others else [((), ok)]
    if all(len(group) < 2 for _, group in groups):
        raise InputError(f"needs a grid, with several values of {path} for each of the others")
    rows = []
    for key, group in groups:
        margins = group.groupby(path)["margin"].min()
        rows.append((*key, *_least(margins.index.to_numpy(float), margins.to_numpy())))
    return pd.DataFrame(rows, columns=[*others, path, "bound"])


def _least(sizes: Floats, margins: Floats) -> tuple[float, str]:
    """Where the margin first reaches 1, and whether that is only a bound."""
    from scipy.interpolate import PchipInterpolator

    if margins[0] >= 1:
        return float(sizes[0]), "or less"
    if not (margins >= 1).any():
        return np.nan, "none found"
    logarithmic = sizes[0] > 0 and margins.min() > 0  # contrast goes nearly as a power of size
    x, y = (np.log(sizes), np.log(margins)) if logarithmic else (sizes, margins - 1)
    first = PchipInterpolator(x, y).roots(extrapolate=False)[0]
    return float(np.exp(first) if logarithmic else first), ""
