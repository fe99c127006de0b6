"""The table and the report of a study."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from heatsight.errors import InputError, collected_warnings
from heatsight.problems.studies.answers import Cases, size_path
from heatsight.problems.studies.result import StudyResult
from heatsight.viz.plots.drawing import percent, plain_logarithmic_ticks
from heatsight.viz.plots.pod import draw_both
from heatsight.viz.plots.trends import Scaled, Trends, scaled
from heatsight.viz.plots.wording import sentence
from heatsight.viz.report.output import Output
from heatsight.viz.report.writers.run import focus

_MOST_PROBES = 3
_MOST_TRENDS = 3
_MOST_COLUMNS = 6
_FLAT, _ALIKE = 0.005, 0.1  # shares of a column's size, and of its range
_BY_INTEREST = (
    "film_pod",
    "film_score",
    "_threshold_time_s",
    "hottest_rise_K",
    "_phase_contrast_rad",
    "camera_contrast_K",
    "camera_pod",
    "_contrast_K",
    "_peak_rise_K",
    "_final_degC",
    "_peak_delay_s",
    "_amplitude_K",
    "_phase_rad",
    "_power_W",
)
_ROUTES = {
    "reciprocity": "by reciprocity",
    "layered": "for the flaw's contrast alone",
    "direct": "one by one",
    "series": "by series",
    "solve": "as whole runs",
    "lock-in": "in the frequency domain",
}


def write(result: StudyResult, out: Output) -> None:
    table, cases = result.table, Cases(result.table, result.varied)
    failed, estimate = table[table["status"] != "ok"], cases.ok["error_estimate"].max()
    routes = cases.ok["route"].value_counts().to_dict()
    of_contrast = None
    if "contrast_error_estimate" in table:
        of_contrast = cases.ok["contrast_error_estimate"].max()
    out.title = "Study"
    out.table("study.csv", table)
    out.summary(
        cases=len(table),
        failed=len(failed),
        resumed=result.resumed,
        error_estimate=estimate,
        varied=result.varied,
    )
    columns = _telling(cases)
    if result.procedure is not None:
        _procedure(result, columns, out)
    else:
        _answers(result, columns, out)
    out.heading("Accuracy")
    out.facts(
        {
            "Largest error estimate": "off" if np.isnan(estimate) else percent(estimate),
            "The same of the contrast": percent(of_contrast),
            "Tolerance": percent(result.model.solver.tolerance),
            "Solved": ", ".join(f"{n:,} {_ROUTES[route]}" for route, n in routes.items()) or None,
            "From the checkpoint": f"{result.resumed:,}" if result.resumed else None,
        }
    )


def _procedure(result: StudyResult, columns: list[str], out: Output) -> None:
    test = result.procedure
    assert test is not None
    out.title = "Procedure"
    out.summary(
        procedure={
            "found": test.found,
            "pod": test.pod,
            "pulse_s": test.pulse,
            "fluence_J_per_m2": test.fluence,
            "duration_s": test.duration,
            "frame_rate_Hz": test.frame_rate,
            "peak_temperature_degC": test.peak_temperature,
            "case": test.case,
        }
    )
    out.facts(
        {
            "Finds the flaw": "yes" if test.found else "no: this test comes nearest",
            "Probability of detection": percent(test.pod),
            "Pulse": f"{test.pulse:.3g} s",
            "Absorbed": f"{test.fluence / 1e3:.3g} kJ/m²",
            "Film": f"{test.duration:.3g} s at {test.frame_rate:.3g} Hz",
            "Highest temperature": f"{test.peak_temperature:.1f} °C",
        }
    )
    table, pulse = result.table, next(iter(result.varied))

    def draw(axes: Any) -> None:
        for length, rows in table.sort_values("time.end").groupby(pulse):
            axes.semilogx(
                rows["time.end"], rows["film_pod"], "o-", label=f"Pulse of {length:.3g} s"
            )
        axes.plot(test.duration, test.pod, "o", color="k", fillstyle="none", markersize=12)
        axes.set(xlabel="Length of the film (s)", ylabel="Probability of detection by a map")
        plain_logarithmic_ticks(axes.xaxis)
        axes.legend()
        axes.grid(alpha=0.25)

    out.heading("Tests tried")
    out.plot("Each has all the heat that the limits allow for its pulse.", draw)
    _rows(out, result, table, columns[:2])


def _answers(result: StudyResult, columns: list[str], out: Output) -> None:
    table, cases = result.table, Cases(result.table, result.varied)
    failed = table[table["status"] != "ok"]
    out.facts(
        _headline(result, cases, columns)
        | {"Cases": f"{len(table):,}", "Failed": f"{len(failed):,}" if len(failed) else None}
    )
    # Each answer is there only if the study's cases can give it.
    for answer in (_pod_curve, _detectable, _best_frequency, _calibration):
        with suppress(InputError):
            answer(result, cases, out)
    if columns and cases.paths:
        out.heading("Trends")
        for column in _distinct(cases, columns)[:_MOST_TRENDS]:
            Trends(cases, _axis(result, column), result.model.specimen.dimension).add_to(out)
    if len(cases.paths) > 1:
        _importance(result, columns, out)
    if len(failed):
        out.heading("Failed cases")
        _rows(out, result, failed, ["status"])
    out.heading("Cases")
    caption = "The first 30. study.csv has them all." if len(cases.ok) > 30 else ""
    _rows(out, result, cases.ok.head(30), columns[:_MOST_COLUMNS], caption)
    _shown(result, out)


def _axis(result: StudyResult, name: str) -> Scaled:
    return scaled(Cases(result.table, result.varied), name, result.model.specimen.dimension)


def _headline(result: StudyResult, cases: Cases, columns: list[str]) -> dict[str, str]:
    facts, ok = {}, cases.ok
    with suppress(InputError):
        found = result.detectable(by="film" if "film_pod" in columns else "pixel")
        size, seen = _axis(result, found.columns[-2]), found[found["bound"] != "none found"]
        least = seen.loc[seen[size.name].idxmin()] if len(seen) else None
        told = "none" if least is None else f"{size.text(least[size.name], 2)} {least['bound']}"
        facts[f"Smallest {size.title} seen"] = told.strip()
    if pod := next((name for name in ("film_pod", "camera_pod") if name in columns), None):
        facts["Seen nine times in ten"] = f"{(ok[pod] >= 0.9).sum()} of {len(ok)} cases"
    if columns := [name for name in columns if not name.startswith("film_")]:
        axis, values = _axis(result, columns[0]), ok[columns[0]]
        ends = dict.fromkeys(axis.text(end, 3) for end in (values.min(), values.max()))
        facts[sentence(axis.title)] = " to ".join(ends)
        if axis.name.endswith("_phase_contrast_rad") or "vibration.frequency" in cases.paths:
            best = ok.loc[values.abs().idxmax()]
            for rate in (_axis(result, path) for path in _rates(cases)):
                facts = {f"Best {rate.title}": rate.text(best[rate.name], 3)} | facts
    return facts


def _rates(cases: Cases) -> list[str]:
    return [path for path in cases.paths if path.endswith((".frequency", ".period"))]


def _telling(cases: Cases) -> list[str]:
    """The results that are worth showing, first those that the study was most likely for."""
    ok, results = cases.ok, cases.results
    probes = [c.removesuffix("_peak_rise_K") for c in results if c.endswith("_peak_rise_K")]
    dull = (
        "_time_s",
        "_error_s",
        "_noise_K",
        "_limit_K",
        "film_limit",
        "_final_degC",
        "hottest_x_m",
        "hottest_y_m",
        "_z_m",
    )
    chosen = [c for c in results if not c.endswith(dull) or c.endswith("_threshold_time_s")]
    for i, probe in enumerate(probes):
        own = [f"{probe}_{key}" for key in ("peak_rise_K", "peak_delay_s", "threshold_time_s")]
        rise, contrast = ok[own[0]], f"{probe}_contrast_K"
        if i >= _MOST_PROBES:
            chosen = [c for c in chosen if c not in (*own, contrast)]
        elif contrast in chosen and np.allclose(ok[contrast], rise, rtol=1e-6):
            chosen.remove(contrast)
        elif ok[own[1]].isna().all() and (ok.get(f"{probe}_peak_time_s", rise).isna().all()):
            chosen[chosen.index(own[0])] = f"{probe}_final_degC"  # it only cools
    return sorted((c for c in chosen if ok[c].notna().any()), key=_rank)


def _distinct(cases: Cases, columns: list[str]) -> list[str]:
    """Less those whose plot would be flat beside others of their kind, or like an earlier one."""
    shapes: dict[str, Any] = {}
    for column in columns:
        values = cases.ok[column]
        kin = [other for other in columns if _rank(other) == _rank(column) >= 0] or [column]
        if (span := values.max() - values.min()) > _FLAT * cases.ok[kin].abs().max(axis=None):
            shape = (values - values.min()) / span
            if not any((shape - other).abs().max() < _ALIKE for other in shapes.values()):
                shapes[column] = shape
    return list(shapes) or columns[:1]


def _rank(column: str) -> int:
    """A column of the user's own `measure` ends like none of ours, and comes first."""
    return next((rank for rank, end in enumerate(_BY_INTEREST) if column.endswith(end)), -1)


