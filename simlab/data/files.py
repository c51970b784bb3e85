"""Reads a user's data file, whatever its format."""

import codecs
import dataclasses
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from dgp.errors import DataWarning, InputError, suggest
from simlab.data import archives, delimited, typed_files, workbooks
from simlab.data.decoding import decode
from simlab.data.limits import check_size
from simlab.data.non_firm_rows import find_non_firm_rows
from simlab.data.reading import Reading

# The only bytes in which cp1252 differs from Latin-1.
_CP1252_BYTES = range(128, 160)


def read_table(path: Path, *, as_it_is: bool = False, **choices: Any) -> pd.DataFrame:
    """Read a file of any format, which is told by its content. ``choices`` go to ``Reading``.

    With ``as_it_is``, a file that has types, and so was made by a program, keeps every row.
    """
    if not path.exists() or path.is_dir():
        nearby_files = sorted(file.name for file in path.parent.glob("*.*"))
        raise InputError(f"no such file. {suggest(path.name, nearby_files)}")
    check_size(path.stat().st_size, unpacked=False)

    reading = Reading(**choices)
    raw, sheet = archives.unpacked(path.read_bytes(), reading.sheet)
    reading = dataclasses.replace(reading, sheet=sheet)

    frame = typed_files.parse(raw, reading)
    if frame is None:
        frame = _parse_cells(raw, reading)
    elif not as_it_is:
        frame = frame[~find_non_firm_rows(frame, reading)]

    if reading.date_format is not None:
        _convert_dates(frame, reading.date_format)
    return frame


def _parse_cells(raw: bytes, reading: Reading) -> pd.DataFrame:
    """Read a workbook or a text, which are the formats whose columns have no types."""
    if raw.startswith(workbooks.SIGNATURES):
        return workbooks.parse(raw, reading)
    return delimited.parse(_decode_text(raw, reading.encoding), reading)


def _decode_text(raw: bytes, encoding: str | None) -> str:
    """Decode a text file. If it is not Unicode and no encoding is given, assume cp1252 and warn."""
    try:
        return decode(raw, encoding, "Give its true encoding with --encoding.")
    except InputError:
        if encoding is not None:
            raise
        if b"\0" in raw:
            raise InputError(
                "the file is neither text nor a format that simlab reads. Save it as CSV, Excel, "
                "Stata, SPSS, SAS, R or Parquet. If it is text, give its --encoding."
            ) from None

    # Digits and delimiters are the same in every Windows code page, so only names are at stake.
    warnings.warn(
        "The file is not in UTF-8, so it was read as cp1252 (Western European). If names look "
        "wrong, give --encoding, as in cp1250 or cp1251.",
        DataWarning,
        stacklevel=2,
    )
    # A byte that cp1252 leaves undefined keeps its own number, so that no two names merge.
    characters = {
        byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in _CP1252_BYTES
    }
    return raw.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(characters)


def _convert_dates(frame: pd.DataFrame, date_format: str) -> None:
    """Turn into dates, in place, each column whose values all have this format."""
    has_dates = False
    for position, (_, column) in enumerate(frame.items()):
        try:
            dates = pd.to_datetime(column.dropna().astype(str), format=date_format)
        except (ValueError, re.error):
            continue
        if len(dates):
            frame.isetitem(position, dates.reindex(frame.index))
            has_dates = True
    if not has_dates:
        raise InputError(f"no column has only dates like {date_format}. Check it.", "--date-format")
