"""Lays a run's numbers out as a paper's table, with chosen rows and columns."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from dgp.errors import InputError, listing
from simlab.analysis.name_clashes import Namesake, warning_of
from simlab.analysis.run import Run
from simlab.analysis.table_entries import Entry, OwnMeasures, entries_of
from simlab.analysis.verdicts import REPRODUCED
from simlab.report import replication, solution
from simlab.report.digits import MISSING, plain, with_error
from simlab.report.document import MAX_ROWS_SHOWN, Table
from simlab.study.design import DGP
from simlab.study.identity import spelling
from simlab.study.layouts import (
    CELL,
    ESTIMATOR,
    MEASURE,
    PARAMETER,
    SOURCE,
    TABLE,
    parts_of,
    setting_key,
)
from simlab.study.measure_names import MEASURES, OF_TESTS
from simlab.study.schema import Layout

MAX_COLUMNS = 500
MAX_TABLES = 200

_OURS, _PUBLISHED, _VERDICT = "ours", "published", "verdict"
# These are named by their values alone, and other keys as in n=20.
_SELF_EVIDENT = (ESTIMATOR, PARAMETER, MEASURE, SOURCE, DGP)

Place = tuple[str, ...]


class _Slot(NamedTuple):
    """What stands at one row and column: its text, and its numbers by their suffixes."""

    keys: dict[str, Any]
    text: str
    numbers: dict[str, Any]


def named_tables(run: Run) -> list[Table]:
    """The tables that the study file describes, after any solution."""
    tables = (t for layout in run._manifest.analysis.tables for t in laid_out(run, layout))
    solved = [solution.table(run, run._manifest.solve)] if run._manifest.solve else []
    return solved + [table.renamed(f"table-{number}") for number, table in enumerate(tables, 1)]


def laid_out(
    run: Run, layout: Layout, own: OwnMeasures | None = None, entries: list[Entry] | None = None
) -> list[Table]:
    """One table, or one for each value of the layout's ``each``."""
    parts: dict[Place, list[Entry]] = {}
    for entry in entries_of(run, layout, own or {}) if entries is None else entries:
        parts.setdefault(_place(entry.keys, layout.each), []).append(entry)
    if len(parts) > MAX_TABLES:
        problem = f"{len(parts):,} tables are over the limit of {MAX_TABLES}. Use fewer keys."
        raise InputError(problem, "each")
    return [_table(run, layout, part) for part in parts.values()]


def _table(run: Run, layout: Layout, entries: list[Entry]) -> Table:
    grid = list(dict.fromkeys(setting_key(k) for c in run._manifest.cells for k in c.values))
    slots = [slot for entry in entries for slot in _slots(entry, layout)]
    rows, columns = _completed(layout, slots, grid, len(grid) > 4)
    at = {(_place(slot.keys, rows), _place(slot.keys, columns)): slot for slot in slots}
    down, across = (_lines(at, side, keys, layout) for side, keys in enumerate((rows, columns)))
    if len(across) > MAX_COLUMNS:
        problem = (
            f"{len(across):,} columns are over the limit of {MAX_COLUMNS}. Move a key to rows."
        )
        raise InputError(problem, "columns")
    shown, lines = down[:MAX_ROWS_SHOWN], []
    for above, row in zip([(), *shown], shown, strict=False):
        labels = ["" if row[: k + 1] == above[: k + 1] else text for k, text in enumerate(row)]
        lines.append([*labels, *(at[row, c].text if (row, c) in at else "" for c in across)])
    *upper, lowest = _headings(columns, across, _label(MEASURE, slots[0].keys[MEASURE]))
    numbers = _numbers(at, layout.each, rows, down, across, [*upper, lowest])
    spans = [_spans(across, depth, texts) for depth, texts in enumerate(upper)]
    if len(columns) == 1 and columns[0] not in _SELF_EVIDENT:
        spans, lowest = [[(columns[0], len(across))]], [place[0] for place in across]
    notes = [" ".join(_notes(run, layout, entries))]
    notes += [f"Only {MAX_ROWS_SHOWN:,} of {len(down):,} rows are shown; CSV has all."] * (
        len(down) > len(shown)
    )
    return Table(
        "table",
        _title(
            run,
            layout,
            slots,
            [k for k in (*grid, ESTIMATOR) if k not in (*rows, *columns)],
            rows + columns,
        ),
        [*("" if key in (SOURCE, MEASURE) else key for key in rows), *lowest],
        lines,
        len(rows),
        numbers,
        notes,
        spans=spans,
    )


