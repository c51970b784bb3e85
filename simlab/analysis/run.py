"""A run's results as DataFrames."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from simlab.analysis import user_measures
from simlab.analysis.cell_fits import CellReader
from simlab.analysis.measures import intervals
from simlab.analysis.name_clashes import Namesakes, namesakes_in
from simlab.analysis.results import Results
from simlab.analysis.solutions import Solution, solution_table, solutions_of
from simlab.analysis.tables import BUILDERS, COUNTS, CURVE_COLUMNS, LATER_COLUMNS
from simlab.analysis.verdicts import verdict_table
from simlab.store.manifest import Manifest
from simlab.store.records import PARAMETER
from simlab.store.series import STATUS_NAMES, Quantity, Series, tally
from simlab.store.shards import series_shards
from simlab.study.identity import canonical
from simlab.study.versions import corrected_since, uses_named_in

LOGLIK = "loglik"

_ESTIMATES = ["rep", "estimator", "parameter", "estimate", "std_error", "truth", "status"]
_ESTIMATES += ["lower", "upper"]
_VALUES = ["rep", "estimator", "kind", "name", "value", "truth", "std_error", "lower", "upper"]
_VALUES += ["status"]
_FAILURES = ["rep", "estimator", "error", "traceback"]
# A grid key that is also a column of any table gets a prefix. Those that were free in the first
# release must keep their names, so there it is the later column that gives way.
_LATER = {"lower", "upper", "boundary", "rate", "rate_mcse", "n_intervals"}
_LATER |= {"coverage_all", "coverage_all_mcse", "size_adjusted_power", "size_adjusted_power_mcse"}
_LATER |= set(LATER_COLUMNS) - {"mse"}
_LATER |= set(CURVE_COLUMNS) - set(COUNTS)
_RESERVED = {"cell", *_ESTIMATES, *(n for _, names in BUILDERS.values() for n in names)} - _LATER


class Run:
    """The results in a folder, as they stood when it was opened. Tables are read on first use."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._manifest = Manifest.read(folder)
        keys = (key for cell in self._manifest.cells for key in cell.series.values())
        self._shards = {key: series_shards(self.folder, key) for key in keys}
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
            _estimates_of(series).assign(cell=index, estimator=label)
            for index, label, series in self._each_series()
        ]
        return self._with_grid(_stacked(frames, ["cell", *_ESTIMATES]))

    @cached_property
    def values(self) -> pd.DataFrame:
        """One row for each stored number: parameters, statistics, p-values and the rest."""
        frames = [
            _values_of(series).assign(cell=index, estimator=label)
            for index, label, series in self._each_series()
        ]
        return self._with_grid(_stacked(frames, ["cell", *_VALUES]), taken=_VALUES)

    def measure(
        self,
        function: Callable[[pd.DataFrame], float],
        parameters: str | Sequence[str] | None = None,
        *,
        resamples: int = user_measures.RESAMPLES,
        together: bool = False,
    ) -> pd.DataFrame:
        """A measure of your own, with a bootstrap error, for each cell, estimator and parameter.

        function: takes the used fits, as a frame with the columns estimate, std_error, truth,
            lower and upper, and returns a number
        parameters: parameters or statistics; by default, all parameters
        resamples: how often the replications are resampled for the error
        together: make one measure of all these parameters; each column of the frame then has a
            column for each of them, as in fits["estimate"]["x1"]
        """
        names = [parameters] if isinstance(parameters, str) else list(parameters or ())
        rows = user_measures.measured(function, self._each_series(), names, resamples, together)
        columns = ["cell", "estimator", "parameter", "n_used", "value", "mcse"]
        return self._with_grid(pd.DataFrame(rows, columns=columns), taken=columns)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """One row for each failed fit."""
        frames = [
            table.to_pandas().assign(cell=index, estimator=label)
            for index, label, series in self._each_series()
            for table in series.failures
        ]
        return _stacked(frames, ["cell", *_FAILURES])

    @property
    def summary(self) -> pd.DataFrame:
        """Bias, RMSE, coverage and more, for each cell, estimator and parameter."""
        return self._tables["summary"]

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """Each published figure beside ours."""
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
        """Per-row predictions scored against the latent values."""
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
        return namesakes_in(self._manifest, self._results)

    def _is_evidence(self, cell: int, label: str, parameter: str) -> bool:
        """A point of a curve does not count alone, nor a parameter whose truth is another thing."""
        is_point = parameter in self._results.points_of_curves(cell)
        return not is_point and (cell, label, parameter) not in self._namesakes

    def _as_evidence(self, summary: pd.DataFrame) -> pd.DataFrame:
        """The rows of a summary that findings may rest on."""
        places = zip(summary["cell"], summary["estimator"], summary["parameter"], strict=True)
        return summary[np.array([self._is_evidence(*place) for place in places], dtype=bool)]

    @cached_property
    def _tally(self) -> tuple[int, int]:
        """How many fits are stored, and how many of them failed."""
        if "rows" in vars(self._results):
            counts = [(row["n_fits"], row["n_failed"]) for row in self._results.rows["fits"]]
        else:
            cells = self._manifest.cells
            counts = [
                tally(self._shards[k], c.replications) for c in cells for k in c.series.values()
            ]
        return sum(stored for stored, _ in counts), sum(failed for _, failed in counts)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        rows = self._results.rows
        return {
            name: self._with_grid(pd.DataFrame(rows[name], columns=["cell", "estimator", *columns]))
            for name, (_, columns) in BUILDERS.items()
        }

    def _at_level(self, level: float) -> "Run":
        """The same run, with its tests at one more level."""
        run = Run(self.folder)
        run._reader.levels.append(level)
        return run

    def _each_series(self) -> Iterator[tuple[int, str, Series]]:
        for index in range(len(self._manifest.cells)):
            for label, series in self._cell_fits(index).items():
                yield index, label, series

    def _cell_fits(self, index: int) -> dict[str, Series]:
        return self._reader.series(index)

    @property
    def _corrections(self) -> list[str]:
        """A warning for each correction of a built-in that came after these results."""
        recipes = (self._manifest.recipes[key] for key, found in self._shards.items() if found)
        return list(
            dict.fromkeys(
                f"Since the results of {recipe['label']} were stored, {correction} Run the study "
                "again to redo them."
                for recipe in recipes
                for correction in corrected_since(recipe.get("versions", {}), uses_named_in(recipe))
            )
        )

    @property
    def _labels(self) -> list[str]:
        return self._manifest.labels

    @property
    def _grid_columns(self) -> list[str]:
        return list(self.fits.columns[1 : self.fits.columns.get_loc("estimator")])

    def _with_grid(self, frame: pd.DataFrame, taken: Sequence[str] = ()) -> pd.DataFrame:
        """Add the grid's columns after ``cell``. Lists become text, so that they can be grouped."""
        cells = self._manifest.cells
        settings = list(map(self._manifest.settings, cells))
        keys = dict.fromkeys(key for cell in cells for key in cell.values)
        for position, key in enumerate(keys, 1):
            values = [given.get(key) for given in settings]
            column = pd.Series([canonical(v) if isinstance(v, list | dict) else v for v in values])
            name = f"grid_{key}" if key in _RESERVED or key in taken else key
            frame = frame.rename(columns={name: f"fit_{name}"})
            frame.insert(position, name, column.take(frame["cell"].to_numpy(int)).array)
        return frame


