"""Reads CSV and its relatives. Rows are labelled by their line in the file."""

import csv
import io
import itertools
import re
from collections import Counter

import pandas as pd

from dgp.errors import InputError
from simlab.data import aligned, numbers
from simlab.data.cells import Record, tabulate, tidy
from simlab.data.reading import Reading

DELIMITERS = "\t;|,"


def parse(text: str, how: Reading) -> pd.DataFrame:
    """Find the delimiter and the header, skip titles and blank rows, and convert numbers."""
    text = text.rstrip("\x1a")
    if how.header_row is not None and how.header_row > 1:  # the lines above it count as blank
        *titles, rest = re.split(r"\r\n|\r|\n", text, maxsplit=how.header_row - 1)
        text = "\n" * len(titles) + rest
    start = text.lstrip("\n")[:200_000]
    scores = {candidate: _regularity(start, candidate) for candidate in DELIMITERS}
    delimiter = max(scores, key=scores.__getitem__)
    if _is_spaced(start, delimiter, scores[delimiter]):
        lines = aligned.lines_of(text)
        words = _records("\n".join(line.strip() for line in lines), " ")
        return tabulate(aligned.by_position(lines, words) or words, how, " ", text)
    return tabulate(_records(text, delimiter), how, delimiter, text)


def _is_spaced(start: str, rival: str, score: int) -> bool:
    """Whether spaces part the columns, and not the best of the other delimiters."""
    spaced = "\n".join(line.strip() for line in aligned.lines_of(start))
    rows = [cells for _, cells in _records(spaced, " ", 200) if cells]
    cells = [cell for row in rows[1:] for cell in row]
    parted = sum(
        bool(re.search("[,;|]", cell)) and (cell[-1] == "," or not numbers.is_number(cell))
        for cell in cells
    )
    if sum(len(row) > 1 for row in rows) <= len(rows) / 2 or parted > len(rows) / 4:
        return False
    if rival == "," or score <= 1:  # any commas are decimal marks or thousands separators
        return len(rows[0]) > 1 or not all(numbers.is_number(" ".join(row)) for row in rows[1:])
    return _regularity(spaced, " ") > score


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
    rows = [cells for _, cells in _records(text, delimiter, 200) if any(cells)]
    widths = Counter(map(len, rows))
    width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
    of_numbers = Counter(len(cells) for cells in rows if any(map(numbers.is_number, cells)))
    if width == 1 and len(of_numbers) == 1 and min(*of_numbers, of_numbers.total()) > 2:
        width, count = of_numbers.most_common()[0]  # notes outnumber the rows
    # With one column, a comma that the header lacks is a decimal mark.
    if width > 1 and not (delimiter == "," and width == 2 and widths[1] and _one_column(text)):
        return 2 * count
    return int(delimiter == "\t")


def _one_column(text: str) -> bool:
    lines = [line.strip() for line in text.splitlines()[:200] if line.strip()]
    return all(re.fullmatch(r"-?[0-9]+(,[0-9]+)?", line) for line in lines[1:-1])