def _slots(entry: Entry, layout: Layout) -> Iterator[_Slot]:
    names = parts_of(entry.keys[MEASURE])
    texts = [_number(name, *found) for name, found in zip(names, entry.ours, strict=True)]
    if not layout.errors or len(texts) > 1:
        texts = [text.partition(" ")[0] for text in texts]
    suffixes = [f" {name}" for name in names] if names[1:] else [""]
    numbers: dict[str, Any] = {}
    for name, suffix, (value, error) in zip(names, suffixes, entry.ours, strict=True):
        numbers |= {suffix: value} if _is_plain(name) else {suffix: value, f"{suffix} mcse": error}
    yield _Slot(entry.keys | {SOURCE: _OURS}, _paired(texts), numbers)
    if any(entry.published):
        found = {s: pair for s, pair in zip(suffixes, entry.published, strict=True) if pair}
        texts = [f"{p[0].value:.{p[0].decimals}f}" if p else MISSING for p in entry.published]
        numbers = {suffix: figure.value for suffix, (figure, _) in found.items()}
        yield _Slot(entry.keys | {SOURCE: _PUBLISHED}, _paired(texts), numbers)
        verdicts = {suffix: verdict for suffix, (_, verdict) in found.items()}
        others = [
            f"{MEASURES[figure.measure].title} " * (len(names) > 1) + verdict
            for figure, verdict in found.values()
            if verdict != REPRODUCED
        ]
        yield _Slot(entry.keys | {SOURCE: _VERDICT}, ", ".join(others) or REPRODUCED, verdicts)


def _completed(
    layout: Layout, slots: list[_Slot], grid: list[str], by_number: bool
) -> tuple[list[str], list[str]]:
    """Add the keys that the layout leaves out, so that no two numbers share a place."""
    rows, columns = list(layout.rows), list(layout.columns)

    def count(keys: Sequence[str]) -> int:
        return len({_place(slot.keys, keys) for slot in slots})

    columns += [k for k in (MEASURE, SOURCE) if k not in rows + columns and count([k]) > 1]
    added: list[str] = []
    for key in (*([] if by_number else grid), CELL, ESTIMATOR, PARAMETER, TABLE):
        placed = [*rows, *columns, *added]
        if key in placed or count([key]) == 1:
            continue
        # Estimators may differ only between cells, and must be named unless their options are.
        unnamed = key == ESTIMATOR and not set(placed) - {*grid, CELL, PARAMETER, MEASURE, SOURCE}
        if key == PARAMETER or unnamed or count([*placed, key]) > count(placed):
            added.append(key)
    rows = [*added, *rows]
    return rows or [PARAMETER] * (PARAMETER not in columns), columns


def _lines(
    at: dict[tuple[Place, Place], _Slot], side: int, keys: list[str], layout: Layout
) -> list[Place]:
    """The rows or the columns in order, without verdicts where all figures are reproduced."""
    ranks = []
    for position, key in enumerate(keys):
        given = {MEASURE: layout.measures, PARAMETER: layout.parameters}.get(key, [])
        order = dict.fromkeys([*(_label(key, v) for v in given), *(p[side][position] for p in at)])
        ranks.append({text: rank for rank, text in enumerate(order)})
    kept = {
        places[side]
        for places, slot in at.items()
        if not (SOURCE in keys and slot.keys[SOURCE] == _VERDICT and slot.text == REPRODUCED)
    }
    return sorted(kept, key=lambda line: [r[text] for r, text in zip(ranks, line, strict=True)])


def _headings(keys: list[str], across: list[Place], measure: str) -> list[list[str]]:
    """A line of headings for each key. A column with no published twin is not called ours."""
    lines = [
        [place[k] if key in _SELF_EVIDENT else f"{key}={place[k]}" for place in across]
        for k, key in enumerate(keys)
    ]
    if keys[1:] and keys[-1] == SOURCE:
        sizes = Counter(place[:-1] for place in across)
        lines[-1] = [text * (sizes[p[:-1]] > 1) for text, p in zip(lines[-1], across, strict=True)]
    return lines or [[measure]]


def _spans(across: list[Place], depth: int, texts: list[str]) -> list[tuple[str, int]]:
    groups = itertools.groupby(zip(across, texts, strict=True), lambda c: (c[0][: depth + 1], c[1]))
    return [(text, len(list(members))) for (_, text), members in groups]


def _numbers(
    at: dict[tuple[Place, Place], _Slot],
    each: list[str],
    rows: list[str],
    down: list[Place],
    across: list[Place],
    headings: list[list[str]],
) -> pd.DataFrame:
    """The same table at full precision, with a column for each Monte Carlo error."""
    keys = {row: slot.keys for (row, _), slot in at.items()}
    found = {
        key: [
            spelling(v) if isinstance(v, list | dict) else v
            for v in (keys[r].get(key) for r in down)
        ]
        for key in (*each, *rows)
    }
    for column, texts in zip(across, zip(*headings, strict=True), strict=True):
        numbers = [at[row, column].numbers if (row, column) in at else {} for row in down]
        for suffix in dict.fromkeys(suffix for own in numbers for suffix in own):
            name = ", ".join(filter(None, texts)) + suffix
            found[f"{name} (value)" if name in found else name] = [n.get(suffix) for n in numbers]
    return pd.DataFrame(found)


