"""Makes a study's cells by crossing its DGPs, its listed ``[[cells]]`` and its ``[grid]``."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from dgp import settings
from dgp.errors import InputError, suggest
from simlab.study import schema
from simlab.study.data_files import DataFile, DataFiles
from simlab.study.design import DGP, Cell
from simlab.study.identity import canonical, show
from simlab.study.seeds import Streams


def crossed(grid: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """Yield every combination of a grid's values, with the last key changing fastest."""
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def count_cells(file: schema.StudyFile) -> int:
    """Count the cells without building them, and refuse a study that has too many."""
    n_dgps = len(file.dgps) or 1
    # A listed cell that names no DGP is crossed with all of them.
    n_listed = sum(1 if DGP in listed else n_dgps for listed in file.cells or [{}])
    count = n_listed * math.prod(map(len, file.grid.values()))
    if count > schema.MAX_CELLS:
        problem = f"{count:,} cells are over the limit of {schema.MAX_CELLS:,}. Split the study."
        raise InputError(problem, "grid" if file.grid else "cells")
    return count


def build_cells(
    file: schema.StudyFile, labels: list[str], functions: list[Callable[..., Any]], folder: Path
) -> tuple[list[Cell], dict[str, pd.DataFrame]]:
    """Return the cells, and the tables of the data files that they name, by digest.

    ``labels`` and ``functions`` are those of the DGPs, and ``folder`` is the study's.
    """
    for key in file.grid:
        if any(key in listed for listed in file.cells):
            raise InputError("this key is in [[cells]] too. Keep one.", f"grid.{key}")
    if file.dgps:
        _check_dgp_labels(file, labels)

    cells: dict[str, Cell] = {}
    tables: dict[str, pd.DataFrame] = {}
    for position, (dgp_section, entry) in enumerate(file.processes().items()):
        label = labels[position]
        simulate = functions[position]
        reader = DataFiles(simulate, folder)
        for values, section_by_key in _values_of_cells(file, label):
            if canonical(values) in cells:
                problem = f"the cell ({show(values)}) appears twice. Remove one."
                raise InputError(problem, "grid" if file.grid else "cells")

            cell_settings = (entry.model_extra or {}) | values
            if file.dgps:
                del cell_settings[DGP]
            try:
                files = _check_settings(simulate, cell_settings, reader)
            except InputError as error:
                key = f"{section_by_key.get(str(error.key), dgp_section)}.{error.key}"
                if file.dgps and error.key in section_by_key:
                    key += f" (for the DGP {label})"
                raise InputError(error.problem, key) from None

            tables |= {data_file.digest: data_file.table for data_file in files.values()}
            cells[canonical(values)] = Cell(
                index=len(cells),
                values=values,
                settings=cell_settings,
                streams=Streams.of(file.seed, {} if file.common_random_numbers else values),
                files={key: data_file.digest for key, data_file in files.items()},
                dgp=position,
                former_digests={f.former_digest: f.digest for f in files.values()},
            )
    return list(cells.values()), tables


def places_of(cells: list[Cell], functions: list[Callable[..., Any]]) -> list[dict[str, Any]]:
    """For each cell, all that it can be picked by: its settings, and its DGP's defaults and label.

    ``functions`` are those of the DGPs.
    """
    defaults = [_simple_defaults(function) for function in functions]
    return [defaults[cell.dgp] | cell.settings | cell.values for cell in cells]


def _simple_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """The defaults of a function's keywords that are texts or numbers."""
    return {
        key: parameter.default
        for key, parameter in settings.keywords(function).items()
        if isinstance(parameter.default, str | int | float)
    }


def _values_of_cells(
    file: schema.StudyFile, label: str
) -> Iterator[tuple[dict[str, Any], dict[str, str]]]:
    """Yield the grid values of each cell of one DGP, and the section of the file that gave each."""
    dgp_value = {DGP: label} if file.dgps else {}
    for number, listed in enumerate(file.cells or [{}], 1):
        if file.dgps and listed.get(DGP, label) != label:
            continue
        sections = dict.fromkeys(listed, f"cells[{number}]") | dict.fromkeys(file.grid, "grid")
        for combination in crossed(file.grid):
            yield dgp_value | listed | combination, sections


def _check_settings(
    simulate: Callable[..., Any], cell_settings: dict[str, Any], reader: DataFiles
) -> dict[str, DataFile]:
    """Check a cell's settings against its DGP, and return the data files that they name."""
    files = reader.named_in(cell_settings)
    tables = {key: data_file.table for key, data_file in files.items()}
    settings.check(simulate, cell_settings | tables)
    return files


def _check_dgp_labels(file: schema.StudyFile, labels: list[str]) -> None:
    """Check that each of the ``[[dgps]]`` has its own label and a cell, and each cell a DGP."""
    unknown_labels = {
        number: listed[DGP]
        for number, listed in enumerate(file.cells, 1)
        if DGP in listed and listed[DGP] not in labels
    }

    for number, (label, entry) in enumerate(zip(labels, file.dgps, strict=True), 1):
        if label in labels[: number - 1]:
            raise InputError(f"two DGPs are called {label!r}. Label each.", f"dgps[{number}].label")
        if DGP in (entry.model_extra or {}) or DGP in file.grid:
            section = "grid" if DGP in file.grid else f"dgps[{number}]"
            problem = "with [[dgps]], this name stands for the DGP's label. Remove or rename it."
            raise InputError(problem, f"{section}.{DGP}")

        has_cell = not file.cells or any(listed.get(DGP, label) == label for listed in file.cells)
        # If a cell has a misspelt label, that is the cause, and is reported below.
        first_unknown_label = next(iter(unknown_labels.values()), None)
        if not has_cell and first_unknown_label is None:
            raise InputError(f"no cell is for the DGP {label!r}. Add one.", "cells")

    if unknown_labels:
        number = min(unknown_labels)
        label = unknown_labels[number]
        raise InputError(f"no DGP {label!r}. {suggest(label, labels)}", f"cells[{number}].{DGP}")
