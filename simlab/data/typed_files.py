"""Reads the formats that keep their columns' types: Parquet, Stata, SPSS, SAS and R."""

import importlib
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.cells import tidy
from simlab.data.limits import check_size, chosen_part
from simlab.data.reading import Reading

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
    frame = frame.reset_index(drop=frame.index.names == [None])
    frame.columns = pd.Index([str(name).strip() for name in frame.columns])
    numbers = pd.to_numeric(pd.Series(how.missing, dtype=object), errors="coerce").dropna()
    for position, (_, column) in enumerate(frame.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
            column = column.astype(np.int64 if column.dtype.itemsize < 8 else column.dtype)
        if how.missing:
            codes = numbers.astype(column.dtype) if column.dtype == np.float32 else numbers
            column = column.mask(column.astype(object).isin([*how.missing, *codes]))
        frame.isetitem(position, column)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


def _parquet(raw: bytes, how: Reading) -> pd.DataFrame:
    import pyarrow.parquet as pq

    found = pq.read_metadata(io.BytesIO(raw))
    stored = sum(found.row_group(k).total_byte_size for k in range(found.num_row_groups))
    check_size(max(stored, 8 * found.num_rows * found.num_columns))
    return pd.read_parquet(io.BytesIO(raw))


def _stata(raw: bytes, how: Reading) -> pd.DataFrame:
    """As in Stata, a value label leaves a number a number, and "" is missing."""
    return pd.read_stata(io.BytesIO(raw), convert_categoricals=False).replace("", None)


def _by_readstat(function: str) -> Reader:
    def read(raw: bytes, how: Reading) -> pd.DataFrame:
        reader = getattr(_library("pyreadstat", "SPSS and SAS"), function)
        about = reader(io.BytesIO(raw), metadataonly=True, encoding=how.encoding)[1]
        check_size((about.number_rows or 0) * sum(about.variable_storage_width.values()))
        return reader(io.BytesIO(raw), encoding=how.encoding)[0].replace("", None)

    return read


def _r(raw: bytes, how: Reading) -> pd.DataFrame:
    rdata = _library("rdata", "R")

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def checked(state: Any) -> Any:  # R stores 1:n as its ends
            check_size(8 * state.value[0])
            return expand(state)

        return checked

    compact = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    compact |= {name: bounded(compact[name]) for name in (b"compact_intseq", b"compact_realseq")}
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: pd.to_datetime(days, unit="D").array,
        "POSIXct": _r_times,
    }
    parsed = rdata.parser.parse_data(raw, altrep_constructor_dict=compact)
    found = rdata.conversion.convert(parsed, classes, default_encoding=how.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    tables = {
        str(name): value if isinstance(value, pd.DataFrame) else value.to_pandas()
        for name, value in objects.items()
        if getattr(value, "ndim", 0) == 2 and not isinstance(value, np.ndarray)
    }
    frame = tables[chosen_part(tables, how.sheet, "R file", "data frame")]
    return frame.rename(columns=lambda name: tidy(str(name))).reset_index(drop=True)


def _r_times(seconds: Any, attributes: dict[str, Any]) -> Any:
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None).array


def _library(name: str, formats: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{formats} files need the package {name}. Install it by: pip install {name}, or "
            'pip install ".[formats]" in a clone of simlab.'
        ) from None


_FORMATS: dict[bytes, tuple[str, Reader]] = {
    rb"PAR1\x15": ("Parquet", _parquet),
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01": ("Stata", _stata),
    rb"\$FL[23]@": ("SPSS", _by_readstat("read_sav")),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", _by_readstat("read_sas7bdat")),
    rb"HEADER RECORD\*{7}LIB": ("SAS", _by_readstat("read_xport")),
    rb"RD[ABX][23]\n|X\n\x00{3}[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n\d+\n": ("R", _r),
}