def _title(
    run: Run, layout: Layout, slots: list[_Slot], others: list[str], placed: list[str]
) -> str:
    """The layout's own, followed by what all entries share and the rest of the run does not."""
    first = slots[0].keys
    shared = [k for k in others if k in first and len({_place(s.keys, [k]) for s in slots}) == 1]
    if len(run._labels) == 1 or (layout.title and not layout.each):
        shared = [key for key in shared if key != ESTIMATOR and not layout.title]
    shared += [key for key in layout.each if key not in (*shared, TABLE)]
    shared.sort(key=lambda key: key != ESTIMATOR)
    where = ", ".join(f"{k}=" * (k not in _SELF_EVIDENT) + _label(k, first.get(k)) for k in shared)
    subject = layout.title
    if not subject:
        measures = dict.fromkeys(_label(MEASURE, slot.keys[MEASURE]) for slot in slots)
        subject = listing(measures) + f" of {first[PARAMETER]}" * (
            PARAMETER not in (*placed, *layout.each) and bool(first[PARAMETER])
        )
        subject = subject[0].upper() + subject[1:]
    number = f"Table {first[TABLE]}. " * (TABLE in layout.each)
    return f"{number}{subject}{': ' * bool(where)}{where}"


def _notes(run: Run, layout: Layout, entries: list[Entry]) -> Iterator[str]:
    names = dict.fromkeys(entry.keys[MEASURE] for entry in entries)
    measures = list(map(parts_of, names))
    if any(name in OF_TESTS for parts in measures for name in parts):
        yield f"Tests are at the {100 * layout.level:g}% level."
    if layout.errors and any(len(parts) == 1 and not _is_plain(parts[0]) for parts in measures):
        paired = listing([_label(MEASURE, own) for own in names if len(parts_of(own)) > 1])
        yield f"Monte Carlo errors are in parentheses{paired and f', except for {paired}'}."
    else:
        yield "Our figures are rounded at their Monte Carlo errors."
    series = {(entry.keys[CELL], entry.keys[ESTIMATOR]) for entry in entries}
    fits = [run._results.row("seconds", *pair, "", None) for pair in series]
    if lost := sum(row["n_fits"] - row["n_used"] for row in fits):
        total = sum(row["n_fits"] for row in fits)
        yield f"{lost:,} of {total:,} fits failed or did not converge, and are left out."
    if endless := _with_endless_intervals(run, entries):
        yield f"Some intervals of {listing(endless)} are endless, and count as covering."
    places = {
        Namesake(*map(entry.keys.__getitem__, (CELL, ESTIMATOR, PARAMETER))) for entry in entries
    }
    yield from warning_of(
        {place: laws for place, laws in run._namesakes.items() if place in places}
    )
    if shown := {pair[0] for entry in entries for pair in entry.published if pair}:
        verdicts = run.verdicts[[figure in shown for figure in run._manifest.figures]]
        reproduced = int((verdicts["verdict"] == REPRODUCED).sum())
        share = "All" if reproduced == len(verdicts) else f"{reproduced:,} of the"
        yield f"{share} {len(verdicts):,} published figures are reproduced."
        yield from replication.caveats(verdicts)


def _with_endless_intervals(run: Run, entries: list[Entry]) -> list[str]:
    names: dict[str, None] = {}
    for keys in (entry.keys for entry in entries if "coverage" in entry.keys[MEASURE]):
        row = run._results.row("coverage", keys[CELL], keys[ESTIMATOR], keys[PARAMETER], None)
        if row.get("interval_length") == math.inf:
            names[keys[PARAMETER]] = None
    return list(names)


def _is_plain(measure: str) -> bool:
    return measure in MEASURES and MEASURES[measure].nature == "plain"


def _number(measure: str, value: float, error: float) -> str:
    if measure.startswith("n_") and _is_plain(measure) and not math.isnan(value):
        return f"{value:,.0f}"
    return plain(value) if _is_plain(measure) else with_error(value, error)


def _paired(texts: Sequence[str]) -> str:
    return f"{texts[0]} ({texts[1]})" if texts[1:] else texts[0]


def _place(keys: dict[str, Any], chosen: Sequence[str]) -> Place:
    return tuple(_label(key, keys.get(key)) for key in chosen)


def _label(key: str, value: Any) -> str:
    if key == MEASURE:
        return _paired([MEASURES[m].title if m in MEASURES else m for m in parts_of(value)])
    return "default" if value is None else spelling(value)
