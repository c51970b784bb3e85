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

MAX_PARAMETERS = 2000
UNNAMED_ESTIMATOR = "imported"
_FLAGS = "--estimator, --parameter or --cells"


class Columns(NamedTuple):
    """Which column holds what. ``truth`` may be a number."""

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
    """``numbers`` has each row's estimate, standard error, truth and interval.

    ``cell``, ``estimator`` and ``parameter`` have its positions in ``cells``, ``labels`` and
    ``names``, and ``rep`` its replication within the cell, counted from 0.
    """

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        self._frame, self._columns = frame, columns
        self._check_columns()
        self.numbers = self._numbers()
        self.estimator, labels = self._coded(columns.estimator, "estimator", UNNAMED_ESTIMATOR)
        self.parameter, names = self._coded(columns.parameter, "parameter", columns.estimate)
        self.labels, self.names = list(map(spelling, labels)), list(map(spelling, names))
        self.cell, self.cells = self._cells()
        for key, found, limit in (
            ("estimator", self.labels, schema.MAX_ESTIMATORS),
            ("parameter", self.names, MAX_PARAMETERS),
            ("cells", self.cells, schema.MAX_CELLS),
        ):
            if len(found) > limit:
                problem = f"{len(found):,} different values are over the limit of {limit:,}."
                raise InputError(f"{problem} Check the column, or split the file.", key)
        self.rep = self._replications()
        if self.names[1:] and not isinstance(columns.truth, str):
            _warn(
                f"All of {listing(self.names)} are held to {columns.truth:g}. If their true "
                "values differ, give a column of them."
            )

    def _check_columns(self) -> None:
        columns, truth = self._columns, self._columns.truth
        if not (
            isinstance(truth, str)
            or (isinstance(truth, int | float | np.number) and math.isfinite(truth))
        ):
            raise InputError("give the true value, as a finite number or a column's name.", "truth")
        roles = {
            k: [v] for k, v in columns._asdict().items() if isinstance(v, str) and k != "truth"
        }
        require(self._frame, roles | {"cells": columns.cells})
        if isinstance(truth, str):  # it may also tell the cells apart
            require(self._frame, {"estimate": [columns.estimate], "truth": [truth]})
        if (columns.lower is None) != (columns.upper is None):
            absent = "lower" if columns.lower is None else "upper"
            raise InputError("an interval has two ends. Name this column too.", absent)
        if not len(self._frame):
            raise InputError("the table has no rows. Give one for each estimate.")

    def _numbers(self) -> np.ndarray:
        keys = ("estimate", "std_error", "truth", "lower", "upper")
        value, error, truth, lower, upper = found = np.array([self._floats(key) for key in keys])
        for key, wrong, problem in (
            ("truth", np.isfinite(value) & ~np.isfinite(truth), "the true value is missing"),
            ("std_error", error < 0, "the standard error is negative"),
            ("lower", lower > upper, "the lower end is above the upper one"),
        ):
            if wrong.any():
                rows = name_rows(self._frame.index, wrong)
                raise InputError(f"{problem} in {rows}. Correct that, or name another column.", key)
        if not np.isfinite(value).any():
            raise InputError("the column has no numbers. Name another.", "estimate")
        return found.T

    def _floats(self, key: str) -> np.ndarray:
        """A fit may have run off to infinity, and an interval may reach it."""
        name = getattr(self._columns, key)
        if not isinstance(name, str):
            return np.full(len(self._frame), np.nan if name is None else float(name))
        column = self._frame[name]
        rough = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        with located(key):
            return np.where(np.isinf(rough), rough, as_floats(column.mask(np.isinf(rough))))

    def _coded(
        self, name: str | None, key: str, default: Any = None
    ) -> tuple[np.ndarray, list[Any]]:
        """Each row's position among a column's values. Numbers are sorted, and text is not."""
        if name is None:
            return np.zeros(len(self._frame), dtype=int), [default]
        column = self._frame[name]
        if (empty := column.isna().to_numpy()).any():
            rows = name_rows(column.index, empty)
            remedy = "Fill it in. A label such as NA or none is read as empty, so rename it."
            raise InputError(f"column {name!r} is empty in {rows}. {remedy}", key)
        codes, values = pd.factorize(column, sort=column.dtype.kind in "iuf")
        if column.dtype.kind == "f":
            values = list(map(_as_typed, values))
        found = [v if isinstance(v, int | float | np.number | np.bool_) else str(v) for v in values]
        return codes, [
            int(v) if isinstance(v, float) and v.is_integer() else v for v in plain(found)
        ]

    def _cells(self) -> tuple[np.ndarray, list[dict[str, Any]]]:
        names = self._columns.cells
        if not names:
            return np.zeros(len(self._frame), dtype=int), [{}]
        coded = [self._coded(name, "cells") for name in names]
        kinds, cell = np.unique([codes for codes, _ in coded], axis=1, return_inverse=True)
        return cell.ravel(), [
            {name: values[k] for name, (_, values), k in zip(names, coded, kind, strict=True)}
            for kind in kinds.T
        ]

    def _replications(self) -> np.ndarray:
        keys = pd.DataFrame({"cell": self.cell, "who": self.estimator, "what": self.parameter})
        if self._columns.rep is None:
            sizes = keys.groupby(["cell", "who", "what"]).size()
            if (sizes.groupby(["cell", "who"]).nunique() > 1).any():
                problem = "the parameters have unequal numbers of rows, so rows cannot be paired"
                raise InputError(f"{problem} by their order. Name the replication's column.", "rep")
            if labels := self._labels_left(keys):
                _warn(
                    f"The rows are pooled over {listing(labels)}. If that tells estimators, "
                    f"parameters or designs apart, name it with {_FLAGS}."
                )
            return keys.groupby(["cell", "who", "what"]).cumcount().to_numpy()
        keys["rep"] = self._coded(self._columns.rep, "rep")[0]
        if (repeated := keys.duplicated().to_numpy()).any():
            first = (keys == keys.iloc[repeated.argmax()]).all(axis=1).to_numpy()
            remedy = "Remove the duplicate replications."
            if labels := self._labels_left(keys):
                remedy = f"They differ in {listing(labels)}: name that with {_FLAGS}."
            rep = self._frame[self._columns.rep].iloc[repeated.argmax()]
            raise InputError(
                f"replication {rep} appears more than once for one estimator and parameter, in "
                f"{name_rows(self._frame.index, first)}; {repeated.sum():,} of the rows repeat "
                f"another. {remedy}",
                "rep",
            )
        return keys.groupby("cell")["rep"].rank(method="dense").to_numpy(int) - 1

    def _labels_left(self, keys: pd.DataFrame) -> list[str]:
        """The unused columns with few values, which would tell some rows with these keys apart."""
        used = {v for v in self._columns if isinstance(v, str)} | set(self._columns.cells)
        n_groups, most = len(keys.drop_duplicates()), min(max(len(keys) // 10, 2), 50)
        codes = {n: pd.factorize(c.astype(str))[0] for n, c in self._frame.items() if n not in used}
        return [
            str(name)
            for name, own in codes.items()
            if own.max() < most and len(keys.assign(own=own).drop_duplicates()) > n_groups
        ]


def _as_typed(value: float) -> float:
    """Stata keeps 0.3 in single precision, where it is 0.30000001192092896."""
    is_single = value % 1 and abs(value) < 1e7 and float(np.float32(value)) == value
    return float(str(np.float32(value))) if is_single else float(value)


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
