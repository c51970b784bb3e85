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

NOUNS = {
    "summary": "parameter or statistic",
    "rejections": "test",
    "units": "per-row column",
    "curves": "curve",
}


def uses_names(manifest: Manifest) -> bool:
    """Whether there is anything to check."""
    return bool(manifest.figures or manifest.analysis.estimands or manifest.analysis.tables)


def check_names(manifest: Manifest, results: Results, fewest: int = 1) -> None:
    """A name is wrong if no estimator gave it, though each has ``fewest`` usable fits in a cell."""
    series = [(k, label) for k, cell in enumerate(manifest.cells) for label in cell.series]

    def given(tables: Iterable[str], among: list[tuple[int, str]]) -> dict[str, None] | None:
        proven = {label for cell, label in among if results.n_used(cell, label) >= fewest}
        if proven != {label for _, label in among}:
            return None
        return dict.fromkeys(n for t in tables for pair in among for n in results.names(t, *pair))

    wanted = defaultdict(list)
    for f in manifest.figures:
        wanted[f.table, MEASURES[f.measure].table, f.parameter].append((f.cell, f.estimator))
    for (table, home, name), among in wanted.items():
        if (names := given([home], among)) is not None and name not in names:
            problem = f"{among[0][1]} gives no {NOUNS[home]} {name!r}. {suggest(name, names)}"
            raise InputError(problem, f"published: table {table}")
    if (names := given(["summary"], series)) is not None:
        _check_estimands(manifest, list(names), results.shadowed)
    for number, layout in enumerate(manifest.analysis.tables, 1):
        homes = [MEASURES[part].table for m in layout.measures for part in parts_of(m)]
        names = given([home for home in homes if home in NOUNS] or NOUNS, series)
        for name in layout.parameters:
            if names is not None and name not in names:
                problem = f"no estimator gives {name!r} for these measures. {suggest(name, names)}"
                raise InputError(problem, f"tables[{number}].parameters")


def _check_estimands(manifest: Manifest, names: list[str], taken: set[str]) -> None:
    for name, text in manifest.analysis.estimands.items():
        if name in taken:
            problem = "an estimator already gives a number of this name. Rename the estimand."
            raise InputError(problem, f"estimands.{name}")
        if name not in names:
            settings = {
                key for cell in manifest.cells for key in constants(manifest.settings(cell))
            }
            with located(f"estimands.{name}"):
                parts = Expression(text, [*names, *sorted(settings)]).names
                raise InputError(f"no one estimator gives all of {listing(parts)}. Leave one out.")


def warn_of_missing_truths(results: Results, truths: Collection[str]) -> None:
    """One warning for the parameters that have a true value nowhere in the run."""
    rows = [row for row in results.rows["summary"] if row["parameter"] and row["n_used"]]
    scored = {row["parameter"] for row in rows if not math.isnan(row["truth"])}
    if not (missing := [row for row in rows if row["parameter"] not in scored]):
        return
    names = list(dict.fromkeys(row["parameter"] for row in missing))
    claimed = {row["parameter"] for row in rows if row["estimator"] == missing[0]["estimator"]}
    free = sorted(set(truths) - claimed)
    choices = " " + suggest(names[0].strip("()"), free) if free else ""
    warnings.warn(
        f"No true value has the name {listing(map(repr, names))}, so there is no bias or coverage "
        f"for {'them' if names[1:] else 'it'}. To score a parameter, name it as the DGP's truth "
        f"does.{choices}",
        DataWarning,
        stacklevel=3,
    )
