"""Reads a sheet of an Excel or OpenDocument workbook. Rows are labelled as in the sheet."""

import io
import zipfile
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from dgp.errors import InputError, listing, suggest
from simlab.data.delimited import tabulate, tidy


def parse(raw: bytes, sheet: str | None, decimal: str | None, max_bytes: int) -> pd.DataFrame:
    """Read the named sheet, or the only one that has cells."""
    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).filelist if raw.startswith(b"PK") else []
        if sum(part.file_size for part in parts) > max_bytes:
            raise InputError("unpacked, the workbook is over the size limit. Save it as Parquet.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}", "--sheet")
        sheets = {
            name: book.get_sheet_by_name(name) for name in ([sheet] if sheet else book.sheet_names)
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"this is not a readable workbook ({error}). Save it as CSV.") from None
    filled = [name for name, cells in sheets.items() if cells.height]
    if len(filled) > 1:
        raise InputError(
            f"the workbook has several sheets: {listing(filled)}. Choose with --sheet."
        )
    rows = sheets[filled[0]].to_python(skip_empty_area=False) if filled else []
    records = [(number, list(map(_cell, row))) for number, row in enumerate(rows, 1)]
    return tabulate(records, decimal, delimiter="").rename_axis("row")


def _cell(value: Any) -> Any:
    """Numbers stay numbers, so that no decimal mark is at stake; all else becomes text."""
    if isinstance(value, int | float):
        return int(value) if value == int(value) and abs(value) < 2**53 else value
    return tidy(str(value))