def _estimates_of(series: Series) -> pd.DataFrame:
    quantities = series.quantities(PARAMETER)
    width = len(quantities)
    numbers = np.array(list(quantities.values())).reshape(width, 5, len(series.reps))
    value, std_error, truth, *own = numbers.transpose(1, 2, 0).reshape(5, -1)
    lower, upper = intervals(value, std_error, *own)
    return pd.DataFrame(
        {
            "rep": np.repeat(series.reps, width),
            "parameter": np.tile(np.array(list(quantities), dtype=object), len(series.reps)),
            "estimate": value,
            "std_error": std_error,
            "truth": truth,
            "status": np.array(STATUS_NAMES, dtype=object)[np.repeat(series.status, width)],
            "lower": lower,
            "upper": upper,
        }
    )


def _values_of(series: Series) -> pd.DataFrame:
    empty = np.full(len(series.reps), np.nan)
    quantities = series.stored() | {(LOGLIK, LOGLIK): Quantity(series.loglik, *[empty] * 4)}
    numbers = np.array(list(quantities.values())).transpose(1, 2, 0)
    numbers[3:] = intervals(*numbers[[0, 1, 3, 4]])
    fits, which = np.nonzero(~np.isnan(numbers).all(axis=0))
    kinds, names = np.array(list(quantities), dtype=object)[which].T
    return pd.DataFrame(
        dict(zip(Quantity._fields, numbers[:, fits, which], strict=True))
        | {"rep": series.reps[fits], "kind": kinds, "name": names}
        | {"status": np.array(STATUS_NAMES, dtype=object)[series.status[fits]]}
    )


def _stacked(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)]
    if not filled:
        return pd.DataFrame(columns=columns)
    stacked = pd.concat(filled)[columns]
    return stacked.sort_values(["cell", "rep"], kind="stable", ignore_index=True)
