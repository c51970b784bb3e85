"""Reads users' data files."""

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
from simlab.data.non_firm_rows import foreign_rows
from simlab.data.reading import Reading


def read_table(path: Path, *, as_it_is: bool = False, **choices: Any) -> pd.DataFrame:
    """Read any format, which is told by the content. ``choices`` are those of ``Reading``.

    With ``as_it_is``, a file that has types, and so was made by a program, keeps every row.
    """
    if not path.exists() or path.is_dir():
        nearby = sorted(file.name for file in path.parent.glob("*.*"))
        raise InputError(f"no such file. {suggest(path.name, nearby)}")
    check_size(path.stat().st_size, unpacked=False)
    how = Reading(**choices)
    raw, sheet = archives.unpacked(path.read_bytes(), how.sheet)
    how = dataclasses.replace(how, sheet=sheet)
    if (frame := typed_files.parse(raw, how)) is not None:
        frame = frame if as_it_is else frame[~foreign_rows(frame, how)]
    elif raw.startswith(workbooks.SIGNATURES):
        frame = workbooks.parse(raw, how)
    else:
        frame = delimited.parse(_text(raw, how.encoding), how)
    return frame if how.date_format is None else _with_dates(frame, how.date_format)


def _text(raw: bytes, encoding: str | None) -> str:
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
