"""Builds a Study from a file, a bundled name or a dictionary."""

import contextlib
import dataclasses
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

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

# A study's name may become that of a folder, so one that is made from a title is cut short.
MAX_NAME_LENGTH = 60


class _Design(NamedTuple):
    """What is fitted to what."""

    cells: list[Cell]  # only those in which some estimator is fitted
    places: list[Place]  # what each of those can be picked by
    estimators: list[Estimator]
    tables: dict[str, pd.DataFrame]  # of the data files, by digest


def load_study(
    study: StudyLike,
    *,
    replications: int | None = None,
    seed: int | None = None,
    folder: Path | None = None,
) -> Study:
    """Read a study, and check all that can be checked without drawing a sample.

    ``replications`` and ``seed`` replace the study's own. The paths in a study that is a
    dictionary are relative to ``folder``, or else to the working directory.
    """
    if isinstance(study, Mapping):
        path = None
        name = _name_from_title(str(study.get("title", "")))
        origin = "study"
        folder = folder or Path.cwd()
    else:
        path = find_file(os.fspath(study), Path(), "study")
        name = name_of(path)
        origin = str(path)
        folder = path.resolve().parent

    with located(origin):
        content = schema.read_toml(path) if path else _with_names_as_tables(study)
        stated_replications = content.get("replications", schema.DEFAULT_REPLICATIONS)
        if replications is not None:
            content["replications"] = replications
        if seed is not None:
            content["seed"] = seed
        file = schema.validate(schema.StudyFile, plain(content))
        if type(stated_replications) is not int:  # a value that was replaced is never validated
            stated_replications = file.replications
        _check_number_of_fits(count_cells(file) * file.replications)

        dgps = _resolve_all(file.processes(), "DGP", folder)
        entries = {f"estimators[{k}]": entry for k, entry in enumerate(file.estimators, 1)}
        estimator_plugins = _resolve_all(entries, "estimator", folder)
        # What the user's code prints as it is imported must not mix with a command's output.
        with available([*dgps, *estimator_plugins]), contextlib.redirect_stdout(sys.stderr):
            simulators = _load_dgps(file, dgps)
            goal = goal_of(file, simulators)
            with _range_of_search_in_grid(file, goal) as extended_file:
                design = _build_design(extended_file, dgps, simulators, estimator_plugins, folder)

        n_series = sum(len(cell.estimators) for cell in design.cells)
        _check_number_of_fits(n_series * file.replications)
        _check_analysis(file, design)
        citation, figures = read_figures(
            file.published, folder, design.cells, design.places, design.estimators
        )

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
        tables=design.tables,
        file=path.resolve() if path else None,
        stated_replications=stated_replications,
        goal=goal,
        published=file.published.source if file.published else "",
        cells=design.cells,
        estimators=design.estimators,
        citation=citation,
        figures=figures,
        analysis=schema.Analysis(
            estimands=file.estimands, measures=file.measures, tables=file.tables
        ),
    )


def name_of(path: Path) -> str:
    """The name of the study in a file: the file's own, or its folder's if it is study.toml."""
    return path.resolve().parent.name if path.stem == "study" else path.stem


def _name_from_title(title: str) -> str:
    hyphenated = re.sub(r"\W+", "-", title.lower()).strip("-")
    return hyphenated[:MAX_NAME_LENGTH] or "study"


def _with_names_as_tables(study: Any) -> dict[str, Any]:
    """Copy a study from Python, where a bare function or name may stand for its whole table."""

    def as_table(entry: Any) -> Any:
        return {"name": entry} if isinstance(entry, str) or callable(entry) else entry

    content = dict(study)
    if "dgp" in content:
        content["dgp"] = as_table(content["dgp"])
    for key in ("dgps", "estimators"):
        if isinstance(content.get(key), list | tuple):
            content[key] = [as_table(entry) for entry in content[key]]
    return content


