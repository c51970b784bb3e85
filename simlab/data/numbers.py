"""Reads columns of text as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Mapping

import pandas as pd

from dgp.errors import InputError

MISSING = {"", ".", "..", "na", "n/a", "#n/a", "nan", "null", "none"}

_SPACERS = " '\u00a0\u202f\u2019"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_SPACERS}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_GROUPING = {".": ",", ",": "."}
_PATTERNS = {decimal: _pattern(decimal, group) for decimal, group in _GROUPING.items()}


def convert(
    columns: Mapping[int, pd.Series], decimal: str | None, comma_separated: bool
) -> dict[int, pd.Series]:
    """Make numbers of the cells that are numbers. Other text stays as it is.

    A value such as 1.234 fits both conventions. The rest of its column decides, then the rest of
    the file; if nothing does, the user must.
    """
    typed = {key: column.map(type).ne(str) for key, column in columns.items()}
    texts = {key: c.mask(typed[key], "0").str.replace("\u2212", "-") for key, c in columns.items()}
    fits = {
        key: {mark: text.map(pattern.fullmatch).notna() for mark, pattern in _PATTERNS.items()}
        for key, text in texts.items()
    }
    votes = {
        key: {mark: int((fit[mark] & ~fit[other]).sum()) for mark, other in _GROUPING.items()}
        for key, fit in fits.items()
    }
    in_file = {mark for vote in votes.values() for mark in vote if vote[mark]}
    if comma_separated and not in_file:
        in_file = {"."}
    converted = {}
    for key, text in texts.items():
        vote = votes[key]
        mark = decimal or (max(vote, key=vote.__getitem__) if any(vote.values()) else None)
        if mark is None:
            doubtful = text[fits[key]["."] & text.str.contains("[.,]")]
            if len(in_file) != 1 and len(doubtful):
                raise InputError(
                    f"{doubtful.iloc[0]!r} in column {text.name!r}, line {doubtful.index[0]}, "
                    "could have a decimal mark or a thousands separator. Give --decimal . or "
                    "--decimal ,"
                )
            mark = min(in_file, default=".")
        converted[key] = _parse(columns[key], text, fits[key][mark], typed[key], mark)
    return converted


def _parse(
    original: pd.Series, text: pd.Series, is_number: pd.Series, typed: pd.Series, mark: str
) -> pd.Series:
    missing = text.str.lower().isin(MISSING)
    cleaned = text.str.translate(str.maketrans(mark, ".", _GROUPING[mark] + _SPACERS))
    cleaned[typed] = original[typed].map(repr)
    cleaned = cleaned[is_number]
    whole = bool(cleaned.str.fullmatch(r"[-+]?[0-9]+").all())
    exact = whole and is_number.all() and cleaned.str.len().max() <= 18
    numbers = cleaned.map(int if exact else float)
    mixed = original.astype(object).mask(missing)
    if (
        numbers.nunique()
        < cleaned.str.replace(r"^[-+](?=[0.]*$)|^\+|\.0*$", "", regex=True).nunique()
    ):
        # Identifiers such as 007 and 7, or 1.1 and 1.10, stay apart, and still read as numbers.
        mixed[is_number] = cleaned
        return mixed
    if (is_number | missing).all():
        return numbers.reindex(original.index).astype(int if exact else float)
    if is_number.sum() > len(original) / 2:  # a column of numbers with slips, not one of labels
        mixed[is_number] = numbers
    return mixed
