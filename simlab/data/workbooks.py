"""Reads a sheet of an Excel or OpenDocument workbook. Rows are labelled as in the sheet."""

import io
import zipfile
import zlib
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from dgp.errors import InputError
from simlab.data.cells import tabulate, tidy
from simlab.data.limits import chosen_part
from simlab.data.reading import Reading

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def parse(raw: bytes, how: Reading) -> pd.DataFrame:
    """Read the named sheet, or the only one that has cells."""
    try:
        try:
            sheet = _sheet(raw, how.sheet)
        except CalamineError:
            sheet = _sheet(_repacked(raw), how.sheet)
    except CalamineError as error:
        raise InputError(f"this is not a readable workbook ({error}). Save it as CSV.") from None
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        # A cell that spans rows holds for each. One that spans columns is a title or a heading.
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top : bottom + 1]:
                row[left] = rows[top][left]
    return tabulate([(number, list(map(_cell, row))) for number, row in enumerate(rows, 1)], how)


def _repacked(raw: bytes) -> bytes:
    """Some programs write a zip file that only a lenient reader takes."""
    try:
        old, repacked = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
        with zipfile.ZipFile(repacked, "w") as new:
            for part in old.infolist():
                if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile  # only those keep to the size that they declare
                with old.open(part) as content:
                    new.writestr(part.filename, content.read(part.file_size))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return raw
    return repacked.getvalue()


def _sheet(raw: bytes, wanted: str | None) -> CalamineSheet:
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = book.sheet_names
    if wanted is None:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    return book.get_sheet_by_name(chosen_part(names, wanted, "workbook", "sheet"))


def _cell(value: Any) -> Any:
    """Numbers stay numbers, so that no decimal mark is at stake; all else becomes text."""
    if isinstance(value, int | float):
        return int(value) if value == int(value) and abs(value) < 2**53 else value
    return tidy(str(value))
