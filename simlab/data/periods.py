"""Places period labels on a calendar."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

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


_NAMED_YEAR = (
    rf"[^\W\d]*[ ._']*{_YEAR}( ?[-/\u2013_] ?(?P<end>\d{{4}}|\d\d))?[^\W\d]*( \[yr\d{{4}}\])?"
)


class _Calendar(NamedTuple):
    """Labels' places, what those count, and, for dates, their places in months."""

    times: np.ndarray
    unit: str | None
    months: np.ndarray | None = None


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


def common_periods(labels: Sequence[Any], codes: np.ndarray, firm: np.ndarray) -> list[str] | None:
    """Each label's year, quarter or month, if firms report that often but on different dates.

    ``codes`` has each row's label. Accounts that close in June and December are then one period.
    """
    try:
        times, unit, months = _read(labels, "")
    except InputError:
        return None
    if unit not in ("quarter", "month", "day"):
        return None
    months = times * {"quarter": 3, "month": 1, "day": np.nan}[unit] if months is None else months
    order = np.lexsort((months[codes], firm))
    same = np.diff(firm[order]) == 0
    gaps = np.diff(months[codes][order])[same]
    for length, slack, name in ((12, 1.0, "year"), (3, 0.5, "quarter"), (1, 0.2, "month")):
        if name == unit or not len(gaps):
            return None
        steps = np.round(gaps / length)
        regular = (np.abs(gaps - steps * length) <= slack) & (steps >= 1)
        if regular.mean() < 0.8:
            continue
        # A year of 52 weeks may end in early January, so the turn of the year may have to move.
        for shift in (0, *np.arange(0.5, length, 0.5)):
            places = np.floor((months - shift) / length).astype(int)
            found = np.diff(places[codes][order])[same]
            if found.all() and (found == steps)[regular].all():
                forms = {12: "{0}", 3: "{0}Q{1}", 1: "{0}m{1}"}
                years, parts = np.divmod(places, 12 // length)
                return [forms[length].format(y, p + 1) for y, p in zip(years, parts, strict=True)]
    return None


def _read(labels: Sequence[Any], column: str) -> _Calendar:
    return _Calendar(*_places(labels, column))


def _places(labels: Sequence[Any], column: str) -> tuple[Any, ...]:
    texts = [str(x).strip().lower().removesuffix(".0") for x in labels]
    if all(isinstance(label, pd.Period) for label in labels):
        unit = {"Y": "year", "Q": "quarter", "M": "month", "D": "day"}.get(labels[0].freqstr[0])
        months = np.array([label.year * 12.0 + label.month - 1 for label in labels])
        return np.array([label.ordinal for label in labels], dtype=float), unit, months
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
    years = [found for text in texts if (found := re.fullmatch(_NAMED_YEAR, text))]
    alike = len({re.sub(r"[\W\d_]", "", text) for text in texts}) == 1
    if alike and len({found["year"] for found in years}) == len(texts):  # 2011/2012, FY2011
        return np.array([found["year"] for found in years], dtype=float), "year"
    if all(re.fullmatch(r"fy[ ']?\d\d", text) for text in texts):
        return np.array([(int(text[-2:]) + 40) % 100 + 1960.0 for text in texts]), "year"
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


def _steps(dates: pd.DatetimeIndex) -> _Calendar:
    """Count in years, quarters or months if no two dates share one, or else in days."""
    months = (dates.year * 12 + dates.month - 1).to_numpy()
    exact = months + (dates.day.to_numpy() - 1) / 31
    if len(set(months)) == len(set(dates)):
        length = next(n for n in (12, 3, 1) if len(set(months % n)) == 1)
        unit = {12: "year", 3: "quarter", 1: "month"}[length]
        return _Calendar((months // length).astype(float), unit, exact)
    return _Calendar(((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(), "day", exact)
