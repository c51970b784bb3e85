"""Reads Stata, SPSS and SAS files, with the dates, labels and encodings that they declare."""

import contextlib
import io
import re

import pandas as pd

from dgp.errors import InputError
from simlab.data.limits import check_size
from simlab.data.reading import VALUE_LABELS, Reading
from simlab.data.unreadable import unreadable

_DAY = 86_400
_SAS_EPOCH, _SPSS_EPOCH = -3653 * _DAY, -141_428 * _DAY  # in seconds from 1970
# The display formats that mark dates, with the seconds in a unit and the start of the count.
_SAS_DATES = {
    r"DATETIME|DATEAMPM|DT[A-Z]|(B|E|IS)8601D[NTXZ]|MDYAMPM|NLDATM|EURDFDT": (1, _SAS_EPOCH),
    r"(B|E|IS)8601DA|DATE|DAY|DDMMYY|DOWNAME|EURDF|JUL|MM(DD)?YY|MON(NAME|TH|YY)|NLDATE|QTR|WEEK"
    r"|WORDDAT|YEAR|YY(MM|MON|Q|WEEK)": (_DAY, _SAS_EPOCH),
}
_SPSS_DATES = {r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS": (1, _SPSS_EPOCH)}
# The formats of years, which are then numbers, so that they can be a trend.
_YEARS = r"(DT)?YEAR"


def stata(raw: bytes, how: Reading) -> pd.DataFrame:
    """As in Stata, a value label leaves a number a number, and "" is missing."""

    def read(**choices: object) -> pd.DataFrame:
        plain = {"convert_categoricals": False, "convert_dates": False}
        return pd.read_stata(io.BytesIO(raw), **plain | choices)

    def converted(name: str, option: str) -> pd.Series | None:
        with contextlib.suppress(ValueError, OverflowError, NotImplementedError):
            return read(columns=[name], **{option: True})[name]
        return None

    frame, labels = read(), {}
    try:
        dated = dict(read(convert_dates=True).items())
    except (ValueError, OverflowError, NotImplementedError):
        dated = {name: converted(name, "convert_dates") for name in frame}
    for name, dates in dated.items():
        if dates is None:
            frame[name] = unreadable("dates that are out of range", len(frame))
        elif dates.dtype.kind != "M" or not (dates.dt.year == frame[name])[dates.notna()].all():
            frame[name] = dates
        if name in how.labelled and (words := converted(name, "convert_categoricals")) is not None:
            labels[name] = dict(zip(frame[name], words, strict=True))
    frame = frame.replace("", None)
    if how.encoding and not re.match(rb"<stata_dta><header><release>1(1[89]|2)", raw):
        frame, labels = _recoded(frame, labels, how.encoding)
    frame.attrs[VALUE_LABELS] = labels
    return frame


def by_readstat(function: str, raw: bytes, how: Reading) -> pd.DataFrame:
    """Its own conversion knows only some formats of dates, so that is done here."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            "SPSS and SAS files need the package pyreadstat. "
            'Install it by: pip install pyreadstat, or pip install ".[formats]" in a clone.'
        ) from None
    reader = getattr(pyreadstat, function)
    choices = {"encoding": how.encoding} if function != "read_por" else {}
    about = reader(io.BytesIO(raw), metadataonly=True, **choices)[1]
    check_size((about.number_rows or 0) * sum(about.variable_storage_width.values()))
    frame, about = reader(io.BytesIO(raw), disable_datetime_conversion=True, **choices)
    formats = _SPSS_DATES if function in ("read_sav", "read_por") else _SAS_DATES
    for name, declared in about.original_variable_types.items():
        declared = str(declared).upper()
        counts = [count for pattern, count in formats.items() if re.match(pattern, declared)]
        if counts and frame[name].dtype.kind in "fiu":
            dates = _dates(frame[name], *counts[0])
            is_of_years = re.match(_YEARS, declared) and dates.dtype.kind == "M"
            frame[name] = dates.dt.year if is_of_years else dates
    frame = frame.replace("", None)
    frame.attrs[VALUE_LABELS] = about.variable_value_labels
    return frame


def _dates(counts: pd.Series, unit: int, epoch: int) -> pd.Series:
    seconds = (counts * unit + epoch).round()
    if (seconds.abs() > 6e10).any():  # about 1,900 years
        return unreadable("dates that are out of range", len(counts))
    return pd.Series(seconds.to_numpy(float).astype("datetime64[s]"))


def _recoded(frame: pd.DataFrame, labels: dict, encoding: str) -> tuple[pd.DataFrame, dict]:
    """Before Stata 14, a file did not say its encoding, and pandas takes it for Latin-1."""

    def recode(value: object) -> object:
        if type(value) is not str:
            return value
        try:
            return value.encode("latin-1").decode(encoding, "backslashreplace")
        except LookupError:
            raise InputError(f"no encoding {encoding!r}. Try utf-8, cp1252 or cp1250.") from None

    for name in frame.select_dtypes(exclude=["number", "datetime"]):
        frame[name] = frame[name].map(recode)
    labels = {recode(n): {k: recode(v) for k, v in own.items()} for n, own in labels.items()}
    return frame.rename(columns=recode), labels
