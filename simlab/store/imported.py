"""Stores a table of estimates from other software as a run."""

import hashlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, suggest
from simlab.store import shards
from simlab.store.folder import refuse_to_overwrite
from simlab.store.imported_tables import OutsideTable
from simlab.store.manifest import FILE_NAME, CellEntry, Manifest
from simlab.store.records import FAILED, PARAMETER, Record, Value, bare_value
from simlab.store.series_files import Shelf
from simlab.study.identity import recipe_key
from simlab.study.schema import MAX_REPLICATIONS, Analysis, MeasureChoices

# What a recipe has in place of the name of a DGP or an estimator.
IMPORTED = "imported"


class ImportedRun:
    """The run that a table of estimates makes, ready to be written.

    ``source`` names the table's file, and ``reference`` the estimator that the others are held to.
    A replication that an estimator lacks, though its cell has it, counts as a failed fit.
    """

    def __init__(self, table: OutsideTable, source: str, reference: str | None) -> None:
        if reference is not None and reference not in table.labels:
            choices = suggest(reference, table.labels)
            raise InputError(f"no estimator {reference!r}. {choices}", "reference")

        reps = pd.Series(table.rep)
        n_reps_by_cell = reps.groupby(table.cell).max() + 1
        rows_by_series = reps.groupby([table.cell, table.estimator]).indices
        n_fits = sum(n_reps_by_cell[cell] for cell, _ in rows_by_series)
        if n_fits > MAX_REPLICATIONS:
            problem = f"{n_fits:,} fits are over the limit of {MAX_REPLICATIONS:,}. Split the file."
            raise InputError(problem)

        cells = [
            CellEntry(values=values, replications=int(n_reps), series={})
            for values, n_reps in zip(table.cells, n_reps_by_cell, strict=True)
        ]
        self._table = table
        self._rows_by_key: dict[str, np.ndarray] = {}
        recipes = {}
        for (cell, position), rows in sorted(rows_by_series.items()):
            rows = rows[np.lexsort((table.parameter[rows], table.rep[rows]))]
            label = table.labels[position]
            recipe = _recipe(cells[cell], label, _digest(table, rows))
            key = recipe_key(recipe)
            cells[cell].series[label] = key
            recipes[key] = recipe
            self._rows_by_key[key] = rows

        self._warn_of_absent_fits(n_fits)
        self._manifest = Manifest(
            title=f"Estimates from {source}",
            study_folder=".",
            replications=int(n_reps_by_cell.max()),
            timeout=None,
            precision=None,
            cells=cells,
            recipes=recipes,
            citation="",
            figures=[],
            analysis=Analysis(measures=MeasureChoices(reference=reference)),
            labels=table.labels,
            imported=source,
        )

    def write(self, folder: Path) -> None:
        """Write into a locked folder. The manifest comes last, so a run is whole or absent."""
        if (folder / FILE_NAME).exists() and Manifest.read(folder).cells != self._manifest.cells:
            raise InputError(f"{folder} holds another run. Name another folder.", "out")
        refuse_to_overwrite(folder)

        for cell in self._manifest.cells:
            for key in cell.series.values():
                records = list(self._records(self._rows_by_key[key], cell.replications))
                Shelf(folder, key).add(0, len(records), shards.encode(records))
        self._manifest.write(folder)

    def _warn_of_absent_fits(self, n_fits: int) -> None:
        n_present = sum(len(set(self._table.rep[rows])) for rows in self._rows_by_key.values())
        n_absent = n_fits - n_present
        if n_absent:
            message = (
                f"{n_absent:,} of {n_fits:,} fits have no row, though another estimator has that "
                "replication. They are counted as failed."
            )
            warnings.warn(message, DataWarning, stacklevel=4)

    def _records(self, rows: np.ndarray, n_reps: int) -> Iterator[Record]:
        """A record for each replication of the series that has these rows of the table."""
        table = self._table
        values_by_rep: list[list[Value]] = [[] for _ in range(n_reps)]
        reps_with_estimates = set()
        columns = [array[rows].tolist() for array in (table.rep, table.parameter, table.numbers)]
        for rep, parameter, numbers in zip(*columns, strict=True):
            name = table.names[parameter]
            value, std_error, truth, lower, upper = numbers
            if math.isfinite(value):
                values_by_rep[rep].append((PARAMETER, name, value, std_error, truth, lower, upper))
                reps_with_estimates.add(rep)
            else:
                values_by_rep[rep].append(bare_value(PARAMETER, name, math.nan, truth))

        for rep, values in enumerate(values_by_rep):
            record = Record(rep, "ok", seconds=math.nan, loglik=None, values=values, warnings=[])
            if rep in reps_with_estimates:
                yield record
                continue
            error = (
                "the estimate is missing or infinite" if values else "the file has no row for it"
            )
            yield record._replace(status=FAILED, cause="nan", error=error, traceback="")


def _digest(table: OutsideTable, rows: np.ndarray) -> str:
    """A digest of some rows' content. It stands in for that of an estimator's code."""
    arrays = (table.numbers[rows], table.rep[rows], table.parameter[rows])
    content = b"".join(array.tobytes() for array in arrays) + repr(table.names).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def _recipe(cell: CellEntry, label: str, digest: str) -> dict[str, Any]:
    """The recipe of an imported series. Other estimates give another recipe, and so another key."""
    return {
        "seed": 0,
        "common_random_numbers": False,
        "grid": cell.values,
        "label": label,
        "dgp": IMPORTED,
        "dgp_code": "",
        "settings": cell.values,
        "estimator": IMPORTED,
        "estimator_code": digest,
        "options": {},
    }
