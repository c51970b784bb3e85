"""The report of one fit, or of several side by side: which tables and charts, in which order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from simlab.analysis.coefficients import coefficient_summary
from simlab.analysis.growth import (
    malmquist_by_period,
    productivity,
    returns_by_period,
    time_column_of,
)
from simlab.analysis.inefficiency import inefficiency_by_group
from simlab.estimate import Estimate
from simlab.plots import fits as plots
from simlab.plots import systems
from simlab.plots.style import Chart
from simlab.report import fit_tables
from simlab.report.digits import interval, plain
from simlab.report.document import MAX_ROWS_SHOWN, Document, Section, Table, cut_notes
from simlab.report.firm_cards import cards_section
from simlab.report.fit_answer import fit_answer
from simlab.report.fit_tables import Fits

# An efficiency this close to its firm's mean differs from it only by floating-point rounding.
SAME_EFFICIENCY = 1e-9


def fit_document(fits: Fits, time: Any = None, group: Any = None, stars: bool = False) -> Document:
    """Make the report of these fits, by their labels.

    ``time`` and ``group`` are columns of the data, for whatever the fits have by period or group.
    ``stars`` marks the estimates that differ clearly from 0.
    """
    first_fit = next(iter(fits.values()))
    if time is None and all(_have_same_periods(fit, first_fit) for fit in fits.values()):
        time = time_column_of(first_fit)

    notes = {label: fit.notes for label, fit in fits.items() if fit.notes}
    sections = [
        _estimates_section(fits, stars),
        Section("Notes", grouped=notes),
        _efficiency_section(fits, time),
    ]
    for number, (label, fit) in enumerate(fits.items(), 1):
        cards_title = f"Look up a firm: {label}" if len(fits) > 1 else "Look up a firm"
        sections.append(cards_section(fit, cards_title))

        details = list(_details(fit, number, time, group))
        tables = [part for part in details if isinstance(part, Table)]
        charts = [part for part in details if isinstance(part, Chart)]
        if charts:
            sections.append(Section(f"More on {label}", tables=tables, charts=charts))

    unconverged = ", ".join(label for label, fit in fits.items() if fit.status == "not_converged")
    warning = f"Did not converge, so do not rely on it: {unconverged}." if unconverged else ""
    title, subtitle = _title_and_subtitle(fits)
    return Document(title, subtitle, warning, list(filter(None, sections)), _answer(fits))


def _title_and_subtitle(fits: Fits) -> tuple[str, str]:
    if len(fits) > 1:
        return f"{len(fits)} fits side by side", ", ".join(fits)
    [(label, fit)] = fits.items()
    description = fit_tables.description_of(fit) or label
    title, _, options = description.partition(", with ")
    return title, f"Options: {options}." if options else ""


def _answer(fits: Fits) -> list[str]:
    """The whole answer of a single fit, or the first sentence of each of several."""
    if len(fits) == 1:
        [fit] = fits.values()
        return list(fit_answer(fit))

    sentences = []
    for label, fit in fits.items():
        if first_sentence := next(fit_answer(fit), None):
            sentences.append(f"{label}: {first_sentence}")
    return sentences


def _estimates_section(fits: Fits, stars: bool) -> Section:
    tables = [
        fit_tables.estimates(fits, stars),
        *fit_tables.intervals("parameter", fits, "intervals", "95% intervals"),
        *_statistics_table(fits),
        *fit_tables.intervals(
            "statistic", fits, "statistic-intervals", "95% intervals of statistics"
        ),
    ]
    charts = []
    if len(fits) > 1 and any(fit.params for fit in fits.values()):
        caption = "Estimates with their 95% intervals, for the first parameters."
        charts.append(Chart("estimates", caption, plots.estimates(fits)))
    return Section("Estimates", tables=tables, charts=charts)


def _statistics_table(fits: Fits) -> Iterator[Table]:
    """Yield the table of the fits' statistics and p-values, if they have any."""
    incomparable_labels, notes = fit_tables.incomparable(fits)
    columns = {}
    for label, fit in fits.items():
        column = dict(fit.statistics)
        column |= {f"p-value of {test}": p_value for test, p_value in fit.p_values.items()}
        if label in incomparable_labels:
            column.pop("aic", None)
            column.pop("bic", None)
        columns[label] = column

    if any(columns.values()):
        frame = pd.DataFrame(columns).rename_axis("statistic")
        table = _frame_table("statistics", "Statistics and tests", frame)
        yield replace(table, notes=[*table.notes, *notes])


def _efficiency_section(fits: Fits, time: Any) -> Section:
    """Rank the firms and plot their efficiency, for each fit in which it varies."""
    scored = {label: fit for label, fit in fits.items() if fit_tables.efficiency_varies(fit)}

    tables = []
    for number, (label, fit) in enumerate(fits.items(), 1):
        if label in scored:
            table = fit_tables.ranking(fit, f"firms-{number}")
            if len(fits) > 1:
                table = replace(table, title=f"{table.title}: {label}")
            tables.append(table)

    charts = []
    if scored:
        caption = "Efficiency over the rows."
        charts.append(Chart("efficiency", caption, plots.efficiency_spread(scored)))
    if time is not None and any(map(_efficiency_changes_over_time, scored.values())):
        caption = "Mean efficiency and its interquartile range in each period."
        figure = plots.efficiency_over_time(scored, time)
        charts.append(Chart("efficiency-by-period", caption, figure))
    return Section("Efficiency", tables=tables, charts=charts)


