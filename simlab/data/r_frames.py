"""Makes a table of a data frame or a matrix in an R file, and honours what its columns declare."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simlab.data import r_serial as r
from simlab.data.cells import tidy
from simlab.data.limits import chosen_part
from simlab.data.reading import VALUE_LABELS, Reading
from simlab.data.unreadable import unreadable

# Classes that leave the meaning of the values as it is.
_PLAIN_CLASSES = {
    *("numeric", "double", "integer", "logical", "character", "matrix", "array", "AsIs", "ordered"),
    *("ts", "mts", "pseries", "difftime", "hms", "units", "ITime", "avector", "noquote", "glue"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"),
}
# Classes that give the values another meaning, which is known here.
_CONVERTED_CLASSES = {"factor", "integer64", "Date", "POSIXct", "yearmon", "yearqtr"}
_UNREADABLE_KINDS = {r.LIST: "an R list", r.COMPLEX: "complex numbers", r.RAW: "raw bytes"}
_MISSING_INTEGER_64 = -(2**63)
# R calls plain ASCII by this name, and any other bytes in such a file are mostly UTF-8.
_ASCII = "ANSI_X3.4-1968"


def parse(raw: bytes, reading: Reading) -> pd.DataFrame:
    """Read the table that ``reading.sheet`` names in an .rda or .rds file, or else the only one."""
    reader = r.Reader(raw)
    root = reader.read_object()
    file_encoding = None if reader.encoding == _ASCII else reader.encoding
    converter = _Converter(reading.encoding or file_encoding or "utf-8")

    if root.kind == r.PAIRLIST:  # a workspace
        objects = dict(root.value)
    elif root.kind == r.LIST and not converter.is_table(root):
        objects = dict(zip(converter.text_attribute(root, "names"), root.value, strict=False))
    else:
        objects = {"": root}

    tables = {name: node for name, node in objects.items() if converter.is_table(node)}
    return converter.frame(tables[chosen_part(tables, reading.sheet, "R file", "data frame")])


class _Converter:
    """Turns R objects into those of pandas. ``encoding`` is for the texts that declare none."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def is_table(self, node: r.Node) -> bool:
        """Whether an object is a data frame, or a matrix whose columns have names."""
        if node.kind == r.LIST:
            return "data.frame" in self.text_attribute(node, "class")
        dimnames = node.attributes.get("dimnames")
        return bool(dimnames and len(dimnames.value) == 2 and dimnames.value[1].value)

    def text_attribute(self, node: r.Node, attribute: str) -> list[str]:
        """The texts of an attribute such as "names" or "class". They are none if it is absent."""
        return self._names(node.attributes.get(attribute))

    def frame(self, table: r.Node) -> pd.DataFrame:
        """Convert a data frame or a matrix. Its value labels go in the frame's ``attrs``."""
        columns = list(self._named_columns(table))
        index = table.attributes.get("index")  # plm keeps the firms and periods there
        if index and self.is_table(index):
            names = {name for name, _ in columns}
            columns += [
                (name, node) for name, node in self._named_columns(index) if name not in names
            ]

        n_rows = _n_rows(table)
        frame = pd.DataFrame(
            {position: self._column(node, n_rows) for position, (_, node) in enumerate(columns)}
        )
        frame.columns = pd.Index([tidy(name) for name, _ in columns])

        value_labels = {}
        for name, node in columns:
            if words_by_code := self._value_labels(node):
                value_labels[tidy(name)] = words_by_code
        frame.attrs[VALUE_LABELS] = value_labels
        return frame

    def _named_columns(self, table: r.Node) -> Iterator[tuple[str, r.Node]]:
        if table.kind == r.LIST:
            yield from zip(self.text_attribute(table, "names"), table.value, strict=True)
            return
        # A matrix is stored column by column.
        n_rows = _n_rows(table)
        column_names = self._names(table.attributes["dimnames"].value[1])
        for position, name in enumerate(column_names):
            yield name, r.Node(table.kind, table.value[position * n_rows : (position + 1) * n_rows])

    def _value_labels(self, column: r.Node) -> dict[Any, str]:
        """The word for each code of a labelled column."""
        codes = column.attributes.get("labels")
        if not codes or codes.kind not in (r.INTEGER, r.REAL):
            return {}
        words = self.text_attribute(codes, "names")
        return dict(zip(codes.value.tolist(), words, strict=True)) if words else {}

    def _column(self, node: r.Node, n_rows: int) -> pd.Series:
        """Convert a column, or fill it with the reason why it cannot be read."""
        classes = self.text_attribute(node, "class")
        if node.kind not in (r.LOGICAL, r.INTEGER, r.REAL, r.STRINGS):
            return unreadable(_UNREADABLE_KINDS.get(node.kind, "an R object"), n_rows)
        if len(node.value) != n_rows:
            return unreadable("a matrix", n_rows, "Give each of its columns a name of its own.")
        if not (_CONVERTED_CLASSES.intersection(classes) or _PLAIN_CLASSES.issuperset(classes)):
            return unreadable(f"values of R's class {classes[0]}", n_rows)

        try:
            return self._values_by_class(node, classes)
        except UnicodeError:
            contents = f"text that is not in {self._encoding}"
            return unreadable(contents, n_rows, "Give its --encoding, as in cp1252.")
        except (ValueError, LookupError, OverflowError, TypeError) as error:
            return unreadable(f"values that are not as declared ({error!s:.60})", n_rows)

    def _values_by_class(self, node: r.Node, classes: list[str]) -> pd.Series:
        """A vector's values, with the meaning that its classes and missing codes give them."""
        if "integer64" in classes:  # its integers are stored in the bits of doubles
            return _nullable_integers(node.value.view(np.int64), _MISSING_INTEGER_64)

        values = self._stored_values(node)
        if "factor" in classes:
            levels = self._texts(node.attributes["levels"])
            labels = values.map(dict(enumerate(levels, 1)))
            categories = dict.fromkeys(level for level in levels if level is not None)
            return pd.Series(pd.Categorical(labels, list(categories)))

        if missing_codes := node.attributes.get("na_values"):
            values = values.mask(values.isin(self._stored_values(missing_codes)))
        if missing_range := node.attributes.get("na_range"):
            values = values.mask(values.between(*missing_range.value).fillna(False))

        if "Date" in classes:
            return pd.to_datetime(values.astype(float), unit="D")
        if "POSIXct" in classes:
            zones = self.text_attribute(node, "tzone")
            zone = zones[0] if zones and zones[0] else "UTC"
            return pd.to_datetime(values.astype(float), unit="s", utc=True).dt.tz_convert(zone)
        if "yearmon" in classes or "yearqtr" in classes:  # years with a fraction
            months_since_1970 = (12 * (values - 1970)).round().to_numpy(float)
            return pd.Series(months_since_1970.astype("datetime64[M]").astype("datetime64[s]"))
        return values

    def _stored_values(self, node: r.Node) -> pd.Series:
        """A vector's values as they are stored, whatever its class."""
        if node.kind == r.STRINGS:
            return pd.Series(self._texts(node), dtype=object)
        if node.kind == r.REAL:  # R's NA is a NaN that would signal in arithmetic
            return pd.Series(np.where(np.isnan(node.value), np.nan, node.value))
        values = _nullable_integers(node.value, r.MISSING_INTEGER)
        if node.kind == r.LOGICAL:
            return values.astype("boolean" if values.hasnans else bool)
        return values

    def _names(self, node: r.Node | None) -> list[str]:
        """Decode a vector of names. If that fails, each name keeps a letter for each byte."""
        if not (node and node.kind == r.STRINGS):
            return []
        try:
            return [text or "" for text in self._texts(node)]
        except (UnicodeError, LookupError):
            return [(item.value or b"").decode("latin-1") for item in node.value]

    def _texts(self, node: r.Node) -> list[Any]:
        """Decode a vector of texts, with None for NA."""
        return [
            None if item.value is None else item.value.decode(item.encoding or self._encoding)
            for item in node.value
        ]


def _nullable_integers(values: np.ndarray, missing_code: int) -> pd.Series:
    is_missing = values == missing_code
    integers = values.astype(np.int64)
    if is_missing.any():
        return pd.Series(pd.arrays.IntegerArray(integers, is_missing))
    return pd.Series(integers)


def _n_rows(table: r.Node) -> int:
    if table.kind != r.LIST:
        return int(table.attributes["dim"].value[0])
    row_names = table.attributes["row.names"]
    # R stores the row names 1 to n as just NA and n, or NA and -n.
    if row_names.kind == r.INTEGER and len(row_names.value) == 2:
        first, count = row_names.value
        if first == r.MISSING_INTEGER:
            return abs(int(count))
    return len(row_names.value)
