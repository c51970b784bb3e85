"""Lays a run's numbers out as a paper's table, with chosen rows and columns.

A study's ``Layout`` names the keys that go down the rows and across the columns. The module
``table_slots`` defines keys, slots and places, and ``table_captions`` writes titles and notes.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from dgp.errors import InputError
from simlab.analysis.run import Run
from simlab.analysis.table_entries import Entry, entries_of
from simlab.report import solution
from simlab.report.document import MAX_ROWS_SHOWN, Table
from simlab.report.table_captions import notes_for, title_for
from simlab.report.table_slots import (
    SELF_EVIDENT_KEYS,
    Place,
    Slot,
    count_places,
    key_and_label,
    label_of,
    place_along,
    slots_of,
)
from simlab.study.identity import spelling
from simlab.study.layouts import CELL, ESTIMATOR, MEASURE, PARAMETER, SOURCE, TABLE, setting_key
from simlab.study.schema import Layout

# More than these cannot be read, and most likely come from a key in the wrong place.
MAX_COLUMNS = 500
MAX_TABLES = 200
# With more varied settings than this, a row is named by its cell's number, to keep it narrow.
MAX_SETTINGS_AS_LABELS = 4

# Each slot, by its row and its column.
_Body = dict[tuple[Place, Place], Slot]


def named_tables(run: Run) -> list[Table]:
    """Make the tables that the study file describes, after the table of any ``[solve]``."""
    goal = run._manifest.solve
    solutions = [solution.table(run, goal)] if goal else []

    tables = []
    for layout in run._manifest.analysis.tables:
        tables += laid_out(run, layout)
    return solutions + [table.renamed(f"table-{number}") for number, table in enumerate(tables, 1)]


def laid_out(run: Run, layout: Layout, entries: list[Entry] | None = None) -> list[Table]:
    """Make the layout's table, or one for each value of its ``each``.

    A caller that has already gathered the layout's ``entries`` may pass them.
    """
    if entries is None:
        entries = entries_of(run, layout, {})

    entries_by_table: dict[Place, list[Entry]] = {}
    for entry in entries:
        entries_by_table.setdefault(place_along(layout.each, entry.keys), []).append(entry)

    n_tables = len(entries_by_table)
    if n_tables > MAX_TABLES:
        problem = f"{n_tables:,} tables are over the limit of {MAX_TABLES}. Use fewer keys."
        raise InputError(problem, "each")
    return [_table(run, layout, table_entries) for table_entries in entries_by_table.values()]


def _table(run: Run, layout: Layout, entries: list[Entry]) -> Table:
    grid_keys = _grid_keys(run)
    slots = [slot for entry in entries for slot in slots_of(entry, layout)]
    row_keys, column_keys = _complete_keys(layout, slots, grid_keys)

    body: _Body = {}
    for slot in slots:
        body[place_along(row_keys, slot.keys), place_along(column_keys, slot.keys)] = slot
    rows = _ordered_places(row_keys, [(row, slot) for (row, _), slot in body.items()], layout)
    columns = _ordered_places(
        column_keys, [(column, slot) for (_, column), slot in body.items()], layout
    )
    if len(columns) > MAX_COLUMNS:
        problem = (
            f"{len(columns):,} columns are over the limit of {MAX_COLUMNS}. Move a key to rows."
        )
        raise InputError(problem, "columns")

    if column_keys:
        heading_lines = _heading_lines(column_keys, columns)
    else:
        heading_lines = [[label_of(MEASURE, slots[0].keys[MEASURE])]]
    spans, column_names = _spans_and_names(column_keys, columns, heading_lines)
    label_names = ["" if key in (SOURCE, MEASURE) else key for key in row_keys]

    notes = [" ".join(notes_for(run, layout, entries))]
    if len(rows) > MAX_ROWS_SHOWN:
        notes.append(f"Only {MAX_ROWS_SHOWN:,} of {len(rows):,} rows are shown; CSV has all.")

    return Table(
        name="table",
        title=title_for(run, layout, slots, grid_keys, placed_keys=row_keys + column_keys),
        heading=[*label_names, *column_names],
        rows=_text_rows(body, rows[:MAX_ROWS_SHOWN], columns),
        n_labels=len(row_keys),
        numbers=_numbers(body, [*layout.each, *row_keys], rows, columns, heading_lines),
        notes=notes,
        spans=spans,
    )


def _grid_keys(run: Run) -> list[str]:
    """The keys of the settings that the study's cells vary."""
    names = (name for cell in run._manifest.cells for name in cell.values)
    return list(dict.fromkeys(map(setting_key, names)))


