"""Figures of one fit, or of a few side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dgp.errors import InputError
from simlab.analysis.coefficients import UNCONSTRAINED_SUFFIX, varying_coefficients
from simlab.analysis.efficiency import aligned, efficiency_of
from simlab.analysis.growth import Productivity
from simlab.data.periods import in_order
from simlab.estimate import Estimate
from simlab.plots.densities import density_and_points
from simlab.plots.style import (
    HISTOGRAM_BINS,
    LARGEST_DRAWABLE,
    MAX_SERIES,
    REFERENCE_LINE,
    colour,
    histogram,
    legend,
    line_style,
    literal,
    name_rows,
    panels,
    point_style,
)

# More panels than these would not fit on a page.
MAX_COEFFICIENTS = 24
MAX_ESTIMATES = 12
# A coefficient whose range is below this is constant, and has no density to estimate.
SMALLEST_RANGE = 1e-7
# A histogram of efficiency starts no higher than this, so that tiny differences look tiny.
HIGHEST_START_OF_EFFICIENCY = 0.9

# About this many characters fit along the axis of periods. Each label is wrapped, and needs a gap.
_AXIS_CHARACTERS = 90
_PERIOD_CHARACTERS = 12
_GAP_CHARACTERS = 3

# The two measures of total growth are drawn in black, to stand out from their components.
_TOTAL_STYLES: dict[str, dict[str, Any]] = {
    "tfp_growth": {"linewidth": 2, "color": "black"},
    "divisia_growth": {"linestyle": ":", "color": "black"},
}
_TOTAL_LABELS = {"tfp_growth": "TFP", "divisia_growth": "Divisia"}


def speed_over_time(fit: Estimate) -> Figure:
    """Plot each period's speed of adjustment with its 95% interval, against instant adjustment."""
    names = [
        name for name in fit.params if name.startswith("lambda_") and fit._role(name) != "slope"
    ]
    if not names:
        raise InputError("this fit has no speeds of adjustment. Use dynamic-frontier.")
    periods = [name.removeprefix("lambda_") for name in names]
    speeds = [fit.params[name] for name in names]
    error_bars = np.transpose([_error_bar(fit, name) for name in names])

    axes = _axes_over_time(periods, "Speed of adjustment")
    axes.errorbar(range(len(names)), speeds, error_bars, capsize=3, **point_style(0))
    axes.axhline(1, **REFERENCE_LINE)
    axes.set_ylim(0, 1.05)
    return axes.figure


def efficiency_over_time(fits: Mapping[str, Any] | Estimate, time: Any) -> Figure:
    """Plot the mean and the interquartile range of efficiency in each period.

    fits: one fit, or several fits or columns of efficiencies by their labels
    time: the column of the data that has each row's period
    """
    if not isinstance(fits, Mapping):
        fits = {"fit": fits}
    unordered = list(pd.Series(time).dropna().unique())
    periods = [unordered[position] for position in in_order(unordered)]
    positions = range(len(periods))

    axes = _axes_over_time(periods, "Efficiency")
    lines = []
    for series, fit in enumerate(fits.values()):
        by_period = aligned(value=efficiency_of(fit), time=time).groupby("time")["value"]
        lower = by_period.quantile(0.25).reindex(periods)
        upper = by_period.quantile(0.75).reindex(periods)
        axes.fill_between(positions, lower, upper, color=colour(series), alpha=0.15, linewidth=0)
        lines += axes.plot(positions, by_period.mean().reindex(periods), **point_style(series))
    legend(axes.figure, lines, list(fits))
    return axes.figure


def efficiency_spread(fits: Mapping[str, Estimate]) -> Figure:
    """Plot a histogram of each fit's efficiencies, on the same bins."""
    columns = [efficiency_of(fit).dropna() for fit in fits.values()]
    lowest = min(HIGHEST_START_OF_EFFICIENCY, *(column.min() for column in columns))
    highest = max(1, *(column.max() for column in columns))
    edges = np.linspace(lowest, highest, HISTOGRAM_BINS + 1)

    figure, [axes] = panels([""], height=2.2)
    lines = []
    for series, column in enumerate(columns):
        counts, _ = np.histogram(column, edges)
        lines.append(axes.stairs(counts / len(column), edges, **line_style(series)))
    axes.set(xlabel="Efficiency", ylabel="Share of rows")
    legend(figure, lines, list(fits))
    return figure


def estimates(fits: Mapping[str, Estimate]) -> Figure:
    """Plot the first parameters, with a panel for each and a 95% interval for each fit."""
    all_names = dict.fromkeys(name for fit in fits.values() for name in fit.params)
    names = list(all_names)[:MAX_ESTIMATES]

    figure, grid = panels(names, height=0.6 + 0.22 * len(fits), sharey=True)
    for axes, name in zip(grid, names, strict=True):
        for series, fit in enumerate(fits.values()):
            estimate = fit.params.get(name, np.nan)
            if abs(estimate) < LARGEST_DRAWABLE:
                error_bar = _error_bar(fit, name)[:, None]
                axes.errorbar(estimate, series, xerr=error_bar, **point_style(series))
    name_rows(grid[0], list(fits))
    return figure


def growth_over_time(result: Productivity, group: Any = "all") -> Figure:
    """Plot each period's mean TFP growth and its components, from ``simlab.productivity``."""
    _require_productivity(result)
    return _tfp_and_components(result.growth, group, "Change in logs", no_change=0)


