"""Takes users' frames as they come: from polars or Arrow, and with names in any Unicode form."""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from dgp.errors import InputError
from simlab.data.names import names_mentioned


def as_frame(data: Any) -> pd.DataFrame:
    """Convert a polars frame, lazy or not, or an Arrow table to a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data

    frame = data
    if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):
        frame = frame.collect()
    if hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if not isinstance(frame, pd.DataFrame):
        kind = type(data).__name__
        raise InputError(f"the data must be a pandas or polars DataFrame, not {kind}.")
    return frame


def with_numpy_type(column: pd.Series) -> pd.Series:
    """Convert a column that has one of Arrow's types to NumPy's. Any other is returned as it is."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow as pa

    converted = pa.array(column).to_pandas(date_as_object=False)
    if pa.types.is_decimal(column.dtype.pyarrow_dtype):
        converted = converted.astype(float)
    return converted.set_axis(column.index).rename(column.name)


def with_typed_names(data: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    """Copy a column under the name typed in an option, if only their Unicode forms differ."""
    texts = list(_texts_in(options))
    if all(text.isascii() for text in texts):
        return data

    typed_names = {name for text in texts for name in names_mentioned(text)}
    absent_names = [name for name in typed_names if name not in data]
    for name in sorted(absent_names):
        matches = [column for column in data.columns if _normal_form(column) == _normal_form(name)]
        if len(matches) == 1:
            data = data.assign(**{name: data[matches[0]]})
    return data


def _texts_in(options: Mapping[str, Any]) -> Iterator[str]:
    """Each option that is a text, and each text in an option that is a list."""
    for value in options.values():
        items = value if isinstance(value, list) else [value]
        yield from (item for item in items if type(item) is str)


def _normal_form(name: object) -> str:
    return unicodedata.normalize("NFKC", str(name))
