"""Reads users' data files."""

import io
import re
import struct
import warnings
from pathlib import Path

import pandas as pd

from dgp.errors import DataWarning, InputError, suggest
from simlab.data import delimited, workbooks
from simlab.data.decoding import decode

MAX_FILE_BYTES = 500_000_000

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKED = (b"\x1f\x8b", b"\xfd7zXZ")


def read_table(
    path: Path,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, a workbook, a Stata file or Parquet."""
    if not path.exists() or path.is_dir():
        nearby = sorted(file.name for file in path.parent.glob("*.*"))
        raise InputError(f"no such file. {suggest(path.name, nearby)}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"the file is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep only the columns "
            "that the model uses, or fit from Python."
        )
    raw = path.read_bytes()
    if raw.startswith((b"PAR1", b"<stata_dta>")) or path.suffix.lower() == ".dta":
        frame = _read_binary(raw)
    elif raw.startswith(_WORKBOOKS):
        frame = workbooks.parse(raw, sheet, decimal, MAX_FILE_BYTES)
    elif raw.startswith(_PACKED):
        raise InputError("the file is compressed. Unpack it first.")
    else:
        frame = delimited.parse(_text(raw, encoding), decimal)
    return frame if date_format is None else _with_dates(frame, date_format)


def _read_binary(raw: bytes) -> pd.DataFrame:
    try:
        if raw.startswith(b"PAR1"):
            frame = pd.read_parquet(io.BytesIO(raw))
        else:  # as in Stata, a value label leaves a number a number, and "" is missing
            frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False).replace("", None)
    except (OSError, ValueError, struct.error) as error:
        raise InputError(f"the file is damaged ({error}). Save it again.") from None
    frame = frame.reset_index(drop=frame.index.names == [None])
    frame.columns = pd.Index([str(name).strip() for name in frame.columns])
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


def _text(raw: bytes, encoding: str | None) -> str:
    try:
        return decode(raw, encoding, "Give its true encoding with --encoding.")
    except InputError:
        if encoding is not None or b"\0" in raw:
            raise
    # Digits and delimiters are the same in every Windows code page, so only names are at stake.
    warnings.warn(
        "The file is not in UTF-8, so it was read as cp1252 (Western European). If names look "
        "wrong, give --encoding, as in cp1250 or cp1251.",
        DataWarning,
        stacklevel=2,
    )
    # A byte that cp1252 leaves undefined keeps its own number, so that no two names merge.
    table = {
        byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)
    }
    return raw.removeprefix(b"\xef\xbb\xbf").decode("latin-1").translate(table)


def _with_dates(frame: pd.DataFrame, date_format: str) -> pd.DataFrame:
    matched = False
    for position, (_, column) in enumerate(frame.items()):
        try:
            dates = pd.to_datetime(column.dropna().astype(str), format=date_format)
        except (ValueError, re.error):
            continue
        if len(dates):
            frame.isetitem(position, dates.reindex(frame.index))
            matched = True
    if not matched:
        raise InputError(f"no column has only dates like {date_format}. Check it.", "--date-format")
    return frame
