"""The report of one fit, or of several side by side."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from simlab.analysis.coefficients import coefficient_summary
from simlab.analysis.growth import malmquist_by_period, own_periods, productivity, returns_by_period
from simlab.analysis.inefficiency import inefficiency_by_group
from simlab.estimate import Estimate
from simlab.plots import fits as plots
from simlab.plots import systems
from simlab.plots.style import Chart
from simlab.report import fit_tables
from simlab.report.digits import interval, plain
from simlab.report.document import MAX_ROWS_SHOWN, Document, Section, Table, cut_notes
from simlab.report.firm_cards import look_up
from simlab.report.fit_answer import fit_answer
from simlab.report.fit_tables import Fits


def fit_document(fits: Fits, time: Any = None, group: Any = None, stars: bool = False) -> Document:
    """``time`` and ``group`` are columns of the data, for whatever the fits have by period."""
    (first_label, first), *others = fits.items()
    if time is None and all(_is_of_same_data(fit, first) for fit in fits.values()):
        time = own_periods(first)
    notes = {label: fit.notes for label, fit in fits.items() if fit.notes}
    scored = {label: fit for label, fit in fits.items() if fit_tables.varies(fit)}
    ranked = [
        replace(table, title=f"{table.title}: {label}") if len(fits) > 1 else table
        for number, (label, fit) in enumerate(fits.items(), 1)
        if label in scored and (table := fit_tables.ranking(fit, f"firms-{number}"))
    ]
    sections = [
        Section("Estimates", (), [*_estimates(fits, stars)], [*_side_by_side(fits)]),
        Section("Notes", grouped=notes),
        Section("Efficiency", (), ranked, [*_efficiencies(scored, time)]),
    ]
    for number, (label, fit) in enumerate(fits.items(), 1):
        sections.append(look_up(fit, f"Look up a firm: {label}" if others else "Look up a firm"))
        parts = list(_details(fit, number, time, group))
        tables = [part for part in parts if isinstance(part, Table)]
        if charts := [part for part in parts if isinstance(part, Chart)]:
            sections.append(Section(f"More on {label}", (), tables, charts))
    lost = ", ".join(label for label, fit in fits.items() if fit.status == "not_converged")
    warning = f"Did not converge, so do not rely on it: {lost}." if lost else ""
    title = (
        f"{len(fits)} fits side by side" if others else fit_tables.described(first) or first_label
    )
    title, _, options = title.partition(", with ")
    lines = [
        f"{label}: " * bool(others) + line
        for label, fit in fits.items()
        for line in list(fit_answer(fit))[: 1 if others else None]
    ]
    subtitle = ", ".join(fits) if others else options and f"Options: {options}."
    return Document(title, subtitle, warning, list(filter(None, sections)), lines)


def _estimates(fits: Fits, stars: bool) -> Iterator[Table]:
    yield fit_tables.estimates(fits, stars)
    yield from fit_tables.intervals("parameter", fits, "intervals", "95% intervals")
    others = {
        label: {**fit.statistics, **{f"p-value of {k}": p for k, p in fit.p_values.items()}}
        for label, fit in fits.items()
    }
    unlike, notes = fit_tables.incomparable(fits)
    for label in unlike:
        others[label] = {k: v for k, v in others[label].items() if k not in ("aic", "bic")}
    if any(others.values()):
        table = _numbers("statistics", "Statistics and tests", pd.DataFrame(others), "statistic")
        yield replace(table, notes=[*table.notes, *notes])
    title = "95% intervals of statistics"
    yield from fit_tables.intervals("statistic", fits, "statistic-intervals", title)


def _side_by_side(fits: Fits) -> Iterator[Chart]:
    if len(fits) > 1 and any(fit.params for fit in fits.values()):
        caption = "Estimates with their 95% intervals, for the first parameters."
        yield Chart("estimates", caption, plots.estimates(fits))


def _efficiencies(scored: Fits, time: Any) -> Iterator[Chart]:
    if scored:
        yield Chart("efficiency", "Efficiency over the rows.", plots.efficiency_spread(scored))
    if time is not None and any(map(_moves, scored.values())):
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
    if _has(fit, "malmquist") and time is not None:
        indices = malmquist_by_period(fit, time)
        yield _numbers(f"malmquist-{number}", "Geometric means of the indices", indices)
        caption = "The Malmquist index and its two parts, from the period before. 1 is no change."
        chart = plots.malmquist_over_time(indices[list(fit.params)])
        yield Chart(f"malmquist-{number}", caption, chart)
    if _has(fit, "tfp_growth") and time is not None:
        result = productivity(fit, time, group)
        yield _numbers(f"productivity-{number}", "The periods' averages", result.summary)
        yield _numbers(f"growth-{number}", "TFP growth, in log differences", result.growth)
        if result.intervals is not None:
            yield _growth_intervals(f"growth-intervals-{number}", result.intervals)
        yield _numbers(f"indices-{number}", "TFP indices", result.indices)
        yield Chart(f"growth-{number}", "TFP growth and its parts.", plots.growth_over_time(result))
        yield Chart(f"indices-{number}", "Their indices.", plots.indices_over_time(result))


def _growth_intervals(name: str, ends: pd.DataFrame) -> Table:
    """Each pair of columns is shown as one."""
    table, n_labels = (
        _numbers(name, "95% intervals of TFP growth and its parts", ends),
        ends.index.nlevels,
    )
    parts = [column.removesuffix("_lower") for column in ends.columns[::2]]
    rows = [
        [*row[:n_labels], *(interval(*pair) for pair in values.reshape(-1, 2))]
        for row, values in zip(table.rows, ends.to_numpy(float), strict=False)
    ]
    return replace(table, heading=[*table.heading[:n_labels], *parts], rows=rows)


def _of_a_system(fit: Estimate, number: int, group: Any) -> Iterator[Table | Chart]:
    title = "Inefficiency that the model implies, and that is predicted for the rows"
    yield _numbers(f"inefficiency-{number}", title, inefficiency_by_group(fit, group))
    caption = "Predicted inefficiency over the rows."
    yield Chart(f"inefficiency-{number}", caption, systems.inefficiency_spread(fit))
    inputs = [j for j in range(len(fit.params)) if f"sigma_nu{j}" in fit.params]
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


def _is_of_same_data(fit: Estimate, other: Estimate) -> bool:
    """Then one column of periods serves both."""
    periods, others = own_periods(fit), own_periods(other)
    return periods is not None and others is not None and periods.equals(others)


def _moves(fit: Estimate) -> bool:
    """Whether a firm's efficiency can change. If not, its line in time is flat by construction."""
    assert fit.units is not None
    values, panel = fit.units["efficiency"].dropna().to_numpy(), fit._fitted and fit._fitted.panel
    if not panel or len(panel.firm) != len(values):
        return True
    return bool(abs(values - panel.means(values)[panel.firm]).max() > 1e-9)


def _columns(fit: Estimate) -> list[Any]:
    return [] if fit.units is None else list(fit.units)


def _has(fit: Estimate, column: str) -> bool:
    return fit.units is not None and column in fit.units and fit.units[column].notna().any()
