"""A paper's table of a run."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, get_args

import pandas as pd

from dgp.errors import InputError, suggest
from simlab.analysis.run import Run
from simlab.analysis.table_entries import check_parameters, entries_of, series_keys
from simlab.api.loading import load
from simlab.data.writers import as_csv
from simlab.report import findings, latex
from simlab.report.custom_tables import laid_out
from simlab.report.document import Table
from simlab.report.markdown import markdown
from simlab.report.plain_text import as_text
from simlab.safety.text import printable
from simlab.study.identity import plain
from simlab.study.layouts import check_layout
from simlab.study.measure_names import MEASURES
from simlab.study.schema import Layout, validate

Format = Literal["text", "markdown", "latex", "csv"]
Names = str | Sequence[str] | None

_WRITERS: dict[str, Callable[[Table], str]] = {
    "text": lambda table: printable("\n".join(as_text(table))) + "\n",
    "markdown": markdown,
    "latex": latex.table,
}


def table(
    run: Run | str | os.PathLike[str],
    rows: Names = None,
    columns: Names = None,
    measures: Sequence[str | Callable[[pd.DataFrame], float]] | str | None = None,
    parameters: Names = None,
    *,
    format: Format | None = None,
    name: str | None = None,
    each: Names = None,
    only: Mapping[str, Any] | None = None,
    level: float | None = None,
    published: bool | None = None,
    errors: bool | None = None,
) -> Any:
    """Lay out a run's results, as a DataFrame or, given a ``format``, as text.

    rows, columns, each: keys, outermost first: settings, options, dgp, cell, estimator, parameter
        or measure; ``each`` makes a table for each value
    measures: names, pairs such as "mean (sd)", or functions as for ``Run.measure``
    parameters: parameters, statistics or tests
    name: start from this table of the study file; with no other choice, all of them are given
    only: keep these values of some keys, as in {"n": [200]}
    level: of tests, 0.05 by default
    published: set the published figures beside ours
    errors: show the Monte Carlo errors, as is the default
    """
    if format not in (None, *get_args(Format)):
        raise InputError(f"no format {format!r}. {suggest(format, get_args(Format))}", "format")
    run = run if isinstance(run, Run) else load(run)
    listed = [measures] if isinstance(measures, str) or callable(measures) else list(measures or ())
    labels = [m if isinstance(m, str) else _name_of(m, k) for k, m in enumerate(listed, 1)]
    own = {label: m for label, m in zip(labels, listed, strict=True) if callable(m)}
    lists = {"rows": rows, "columns": columns, "parameters": parameters, "each": each}
    shape: dict[str, Any] = {k: [v] if isinstance(v, str) else v for k, v in lists.items() if v}
    shape |= {"measures": labels} if labels else {}
    choices = {"only": only, "level": level, "published": published, "errors": errors}
    given = plain(shape | {key: value for key, value in choices.items() if value is not None})
    bases = _bases(run, name, bool(shape))
    if bases[1:] and format in (None, "csv"):
        names = ", ".join(base.name or "(one without a name)" for base in bases)
        raise InputError(f"the study has several tables. Choose one of {names}.", "name")
    tables = [t for base in bases for t in _tables(run, base.model_dump() | given, own)]
    findings.warn_if_unfinished(run)
    if format in _WRITERS:
        return "\n".join(map(_WRITERS[format], tables))
    frame = pd.concat([found.numbers for found in tables], ignore_index=True)
    return frame if format is None else as_csv(frame).decode()


def _bases(run: Run, name: str | None, has_shape: bool) -> list[Layout]:
    named = run._manifest.analysis.tables
    if name is None:
        return named if named and not has_shape else [Layout()]
    if not (found := [layout for layout in named if layout.name == name]):
        choices = suggest(name, [layout.name for layout in named if layout.name])
        raise InputError(f"the study has no table {name!r}. {choices}", "name")
    return found


def _tables(run: Run, content: dict[str, Any], own: Mapping[str, Any]) -> list[Table]:
    layout, manifest = validate(Layout, content), run._manifest
    has_null = bool(manifest.analysis.measures.null)
    check_layout(layout, series_keys(run), bool(manifest.figures), has_null, own)
    if layout.level not in run._reader.levels:
        run = run._at_level(layout.level)
    entries = entries_of(run, layout, own)
    check_parameters(run, layout, entries)
    if not entries:
        raise InputError("no stored fit gives these measures. Choose others, or run the study.")
    return laid_out(run, layout, entries=entries)


def _name_of(function: Any, position: int) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() and name not in MEASURES else f"measure_{position}"
