"""Finds labels that are probably one label, typed in two ways."""

import unicodedata
import warnings
from collections import defaultdict

import pandas as pd

from dgp.errors import DataWarning, listing


def warn_of_spellings(column: pd.Series) -> None:
    """Name the texts that differ only in case, width or a closing point. They stay apart."""
    spellings = defaultdict(list)
    for text in (value for value in column.dropna().unique() if isinstance(value, str)):
        spellings[unicodedata.normalize("NFKC", text).casefold().rstrip(".")].append(text)
    if alike := [" and ".join(map(repr, texts)) for texts in spellings.values() if texts[1:]]:
        warnings.warn(
            f"Column {column.name!r} has {listing(alike, 3)}, which count as different. If they "
            "are the same, spell them alike.",
            DataWarning,
            stacklevel=2,
        )
