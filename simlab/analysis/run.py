"""A run's results as DataFrames."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from simlab.analysis import fit_frames, user_measures
from simlab.analysis.cell_fits import CellReader
from simlab.analysis.fit_frames import groupable
from simlab.analysis.name_clashes import Namesakes, namesakes_in
from simlab.analysis.results import Results
from simlab.analysis.solutions import Solution, solution_table, solutions_of
from simlab.analysis.tables import BUILDERS, COUNTS, CURVE_COLUMNS, LATER_COLUMNS
from simlab.analysis.verdicts import verdict_table
from simlab.store.manifest import Manifest
from simlab.store.series import Series, tally
from simlab.store.shards import series_shards
from simlab.study.versions import corrected_since, uses_named_in

# The columns of ``Run.failures``, after the cell's.
_FAILURE_COLUMNS = ["rep", "estimator", "error", "traceback"]

# A grid key that is also a column of any table gets the prefix grid_. But a key that was free in
# the first release must keep its name, so a column that came later gives way, with the prefix fit_.
_LATER_NAMES = {
    *("lower", "upper", "boundary", "rate", "rate_mcse", "n_intervals"),
    *("coverage_all", "coverage_all_mcse", "size_adjusted_power", "size_adjusted_power_mcse"),
    *(set(LATER_COLUMNS) - {"mse"}),
    *(set(CURVE_COLUMNS) - set(COUNTS)),
}
_TABLE_COLUMNS = {column for builder in BUILDERS.values() for column in builder.columns}
_RESERVED_NAMES = {"cell", *fit_frames.ESTIMATE_COLUMNS, *_TABLE_COLUMNS} - _LATER_NAMES


class Run:
    """The results in a folder, as they stood when it was opened. Tables are read on first use."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._manifest = Manifest.read(folder)
        self._shards = {
            key: series_shards(self.folder, key)
            for cell in self._manifest.cells
            for key in cell.series.values()
        }
        self._reader = CellReader(self._manifest, self._shards.__getitem__)

    def __repr__(self) -> str:
        return f"<simlab.Run {self._manifest.title!r} in {self.folder}>"

    def _repr_html_(self) -> str:
        from simlab.report.notebook import as_html

        return as_html(self)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """One row for each fit and parameter. Failed fits are there too, with no estimate."""
        frames = [
            fit_frames.estimates_of(series).assign(cell=cell, estimator=label)
            for cell, label, series in self._each_series()
        ]
        return self._with_grid(fit_frames.stacked(frames, fit_frames.ESTIMATE_COLUMNS))

    @cached_property
    def values(self) -> pd.DataFrame:
        """One row for each stored number: parameters, statistics, p-values and the rest."""
        frames = [
            fit_frames.values_of(series).assign(cell=cell, estimator=label)
            for cell, label, series in self._each_series()
        ]
        columns = fit_frames.VALUE_COLUMNS
        return self._with_grid(fit_frames.stacked(frames, columns), also_reserved=columns)

    def measure(
        self,
        function: Callable[[pd.DataFrame], float],
        parameters: str | Sequence[str] | None = None,
        *,
        resamples: int = user_measures.RESAMPLES,
        together: bool = False,
    ) -> pd.DataFrame:
        """Compute your own measure, with a bootstrap error, for each cell, estimator and parameter.

        function: takes the used fits, as a frame with the columns estimate, std_error, truth,
            lower and upper, and returns a number
        parameters: parameters or statistics; by default, all parameters
        resamples: how often the replications are resampled for the error
        together: make one measure of all these parameters; each column of the frame then has a
            column for each of them, as in fits["estimate"]["x1"]
        """
        names = [parameters] if isinstance(parameters, str) else list(parameters or ())
        rows = user_measures.measure_rows(function, self._each_series(), names, resamples, together)
        columns = ["cell", "estimator", "parameter", "n_used", "value", "mcse"]
        return self._with_grid(pd.DataFrame(rows, columns=columns), also_reserved=columns)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """One row for each failed fit, with its error and traceback."""
        frames = [
            table.to_pandas().assign(cell=cell, estimator=label)
            for cell, label, series in self._each_series()
            for table in series.failures
        ]
        return fit_frames.stacked(frames, _FAILURE_COLUMNS)

    @property
    def summary(self) -> pd.DataFrame:
        """Bias, RMSE, coverage and more, for each cell, estimator and parameter."""
        return self._tables["summary"]

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """Each published figure beside ours, with a verdict on whether it is reproduced."""
        return verdict_table(self._manifest.figures, self._results)

    @cached_property
    def solution(self) -> pd.DataFrame:
        """Where each estimator reaches the target of the study's ``[solve]``, in each design."""
        return solution_table(self._manifest, self._solutions)

    @property
    def fits(self) -> pd.DataFrame:
        """How each estimator's fits ended in each cell, and the seconds per fit."""
        return self._tables["fits"]

    @property
    def statistics(self) -> pd.DataFrame:
        """The summary's measures for the estimators' ``statistics``."""
        return self._tables["statistics"]

    @property
    def rejections(self) -> pd.DataFrame:
        """Each test's rejection rate at the 1%, 5% and 10% levels."""
        return self._tables["rejections"]

    @property
    def units(self) -> pd.DataFrame:
        """The per-row predictions, such as efficiency, scored against the true latent values."""
        return self._tables["units"]

    @property
    def curves(self) -> pd.DataFrame:
        """Integrated squared error and simultaneous coverage, for each array or curve."""
        return self._tables["curves"]

    @property
    def boundaries(self) -> pd.DataFrame:
        """How many fits ended on each boundary, such as sigma_u = 0."""
        return self._tables["boundaries"]

    @property
    def comparisons(self) -> pd.DataFrame:
        """The difference in MSE for each pair of estimators, on the same samples."""
        return self._tables["comparisons"]

    @property
    def warnings(self) -> pd.DataFrame:
        """Each warning, with the number of fits that gave it."""
        return self._tables["warnings"]

    @cached_property
    def _results(self) -> Results:
        return Results(self._reader.fits, len(self._manifest.cells))

    @cached_property
    def _solutions(self) -> list[Solution]:
        return solutions_of(self._manifest, self._results)

    @cached_property
    def _namesakes(self) -> Namesakes:
        """The parameters that have a true value's name, but are another quantity."""
        return namesakes_in(self._manifest, self._results)

    def _is_evidence(self, cell: int, label: str, parameter: str) -> bool:
        """Whether a finding may rest on a parameter.

        A point of a curve does not count alone, nor does a parameter whose truth is another thing.
        """
        is_point = parameter in self._results.points_of_curves(cell)
        return not is_point and (cell, label, parameter) not in self._namesakes

    def _as_evidence(self, summary: pd.DataFrame) -> pd.DataFrame:
        """The rows of a summary that findings may rest on."""
        keys = zip(summary["cell"], summary["estimator"], summary["parameter"], strict=True)
        is_evidence = [self._is_evidence(cell, label, name) for cell, label, name in keys]
        return summary[np.array(is_evidence, dtype=bool)]

    @cached_property
    def _tally(self) -> tuple[int, int]:
        """How many fits are stored, and how many of them failed."""
        if self._results.are_all_read:
            counts = [(row["n_fits"], row["n_failed"]) for row in self._results.rows["fits"]]
        else:  # reading only the statuses is much quicker
            counts = [
                tally(self._shards[key], cell.replications)
                for cell in self._manifest.cells
                for key in cell.series.values()
            ]
        n_stored = sum(stored for stored, _ in counts)
        n_failed = sum(failed for _, failed in counts)
        return n_stored, n_failed

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        for name, builder in BUILDERS.items():
            columns = ["cell", "estimator", *builder.columns]
            tables[name] = self._with_grid(pd.DataFrame(self._results.rows[name], columns=columns))
        return tables

    def _at_level(self, level: float) -> "Run":
        """The same run, with its tests at one more level."""
        run = Run(self.folder)
        run._reader.levels.append(level)
        return run

    def _each_series(self) -> Iterator[tuple[int, str, Series]]:
        """Each series, after its cell and its estimator's label."""
        for cell in range(len(self._manifest.cells)):
            for label, series in self._cell_fits(cell).items():
                yield cell, label, series

    def _cell_fits(self, index: int) -> dict[str, Series]:
        """Each estimator's fits in a cell. They are read anew at every call."""
        return self._reader.series(index)

    @property
    def _corrections(self) -> list[str]:
        """A warning for each correction of a built-in that came after these results."""
        messages = []
        for key, shards in self._shards.items():
            if not shards:
                continue
            recipe = self._manifest.recipes[key]
            for correction in corrected_since(recipe.get("versions", {}), uses_named_in(recipe)):
                messages.append(
                    f"Since the results of {recipe['label']} were stored, {correction} Run the "
                    "study again to redo them."
                )
        return list(dict.fromkeys(messages))

    @property
    def _labels(self) -> list[str]:
        return self._manifest.labels

    @property
    def _grid_columns(self) -> list[str]:
        """The names of the grid's columns, which stand between ``cell`` and ``estimator``."""
        columns = list(self.fits.columns)
        return columns[columns.index("cell") + 1 : columns.index("estimator")]

    def _with_grid(self, frame: pd.DataFrame, also_reserved: Sequence[str] = ()) -> pd.DataFrame:
        """Add the grid's columns after ``cell``.

        A key gets a prefix if its name is reserved in all tables, or is ``also_reserved`` here.
        """
        cells = self._manifest.cells
        settings_by_cell = [self._manifest.settings(cell) for cell in cells]
        grid_keys = dict.fromkeys(key for cell in cells for key in cell.values)
        for position, key in enumerate(grid_keys, 1):
            by_cell = pd.Series([groupable(settings.get(key)) for settings in settings_by_cell])
            by_row = by_cell.take(frame["cell"].to_numpy(int)).array
            name = f"grid_{key}" if key in _RESERVED_NAMES or key in also_reserved else key
            frame = frame.rename(columns={name: f"fit_{name}"})
            frame.insert(position, name, by_row)
        return frame