def _complete_keys(
    layout: Layout, slots: list[Slot], grid_keys: list[str]
) -> tuple[list[str], list[str]]:
    """Return the keys of the rows and of the columns.

    They are the layout's, and any others that are needed so that no two slots share a place.
    """

    def varies(key: str) -> bool:
        return count_places([key], slots) > 1

    column_keys = list(layout.columns)
    for key in (MEASURE, SOURCE):
        if key not in layout.rows and key not in column_keys and varies(key):
            column_keys.append(key)

    candidates = [CELL, ESTIMATOR, PARAMETER, TABLE]
    if len(grid_keys) <= MAX_SETTINGS_AS_LABELS:
        candidates = [*grid_keys, *candidates]
    silent_on_estimator = {*grid_keys, CELL, PARAMETER, MEASURE, SOURCE}

    added_keys: list[str] = []
    for key in candidates:
        placed_keys = [*layout.rows, *column_keys, *added_keys]
        if key in placed_keys or not varies(key):
            continue
        separates_slots = count_places([*placed_keys, key], slots) > count_places(
            placed_keys, slots
        )
        # Estimators may differ only between cells, and must be named unless their options are.
        is_unnamed_estimator = key == ESTIMATOR and silent_on_estimator.issuperset(placed_keys)
        if key == PARAMETER or is_unnamed_estimator or separates_slots:
            added_keys.append(key)

    row_keys = [*added_keys, *layout.rows]
    if not row_keys and PARAMETER not in column_keys:
        row_keys = [PARAMETER]
    return row_keys, column_keys


def _ordered_places(
    keys: list[str], placed_slots: list[tuple[Place, Slot]], layout: Layout
) -> list[Place]:
    """Put the rows, or the columns, in order, and drop any that would say only "reproduced".

    Measures and parameters follow the layout's lists. Other labels come as they first appear.
    """
    listed_values = {MEASURE: layout.measures, PARAMETER: layout.parameters}
    ranks_by_key = []
    for position, key in enumerate(keys):
        labels = [label_of(key, value) for value in listed_values.get(key, [])]
        labels += [place[position] for place, _ in placed_slots]
        ranks_by_key.append({label: rank for rank, label in enumerate(dict.fromkeys(labels))})

    def ranks_of(place: Place) -> list[int]:
        return [ranks[label] for ranks, label in zip(ranks_by_key, place, strict=True)]

    if SOURCE in keys:
        placed_slots = [(place, slot) for place, slot in placed_slots if not slot.says_reproduced]
    return sorted({place for place, _ in placed_slots}, key=ranks_of)


def _text_rows(body: _Body, rows: list[Place], columns: list[Place]) -> list[list[str]]:
    """Write each row's labels and numbers. Labels that repeat the row above are left blank."""
    text_rows = []
    row_above: Place = ()
    for row in rows:
        texts = []
        for depth, label in enumerate(row, 1):
            texts.append("" if row[:depth] == row_above[:depth] else label)
        for column in columns:
            texts.append(body[row, column].text if (row, column) in body else "")
        text_rows.append(texts)
        row_above = row
    return text_rows


def _heading_lines(column_keys: list[str], columns: list[Place]) -> list[list[str]]:
    """Write a line of headings for each key, with a text for every column."""
    lines = []
    for position, key in enumerate(column_keys):
        lines.append([key_and_label(key, column[position]) for column in columns])

    # A column with no published twin is not called "ours".
    if len(column_keys) > 1 and column_keys[-1] == SOURCE:
        parents = [column[:-1] for column in columns]
        n_sources = Counter(parents)
        for position, parent in enumerate(parents):
            if n_sources[parent] == 1:
                lines[-1][position] = ""
    return lines


def _spans_and_names(
    column_keys: list[str], columns: list[Place], heading_lines: list[list[str]]
) -> tuple[list[list[tuple[str, int]]], list[str]]:
    """Merge the upper lines of headings into spans. The lowest line names the columns."""
    if len(column_keys) == 1 and column_keys[0] not in SELF_EVIDENT_KEYS:
        # One "n" above "20  50" reads better than "n=20  n=50".
        return [[(column_keys[0], len(columns))]], [label for (label,) in columns]

    *upper_lines, column_names = heading_lines
    span_lines = []
    for depth, texts in enumerate(upper_lines, 1):
        # Neighbours merge only if they also agree on every line above.
        parents = [column[:depth] for column in columns]
        groups = itertools.groupby(zip(parents, texts, strict=True))
        span_lines.append([(text, len(list(members))) for (_, text), members in groups])
    return span_lines, column_names


def _numbers(
    body: _Body,
    label_keys: Sequence[str],
    rows: list[Place],
    columns: list[Place],
    heading_lines: list[list[str]],
) -> pd.DataFrame:
    """Make the same table at full precision, with a column for each Monte Carlo error."""
    keys_by_row = {row: slot.keys for (row, _), slot in body.items()}
    frame_columns = {}
    for key in label_keys:
        frame_columns[key] = [_as_scalar(keys_by_row[row].get(key)) for row in rows]

    for position, column in enumerate(columns):
        stem = ", ".join(line[position] for line in heading_lines if line[position])
        numbers_by_row = [
            body[row, column].numbers if (row, column) in body else {} for row in rows
        ]
        for suffix in dict.fromkeys(itertools.chain.from_iterable(numbers_by_row)):
            name = stem + suffix
            if name in frame_columns:
                name += " (value)"
            frame_columns[name] = [numbers.get(suffix) for numbers in numbers_by_row]
    return pd.DataFrame(frame_columns)


def _as_scalar(value: Any) -> Any:
    """Spell a list or a dict as text, so that it fits in one cell of a spreadsheet."""
    return spelling(value) if isinstance(value, list | dict) else value
