"""Writes Python values in R's own serialisation format ("R Internals", section 1.8, version 2).

``simlab.data.r_serial`` reads that format, and has the codes of its kinds and flags.
"""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import r_serial as r

# The bits of R's NA among doubles, which is one particular NaN.
_MISSING_REAL = 0x7FF80000000007A2
# R's integers have 32 bits, so a whole number of this size goes as a double.
_INTEGER_LIMIT = 2**31
# Big-endian binary, in version 2 of the format, as if written by R 4.0.0 for R 2.3.0 and later.
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040000, 0x020300)

# An object's attributes by name, each already encoded.
_Attributes = Mapping[str, bytes]


def serialised(value: Any) -> bytes:
    """The bytes that R's ``unserialize`` turns into this value."""
    return _HEADER + _encode(value)


def _encode(value: Any) -> bytes:
    """Encode any value. A list of one kind becomes a vector, and a dictionary a named list."""
    if value is None:
        return _pack_integers(r.NULL)
    if isinstance(value, pd.DataFrame):
        return _encode_frame(value)
    if isinstance(value, Mapping):
        attributes = {"names": _encode_strings(list(map(str, value)))}
        return _encode_vector(r.LIST, len(value), map(_encode, value.values()), attributes)

    # R has no scalars, only vectors of one.
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    items = list(plain) if isinstance(plain, list | tuple) else [plain]
    if all(isinstance(item, bool) for item in items):
        return _encode_numbers(r.LOGICAL, np.array(items))
    if all(isinstance(item, int | float) for item in items):
        return _encode_numbers(r.REAL, np.array(items, dtype=float))
    if all(isinstance(item, str) for item in items):
        return _encode_strings(items)
    if items[0] is value:  # it is one object, of none of those kinds
        raise InputError(
            f"a {type(value).__name__} cannot be sent to R. Use numbers, text or lists."
        )
    return _encode_vector(r.LIST, len(items), map(_encode, items))


def _encode_frame(frame: pd.DataFrame) -> bytes:
    attributes = {
        "names": _encode_strings(list(map(str, frame.columns))),
        "class": _encode_strings(["data.frame"]),
        # R's short form of the row names 1 to n.
        "row.names": _encode_numbers(r.INTEGER, np.array([r.MISSING_INTEGER, -len(frame)])),
    }
    columns = (_encode_column(column) for _, column in frame.items())
    return _encode_vector(r.LIST, len(frame.columns), columns, attributes)


def _encode_column(column: pd.Series) -> bytes:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _encode_factor(column)
    if column.dtype == object:
        column = column.convert_dtypes(convert_string=False)

    dtype_kind = column.dtype.kind
    if dtype_kind == "M":
        return _encode_dates(column)
    if dtype_kind not in "biuf":
        return _encode_strings([None if pd.isna(item) else str(item) for item in column])

    values = column.to_numpy(float, na_value=np.nan)
    if dtype_kind == "f" or (np.abs(values) >= _INTEGER_LIMIT).any():
        return _encode_numbers(r.REAL, values)
    kind = r.LOGICAL if dtype_kind == "b" else r.INTEGER
    return _encode_numbers(kind, np.nan_to_num(values, nan=r.MISSING_INTEGER))


def _encode_factor(column: pd.Series) -> bytes:
    classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
    attributes = {
        "levels": _encode_strings(list(map(str, column.cat.categories))),
        "class": _encode_strings(classes),
    }
    codes = column.cat.codes.to_numpy(np.int64)
    codes_from_one = np.where(codes < 0, r.MISSING_INTEGER, codes + 1)
    return _encode_numbers(r.INTEGER, codes_from_one, attributes)


def _encode_dates(column: pd.Series) -> bytes:
    since_1970 = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    attributes = {
        "class": _encode_strings(["POSIXct", "POSIXt"]),
        "tzone": _encode_strings(["UTC"]),
    }
    return _encode_numbers(r.REAL, since_1970.dt.total_seconds().to_numpy(float), attributes)


def _encode_numbers(kind: int, values: np.ndarray, attributes: _Attributes | None = None) -> bytes:
    """Encode a vector of the kind LOGICAL, INTEGER or REAL."""
    if kind == r.REAL:
        stored = values.astype(">f8")
        # Each NaN becomes NA, since a factor in R would make a level of any other NaN.
        stored.view(">u8")[np.isnan(values)] = _MISSING_REAL
    else:
        stored = values.astype(">i4")
    return _encode_vector(kind, len(values), [stored.tobytes()], attributes)


def _encode_strings(texts: list[Any]) -> bytes:
    """Encode a vector of texts, in which None is NA."""
    return _encode_vector(r.STRINGS, len(texts), map(_encode_text, texts))


def _encode_text(text: str | None) -> bytes:
    if text is None:
        return _pack_integers(r.TEXT, -1)  # NA has the length -1
    content = text.replace("\0", "").encode(errors="replace")
    return _pack_integers(r.TEXT | r.IS_UTF8, len(content)) + content


def _encode_vector(
    kind: int, length: int, items: Iterable[bytes], attributes: _Attributes | None = None
) -> bytes:
    """Put a vector's flags and length before its encoded items, and its attributes after them."""
    if not attributes:
        return _pack_integers(kind, length) + b"".join(items)

    flags = kind | r.HAS_ATTRIBUTES
    if "class" in attributes:
        flags |= r.HAS_CLASS
    # The attributes are a pairlist, in which a symbol tags each cell, and which ends in NULL.
    cells = (
        _pack_integers(r.PAIRLIST | r.HAS_TAG, r.SYMBOL) + _encode_text(name) + value
        for name, value in attributes.items()
    )
    return b"".join([_pack_integers(flags, length), *items, *cells, _pack_integers(r.NULL)])


def _pack_integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)
