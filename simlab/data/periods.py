"""Places period labels, such as 2019, 2019Q4, FY2011 or 31/03/2019, on a calendar."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import InputError

# Firms report once a year, quarter or month if this share of the gaps between their rows fit that.
# The other gaps may come from a firm that moved its closing date.
MIN_REGULAR_SHARE = 0.8
# Five-digit numbers are a spreadsheet's dates only if they are at least the shortest month apart.
MIN_DAYS_BETWEEN_SERIAL_DATES = 28

_SPREADSHEET_EPOCH = "1899-12-30"
_SERIAL_DATE_DIGITS = 5
# A fiscal year with two digits lies in the century from this year: FY60 is 1960, and FY59 is 2059.
_FIRST_TWO_DIGIT_YEAR = 1960

# These patterns are matched against labels in lower case.
_YEAR = r"(?P<year>1[89]\d\d|2[01]\d\d)"
_QUARTER_PATTERNS = (rf"{_YEAR}[-_ :/]?q?(?P<part>[1-4])", rf"q(?P<part>[1-4])[-_ /]?{_YEAR}")
_MONTH_PATTERN = rf"{_YEAR}(?:m|[-/]m?|(?=\d\d$))(?P<part>0?[1-9]|1[0-2])"
# As in FY2011, 2011/2012 or 2011 [YR2011].
_YEAR_WITH_WORDS = (
    rf"[^\W\d]*[ ._']*{_YEAR}( ?[-/\u2013_] ?(?P<end>\d{{4}}|\d\d))?[^\W\d]*( \[yr\d{{4}}\])?"
)
_COMPACT_DATE_FORMAT = "%Y%m%d"
_DATE_FORMATS = (
    _COMPACT_DATE_FORMAT,
    "ISO8601",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d%b%Y",
    "%d %b %Y",
    "%d-%b-%Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %Y",
    "%B %Y",
)
_UNITS_OF_PANDAS_PERIODS = {"Y": "year", "Q": "quarter", "M": "month", "D": "day"}


class _Frequency(NamedTuple):
    """How often firms may report."""

    unit: str
    n_months: int
    slack_months: float  # how far a gap may be from a whole number of periods, as dates drift
    label_format: str


_YEARLY = _Frequency("year", 12, 1.0, "{year}")
_QUARTERLY = _Frequency("quarter", 3, 0.5, "{year}Q{part}")
_MONTHLY = _Frequency("month", 1, 0.2, "{year}m{part}")
_FREQUENCIES = (_YEARLY, _QUARTERLY, _MONTHLY)


class _Timeline(NamedTuple):
    """Where some labels lie in time."""

    times: np.ndarray
    unit: str | None  # what the times count, if that is known
    months: np.ndarray | None = None  # for dates, the times in months since the year 0


def calendar(labels: Sequence[Any], column: str) -> np.ndarray:
    """The position in time of each distinct label, in the unit that the labels step by.

    ``column`` is the name that an error gives the labels' column.

    >>> calendar(["2019Q4", "2020Q2"], "t"), calendar(["2019-12-31", "2021-12-31"], "t")
    (array([8079., 8081.]), array([2019., 2021.]))
    """
    return _timeline(labels, column).times


def unit_of(labels: Sequence[Any]) -> str | None:
    """The unit that the labels step by, or None if they do not show it.

    >>> unit_of(["2019Q4"]), unit_of([1999, 2000]), unit_of([1, 2])
    ('quarter', 'year', None)
    """
    try:
        return _timeline(labels, "").unit
    except InputError:
        return None


def in_order(labels: Sequence[Any]) -> np.ndarray:
    """The indices that sort distinct labels: by the calendar if they have one, or else as text."""
    try:
        return np.argsort(calendar(labels, ""))
    except InputError:
        return np.argsort([str(label) for label in labels])


def common_periods(labels: Sequence[Any], codes: np.ndarray, firm: np.ndarray) -> list[str] | None:
    """Each label's year, quarter or month, if firms report that often but on different dates.

    Accounts that close in June and December are then one period. ``codes`` has each row's position
    in ``labels``, and ``firm`` its firm. The result is None if the labels should stay as they are.
    """
    try:
        times, unit, months = _timeline(labels, "")
    except InputError:
        return None
    if unit not in ("quarter", "month", "day"):
        return None
    if months is None:  # the labels are quarters or months, and not dates
        months = times * _QUARTERLY.n_months if unit == "quarter" else times

    row_order = np.lexsort((months[codes], firm))
    is_same_firm = np.diff(firm[row_order]) == 0

    def changes_within_firms(value_by_label: np.ndarray) -> np.ndarray:
        return np.diff(value_by_label[codes][row_order])[is_same_firm]

    gaps = changes_within_firms(months)
    if not len(gaps):
        return None

    for frequency in _FREQUENCIES:
        if frequency.unit == unit:
            return None
        n_months = frequency.n_months
        steps = np.round(gaps / n_months)
        is_regular = (np.abs(gaps - steps * n_months) <= frequency.slack_months) & (steps >= 1)
        if is_regular.mean() < MIN_REGULAR_SHARE:
            continue

        # A year of 52 weeks may end in early January, so the turn of the year may have to move.
        for shift in (0, *np.arange(0.5, n_months, 0.5)):
            periods = np.floor((months - shift) / n_months).astype(int)
            period_steps = changes_within_firms(periods)
            if (period_steps != 0).all() and (period_steps == steps)[is_regular].all():
                return _period_labels(periods, frequency)
    return None


def _period_labels(periods: np.ndarray, frequency: _Frequency) -> list[str]:
    """Labels such as 2019Q4, for periods that are counted from the year 0."""
    years, parts = np.divmod(periods, 12 // frequency.n_months)
    return [
        frequency.label_format.format(year=year, part=part + 1)
        for year, part in zip(years, parts, strict=True)
    ]


def _timeline(labels: Sequence[Any], column: str) -> _Timeline:
    """Read the labels in the first way that fits all of them."""
    if all(isinstance(label, pd.Period) for label in labels):
        return _from_pandas_periods(labels)

    texts = [str(label).strip().lower().removesuffix(".0") for label in labels]
    timeline = (
        _as_split_years(texts)
        or _as_numbered_quarters(texts)
        or _as_small_numbers(texts)
        or _as_quarters_or_months(texts)
        or _as_dates(texts, column)
        or _as_large_numbers(texts)
        or _as_years_with_words(texts)
        or _as_two_digit_fiscal_years(texts)
    )
    if timeline is None:
        examples = ", ".join(map(repr, texts[:3]))
        raise InputError(
            f"column {column!r} does not hold periods: {examples}. Use numbers, quarters (2019Q1), "
            "months (2019-03) or dates (2019-03-31), or give --date-format."
        )
    return timeline


def _from_pandas_periods(labels: Sequence[pd.Period]) -> _Timeline:
    unit = _UNITS_OF_PANDAS_PERIODS.get(labels[0].freqstr[0])
    months = np.array([label.year * 12.0 + label.month - 1 for label in labels])
    return _Timeline(np.array([label.ordinal for label in labels], dtype=float), unit, months)


def _as_split_years(texts: list[str]) -> _Timeline | None:
    """Read fiscal years such as 2003-04, in which the second number is the next year."""
    matches = _match_all(rf"{_YEAR}[-/](?P<end>\d\d)", texts)
    if not matches or any((int(match["year"]) + 1) % 100 != int(match["end"]) for match in matches):
        return None
    return _from_years(matches)


def _as_numbered_quarters(texts: list[str]) -> _Timeline | None:
    """Read quarters such as 2019.4 or 201904."""
    matches = _match_all(rf"{_YEAR}[.0](?P<part>[1-4])", texts)
    return _from_parts_of_years(matches, _QUARTERLY) if matches else None


def _as_small_numbers(texts: list[str]) -> _Timeline | None:
    """Read years, or other numbers with at most four digits before the point."""
    if not _match_all(r"-?(\d{1,4}(\.\d*)?|\.\d+)", texts):
        return None
    unit = "year" if _match_all(_YEAR, texts) else None
    return _Timeline(np.array(texts, dtype=float), unit)


def _as_quarters_or_months(texts: list[str]) -> _Timeline | None:
    """Read quarters such as 2019Q4 or Q4 2019, or months such as 2019-03 or 2019m3."""
    for pattern in _QUARTER_PATTERNS:
        if matches := _match_all(pattern, texts):
            return _from_parts_of_years(matches, _QUARTERLY)
    if matches := _match_all(_MONTH_PATTERN, texts):
        return _from_parts_of_years(matches, _MONTHLY)
    return None


def _as_dates(texts: list[str], column: str) -> _Timeline | None:
    """Read dates. If several formats fit them, all must give the same steps."""
    upper_texts = [text.upper() for text in texts]
    timelines = []
    for date_format in _DATE_FORMATS:
        if date_format == _COMPACT_DATE_FORMAT and any(len(t) != len("20190331") for t in texts):
            continue
        dates = pd.to_datetime(upper_texts, format=date_format, errors="coerce", utc=True)
        if not dates.hasnans:
            timelines.append(_from_dates(dates))
    if not timelines:
        return None

    steps = np.diff(timelines[0].times)
    if not all(np.array_equal(np.diff(timeline.times), steps) for timeline in timelines):
        raise InputError(
            f"dates such as {texts[-1]!r} in column {column!r} could have the day or the month "
            "first. Give --date-format, as in %d/%m/%Y; in Python, use pandas.to_datetime."
        )
    return timelines[0]


def _as_large_numbers(texts: list[str]) -> _Timeline | None:
    """Read whole numbers. A spreadsheet's dates, saved without their format, count days."""
    if not all(text.isdecimal() for text in texts):
        return None
    counts = np.array(texts, dtype=float)
    are_serial_dates = all(len(text) == _SERIAL_DATE_DIGITS for text in texts) and all(
        np.diff(np.sort(counts)) >= MIN_DAYS_BETWEEN_SERIAL_DATES
    )
    if are_serial_dates:
        return _from_dates(pd.to_datetime(counts, unit="D", origin=_SPREADSHEET_EPOCH))
    return _Timeline(counts, None)


