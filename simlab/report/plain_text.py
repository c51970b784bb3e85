"""Paragraphs and tables as plain text, within 100 columns."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from simlab.report.document import PlacedSpan, Table
from simlab.safety.text import printable

WIDTH = 100
# What stands between two columns.
GAP = "  "


def wrapped(text: str) -> list[str]:
    """Break a paragraph into lines, and indent all but the first."""
    return textwrap.wrap(text, WIDTH, subsequent_indent="  ")


def aligned(table: Sequence[Sequence[str]], left: set[int]) -> Iterator[str]:
    """Pad cells into columns, under a ruled heading."""
    cells = [list(map(_one_line, row)) for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    gap = GAP if _total_width(widths, range(len(widths))) <= WIDTH else " "
    yield from _ruled_lines(cells, widths, left, gap)


def as_text(table: Table) -> list[str]:
    """Write a table as lines, with its title above and its notes below.

    A table that is too wide is cut into blocks of columns, which stand one below another. Each
    block repeats the labels.
    """
    cells = [list(map(_one_line, row)) for row in (table.heading, *table.rows)]
    span_lines = []
    for spans in table.placed_spans():
        span_lines.append([span._replace(text=_one_line(span.text)) for span in spans])
    widths = _column_widths(cells, span_lines)
    lowest_spans = span_lines[-1] if span_lines else []

    lines = wrapped(table.title)
    for number, block in enumerate(_blocks(widths, table.n_labels, lowest_spans)):
        if number > 0:
            lines.append("")
        lines += [_span_line(spans, block, widths, table.n_labels) for spans in span_lines]

        columns = [*range(table.n_labels), *block]
        block_cells = [[row[column] for column in columns] for row in cells]
        block_widths = [widths[column] for column in columns]
        lines += _ruled_lines(block_cells, block_widths, set(range(table.n_labels)), GAP)

    for note in table.notes:
        lines += wrapped(note)
    return lines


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
    cells: list[list[str]], widths: list[int], left: set[int], gap: str
) -> Iterator[str]:
    """Pad the cells into columns, with a rule under the first row."""
    heading, *rows = cells
    rule = ["-" * width for width in widths]
    for row in (heading, rule, *rows):
        padded = []
        for column, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            padded.append(cell + padding if column in left else padding + cell)
        yield gap.join(padded).rstrip()


def _total_width(widths: list[int], columns: Sequence[int]) -> int:
    """The width of these columns with the gaps between them."""
    return sum(widths[column] for column in columns) + len(GAP) * (len(columns) - 1)


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())
