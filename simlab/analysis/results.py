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
# The rows of each table, by its name.
Tables = dict[str, list[dict[str, Any]]]
# One series' rows of one table, by their name and, for a test, their level.
_RowsByName = dict[tuple[str, float | None], Row]

# The column that names a row, in each table that a measure can come from.
_NAME_COLUMNS = {
    "summary": "parameter",
    "statistics": "statistic",
    "rejections": "test",
    "units": "column",
    "curves": "curve",
    "fits": "",
}
# A variance that is within this share of another differs from it only by rounding.
_ROUNDING = 1e-9


class Results:
    """The rows of every table, without the grid's columns.

    ``read`` gives the fits of a cell. A cell is read and measured when it is first asked for.
    """

    def __init__(self, read: Callable[[int], CellFits], n_cells: int) -> None:
        self._read = read
        self._n_cells = n_cells
        self._tables_by_cell: dict[int, Tables] = {}
        self._curve_points_by_cell: dict[int, set[str]] = {}
        self._rows_by_series: dict[tuple[str, int, str], _RowsByName] = {}  # table, cell, label
        self._shadowed: set[str] = set()

    @cached_property
    def rows(self) -> Tables:
        """Each table's rows, for all the cells."""
        rows: Tables = {name: [] for name in BUILDERS}
        for cell in range(self._n_cells):
            for name, cell_rows in self.of_cell(cell).items():
                rows[name] += cell_rows
        return rows

    @property
    def are_all_read(self) -> bool:
        """Whether ``rows`` is at hand, so that using it reads no file."""
        return "rows" in vars(self)

    @property
    def shadowed(self) -> set[str]:
        """The estimands that gave way to an estimator's own number of that name."""
        _ = self.rows  # they are found as the cells are read
        return self._shadowed

    def of_cell(self, cell: int) -> Tables:
        """One cell's rows of each table."""
        self._require_measured(cell)
        return self._tables_by_cell[cell]

    def names(self, table: str, cell: int, label: str) -> list[str]:
        """The names in a table for one series. The summary's names include the statistics."""
        rows = self._rows_of_series(table, cell, label)
        return list(dict.fromkeys(name for name, _level in rows if name))

    def row(self, measure: str, cell: int, label: str, name: str, level: float | None) -> Row:
        """The row that holds a measure, or an empty one. ``level`` matters only for a test."""
        table = MEASURES[measure].table
        if table == "fits":  # a series has only one row there
            name = ""
        if table != "rejections":
            level = None
        return self._rows_of_series(table, cell, label).get((name, level), {})

    def row_of_fits(self, cell: int, label: str) -> Row:
        """A series' row in the table of fits, which counts how they ended."""
        # A row is looked up by any of its measures, and that table has the seconds.
        return self.row("seconds", cell, label, "", None)

    def points_of_curves(self, cell: int) -> set[str]:
        """The names in a cell that are only one point of an array."""
        self._require_measured(cell)
        return self._curve_points_by_cell[cell]

    def n_used(self, cell: int, label: str) -> int:
        """How many of an estimator's fits in a cell enter the measures."""
        return int(self.row_of_fits(cell, label).get("n_used", 0))

    def _rows_of_series(self, table: str, cell: int, label: str) -> _RowsByName:
        self._require_measured(cell)
        return self._rows_by_series.get((table, cell, label), {})

    def _require_measured(self, cell: int) -> None:
        """Read a cell, and build and index its rows, unless that has been done."""
        if cell in self._tables_by_cell:
            return
        fits = self._read(cell)
        for series in fits.series.values():
            self._shadowed |= series.shadowed

        with np.errstate(over="ignore", invalid="ignore"):  # wild estimates give infinity
            tables: Tables = {
                name: [{"cell": cell} | row for row in builder.rows_of(fits)]
                for name, builder in BUILDERS.items()
            }
        self._tables_by_cell[cell] = tables
        self._curve_points_by_cell[cell] = {
            name for row in tables["curves"] for name in row["point_names"]
        }
        self._index(cell, tables)

    def _index(self, cell: int, tables: Tables) -> None:
        """File each row by its name. A statistic goes with the parameters, which come first."""
        for table, name_column in _NAME_COLUMNS.items():
            filed_under = "summary" if table == "statistics" else table
            for row in tables[table]:
                rows = self._rows_by_series.setdefault((filed_under, cell, row["estimator"]), {})
                rows.setdefault((row.get(name_column, ""), row.get("level")), row)


def is_indicator(row: Row) -> bool:
    """Whether a statistic is 0 or 1 in every fit, so that its mean is a share."""
    if "statistic" not in row or row["n_used"] < 2 or not 0 <= row["mean"] <= 1:
        return False
    share, n = row["mean"], row["n_used"]
    indicator_variance = share * (1 - share) * n / (n - 1)
    return math.isclose(row["variance"], indicator_variance, rel_tol=_ROUNDING)


def read_off(row: Row, measure: str) -> Measured:
    """A measure's value in a row, with the soundest of its errors."""
    column = measure.removeprefix("unit_")
    if column not in row:
        return UNKNOWN
    if measure == "mean" and is_indicator(row):
        return Measured(row["mean"], share_error(row["mean"], row["n_used"]))

    error = row.get(f"{column}_mcse", math.nan)
    if measure == "sd":
        # A few fits cannot show heavy tails, so the error that allows for them can be too small.
        error = max(error, row.get("sd_mcse_robust", 0))
    return Measured(row[column], error)
