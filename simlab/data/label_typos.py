"""Finds labels that are probably one label typed in two ways, or that may mark a missing value."""

import unicodedata
import warnings
from collections import defaultdict

import pandas as pd

from dgp.errors import DataWarning, listing
from simlab.data.numbers import MISSING_WORDS


def warn_of_spellings(column: pd.Series) -> None:
    """Warn of labels that differ only in case, accents, spaces or a closing point.

    Labels such as NA get a warning too. The column is not changed, so all of them stay apart.
    """
    if column.dtype.kind in "fiubmM":  # numbers, durations and dates
        return
    spellings = defaultdict(list)
    for label in column.dropna().unique().tolist():
        spellings[_simplified(str(label))].append(label)

    alike = [" and ".join(map(repr, labels)) for labels in spellings.values() if len(labels) > 1]
    if alike:
        warnings.warn(
            f"Column {column.name!r} has {listing(alike, 3)}, which count as different. If they "
            "are the same, spell them alike.",
            DataWarning,
            stacklevel=2,
        )

    maybe_missing = [label for word in sorted(MISSING_WORDS) for label in spellings.get(word, ())]
    if maybe_missing:
        warnings.warn(
            f"In column {column.name!r}, {listing(map(repr, maybe_missing))} is taken as a label "
            "like the others. If it marks missing values, give --missing "
            f"{','.join(map(str, maybe_missing))}.",
            DataWarning,
            stacklevel=2,
        )


def _simplified(label: str) -> str:
    """A label in lower case, without accents, extra spaces or a closing point."""
    if not label.isascii():
        decomposed = unicodedata.normalize("NFKD", label)
        label = "".join(char for char in decomposed if not _is_accent_or_invisible(char))
    return " ".join(label.casefold().split()).rstrip(".")


def _is_accent_or_invisible(character: str) -> bool:
    return "\u0300" <= character <= "\u036f" or unicodedata.category(character) == "Cf"
