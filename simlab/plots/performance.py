"""Figures of a run's measures.

Each frame has rows of one of the run's tables. Its column ``_series`` is the position of the
row's estimator in ``labels``.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from simlab.analysis.measures import Z_95, wilson
from simlab.plots.style import (
    GREY,
    REFERENCE_LINE,
    legend,
    line_style,
    literal,
    name_rows,
    panels,
    point_style,
    set_x_ticks,
)
from simlab.study.measure_names import MEASURES

# Names of rows this long leave room for only two panels across.
LONG_ROW_NAME = 22
# The estimators' intervals are spread over this share of their row's height.
ROW_SHARE = 0.7
# A log axis that spans more decades than these gets fewer ticks in each, so that labels fit.
MANY_DECADES = 2
FEW_DECADES = 0.8
# The heights, in inches, of a nested loop's panel and of each setting's ladder below the panels.
LOOP_HEIGHT = 1.5
LADDER_HEIGHT = 0.45


class IntervalPanel(NamedTuple):
    """One measure of a frame, whose column ``_row`` says in which row each value is drawn."""

    frame: pd.DataFrame
    measure: str
    ideal: float


def overview(rows: pd.DataFrame, labels: list[str], level: float) -> Figure:
    """Plot a point for each estimator, cell and parameter: its relative bias and its coverage."""
    height = 0.5 + 0.3 * len(labels)
    figure, [bias_axes, coverage_axes] = panels(["|Bias| / RMSE", "Coverage"], height, sharey=True)
    relative_bias = rows["bias"].abs() / rows["rmse"].where(rows["rmse"] > 0)

    def draw(axes: Any, values: pd.Series, ideal: float) -> None:
        for series, points in values.groupby(rows["_series"]):
            offsets = np.linspace(-0.25, 0.25, len(points) + 2)[1:-1]  # so that none hides another
            axes.plot(points, series + offsets, linestyle="", alpha=0.6, **point_style(series))
        axes.axvline(ideal, **REFERENCE_LINE)
        axes.set_xlim(-0.03, 1.03)

    draw(bias_axes, relative_bias, ideal=0)
    draw(coverage_axes, rows["coverage"], ideal=level)
    name_rows(bias_axes, labels)
    return figure


def intervals(
    contents: Mapping[str, IntervalPanel],
    row_names: Sequence[str],
    labels: list[str],
    axis_label: str = "",
) -> Figure:
    """Plot measures with their 95% Monte Carlo intervals, in a panel for each title."""
    drawn = _series_in(panel.frame for panel in contents.values())
    row_height = max(0.17, 0.075 * len(drawn))
    columns = 3 if max(map(len, row_names)) < LONG_ROW_NAME else 2
    figure, grid = panels(list(contents), 0.6 + len(row_names) * row_height, columns, sharey=True)

    for axes, (frame, measure, ideal) in zip(grid, contents.values(), strict=True):
        for series, rows in frame.groupby("_series"):
            places_from_middle = drawn.index(series) - (len(drawn) - 1) / 2
            heights = rows["_row"] + places_from_middle * ROW_SHARE / len(drawn)
            style = point_style(series) | {"linestyle": "", "elinewidth": 1}
            axes.errorbar(rows[measure], heights, xerr=_error_bars(rows, measure), **style)
        for row in range(0, len(row_names), 2):  # every other row is shaded
            axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
        axes.axvline(ideal, **REFERENCE_LINE)

    name_rows(grid[0], row_names)
    if axis_label:
        figure.supxlabel(axis_label, fontsize=9)
    _series_legend(figure, drawn, labels, linestyle="")
    return figure


def against_size(frames: Mapping[str, pd.DataFrame], size: str, labels: list[str]) -> Figure:
    """Plot RMSE against the column ``size`` on log scales, where a root-n rate has slope -1/2."""
    figure, grid = panels(list(frames), height=1.9)
    for axes, frame in zip(grid, frames.values(), strict=True):
        for series, rows in frame.sort_values(size).groupby("_series"):
            axes.plot(rows[size], rows["rmse"], **point_style(series) | line_style(series))

        sizes = np.unique(frame[size])
        first_rmse = frame.loc[frame[size] == sizes[0], "rmse"].min()
        axes.plot(sizes, first_rmse * np.sqrt(sizes[0] / sizes), **REFERENCE_LINE)
        _use_log_scales(axes, sizes)

    figure.supxlabel(literal(size), fontsize=9)
    figure.supylabel("RMSE", fontsize=9)
    _series_legend(figure, _series_in(frames.values()), labels)
    return figure


def nested_loop(
    frames: Mapping[str, pd.DataFrame], measure: str, grid: pd.DataFrame, labels: list[str]
) -> Figure:
    """Plot a measure along all cells, above a ladder for each setting (Rucker and Schwarzer).

    ``grid`` has a row for each cell and a column for each setting. The cells are sorted by it, so
    that the last setting changes fastest.
    """
    codes = pd.DataFrame(index=grid.index)
    ladder_titles = []
    for setting, column in grid.items():
        codes[setting], values = _codes_and_values(column)
        ladder_titles.append(f"{setting}: {values}")
    codes = codes.sort_values(list(codes.columns))
    edges = np.arange(len(codes) + 1)

    heights = [LOOP_HEIGHT] * len(frames) + [LADDER_HEIGHT * len(ladder_titles)]
    mean_height = sum(heights) / len(heights)
    figure, [*loop_axes, ladder_axes] = panels(
        [*frames, ""], mean_height + 0.2, columns=1, sharex=True, height_ratios=heights
    )

    for axes, frame in zip(loop_axes, frames.values(), strict=True):
        for series, rows in frame.groupby("_series"):
            by_cell = rows.set_index("cell")[measure].reindex(codes.index).to_numpy(float)
            step_ends = np.repeat(edges, 2)[1:-1]  # each cell's left edge and its right edge
            axes.plot(step_ends, np.repeat(by_cell, 2), linewidth=1.3, **line_style(series))
        axes.axhline(0, **REFERENCE_LINE)
        axes.locator_params(axis="y", nbins=4)
        axes.tick_params(bottom=False)

    _draw_ladders(ladder_axes, codes, edges, ladder_titles)
    _series_legend(figure, _series_in(frames.values()), labels, marker="")
    return figure


def _draw_ladders(axes: Any, codes: pd.DataFrame, edges: np.ndarray, titles: list[str]) -> None:
    """Draw each setting's codes as steps under its title, one unit below the setting before."""
    for depth, (_, column) in enumerate(codes.items()):
        steps = 0.4 * column / max(column.max(), 1) - depth
        axes.stairs(steps, edges, baseline=None, color=GREY)
        axes.text(0, 0.5 - depth, literal(titles[depth], width=90, lines=1), fontsize=8)
    axes.set(xlim=(0, len(codes)), ylim=(0.9 - len(titles), 0.9))
    axes.axis("off")


