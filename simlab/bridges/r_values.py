"""Writes Python values in R's own serialisation format ("R Internals", section 1.8, version 2)."""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError

_SYMBOL, _PAIR, _TEXT, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_NULL, _IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 254, 1 << 8, 1 << 9, 1 << 10, 1 << 15
_NA, _NA_REAL = -(2**31), 0x7FF80000000007A2
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040000, 0x020300)


def serialised(value: Any) -> bytes:
    """What R's ``unserialize`` turns into the value."""
    return _HEADER + _value(value)


def _value(value: Any) -> bytes:
    """A list of one kind becomes a vector, and a table a named list."""
    if value is None:
        return _integers(_NULL)
    if isinstance(value, pd.DataFrame):
        attributes = {
            "names": _strings(list(map(str, value.columns))),
            "class": _strings(["data.frame"]),
            "row.names": _numbers(_INTEGER, np.array([_NA, -len(value)])),
        }
        return _vector(
            _LIST, value.shape[1], map(_column, (c for _, c in value.items())), attributes
        )
    if isinstance(value, Mapping):
        names = {"names": _strings(list(map(str, value)))}
        return _vector(_LIST, len(value), map(_value, value.values()), names)
    items = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    items = list(items) if isinstance(items, list | tuple) else [items]
    if all(isinstance(item, bool) for item in items):
        return _numbers(_LOGICAL, np.array(items))
    if all(isinstance(item, int | float) for item in items):
        return _numbers(_REAL, np.array(items, dtype=float))
    if all(isinstance(item, str) for item in items):
        return _strings(items)
    if items[0] is value:
        raise InputError(
            f"a {type(value).__name__} cannot be sent to R. Use numbers, text or lists."
        )
    return _vector(_LIST, len(items), map(_value, items))


def _column(column: pd.Series) -> bytes:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(np.int64)
        kinds = ["ordered"] * column.cat.ordered + ["factor"]
        attributes = {
            "levels": _strings(list(map(str, column.cat.categories))),
            "class": _strings(kinds),
        }
        return _numbers(_INTEGER, np.where(codes < 0, _NA, codes + 1), attributes)
    if column.dtype == object:
        column = column.convert_dtypes(convert_string=False)
    kind = column.dtype.kind
    if kind == "M":
        seconds = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        attributes = {"class": _strings(["POSIXct", "POSIXt"]), "tzone": _strings(["UTC"])}
        return _numbers(_REAL, seconds.to_numpy(float), attributes)
    if kind not in "biuf":
        return _strings([None if pd.isna(item) else str(item) for item in column])
    values = column.to_numpy(float, na_value=np.nan)
    if kind == "f" or (np.abs(values) >= 2**31).any():
        return _numbers(_REAL, values)
    return _numbers(_LOGICAL if kind == "b" else _INTEGER, np.nan_to_num(values, nan=_NA))


def _numbers(kind: int, values: np.ndarray, attributes: Mapping[str, bytes] | None = None) -> bytes:
    stored = values.astype(">f8" if kind == _REAL else ">i4")
    if kind == _REAL:  # R would make a level of any other NaN
        stored.view(">u8")[np.isnan(values)] = _NA_REAL
    return _vector(kind, len(values), [stored.tobytes()], attributes)


def _strings(texts: list[Any]) -> bytes:
    return _vector(_STRINGS, len(texts), map(_text, texts))


def _text(text: str | None) -> bytes:
    if text is None:
        return _integers(_TEXT, -1)
    content = text.replace("\0", "").encode(errors="replace")
    return _integers(_TEXT | _IS_UTF8, len(content)) + content


def _vector(
    kind: int, length: int, parts: Iterable[bytes], attributes: Mapping[str, bytes] | None = None
) -> bytes:
    if not attributes:
        return _integers(kind, length) + b"".join(parts)
    flags = kind | _HAS_ATTRIBUTES | _IS_OBJECT * ("class" in attributes)
    pairs = (_integers(_PAIR | _HAS_TAG, _SYMBOL) + _text(k) + v for k, v in attributes.items())
    return b"".join([_integers(flags, length), *parts, *pairs, _integers(_NULL)])


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)
