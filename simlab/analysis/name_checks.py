"""Checks the names that a study uses against those that its fits turn out to give."""

import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable

from dgp.errors import DataWarning, InputError, listing, suggest
from simlab.analysis.results import Results
from simlab.errors import located
from simlab.numerics.expressions import Expression
from simlab.store.manifest import Manifest
from simlab.study.estimands import constants
from simlab.study.layouts import parts_of
from simlab.study.measure_names import MEASURES

# What a row's name stands for, in each of a run's tables that has names.
NOUNS = {
    "summary": "parameter or statistic",
    "rejections": "test",
    "units": "per-row column",
    "curves": "curve",
}

# Some series, each as its cell and its estimator's label.
_SeriesList = list[tuple[int, str]]


def uses_names(manifest: Manifest) -> bool:
    """Whether a study has any published figure, estimand or table whose names need checking."""
    return bool(manifest.figures or manifest.analysis.estimands or manifest.analysis.tables)


def check_names(manifest: Manifest, results: Results, fewest: int = 1) -> None:
    """Refuse a name in the study's published figures, estimands or tables that no estimator gave.

    A name is judged only once each estimator concerned has ``fewest`` used fits in some cell.
    """
    _check_figures(manifest, results, fewest)

    all_series = [
        (index, label) for index, cell in enumerate(manifest.cells) for label in cell.series
    ]
    if _have_enough_fits(results, all_series, fewest):
        _check_estimands(manifest, _names_in(results, ["summary"], all_series), results.shadowed)
        _check_layouts(manifest, results, all_series)


def _have_enough_fits(results: Results, series: _SeriesList, fewest: int) -> bool:
    """Whether each estimator of these series has so many used fits in at least one of them."""
    labels = {label for _, label in series}
    labels_with_enough = {label for cell, label in series if results.n_used(cell, label) >= fewest}
    return labels_with_enough == labels


def _names_in(results: Results, tables: Iterable[str], series: _SeriesList) -> list[str]:
    """The names that any of these series has in any of these tables of the run."""
    names = []
    for table in tables:
        for cell, label in series:
            names += results.names(table, cell, label)
    return list(dict.fromkeys(names))


def _check_figures(manifest: Manifest, results: Results, fewest: int) -> None:
    series_by_name: dict[tuple[str, str, str], _SeriesList] = defaultdict(list)
    for figure in manifest.figures:
        run_table = MEASURES[figure.measure].table
        key = (figure.table, run_table, figure.parameter)
        series_by_name[key].append((figure.cell, figure.estimator))

    for (paper_table, run_table, name), series in series_by_name.items():
        if not _have_enough_fits(results, series, fewest):
            continue
        names = _names_in(results, [run_table], series)
        if name not in names:
            _, label = series[0]
            problem = f"{label} gives no {NOUNS[run_table]} {name!r}. {suggest(name, names)}"
            raise InputError(problem, f"published: table {paper_table}")


def _check_estimands(manifest: Manifest, names: list[str], shadowed: set[str]) -> None:
    for name, text in manifest.analysis.estimands.items():
        if name in shadowed:
            problem = "an estimator already gives a number of this name. Rename the estimand."
            raise InputError(problem, f"estimands.{name}")
        if name in names:
            continue

        # Reading the expression refuses a part that no estimator gives. If it can be read, then its
        # parts come from different estimators.
        settings = {key for cell in manifest.cells for key in constants(manifest.settings(cell))}
        with located(f"estimands.{name}"):
            parts = Expression(text, [*names, *sorted(settings)]).names
            raise InputError(f"no one estimator gives all of {listing(parts)}. Leave one out.")


def _check_layouts(manifest: Manifest, results: Results, series: _SeriesList) -> None:
    for number, layout in enumerate(manifest.analysis.tables, 1):
        tables = [MEASURES[part].table for measure in layout.measures for part in parts_of(measure)]
        tables_with_names = [table for table in tables if table in NOUNS]
        names = _names_in(results, tables_with_names or NOUNS, series)
        for name in layout.parameters:
            if name not in names:
                problem = f"no estimator gives {name!r} for these measures. {suggest(name, names)}"
                raise InputError(problem, f"tables[{number}].parameters")


def warn_of_missing_truths(results: Results, truths: Collection[str]) -> None:
    """Give one warning for the parameters that have a true value nowhere in the run.

    ``truths`` has the names of the DGP's true values, from which one is suggested.
    """
    rows = [row for row in results.rows["summary"] if row["parameter"] and row["n_used"]]
    scored_names = {row["parameter"] for row in rows if not math.isnan(row["truth"])}
    unscored_rows = [row for row in rows if row["parameter"] not in scored_names]
    if not unscored_rows:
        return
    names = list(dict.fromkeys(row["parameter"] for row in unscored_rows))

    first_label = unscored_rows[0]["estimator"]
    estimated = {row["parameter"] for row in rows if row["estimator"] == first_label}
    unestimated_truths = sorted(set(truths) - estimated)
    suggestion = ""
    if unestimated_truths:
        suggestion = " " + suggest(names[0].strip("()"), unestimated_truths)  # R has (Intercept)

    pronoun = "them" if len(names) > 1 else "it"
    warnings.warn(
        f"No true value has the name {listing(map(repr, names))}, so there is no bias or coverage "
        f"for {pronoun}. To score a parameter, name it as the DGP's truth does.{suggestion}",
        DataWarning,
        stacklevel=3,
    )
