"""Checks the columns that an estimator is asked to use, and turns them into numbers."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, listing, suggest


def name_rows(data: pd.DataFrame, mask: np.ndarray) -> str:
    """Name rows by their index labels. A file's rows are labelled by their line in it.

    >>> name_rows(pd.DataFrame({"x": [1, 2, 3]}), np.array([True, False, True]))
    'rows 0, 2'
    """
    noun = "line" if data.index.name == "line" else "row"
    return f"{noun}{'s' if mask.sum() > 1 else ''} {listing(data.index[mask])}"


def require(data: pd.DataFrame, roles: Mapping[str, Sequence[str]]) -> None:
    """Check that each column named by an option is in the data, once, and has one role."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"the data must be a pandas DataFrame, not {type(data).__name__}.")
    present, seen = list(data.columns), set()
    for option, names in roles.items():
        for name in names:
            if name not in present:
                raise InputError(f"no column {name!r}. {suggest(name, present)}", option)
            if present.count(name) > 1:
                raise InputError(
                    f"several columns are called {name!r}. Rename all but one.", option
                )
            if name in seen:
                raise InputError(f"column {name!r} is named twice. Use each once.", option)
            seen.add(name)


def complete_rows(data: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The named columns as floats without incomplete rows, and the mask of the rows kept."""
    values = np.column_stack([_numbers(data, name) for name in names])
    missing = np.isnan(values)
    kept = ~missing.any(axis=1)
    if not kept.all():
        columns = listing(np.array(names)[missing.any(axis=0)])
        warnings.warn(
            f"Dropped {(~kept).sum():,} of {len(data):,} rows for missing values in {columns}: "
            f"{name_rows(data, ~kept)}.",
            DataWarning,
            stacklevel=2,
        )
    return pd.DataFrame(values[kept], index=data.index[kept], columns=list(names)), kept


def logs(data: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """The natural logarithms of columns given in levels."""
    values = np.column_stack([data[name].to_numpy() for name in names])
    for name, column in zip(names, values.T, strict=True):
        if (column <= 0).any():
            raise InputError(
                f"column {name!r} is zero or negative in {name_rows(data, column <= 0)}, so it "
                "has no logarithm. Give it in levels, not logs, and mend or remove those rows."
            )
    return np.log(values)


def _numbers(data: pd.DataFrame, name: str) -> np.ndarray:
    column = data[name]
    if column.dtype.kind in "mMc":
        raise InputError(f"column {name!r} holds {column.dtype} values. Name a column of numbers.")
    numeric = column.dtype.kind in "fiub"
    converted = column if numeric else pd.to_numeric(column, errors="coerce")
    values = converted.to_numpy(dtype=float, na_value=np.nan)
    wrong = np.isinf(values)
    if not numeric:
        wrong |= np.isnan(values) & column.notna().to_numpy()
    if wrong.any():
        raise InputError(
            f"column {name!r} holds {str(column[wrong].iloc[0])!r:.40} where a finite number "
            f"belongs, in {name_rows(data, wrong)}. Correct those values, or leave them empty."
        )
    return values
