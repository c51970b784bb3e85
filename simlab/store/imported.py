"""Stores a table of estimates from other software as a run."""

import hashlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError, suggest
from simlab.store import shards
from simlab.store.folder import refuse_to_overwrite
from simlab.store.imported_tables import OutsideTable
from simlab.store.manifest import FILE_NAME, CellEntry, Manifest
from simlab.store.records import FAILED, PARAMETER, Record, Value, bare
from simlab.store.series_files import Shelf
from simlab.study.identity import recipe_key
from simlab.study.schema import MAX_REPLICATIONS, Analysis, MeasureChoices

IMPORTED = "imported"


class ImportedRun:
    """A replication that an estimator lacks, though its cell has it, counts as a failed fit."""

    def __init__(self, table: OutsideTable, source: str, reference: str | None) -> None:
        if reference is not None and reference not in table.labels:
            choices = suggest(reference, table.labels)
            raise InputError(f"no estimator {reference!r}. {choices}", "reference")
        counts = pd.Series(table.rep).groupby(table.cell).max() + 1
        groups = pd.Series(table.rep).groupby([table.cell, table.estimator]).indices
        n_fits = sum(counts[cell] for cell, _ in groups)
        if n_fits > MAX_REPLICATIONS:
            problem = f"{n_fits:,} fits are over the limit of {MAX_REPLICATIONS:,}. Split the file."
            raise InputError(problem)
        cells = [
            CellEntry(values=values, replications=int(count), series={})
            for values, count in zip(table.cells, counts, strict=True)
        ]
        self._table, self._rows, recipes = table, {}, {}
        for (cell, position), rows in sorted(groups.items()):
            rows = rows[np.lexsort((table.parameter[rows], table.rep[rows]))]
            parts = (table.numbers[rows], table.rep[rows], table.parameter[rows])
            content = b"".join(part.tobytes() for part in parts) + repr(table.names).encode()
            recipe = {
                "seed": 0,
                "common_random_numbers": False,
                "grid": cells[cell].values,
                "label": table.labels[position],
                "dgp": IMPORTED,
                "dgp_code": "",
                "settings": cells[cell].values,
                "estimator": IMPORTED,
                "estimator_code": hashlib.sha256(content).hexdigest()[:16],
                "options": {},
            }
            cells[cell].series[table.labels[position]] = key = recipe_key(recipe)
            recipes[key], self._rows[key] = recipe, rows
        if absent := n_fits - sum(len(set(table.rep[rows])) for rows in self._rows.values()):
            message = (
                f"{absent:,} of {n_fits:,} fits have no row, though another estimator has that "
                "replication. They are counted as failed."
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        self._manifest = Manifest(
            title=f"Estimates from {source}",
            study_folder=".",
            replications=int(counts.max()),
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
                records = list(self._records(self._rows[key], cell.replications))
                Shelf(folder, key).add(0, len(records), shards.encode(records))
        self._manifest.write(folder)

    def _records(self, rows: np.ndarray, count: int) -> Iterator[Record]:
        table = self._table
        values: list[list[Value]] = [[] for _ in range(count)]
        found = (part[rows].tolist() for part in (table.rep, table.parameter, table.numbers))
        for rep, position, (value, error, truth, lower, upper) in zip(*found, strict=True):
            name = table.names[position]
            values[rep].append(
                (PARAMETER, name, value, error, truth, lower, upper)
                if math.isfinite(value)
                else bare(PARAMETER, name, math.nan, truth)
            )
        for rep, own in enumerate(values):
            if any(math.isfinite(value[2]) for value in own):
                yield Record(rep, "ok", math.nan, None, own, [])
            else:
                error = (
                    "the estimate is missing or infinite" if own else "the file has no row for it"
                )
                yield Record(rep, FAILED, math.nan, None, own, [], "nan", error, "")
