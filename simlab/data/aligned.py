"""Splits text whose columns are lined up, where a cell may be blank or have a space in it."""

import io
import itertools
import re

import numpy as np

from dgp.errors import InputError
from simlab.data import numbers
from simlab.data.cells import Record, header_position, tidy

MAX_LINE = 5000

Span = tuple[int, int]


def lines_of(text: str) -> list[str]:
    """With spaces for tabs, and without the rules under a heading."""
    lines = (line.rstrip().expandtabs() for line in io.StringIO(text, newline=None))
    return ["" if re.fullmatch(r"[-=+ ]*[-=]{3}[-=+ ]*", line) else line for line in lines]


def by_position(lines: list[str], words: list[Record]) -> list[Record] | None:
    """None unless the columns line up. ``words`` are the same lines, split at every space."""
    words = [record for record in words if record[1]]
    if len(words) < 2:
        return None
    words = words[header_position(words) :]
    rows = [lines[number - 1] for number, _ in words]
    if not any("  " in row or row[0] == " " for row in rows[:200]) or any(
        '"' in row for row in rows[:200]
    ):
        return None
    if max(map(len, rows)) <= MAX_LINE and (spans := _joined(_filled_spans(rows), rows)):
        cells = [[tidy(row[start:stop]) for start, stop in spans] for row in rows]
        if all(cells[0][1:]) and not any(map(_is_several, itertools.chain(*cells[1:]))):
            return [(number, row) for (number, _), row in zip(words, cells, strict=True)]
    wide = [re.split(" {2,}", row.strip()) for row in rows[:200]]
    if len({len(row) for row in wide}) == 1 < len(wide[0]) < len(words[0][1]):
        if not any(map(_is_several, itertools.chain(*wide))):
            split = (list(map(tidy, re.split(" {2,}", row.strip()))) for row in rows)
            return [(number, row) for (number, _), row in zip(words, split, strict=True)]
        if not all(map(numbers.is_number, words[0][1] + words[1][1])):
            raise InputError(
                "single spaces may be inside the names or between the columns. Save the file with "
                "commas or tabs between its columns."
            )
    return None


def _filled_spans(rows: list[str]) -> list[Span]:
    """The stretches between the places at which every row has a space."""
    width = max(map(len, rows))
    filled = np.zeros(width + 2, dtype=bool)
    for start in range(0, len(rows), 2000):
        codes = np.array(rows[start : start + 2000], f"U{width}").view(np.uint32)
        filled[1:-1] |= (codes.reshape(-1, width) > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(filled)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _joined(spans: list[Span], rows: list[str]) -> list[Span] | None:
    """A stretch with a name but no values, or the reverse, is part of one that is a space away."""
    heading, body = rows[0], rows[1:]

    def has_values(span: Span) -> bool:
        return any(row[span[0] : span[1]].strip() for row in body)

    def are_numbers(span: Span) -> bool:
        return all(numbers.is_number(row[span[0] : span[1]].strip() or 0) for row in body[:200])

    first = [row[slice(*spans[0])].strip() for row in body]
    has_row_numbers = all(map(str.isdecimal, first)) and len(set(first)) == len(first)
    position = int(has_row_numbers and not heading[slice(*spans[0])].strip())
    while position < len(spans):
        start, stop = spans[position]
        named = bool(heading[start:stop].strip())
        if named and has_values(spans[position]):
            position += 1
            continue
        before = position > 0 and start - spans[position - 1][1] == 1
        after = position + 1 < len(spans) and spans[position + 1][0] - stop == 1
        if not (before or after):
            position += 1
            continue
        if before and after:  # numbers line up on the right, and words on the left
            after = named or not are_numbers(spans[position]) or are_numbers(spans[position - 1])
        position -= not after
        spans[position : position + 2] = [(spans[position][0], spans[position + 1][1])]
    return spans if len(spans) > 1 else None


def _is_several(cell: str) -> bool:
    """Whether a cell has swallowed a neighbour: it has two numbers, or a word and a fraction."""
    if " " not in cell:
        return False
    found = [word for word in cell.split() if numbers.is_number(word) or word in ("NA", "NaN", ".")]
    return len(found) > 1 or any(not word.isdecimal() for word in found)
