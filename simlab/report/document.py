"""What a report is made of, before it takes any format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import pandas as pd

if TYPE_CHECKING:  # the terminal's tables have no need of matplotlib
    from simlab.plots.style import Chart

# A longer table is cut in every format but CSV, so that pages stay small enough to open.
MAX_ROWS_SHOWN = 2000


class PlacedSpan(NamedTuple):
    """A heading over the columns from ``start`` up to, but not including, ``stop``."""

    text: str
    start: int
    stop: int


@dataclass(frozen=True)
class Table:
    """A table whose cells are already text, ready to be written in any format.

    name: the stem of its files.
    n_labels: how many of the first columns name a row. The others are right-aligned.
    numbers: the same table at full precision, for spreadsheets.
    folded: whether a web page shows only its title until it is opened.
    spans: the lines above the heading. Each has texts, with the number of columns of numbers
        that each text covers.
    groups: the headings that stand between the rows, by the number of the row that follows.
    """

    name: str
    title: str
    heading: list[str]
    rows: list[list[str]]
    n_labels: int
    numbers: pd.DataFrame
    notes: Sequence[str] = ()
    folded: bool = False
    spans: Sequence[Sequence[tuple[str, int]]] = ()
    groups: Mapping[int, str] = field(default_factory=dict)

    def renamed(self, name: str) -> Self:
        """Return the same table, for files of another name."""
        return replace(self, name=name)

    def placed_spans(self) -> list[list[PlacedSpan]]:
        """Return each line of ``spans``, with the columns that each of its texts covers."""
        lines = []
        for line in self.spans:
            placed = []
            start = self.n_labels
            for text, n_columns in line:
                placed.append(PlacedSpan(text, start, start + n_columns))
                start += n_columns
            lines.append(placed)
        return lines


@dataclass(frozen=True)
class Card:
    """What a web page shows of one firm.

    ``facts`` are sentences, ``peers`` are names with their weights, and ``targets`` are the rows
    of a table of its inputs and outputs.
    """

    name: str
    facts: Sequence[str]
    peers: Sequence[tuple[str, str]]
    targets: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """A part of a page, which is false if it has nothing but a title.

    It shows the ``grouped`` points under their subjects, and then its cards, its tables, its other
    points and its charts.
    """

    title: str
    points: Sequence[str] = ()
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    grouped: Mapping[str, Sequence[str]] = field(default_factory=dict)
    cards: Sequence[Card] = ()

    def __bool__(self) -> bool:
        return bool(self.points or self.tables or self.charts or self.grouped or self.cards)


@dataclass(frozen=True)
class Document:
    """A whole report. Its ``warning``, ``answer`` and ``chart`` come before the sections."""

    title: str
    subtitle: str
    warning: str = ""
    sections: list[Section] = field(default_factory=list)
    answer: Sequence[str] = ()
    chart: Chart | None = None

    @property
    def tables(self) -> list[Table]:
        """The tables of all sections, in the order of the page."""
        return [table for section in self.sections for table in section.tables]

    @property
    def charts(self) -> list[Chart]:
        """The opening chart and those of all sections, in the order of the page."""
        charts = [self.chart] if self.chart else []
        for section in self.sections:
            charts += section.charts
        return charts


def text_table(name: str, title: str, frame: pd.DataFrame, *, folded: bool = False) -> Table:
    """Make a table in which every column is left-aligned text."""
    texts = frame.head(MAX_ROWS_SHOWN).astype(object).fillna("").map(str)
    rows = texts.to_numpy().tolist()
    notes = cut_notes(name, len(frame))
    return Table(name, title, list(frame.columns), rows, frame.shape[1], frame, notes, folded)


def cut_notes(name: str, n_rows: int) -> list[str]:
    """Return a note that says where the other rows are, if a table is too long to show whole."""
    if n_rows <= MAX_ROWS_SHOWN:
        return []
    return [f"These are the first {MAX_ROWS_SHOWN:,} of {n_rows:,} rows. All are in {name}.csv."]
