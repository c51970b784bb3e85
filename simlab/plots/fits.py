"""Figures of one fit, or of a few side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from dgp.errors import InputError
from simlab.analysis.coefficients import FREE, varying_coefficients
from simlab.analysis.efficiency import aligned, efficiency_of
from simlab.analysis.growth import Productivity
from simlab.data.periods import in_order
from simlab.estimate import Estimate
from simlab.plots.style import (
    RULE,
    WILD,
    colour,
    dashes,
    histogram,
    legend,
    literal,
    look,
    name_rows,
    panels,
)

MAX_COEFFICIENTS = 24
MAX_GROUPS = 7


def speed_over_time(fit: Estimate) -> Figure:
    """Each period's speed of adjustment with its 95% interval, against instant adjustment."""
    names = [
        name for name in fit.params if name.startswith("lambda_") and fit._role(name) != "slope"
    ]
    if not names:
        raise InputError("this fit has no speeds of adjustment. Use dynamic-frontier.")
    axes = _over_time([name.removeprefix("lambda_") for name in names], "Speed of adjustment")
    speeds = [fit.params[name] for name in names]
    reaches = np.transpose([_reaches(fit, name) for name in names])
    axes.errorbar(range(len(names)), speeds, reaches, capsize=3, **look(0))
    axes.axhline(1, **RULE)
    axes.set_ylim(0, 1.05)
    return axes.figure


def efficiency_over_time(fits: Mapping[str, Any] | Estimate, time: Any) -> Figure:
    """The mean and interquartile range of each fit's, or column's, efficiency in each period."""
    fits = fits if isinstance(fits, Mapping) else {"fit": fits}
    labels = list(pd.Series(time).dropna().unique())
    periods = [labels[i] for i in in_order(labels)]
    axes, lines = _over_time(periods, "Efficiency"), []
    for number, fit in enumerate(fits.values()):
        groups = aligned(value=efficiency_of(fit), time=time).groupby("time")["value"]
        low, mean, high = (
            s.reindex(periods)
            for s in (groups.quantile(0.25), groups.mean(), groups.quantile(0.75))
        )
        places = range(len(periods))
        axes.fill_between(places, low, high, color=colour(number), alpha=0.15, linewidth=0)
        lines += axes.plot(places, mean, **look(number))
    legend(axes.figure, lines, list(fits))
    return axes.figure


def efficiency_spread(fits: Mapping[str, Estimate]) -> Figure:
    """A histogram of each fit's efficiencies."""
    figure, (axes,) = panels([""], 2.2)
    values = [efficiency_of(fit).dropna() for fit in fits.values()]
    edges = np.linspace(
        min(0.9, *(v.min() for v in values)), max(1, *(v.max() for v in values)), 31
    )
    lines = [
        axes.stairs(np.histogram(v, edges)[0] / len(v), edges, color=colour(k), linestyle=dashes(k))
        for k, v in enumerate(values)
    ]
    axes.set(xlabel="Efficiency", ylabel="Share of rows")
    legend(figure, lines, list(fits))
    return figure


def estimates(fits: Mapping[str, Estimate]) -> Figure:
    """The first parameters of each fit, with their 95% intervals."""
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.params))[:12]
    figure, grid = panels(names, 0.6 + 0.22 * len(fits), sharey=True)
    for axes, name in zip(grid, names, strict=True):
        for number, fit in enumerate(fits.values()):
            if abs(value := fit.params.get(name, np.nan)) < WILD:
                axes.errorbar(value, number, xerr=_reaches(fit, name)[:, None], **look(number))
    name_rows(grid[0], list(fits))
    return figure


def growth_over_time(result: Productivity, group: Any = "all") -> Figure:
    """Each period's mean TFP growth and its components."""
    return _components(result, "growth", group, "Change in logs", 0)


def indices_over_time(result: Productivity, group: Any = "all") -> Figure:
    """The indices of TFP and of its components."""
    return _components(result, "indices", group, "Index", 100)


