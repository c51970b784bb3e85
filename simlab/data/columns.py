"""Checks the columns that an estimator is asked to use, and turns them into numbers."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing, suggest
from simlab.data.frames import plain


def name_rows(index: pd.Index, mask: np.ndarray) -> str:
    """Name rows by their index labels. A file's rows are labelled by their line in it.

    >>> name_rows(pd.RangeIndex(3), np.array([True, False, True]))
    'rows 0, 2'
    """
    noun = "line" if index.name == "line" else "row"
    return f"{noun}{'s' if mask.sum() > 1 else ''} {listing(index[mask])}"


def require(data: pd.DataFrame, roles: Mapping[str, Sequence[str]]) -> None:
    """Check that each column named by an option is in the data, once, and has one role."""
    require_among(names_in(data), roles)


def names_in(data: pd.DataFrame) -> list[Any]:
    """The columns' names."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"the data must be a pandas DataFrame, not {type(data).__name__}.")
    return list(data.columns)


def require_among(known: list[Any], roles: Mapping[str, Sequence[str]]) -> None:
    """As ``require``, given the columns' names."""
    seen = set()
    for option, names in roles.items():
        for name in names:
            if name not in known:
                raise InputError(f"no column {name!r}. {suggest(name, known)}", option)
            if known.count(name) > 1:
                raise InputError(
                    f"several columns are called {name!r}. Rename all but one.", option
                )
            if name in seen:
                raise InputError(f"column {name!r} is named twice. Use each once.", option)
            seen.add(name)


def with_index_levels(data: pd.DataFrame, *names: str | None) -> pd.DataFrame:
    """Copy these levels of the index into columns, unless the data have such columns."""
    if not isinstance(data, pd.DataFrame):
        return data
    levels = [name for name in names if name and name in data.index.names and name not in data]
    return data.assign(**{n: data.index.get_level_values(n) for n in levels}) if levels else data


def all_at_once(data: pd.DataFrame) -> np.ndarray | None:
    """The columns as the rows of an array, if the frame is small and all are finite numbers.

    Taking columns from pandas one by one would be a fifth of a quick fit's time.
    """
    if len(data) * len(data.columns) > 50_000:
        return None
    if not all(isinstance(kind, np.dtype) and kind.kind in "fi" for kind in data.dtypes.values):
        return None
    values = data.to_numpy(float)
    return values.T if np.isfinite(values).all() else None


def complete_rows(data: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The named columns as floats without incomplete rows, and the mask of the rows kept."""
    values = {name: numbers(data, name) for name in names}
    kept = present(data, values)
    return pd.DataFrame({k: v[kept] for k, v in values.items()}, index=data.index[kept]), kept


def present(
    data: pd.DataFrame, values: Mapping[str, Any], among: np.ndarray | None = None
) -> np.ndarray:
    """Mark the rows in which no column is missing, and say which are not."""
    among = np.ones(len(data), dtype=bool) if among is None else among
    missing = {name: np.asarray(pd.isna(column)) & among for name, column in values.items()}
    dropped = np.logical_or.reduce([np.zeros(len(data), dtype=bool), *missing.values()])
    if dropped.any():
        columns = listing(name for name, mask in missing.items() if mask.any())
        warnings.warn(
            f"Dropped {dropped.sum():,} of {len(data):,} rows for missing values in {columns}: "
            f"{name_rows(data.index, dropped)}.",
            DataWarning,
            stacklevel=2,
        )
    return among & ~dropped


def as_matrix(data: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Some columns side by side. Indexing a frame by a list takes several times as long."""
    return np.array([data[name].to_numpy() for name in names]).T


def logs(data: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """The natural logarithms of columns given in levels."""
    values = np.column_stack([data[name].to_numpy() for name in names])
    for name, column in zip(names, values.T, strict=True):
        if (column <= 0).any():
            raise InputError(
                f"column {name!r} is zero or negative in "
                f"{name_rows(data.index, column <= 0)}, so it "
                "has no logarithm. Give it in levels, not logs, and mend or remove those rows."
            )
    return np.log(values)


def numbers(data: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats, with NaN where it is empty."""
    return as_floats(data[name])


def as_floats(column: pd.Series) -> np.ndarray:
    """As ``numbers``, given the column."""
    name, column = column.name, plain(column)
    if column.dtype.kind in "mMc":
        raise InputError(f"column {name!r} holds {column.dtype} values. Name a column of numbers.")
    numeric = column.dtype.kind in "fiub"
    converted = column if numeric else pd.to_numeric(column, errors="coerce")
    values = converted.to_numpy(dtype=float)
    wrong = np.isinf(values)
    if not numeric:
        parsed = np.isfinite(values)  # pandas may round the last digit, where float() does not
        values = values.copy()
        values[parsed] = [float(value) for value in column[parsed]]
        wrong |= np.isnan(values) & column.notna().to_numpy()
    if wrong.any():
        raise InputError(
            f"column {name!r} holds {str(column[wrong].iloc[0])!r:.40} where a finite number "
            f"belongs, in {name_rows(column.index, wrong)}. Correct those values, "
            "or leave them empty."
        )
    return values


def spread(index: pd.Index, kept: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A frame over all of the user's rows, with NaN in those that were dropped."""
    values = np.array(list(columns.values())).T
    if not kept.all():
        values, complete = np.full((len(index), len(columns)), np.nan), values
        values[kept] = complete
    labels = _labels(tuple(columns)).view()
    return pd.DataFrame(values, index=index, columns=labels, copy=False)


def with_columns(frame: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """As ``assign`` for two frames of floats with the same rows, but far quicker."""
    columns = dict(zip(frame.columns, frame.to_numpy().T, strict=True))
    columns |= zip(more.columns, more.to_numpy().T, strict=True)
    return spread(frame.index, np.ones(len(frame), bool), columns)


@functools.lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype=object)
