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

MAX_SHEET_ROWS = 1_048_575
MAX_STATA_NAME = 32

_REFUSED = (".xls", ".xlsb", ".xlsm", ".gz", ".zip")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """An unknown suffix gets CSV."""
    check_destination(path, len(frame))
    write_atomically(path, _WRITERS.get(path.suffix.lower(), as_csv)(frame))


def check_destination(path: Path, n_rows: int) -> None:
    """Raise the errors that can be foreseen, so that no long computation ends in one."""
    suffix = path.suffix.lower()
    if suffix in _REFUSED:
        raise InputError(
            f"{path}: cannot write {suffix} files. Use .csv, .tsv, .xlsx, .ods, .dta or .parquet."
        )
    if suffix in (".xlsx", ".ods") and n_rows > MAX_SHEET_ROWS:
        raise InputError(f"{path}: a sheet holds {MAX_SHEET_ROWS:,} rows. Use .csv or .parquet.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    nearest = next(parent for parent in path.absolute().parents if parent.exists())
    if not nearest.is_dir():
        raise InputError(f"{path}: {nearest.name} is a file, not a folder. Name another place.")


def excel(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Unlike CSV, a workbook can hold text that starts with = just as it is."""
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        for row, values in enumerate(_cells(frame), 1):
            for column, value in enumerate(values, 1):
                if value is not None:
                    cell = sheet.cell(row, column, value)
                    cell.data_type = "s" if isinstance(value, str) else cell.data_type
    book.save(buffer)
    return buffer.getvalue()


def parquet_ready(frame: pd.DataFrame) -> pd.DataFrame:
    """Parquet takes one type to a column, so one that mixes numbers and words becomes text."""
    frame = frame.rename(columns=str)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            frame.isetitem(position, column.map(str, na_action="ignore"))
    return frame


def _cells(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """The heading and the rows, as numbers, text and None."""

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if pd.api.types.is_number(value) and math.isfinite(value):
            return value
        return printable(value).removesuffix(" 00:00:00")

    for values in [frame.columns, *frame.itertuples(index=False)]:
        yield [cell(value) for value in values]


def _open_document(frame: pd.DataFrame) -> bytes:
    from odf import opendocument, table, text

    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="table")
    for values in _cells(frame):
        row = table.TableRow(parent=sheet)
        for value in values:
            if isinstance(value, str):
                text.P(text=value, parent=table.TableCell(valuetype="string", parent=row))
            elif value is None:
                table.TableCell(parent=row)
            else:
                table.TableCell(valuetype="float", value=repr(float(value)), parent=row)
    book.spreadsheet.addElement(sheet)
    book.write(buffer := io.BytesIO())
    return buffer.getvalue()


def _stata(frame: pd.DataFrame) -> bytes:
    """Stata restricts names, so each column keeps its own as its label. It has no infinity."""
    frame, labels = parquet_ready(frame).replace([math.inf, -math.inf], math.nan), {}
    for position, (name, column) in enumerate(frame.items()):
        legal = re.sub(r"\W|^(?=\d)", "_", str(name))[:MAX_STATA_NAME]
        if legal in labels:
            legal = f"{legal[: MAX_STATA_NAME - 6]}_{position}"
        labels[legal] = str(name)[:80]
        if column.dtype.kind not in "biufM":
            frame.isetitem(position, column.astype(object).fillna("").map(str).astype(object))
    frame, buffer = frame.set_axis(list(labels), axis="columns"), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=pd.errors.InvalidColumnName):
        frame.to_stata(buffer, write_index=False, version=118, variable_labels=labels)
    return buffer.getvalue()


def as_csv(frame: pd.DataFrame, separator: str = ",") -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    safe = frame.rename(columns=spreadsheet_safe)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(spreadsheet_safe))
    return safe.to_csv(index=False, sep=separator, lineterminator="\n").encode(
        errors="backslashreplace"
    )


_WRITERS: dict[str, Callable[[pd.DataFrame], bytes]] = {
    ".tsv": lambda frame: as_csv(frame, "\t"),
    ".parquet": lambda frame: parquet_ready(frame).to_parquet(index=False),
    ".xlsx": lambda frame: excel({"table": frame}),
    ".ods": _open_document,
    ".dta": _stata,
}
