"""Plots of a study's results against what it varies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heatsight.arrays import Floats
from heatsight.problems.studies.answers import Cases
from heatsight.viz.plots.drawing import plain_logarithmic_ticks
from heatsight.viz.plots.wording import readable, sentence, with_unit, without_folders, words
from heatsight.viz.report.output import Output

_UNITS = ("K", "s", "m", "degC", "W", "J", "rad")
_COLUMNS = {
    "film_pod": "probability of detection by a map",
    "film_score": "score in a map",
    "film_limit": "score that a map needs",
    "camera_pod": "probability of detection in one pixel",
    "camera_contrast_K": "contrast in the film",
    "image_amplitude_K": "largest amplitude in the image",
    "hottest_rise_K": "highest rise on the face",
}
_READINGS = {
    "peak_rise_K": "peak rise",
    "peak_delay_s": "delay of the peak",
    "threshold_time_s": "time to the threshold",
    "final_degC": "last temperature",
    "phase_contrast_rad": "phase contrast",
    "amplitude_contrast_K": "amplitude contrast",
    "contrast_K": "contrast",
    "amplitude_K": "amplitude",
    "phase_rad": "phase",
}
_MOST_TICKS = 12
_MOST_LINES = 8
_LONGEST_LABEL = 40  # characters; the table spells each value out
_MOST_PANELS = 6


@dataclass(frozen=True)
class Scaled:
    """A column in the unit that suits a reader."""

    name: str
    title: str
    unit: str = ""
    factor: float | None = None
    """None for text."""

    @property
    def label(self) -> str:
        return sentence(f"{self.title} ({self.unit})" if self.unit else self.title)

    def values(self, table: Any) -> Any:
        column = table[self.name]
        return column.map(self.text) if self.factor is None else column * self.factor

    def text(self, value: Any, digits: int = 4) -> str:
        if self.factor is None:
            return without_folders(str(value))
        return with_unit(value * self.factor, self.unit, digits)


def scaled(cases: Cases, name: str, dimension: int) -> Scaled:
    """`dimension` is the specimen's."""
    values = cases.table[name]
    title, unit = (
        (words(name, dimension), cases.units[name]) if name in cases.units else _told(name)
    )
    if values.dtype.kind not in "fi":
        return Scaled(name, title)
    if name.endswith("_power_W") and "drive_power_W" in cases.table and dimension < 3:
        unit = ("W/m^2", "W/m")[dimension - 1]
    if unit == "K":  # so that columns can be compared
        return Scaled(name, title, unit, 1.0)
    factor, unit = readable(unit, float(np.nan_to_num(values.abs().max())))
    return Scaled(name, title, unit, factor)


def _told(column: str) -> tuple[str, str]:
    """A result's column in words, and its unit."""
    stem, _, suffix = column.rpartition("_")
    unit = suffix if stem and suffix in _UNITS else ""
    if column in _COLUMNS:
        return _COLUMNS[column], unit
    for ending, reading in _READINGS.items():
        if (sensor := column.removesuffix(f"_{ending}")) != column:
            where = "in the image" if sensor == "image" else f"at probe “{sensor}”"
            return f"{reading} {where}", unit
    return (stem if unit else column).replace("_", " "), unit


