"""Splits text whose columns are lined up, where a cell may be blank or have a space in it."""

import io
import itertools
import re
from typing import NamedTuple

import numpy as np

from dgp.errors import InputError
from simlab.data import numbers
from simlab.data.cells import SAMPLE_ROWS, Record, header_position, tidy

# Finding the columns pads every line to the longest, so longer lines would take too much memory.
MAX_LINE_LENGTH = 5000
# Lines are padded this many at a time, which bounds the memory too.
BLOCK_ROWS = 2000

# A line such as ------ or ===+===, as is printed under a heading.
_RULE = re.compile(r"[-=+ ]*[-=]{3}[-=+ ]*")
_WIDE_GAP = re.compile(" {2,}")
_MISSING_NUMBERS = ("NA", "NaN", ".")


class _Span(NamedTuple):
    """The positions in a line that one column takes up."""

    start: int
    stop: int

    def text_in(self, row: str) -> str:
        return row[self.start : self.stop].strip()


def lines_of(text: str) -> list[str]:
    """The lines of a text, with spaces for tabs. A rule under a heading becomes a blank line."""
    lines = (line.rstrip().expandtabs() for line in io.StringIO(text, newline=None))
    return ["" if _RULE.fullmatch(line) else line for line in lines]


def by_position(lines: list[str], word_records: list[Record]) -> list[Record] | None:
    """Split the lines into the columns that line up, or return None if they do not line up.

    ``word_records`` are the same lines, split at every space.
    """
    word_records = [record for record in word_records if record.cells]
    if len(word_records) < 2:
        return None
    word_records = word_records[header_position(word_records) :]
    rows = [lines[record.line - 1] for record in word_records]

    is_padded = any("  " in row or row.startswith(" ") for row in rows[:SAMPLE_ROWS])
    has_quotes = any('"' in row for row in rows[:SAMPLE_ROWS])
    if has_quotes or not is_padded:
        return None

    cells = _split_at_blank_positions(rows) or _split_at_wide_gaps(rows, word_records)
    if cells is None:
        return None
    return [Record(record.line, row) for record, row in zip(word_records, cells, strict=True)]


def _split_at_blank_positions(rows: list[str]) -> list[list[str]] | None:
    """Split where every row has a space. Return None if that gives no sensible table."""
    if max(map(len, rows)) > MAX_LINE_LENGTH:
        return None
    spans = _join_fragments(_filled_spans(rows), rows)
    if len(spans) < 2:
        return None

    cells = [[tidy(row[start:stop]) for start, stop in spans] for row in rows]
    heading, *body = cells
    # The first column needs no name, since it may hold the names of the rows.
    if not all(heading[1:]) or any(map(_has_several_values, itertools.chain(*body))):
        return None
    return cells


def _split_at_wide_gaps(rows: list[str], word_records: list[Record]) -> list[list[str]] | None:
    """Split at each run of two or more spaces, if single spaces seem to lie within the names."""
    sample = [_WIDE_GAP.split(row.strip()) for row in rows[:SAMPLE_ROWS]]
    n_columns = len(sample[0])
    is_rectangular = all(len(cells) == n_columns for cells in sample)
    heading_words = word_records[0].cells
    if not (is_rectangular and 1 < n_columns < len(heading_words)):
        return None

    if not any(map(_has_several_values, itertools.chain(*sample))):
        return [list(map(tidy, _WIDE_GAP.split(row.strip()))) for row in rows]
    if all(map(numbers.is_number, heading_words + word_records[1].cells)):
        return None  # the table has no names, so every space parts two columns
    raise InputError(
        "single spaces may be inside the names or between the columns. Save the file with "
        "commas or tabs between its columns."
    )


def _filled_spans(rows: list[str]) -> list[_Span]:
    """The stretches between the positions at which every row has a space."""
    width = max(map(len, rows))
    # A blank position at either end gives every stretch two edges.
    is_filled = np.zeros(width + 2, dtype=bool)
    for first_row in range(0, len(rows), BLOCK_ROWS):
        block = np.array(rows[first_row : first_row + BLOCK_ROWS], f"U{width}")
        code_points = block.view(np.uint32).reshape(-1, width)
        is_filled[1:-1] |= (code_points > ord(" ")).any(axis=0)

    edges = np.flatnonzero(np.diff(is_filled)).tolist()
    return [_Span(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _join_fragments(spans: list[_Span], rows: list[str]) -> list[_Span]:
    """Join each span that lacks a name or lacks values to a neighbour that is one space away.

    Such a span is only a part of a column, such as the second word of its name.
    """
    heading, *body = rows

    def holds_numbers(span: _Span) -> bool:
        cells = (span.text_in(row) for row in body[:SAMPLE_ROWS])
        return all(numbers.is_number(cell) for cell in cells if cell)

    position = 1 if _is_unnamed_row_numbers(spans[0], heading, body) else 0
    while position < len(spans):
        span = spans[position]
        has_name = bool(span.text_in(heading))
        is_whole_column = has_name and any(span.text_in(row) for row in body)
        touches_previous = position > 0 and span.start - spans[position - 1].stop == 1
        touches_next = position + 1 < len(spans) and spans[position + 1].start - span.stop == 1
        if is_whole_column or not (touches_previous or touches_next):
            position += 1
            continue

        joins_next = touches_next
        if touches_previous and touches_next:  # numbers line up on the right, and words on the left
            joins_next = has_name or not holds_numbers(span) or holds_numbers(spans[position - 1])
        if not joins_next:
            position -= 1
        left, right = spans[position : position + 2]
        spans[position : position + 2] = [_Span(left.start, right.stop)]
    return spans


def _is_unnamed_row_numbers(span: _Span, heading: str, body: list[str]) -> bool:
    """Whether a span numbers the rows under a blank heading, as when R or pandas prints a frame."""
    cells = [span.text_in(row) for row in body]
    are_row_numbers = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    return are_row_numbers and not span.text_in(heading)


def _has_several_values(cell: str) -> bool:
    """Whether a cell has swallowed a neighbour: it has two numbers, or a word and a fraction."""
    if " " not in cell:
        return False
    values = [word for word in cell.split() if numbers.is_number(word) or word in _MISSING_NUMBERS]
    return len(values) > 1 or any(not value.isdecimal() for value in values)