def _as_years_with_words(texts: list[str]) -> _Timeline | None:
    """Read labels such as FY2011 or 2011/2012, if they differ in their years and no letter."""
    matches = _match_all(_YEAR_WITH_WORDS, texts)
    distinct_years = {match["year"] for match in matches}
    distinct_letters = {re.sub(r"[\W\d_]", "", text) for text in texts}
    if len(distinct_years) == len(texts) and len(distinct_letters) == 1:
        return _from_years(matches)
    return None


def _as_two_digit_fiscal_years(texts: list[str]) -> _Timeline | None:
    """Read fiscal years such as FY19."""
    matches = _match_all(r"fy[ ']?(?P<year>\d\d)", texts)
    if not matches:
        return None
    last_digits = np.array([int(match["year"]) for match in matches], dtype=float)
    years = _FIRST_TWO_DIGIT_YEAR + (last_digits - _FIRST_TWO_DIGIT_YEAR) % 100
    return _Timeline(years, "year")


def _match_all(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """The match of each text, or an empty list if any text does not match."""
    matches = []
    for text in texts:
        match = re.fullmatch(pattern, text)
        if match is None:
            return []
        matches.append(match)
    return matches


def _from_years(matches: list[re.Match[str]]) -> _Timeline:
    return _Timeline(np.array([match["year"] for match in matches], dtype=float), "year")


def _from_parts_of_years(matches: list[re.Match[str]], frequency: _Frequency) -> _Timeline:
    per_year = 12 // frequency.n_months
    times = [int(match["year"]) * per_year + int(match["part"]) - 1.0 for match in matches]
    return _Timeline(np.array(times), frequency.unit)


def _from_dates(dates: pd.DatetimeIndex) -> _Timeline:
    """Count dates in years, quarters or months if no two share a month, or else in days."""
    whole_months = (dates.year * 12 + dates.month - 1).to_numpy()
    months = whole_months + (dates.day.to_numpy() - 1) / 31
    if len(set(whole_months)) != len(set(dates)):
        days = (dates - dates.min()) / pd.Timedelta(days=1)
        return _Timeline(days.to_numpy(), "day", months)

    # The unit is the longest in which every date falls in the same month of its period.
    frequency = next(f for f in _FREQUENCIES if len(set(whole_months % f.n_months)) == 1)
    return _Timeline((whole_months // frequency.n_months).astype(float), frequency.unit, months)
