"""Reads the fits of a run's cells, with the study's estimands among their parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simlab.analysis.estimands import add_estimands
from simlab.store.manifest import Manifest
from simlab.store.records import P_VALUE
from simlab.store.series import Series
from simlab.store.shards import Shard
from simlab.study.measure_names import LEVELS

# The p-values of the fits that are used, by estimator and test.
PValues = dict[tuple[str, str], np.ndarray]


@dataclass(frozen=True)
class CellFits:
    """``null`` has the p-values of the cell's null cell, which may be this one."""

    series: dict[str, Series]
    trim: float
    reference: str
    levels: Sequence[float]
    null: PValues
    is_null: bool


def p_values(series: dict[str, Series]) -> PValues:
    """Those of each estimator's tests."""
    return {
        (label, name): test.value[fits.used & np.isfinite(test.value)]
        for label, fits in series.items()
        for name, test in fits.quantities(P_VALUE).items()
    }


class CellReader:
    """``shards`` lists the files of a series, given its key."""

    def __init__(self, manifest: Manifest, shards: Callable[[str], Sequence[Shard]]) -> None:
        self._manifest, self._shards = manifest, shards
        self._nulls: dict[int, PValues] = {}
        asked = [f.level for f in manifest.figures] + [t.level for t in manifest.analysis.tables]
        asked += [manifest.solve.level] if manifest.solve else []
        self.levels = sorted({*LEVELS, *filter(None, asked)})

    def series(self, index: int, limit: int | None = None) -> dict[str, Series]:
        """Each estimator's fits in a cell, or in its first ``limit`` replications."""
        cell, found = self._manifest.cells[index], {}
        for label, key in cell.series.items():
            found[label] = Series(self._shards(key), limit or cell.replications)
            estimands = self._manifest.analysis.estimands
            add_estimands(
                found[label], estimands, self._manifest.settings(cell), self._manifest.level
            )
        return found

    def fits(self, index: int, limit: int | None = None) -> CellFits:
        """As ``series``, with all else that the measures need. A part of a cell has no null."""
        choices, null = self._manifest.analysis.measures, self._manifest.cells[index].null
        under_null: PValues = {}
        if null is not None and limit is None:
            if null not in self._nulls:
                self._nulls[null] = p_values(self.series(null))
            under_null = self._nulls[null]
        reference = choices.reference or self._manifest.labels[0]
        series = self.series(index, limit)
        return CellFits(series, choices.trim, reference, self.levels, under_null, null == index)
