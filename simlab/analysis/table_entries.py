"""Gathers the numbers that a laid-out table asks for, each with the keys that place it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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

OwnMeasures = Mapping[str, user_measures.OwnMeasure]


@dataclass(frozen=True)
class Entry:
    """A measure, or a pair such as "mean (sd)", with any published figure and verdict of each."""

    keys: dict[str, Any]
    ours: list[Measured]
    published: list[tuple[Figure, str] | None]


def series_keys(run: Run) -> list[dict[str, Any]]:
    """The keys of each estimator in each cell."""
    manifest = run._manifest
    return [
        keys_of(index, manifest.settings(cell), label, manifest.recipes[key]["options"])
        for index, cell in enumerate(manifest.cells)
        for label, key in cell.series.items()
    ]


def entries_of(run: Run, layout: Layout, own: OwnMeasures) -> list[Entry]:
    """In the order of the study, or of the paper if its tables are a key."""
    everything = series_keys(run)
    gatherer = _Gatherer(
        run, layout, [everything[k] for k in selected(layout.only, everything)], own
    )
    measures = layout.measures or gatherer.default_measures()
    found = [entry for keys in gatherer.series for entry in gatherer.entries(keys, measures)]
    if not layout.measures:
        known = {e.keys[MEASURE] for e in found if not math.isnan(e.ours[0][0]) or e.published[0]}
        found = [entry for entry in found if entry.keys[MEASURE] in known]
    if gatherer.by_table:
        order = {(f.table, f.parameter): 0 for f in run._manifest.figures}
        rank = {place: k for k, place in enumerate(order)}
        found.sort(key=lambda entry: rank[entry.keys[TABLE], entry.keys[PARAMETER]])
    return found


def check_parameters(run: Run, layout: Layout, found: Sequence[Entry]) -> None:
    """Each name that was asked for must have an entry."""
    given = {entry.keys[PARAMETER] for entry in found}
    for name in (name for name in layout.parameters if name not in given):
        homes = {
            home: {
                n: 0
                for k in series_keys(run)
                for n in run._results.names(home, k[CELL], k[ESTIMATOR])
            }
            for home in ("summary", "rejections", "units", "curves")
        }
        if any(name in names for names in homes.values()):
            usual = "bias" if name in homes["summary"] else "unit_bias"
            usual = "rejection_rate" if name in homes["rejections"] else usual
            usual = "ise" if name in homes["curves"] else usual
            problem = f"{name!r} has none of these measures in the cells chosen. Try {usual}."
        else:
            choices = suggest(name, [n for names in homes.values() for n in names])
            problem = f"no parameter, statistic or test {name!r}. {choices}"
        raise InputError(problem, "parameters")


class _Gatherer:
    def __init__(
        self, run: Run, layout: Layout, series: list[dict[str, Any]], own: OwnMeasures
    ) -> None:
        self.series, self._layout, self._results = series, layout, run._results
        self.by_table = TABLE in (*layout.each, *layout.rows, *layout.columns)
        self._figures: defaultdict[tuple[int, str], list[tuple[Figure, str]]] = defaultdict(list)
        if layout.published or self.by_table:
            for figure, verdict in zip(run._manifest.figures, run.verdicts["verdict"], strict=True):
                if figure.level in (None, layout.level):
                    self._figures[figure.cell, figure.estimator].append((figure, verdict))
        self._own = {
            (name, row["cell"], row["estimator"], row["parameter"]): (row["value"], row["mcse"])
            for name, function in own.items()
            for row in user_measures.measured(function, run._each_series(), layout.parameters)
        }

    def default_measures(self) -> list[str]:
        """Those that were published; or else bias, RMSE and coverage, or what there is instead."""
        wanted = self._layout.parameters
        figures = (figure for keys in self.series for figure, _ in self._published(keys))
        if printed := [f.measure for f in figures if not wanted or f.parameter in wanted]:
            return list(dict.fromkeys(printed))
        rows = [
            self._results.row("mean", keys[CELL], keys[ESTIMATOR], name, None)
            for keys in self.series
            for name in self._names(keys, "mean")
        ]
        tests = ["rejection_rate"] * bool(wanted or not rows)
        if all(not math.isnan(row["truth"]) for row in rows):
            return ["bias", "rmse", "coverage", *tests]
        return ["mean", "sd", "bias", "rmse", "coverage", *tests]

    def entries(self, keys: dict[str, Any], measures: list[str]) -> Iterator[Entry]:
        names = {measure: self._names(keys, parts_of(measure)[0]) for measure in measures}
        for name in self._layout.parameters or dict.fromkeys(sum(names.values(), [])):  # noqa: RUF017
            figures = [pair for pair in self._published(keys) if pair[0].parameter == name]
            for measure in (measure for measure in measures if name in names[measure]):
                parts = parts_of(measure)
                ours = [self._ours(keys, name, part) for part in parts]
                tables = [f.table for f, _ in figures if f.measure in parts]
                otherwise = [f.table for f, _ in figures] if self.by_table else [""]
                for table in dict.fromkeys(tables or otherwise):
                    here = {pair[0].measure: pair for pair in figures if pair[0].table == table}
                    published = [here.get(p) if self._layout.published else None for p in parts]
                    yield Entry(
                        keys | {PARAMETER: name, MEASURE: measure, TABLE: table}, ours, published
                    )

    def _published(self, keys: dict[str, Any]) -> list[tuple[Figure, str]]:
        return self._figures.get((keys[CELL], keys[ESTIMATOR]), [])

    def _names(self, keys: dict[str, Any], measure: str) -> list[str]:
        """Statistics are shown only if they are asked for, or published."""
        cell, label, wanted = keys[CELL], keys[ESTIMATOR], self._layout.parameters
        home = MEASURES[measure].table if measure in MEASURES else "summary"
        if home == "fits" or (measure.startswith("n_") and measure in MEASURES):
            if len(self._layout.measures) == 1 and not wanted:
                return [""]
            homes = [MEASURES[m].table for m in self._layout.measures if m in OF_TESTS]
            home = next(iter(homes), "summary")
        names = self._results.names(home, cell, label)
        printed = [f.parameter for f, _ in self._published(keys) if f.measure == measure]
        if wanted:
            return [name for name in wanted if name in names or name in printed]
        shown = (
            n for n in names if "statistic" not in self._results.row("mean", cell, label, n, None)
        )
        return list(dict.fromkeys([*(shown if home == "summary" else names), *printed]))

    def _ours(self, keys: dict[str, Any], name: str, measure: str) -> Measured:
        cell, label, level = keys[CELL], keys[ESTIMATOR], self._layout.level
        if measure not in MEASURES:
            return self._own.get((measure, cell, label, name), UNKNOWN)
        row = self._results.row(measure, cell, label, name, level)
        if not row and measure.startswith("n_"):
            row = self._results.row("rejection_rate", cell, label, name, level)
            row = row or self._results.row("seconds", cell, label, "", None)
        return read_off(row, measure)