def _check_number_of_fits(n_fits: int) -> None:
    if n_fits > schema.MAX_FITS:
        problem = f"{n_fits:,} fits in all are over the limit of {schema.MAX_FITS:,}."
        raise InputError(f"{problem} Use fewer, or split the study.", "replications")


def _resolve_all(entries: Mapping[str, schema.Function], role: Role, folder: Path) -> list[Plugin]:
    """Find the code of each DGP or estimator. ``entries`` has their tables, by section."""
    plugins = []
    for section, entry in entries.items():
        with located(f"{section}.name"):
            plugins.append(resolve(entry.name, role, folder))
    return plugins


def _load_dgps(file: schema.StudyFile, dgps: list[Plugin]) -> list[Callable[..., Any]]:
    simulators = []
    for section, dgp in zip(file.processes(), dgps, strict=True):
        with located(f"{section}.name"):
            simulators.append(dgp.load())
    return simulators


@contextlib.contextmanager
def _range_of_search_in_grid(
    file: schema.StudyFile, goal: Goal | None
) -> Iterator[schema.StudyFile]:
    """Give the study with the ends of its search's range in the grid, if it has a search.

    They are then checked like any setting, and an error about them is moved to ``[solve]``.
    """
    if goal is None:
        yield file
        return
    try:
        yield file.model_copy(update={"grid": file.grid | {goal.setting: goal.between}})
    except InputError as error:
        faulty_key, _, _ = str(error.key).partition(" ")  # the DGP's label may follow
        if faulty_key != f"grid.{goal.setting}":
            raise
        key = "setting" if error.problem.startswith("unknown key") else "between"
        raise InputError(error.problem, f"solve.{key}") from None


def _build_design(
    file: schema.StudyFile,
    dgps: list[Plugin],
    simulators: list[Callable[..., Any]],
    estimator_plugins: list[Plugin],
    folder: Path,
) -> _Design:
    """Build the cells and the estimators, and drop the cells in which nothing is fitted."""
    dgp_labels = list(map(label_of, file.processes().values(), dgps))
    all_cells, tables = build_cells(file, dgp_labels, simulators, folder)
    all_places = places_of(all_cells, simulators)
    estimators_and_cells = build_estimators(file, estimator_plugins, all_places)

    cells = []
    places: list[Place] = []
    for cell, place in zip(all_cells, all_places, strict=True):
        positions = tuple(
            position
            for position, (_, cell_indices) in enumerate(estimators_and_cells)
            if cell.index in cell_indices
        )
        if positions:
            cells.append(dataclasses.replace(cell, index=len(places), estimators=positions))
            places.append(place)

    with located("measures.null", "."):
        nulls = null_cells(file.measures.null, places)
    cells = [dataclasses.replace(cell, null=nulls[cell.index]) for cell in cells]
    return _Design(cells, places, [estimator for estimator, _ in estimators_and_cells], tables)


def _check_analysis(file: schema.StudyFile, design: _Design) -> None:
    """Check what the study asks of its results: a reference estimator, estimands and tables."""
    labels = [estimator.label for estimator in design.estimators]
    reference = file.measures.reference
    if reference is not None and reference not in labels:
        problem = f"no estimator {reference!r}. {suggest(reference, labels)}"
        raise InputError(problem, "measures.reference")

    check_estimands(file.estimands, [cell.settings for cell in design.cells])
    if file.tables:
        _check_tables(file, design)


def _check_tables(file: schema.StudyFile, design: _Design) -> None:
    series = []
    for cell in design.cells:
        settings = cell.settings | cell.values
        for position in cell.estimators:
            estimator = design.estimators[position]
            series.append(keys_of(cell.index, settings, estimator.label, estimator.options))

    earlier_names = set()
    for number, table in enumerate(file.tables, 1):
        with located(f"tables[{number}]", "."):
            if table.name and table.name in earlier_names:
                raise InputError(f"two tables are called {table.name!r}. Rename one.", "name")
            earlier_names.add(table.name)
            check_layout(
                table,
                series,
                has_figures=file.published is not None,
                has_null=bool(file.measures.null),
            )
