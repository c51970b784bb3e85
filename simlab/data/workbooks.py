"""Reads a sheet of an Excel or OpenDocument workbook. Rows are labelled as in the sheet."""

import io
import zipfile
import zlib
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from dgp.errors import InputError
from simlab.data.archives import BOUNDED_ZIP_METHODS, ZIP_SIGNATURE
from simlab.data.cells import Record, tabulate, tidy
from simlab.data.limits import chosen_part
from simlab.data.reading import Reading

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
SIGNATURES = (ZIP_SIGNATURE, _XLS_SIGNATURE)

# From here on every float is whole, so being whole no longer shows that an integer was meant.
_EXACT_INTEGER_LIMIT = 2**53


def parse(raw: bytes, reading: Reading) -> pd.DataFrame:
    """Read the sheet that ``reading.sheet`` names, or else the only one that has cells."""
    try:
        try:
            sheet = _open_sheet(raw, reading.sheet)
        except CalamineError:
            sheet = _open_sheet(_repacked(raw), reading.sheet)
    except CalamineError as error:
        raise InputError(f"this is not a readable workbook ({error}). Save it as CSV.") from None

    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        # A cell that spans rows holds for each. One that spans columns is a title or a heading.
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top : bottom + 1]:
                row[left] = rows[top][left]

    records = [Record(line, list(map(_number_or_text, row))) for line, row in enumerate(rows, 1)]
    return tabulate(records, reading)


def _repacked(raw: bytes) -> bytes:
    """Write a zip file anew, since some programs write one that only a lenient reader takes.

    If that fails, the file is returned as it is.
    """
    buffer = io.BytesIO()
    try:
        original = zipfile.ZipFile(io.BytesIO(raw))
        with zipfile.ZipFile(buffer, "w") as repacked:
            for member in original.infolist():
                if member.compress_type not in BOUNDED_ZIP_METHODS:
                    return raw
                with original.open(member) as content:
                    repacked.writestr(member.filename, content.read(member.file_size))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return raw
    return buffer.getvalue()


def _open_sheet(raw: bytes, wanted: str | None) -> CalamineSheet:
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = book.sheet_names
    if wanted is None:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    return book.get_sheet_by_name(chosen_part(names, wanted, "workbook", "sheet"))


def _number_or_text(value: Any) -> Any:
    """Keep a cell's number a number, so that no decimal mark is at stake. All else becomes text."""
    if not isinstance(value, int | float):
        return tidy(str(value))
    is_integer = value == int(value) and abs(value) < _EXACT_INTEGER_LIMIT
    return int(value) if is_integer else value
