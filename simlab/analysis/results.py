"""The rows of a run's tables, in which any one number can be looked up."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from simlab.analysis.cell_fits import CellFits
from simlab.analysis.measures import UNKNOWN, Measured, share_error
from simlab.analysis.tables import BUILDERS
from simlab.study.measure_names import MEASURES

Row = Mapping[str, Any]

# The column that names a row, in each table that a measure can come from.
_NAMED_BY = {
    "summary": "parameter",
    "statistics": "statistic",
    "rejections": "test",
    "units": "column",
    "curves": "curve",
    "fits": "",
}


class Results:
    """A cell is read and measured when it is first asked for. Rows lack the grid's columns."""

    def __init__(self, read: Callable[[int], CellFits], n_cells: int) -> None:
        self._read, self._n_cells = read, n_cells
        self._cells: dict[int, dict[str, list[dict[str, Any]]]] = {}
        self._index: dict[tuple[str, int, str], dict[tuple[str, float | None], Row]] = {}
        self._shadowed: set[str] = set()
        self._points: dict[int, set[str]] = {}

    @cached_property
    def rows(self) -> dict[str, list[dict[str, Any]]]:
        """Each table's rows."""
        cells = list(map(self.of_cell, range(self._n_cells)))
        return {name: [row for cell in cells for row in cell[name]] for name in BUILDERS}

    @property
    def shadowed(self) -> set[str]:
        """The estimands that gave way to an estimator's own number of that name."""
        return self._shadowed if self.rows else set()

    def of_cell(self, cell: int) -> dict[str, list[dict[str, Any]]]:
        """One cell's rows of each table."""
        if cell not in self._cells:
            fits = self._read(cell)
            self._shadowed.update(*(series.shadowed for series in fits.series.values()))
            with np.errstate(over="ignore", invalid="ignore"):  # wild estimates give infinity
                self._cells[cell] = {
                    name: [{"cell": cell} | row for row in build(fits)]
                    for name, (build, _) in BUILDERS.items()
                }
            curves = self._cells[cell]["curves"]
            self._points[cell] = {name for row in curves for name in row["point_names"]}
            for table, column in _NAMED_BY.items():
                for row in self._cells[cell][table]:
                    place = "summary" if table == "statistics" else table, cell, row["estimator"]
                    own = self._index.setdefault(place, {})
                    own.setdefault((row.get(column, ""), row.get("level")), row)
        return self._cells[cell]

    def names(self, table: str, cell: int, label: str) -> list[str]:
        """What one estimator gave in one cell. The summary's names include the statistics."""
        return list(dict.fromkeys(name for name, _ in self._of(table, cell, label) if name))

    def row(self, measure: str, cell: int, label: str, name: str, level: float | None) -> Row:
        """The row that holds a measure, or an empty one."""
        table = MEASURES[measure].table
        key = "" if table == "fits" else name, level if table == "rejections" else None
        return self._of(table, cell, label).get(key, {})

    def points_of_curves(self, cell: int) -> set[str]:
        """The names in a cell that are only one point of an array."""
        self.of_cell(cell)
        return self._points[cell]

    def n_used(self, cell: int, label: str) -> int:
        """How many of an estimator's fits in a cell enter the measures."""
        return int(self.row("seconds", cell, label, "", None).get("n_used", 0))

    def _of(self, table: str, cell: int, label: str) -> dict[tuple[str, float | None], Row]:
        self.of_cell(cell)
        return self._index.get((table, cell, label), {})


def is_indicator(row: Row) -> bool:
    """Whether a statistic is 0 or 1 in every fit, so that its mean is a share."""
    if "statistic" not in row or row["n_used"] < 2 or not 0 <= row["mean"] <= 1:
        return False
    most = row["mean"] * (1 - row["mean"]) * row["n_used"] / (row["n_used"] - 1)
    return math.isclose(row["variance"], most, rel_tol=1e-9)


def read_off(row: Row, measure: str) -> Measured:
    """A measure with the soundest of its errors."""
    column = measure.removeprefix("unit_")
    if column not in row:
        return UNKNOWN
    if measure == "mean" and is_indicator(row):
        return row["mean"], share_error(row["mean"], row["n_used"])
    error = row.get(f"{column}_mcse", math.nan)
    # A few fits cannot show heavy tails, so the error that allows for them can be too small.
    return row[column], max(error, row.get("sd_mcse_robust", 0)) if measure == "sd" else error
