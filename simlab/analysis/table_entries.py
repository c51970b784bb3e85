"""Gathers the numbers that a laid-out table asks for, each with the keys that place it.

A *series* is one estimator in one cell. Its *keys* are its cell, settings, estimator and options.
Those of an entry also have its parameter and measure, and the paper's table that it is set beside.
A *name* is what a measure is taken of: a parameter, statistic, test, per-row column or curve.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dgp.errors import InputError, suggest
from simlab.analysis import user_measures
from simlab.analysis.measures import UNKNOWN, Measured
from simlab.analysis.results import read_off
from simlab.analysis.run import Run
from simlab.study.figure import Figure
from simlab.study.layouts import CELL, ESTIMATOR, MEASURE, PARAMETER, TABLE, keys_of, parts_of
from simlab.study.measure_names import MEASURES, OF_TESTS
from simlab.study.schema import Layout
from simlab.study.selection import selected

Keys = dict[str, Any]
# A user's own measures, by name.
OwnMeasures = Mapping[str, user_measures.OwnMeasure]

# The run's tables whose rows have names.
_TABLES_WITH_NAMES = ("summary", "rejections", "units", "curves")
# The measure to suggest for a name that is in one of them. The first that applies is taken.
_SUGGESTED_MEASURES = {
    "curves": "ise",
    "rejections": "rejection_rate",
    "summary": "bias",
    "units": "unit_bias",
}


class Published(NamedTuple):
    """A published figure, and the verdict on it."""

    figure: Figure
    verdict: str


@dataclass(frozen=True)
class Entry:
    """A measure, or a pair such as "mean (sd)", with any published figure and verdict of each."""

    keys: Keys
    ours: list[Measured]
    published: list[Published | None]


def series_keys(run: Run) -> list[Keys]:
    """The keys of each estimator in each cell."""
    manifest = run._manifest
    return [
        keys_of(index, manifest.settings(cell), label, manifest.recipes[key]["options"])
        for index, cell in enumerate(manifest.cells)
        for label, key in cell.series.items()
    ]


def entries_of(run: Run, layout: Layout, own_measures: OwnMeasures) -> list[Entry]:
    """A layout's entries, in the order of the study, or of the paper if its tables are a key."""
    all_series = series_keys(run)
    chosen_series = [all_series[position] for position in selected(layout.only, all_series)]
    gatherer = _Gatherer(run, layout, own_measures)
    measures = layout.measures or gatherer.default_measures(chosen_series)
    entries = [entry for keys in chosen_series for entry in gatherer.entries(keys, measures)]

    if not layout.measures:
        entries = _without_empty_measures(entries)
    if gatherer.is_by_paper_table:
        entries = _in_order_of_paper(entries, run._manifest.figures)
    return entries


def _without_empty_measures(entries: list[Entry]) -> list[Entry]:
    """Drop each default measure that has neither our value nor a published one in any entry."""
    filled_measures = set()
    for entry in entries:
        if not math.isnan(entry.ours[0].value) or entry.published[0]:
            filled_measures.add(entry.keys[MEASURE])
    return [entry for entry in entries if entry.keys[MEASURE] in filled_measures]


def _in_order_of_paper(entries: list[Entry], figures: Sequence[Figure]) -> list[Entry]:
    paper_rows = dict.fromkeys((figure.table, figure.parameter) for figure in figures)
    rank_of = {paper_row: rank for rank, paper_row in enumerate(paper_rows)}
    return sorted(entries, key=lambda entry: rank_of[entry.keys[TABLE], entry.keys[PARAMETER]])


def check_parameters(run: Run, layout: Layout, entries: Sequence[Entry]) -> None:
    """Refuse a layout that asks for a name which has no entry."""
    names_with_entries = {entry.keys[PARAMETER] for entry in entries}
    missing = [name for name in layout.parameters if name not in names_with_entries]
    if missing:
        raise InputError(_why_missing(run, missing[0]), "parameters")


def _why_missing(run: Run, name: str) -> str:
    names_by_table = {table: _names_in_run(run, table) for table in _TABLES_WITH_NAMES}
    for table, measure in _SUGGESTED_MEASURES.items():
        if name in names_by_table[table]:
            return f"{name!r} has none of these measures in the cells chosen. Try {measure}."

    all_names = [other for names in names_by_table.values() for other in names]
    return f"no parameter, statistic or test {name!r}. {suggest(name, all_names)}"


def _names_in_run(run: Run, table: str) -> list[str]:
    """The names that any series has in one of the run's tables."""
    names = []
    for keys in series_keys(run):
        names += run._results.names(table, keys[CELL], keys[ESTIMATOR])
    return list(dict.fromkeys(names))