def _rows(
    out: Output, result: StudyResult, table: Any, columns: list[str], caption: str = ""
) -> None:
    shown = [_axis(result, name) for name in (*result.varied, *columns)]
    values = [table["case"], *(axis.values(table) for axis in shown)]
    out.rows(["Case", *(axis.label for axis in shown)], zip(*values, strict=True), caption)


def _calibration(result: StudyResult, cases: Cases, out: Output) -> None:
    found = result.calibration()
    depth, delay = (
        _axis(result, found.path),
        next(c for c in cases.results if c.endswith("_peak_delay_s")),
    )
    out.summary(
        calibration={
            "path": found.path,
            "column": delay,
            "depth_m": found.depths,
            "delay_s": found.delays,
            "scatter_m": found.scatter,
        }
    )
    out.heading("Depth from the delay")
    caption = "The calibration, and the cases."
    if found.scatter > 1e-6 * found.depths.max():
        caption += f" It misplaces them by up to {depth.text(found.scatter, 2)}."

    def draw(axes: Any) -> None:
        fine, time = np.linspace(found.depths[0], found.depths[-1], 200), _axis(result, delay)
        axes.plot(time.values(cases.ok), depth.values(cases.ok), ".", color="0.6", markersize=4)
        axes.plot(found.delay(fine) * (time.factor or 1), fine * (depth.factor or 1))
        axes.set(xlabel=time.label, ylabel=depth.label)
        axes.grid(alpha=0.25)

    out.plot(caption, draw)


