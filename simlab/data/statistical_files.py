"""Reads Stata, SPSS and SAS files, with the dates, labels and encodings that they declare."""

import io
import re
from typing import NamedTuple

import pandas as pd

from dgp.errors import InputError
from simlab.data.decoding import unknown_encoding_error
from simlab.data.limits import check_size
from simlab.data.reading import VALUE_LABELS, Reading
from simlab.data.unreadable import unreadable

# This is about 1,900 years. A count that is further from 1970 is no real date.
MAX_SECONDS_FROM_1970 = 6e10

_DAY = 86_400  # in seconds
_SAS_EPOCH = -3653 * _DAY  # 1 January 1960
_SPSS_EPOCH = -141_428 * _DAY  # 14 October 1582


class _DateFormat(NamedTuple):
    """Display formats that mark a column as dates, and what its numbers then count."""

    pattern: str
    unit_seconds: int
    epoch: int  # the start of the count, in seconds from 1970


_SAS_DATE_FORMATS = (
    _DateFormat(
        r"DATETIME|DATEAMPM|DT[A-Z]|(B|E|IS)8601D[NTXZ]|MDYAMPM|NLDATM|EURDFDT", 1, _SAS_EPOCH
    ),
    _DateFormat(
        r"(B|E|IS)8601DA|DATE|DAY|DDMMYY|DOWNAME|EURDF|JUL|MM(DD)?YY|MON(NAME|TH|YY)|NLDATE|QTR|WEEK"
        r"|WORDDAT|YEAR|YY(MM|MON|Q|WEEK)",
        _DAY,
        _SAS_EPOCH,
    ),
)
_SPSS_DATE_FORMATS = (_DateFormat(r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS", 1, _SPSS_EPOCH),)
# The formats that show only the year. Such a column becomes numbers, so that it can be a trend.
_YEAR_FORMAT = r"(DT)?YEAR"

# Files of Stata 14 and later, whose format is 118 or above, are always in UTF-8.
_UNICODE_STATA = rb"<stata_dta><header><release>1(1[89]|2)"
_STATA_CONVERSION_ERRORS = (ValueError, OverflowError, NotImplementedError)


def read_stata(raw: bytes, reading: Reading) -> pd.DataFrame:
    """Read a .dta file. As in Stata, a value label leaves a number a number, and "" is missing."""
    frame = _read_dta(raw)
    try:
        dated_columns = dict(_read_dta(raw, convert_dates=True).items())
    except _STATA_CONVERSION_ERRORS:
        # Column by column, so that one bad date spoils only its own.
        dated_columns = {name: _read_dta_column(raw, name, convert_dates=True) for name in frame}

    labels = {}
    for name, dated in dated_columns.items():
        if dated is None:
            frame[name] = _dates_out_of_range(len(frame))
        elif not _are_just_years(dated, frame[name]):
            frame[name] = dated
        if name in reading.labelled:
            words = _read_dta_column(raw, name, convert_categoricals=True)
            if words is not None:
                labels[name] = dict(zip(frame[name], words, strict=True))

    frame = frame.replace("", None)
    if reading.encoding and not re.match(_UNICODE_STATA, raw):
        frame, labels = _recoded(frame, labels, reading.encoding)
    frame.attrs[VALUE_LABELS] = labels
    return frame


def read_with_pyreadstat(function_name: str, raw: bytes, reading: Reading) -> pd.DataFrame:
    """Read an SPSS or SAS file by the named function of pyreadstat.

    Its own conversion knows only some formats of dates, so dates are converted here.
    """
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            "SPSS and SAS files need the package pyreadstat. "
            'Install it by: pip install pyreadstat, or pip install ".[formats]" in a clone.'
        ) from None
    read = getattr(pyreadstat, function_name)
    choices = {} if function_name == "read_por" else {"encoding": reading.encoding}

    _, metadata = read(io.BytesIO(raw), metadataonly=True, **choices)
    check_size((metadata.number_rows or 0) * sum(metadata.variable_storage_width.values()))
    frame, metadata = read(io.BytesIO(raw), disable_datetime_conversion=True, **choices)

    is_spss = function_name in ("read_sav", "read_por")
    date_formats = _SPSS_DATE_FORMATS if is_spss else _SAS_DATE_FORMATS
    for name, declared_type in metadata.original_variable_types.items():
        display_format = str(declared_type).upper()
        matches = [form for form in date_formats if re.match(form.pattern, display_format)]
        if matches and frame[name].dtype.kind in "fiu":
            dates = _dates_from_counts(frame[name], matches[0])
            shows_only_years = re.match(_YEAR_FORMAT, display_format) and dates.dtype.kind == "M"
            frame[name] = dates.dt.year if shows_only_years else dates

    frame = frame.replace("", None)
    frame.attrs[VALUE_LABELS] = metadata.variable_value_labels
    return frame


def _read_dta(raw: bytes, **choices: object) -> pd.DataFrame:
    """Read a Stata file by pandas, with no conversions but those that ``choices`` turn on."""
    no_conversions = {"convert_categoricals": False, "convert_dates": False}
    return pd.read_stata(io.BytesIO(raw), **(no_conversions | choices))


def _read_dta_column(raw: bytes, name: str, **conversions: bool) -> pd.Series | None:
    """Read one column of a Stata file, or return None if it cannot be converted as asked."""
    try:
        return _read_dta(raw, columns=[name], **conversions)[name]
    except _STATA_CONVERSION_ERRORS:
        return None


def _are_just_years(converted: pd.Series, stored: pd.Series) -> bool:
    """Whether pandas made dates of numbers that are years, which are better left as numbers."""
    if converted.dtype.kind != "M":
        return False
    return bool((converted.dt.year == stored)[converted.notna()].all())


def _dates_from_counts(counts: pd.Series, date_format: _DateFormat) -> pd.Series:
    seconds = (counts * date_format.unit_seconds + date_format.epoch).round()
    if (seconds.abs() > MAX_SECONDS_FROM_1970).any():
        return _dates_out_of_range(len(counts))
    return pd.Series(seconds.to_numpy(float).astype("datetime64[s]"))


def _dates_out_of_range(n_rows: int) -> pd.Series:
    return unreadable("dates that are out of range", n_rows)


def _recoded(frame: pd.DataFrame, labels: dict, encoding: str) -> tuple[pd.DataFrame, dict]:
    """Decode the texts, names and value labels of an old Stata file again, in their true encoding.

    Before Stata 14, a file did not say its encoding, and pandas takes it for Latin-1.
    """

    def recode(value: object) -> object:
        if type(value) is not str:
            return value
        try:
            return value.encode("latin-1").decode(encoding, "backslashreplace")
        except LookupError:
            raise unknown_encoding_error(encoding) from None

    for name in frame.select_dtypes(exclude=["number", "datetime"]):
        frame[name] = frame[name].map(recode)
    recoded_labels = {}
    for name, words_by_code in labels.items():
        recoded_labels[recode(name)] = {code: recode(word) for code, word in words_by_code.items()}
    return frame.rename(columns=recode), recoded_labels
