"""Checks the columns that an estimator is asked to use, and turns them into numbers."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing, suggest
from simlab.data.frames import with_numpy_type

# In a frame with more cells, converting the unused columns too could cost more than it saves.
MAX_CELLS_AT_ONCE = 50_000


def name_rows(index: pd.Index, mask: np.ndarray) -> str:
    """Name the marked rows by their index labels. A file's rows are labelled by their line in it.

    >>> name_rows(pd.RangeIndex(3), np.array([True, False, True]))
    'rows 0, 2'
    """
    noun = "line" if index.name == "line" else "row"
    if mask.sum() > 1:
        noun += "s"
    return f"{noun} {listing(index[mask])}"


def require(data: pd.DataFrame, roles: Mapping[str, Sequence[str]]) -> None:
    """Check that each column named by an option is in the data, once, and has one role.

    ``roles`` maps each option to the columns that it names.
    """
    require_among(names_in(data), roles)


def names_in(data: pd.DataFrame) -> list[Any]:
    """The names of the data's columns. Anything but a pandas frame is refused."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"the data must be a pandas DataFrame, not {type(data).__name__}.")
    return list(data.columns)


def require_among(column_names: list[Any], roles: Mapping[str, Sequence[str]]) -> None:
    """Check that each name in ``roles`` is among ``column_names`` once, and has one role."""
    seen = set()
    for option, names in roles.items():
        for name in names:
            if name not in column_names:
                raise InputError(f"no column {name!r}. {suggest(name, column_names)}", option)
            if column_names.count(name) > 1:
                raise InputError(
                    f"several columns are called {name!r}. Rename all but one.", option
                )
            if name in seen:
                raise InputError(f"column {name!r} is named twice. Use each once.", option)
            seen.add(name)


def with_index_levels(data: pd.DataFrame, *names: str | None) -> pd.DataFrame:
    """Copy the named levels of the index into columns, unless the data have such columns."""
    if not isinstance(data, pd.DataFrame):
        return data
    levels = [name for name in names if name and name in data.index.names and name not in data]
    if not levels:
        return data
    return data.assign(**{level: data.index.get_level_values(level) for level in levels})


def all_at_once(data: pd.DataFrame) -> np.ndarray | None:
    """The columns as the rows of an array, or None unless the frame is small and all finite.

    Taking columns from pandas one by one would be a fifth of a quick fit's time.
    """
    if len(data) * len(data.columns) > MAX_CELLS_AT_ONCE:
        return None
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "fi" for dtype in data.dtypes.values):
        return None
    values = data.to_numpy(float)
    return values.T if np.isfinite(values).all() else None


def complete_rows(data: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The named columns as floats in the rows that have them all, and the mask of those rows."""
    floats = {name: numbers(data, name) for name in names}
    is_complete = present(data, floats)
    complete = {name: column[is_complete] for name, column in floats.items()}
    return pd.DataFrame(complete, index=data.index[is_complete]), is_complete


def present(
    data: pd.DataFrame, values: Mapping[str, Any], among: np.ndarray | None = None
) -> np.ndarray:
    """Mark the rows in which no column of ``values`` is missing, and warn of the other rows.

    Rows that ``among`` does not mark are left unmarked, without a warning.
    """
    if among is None:
        among = np.ones(len(data), dtype=bool)
    missing = {name: np.asarray(pd.isna(column)) & among for name, column in values.items()}
    is_dropped = np.zeros(len(data), dtype=bool)
    for is_missing in missing.values():
        is_dropped |= is_missing

    if is_dropped.any():
        incomplete_columns = listing(name for name, mask in missing.items() if mask.any())
        warnings.warn(
            f"Dropped {is_dropped.sum():,} of {len(data):,} rows for missing values in "
            f"{incomplete_columns}: {name_rows(data.index, is_dropped)}.",
            DataWarning,
            stacklevel=2,
        )
    return among & ~is_dropped


def as_matrix(data: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """The named columns side by side. Indexing a frame by a list takes several times as long."""
    return np.array([data[name].to_numpy() for name in names]).T


def logs(data: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """The natural logarithms of the named columns, which must be positive."""
    values = np.column_stack([data[name].to_numpy() for name in names])
    for name, column in zip(names, values.T, strict=True):
        if (column <= 0).any():
            raise InputError(
                f"column {name!r} is zero or negative in {name_rows(data.index, column <= 0)}, so "
                "it has no logarithm. Give it in levels, not logs, and mend or remove those rows."
            )
    return np.log(values)


def numbers(data: pd.DataFrame, name: str) -> np.ndarray:
    """The named column as floats, with NaN where it is empty."""
    return as_floats(data[name])


def as_floats(column: pd.Series) -> np.ndarray:
    """A column as floats, with NaN where it is empty. Words and infinities are refused."""
    name = column.name
    column = with_numpy_type(column)
    if column.dtype.kind in "mMc":  # durations, dates and complex numbers
        raise InputError(f"column {name!r} holds {column.dtype} values. Name a column of numbers.")

    if column.dtype.kind in "fiub":
        values = column.to_numpy(dtype=float)
        is_invalid = np.isinf(values)
    else:
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float).copy()
        is_invalid = np.isinf(values) | (np.isnan(values) & column.notna().to_numpy())
        # pandas may round the last digit, where float() does not.
        is_parsed = np.isfinite(values)
        values[is_parsed] = [float(value) for value in column[is_parsed]]

    if is_invalid.any():
        example = str(column[is_invalid].iloc[0])
        raise InputError(
            f"column {name!r} holds {example!r:.40} where a finite number belongs, in "
            f"{name_rows(column.index, is_invalid)}. Correct those values, or leave them empty."
        )
    return values


def spread(index: pd.Index, is_used: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A frame over all of the user's rows, from columns that cover only the rows used.

    The rows of ``index`` that ``is_used`` does not mark get NaN.
    """
    used_values = np.array(list(columns.values())).T
    if is_used.all():
        values = used_values
    else:
        values = np.full((len(index), len(columns)), np.nan)
        values[is_used] = used_values
    # A view, so that naming one frame's columns does not name those of every other.
    labels = _cached_index(tuple(columns)).view()
    return pd.DataFrame(values, index=index, columns=labels, copy=False)


def with_columns(frame: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """Add the columns of ``more`` to a frame, as pandas's ``assign`` does but far more quickly.

    Both frames must hold only floats, and have the same rows.
    """
    columns = dict(zip(frame.columns, frame.to_numpy().T, strict=True))
    columns |= zip(more.columns, more.to_numpy().T, strict=True)
    return spread(frame.index, np.ones(len(frame), bool), columns)


@functools.lru_cache(maxsize=64)
def _cached_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype=object)