class _Gatherer:
    """Finds a layout's entries in a run. Each method that takes ``keys`` is about that series.

    ``is_by_paper_table`` says whether the layout has the paper's tables as a key.
    """

    def __init__(self, run: Run, layout: Layout, own_measures: OwnMeasures) -> None:
        self._layout = layout
        self._results = run._results
        self.is_by_paper_table = TABLE in (*layout.each, *layout.rows, *layout.columns)

        self._published_by_series: dict[tuple[int, str], list[Published]] = defaultdict(list)
        if layout.published or self.is_by_paper_table:
            for figure, verdict in zip(run._manifest.figures, run.verdicts["verdict"], strict=True):
                if figure.level in (None, layout.level):
                    series = (figure.cell, figure.estimator)
                    self._published_by_series[series].append(Published(figure, verdict))

        self._own_values: dict[tuple[str, int, str, str], Measured] = {}
        for measure, function in own_measures.items():
            for row in user_measures.measure_rows(function, run._each_series(), layout.parameters):
                key = (measure, row["cell"], row["estimator"], row["parameter"])
                self._own_values[key] = Measured(row["value"], row["mcse"])

    def default_measures(self, chosen_series: list[Keys]) -> list[str]:
        """The measures for a layout that names none.

        They are those that were published. Failing that, they are bias, RMSE and coverage, with the
        mean and SD if some truth is unknown, and the rejection rate if a row may be a test.
        """
        wanted = self._layout.parameters
        figures = [figure for keys in chosen_series for figure, _ in self._published(keys)]
        if wanted:
            figures = [figure for figure in figures if figure.parameter in wanted]
        if figures:
            return list(dict.fromkeys(figure.measure for figure in figures))

        rows = [
            self._results.row("mean", keys[CELL], keys[ESTIMATOR], name, None)
            for keys in chosen_series
            for name in self._names(keys, "mean")
        ]
        measures = ["bias", "rmse", "coverage"]
        if any(math.isnan(row["truth"]) for row in rows):
            measures = ["mean", "sd", *measures]
        if wanted or not rows:
            measures.append("rejection_rate")
        return measures

    def entries(self, keys: Keys, measures: list[str]) -> Iterator[Entry]:
        """A series' entries, in order of name and then of measure."""
        names_by_measure = {
            measure: self._names(keys, parts_of(measure)[0]) for measure in measures
        }
        all_names = dict.fromkeys(name for names in names_by_measure.values() for name in names)
        for name in self._layout.parameters or all_names:
            for measure in measures:
                if name in names_by_measure[measure]:
                    yield from self._entries_of_measure(keys, name, measure)

    def _entries_of_measure(self, keys: Keys, name: str, measure: str) -> Iterator[Entry]:
        """An entry for each of the paper's tables in which this measure of a name belongs."""
        parts = parts_of(measure)
        ours = [self._our_value(keys, name, part) for part in parts]
        of_name = [each for each in self._published(keys) if each.figure.parameter == name]

        paper_tables = [figure.table for figure, _ in of_name if figure.measure in parts]
        if not paper_tables and self.is_by_paper_table:  # it goes with the name's other measures
            paper_tables = [figure.table for figure, _ in of_name]
        elif not paper_tables:
            paper_tables = [""]

        for paper_table in dict.fromkeys(paper_tables):
            by_measure = {}
            if self._layout.published:
                in_table = [each for each in of_name if each.figure.table == paper_table]
                by_measure = {each.figure.measure: each for each in in_table}
            entry_keys = keys | {PARAMETER: name, MEASURE: measure, TABLE: paper_table}
            yield Entry(entry_keys, ours, [by_measure.get(part) for part in parts])

    def _published(self, keys: Keys) -> list[Published]:
        return self._published_by_series.get((keys[CELL], keys[ESTIMATOR]), [])

    def _names(self, keys: Keys, measure: str) -> list[str]:
        """The names to show a measure for. A statistic is shown only if asked for, or published."""
        cell, label = keys[CELL], keys[ESTIMATOR]
        layout = self._layout
        results_table = MEASURES[measure].table if measure in MEASURES else "summary"

        # A count or a time belongs to no name, so it takes the names of the measures beside it.
        if results_table == "fits" or _is_count(measure):
            if len(layout.measures) == 1 and not layout.parameters:
                return [""]
            is_beside_tests = any(other in OF_TESTS for other in layout.measures)
            results_table = "rejections" if is_beside_tests else "summary"

        names = self._results.names(results_table, cell, label)
        published_names = [
            figure.parameter for figure, _ in self._published(keys) if figure.measure == measure
        ]
        if layout.parameters:
            return [name for name in layout.parameters if name in names or name in published_names]
        if results_table == "summary":
            names = [name for name in names if not self._is_statistic(cell, label, name)]
        return list(dict.fromkeys([*names, *published_names]))

    def _is_statistic(self, cell: int, label: str, name: str) -> bool:
        # Only the rows of the table of statistics have a column of this name.
        return "statistic" in self._results.row("mean", cell, label, name, None)

    def _our_value(self, keys: Keys, name: str, measure: str) -> Measured:
        cell, label = keys[CELL], keys[ESTIMATOR]
        if measure not in MEASURES:
            return self._own_values.get((measure, cell, label, name), UNKNOWN)

        level = self._layout.level
        row = self._results.row(measure, cell, label, name, level)
        if not row and _is_count(measure):  # the name is a test's, or there is none
            test_row = self._results.row("rejection_rate", cell, label, name, level)
            row = test_row or self._results.row_of_fits(cell, label)
        return read_off(row, measure)


def _is_count(measure: str) -> bool:
    """Whether a measure is a count of fits, such as n_failed."""
    return measure.startswith("n_") and measure in MEASURES
