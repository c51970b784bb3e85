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
_PLAIN = {
    *("numeric", "double", "integer", "logical", "character", "matrix", "array", "AsIs", "ordered"),
    *("ts", "mts", "pseries", "difftime", "hms", "units", "ITime", "avector", "noquote", "glue"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"),
}
_DECLARING = {"factor", "integer64", "Date", "POSIXct", "yearmon", "yearqtr"}
_KINDS = {r.LIST: "an R list", r.COMPLEX: "complex numbers", r.RAW: "raw bytes"}


def parse(raw: bytes, how: Reading) -> pd.DataFrame:
    """The table that was asked for, or else the only one."""
    reader = r.Reader(raw)
    top, native = reader.item(), reader.encoding
    # R calls plain ASCII by this name, and then other bytes are mostly UTF-8.
    converter = _Converter(how.encoding or (native if native != "ANSI_X3.4-1968" else None))
    objects = {"": top}
    if top.kind == r.PAIRS:
        objects = dict(top.value)
    elif top.kind == r.LIST and not converter.is_table(top):
        objects = dict(zip(converter.names(top.attributes.get("names")), top.value, strict=False))
    tables = {name: node for name, node in objects.items() if converter.is_table(node)}
    return converter.frame(tables[chosen_part(tables, how.sheet, "R file", "data frame")])


class _Converter:
    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding or "utf-8"

    def is_table(self, node: r.Node) -> bool:
        if node.kind == r.LIST:
            return "data.frame" in self.names(node.attributes.get("class"))
        headings = node.attributes.get("dimnames")
        return bool(headings and len(headings.value) == 2 and headings.value[1].value)

    def names(self, node: r.Node | None) -> list[str]:
        """A name that cannot be decoded keeps a letter for each byte."""
        if not (node and node.kind == r.STRINGS):
            return []
        try:
            return [text or "" for text in self._texts(node)]
        except (UnicodeError, LookupError):
            return [(item.value or b"").decode("latin-1") for item in node.value]

    def frame(self, node: r.Node) -> pd.DataFrame:
        named = list(self._columns(node))
        if index := node.attributes.get("index"):  # plm keeps the firms and periods there
            known = {name for name, _ in named}
            more = self._columns(index) if self.is_table(index) else ()
            named += [(name, column) for name, column in more if name not in known]
        n_rows = _n_rows(node)
        frame = pd.DataFrame(
            {k: self._column(column, n_rows) for k, (_, column) in enumerate(named)}
        )
        frame.columns = pd.Index([tidy(name) for name, _ in named])
        frame.attrs[VALUE_LABELS] = {
            tidy(name): dict(zip(labels.value.tolist(), words, strict=True))
            for name, column in named
            if (labels := column.attributes.get("labels")) and labels.kind in (r.INTEGER, r.REAL)
            if (words := self.names(labels.attributes.get("names")))
        }
        return frame

    def _columns(self, node: r.Node) -> Iterator[tuple[str, r.Node]]:
        if node.kind == r.LIST:
            yield from zip(self.names(node.attributes.get("names")), node.value, strict=True)
            return
        n_rows = _n_rows(node)
        for place, name in enumerate(self.names(node.attributes["dimnames"].value[1])):
            yield name, r.Node(node.kind, node.value[place * n_rows : (place + 1) * n_rows])

    def _column(self, node: r.Node, n_rows: int) -> pd.Series:
        classes = self.names(node.attributes.get("class"))
        if node.kind not in (r.LOGICAL, r.INTEGER, r.REAL, r.STRINGS):
            return unreadable(_KINDS.get(node.kind, "an R object"), n_rows)
        if len(node.value) != n_rows:
            return unreadable("a matrix", n_rows, "Give each of its columns a name of its own.")
        if not (_DECLARING.intersection(classes) or _PLAIN.issuperset(classes)):
            return unreadable(f"values of R's class {classes[0]}", n_rows)
        try:
            return self._as_declared(node, classes)
        except UnicodeError:
            what = f"text that is not in {self._encoding}"
            return unreadable(what, n_rows, "Give its --encoding, as in cp1252.")
        except (ValueError, LookupError, OverflowError, TypeError) as error:
            return unreadable(f"values that are not as declared ({error!s:.60})", n_rows)

    def _as_declared(self, node: r.Node, classes: list[str]) -> pd.Series:
        if "integer64" in classes:  # its integers are stored in the bits of doubles
            return _integers(node.value.view(np.int64), -(2**63))
        values = self._plain(node)
        if "factor" in classes:
            levels = self._texts(node.attributes["levels"])
            labels = values.map(dict(enumerate(levels, 1)))
            known = dict.fromkeys(level for level in levels if level is not None)
            return pd.Series(pd.Categorical(labels, list(known)))
        if codes := node.attributes.get("na_values"):
            values = values.mask(values.isin(self._plain(codes)))
        if ends := node.attributes.get("na_range"):
            values = values.mask(values.between(*ends.value).fillna(False))
        if "Date" in classes:
            return pd.to_datetime(values.astype(float), unit="D")
        if "POSIXct" in classes:
            zone = [*self.names(node.attributes.get("tzone")), ""][0] or "UTC"
            return pd.to_datetime(values.astype(float), unit="s", utc=True).dt.tz_convert(zone)
        if "yearmon" in classes or "yearqtr" in classes:
            months = (12 * (values - 1970)).round().to_numpy(float)
            return pd.Series(months.astype("datetime64[M]").astype("datetime64[s]"))
        return values

    def _plain(self, node: r.Node) -> pd.Series:
        if node.kind == r.STRINGS:
            return pd.Series(self._texts(node), dtype=object)
        if node.kind == r.REAL:  # R's NA would signal in arithmetic
            return pd.Series(np.where(np.isnan(node.value), np.nan, node.value))
        values = _integers(node.value, r.MISSING_INTEGER)
        if node.kind == r.LOGICAL:
            return values.astype("boolean" if values.hasnans else bool)
        return values

    def _texts(self, node: r.Node) -> list[Any]:
        return [
            None if item.value is None else item.value.decode(item.encoding or self._encoding)
            for item in node.value
        ]


def _integers(values: np.ndarray, missing: int) -> pd.Series:
    values, is_missing = values.astype(np.int64), values == missing
    return pd.Series(pd.arrays.IntegerArray(values, is_missing) if is_missing.any() else values)


def _n_rows(node: r.Node) -> int:
    if node.kind != r.LIST:
        return int(node.attributes["dim"].value[0])
    names = node.attributes["row.names"]
    is_count = names.kind == r.INTEGER and len(names.value) == 2
    if is_count and names.value[0] == r.MISSING_INTEGER:
        return abs(int(names.value[1]))
    return len(names.value)
