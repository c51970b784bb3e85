"""Makes a paper's table of a run, from the study's own layouts or from the caller's choices."""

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
    if not isinstance(run, Run):
        run = load(run)

    # The shape says what is in the table. The other choices only restrict it or change its look.
    measure_names, functions = _names_and_functions(measures)
    shape = _as_lists(
        rows=rows, columns=columns, parameters=parameters, each=each, measures=measure_names
    )
    choices = {"only": only, "level": level, "published": published, "errors": errors}
    overrides = plain(shape | {key: value for key, value in choices.items() if value is not None})

    layouts = _starting_layouts(run, name, has_shape=bool(shape))
    if len(layouts) > 1 and format in (None, "csv"):
        names = ", ".join(layout.name or "(one without a name)" for layout in layouts)
        raise InputError(f"the study has several tables. Choose one of {names}.", "name")
    tables = []
    for layout in layouts:
        tables += _checked_tables(run, layout.model_dump() | overrides, functions)
    findings.warn_if_unfinished(run)

    if format in _WRITERS:
        return "\n".join(map(_WRITERS[format], tables))
    frame = pd.concat([part.numbers for part in tables], ignore_index=True)
    return frame if format is None else as_csv(frame).decode()


def _names_and_functions(measures: Any) -> tuple[list[str], dict[str, Any]]:
    """Name each of the measures, and return those that are the user's functions by their names."""
    if isinstance(measures, str) or callable(measures):
        measures = [measures]

    names = []
    functions = {}
    for position, measure in enumerate(measures or (), 1):
        name = measure if isinstance(measure, str) else _name_of_function(measure, position)
        names.append(name)
        if callable(measure):
            functions[name] = measure
    return names, functions


def _name_of_function(function: Any, position: int) -> str:
    """A function's own name, unless it has none or that is a built-in measure's."""
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() and name not in MEASURES else f"measure_{position}"


def _as_lists(**arguments: Names) -> dict[str, Any]:
    """Keep the arguments that name anything, and put a lone name in a list."""
    return {
        key: [names] if isinstance(names, str) else names
        for key, names in arguments.items()
        if names
    }


def _starting_layouts(run: Run, name: str | None, has_shape: bool) -> list[Layout]:
    """The layouts that the caller's choices apply to: the study's own, or a blank one."""
    study_layouts = run._manifest.analysis.tables
    if name is None:
        return study_layouts if study_layouts and not has_shape else [Layout()]

    matches = [layout for layout in study_layouts if layout.name == name]
    if not matches:
        choices = suggest(name, [layout.name for layout in study_layouts if layout.name])
        raise InputError(f"the study has no table {name!r}. {choices}", "name")
    return matches


def _checked_tables(run: Run, fields: dict[str, Any], functions: Mapping[str, Any]) -> list[Table]:
    """Check a layout with these fields against the run, and make its tables."""
    layout = validate(Layout, fields)
    has_figures = bool(run._manifest.figures)
    has_null = bool(run._manifest.analysis.measures.null)
    check_layout(layout, series_keys(run), has_figures, has_null, functions)

    if layout.level not in run._reader.levels:
        run = run._at_level(layout.level)
    entries = entries_of(run, layout, functions)
    check_parameters(run, layout, entries)
    if not entries:
        raise InputError("no stored fit gives these measures. Choose others, or run the study.")
    return laid_out(run, layout, entries)
