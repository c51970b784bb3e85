"""Reads the formats that keep their columns' types: Parquet, Stata, SPSS, SAS and R."""

import functools
import io
import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import r_frames, statistical_files
from simlab.data.limits import check_size
from simlab.data.reading import VALUE_LABELS, Reading
from simlab.data.unreadable import is_unreadable, unreadable

Reader = Callable[[bytes, Reading], pd.DataFrame]


def parse(raw: bytes, how: Reading) -> pd.DataFrame | None:
    """None if the content is of none of these formats."""
    for signature, (name, reader) in _FORMATS.items():
        if re.match(signature, raw, re.DOTALL):
            try:
                with warnings.catch_warnings(action="ignore"):  # about attributes that are unused
                    return _tidied(reader(raw, how), how)
            except InputError:
                raise
            except Exception as error:  # each library has its own, and some let any through
                problem = f"this {name} file is damaged, or of a kind that cannot be read"
                raise InputError(f"{problem} ({error!s:.100}). Save it again, or as CSV.") from None
    return None


def _tidied(frame: pd.DataFrame, how: Reading) -> pd.DataFrame:
    labels = frame.attrs.pop(VALUE_LABELS, {})
    frame = frame.reset_index(drop=frame.index.names == [None])
    frame.columns = pd.Index([str(name).strip() for name in frame.columns])
    numbers = pd.to_numeric(pd.Series(how.missing, dtype=object), errors="coerce").dropna()
    for position, (_, column) in enumerate(frame.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
            column = column.astype(np.int64 if column.dtype.itemsize < 8 else column.dtype)
        if isinstance(column.dtype, pd.DatetimeTZDtype):  # a period is one of the local calendar
            column = column.dt.tz_localize(None)
        if how.missing and column.dtype.kind != "M" and not is_unreadable(column):
            codes = numbers.astype(column.dtype) if column.dtype == np.float32 else numbers
            column = column.mask(column.astype(object).isin([*how.missing, *codes]))
        frame.isetitem(position, column)
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    if how.header_row is not None:
        raise InputError("this file names its own columns. Leave this out.", "--header-row")
    if how.drop_rows:
        frame = frame[~np.array(how.is_dropped(frame.index))]
    if how.labelled:
        frame.attrs[VALUE_LABELS] = {name: labels[name] for name in how.labelled if name in labels}
    return frame


def _parquet(raw: bytes, how: Reading) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    found = pq.read_metadata(io.BytesIO(raw))
    stored = sum(found.row_group(k).total_byte_size for k in range(found.num_row_groups))
    check_size(max(stored, 8 * found.num_rows * found.num_columns))
    frame = pd.read_parquet(io.BytesIO(raw))
    for column in pq.read_schema(io.BytesIO(raw)):
        if column.name not in frame:
            continue
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            frame[column.name] = unreadable(f"values of type {column.type}", len(frame)).set_axis(
                frame.index
            )
        elif pa.types.is_int64(column.type) and frame[column.name].dtype.kind == "f":
            # Beside a gap they became floats, in which long identifiers merge.
            whole = pq.read_table(io.BytesIO(raw), columns=[column.name])[0]
            frame[column.name] = pd.array(whole.to_pylist(), dtype="Int64")
    return frame


def _by_readstat(function: str) -> Reader:
    return functools.partial(statistical_files.by_readstat, function)


_FORMATS: dict[bytes, tuple[str, Reader]] = {
    rb"PAR1\x15": ("Parquet", _parquet),
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01": ("Stata", statistical_files.stata),
    rb"\$FL[23]@": ("SPSS", _by_readstat("read_sav")),
    rb".{0,200}SPSS PORT FILE": ("SPSS", _by_readstat("read_por")),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", _by_readstat("read_sas7bdat")),
    rb"HEADER RECORD\*{7}LIB": ("SAS", _by_readstat("read_xport")),
    rb"RD[ABX][23]\r?\n|X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}": ("R", r_frames.parse),
    rb"A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": ("R", r_frames.parse),
}
