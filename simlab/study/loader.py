"""Builds a Study from a file, a bundled name or a dictionary."""

import contextlib
import itertools
import math
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dgp import settings
from dgp.errors import InputError
from simlab.study import schema
from simlab.study.catalog import find_file
from simlab.study.data_files import DataFiles
from simlab.study.identity import canonical, plain, show
from simlab.study.model import Cell, Estimator, Study
from simlab.study.plugins import Plugin, available, resolve
from simlab.study.published import Figure, read_figures
from simlab.study.seeds import Streams

StudyLike = str | os.PathLike[str] | Mapping[str, Any]


@contextlib.contextmanager
def located(place: str, separator: str = ": ") -> Iterator[None]:
    """Say where an input error arose. With ``separator="."``, ``place`` extends its key."""
    try:
        yield
    except InputError as error:
        key = f"{place}{separator}{error.key}" if error.key else place
        raise InputError(error.problem, key) from error.__cause__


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
        name = folder.name if path.stem == "study" else path.stem
    overrides = {"replications": replications, "seed": seed}
    with located(origin):
        content = schema.read_toml(path) if path else _with_tables(study)
        content |= {key: value for key, value in overrides.items() if value is not None}
        file = schema.validate(schema.StudyFile, plain(content))
        grid = _grid(file)
        with located("dgp.name"):
            dgp = resolve(file.dgp.name, "DGP", folder)
        plugins = []
        for number, entry in enumerate(file.estimators, 1):
            with located(f"estimators[{number}].name"):
                plugins.append(resolve(entry.name, "estimator", folder))
        with available([dgp, *plugins]), contextlib.redirect_stdout(sys.stderr):
            with located("dgp.name"):
                simulate = dgp.load()
            files = DataFiles(simulate, folder)
            cells = [_cell(file, simulate, files, *numbered) for numbered in enumerate(grid)]
            estimators = _estimators(file, plugins)
        citation, figures = _published(file, folder, simulate, cells, estimators)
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
        precision=file.precision,
        dgp=dgp,
        cells=cells,
        estimators=estimators,
        citation=citation,
        figures=figures,
    )


def _with_tables(study: Any) -> dict[str, Any]:
    """In Python, a bare function or name may stand for its table."""

    def table(entry: Any) -> Any:
        return {"name": entry} if isinstance(entry, str) or callable(entry) else entry

    content = dict(study)
    if "dgp" in content:
        content["dgp"] = table(content["dgp"])
    if isinstance(content.get("estimators"), list | tuple):
        content["estimators"] = [table(entry) for entry in content["estimators"]]
    return content


def _grid(file: schema.StudyFile) -> list[dict[str, Any]]:
    """Each listed cell, crossed with the grid."""
    count = max(len(file.cells), 1) * math.prod(map(len, file.grid.values()))
    if count > schema.MAX_CELLS:
        problem = f"{count:,} cells are over the limit of {schema.MAX_CELLS:,}. Split the study."
        raise InputError(problem, "grid" if file.grid else "cells")
    fits = count * file.replications * len(file.estimators)
    if fits > schema.MAX_FITS:
        problem = f"{fits:,} fits in all are over the limit of {schema.MAX_FITS:,}."
        raise InputError(f"{problem} Use fewer, or split the study.", "replications")
    for key in file.grid:
        if any(key in cell for cell in file.cells):
            raise InputError("this key is in [[cells]] too. Keep one.", f"grid.{key}")
    crossed = [dict(zip(file.grid, v, strict=True)) for v in itertools.product(*file.grid.values())]
    cells = [listed | values for listed in file.cells or [{}] for values in crossed]
    seen = set()
    for values in cells:
        if canonical(values) in seen:
            problem = f"the cell ({show(values)}) appears twice. Remove one."
            raise InputError(problem, "grid" if file.grid else "cells")
        seen.add(canonical(values))
    return cells


def _cell(
    file: schema.StudyFile,
    simulate: Callable[..., Any],
    files: DataFiles,
    index: int,
    values: dict[str, Any],
) -> Cell:
    given = (file.dgp.model_extra or {}) | values
    try:
        read = files.named_in(given)
        settings.check(simulate, given | {key: found.table for key, found in read.items()})
    except InputError as error:
        section = "dgp"
        if error.key in file.grid:
            section = "grid"
        elif error.key in values:
            section = f"cells[{index // math.prod(map(len, file.grid.values())) + 1}]"
        raise InputError(error.problem, f"{section}.{error.key}") from None
    streams = Streams.of(file.seed, {} if file.common_random_numbers else values)
    return Cell(index, values, given, streams, read)


def _estimators(file: schema.StudyFile, plugins: list[Plugin]) -> list[Estimator]:
    estimators: dict[str, Estimator] = {}
    for number, (entry, plugin) in enumerate(zip(file.estimators, plugins, strict=True), 1):
        unlabelled = plugin.name.rpartition(":")[2] if callable(entry.name) else plugin.name
        label = entry.label or unlabelled
        options = entry.model_extra or {}
        with located(f"estimators[{number}]", "."):
            with located("name"):
                fit = plugin.load()
            settings.check(fit, options, also=["label"])
            if label in estimators:
                raise InputError(f"two estimators are called {label!r}. Label each.", "label")
        estimators[label] = Estimator(label, plugin, options)
    return list(estimators.values())


def _published(
    file: schema.StudyFile,
    folder: Path,
    simulate: Callable[..., Any],
    cells: list[Cell],
    estimators: list[Estimator],
) -> tuple[str, list[Figure]]:
    if file.published is None:
        return "", []
    keywords = settings.keywords(simulate).items()
    defaults = {k: p.default for k, p in keywords if isinstance(p.default, str | int | float)}
    with located("published.source"):
        path = find_file(file.published.source, folder, "published values", "published")
    with located(f"published ({path.name})"):
        return read_figures(
            path,
            file.published.tables,
            [defaults | cell.settings for cell in cells],
            {estimator.label: estimator.plugin.name for estimator in estimators},
        )
