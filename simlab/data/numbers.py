"""Reads columns of text as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Mapping

import pandas as pd

from dgp.errors import InputError
from simlab.data.reading import Reading

# Among numbers these words mark a missing value. Among other words they may be labels.
MISSING_WORDS = {"na", "n/a", "nan", "null", "none"}
MISSING = {"", ".", "..", "#n/a", *MISSING_WORDS}

_CODE = r"[-+]?\d+([.,]\d*)?"
_SPACERS = " '\u00a0\u202f\u2019"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_SPACERS}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_GROUPING = {".": ",", ",": "."}
_PATTERNS = {decimal: _pattern(decimal, group) for decimal, group in _GROUPING.items()}


def is_number(cell: object) -> bool:
    """Whether a cell is a number by either convention."""
    return not isinstance(cell, str) or any(p.fullmatch(cell) for p in _PATTERNS.values())


def convert(
    columns: Mapping[int, pd.Series], how: Reading, comma_separated: bool, source: str
) -> dict[int, pd.Series]:
    """Make numbers of the cells that are numbers. Other text stays as it is.

    A value such as 1.234 fits both conventions. The rest of its column decides, then the rest of
    the file; if nothing does, the user must. ``source`` is the file's text.
    """
    if how.missing:
        columns = {key: c.mask(c.isin(how.missing), "") for key, c in columns.items()}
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
        mark = how.decimal or (max(vote, key=vote.__getitem__) if any(vote.values()) else None)
        if mark is None:
            doubtful = text[fits[key]["."] & text.str.contains("[.,]")]
            if len(in_file) != 1 and len(doubtful):
                raise InputError(
                    f"{doubtful.iloc[0]!r} in column {text.name!r}, line {doubtful.index[0]}, "
                    "could have a decimal mark or a thousands separator. Give --decimal . or "
                    "--decimal ,"
                )
            mark = min(in_file, default=".")
        missing = _missing(text, fits[key][mark], source)
        column = _parse(columns[key], text, fits[key][mark], typed[key], missing, mark)
        codes = [float(c.replace(",", ".")) for c in how.missing if re.fullmatch(_CODE, c)]
        converted[key] = column.mask(column.isin(codes)) if codes else column
    return converted


def _missing(text: pd.Series, is_number: pd.Series, source: str) -> pd.Series:
    folded = text.str.lower()
    missing, doubtful = folded.isin(MISSING), folded.isin(MISSING_WORDS)
    labels = text[~missing & ~is_number]
    if not doubtful.any() or len(labels) <= is_number.sum():
        return missing
    if not labels.str.match(r"\W*[^\W\d]").any() and not (folded == "none").any():
        return missing  # such as dates
    # R quotes every label, and not the NA that marks a missing one.
    by_r = '"NA"' not in source and all(f'"{label}"' in source for label in labels.unique()[:3])
    return missing & ~doubtful | (text == "NA") & by_r


def _parse(
    original: pd.Series,
    text: pd.Series,
    is_number: pd.Series,
    typed: pd.Series,
    missing: pd.Series,
    mark: str,
) -> pd.Series:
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