def coefficient_densities(fit: Estimate) -> Figure:
    """Each smooth coefficient's density over the rows, with and without the constraints.

    A constrained density is reflected at 0, as in Sun and Salim's figure 1.
    """
    names = varying_coefficients(fit)[:MAX_COEFFICIENTS]
    assert fit.units is not None
    (figure, grid), lines = panels(names, 1.7, 4), {}
    for axes, name in zip(grid, names, strict=True):
        bounded = name + FREE in fit.units
        kinds = {"constrained": name, "unconstrained": name + FREE} if bounded else {"fitted": name}
        for number, (kind, column) in enumerate(kinds.items()):
            values, style = fit.units[column].dropna().to_numpy(), ("-", "--")[number]
            if np.ptp(values) < 1e-7:
                lines[kind] = axes.axvline(values[0], color=colour(number), linestyle=style)
                continue
            density = gaussian_kde(values, "silverman")
            reach = 3 * np.sqrt(density.covariance[0, 0])
            points = np.linspace(values.min() - reach, values.max() + reach, 200)
            if kind == "constrained":
                points = points[points * values.mean() >= 0]
            heights = density(points) + (density(-points) if kind == "constrained" else 0)
            lines[kind] = axes.plot(points, heights, style, color=colour(number))[0]
        axes.set(yticks=[], ylim=(0, None))
    legend(figure, list(lines.values()), list(lines))
    return figure


def marginal_effects(fit: Estimate) -> Figure:
    """Histograms of each variable's effect on inefficiency (Sun and Salim, figure 2)."""
    assert fit.units is not None
    names = [str(name) for name in fit.units if name.startswith("d_u_d_")]
    figure, grid = panels([name.removeprefix("d_u_d_") for name in names], 2.0)
    for axes, name in zip(grid, names, strict=True):
        histogram(axes, fit.units[name].dropna().to_numpy())
        axes.set(xlabel="Effect on u")
    return figure


def returns_over_time(returns: pd.DataFrame) -> Figure:
    """A line for each of the first groups, and constant returns (Rangkakulnuwat, figure 7)."""
    return _around_one(returns.iloc[:, :MAX_GROUPS], "Returns to scale")


def malmquist_over_time(indices: pd.DataFrame) -> Figure:
    """A line for each index."""
    return _around_one(indices.rename(columns=lambda name: name.replace("_", " ")), "Index")


def _around_one(shown: pd.DataFrame, measure: str) -> Figure:
    axes = _over_time(list(shown.index), measure)
    axes.axhline(1, **RULE)
    lines = [
        axes.plot(range(len(shown)), column, **look(number))[0]
        for number, (_, column) in enumerate(shown.items())
    ]
    legend(axes.figure, lines, list(shown))
    return axes.figure


def _components(result: Productivity, part: str, group: Any, measure: str, level: float) -> Figure:
    if not isinstance(result, Productivity):
        raise InputError("give the result of simlab.productivity(fit, time).", "result")
    table = getattr(result, part)
    groups = table.index.get_level_values(0) if table.index.nlevels > 1 else ["all"]
    if group not in groups:
        raise InputError(f"no group {group!r}. Give one of this result's, or 'all'.", "group")
    table = table.loc[group] if table.index.nlevels > 1 else table
    axes, lines = _over_time(list(table.index), measure), []
    axes.axhline(level, **RULE)
    totals: dict[str, dict[str, Any]] = {
        "tfp_growth": {"linewidth": 2},
        "divisia_growth": {"linestyle": ":"},
    }
    for number, (name, column) in enumerate(table.items()):
        style = totals[name] | {"color": "black"} if name in totals else look(number)
        lines += axes.plot(range(len(table)), column, **style)
    names = {"tfp_growth": "TFP", "divisia_growth": "Divisia"}
    legend(axes.figure, lines, [names.get(name, name.replace("_", " ")) for name in table])
    return axes.figure


def _over_time(periods: list[Any], measure: str) -> Any:
    axes = panels([""], 3.0)[1][0]
    labels = [literal(str(p).removesuffix(".0").removesuffix(" 00:00:00"), 12) for p in periods]
    shown = range(0, len(periods), 1 + len(periods) * (min(max(map(len, labels)), 12) + 3) // 90)
    axes.set_xticks(shown, [labels[i] for i in shown])
    axes.set(xlabel="Period", ylabel=measure)
    return axes


def _reaches(fit: Estimate, name: str) -> np.ndarray:
    """How far an interval extends below and above the estimate. An open side is not drawn."""
    reaches = np.abs(np.array(fit.intervals[name]) - fit.params[name])
    return np.where(reaches < WILD, reaches, 0)