def _codes_and_values(setting: pd.Series) -> tuple[np.ndarray, str]:
    """Number a setting's values from 0, and list them in that order. Numbers are sorted first."""
    is_numeric = setting.dtype.kind in "iufb"
    codes, values = pd.factorize(setting, sort=is_numeric, use_na_sentinel=False)
    return codes, ", ".join("default" if pd.isna(value) else str(value) for value in values)


def _use_log_scales(axes: Any, sizes: np.ndarray) -> None:
    """Set both axes to log scales, with a few ticks that are written as plain numbers."""
    axes.set(xscale="log", yscale="log")
    set_x_ticks(axes, sizes if len(sizes) <= 3 else sizes[[0, len(sizes) // 2, -1]])

    decades = np.ptp(np.log10(axes.get_ylim()))
    if decades > MANY_DECADES:
        ticks_in_decade = [1.0]
    elif decades > FEW_DECADES:
        ticks_in_decade = [1, 2, 5]
    else:
        ticks_in_decade = [1, 1.5, 2, 3, 5, 7]
    axes.yaxis.set_major_locator(LogLocator(subs=ticks_in_decade, numticks=8))
    axes.yaxis.set_major_formatter("{x:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())


def _error_bars(rows: pd.DataFrame, measure: str) -> np.ndarray:
    """The distances from each value to the ends of its 95% interval. A share gets Wilson's."""
    if measure not in ("coverage", "rejection_rate"):
        return Z_95 * rows[f"{measure}_mcse"].fillna(0).to_numpy()
    share = rows[measure].fillna(0).to_numpy()
    counts = rows[MEASURES[measure].counted_in].clip(1).to_numpy(float)
    lower, upper = wilson(share, counts)
    return np.maximum([share - lower, upper - share], 0)


def _series_in(frames: Iterable[pd.DataFrame]) -> list[int]:
    return sorted({series for frame in frames for series in frame["_series"]})


def _series_legend(figure: Figure, drawn: list[int], labels: list[str], **overrides: Any) -> None:
    """Add a legend of the series that are drawn, with any ``overrides`` of their usual style."""
    handles = []
    for series in drawn:
        style = point_style(series) | line_style(series) | overrides
        handles.append(Line2D([], [], **style))
    legend(figure, handles, [labels[series] for series in drawn])