def _pod_curve(result: StudyResult, cases: Cases, out: Output) -> None:
    if result.model.study.sampling == "grid":
        return
    with collected_warnings(private=True):  # the caption has them
        curves = {"signal": result.pod_curve()}
        with suppress(InputError):
            curves["hit"] = result.pod_curve(by="hit")
    size = _axis(result, size_path(cases, None))
    sizes = {by: {"a50": c.a50, "a90": c.a90, "a90_95": c.a90_95} for by, c in curves.items()}
    out.summary(pod_curve={"size": size.name, **sizes})
    out.heading("Probability of detection")
    out.rows(
        ["Analysis", "a50", "a90", "a90/95"],
        [
            [sentence(curves[by].method), *(size.text(a, 3) for a in own.values())]
            for by, own in sizes.items()
        ],
        " ".join(
            [
                "Each case is one simulated trial.",
                *(f"{sentence(w)}." for w in curves["signal"].warnings),
            ]
        ),
    )

    @out.figure("By signal response. The signal is a map's score over its limit.")
    def _(figure: Any) -> None:
        draw_both(figure, curves["signal"], size.label, size.factor or 1.0)


def _detectable(result: StudyResult, cases: Cases, out: Output) -> None:
    with suppress(InputError):
        out.table("detectable.csv", result.detectable())
    found = result.detectable(by="film" if (mapped := "film_pod" in cases.table) else "pixel")
    if mapped:
        out.table("detectable_by_film.csv", found)
    *others, size = (_axis(result, name) for name in found.columns[:-1])
    if any(axis.factor is None for axis in others):  # text has no order but the study's
        names = [axis.name for axis in others]
        found = cases.ok[names].drop_duplicates().merge(found, on=names)
    out.heading("Smallest detectable flaw")
    least = [
        "none in the range studied" if bound == "none found" else f"{value:.3g} {bound}".strip()
        for value, bound in zip(size.values(found), found["bound"], strict=True)
    ]
    size = replace(size, title=f"smallest {size.title} seen")
    out.rows(
        [axis.label for axis in (*others, size)],
        zip(*(axis.values(found) for axis in others), least, strict=True),
        "The least that is found nine times in ten, "
        + ("by a map of the film." if mapped else "in one pixel of the best frame."),
    )
    exact = found[found["bound"] == ""].assign(status="ok")
    if others and len(exact) > 1:
        units = {axis.name: cases.units[axis.name] for axis in others}
        Trends(Cases(exact, units), size, result.model.specimen.dimension).add_to(out)


