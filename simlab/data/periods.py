"""Places period labels on a calendar."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError

_YEAR = r"(?P<year>1[89]\d\d|2[01]\d\d)"
_QUARTERS = (rf"{_YEAR}[-_ :/]?q?(?P<part>[1-4])", rf"q(?P<part>[1-4])[-_ /]?{_YEAR}")
_MONTHS = (rf"{_YEAR}(?:m|[-/]m?|(?=\d\d$))(?P<part>0?[1-9]|1[0-2])",)
_FORMATS: tuple[str, ...] = (
    "%Y%m%d",
    "ISO8601",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
)
_FORMATS += (
    "%d%b%Y",
    "%d %b %Y",
    "%d-%b-%Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %Y",
    "%B %Y",
)


def calendar(labels: Sequence[Any], column: str) -> np.ndarray:
    """The position in time of each distinct label, in the unit that the labels step by.

    >>> calendar(["2019Q4", "2020Q2"], "t"), calendar(["2019-12-31", "2021-12-31"], "t")
    (array([8079., 8081.]), array([2019., 2021.]))
    """
    return _read(labels, column)[0]


def unit_of(labels: Sequence[Any]) -> str | None:
    """What the calendar counts, if the labels show that.

    >>> unit_of(["2019Q4"]), unit_of([1999, 2000]), unit_of([1, 2])
    ('quarter', 'year', None)
    """
    try:
        return _read(labels, "")[1]
    except InputError:
        return None


def _read(labels: Sequence[Any], column: str) -> tuple[np.ndarray, str | None]:
    texts = [str(x).strip().lower().removesuffix(".0") for x in labels]
    if all(isinstance(label, pd.Period) for label in labels):
        unit = {"Y": "year", "Q": "quarter", "M": "month", "D": "day"}.get(labels[0].freqstr[0])
        return np.array([label.ordinal for label in labels], dtype=float), unit
    if all(
        re.fullmatch(rf"{_YEAR}[-/]\d\d", t) and (int(t[:4]) + 1) % 100 == int(t[5:]) for t in texts
    ):
        return np.array(
            [text[:4] for text in texts], dtype=float
        ), "year"  # fiscal years, as 2003-04
    if all(re.fullmatch(rf"{_YEAR}[.0][1-4]", text) for text in texts):
        return np.array([int(text[:4]) * 4 + int(text[5]) - 1.0 for text in texts]), "quarter"
    if all(re.fullmatch(r"-?(\d{1,4}(\.\d*)?|\.\d+)", text) for text in texts):
        are_years = all(re.fullmatch(_YEAR, text) for text in texts)
        return np.array(texts, dtype=float), "year" if are_years else None
    for patterns, per_year, unit in ((_QUARTERS, 4, "quarter"), (_MONTHS, 12, "month")):
        for pattern in patterns:
            matches = [found for text in texts if (found := re.fullmatch(pattern, text))]
            if len(matches) == len(texts):
                places = [int(m["year"]) * per_year + int(m["part"]) - 1.0 for m in matches]
                return np.array(places), unit
    readings = []
    for form in _FORMATS:
        if form != "%Y%m%d" or all(len(text) == 8 for text in texts):
            dates = pd.to_datetime(
                [t.upper() for t in texts], format=form, errors="coerce", utc=True
            )
            readings += [] if dates.hasnans else [_steps(dates)]
    if readings and all(np.array_equal(np.diff(r[0]), np.diff(readings[0][0])) for r in readings):
        return readings[0]
    if readings:
        raise InputError(
            f"dates such as {texts[-1]!r} in column {column!r} could have the day or the month "
            "first. Give --date-format, as in %d/%m/%Y; in Python, use pandas.to_datetime."
        )
    if all(text.isdecimal() for text in texts):
        counts = np.array(texts, dtype=float)
        # A spreadsheet's dates, saved without their format, count days.
        serial = {len(t) for t in texts} == {5} and np.diff(np.sort(counts)).min(initial=99) >= 28
        return (
            _steps(pd.to_datetime(counts, unit="D", origin="1899-12-30"))
            if serial
            else (counts, None)
        )
    raise InputError(
        f"column {column!r} does not hold periods: {', '.join(map(repr, texts[:3]))}. Use numbers, "
        "quarters (2019Q1), months (2019-03) or dates (2019-03-31), or give --date-format."
    )


def in_order(labels: Sequence[Any]) -> np.ndarray:
    """The order of distinct labels: by the calendar if they have one, or else as text."""
    try:
        return np.argsort(calendar(labels, ""))
    except InputError:
        return np.argsort([str(label) for label in labels])


def _steps(dates: pd.DatetimeIndex) -> tuple[np.ndarray, str]:
    """Count in years, quarters or months if no two dates share one, or else in days."""
    months = (dates.year * 12 + dates.month - 1).to_numpy()
    if len(set(months)) == len(set(dates)):
        length = next(n for n in (12, 3, 1) if len(set(months % n)) == 1)
        return (months // length).astype(float), {12: "year", 3: "quarter", 1: "month"}[length]
    return ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(), "day"
