"""Checks a table of estimates from other software, and sorts its rows into series."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing
from simlab.data.columns import as_floats, name_rows, require
from simlab.errors import located
from simlab.study import schema
from simlab.study.identity import plain, spelling

# A column with more values than this is unlikely to name parameters.
MAX_PARAMETERS = 2000
# The label of the only estimator, if no column names any.
UNNAMED_ESTIMATOR = "imported"

# A column looks like one of labels, and not of measurements, if it has few values: at most this
# many, and with this many rows for each.
_MAX_LABEL_VALUES = 50
_ROWS_PER_LABEL_VALUE = 10
# Single precision has about seven digits, so from here on it holds no fractions to speak of.
_SINGLE_PRECISION_LIMIT = 1e7

_FLAGS = "--estimator, --parameter or --cells"


class Columns(NamedTuple):
    """The name of the column that has each role, or None. ``truth`` may be a number."""

    estimate: str
    truth: float | str
    std_error: str | None
    lower: str | None
    upper: str | None
    estimator: str | None
    parameter: str | None
    rep: str | None
    cells: Sequence[str]


class OutsideTable:
    """A checked table with a row for each estimate, as arrays with an entry for each row.

    ``numbers`` has each row's estimate, standard error, truth and the two ends of its interval.
    ``cell``, ``estimator`` and ``parameter`` have its positions in ``cells``, ``labels`` and
    ``names``, and ``rep`` its replication within the cell, counted from 0.
    """

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        self._frame = frame
        self._columns = columns
        self._check_columns()
        self.numbers = self._checked_numbers()

        self.estimator, labels = self._factorized(columns.estimator, "estimator", UNNAMED_ESTIMATOR)
        self.parameter, names = self._factorized(columns.parameter, "parameter", columns.estimate)
        self.labels = [spelling(label) for label in labels]
        self.names = [spelling(name) for name in names]
        self.cell, self.cells = self._factorized_cells()
        _check_count(len(self.labels), schema.MAX_ESTIMATORS, "estimator")
        _check_count(len(self.names), MAX_PARAMETERS, "parameter")
        _check_count(len(self.cells), schema.MAX_CELLS, "cells")

        self.rep = self._replications()
        if len(self.names) > 1 and not isinstance(columns.truth, str):
            _warn(
                f"All of {listing(self.names)} are held to {columns.truth:g}. If their true "
                "values differ, give a column of them."
            )

    def _check_columns(self) -> None:
        columns = self._columns
        truth = columns.truth
        truth_is_number = isinstance(truth, int | float | np.number) and math.isfinite(truth)
        if not (isinstance(truth, str) or truth_is_number):
            raise InputError("give the true value, as a finite number or a column's name.", "truth")

        # The truth is checked apart, since its column may also tell the cells apart.
        names_by_role = {
            role: [name]
            for role, name in columns._asdict().items()
            if isinstance(name, str) and role != "truth"
        }
        require(self._frame, names_by_role | {"cells": columns.cells})
        if isinstance(truth, str):
            require(self._frame, {"estimate": [columns.estimate], "truth": [truth]})

        if (columns.lower is None) != (columns.upper is None):
            absent = "lower" if columns.lower is None else "upper"
            raise InputError("an interval has two ends. Name this column too.", absent)
        if len(self._frame) == 0:
            raise InputError("the table has no rows. Give one for each estimate.")

    def _checked_numbers(self) -> np.ndarray:
        roles = ("estimate", "std_error", "truth", "lower", "upper")
        numbers = np.array([self._floats(role) for role in roles])
        estimate, std_error, truth, lower, upper = numbers

        lacks_truth = np.isfinite(estimate) & ~np.isfinite(truth)
        self._refuse_rows(lacks_truth, "the true value is missing", "truth")
        self._refuse_rows(std_error < 0, "the standard error is negative", "std_error")
        self._refuse_rows(lower > upper, "the lower end is above the upper one", "lower")
        if not np.isfinite(estimate).any():
            raise InputError("the column has no numbers. Name another.", "estimate")
        return numbers.T

    def _refuse_rows(self, is_wrong: np.ndarray, problem: str, role: str) -> None:
        if is_wrong.any():
            rows = name_rows(self._frame.index, is_wrong)
            raise InputError(f"{problem} in {rows}. Correct that, or name another column.", role)

    def _floats(self, role: str) -> np.ndarray:
        """Each row's number in a role. It is NaN if the role has no column."""
        source = getattr(self._columns, role)
        if source is None:
            return np.full(len(self._frame), np.nan)
        if not isinstance(source, str):
            return np.full(len(self._frame), float(source))

        # A fit may have run off to infinity, and an interval may reach it. So infinities go around
        # as_floats, which checks all else.
        column = self._frame[source]
        coerced = pd.to_numeric(column.astype(object), errors="coerce")
        unchecked = coerced.to_numpy(float, na_value=np.nan)
        is_infinite = np.isinf(unchecked)
        with located(role):
            return np.where(is_infinite, unchecked, as_floats(column.mask(is_infinite)))

    def _factorized(
        self, name: str | None, role: str, default: Any = None
    ) -> tuple[np.ndarray, list[Any]]:
        """Each row's position among a column's distinct values, and those values.

        Numbers are sorted, and text is not. With no column, every row has the ``default``.
        """
        if name is None:
            return np.zeros(len(self._frame), dtype=int), [default]

        column = self._frame[name]
        is_empty = column.isna().to_numpy()
        if is_empty.any():
            rows = name_rows(column.index, is_empty)
            remedy = "Fill it in. A label such as NA or none is read as empty, so rename it."
            raise InputError(f"column {name!r} is empty in {rows}. {remedy}", role)

        is_numeric = column.dtype.kind in "iuf"
        positions, values = pd.factorize(column, sort=is_numeric)
        if column.dtype.kind == "f":
            values = [_as_typed(value) for value in values]
        plain_values = plain([_number_or_text(value) for value in values])
        return positions, [_int_if_whole(value) for value in plain_values]

    def _factorized_cells(self) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """Each row's position among the cells, and each cell's values by column."""
        names = self._columns.cells
        if not names:
            return np.zeros(len(self._frame), dtype=int), [{}]

        factorized = [self._factorized(name, "cells") for name in names]
        positions_by_column = [positions for positions, _ in factorized]
        values_by_column = [values for _, values in factorized]
        combinations, cell_of_row = np.unique(positions_by_column, axis=1, return_inverse=True)

        cells = []
        for combination in combinations.T:
            choices = zip(names, values_by_column, combination, strict=True)
            cells.append({name: values[position] for name, values, position in choices})
        return cell_of_row.ravel(), cells

    def _replications(self) -> np.ndarray:
        """Each row's replication within its cell: by its column if there is one, else by order."""
        keys = pd.DataFrame(
            {"cell": self.cell, "estimator": self.estimator, "parameter": self.parameter}
        )
        if self._columns.rep is not None:
            keys["rep"] = self._factorized(self._columns.rep, "rep")[0]
            self._refuse_duplicates(keys)
            return keys.groupby("cell")["rep"].rank(method="dense").to_numpy(int) - 1

        groups = keys.groupby(["cell", "estimator", "parameter"])
        n_sizes_by_series = groups.size().groupby(["cell", "estimator"]).nunique()
        if (n_sizes_by_series > 1).any():
            problem = "the parameters have unequal numbers of rows, so rows cannot be paired"
            raise InputError(f"{problem} by their order. Name the replication's column.", "rep")

        unused = self._unused_label_columns(keys)
        if unused:
            _warn(
                f"The rows are pooled over {listing(unused)}. If that tells estimators, "
                f"parameters or designs apart, name it with {_FLAGS}."
            )
        return groups.cumcount().to_numpy()

    def _refuse_duplicates(self, keys: pd.DataFrame) -> None:
        """Raise if two rows have the same cell, estimator, parameter and replication."""
        is_repeat = keys.duplicated().to_numpy()
        if not is_repeat.any():
            return

        first_repeat = is_repeat.argmax()
        is_like_first = (keys == keys.iloc[first_repeat]).all(axis=1).to_numpy()
        rep = self._frame[self._columns.rep].iloc[first_repeat]
        unused = self._unused_label_columns(keys)
        if unused:
            remedy = f"They differ in {listing(unused)}: name that with {_FLAGS}."
        else:
            remedy = "Remove the duplicate replications."
        raise InputError(
            f"replication {rep} appears more than once for one estimator and parameter, in "
            f"{name_rows(self._frame.index, is_like_first)}; {is_repeat.sum():,} of the rows "
            f"repeat another. {remedy}",
            "rep",
        )

    def _unused_label_columns(self, keys: pd.DataFrame) -> list[str]:
        """The unused columns with few values, which would tell some rows with these keys apart."""
        used = {name for name in self._columns if isinstance(name, str)} | set(self._columns.cells)
        codes_by_column = {
            name: pd.factorize(column.astype(str))[0]
            for name, column in self._frame.items()
            if name not in used
        }
        n_groups = len(keys.drop_duplicates())
        max_values = min(max(len(keys) // _ROWS_PER_LABEL_VALUE, 2), _MAX_LABEL_VALUES)

        names = []
        for name, codes in codes_by_column.items():
            has_few_values = codes.max() < max_values
            if has_few_values and len(keys.assign(label=codes).drop_duplicates()) > n_groups:
                names.append(str(name))
        return names


def _check_count(n_values: int, limit: int, role: str) -> None:
    if n_values > limit:
        problem = f"{n_values:,} different values are over the limit of {limit:,}."
        raise InputError(f"{problem} Check the column, or split the file.", role)


def _as_typed(value: float) -> float:
    """The number that was probably typed, if this is a fraction that was kept in single precision.

    Stata keeps 0.3 so, where it is 0.30000001192092896.
    """
    is_small_fraction = value % 1 != 0 and abs(value) < _SINGLE_PRECISION_LIMIT
    if is_small_fraction and float(np.float32(value)) == value:
        return float(str(np.float32(value)))
    return float(value)


def _number_or_text(value: Any) -> Any:
    return value if isinstance(value, int | float | np.number | np.bool_) else str(value)


def _int_if_whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
