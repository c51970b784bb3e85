"""Paragraphs and tables as plain text, within 100 columns."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from simlab.report.document import PlacedSpan, Table
from simlab.safety.text import printable

WIDTH = 100
# What stands between two columns. The narrow gap is used only if it keeps a table in one piece.
GAP = "  "
NARROW_GAP = " "


def wrapped(text: str) -> list[str]:
    """Break a paragraph into lines, and indent all but the first."""
    return textwrap.wrap(text, WIDTH, subsequent_indent="  ")


def as_text(table: Table) -> list[str]:
    """Write a table as lines, with any title above and any notes below.

    A table that is too wide is cut into blocks of columns, which stand one below another. Each
    block repeats the labels.
    """
    cells = [list(map(_one_line, row)) for row in (table.heading, *table.rows)]
    span_lines = []
    for spans in table.placed_spans():
        span_lines.append([span._replace(text=_one_line(span.text)) for span in spans])
    widths = _column_widths(cells, span_lines)

    lines = wrapped(table.title)
    if not span_lines and _fits_only_with_narrow_gaps(widths):
        lines += _ruled_lines(cells, widths, table.n_labels, NARROW_GAP)
    else:
        lines += _block_lines(cells, span_lines, widths, table.n_labels)
    for note in table.notes:
        lines += wrapped(note)
    return lines


def _fits_only_with_narrow_gaps(widths: list[int]) -> bool:
    n_gaps = len(widths) - 1
    room_for_gaps = WIDTH - sum(widths)
    return n_gaps * len(NARROW_GAP) <= room_for_gaps < n_gaps * len(GAP)


def _block_lines(
    cells: list[list[str]], span_lines: list[list[PlacedSpan]], widths: list[int], n_labels: int
) -> Iterator[str]:
    """Write each block of columns under its spans and beside the labels."""
    lowest_spans = span_lines[-1] if span_lines else []
    for number, block in enumerate(_blocks(widths, n_labels, lowest_spans)):
        if number > 0:
            yield ""
        for spans in span_lines:
            yield _span_line(spans, block, widths, n_labels)

        columns = [*range(n_labels), *block]
        block_cells = [[row[column] for column in columns] for row in cells]
        block_widths = [widths[column] for column in columns]
        yield from _ruled_lines(block_cells, block_widths, n_labels, GAP)


def _column_widths(cells: list[list[str]], span_lines: list[list[PlacedSpan]]) -> list[int]:
    """Make each column as wide as its widest cell, and wider if a span above needs the room."""
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for spans in reversed(span_lines):
        for text, start, stop in spans:
            shortfall = cell_len(text) - _total_width(widths, range(start, stop))
            widths[start] += max(shortfall, 0)
    return widths


def _blocks(widths: list[int], n_labels: int, spans: list[PlacedSpan]) -> list[list[int]]:
    """Share the columns of numbers among blocks that fit beside the labels.

    The columns under one span stay together, if those of every span can.
    """
    label_width = sum(width + len(GAP) for width in widths[:n_labels])
    room = max(WIDTH - label_width, WIDTH // 2)  # long labels must not crowd out the numbers

    groups = [range(span.start, span.stop) for span in spans]
    if not groups or any(_total_width(widths, group) > room for group in groups):
        groups = [range(column, column + 1) for column in range(n_labels, len(widths))]

    blocks: list[list[int]] = [[]]
    for group in groups:
        if blocks[-1] and _total_width(widths, [*blocks[-1], *group]) > room:
            blocks.append([])
        blocks[-1] += group
    return blocks


def _span_line(spans: list[PlacedSpan], block: list[int], widths: list[int], n_labels: int) -> str:
    """Centre each span over those of its columns that are in the block."""
    texts = [" " * width for width in widths[:n_labels]]
    for text, start, stop in spans:
        if columns := [column for column in range(start, stop) if column in block]:
            texts.append(text.center(_total_width(widths, columns)))
    return GAP.join(texts).rstrip()


def _ruled_lines(
    cells: list[list[str]], widths: list[int], n_labels: int, gap: str
) -> Iterator[str]:
    """Pad the cells into columns, with a rule under the first row. Labels go to the left."""
    heading, *rows = cells
    rule = ["-" * width for width in widths]
    for row in (heading, rule, *rows):
        padded = []
        for column, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            padded.append(cell + padding if column < n_labels else padding + cell)
        yield gap.join(padded).rstrip()


def _total_width(widths: list[int], columns: Sequence[int]) -> int:
    """The width of these columns with the gaps between them."""
    return sum(widths[column] for column in columns) + len(GAP) * (len(columns) - 1)


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())
