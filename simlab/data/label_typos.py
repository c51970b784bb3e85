"""Finds labels that are probably one label typed in two ways, or that may mark a missing value."""

import unicodedata
import warnings
from collections import defaultdict

import pandas as pd

from dgp.errors import DataWarning, listing
from simlab.data.numbers import MISSING_WORDS


def warn_of_spellings(column: pd.Series) -> None:
    """Name labels that differ only in case, accents, spaces or a last point. They stay apart."""
    if column.dtype.kind in "fiubmM":
        return
    spellings = defaultdict(list)
    for label in column.dropna().unique().tolist():
        spellings[_essence(str(label))].append(label)
    if alike := [" and ".join(map(repr, texts)) for texts in spellings.values() if texts[1:]]:
        warnings.warn(
            f"Column {column.name!r} has {listing(alike, 3)}, which count as different. If they "
            "are the same, spell them alike.",
            DataWarning,
            stacklevel=2,
        )
    if doubtful := [label for word in sorted(MISSING_WORDS) for label in spellings.get(word, ())]:
        warnings.warn(
            f"In column {column.name!r}, {listing(map(repr, doubtful))} is taken as a label like "
            "the others. If it marks missing values, give --missing "
            f"{','.join(map(str, doubtful))}.",
            DataWarning,
            stacklevel=2,
        )


def _essence(text: str) -> str:
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(
            c for c in letters if unicodedata.category(c) != "Cf" and not "\u0300" <= c <= "\u036f"
        )
    return " ".join(text.casefold().split()).rstrip(".")
