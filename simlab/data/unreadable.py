"""Columns of a type that simlab does not know. One stops a fit only if the fit uses it."""

import re

import numpy as np
import pandas as pd

from dgp.errors import InputError


class Unreadable(str):
    """Fills such a column. Its text says what the column holds, and the remedy."""


def unreadable(what: str, length: int, remedy: str = "Save it as numbers or text.") -> pd.Series:
    """A column of that length."""
    cells = np.empty(length, dtype=object)
    cells[:] = [Unreadable(f"{what}, which simlab cannot read. {remedy}")] * length
    return pd.Series(cells, dtype=object)


def is_unreadable(column: pd.Series) -> bool:
    """Whether it is such a column."""
    return len(column) > 0 and isinstance(column.iloc[0], Unreadable)


def is_mentioned(name: object, text: str) -> bool:
    """Whether some options name a column."""
    return bool(re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", text))


def refuse_if_used(frame: pd.DataFrame, options: str) -> None:
    """``options`` has the text of every option."""
    for name, column in frame.items():
        if is_unreadable(column) and is_mentioned(name, options):
            raise InputError(f"column {name!r} holds {column.iloc[0]}")
