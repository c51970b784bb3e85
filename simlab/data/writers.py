"""Writes a table in the format that its file's suffix names."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from dgp.errors import InputError
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.text import printable, spreadsheet_safe

# Excel's sheets have 2^20 rows, of which the names take one.
MAX_SHEET_ROWS = 1_048_575
# Stata's own limits on the length of a column's name and of its label.
MAX_STATA_NAME = 32
MAX_STATA_LABEL = 80

# Room for an underscore and five digits, which tell apart names that would be the same.
_STATA_SUFFIX_LENGTH = 6
# The format of Stata 14, which is the first to hold Unicode.
_STATA_FORMAT = 118
# CSV under one of these suffixes would pass for a damaged file.
_REFUSED_SUFFIXES = (".xls", ".xlsb", ".xlsm", ".gz", ".zip")
# NumPy's letters for booleans, integers, floats and dates.
_NON_TEXT_KINDS = "biufM"


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame in the format of the path's suffix, or as CSV if the suffix is unknown."""
    check_destination(path, len(frame))
    encode = _ENCODERS.get(path.suffix.lower(), as_csv)
    write_atomically(path, encode(frame))


def check_destination(path: Path, n_rows: int) -> None:
    """Raise the errors of writing that can be foreseen, so that no long computation ends in one."""
    suffix = path.suffix.lower()
    if suffix in _REFUSED_SUFFIXES:
        raise InputError(
            f"{path}: cannot write {suffix} files. Use .csv, .tsv, .xlsx, .ods, .dta or .parquet."
        )
    if suffix in (".xlsx", ".ods") and n_rows > MAX_SHEET_ROWS:
        raise InputError(f"{path}: a sheet holds {MAX_SHEET_ROWS:,} rows. Use .csv or .parquet.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    ancestor = next(parent for parent in path.absolute().parents if parent.exists())
    if not ancestor.is_dir():
        raise InputError(f"{path}: {ancestor.name} is a file, not a folder. Name another place.")


def as_csv(frame: pd.DataFrame, separator: str = ",") -> bytes:
    """Encode a frame as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    safe = frame.rename(columns=spreadsheet_safe)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in _NON_TEXT_KINDS:
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(spreadsheet_safe))
    text = safe.to_csv(index=False, sep=separator, lineterminator="\n")
    return text.encode(errors="backslashreplace")


def excel(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Encode frames as the named sheets of a workbook.

    Unlike CSV, a workbook can hold text that starts with = just as it is.
    """
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        for row, values in enumerate(_sheet_rows(frame), 1):
            for column, value in enumerate(values, 1):
                if value is None:
                    continue
                cell = sheet.cell(row, column, value)
                if isinstance(value, str):
                    cell.data_type = "s"  # text, and never a formula

    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def parquet_ready(frame: pd.DataFrame) -> pd.DataFrame:
    """Make text of each column that mixes numbers and words, since Parquet takes only one type."""
    frame = frame.rename(columns=str)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            frame.isetitem(position, column.map(str, na_action="ignore"))
    return frame


def _sheet_rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """The heading and then each row, as finite numbers, text and None."""

    def as_cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if pd.api.types.is_number(value) and math.isfinite(value):
            return value
        return printable(value).removesuffix(" 00:00:00")

    for values in [frame.columns, *frame.itertuples(index=False)]:
        yield [as_cell(value) for value in values]


def _as_open_document(frame: pd.DataFrame) -> bytes:
    from odf import opendocument, table, text

    book = opendocument.OpenDocumentSpreadsheet()
    sheet = table.Table(name="table")
    for values in _sheet_rows(frame):
        row = table.TableRow(parent=sheet)
        for value in values:
            if isinstance(value, str):
                text.P(text=value, parent=table.TableCell(valuetype="string", parent=row))
            elif value is None:
                table.TableCell(parent=row)
            else:
                table.TableCell(valuetype="float", value=repr(float(value)), parent=row)
    book.spreadsheet.addElement(sheet)

    buffer = io.BytesIO()
    book.write(buffer)
    return buffer.getvalue()


def _as_stata(frame: pd.DataFrame) -> bytes:
    """Encode a frame for Stata, which has no infinity and restricts names.

    Each column keeps its full name as its label.
    """
    frame = parquet_ready(frame).replace([math.inf, -math.inf], math.nan)
    labels = {}
    for position, (name, column) in enumerate(frame.items()):
        stata_name = re.sub(r"\W|^(?=\d)", "_", str(name))[:MAX_STATA_NAME]
        if stata_name in labels:
            stata_name = f"{stata_name[: MAX_STATA_NAME - _STATA_SUFFIX_LENGTH]}_{position}"
        labels[stata_name] = str(name)[:MAX_STATA_LABEL]
        if column.dtype.kind not in _NON_TEXT_KINDS:
            frame.isetitem(position, column.astype(object).fillna("").map(str).astype(object))
    frame = frame.set_axis(list(labels), axis="columns")

    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=pd.errors.InvalidColumnName):
        frame.to_stata(buffer, write_index=False, version=_STATA_FORMAT, variable_labels=labels)
    return buffer.getvalue()


_ENCODERS: dict[str, Callable[[pd.DataFrame], bytes]] = {
    ".tsv": lambda frame: as_csv(frame, "\t"),
    ".parquet": lambda frame: parquet_ready(frame).to_parquet(index=False),
    ".xlsx": lambda frame: excel({"table": frame}),
    ".ods": _as_open_document,
    ".dta": _as_stata,
}
