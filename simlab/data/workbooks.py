"""Reads a sheet of an Excel or OpenDocument workbook. Rows are labelled as in the sheet."""

import io
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from dgp.errors import InputError
from simlab.data.cells import tabulate, tidy
from simlab.data.limits import chosen_part
from simlab.data.reading import Reading

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def parse(raw: bytes, how: Reading) -> pd.DataFrame:
    """Read the named sheet, or the only one that has cells."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if how.sheet is None:
            names = [name for name in names if book.get_sheet_by_name(name).height]
        sheet = book.get_sheet_by_name(chosen_part(names, how.sheet, "workbook", "sheet"))
    except CalamineError as error:
        raise InputError(f"this is not a readable workbook ({error}). Save it as CSV.") from None
    rows = sheet.to_python(skip_empty_area=False)
    return tabulate([(number, list(map(_cell, row))) for number, row in enumerate(rows, 1)], how)


def _cell(value: Any) -> Any:
    """Numbers stay numbers, so that no decimal mark is at stake; all else becomes text."""
    if isinstance(value, int | float):
        return int(value) if value == int(value) and abs(value) < 2**53 else value
    return tidy(str(value))
