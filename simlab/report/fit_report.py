"""The report of one fit, or of several side by side."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from simlab.analysis.coefficients import coefficient_summary
from simlab.analysis.growth import productivity, returns_by_period
from simlab.analysis.inefficiency import inefficiency_by_group
from simlab.estimate import Estimate
from simlab.inference.uncertainty import UNKNOWN
from simlab.plots import fits as plots
from simlab.plots import systems
from simlab.plots.style import Chart
from simlab.report.digits import interval, plain, with_error
from simlab.report.document import MAX_ROWS_SHOWN, Document, Section, Table, cut_notes

Fits = Mapping[str, Estimate]


def fit_document(fits: Fits, time: Any = None, group: Any = None) -> Document:
    """``time`` and ``group`` are columns of the data, for whatever the fits have by period."""
    notes = {label: fit.notes for label, fit in fits.items() if fit.notes}
    sections = [Section("Estimates", (), [*_estimates(fits)], [*_comparisons(fits, time)], notes)]
    for number, (label, fit) in enumerate(fits.items(), 1):
        parts = list(_details(fit, number, time, group))
        tables = [part for part in parts if isinstance(part, Table)]
        if charts := [part for part in parts if isinstance(part, Chart)]:
            sections.append(Section(f"More on {label}", (), tables, charts))
    lost = ", ".join(label for label, fit in fits.items() if fit.status == "not_converged")
    warning = f"Did not converge, so do not rely on it: {lost}." if lost else ""
    return Document("Fits" if len(fits) > 1 else "Fit", ", ".join(fits), warning, sections)


def _estimates(fits: Fits) -> Iterator[Table]:
    def row(name: str, texts: Any) -> list[str]:
        return [name, *texts]

    def shown(fit: Estimate, name: str) -> str:
        error = fit.std_errors.get(name, math.nan)
        return with_error(fit.params[name], error, 2) if name in fit.params else ""

    names = dict.fromkeys(name for fit in fits.values() for name in fit.params)
    rows = [row(name, (shown(fit, name) for fit in fits.values())) for name in names]
    rows.append(row("log-likelihood", (_optional(f.loglik, ",.2f") for f in fits.values())))
    rows.append(row("observations", (_optional(fit.n_obs, ",") for fit in fits.values())))
    for key, title in (("firms", "firms"), ("periods", "periods"), ("time_unit", "unit of time")):
        if any(fit.model.get(key) for fit in fits.values()):
            rows.append(row(title, (str(fit.model.get(key) or "") for fit in fits.values())))
    rows.append(row("status", (fit.status for fit in fits.values())))
    numbers = [
        (label, name, value, fit.std_errors.get(name, math.nan), fit.status, *fit.intervals[name])
        for label, fit in fits.items()
        for name, value in fit.params.items()
    ]
    columns = ["fit", "parameter", "estimate", "std_error", "status", "lower", "upper"]
    frame = pd.DataFrame(numbers, columns=columns)
    note = "Standard errors are in parentheses, and set the digits shown."
    yield Table("estimates", "Estimates", ["parameter", *fits], rows, 1, frame, [note])
    yield from _intervals("parameter", fits, "intervals", "95% intervals")
    others = {
        label: {**fit.statistics, **{f"p-value of {k}": p for k, p in fit.p_values.items()}}
        for label, fit in fits.items()
    }
    if any(others.values()):
        yield _numbers("statistics", "Statistics and tests", pd.DataFrame(others), "statistic")
    yield from _intervals("statistic", fits, "statistic-intervals", "95% intervals of statistics")


def _intervals(kind: str, fits: Fits, name: str, title: str) -> Iterator[Table]:
    """Those of the parameters, or of the statistics that have one."""
    found = [
        (label, key, *ends)
        for label, fit in fits.items()
        for key, ends in fit.intervals.items()
        if (key in fit.params) == (kind == "parameter")
    ]
    frame = pd.DataFrame(found, columns=["fit", kind, "lower", "upper"])
    if frame["lower"].notna().any():
        rows = [
            [key, *(interval(*fit.intervals.get(key, UNKNOWN)) for fit in fits.values())]
            for key in frame[kind].unique()
        ]
        yield Table(name, title, [kind, *fits], rows, 1, frame)


def _comparisons(fits: Fits, time: Any) -> Iterator[Chart]:
    if len(fits) > 1 and any(fit.params for fit in fits.values()):
        caption = "Estimates with their 95% intervals, for the first parameters."
        yield Chart("estimates", caption, plots.estimates(fits))
    scored = {label: fit for label, fit in fits.items() if _has(fit, "efficiency")}
    if scored:
        yield Chart("efficiency", "Efficiency over the rows.", plots.efficiency_spread(scored))
    if scored and time is not None:
        caption = "Mean efficiency and its interquartile range in each period."
        yield Chart("efficiency-by-period", caption, plots.efficiency_over_time(scored, time))


def _details(fit: Estimate, number: int, time: Any, group: Any) -> Iterator[Table | Chart]:
    if "mean_speed" in fit.statistics:
        caption = "Speeds of adjustment with 95% intervals."
        yield Chart(f"speeds-{number}", caption, plots.speed_over_time(fit))
    if any(_has(fit, name) for name in fit.params):
        title = "Smooth coefficients and marginal effects over the rows"
        yield _numbers(f"coefficients-{number}", title, coefficient_summary(fit))
        caption = "The density of each smooth coefficient over the rows."
        yield Chart(f"densities-{number}", caption, plots.coefficient_densities(fit))
    if any(str(name).startswith("d_u_d_") and _has(fit, name) for name in _columns(fit)):
        caption = "The marginal effect of each variable on inefficiency, over the rows."
        yield Chart(f"effects-{number}", caption, plots.marginal_effects(fit))
    if _has(fit, "u_allocative"):
        yield from _of_a_system(fit, number, group)
    if _has(fit, "returns_to_scale") and time is not None:
        returns = returns_by_period(fit, time, group)
        yield _numbers(f"returns-{number}", "Mean returns to scale", returns)
        caption = "Mean returns to scale in each period. The dashed line is constant returns."
        yield Chart(f"returns-{number}", caption, plots.returns_over_time(returns))
    if _has(fit, "tfp_growth") and time is not None:
        result = productivity(fit, time, group)
        yield _numbers(f"productivity-{number}", "The periods' averages", result.summary)
        yield _numbers(f"growth-{number}", "TFP growth, in log differences", result.growth)
        yield _numbers(f"indices-{number}", "TFP indices", result.indices)
        yield Chart(f"growth-{number}", "TFP growth and its parts.", plots.growth_over_time(result))
        yield Chart(f"indices-{number}", "Their indices.", plots.indices_over_time(result))


def _of_a_system(fit: Estimate, number: int, group: Any) -> Iterator[Table | Chart]:
    title = "Inefficiency that the model implies, and that is predicted for the rows"
    yield _numbers(f"inefficiency-{number}", title, inefficiency_by_group(fit, group))
    caption = "Predicted inefficiency over the rows."
    yield Chart(f"inefficiency-{number}", caption, systems.inefficiency_spread(fit))
    inputs = [int(n.removeprefix("sigma_nu")) for n in fit.params if n.startswith("sigma_nu")]
    if inputs and all(_has(fit, f"e{j}") for j in inputs):
        caption = (
            "Left: the density of each share's error. Right: the density of its allocative part, "
            "given the error at five of its percentiles, by deconvolution."
        )
        yield Chart(f"share-errors-{number}", caption, systems.share_errors(fit, inputs))


def _numbers(name: str, title: str, frame: pd.DataFrame, label: str | None = None) -> Table:
    n_labels, shown = frame.index.nlevels, frame.head(MAX_ROWS_SHOWN)
    flat = (frame.rename_axis(label) if label else frame).reset_index(allow_duplicates=True)
    rows = [
        [*map(str, key if n_labels > 1 else [key]), *map(plain, values)]
        for key, values in zip(shown.index, shown.to_numpy(float), strict=True)
    ]
    heading = [str(column) for column in flat.columns]
    return Table(name, title, heading, rows, n_labels, flat, cut_notes(name, len(frame)))


def _columns(fit: Estimate) -> list[Any]:
    return [] if fit.units is None else list(fit.units)


def _has(fit: Estimate, column: str) -> bool:
    return fit.units is not None and column in fit.units and fit.units[column].notna().any()


def _optional(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