def _details(fit: Estimate, number: int, time: Any, group: Any) -> Iterator[Table | Chart]:
    """Yield what only some models have. The fit's ``number`` keeps the names of files apart."""
    if "mean_speed" in fit.statistics:
        caption = "Speeds of adjustment with 95% intervals."
        yield Chart(f"speeds-{number}", caption, plots.speed_over_time(fit))

    if any(_has_column(fit, name) for name in fit.params):
        title = "Smooth coefficients and marginal effects over the rows"
        yield _frame_table(f"coefficients-{number}", title, coefficient_summary(fit))
        caption = "The density of each smooth coefficient over the rows."
        yield Chart(f"densities-{number}", caption, plots.coefficient_densities(fit))

    if _has_marginal_effects(fit):
        caption = "The marginal effect of each variable on inefficiency, over the rows."
        yield Chart(f"effects-{number}", caption, plots.marginal_effects(fit))

    if _has_column(fit, "u_allocative"):
        yield from _system_details(fit, number, group)
    if time is not None:
        yield from _details_by_period(fit, number, time, group)


def _system_details(fit: Estimate, number: int, group: Any) -> Iterator[Table | Chart]:
    title = "Inefficiency that the model implies, and that is predicted for the rows"
    yield _frame_table(f"inefficiency-{number}", title, inefficiency_by_group(fit, group))
    caption = "Predicted inefficiency over the rows."
    yield Chart(f"inefficiency-{number}", caption, systems.inefficiency_spread(fit))

    inputs = [j for j in range(len(fit.params)) if f"sigma_nu{j}" in fit.params]
    if inputs and all(_has_column(fit, f"e{j}") for j in inputs):
        caption = (
            "Left: the density of each share's error. Right: the density of its allocative part, "
            "given the error at five of its percentiles, by deconvolution."
        )
        yield Chart(f"share-errors-{number}", caption, systems.share_errors(fit, inputs))


def _details_by_period(
    fit: Estimate, number: int, time: Any, group: Any
) -> Iterator[Table | Chart]:
    if _has_column(fit, "returns_to_scale"):
        returns = returns_by_period(fit, time, group)
        yield _frame_table(f"returns-{number}", "Mean returns to scale", returns)
        caption = "Mean returns to scale in each period. The dashed line is constant returns."
        yield Chart(f"returns-{number}", caption, plots.returns_over_time(returns))

    if _has_column(fit, "malmquist"):
        indices = malmquist_by_period(fit, time)
        yield _frame_table(f"malmquist-{number}", "Geometric means of the indices", indices)
        caption = "The Malmquist index and its two parts, from the period before. 1 is no change."
        figure = plots.malmquist_over_time(indices[list(fit.params)])
        yield Chart(f"malmquist-{number}", caption, figure)

    if _has_column(fit, "tfp_growth"):
        tfp = productivity(fit, time, group)
        yield _frame_table(f"productivity-{number}", "The periods' averages", tfp.summary)
        yield _frame_table(f"growth-{number}", "TFP growth, in log differences", tfp.growth)
        if tfp.intervals is not None:
            yield _growth_intervals_table(f"growth-intervals-{number}", tfp.intervals)
        yield _frame_table(f"indices-{number}", "TFP indices", tfp.indices)
        yield Chart(f"growth-{number}", "TFP growth and its parts.", plots.growth_over_time(tfp))
        yield Chart(f"indices-{number}", "Their indices.", plots.indices_over_time(tfp))


def _growth_intervals_table(name: str, ends: pd.DataFrame) -> Table:
    """Show each pair of columns in ``ends``, a lower and an upper end, as one interval."""
    table = _frame_table(name, "95% intervals of TFP growth and its parts", ends)
    parts = [column.removesuffix("_lower") for column in ends.columns[::2]]

    rows = []
    for row, values in zip(table.rows, ends.to_numpy(float), strict=False):
        intervals = [interval(lower, upper) for lower, upper in values.reshape(-1, 2)]
        rows.append([*row[: table.n_labels], *intervals])
    return replace(table, heading=[*table.heading[: table.n_labels], *parts], rows=rows)


def _frame_table(name: str, title: str, frame: pd.DataFrame) -> Table:
    """Make a table from a frame of numbers, whose index labels the rows."""
    n_labels = frame.index.nlevels
    shown = frame.head(MAX_ROWS_SHOWN)
    rows = []
    for key, values in zip(shown.index, shown.to_numpy(float), strict=True):
        labels = key if n_labels > 1 else [key]
        rows.append([*map(str, labels), *map(plain, values)])

    numbers = frame.reset_index(allow_duplicates=True)
    heading = [str(column) for column in numbers.columns]
    return Table(name, title, heading, rows, n_labels, numbers, cut_notes(name, len(frame)))


def _have_same_periods(fit: Estimate, other: Estimate) -> bool:
    """Whether one column of periods serves both fits."""
    periods, other_periods = time_column_of(fit), time_column_of(other)
    return periods is not None and other_periods is not None and periods.equals(other_periods)


def _efficiency_changes_over_time(fit: Estimate) -> bool:
    """Whether a firm's efficiency can change. If not, its line in time is flat by construction."""
    assert fit.units is not None
    efficiencies = fit.units["efficiency"].dropna().to_numpy()
    panel = fit._fitted.panel if fit._fitted else None
    if not panel or len(panel.firm) != len(efficiencies):
        return True
    deviations = efficiencies - panel.means(efficiencies)[panel.firm]
    return bool(abs(deviations).max() > SAME_EFFICIENCY)


def _has_marginal_effects(fit: Estimate) -> bool:
    if fit.units is None:
        return False
    return any(str(name).startswith("d_u_d_") and _has_column(fit, name) for name in fit.units)


def _has_column(fit: Estimate, column: str) -> bool:
    """Whether the fit's ``units`` have this column, with a value in some row."""
    return fit.units is not None and column in fit.units and fit.units[column].notna().any()