def indices_over_time(result: Productivity, group: Any = "all") -> Figure:
    """Plot the indices of TFP and of its components, from ``simlab.productivity``."""
    _require_productivity(result)
    return _tfp_and_components(result.indices, group, "Index", no_change=100)


def coefficient_densities(fit: Estimate) -> Figure:
    """Plot each smooth coefficient's density over the rows, with and without the constraints.

    A constrained density is reflected at 0, as in Sun and Salim's figure 1.
    """
    names = varying_coefficients(fit)[:MAX_COEFFICIENTS]
    assert fit.units is not None
    figure, grid = panels(names, height=1.7, columns=4)

    lines = {}
    for axes, name in zip(grid, names, strict=True):
        if name + UNCONSTRAINED_SUFFIX in fit.units:
            columns = {"constrained": name, "unconstrained": name + UNCONSTRAINED_SUFFIX}
        else:
            columns = {"fitted": name}
        for series, (kind, column) in enumerate(columns.items()):
            values = fit.units[column].dropna().to_numpy()
            style = {"color": colour(series), "linestyle": "--" if kind == "unconstrained" else "-"}
            lines[kind] = _draw_density(axes, values, style, is_reflected=kind == "constrained")
        axes.set(yticks=[], ylim=(0, None))
    legend(figure, list(lines.values()), list(lines))
    return figure


def marginal_effects(fit: Estimate) -> Figure:
    """Plot a histogram of each variable's effect on inefficiency (Sun and Salim, figure 2)."""
    assert fit.units is not None
    names = [str(name) for name in fit.units if name.startswith("d_u_d_")]
    figure, grid = panels([name.removeprefix("d_u_d_") for name in names], height=2.0)
    for axes, name in zip(grid, names, strict=True):
        histogram(axes, fit.units[name].dropna().to_numpy())
        axes.set(xlabel="Effect on u")
    return figure


def returns_over_time(returns: pd.DataFrame) -> Figure:
    """Plot the first groups' returns to scale, and constant returns (Rangkakulnuwat, figure 7)."""
    return _lines_around_one(returns.iloc[:, :MAX_SERIES], "Returns to scale")


def malmquist_over_time(indices: pd.DataFrame) -> Figure:
    """Plot the Malmquist index and its parts, from a frame with a row for each period."""
    return _lines_around_one(indices.rename(columns=lambda name: name.replace("_", " ")), "Index")


def _draw_density(axes: Any, values: np.ndarray, style: dict[str, Any], is_reflected: bool) -> Any:
    """Draw the values' density, or a vertical line if they are constant, and return the line."""
    if np.ptp(values) < SMALLEST_RANGE:
        return axes.axvline(values[0], **style)

    density, points = density_and_points(values, n_points=200)
    if is_reflected:
        points = points[points * values.mean() >= 0]  # on the side of 0 that the values lie on
        heights = density(points) + density(-points)
    else:
        heights = density(points)
    [line] = axes.plot(points, heights, **style)
    return line


def _lines_around_one(by_period: pd.DataFrame, y_name: str) -> Figure:
    """Plot a line for each column, and a reference line at 1."""
    axes = _axes_over_time(list(by_period.index), y_name)
    axes.axhline(1, **REFERENCE_LINE)
    lines = []
    for series, (_, column) in enumerate(by_period.items()):
        lines += axes.plot(range(len(by_period)), column, **point_style(series))
    legend(axes.figure, lines, list(by_period))
    return axes.figure


def _require_productivity(result: object) -> None:
    if not isinstance(result, Productivity):
        raise InputError("give the result of simlab.productivity(fit, time).", "result")


def _tfp_and_components(table: pd.DataFrame, group: Any, y_name: str, no_change: float) -> Figure:
    """Plot one group's columns of a table that is indexed by period, or by group and period."""
    has_groups = table.index.nlevels > 1
    groups = table.index.get_level_values(0) if has_groups else ["all"]
    if group not in groups:
        raise InputError(f"no group {group!r}. Give one of this result's, or 'all'.", "group")
    if has_groups:
        table = table.loc[group]

    axes = _axes_over_time(list(table.index), y_name)
    axes.axhline(no_change, **REFERENCE_LINE)
    lines = []
    for series, (name, column) in enumerate(table.items()):
        style = _TOTAL_STYLES.get(name, point_style(series))
        lines += axes.plot(range(len(table)), column, **style)
    legend(axes.figure, lines, [_TOTAL_LABELS.get(name, name.replace("_", " ")) for name in table])
    return axes.figure


def _axes_over_time(periods: list[Any], y_name: str) -> Any:
    """Make one panel with the periods at 0, 1, 2 and so on, and label as many as fit."""
    labels = []
    for period in periods:
        text = str(period).removesuffix(".0").removesuffix(" 00:00:00")
        labels.append(literal(text, _PERIOD_CHARACTERS))
    label_width = min(max(map(len, labels)), _PERIOD_CHARACTERS) + _GAP_CHARACTERS
    step = 1 + len(periods) * label_width // _AXIS_CHARACTERS

    _, [axes] = panels([""], height=3.0)
    axes.set_xticks(range(0, len(periods), step), labels[::step])
    axes.set(xlabel="Period", ylabel=y_name)
    return axes


def _error_bar(fit: Estimate, name: str) -> np.ndarray:
    """How far an interval extends below and above the estimate. An open side is not drawn."""
    lengths = np.abs(np.array(fit.intervals[name]) - fit.params[name])
    return np.where(lengths < LARGEST_DRAWABLE, lengths, 0)
