"""What every figure shares: colours, panels, legends, and labels that stay text."""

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
WIDTH = 7.5
MAX_SERIES = len(_COLOURS)
# Beyond this, squares overflow and axes cannot be drawn.
WILD = 1e100
RULE: dict[str, Any] = {"color": "#555555", "linestyle": "--", "linewidth": 0.8}


@dataclass(frozen=True)
class Chart:
    """A figure, with the name of its files and what it shows."""

    name: str
    caption: str
    figure: Figure


def dashes(number: int) -> Any:
    """The line style of a series."""
    return _DASHES[number % len(_DASHES)]


def colour(number: int) -> str:
    """The colour of a series."""
    return _COLOURS[number % len(_COLOURS)]


def look(number: int) -> dict[str, Any]:
    """The colour and marker of a series."""
    return {"color": colour(number), "marker": _MARKERS[number % len(_MARKERS)], "markersize": 4}


def literal(text: object, width: int = 30, lines: int = 2) -> str:
    """Text that matplotlib will not read as mathematics, wrapped and cut to fit."""
    parts = printable(text).split("\n")
    wrapped = [line for part in parts for line in textwrap.wrap(part, width)]
    if len(wrapped) > lines:
        rest = " ".join(wrapped[lines - 1 :])  # labels often differ only at the end
        last = rest if len(rest) <= width else f"{rest[: width // 2 - 1]}…{rest[-width // 2 :]}"
        wrapped = [*wrapped[: lines - 1], last]
    return "\n".join(wrapped).replace("$", r"\$")


def panels(
    titles: Sequence[object], height: float = 2.0, columns: int = 3, **shared: Any
) -> tuple[Figure, list[Any]]:
    """A grid with a titled panel for each title."""
    columns = min(columns, len(titles))
    columns = 2 if len(titles) == 4 and columns == 3 else columns
    rows = math.ceil(len(titles) / columns)
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06)
    figure = Figure(figsize=(WIDTH, 0.9 + height * rows), layout=layout)
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(literal(title, 84 // columns), fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=12 // columns if columns > 1 else 7)
        axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_offset_text().set_fontsize(8)
    for spare in range(len(titles), len(grid)):
        grid[spare].remove()
        grid[spare - columns].tick_params(labelbottom=True)
    return figure, grid[: len(titles)]


def histogram(axes: Any, values: np.ndarray) -> None:
    """The share of the values in each of 30 bins."""
    reach = 0.0 if np.ptp(values) > 1e-9 * np.abs(values).max() else 0.01 + abs(values[0]) / 100
    counts, edges = np.histogram(values, 30, (values.min() - reach, values.max() + reach))
    axes.stairs(counts / len(values), edges, color=colour(0), fill=True)
    axes.set(ylabel="Share of rows")


def name_rows(axes: Any, names: Sequence[str]) -> None:
    """Label the lines of a panel, from the top."""
    axes.set_yticks(range(len(names)), [literal(name, 28, 1) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """A legend above the panels, where it hides nothing."""
    texts = [literal(label) for label in labels]
    longest = max(len(line) for text in texts for line in text.split("\n"))
    columns = max(1, min(len(texts), 100 // (longest + 9)))
    figure.set_figheight(figure.get_figheight() + 0.22 * (math.ceil(len(texts) / columns) - 1))
    figure.legend(
        handles, texts, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )
