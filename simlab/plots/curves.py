"""Figures with a line and a band: a measure over a setting, a search, and estimated curves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from simlab.plots.style import (
    REFERENCE_LINE,
    colour,
    evenly_spaced_indices,
    legend,
    line_style,
    literal,
    marker,
    panels,
    point_style,
    set_x_ticks,
)

# Positive values that span this ratio get a log axis, or the smaller ones would crowd together.
WIDE_RATIO = 8
# More labels than this would overlap in a narrow panel.
MAX_TICKS = 6
# Steps that differ by less than this share of the largest value are equal but for rounding.
SAME_STEP = 1e-6


class Line(NamedTuple):
    """A line with the edges of its band. ``series`` chooses its colour and its label."""

    series: int
    x: np.ndarray
    y: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Panel(NamedTuple):
    """A panel's lines, and any ideal height or true curve (x, y) to draw with them."""

    lines: Sequence[Line]
    ideal: float | None = None
    truth: tuple[np.ndarray, np.ndarray] | None = None


class Search(NamedTuple):
    """The values that a search tried, the share of the fits at each, and the answer's interval."""

    tried: Line
    shares: np.ndarray
    interval: tuple[float, float]


def banded(
    contents: Mapping[str, Panel],
    labels: Sequence[str],
    x_name: str,
    y_name: str,
    marked: bool = True,
) -> Figure:
    """Draw lines with their bands, in a panel for each title of ``contents``.

    ``labels`` names the series. ``marked`` shows the points at which the lines were measured.
    """

    def style_of(series: int) -> dict[str, Any]:
        style = point_style(series) | line_style(series)
        return style if marked else style | {"marker": ""}

    figure, grid = _panels_for(list(contents))
    for axes, panel in zip(grid, contents.values(), strict=True):
        for line in panel.lines:
            axes.plot(line.x, line.y, **style_of(line.series))
            band_style = {"color": colour(line.series), "alpha": 0.18, "linewidth": 0}
            axes.fill_between(line.x, line.lower, line.upper, **band_style)
        if panel.ideal is not None:
            axes.axhline(panel.ideal, **REFERENCE_LINE)
        if panel.truth:
            axes.plot(*panel.truth, color="black", linewidth=1.6)
        if marked:
            _choose_x_scale(axes, np.unique(np.concatenate([line.x for line in panel.lines])))

    drawn = sorted({line.series for panel in contents.values() for line in panel.lines})
    handles = [Line2D([], [], **style_of(series)) for series in drawn]
    texts = [labels[series] for series in drawn]
    if any(panel.truth for panel in contents.values()):
        handles.append(Line2D([], [], color="black"))
        texts.append("truth")
    _label_axes(figure, x_name, y_name)
    legend(figure, handles, texts)
    return figure


def searches(
    contents: Mapping[str, Sequence[Search]],
    labels: Sequence[str],
    target: float,
    x_name: str,
    y_name: str,
) -> Figure:
    """Draw the searches of each design in a panel, against their target."""
    figure, grid = _panels_for(list(contents))
    drawn = set()
    for axes, design_searches in zip(grid, contents.values(), strict=True):
        all_values = np.concatenate([search.tried.x for search in design_searches])
        for search in design_searches:
            _draw_search(axes, search, all_values)
            drawn.add(search.tried.series)
        axes.axhline(target, **REFERENCE_LINE)
        if _is_wide(all_values):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:,.10g}")
            axes.xaxis.set_minor_formatter("")

    handles = [Line2D([], [], linestyle="", **point_style(series)) for series in sorted(drawn)]
    _label_axes(figure, x_name, y_name)
    legend(figure, handles, [labels[series] for series in sorted(drawn)])
    return figure


def _draw_search(axes: Any, search: Search, all_values: np.ndarray) -> None:
    """Draw the values tried, and shade the answer's interval as far as ``all_values`` extend."""
    series, x, y, lower, upper = search.tried
    axes.vlines(x, lower, upper, color=colour(series), linewidth=0.7, alpha=0.6)
    areas = 6 + 120 * search.shares  # a point grows with its share of the fits
    axes.scatter(x, y, areas, color=colour(series), marker=marker(series), linewidths=0)
    if not np.isnan(search.interval).any():
        ends = np.clip(search.interval, all_values.min(), all_values.max())
        axes.axvspan(*ends, color=colour(series), alpha=0.25, linewidth=0.5)


def _panels_for(titles: list[str]) -> tuple[Figure, list[Any]]:
    """Make the panels, which are taller when there are so few that they are wide."""
    return panels(titles, height=2.6 if len(titles) <= 2 else 1.9)


def _is_wide(values: np.ndarray) -> bool:
    return bool(0 < WIDE_RATIO * values.min() <= values.max())


def _choose_x_scale(axes: Any, values: np.ndarray) -> None:
    """Give sorted values a log axis if their range is wide, unless they are evenly spaced."""
    if _is_wide(values) and np.ptp(np.diff(values)) > SAME_STEP * values.max():
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        set_x_ticks(axes, values[evenly_spaced_indices(len(values), MAX_TICKS)])


def _label_axes(figure: Figure, x_name: str, y_name: str) -> None:
    figure.supxlabel(literal(x_name), fontsize=9)
    figure.supylabel(literal(y_name[0].upper() + y_name[1:]), fontsize=9)
