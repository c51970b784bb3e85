"""Figures of the single fits in one cell: sampling distributions and zip plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simlab.analysis.measures import typical_truth
from simlab.plots.style import (
    REFERENCE_LINE,
    colour,
    evenly_spaced_indices,
    legend,
    line_style,
    panels,
)
from simlab.store.series import Quantity

# A zip plot draws at most this many intervals, since more would merge into one another.
MAX_INTERVALS = 300
# An estimate at the very end of its interval would otherwise divide by zero.
SMALLEST_HALF_WIDTH = 1e-100
# An estimate this many interquartile ranges beyond a quartile is a far outlier, by Tukey's rule.
FAR_OUTLIER_RANGES = 3
# The bins extend beyond the estimates by a share of their range. If they hardly vary, it is by a
# share of their size, so that the edges still differ in floating point.
MARGIN_OF_RANGE = 0.02
MARGIN_OF_SIZE = 1e-6
# The number of bins grows with the root of the number of fits, within these limits.
FEWEST_BINS = 8
MOST_BINS = 40

_COVERS_COLOUR = "#9CC7E0"
_MISSES_COLOUR = colour(1)

# The used fits of each parameter, by the estimator's position in the study.
Draws = Mapping[str, Mapping[int, Quantity]]


def distributions(draws: Draws, labels: list[str]) -> Figure:
    """Plot histograms of each parameter's estimates against the truth.

    A truth that varies between samples is moved to its mean, and each estimate moves with it.
    """
    figure, grid = panels(list(draws), height=1.6)
    for axes, fits_by_series in zip(grid, draws.values(), strict=True):
        truth = typical_truth(np.concatenate([fits.truth for fits in fits_by_series.values()]))
        estimates_by_series = {
            series: fits.value - np.nan_to_num(fits.truth - truth)
            for series, fits in fits_by_series.items()
        }
        edges = _bin_edges(list(estimates_by_series.values()), truth)
        for series, estimates in estimates_by_series.items():
            counts, _ = np.histogram(estimates, edges)
            axes.stairs(counts / len(estimates), edges, linewidth=1.2, **line_style(series))
        axes.axvline(truth, **REFERENCE_LINE)
        axes.set_yticks([])

    drawn = sorted({series for fits_by_series in draws.values() for series in fits_by_series})
    handles = [Line2D([], [], **line_style(series)) for series in drawn]
    texts = [labels[series] for series in drawn]
    legend(figure, [*handles, Line2D([], [], **REFERENCE_LINE)], [*texts, "truth"])
    return figure


def zips(fits_by_title: Mapping[str, Quantity], level: float) -> Figure:
    """Plot the fits' intervals less the truth, ranked by |z| (Morris, White and Crowther 2019).

    Each fit must have ``lower`` and ``upper``. Its z is its error, over the length of its interval
    on the side toward the truth.
    """
    figure, grid = panels(list(fits_by_title), height=1.8, sharey=True)
    for axes, fits in zip(grid, fits_by_title.values(), strict=True):
        _draw_zip(axes, fits, level)

    figure.supylabel("Centile of |z|", fontsize=9)
    figure.supxlabel("Interval less the truth", fontsize=9)
    handles = [
        Line2D([], [], color=_COVERS_COLOUR, linewidth=3),
        Line2D([], [], color=_MISSES_COLOUR, linewidth=3),
    ]
    legend(figure, handles, ["covers the truth", "misses it"])
    return figure


def _draw_zip(axes: Any, fits: Quantity, level: float) -> None:
    errors = fits.value - fits.truth
    lower = fits.lower - fits.truth
    upper = fits.upper - fits.truth
    half_widths = np.where(errors > 0, errors - lower, upper - errors)
    order = np.argsort(np.abs(errors) / np.maximum(half_widths, SMALLEST_HALF_WIDTH))

    ranks = evenly_spaced_indices(len(order), MAX_INTERVALS)
    lower, upper = lower[order[ranks]], upper[order[ranks]]
    centiles = 100 * (ranks + 0.5) / len(order)
    colours = np.where((lower <= 0) & (upper >= 0), _COVERS_COLOUR, _MISSES_COLOUR)
    axes.hlines(centiles, lower, upper, colours, linewidth=np.clip(100 / len(ranks), 0.5, 2))
    axes.axvline(0, color="black", linewidth=0.6)
    axes.axhline(100 * level, **REFERENCE_LINE)

    # The widest intervals are cut off, or they would flatten the rest.
    limit = 1.3 * np.quantile(np.maximum(-lower, upper), 0.9)
    axes.set(xlim=(-limit, limit), ylim=(0, 101), yticks=[0, 50, 100 * level])


def _bin_edges(samples: list[np.ndarray], truth: float) -> np.ndarray:
    """Span the truth and the bulk of each sample. Far outliers would flatten the rest."""
    ends = [truth]
    for sample in samples:
        minimum, lower_quartile, upper_quartile, maximum = np.quantile(sample, [0, 0.25, 0.75, 1])
        fence = FAR_OUTLIER_RANGES * (upper_quartile - lower_quartile)
        if fence == 0:  # most estimates are equal, and then none is cut
            fence = maximum - minimum
        ends += [max(minimum, lower_quartile - fence), min(maximum, upper_quartile + fence)]

    low, high = np.nanmin(ends), np.nanmax(ends)
    margin = max(MARGIN_OF_RANGE * (high - low), MARGIN_OF_SIZE * abs(high))
    if margin == 0:  # everything is 0
        margin = 0.5
    n_bins = int(np.clip(1.5 * np.sqrt(max(map(len, samples))), FEWEST_BINS, MOST_BINS))
    return np.linspace(low - margin, high + margin, n_bins + 1)
