"""Builds a Study from a file, a bundled name or a dictionary."""

import contextlib
import dataclasses
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dgp.errors import InputError, suggest
from simlab.errors import located
from simlab.study import schema
from simlab.study.catalog import Role, find_file
from simlab.study.cells import build_cells, count_cells, places_of
from simlab.study.design import Cell, Estimator
from simlab.study.estimands import check_estimands
from simlab.study.estimator_entries import build_estimators, label_of
from simlab.study.identity import plain
from simlab.study.layouts import check_layout, keys_of
from simlab.study.model import Study
from simlab.study.plugins import Plugin, available, resolve
from simlab.study.published import read_figures
from simlab.study.selection import Place, null_cells
from simlab.study.solve_goal import Goal, goal_of

StudyLike = str | os.PathLike[str] | Mapping[str, Any]


def load_study(
    study: StudyLike,
    *,
    replications: int | None = None,
    seed: int | None = None,
    folder: Path | None = None,
) -> Study:
    """Check all that can be checked without drawing a sample."""
    if isinstance(study, Mapping):
        name = re.sub(r"\W+", "-", str(study.get("title", "")).lower()).strip("-")[:60] or "study"
        origin, folder, path = "study", folder or Path.cwd(), None
    else:
        path = find_file(os.fspath(study), Path(), "study")
        origin, folder = str(path), path.resolve().parent
        name = name_of(path)
    overrides = {"replications": replications, "seed": seed}
    with located(origin):
        content = schema.read_toml(path) if path else _with_tables(study)
        stated_replications = content.get("replications", schema.USUAL_REPLICATIONS)
        content |= {key: value for key, value in overrides.items() if value is not None}
        file = schema.validate(schema.StudyFile, plain(content))
        _limit_fits(count_cells(file) * file.replications)
        dgps = _resolved(file.processes(), "DGP", folder)
        entries = {f"estimators[{k}]": entry for k, entry in enumerate(file.estimators, 1)}
        plugins = _resolved(entries, "estimator", folder)
        with available([*dgps, *plugins]), contextlib.redirect_stdout(sys.stderr):
            functions = _loaded(file, dgps)
            goal = goal_of(file, functions)
            with _searching(file, goal) as crossed:
                cells, estimators, places, tables = _design(
                    crossed, dgps, functions, plugins, folder
                )
        _limit_fits(sum(len(cell.estimators) for cell in cells) * file.replications)
        _check_analysis(file, cells, estimators)
        citation, figures = read_figures(file.published, folder, cells, places, estimators)
    return Study(
        name=name,
        origin=origin,
        folder=folder,
        title=file.title or name,
        replications=file.replications,
        seed=file.seed,
        common_random_numbers=file.common_random_numbers,
        timeout=file.timeout,
        stop_early=file.stop_early,
        level=file.level,
        precision=file.precision,
        dgps=dgps,
        tables=tables,
        file=path and path.resolve(),
        stated_replications=stated_replications
        if type(stated_replications) is int
        else file.replications,
        goal=goal,
        published=file.published.source if file.published else "",
        cells=cells,
        estimators=estimators,
        citation=citation,
        figures=figures,
        analysis=schema.Analysis(
            estimands=file.estimands, measures=file.measures, tables=file.tables
        ),
    )


def name_of(path: Path) -> str:
    """A study is called after its file, or after its folder if the file is study.toml."""
    return path.resolve().parent.name if path.stem == "study" else path.stem


def _with_tables(study: Any) -> dict[str, Any]:
    """In Python, a bare function or name may stand for its table."""

    def table(entry: Any) -> Any:
        return {"name": entry} if isinstance(entry, str) or callable(entry) else entry

    content = dict(study)
    if "dgp" in content:
        content["dgp"] = table(content["dgp"])
    for key in ("dgps", "estimators"):
        if isinstance(content.get(key), list | tuple):
            content[key] = [table(entry) for entry in content[key]]
    return content


def _limit_fits(fits: int) -> None:
    if fits > schema.MAX_FITS:
        problem = f"{fits:,} fits in all are over the limit of {schema.MAX_FITS:,}."
        raise InputError(f"{problem} Use fewer, or split the study.", "replications")


def _resolved(entries: Mapping[str, schema.Function], role: Role, folder: Path) -> list[Plugin]:
    plugins = []
    for section, entry in entries.items():
        with located(f"{section}.name"):
            plugins.append(resolve(entry.name, role, folder))
    return plugins


def _loaded(file: schema.StudyFile, dgps: list[Plugin]) -> list[Callable[..., Any]]:
    functions = []
    for section, dgp in zip(file.processes(), dgps, strict=True):
        with located(f"{section}.name"):
            functions.append(dgp.load())
    return functions


@contextlib.contextmanager
def _searching(file: schema.StudyFile, goal: Goal | None) -> Iterator[schema.StudyFile]:
    """The ends of a search's range join the grid, and so are checked like any setting."""
    if goal is None:
        yield file
        return
    try:
        yield file.model_copy(update={"grid": file.grid | {goal.setting: goal.between}})
    except InputError as error:
        if str(error.key).partition(" ")[0] != f"grid.{goal.setting}":
            raise
        key = "setting" if error.problem.startswith("unknown key") else "between"
        raise InputError(error.problem, f"solve.{key}") from None


def _design(
    file: schema.StudyFile,
    dgps: list[Plugin],
    functions: list[Callable[..., Any]],
    plugins: list[Plugin],
    folder: Path,
) -> tuple[list[Cell], list[Estimator], list[Place], dict[str, Any]]:
    """The cells that have a fit, the estimators, what picks each cell, and the data."""
    labels = list(map(label_of, file.processes().values(), dgps))
    cells, tables = build_cells(file, labels, functions, folder)
    everywhere = places_of(cells, functions)
    estimators = build_estimators(file, plugins, everywhere)
    cells = [cell for cell in cells if any(cell.index in own for _, own in estimators)]
    places: list[Place] = [everywhere[cell.index] for cell in cells]
    with located("measures.null", "."):
        nulls = null_cells(file.measures.null, places)
    for index, cell in enumerate(cells):
        fitted = tuple(k for k, (_, own) in enumerate(estimators) if cell.index in own)
        cells[index] = dataclasses.replace(cell, index=index, estimators=fitted, null=nulls[index])
    return cells, [estimator for estimator, _ in estimators], places, tables


def _check_analysis(file: schema.StudyFile, cells: list[Cell], estimators: list[Estimator]) -> None:
    labels, reference = [estimator.label for estimator in estimators], file.measures.reference
    if reference is not None and reference not in labels:
        problem = f"no estimator {reference!r}. {suggest(reference, labels)}"
        raise InputError(problem, "measures.reference")
    check_estimands(file.estimands, [cell.settings for cell in cells])
    series = [
        keys_of(cell.index, cell.settings | cell.values, estimators[k].label, estimators[k].options)
        for cell in (cells if file.tables else ())
        for k in cell.estimators
    ]
    for number, table in enumerate(file.tables, 1):
        with located(f"tables[{number}]", "."):
            if table.name and table.name in [other.name for other in file.tables[: number - 1]]:
                raise InputError(f"two tables are called {table.name!r}. Rename one.", "name")
            check_layout(table, series, file.published is not None, bool(file.measures.null))
