"""Tables as plain text, within 100 columns."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from simlab.report.document import Table
from simlab.safety.text import printable

WIDTH = 100


def wrapped(text: str) -> list[str]:
    """A paragraph's lines."""
    return textwrap.wrap(text, WIDTH, subsequent_indent="  ")


def aligned(table: Sequence[Sequence[str]], left: set[int]) -> Iterator[str]:
    """Pad cells into columns, under a ruled heading."""
    cells = [list(map(_flat, row)) for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
    yield from _lines(cells, widths, left, gap)


def as_text(table: Table) -> list[str]:
    """A table under its title. One that is too wide goes on below, with its labels repeated."""
    cells, n = [list(map(_flat, row)) for row in (table.heading, *table.rows)], table.n_labels
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    spans = [[(_flat(text), range(a, b)) for text, a, b in line] for line in table.placed_spans()]
    for text, columns in (span for line in reversed(spans) for span in line):
        widths[columns[0]] += max(cell_len(text) - _across(widths, columns), 0)
    groups = [columns for _, columns in spans[-1]] if spans else []
    lines = wrapped(table.title)
    for number, block in enumerate(_blocks(widths, n, groups)):
        lines += [""] * (number > 0)
        for line in spans:
            parts = [(text, [c for c in columns if c in block]) for text, columns in line]
            texts = [text.center(_across(widths, own)) for text, own in parts if own]
            lines.append("  ".join([" " * width for width in widths[:n]] + texts).rstrip())
        shown = [*range(n), *block]
        rows = [[row[k] for k in shown] for row in cells]
        lines += _lines(rows, [widths[k] for k in shown], set(range(n)), "  ")
    return lines + [line for note in table.notes for line in wrapped(note)]


def _blocks(widths: list[int], n_labels: int, groups: list[range]) -> list[list[int]]:
    """Columns under one heading stay together, if they fit."""
    room = max(WIDTH - sum(width + 2 for width in widths[:n_labels]), WIDTH // 2)
    if not groups or any(_across(widths, group) > room for group in groups):
        groups = [range(k, k + 1) for k in range(n_labels, len(widths))]
    blocks: list[list[int]] = [[]]
    for group in groups:
        if blocks[-1] and _across(widths, [*blocks[-1], *group]) > room:
            blocks.append([])
        blocks[-1] += group
    return blocks


def _across(widths: list[int], columns: Sequence[int]) -> int:
    return sum(widths[k] + 2 for k in columns) - 2


def _lines(cells: list[list[str]], widths: list[int], left: set[int], gap: str) -> Iterator[str]:
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        pairs = enumerate(zip(row, pads, strict=True))
        yield gap.join(cell + pad if i in left else pad + cell for i, (cell, pad) in pairs).rstrip()


def _flat(text: str) -> str:
    return " ".join(printable(text).split())
