"""Reads the formats that keep their columns' types: Parquet, Stata, SPSS, SAS and R."""

import functools
import io
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import r_frames, statistical_files
from simlab.data.limits import check_size
from simlab.data.reading import VALUE_LABELS, Reading
from simlab.data.unreadable import is_unreadable, unreadable

Reader = Callable[[bytes, Reading], pd.DataFrame]

# What a 64-bit number takes in memory, however well a file has compressed it.
_BYTES_PER_NUMBER = 8


class _Format(NamedTuple):
    name: str
    signature: bytes  # a pattern that the start of such a file matches
    read: Reader


def parse(raw: bytes, reading: Reading) -> pd.DataFrame | None:
    """Read a file of one of these formats, or return None if its content is of none of them."""
    for name, signature, read in _FORMATS:
        if not re.match(signature, raw, re.DOTALL):
            continue
        try:
            with warnings.catch_warnings(action="ignore"):  # about attributes that are unused
                return _standardised(read(raw, reading), reading)
        except InputError:
            raise
        except Exception as error:  # each library has its own, and some let any through
            problem = f"this {name} file is damaged, or of a kind that cannot be read"
            raise InputError(f"{problem} ({error!s:.100}). Save it again, or as CSV.") from None
    return None


def _standardised(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Give a frame plain names and types and rows numbered from 1, and apply the user's choices."""
    labels = frame.attrs.pop(VALUE_LABELS, {})
    has_unnamed_index = frame.index.names == [None]
    frame = frame.reset_index(drop=has_unnamed_index)
    frame.columns = pd.Index([str(name).strip() for name in frame.columns])

    for position, (_, column) in enumerate(frame.items()):
        column = _with_standard_type(column)
        if reading.missing and column.dtype.kind != "M" and not is_unreadable(column):
            column = _without_missing_codes(column, reading)
        frame.isetitem(position, column)
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))

    if reading.header_row is not None:
        raise InputError("this file names its own columns. Leave this out.", "--header-row")
    if reading.drop_rows:
        frame = frame[~np.array(reading.is_dropped(frame.index))]
    if reading.labelled:
        frame.attrs[VALUE_LABELS] = {
            name: labels[name] for name in reading.labelled if name in labels
        }
    return frame


def _with_standard_type(column: pd.Series) -> pd.Series:
    """Widen narrow integers to 64 bits, and take the time zone from dates."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iu" and dtype.itemsize < _BYTES_PER_NUMBER:
        return column.astype(np.int64)
    if isinstance(dtype, pd.DatetimeTZDtype):  # a period is one of the local calendar
        return column.dt.tz_localize(None)
    return column


def _without_missing_codes(column: pd.Series, reading: Reading) -> pd.Series:
    """Empty the cells that hold a code of --missing, whether as text or as a number."""
    codes = pd.Series(reading.missing, dtype=object)
    numeric_codes = pd.to_numeric(codes, errors="coerce").dropna()
    if column.dtype == np.float32:  # a code such as -99.9 must be rounded as the column was
        numeric_codes = numeric_codes.astype(column.dtype)
    return column.mask(column.astype(object).isin([*reading.missing, *numeric_codes]))


def _read_parquet(raw: bytes, reading: Reading) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(io.BytesIO(raw))
    row_groups = map(metadata.row_group, range(metadata.num_row_groups))
    stored_bytes = sum(row_group.total_byte_size for row_group in row_groups)
    check_size(max(stored_bytes, _BYTES_PER_NUMBER * metadata.num_rows * metadata.num_columns))

    frame = pd.read_parquet(io.BytesIO(raw))
    for field in pq.read_schema(io.BytesIO(raw)):
        if field.name not in frame:
            continue
        if pa.types.is_nested(field.type) or pa.types.is_binary(field.type):
            placeholder = unreadable(f"values of type {field.type}", len(frame))
            frame[field.name] = placeholder.set_axis(frame.index)
        elif pa.types.is_int64(field.type) and frame[field.name].dtype.kind == "f":
            # Beside a gap the integers became floats, in which long identifiers merge.
            integers = pq.read_table(io.BytesIO(raw), columns=[field.name])[0]
            frame[field.name] = pd.array(integers.to_pylist(), dtype="Int64")
    return frame


def _pyreadstat_reader(function_name: str) -> Reader:
    return functools.partial(statistical_files.read_with_pyreadstat, function_name)


_FORMATS = (
    _Format("Parquet", rb"PAR1\x15", _read_parquet),
    _Format("Stata", rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", statistical_files.read_stata),
    _Format("SPSS", rb"\$FL[23]@", _pyreadstat_reader("read_sav")),
    _Format("SPSS", rb".{0,200}SPSS PORT FILE", _pyreadstat_reader("read_por")),
    _Format("SAS", rb"\x00{12}\xc2\xea\x81\x60", _pyreadstat_reader("read_sas7bdat")),
    _Format("SAS", rb"HEADER RECORD\*{7}LIB", _pyreadstat_reader("read_xport")),
    _Format("R", rb"RD[ABX][23]\r?\n|X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}", r_frames.parse),
    _Format("R", rb"A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n", r_frames.parse),
)
