"""Figures of the single fits in one cell."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simlab.analysis.measures import typical
from simlab.plots.style import RULE, colour, dashes, legend, panels
from simlab.store.series import Quantity

MAX_INTERVALS = 300

# The used fits of each parameter, by the estimator's position in the study.
Draws = Mapping[str, Mapping[int, Quantity]]


def distributions(draws: Draws, labels: list[str]) -> Figure:
    """Each parameter's estimates against the truth. A truth that varies is moved to its mean."""
    (figure, grid), lines = panels(list(draws), 1.6), {}
    for axes, series in zip(grid, draws.values(), strict=True):
        truth = typical(np.concatenate([found.truth for found in series.values()]))
        values = {
            number: found.value - np.nan_to_num(found.truth - truth)
            for number, found in series.items()
        }
        edges = _bins(list(values.values()), truth)
        for number, sample in values.items():
            heights = np.histogram(sample, edges)[0] / len(sample)
            style = {"color": colour(number), "linestyle": dashes(number)}
            axes.stairs(heights, edges, linewidth=1.2, **style)
            lines[number] = Line2D([], [], **style)
        axes.axvline(truth, **RULE)
        axes.set_yticks([])
    numbers = sorted(lines)
    handles = [*(lines[number] for number in numbers), Line2D([], [], **RULE)]
    legend(figure, handles, [*(labels[number] for number in numbers), "truth"])
    return figure


def zips(intervals: Mapping[str, Quantity], level: float) -> Figure:
    """Intervals for the error, ranked by |z| (Morris, White and Crowther 2019).

    Each fit has ``lower`` and ``upper``, and z is its error over its reach toward the truth.
    """
    figure, grid = panels(list(intervals), 1.8, sharey=True)
    for axes, found in zip(grid, intervals.values(), strict=True):
        lower, upper = found.lower - found.truth, found.upper - found.truth
        errors = found.value - found.truth
        reach = np.where(errors > 0, errors - lower, upper - errors)
        order = np.argsort(np.abs(errors) / np.maximum(reach, 1e-100))
        ranks = np.unique(np.linspace(0, len(order) - 1, MAX_INTERVALS).round().astype(int))
        lower, upper = lower[order[ranks]], upper[order[ranks]]
        colours = np.where((lower <= 0) & (upper >= 0), "#9CC7E0", colour(1))
        centiles, width = 100 * (ranks + 0.5) / len(order), np.clip(100 / len(ranks), 0.5, 2)
        axes.hlines(centiles, lower, upper, colours, linewidth=width)
        axes.axvline(0, color="black", linewidth=0.6)
        axes.axhline(100 * level, **RULE)
        limit = 1.3 * np.quantile(np.maximum(-lower, upper), 0.9)
        axes.set(xlim=(-limit, limit), ylim=(0, 101), yticks=[0, 50, 100 * level])
    figure.supylabel("Centile of |z|", fontsize=9)
    figure.supxlabel("Interval less the truth", fontsize=9)
    handles = [Line2D([], [], color=shade, linewidth=3) for shade in ("#9CC7E0", colour(1))]
    legend(figure, handles, ["covers the truth", "misses it"])
    return figure


def _bins(samples: list[np.ndarray], truth: float) -> np.ndarray:
    """Wide enough for the truth and each sample's bulk; wild estimates would flatten the rest."""
    ends = [truth]
    for sample in samples:
        low, first, third, high = np.quantile(sample, [0, 0.25, 0.75, 1])
        fence = 3 * (third - first) or high - low
        ends += [max(low, first - fence), min(high, third + fence)]
    low, high = np.nanmin(ends), np.nanmax(ends)
    pad = max(0.02 * (high - low), 1e-6 * abs(high)) or 0.5
    count = int(np.clip(1.5 * np.sqrt(max(map(len, samples))), 8, 40))
    return np.linspace(low - pad, high + pad, count + 1)
