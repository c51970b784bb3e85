"""Crosses a study file's DGPs, listed cells and grid."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from dgp import settings
from dgp.errors import InputError, suggest
from simlab.study import schema
from simlab.study.data_files import DataFiles
from simlab.study.design import DGP, Cell
from simlab.study.identity import canonical, show
from simlab.study.seeds import Streams


def crossed(grid: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """Every combination, with the last key changing fastest."""
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def count_cells(file: schema.StudyFile) -> int:
    """Refuse a grid that is too large, before it is built."""
    each = (1 if DGP in listed else len(file.dgps) or 1 for listed in file.cells or [{}])
    count = sum(each) * math.prod(map(len, file.grid.values()))
    if count > schema.MAX_CELLS:
        problem = f"{count:,} cells are over the limit of {schema.MAX_CELLS:,}. Split the study."
        raise InputError(problem, "grid" if file.grid else "cells")
    return count


def build_cells(
    file: schema.StudyFile, labels: list[str], functions: list[Callable[..., Any]], folder: Path
) -> tuple[list[Cell], dict[str, pd.DataFrame]]:
    """The cells, and the tables in their data files. ``labels`` and ``functions`` are the DGPs'."""
    for key in file.grid:
        if any(key in cell for cell in file.cells):
            raise InputError("this key is in [[cells]] too. Keep one.", f"grid.{key}")
    if file.dgps:
        _check_labels(file, labels)
    cells: dict[str, Cell] = {}
    contents: dict[str, pd.DataFrame] = {}
    for position, (section, entry) in enumerate(file.processes().items()):
        files, own = DataFiles(functions[position], folder), {DGP: labels[position]}
        for number, listed in enumerate(file.cells or [{}], 1):
            if file.dgps and listed.get(DGP, own[DGP]) != own[DGP]:
                continue
            sections = dict.fromkeys(listed, f"cells[{number}]") | dict.fromkeys(file.grid, "grid")
            for combination in crossed(file.grid):
                values = (own if file.dgps else {}) | listed | combination
                if canonical(values) in cells:
                    problem = f"the cell ({show(values)}) appears twice. Remove one."
                    raise InputError(problem, "grid" if file.grid else "cells")
                given = (entry.model_extra or {}) | values
                if file.dgps:
                    del given[DGP]
                try:
                    read = files.named_in(given)
                    tables = {key: found.table for key, found in read.items()}
                    settings.check(functions[position], given | tables)
                except InputError as error:
                    key = f"{sections.get(str(error.key), section)}.{error.key}"
                    if file.dgps and error.key in sections:
                        key += f" (for the DGP {own[DGP]})"
                    raise InputError(error.problem, key) from None
                streams = Streams.of(file.seed, {} if file.common_random_numbers else values)
                contents |= {found.digest: found.table for found in read.values()}
                digests = {key: found.digest for key, found in read.items()}
                former = {found.former_digest: found.digest for found in read.values()}
                cell = Cell(len(cells), values, given, streams, digests, position, former)
                cells[canonical(values)] = cell
    return list(cells.values()), contents


def places_of(cells: list[Cell], functions: list[Callable[..., Any]]) -> list[dict[str, Any]]:
    """All that a cell can be picked by: its DGP's defaults, its settings and its DGP's label."""
    keywords = [settings.keywords(function).items() for function in functions]
    defaults = [
        {key: p.default for key, p in own if isinstance(p.default, str | int | float)}
        for own in keywords
    ]
    return [defaults[cell.dgp] | cell.settings | cell.values for cell in cells]


def _check_labels(file: schema.StudyFile, labels: list[str]) -> None:
    for number, (label, entry) in enumerate(zip(labels, file.dgps, strict=True), 1):
        if label in labels[: number - 1]:
            raise InputError(f"two DGPs are called {label!r}. Label each.", f"dgps[{number}].label")
        if DGP in (entry.model_extra or {}) or DGP in file.grid:
            where = "grid" if DGP in file.grid else f"dgps[{number}]"
            problem = "with [[dgps]], this name stands for the DGP's label. Remove or rename it."
            raise InputError(problem, f"{where}.{DGP}")
        if file.cells and all(cell.get(DGP, label) != label for cell in file.cells):
            unknown = (cell[DGP] for cell in file.cells if cell[DGP] not in labels)
            if next(unknown, None) is None:
                raise InputError(f"no cell is for the DGP {label!r}. Add one.", "cells")
    for number, cell in enumerate(file.cells, 1):
        if DGP in cell and cell[DGP] not in labels:
            problem = f"no DGP {cell[DGP]!r}. {suggest(cell[DGP], labels)}"
            raise InputError(problem, f"cells[{number}].{DGP}")