def _best_frequency(result: StudyResult, cases: Cases, out: Output) -> None:
    """For each value of the other varied paths, the case of the largest phase contrast."""
    columns = [name for name in cases.results if name.endswith("_phase_contrast_rad")]
    rates = _rates(cases)
    if not (columns and rates) or cases.ok[columns[-1]].isna().all():
        return
    contrast, table = columns[-1], cases.ok.dropna(subset=columns[-1:])
    table = table.sort_values(contrast, key=abs, ascending=False)
    others = [path for path in cases.paths if path not in rates]
    best = (table.drop_duplicates(others) if others else table.head(1)).sort_index()
    out.summary(best_frequency=best[["case", *cases.paths, contrast]].to_dict("records"))
    out.heading("Best frequency")
    caption = (
        "The largest phase contrast among the cases. Hold the contrast in K against the noise."
    )
    _rows(
        out, result, best, [contrast, contrast.replace("phase_contrast_rad", "contrast_K")], caption
    )


def _importance(result: StudyResult, columns: list[str], out: Output) -> None:
    found: dict[str, dict[str, Any]] = {"sensitivities": {}, "sobol_indices": {}}
    for key, frames in found.items():
        # The leading result, and for the summary the table's first two.
        for column in dict.fromkeys([*columns[:1], *[c for c in result.table if c in columns][:2]]):
            with suppress(InputError):
                frames[column] = getattr(result, key)(column)
    out.summary(**{k: {c: f.to_dict("index") for c, f in v.items()} for k, v in found.items() if v})
    if any(found.values()):
        out.heading("What matters most")
    for key, wanted, label, caption in (
        (
            "sensitivities",
            ["relative"],
            "Relative change (%/%)",
            "Slopes nearest the model's values",
        ),
        ("sobol_indices", ["total", "first"], "Share of the variance (1)", "Sobol indices"),
    ):
        for column, frame in list(found[key].items())[:1]:
            bars = frame[[name for name in wanted if name in frame]].iloc[::-1]
            bars.index = [sentence(_axis(result, path).title) for path in bars.index]
            told = f"{caption}, of the {_axis(result, column).title}."

            @out.figure(told, size=(7, 1 + 0.35 * len(bars)))
            def _(figure: Any, bars: Any = bars, label: str = label) -> None:
                axes, width = figure.subplots(), 0.8 / bars.shape[1]
                for i, name in enumerate(bars):
                    places = np.arange(len(bars)) + 0.4 - width * (i + 0.5)
                    told = {"first": "alone", "total": "with interactions"}.get(name)
                    axes.barh(places, bars[name], width, label=told)
                axes.set(yticks=range(len(bars)), yticklabels=bars.index, xlabel=label)
                if "relative" not in bars:
                    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _shown(result: StudyResult, out: Output) -> None:
    if result.fields is None or result.model is None:
        out.text("To open case N in ParaView, run the study again with --set study.show=N.")
        return
    number = result.model.study.show
    row, model = result.table.iloc[number], result.case(number)
    out.fields(result.fields)
    peaks = row[[c for c in row.index if c.endswith(("peak_time_s", "contrast_time_s"))]].dropna()
    times = out.series.times
    time = float(times[np.abs(times - peaks.iloc[0]).argmin() if len(peaks) else -1])
    out.heading(f"Case {number}")
    cut = focus(model) if model.specimen.dimension == 3 else None
    if row["route"] == "lock-in":
        out.picture("amplitude", "Amplitude (K)", "Amplitude.", cut=cut)
        return
    caption = f"Temperature at {time:g} s." if time else "Temperature."
    out.picture("temperature", "Temperature (°C)", caption, time=time, cut=cut)
