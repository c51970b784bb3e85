"""Figures with a line and a band: a measure over a setting, a search, and estimated curves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from simlab.plots.style import RULE, colour, dashes, legend, literal, look, panels

# Positive values that span this ratio get a log axis.
WIDE_RATIO = 8
MAX_TICKS = 6


class Line(NamedTuple):
    """``series`` chooses the colour and the label."""

    series: int
    x: np.ndarray
    y: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Panel(NamedTuple):
    """A panel's lines, and any ideal height or true curve to draw with them."""

    lines: Sequence[Line]
    ideal: float | None = None
    truth: tuple[np.ndarray, np.ndarray] | None = None


def banded(
    contents: Mapping[str, Panel],
    labels: Sequence[str],
    x_name: str,
    y_name: str,
    marked: bool = True,
) -> Figure:
    """A panel for each title. ``marked`` shows where the lines were measured."""
    figure, grid = panels(list(contents), 2.6 if len(contents) <= 2 else 1.9)
    marker: dict[str, Any] = {} if marked else {"marker": ""}
    for axes, panel in zip(grid, contents.values(), strict=True):
        for line in panel.lines:
            axes.plot(line.x, line.y, linestyle=dashes(line.series), **look(line.series) | marker)
            shade = {"color": colour(line.series), "alpha": 0.18, "linewidth": 0}
            axes.fill_between(line.x, line.lower, line.upper, **shade)
        if panel.ideal is not None:
            axes.axhline(panel.ideal, **RULE)
        if panel.truth:
            axes.plot(*panel.truth, color="black", linewidth=1.6)
        if marked:
            _scale_axis(axes, np.unique(np.concatenate([line.x for line in panel.lines])))
    drawn = sorted({line.series for panel in contents.values() for line in panel.lines})
    handles = [Line2D([], [], linestyle=dashes(n), **look(n) | marker) for n in drawn]
    texts = [labels[number] for number in drawn]
    if any(panel.truth for panel in contents.values()):
        handles, texts = [*handles, Line2D([], [], color="black")], [*texts, "truth"]
    return _labelled(figure, handles, texts, x_name, y_name)


class Search(NamedTuple):
    """Each value that was tried, with its share of the fits; and the answer's interval."""

    tried: Line
    shares: np.ndarray
    interval: tuple[float, float]


def searches(
    contents: Mapping[str, Sequence[Search]],
    labels: Sequence[str],
    target: float,
    x_name: str,
    y_name: str,
) -> Figure:
    """A panel for each design. A point's area grows with its share of the fits."""
    figure, grid = panels(list(contents), 2.6 if len(contents) <= 2 else 1.9)
    for axes, of_design in zip(grid, contents.values(), strict=True):
        values = np.concatenate([search.tried.x for search in of_design])
        for (number, x, y, lower, upper), shares, interval in of_design:
            axes.vlines(x, lower, upper, color=colour(number), linewidth=0.7, alpha=0.6)
            style = {"color": colour(number), "marker": look(number)["marker"], "linewidths": 0}
            axes.scatter(x, y, 6 + 120 * shares, **style)
            if not np.isnan(interval).any():
                ends = np.clip(interval, values.min(), values.max())
                axes.axvspan(*ends, color=colour(number), alpha=0.25, linewidth=0.5)
        axes.axhline(target, **RULE)
        if _is_wide(values):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:,.10g}")
            axes.xaxis.set_minor_formatter("")
    drawn = sorted({search.tried.series for of_design in contents.values() for search in of_design})
    handles = [Line2D([], [], linestyle="", **look(number)) for number in drawn]
    return _labelled(figure, handles, [labels[number] for number in drawn], x_name, y_name)


def _is_wide(values: np.ndarray) -> bool:
    return bool(0 < WIDE_RATIO * values.min() <= values.max())


def _scale_axis(axes: Any, values: np.ndarray) -> None:
    """Evenly spaced values keep a plain axis, however wide their range."""
    if _is_wide(values) and np.ptp(np.diff(values)) > 1e-6 * values.max():
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        ticks = values[np.unique(np.linspace(0, len(values) - 1, MAX_TICKS).round().astype(int))]
        axes.set_xticks(ticks, [f"{tick:,.10g}" for tick in ticks])


def _labelled(
    figure: Figure, handles: list[Line2D], texts: Sequence[str], x_name: str, y_name: str
) -> Figure:
    figure.supxlabel(literal(x_name), fontsize=9)
    figure.supylabel(literal(y_name[0].upper() + y_name[1:]), fontsize=9)
    legend(figure, handles, texts)
    return figure
