"""Reads CSV and its relatives. Rows are labelled by their line in the file."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
from collections import Counter
from typing import Any

import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data import numbers

DELIMITERS = "\t;|,"

_INVISIBLE = re.compile("[\0\u00ad\u200b\u2060\ufeff]")

Record = tuple[int, list[Any]]


def parse(text: str, decimal: str | None) -> pd.DataFrame:
    """Find the delimiter and the header, skip titles and blank rows, and convert numbers."""
    text = text.rstrip("\x1a")
    delimiter = max(DELIMITERS, key=lambda candidate: _regularity(text[:200_000], candidate))
    return tabulate(_records(text, delimiter), decimal, delimiter)


def tabulate(records: list[Record], decimal: str | None, delimiter: str) -> pd.DataFrame:
    """Make a frame of numbered rows of cells, which are text or, from a workbook, numbers."""
    records = [record for record in records if any(cell != "" for cell in record[1])]
    if records and re.fullmatch("sep=.?", "".join(map(str, records[0][1]))):
        records = records[1:]
    if len(records) < 2:
        raise InputError("the file has no data. It needs a row of column names, then the rows.")
    start = _header_position(records)
    (line, header), body = records[start], records[start + 1 :]
    header = list(map(str, header))
    if all(re.fullmatch(r"[-+.,0-9eE]*[0-9]|", name) for name in header):
        raise InputError(f"line {line} holds numbers, not names. Add a row of column names.")
    width = _filled_width(header)
    # A total, a source or a note often closes a table.
    while len(body) > 1 and _is_footer(body[-1][1], width):
        message = f"Line {body[-1][0]} was left out as a footer: {body.pop()[1][0]!r:.60}."
        warnings.warn(message, DataWarning, stacklevel=2)
    if all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        header, width = ["", *header], width + 1  # R leaves its row names without a heading
    for line, cells in body:
        if len(cells) < width or _filled_width(cells) > len(header):
            raise InputError(
                f"line {line} has {len(cells)} fields, but the header has {len(header)}. Remove "
                f"it if it is not data, or put quotes around values that contain {delimiter!r}."
            )
    index = pd.Index([line for line, _ in body], name="line")
    columns = {
        i: pd.Series([cells[i] for _, cells in body], index, dtype=object, name=header[i])
        for i in range(width)
    }
    frame = pd.DataFrame(numbers.convert(columns, decimal, delimiter == ","))
    frame.columns = pd.Index([name or f"column{i + 1}" for i, name in enumerate(header[:width])])
    return frame


def tidy(cell: str) -> str:
    """Make texts that look alike equal, so that one firm does not become two."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def _records(text: str, delimiter: str, limit: int | None = None) -> list[Record]:
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    records, line = [], 1
    try:
        for cells in itertools.islice(reader, limit):
            records.append((line, list(map(tidy, cells))))
            line = reader.line_num + 1
    except csv.Error as error:
        if limit is None:
            raise InputError(
                f"line {line} cannot be read ({error}). Look for an open quote."
            ) from None
    return records


def _regularity(text: str, delimiter: str) -> int:
    """How many of the first rows split into the commonest number of fields, if that is above 1."""
    widths = Counter(len(cells) for _, cells in _records(text, delimiter, 200) if any(cells))
    width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
    # With one column, a comma that the header lacks is a decimal mark.
    if width > 1 and not (delimiter == "," and width == 2 and widths[1] and _one_column(text)):
        return 2 * count
    return int(delimiter == "\t")


def _one_column(text: str) -> bool:
    lines = [line.strip() for line in text.splitlines()[:200] if line.strip()]
    return all(re.fullmatch(r"-?[0-9]+(,[0-9]+)?", line) for line in lines[1:-1])


def _header_position(records: list[Record]) -> int:
    """The first row about as wide as the data. Those above it are titles."""
    filled = [len(cells) - cells.count("") for _, cells in records[:200]]
    typical = Counter(filled).most_common(1)[0][0]
    return next(i for i, count in enumerate(filled) if count >= max(typical - 1, min(typical, 2)))


def _is_footer(cells: list[Any], width: int) -> bool:
    first = str(cells[0])
    is_note = width > 2 and _filled_width(cells) == 1 and not first[:1].isdigit()
    return is_note or bool(re.fullmatch(r"(grand )?totals?:?|sum:?", first, re.IGNORECASE))


def _filled_width(cells: list[Any]) -> int:
    return max(i for i, cell in enumerate(cells) if cell != "") + 1
