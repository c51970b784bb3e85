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
    """Each estimator's ``series`` in one cell, with all else that its measures need.

    ``trim`` is the share that trimmed measures leave out at each end. ``reference`` is the label of
    the estimator that precision is measured against, and ``levels`` are those of the tests.

    ``null`` has the p-values of the cell in which the tests' nulls hold, if the study names one.
    ``is_null`` says whether that is this cell.
    """

    series: dict[str, Series]
    trim: float
    reference: str
    levels: Sequence[float]
    null: PValues
    is_null: bool


def p_values(series_by_label: dict[str, Series]) -> PValues:
    """The p-values of each estimator's tests, in the used fits that have one."""
    by_test = {}
    for label, series in series_by_label.items():
        for name, test in series.quantities(P_VALUE).items():
            by_test[label, name] = test.value[series.used & np.isfinite(test.value)]
    return by_test


class CellReader:
    """Reads the cells of a run. ``shards`` lists the files of a series, given its key.

    ``levels`` has the usual levels of tests, and any other that the study asks for.
    """

    def __init__(self, manifest: Manifest, shards: Callable[[str], Sequence[Shard]]) -> None:
        self._manifest = manifest
        self._shards = shards
        self._p_values_of_null_cells: dict[int, PValues] = {}

        requested_levels = [figure.level for figure in manifest.figures]
        requested_levels += [table.level for table in manifest.analysis.tables]
        if manifest.solve:
            requested_levels.append(manifest.solve.level)
        self.levels = sorted({*LEVELS, *(level for level in requested_levels if level)})

    def series(self, index: int, limit: int | None = None) -> dict[str, Series]:
        """Each estimator's fits in a cell, or in its first ``limit`` replications."""
        manifest = self._manifest
        cell = manifest.cells[index]
        series_by_label = {}
        for label, key in cell.series.items():
            series = Series(self._shards(key), limit or cell.replications)
            settings = manifest.settings(cell)
            add_estimands(series, manifest.analysis.estimands, settings, manifest.level)
            series_by_label[label] = series
        return series_by_label

    def fits(self, index: int, limit: int | None = None) -> CellFits:
        """A cell's fits, ready to be measured. With a ``limit``, they are given no null."""
        null_cell = self._manifest.cells[index].null
        null_p_values: PValues = {}
        if null_cell is not None and limit is None:
            null_p_values = self._p_values_of(null_cell)

        choices = self._manifest.analysis.measures
        return CellFits(
            series=self.series(index, limit),
            trim=choices.trim,
            reference=choices.reference or self._manifest.labels[0],
            levels=self.levels,
            null=null_p_values,
            is_null=null_cell == index,
        )

    def _p_values_of(self, null_cell: int) -> PValues:
        """A null cell's p-values, which are kept since many cells may share them."""
        if null_cell not in self._p_values_of_null_cells:
            self._p_values_of_null_cells[null_cell] = p_values(self.series(null_cell))
        return self._p_values_of_null_cells[null_cell]
