"""Stands in for columns that cannot be read. Such a column stops a fit only if the fit uses it."""

import re

import numpy as np
import pandas as pd

from dgp.errors import InputError


class Unreadable(str):
    """A cell of a column that cannot be read. It says what the column holds, and the remedy."""


def unreadable(
    contents: str, n_rows: int, remedy: str = "Save it as numbers or text."
) -> pd.Series:
    """A column that stands in for one holding ``contents``, such as "complex numbers"."""
    cells = np.empty(n_rows, dtype=object)
    cells[:] = [Unreadable(f"{contents}, which simlab cannot read. {remedy}")] * n_rows
    return pd.Series(cells, dtype=object)


def is_unreadable(column: pd.Series) -> bool:
    """Whether a column stands in for one that could not be read."""
    return len(column) > 0 and isinstance(column.iloc[0], Unreadable)


def is_mentioned(name: object, text: str) -> bool:
    """Whether a column's name stands as a whole word in the text of some options."""
    return bool(re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", text))


def refuse_if_used(frame: pd.DataFrame, options: str) -> None:
    """Refuse a column that could not be read if ``options``, the text of all options, names it."""
    for name, column in frame.items():
        if is_unreadable(column) and is_mentioned(name, options):
            raise InputError(f"column {name!r} holds {column.iloc[0]}")
