"""Figures of a run's measures. Frames are rows of its tables, with a ``_series`` number."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from simlab.analysis.measures import Z_95, wilson
from simlab.plots.style import RULE, colour, dashes, legend, literal, look, name_rows, panels
from simlab.study.measure_names import MEASURES


def overview(rows: pd.DataFrame, labels: list[str], level: float) -> Figure:
    """One point for each estimator, cell and parameter: its relative bias and its coverage."""
    figure, grid = panels(["|Bias| / RMSE", "Coverage"], 0.5 + 0.3 * len(labels), sharey=True)
    share = rows["bias"].abs() / rows["rmse"].where(rows["rmse"] > 0)
    for axes, values, ideal in zip(grid, (share, rows["coverage"]), (0, level), strict=True):
        for number, points in values.groupby(rows["_series"]):
            spread = np.linspace(-0.25, 0.25, len(points) + 2)[1:-1]
            axes.plot(points, number + spread, linestyle="", alpha=0.6, **look(number))
        axes.axvline(ideal, **RULE)
        axes.set_xlim(-0.03, 1.03)
    name_rows(grid[0], labels)
    return figure


def intervals(
    frames: Mapping[str, tuple[pd.DataFrame, str, float]],
    rows: Sequence[str],
    labels: list[str],
    axis: str = "",
) -> Figure:
    """A panel for each (frame, measure, ideal value), with a line for each ``_row``."""
    numbers = sorted({n for frame, _, _ in frames.values() for n in frame["_series"]})
    height = 0.6 + len(rows) * max(0.17, 0.075 * len(numbers))
    figure, grid = panels(list(frames), height, 3 if max(map(len, rows)) < 22 else 2, sharey=True)
    for axes, (frame, measure, ideal) in zip(grid, frames.values(), strict=True):
        for number, part in frame.groupby("_series"):
            offset = (numbers.index(number) - (len(numbers) - 1) / 2) * 0.7 / len(numbers)
            reach = _reach(part, measure)
            style = look(number) | {"linestyle": "", "elinewidth": 1}
            axes.errorbar(part[measure], part["_row"] + offset, xerr=reach, **style)
        for row in range(0, len(rows), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
        axes.axvline(ideal, **RULE)
    name_rows(grid[0], rows)
    if axis:
        figure.supxlabel(axis, fontsize=9)
    _series_legend(figure, numbers, labels, linestyle="")
    return figure


def against_size(frames: Mapping[str, pd.DataFrame], size: str, labels: list[str]) -> Figure:
    """RMSE against sample size on log scales, where a root-n rate is a slope of -1/2."""
    figure, grid = panels(list(frames), 1.9)
    for axes, frame in zip(grid, frames.values(), strict=True):
        for number, part in frame.sort_values(size).groupby("_series"):
            axes.plot(part[size], part["rmse"], linestyle=dashes(number), **look(number))
        sizes = np.unique(frame[size])
        start = frame.loc[frame[size] == sizes[0], "rmse"].min()
        axes.plot(sizes, start * np.sqrt(sizes[0] / sizes), **RULE)
        axes.set(xscale="log", yscale="log")
        ticks = sizes if len(sizes) <= 3 else sizes[[0, len(sizes) // 2, -1]]
        axes.set_xticks(ticks, [f"{tick:,.10g}" for tick in ticks])
        decades = np.ptp(np.log10(axes.get_ylim()))
        steps = (1,) if decades > 2 else (1, 2, 5) if decades > 0.8 else (1, 1.5, 2, 3, 5, 7)
        axes.yaxis.set_major_locator(LogLocator(subs=steps, numticks=8))
        axes.yaxis.set_major_formatter("{x:g}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_locator(NullLocator())
    figure.supxlabel(literal(size), fontsize=9)
    figure.supylabel("RMSE", fontsize=9)
    _series_legend(figure, sorted({n for f in frames.values() for n in f["_series"]}), labels)
    return figure


def nested_loop(
    frames: Mapping[str, pd.DataFrame], measure: str, grid: pd.DataFrame, labels: list[str]
) -> Figure:
    """A measure along all cells, above a ladder of each setting's value (Rucker and Schwarzer)."""
    codes = pd.DataFrame({key: _levels(column)[0] for key, column in grid.items()}, grid.index)
    codes = codes.sort_values(list(codes.columns))
    edges, ladder_height = np.arange(len(codes) + 1), 0.45 * grid.shape[1]
    ratios = {"height_ratios": [1.5] * len(frames) + [ladder_height]}
    height = (1.5 * len(frames) + ladder_height) / (len(frames) + 1) + 0.2
    figure, (*stack, ladder) = panels([*frames, ""], height, 1, sharex=True, **ratios)
    for axes, frame in zip(stack, frames.values(), strict=True):
        for number, part in frame.groupby("_series"):
            values = part.set_index("cell")[measure].reindex(codes.index).to_numpy(float)
            style = {"color": colour(number), "linestyle": dashes(number), "linewidth": 1.3}
            axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)
        axes.axhline(0, **RULE)
        axes.locator_params(axis="y", nbins=4)
        axes.tick_params(bottom=False)
    for depth, (key, column) in enumerate(codes.items()):
        steps = 0.4 * column / max(column.max(), 1) - depth
        ladder.stairs(steps, edges, baseline=None, color="#555555")
        ladder.text(0, 0.5 - depth, literal(f"{key}: {_levels(grid[key])[1]}", 90, 1), fontsize=8)
    ladder.set(xlim=(0, len(codes)), ylim=(0.9 - grid.shape[1], 0.9))
    ladder.axis("off")
    numbers = sorted({n for frame in frames.values() for n in frame["_series"]})
    _series_legend(figure, numbers, labels, marker="")
    return figure


def _reach(rows: pd.DataFrame, measure: str) -> np.ndarray:
    """From each value to the ends of its 95% interval. A share gets Wilson's."""
    if measure not in ("coverage", "rejection_rate"):
        return Z_95 * rows[f"{measure}_mcse"].fillna(0).to_numpy()
    share = rows[measure].fillna(0).to_numpy()
    counts = rows[MEASURES[measure].counted_in].clip(1).to_numpy(float)
    lower, upper = wilson(share, counts)
    return np.maximum([share - lower, upper - share], 0)


def _levels(column: pd.Series) -> tuple[np.ndarray, str]:
    ordered = column.dtype.kind in "iufb"
    codes, values = pd.factorize(column, sort=ordered, use_na_sentinel=False)
    return codes, ", ".join("default" if pd.isna(value) else str(value) for value in values)


def _series_legend(figure: Figure, numbers: list[int], labels: list[str], **style: Any) -> None:
    handles = [Line2D([], [], **{"linestyle": dashes(n)} | look(n) | style) for n in numbers]
    legend(figure, handles, [labels[number] for number in numbers])