class Trends:
    """One result. On a grid, paths that a plot has no room for are held at their middle values."""

    def __init__(self, cases: Cases, y: Scaled, dimension: int) -> None:
        self.table, self.y = cases.ok, y
        counts = {path: cases.table[path].nunique(dropna=False) for path in cases.paths}
        order = sorted(counts, key=lambda path: (path not in cases.numeric, -counts[path]))
        self.axes = [scaled(cases, path, dimension) for path in order]
        self.on_grid = np.prod(list(counts.values()), dtype=float) <= len(cases.table)

    def add_to(self, out: Output) -> None:
        title = sentence(self.y.title)
        if not self.on_grid:
            panels = self.axes[:_MOST_PANELS]
            size = (7, 3.0 if len(panels) <= 3 else 5.2)
            out.figure(f"{title} in every case.", size, self._first_scatter)(self._scatter)
        elif self.axes:
            held = ", ".join(f"{a.title} = {a.text(self._middle(a))}" for a in self.axes[2:])
            caption = f"{title} against the {self.axes[0].title}"
            out.plot(f"{caption}, with {held}." if held else f"{caption}.", self._lines)

    def _middle(self, axis: Scaled) -> Any:
        values = self.table[axis.name].drop_duplicates().sort_values()
        return values.iloc[len(values) // 2]

    def _slice(self) -> Any:
        table = self.table
        for axis in self.axes[2:]:
            table = table[table[axis.name] == self._middle(axis)]
        return table

    def _lines(self, axes: Any) -> None:
        from matplotlib import colormaps

        x, table = self.axes[0], self._slice()
        if x.factor is not None:
            table = table.sort_values(x.name, kind="stable")  # lines keep the order given
        style = {"marker": "o", "markersize": 3, "linestyle": "" if x.factor is None else "-"}
        if len(self.axes) == 1:
            axes.plot(x.values(table), self.y.values(table), **style)
        else:
            by = self.axes[1]
            lines = list(table.groupby(by.name, sort=by.factor is not None))
            picks = np.unique(np.linspace(0, len(lines) - 1, _MOST_LINES).round().astype(int))
            for i in picks if lines else ():
                (value, line), colour = lines[i], colormaps["viridis"](0.9 * i / len(lines))
                values = x.values(line), self.y.values(line)
                axes.plot(*values, color=colour, label=self._label(by, by.text(value)), **style)
            if lines:
                axes.legend(title=sentence(by.title), loc="upper left", bbox_to_anchor=(1, 1))
        self._finish(axes, x)
        axes.set_ylabel(self.y.label)

    def _dots(self, axes: Any, x: Scaled) -> None:
        table = self.table.iloc[:: len(self.table) // 5000 + 1]
        axes.plot(
            x.values(table), self.y.values(table), ".", markersize=6 if len(table) < 60 else 3
        )
        self._finish(axes, x)

    def _first_scatter(self, axes: Any) -> None:
        self._dots(axes, self.axes[0])
        axes.set_ylabel(self.y.label)

    def _scatter(self, figure: Any) -> None:
        shown = self.axes[:_MOST_PANELS]
        rows = -(-len(shown) // 3)
        panels = figure.subplots(rows, min(len(shown), 3), sharey=True, squeeze=False)
        for axes, x in zip(panels.flat, shown, strict=False):
            self._dots(axes, x)
            axes.xaxis.label.set_fontsize(8)
        for axes in panels.flat[len(shown) :]:
            axes.remove()
        for axes in panels[:, 0]:
            axes.set_ylabel(self.y.label)

    def _label(self, axis: Scaled, text: str) -> str:
        """A value that is too long to show, such as a whole specimen, is named by a case."""
        if len(text) <= _LONGEST_LABEL:
            return text
        return f"case {self.table['case'][axis.values(self.table) == text].min()}"

    def _finish(self, axes: Any, x: Scaled) -> None:
        axes.set_xlabel(x.label)
        axes.grid(alpha=0.25)
        if x.factor is None:
            labels = [self._label(x, tick.get_text()) for tick in axes.get_xticklabels()]
            axes.set_xticks(axes.get_xticks(), labels)
            return
        studied = np.unique(x.values(self.table).dropna())
        logarithmic = len(studied) and 0 < 20 * studied[0] < studied[-1]
        if logarithmic:
            axes.set_xscale("log")
            plain_logarithmic_ticks(axes.xaxis)
        if self.on_grid and len(studied):
            ticks = _spaced(studied, np.log(studied) if logarithmic else studied)
            axes.set_xticks(ticks, [f"{float(f'{tick:.4g}'):g}" for tick in ticks])
            axes.set_xticks([], minor=True)


def _spaced(values: Floats, places: Floats) -> list[float]:
    """As many of some sorted values as have room for their labels at these places on an axis."""
    kept, room = [0], np.ptp(places) / _MOST_TICKS
    for index in range(1, len(values)):
        if places[index] - places[kept[-1]] >= room:
            kept.append(index)
    return [float(values[index]) for index in kept]
