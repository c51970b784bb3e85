"""What a report is made of, before it takes any format."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import pandas as pd

if TYPE_CHECKING:  # the terminal's tables have no need of matplotlib
    from simlab.plots.style import Chart

# A longer table is cut in every format but CSV.
MAX_ROWS_SHOWN = 2000


@dataclass(frozen=True)
class Table:
    """``rows`` are text. The first ``n_labels`` columns name a row; the rest are right-aligned.

    ``numbers`` is the same table at full precision, for spreadsheets. Each line of ``spans``
    stands above the heading, as texts with the number of columns of numbers that each covers.
    ``groups`` has the headings that stand between the rows, by the number of the row that follows.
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
        """The same table, for files of another name."""
        return replace(self, name=name)

    def placed_spans(self) -> list[list[tuple[str, int, int]]]:
        """Each span's text, its first column, and the column after its last."""
        lines = []
        for line in self.spans:
            edges = itertools.accumulate((size for _, size in line), initial=self.n_labels)
            pairs = zip(line, itertools.pairwise(edges), strict=True)
            lines.append([(text, *ends) for (text, _), ends in pairs])
        return lines


@dataclass(frozen=True)
class Card:
    """What a web page shows of one firm. ``peers`` have weights, and ``targets`` are rows."""

    name: str
    facts: Sequence[str]
    peers: Sequence[tuple[str, str]]
    targets: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """A heading, then ``grouped`` points under their subjects, tables, other points and charts."""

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
    """``warning`` is shown above everything else, and then ``answer`` and ``chart``."""

    title: str
    subtitle: str
    warning: str = ""
    sections: list[Section] = field(default_factory=list)
    answer: Sequence[str] = ()
    chart: Chart | None = None

    @property
    def tables(self) -> list[Table]:
        """Those of all sections."""
        return [table for section in self.sections for table in section.tables]

    @property
    def charts(self) -> list[Chart]:
        """In the order of the page."""
        later = [chart for section in self.sections for chart in section.charts]
        return [self.chart, *later] if self.chart else later


def text_table(name: str, title: str, frame: pd.DataFrame, *, folded: bool = False) -> Table:
    """A table in which every column is text."""
    rows = frame.head(MAX_ROWS_SHOWN).astype(object).fillna("").map(str).to_numpy().tolist()
    notes = cut_notes(name, len(frame))
    return Table(name, title, list(frame.columns), rows, frame.shape[1], frame, notes, folded)


def cut_notes(name: str, n_rows: int) -> list[str]:
    """Say so, if rows were left out."""
    note = f"These are the first {MAX_ROWS_SHOWN:,} of {n_rows:,} rows. All are in {name}.csv."
    return [note] * (n_rows > MAX_ROWS_SHOWN)
