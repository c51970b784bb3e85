"""What every figure shares: colours, panels, legends, and labels that stay text.

A *series* is one line or set of points, such as an estimator's. Its number, counted from 0, gives
it the same colour, marker and dashes in every figure. Lengths are in inches.
"""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from simlab.safety.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))
GREY = "#555555"
# The thin dashed line that marks a truth, a target or an ideal value.
REFERENCE_LINE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8}

WIDTH = 7.5
# More series than this would repeat colours, and more panels would be too small to read.
MAX_SERIES = len(_COLOURS)
MAX_PANELS = 9
# Beyond this, squares overflow and axes cannot be drawn.
LARGEST_DRAWABLE = 1e100
HISTOGRAM_BINS = 30

# Values whose range is within this share of their size differ only by floating-point rounding.
_ROUNDING_SHARE = 1e-9
# About this many characters fit across a figure, in the titles of panels and in a legend.
_TITLE_CHARACTERS = 84
_LEGEND_CHARACTERS = 100
# A legend's sample of a line takes the room of this many characters.
_HANDLE_CHARACTERS = 9
_LEGEND_ROW_HEIGHT = 0.22
# The room above and below the panels, for the legend and the label of the axis.
_MARGINS_HEIGHT = 0.9


@dataclass(frozen=True)
class Chart:
    """A figure, with the name of its files and a caption that says what it shows."""

    name: str
    caption: str
    figure: Figure


def dashes(series: int) -> Any:
    """Return the line style of a series."""
    return _DASHES[series % len(_DASHES)]


def colour(series: int) -> str:
    """Return the colour of a series."""
    return _COLOURS[series % len(_COLOURS)]


def marker(series: int) -> str:
    """Return the marker of a series."""
    return _MARKERS[series % len(_MARKERS)]


def point_style(series: int) -> dict[str, Any]:
    """Return the keywords that draw points in the colour and the marker of a series."""
    return {"color": colour(series), "marker": marker(series), "markersize": 4}


def line_style(series: int) -> dict[str, Any]:
    """Return the keywords that draw a line in the colour and the dashes of a series."""
    return {"color": colour(series), "linestyle": dashes(series)}


def literal(text: object, width: int = 30, lines: int = 2) -> str:
    """Wrap and cut text to fit, and keep matplotlib from reading it as mathematics."""
    wrapped = []
    for paragraph in printable(text).split("\n"):
        wrapped += textwrap.wrap(paragraph, width)

    if len(wrapped) > lines:
        last_line = " ".join(wrapped[lines - 1 :])
        if len(last_line) > width:  # labels often differ only at the end, so the middle is cut
            last_line = f"{last_line[: width // 2 - 1]}…{last_line[-width // 2 :]}"
        wrapped = [*wrapped[: lines - 1], last_line]
    return "\n".join(wrapped).replace("$", r"\$")


def panels(
    titles: Sequence[object], height: float = 2.0, columns: int = 3, **subplot_options: Any
) -> tuple[Figure, list[Any]]:
    """Make a figure with a panel for each title, and return it with the panels' axes.

    ``height`` is that of one row of panels, and ``columns`` is the most panels in a row.
    """
    columns = min(columns, len(titles))
    if len(titles) == 4 and columns == 3:  # a square looks better than three above one
        columns = 2
    rows = math.ceil(len(titles) / columns)

    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06)
    figure = Figure(figsize=(WIDTH, _MARGINS_HEIGHT + height * rows), layout=layout)
    grid = list(figure.subplots(rows, columns, squeeze=False, **subplot_options).flat)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(literal(title, _TITLE_CHARACTERS // columns), fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=12 // columns if columns > 1 else 7)
        axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_offset_text().set_fontsize(8)

    for unused in range(len(titles), len(grid)):
        grid[unused].remove()
        grid[unused - columns].tick_params(labelbottom=True)  # the panel above is now the lowest
    return figure, grid[: len(titles)]


def histogram(axes: Any, values: np.ndarray) -> None:
    """Draw the share of the values in each bin."""
    values_vary = np.ptp(values) > _ROUNDING_SHARE * np.abs(values).max()
    margin = 0.0 if values_vary else 0.01 + abs(values[0]) / 100  # the bins need some width
    limits = values.min() - margin, values.max() + margin
    counts, edges = np.histogram(values, HISTOGRAM_BINS, limits)
    axes.stairs(counts / len(values), edges, color=colour(0), fill=True)
    axes.set(ylabel="Share of rows")


def name_rows(axes: Any, names: Sequence[str]) -> None:
    """Label the heights 0, 1, 2 and so on with these names, from the top down."""
    axes.set_yticks(range(len(names)), [literal(name, width=28, lines=1) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def set_x_ticks(axes: Any, values: np.ndarray) -> None:
    """Put ticks at these values, written in full even on a log axis."""
    axes.set_xticks(values, [f"{value:,.10g}" for value in values])


def evenly_spaced_indices(length: int, most: int) -> np.ndarray:
    """Choose at most ``most`` positions in a sequence, from its first to its last."""
    return np.unique(np.linspace(0, length - 1, most).round().astype(int))


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """Put a legend above the panels, where it hides nothing, and make the figure taller for it."""
    texts = [literal(label) for label in labels]
    longest_line = max(len(line) for text in texts for line in text.split("\n"))
    n_that_fit = _LEGEND_CHARACTERS // (longest_line + _HANDLE_CHARACTERS)
    columns = max(1, min(len(texts), n_that_fit))

    extra_rows = math.ceil(len(texts) / columns) - 1
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_HEIGHT * extra_rows)
    figure.legend(
        handles, texts, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )
