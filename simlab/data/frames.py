"""Takes users' frames as they come: from polars or Arrow, and with names in any Unicode form."""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from dgp.errors import InputError
from simlab.data.names import names_mentioned


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    found = data.collect() if hasattr(data, "collect_schema") and hasattr(data, "collect") else data
    found = found.to_pandas() if hasattr(found, "to_pandas") else found
    if not isinstance(found, pd.DataFrame):
        kind = type(data).__name__
        raise InputError(f"the data must be a pandas or polars DataFrame, not {kind}.")
    return found


def plain(column: pd.Series) -> pd.Series:
    """A column in NumPy's types, if it is in Arrow's."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow as pa

    values = pa.array(column).to_pandas(date_as_object=False)
    is_decimal = pa.types.is_decimal(column.dtype.pyarrow_dtype)
    return (
        (values.astype(float) if is_decimal else values).set_axis(column.index).rename(column.name)
    )


def with_typed_names(data: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    """Copy a column under the name that was typed, if only their Unicode forms differ."""
    texts = list(_texts(options))
    if all(text.isascii() for text in texts):
        return data
    typed = {name for text in texts for name in names_mentioned(text) if name not in data}
    for name in sorted(typed):
        twins = [known for known in data.columns if _form(known) == _form(name)]
        if len(set(twins)) == len(twins) == 1:
            data = data.assign(**{name: data[twins[0]]})
    return data


def _texts(options: Mapping[str, Any]) -> Iterator[str]:
    for value in options.values():
        yield from (v for v in (value if isinstance(value, list) else [value]) if type(v) is str)


def _form(name: object) -> str:
    return unicodedata.normalize("NFKC", str(name))
