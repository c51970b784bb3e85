"""Sets two estimators against each other, on the samples that both of them fitted."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simlab.analysis import measures
from simlab.analysis.curves import curves_of
from simlab.analysis.results import Row
from simlab.analysis.run import Run
from simlab.store.records import PARAMETER, STATISTIC, UNIT_KINDS
from simlab.store.series import Quantity, Series

# A lead is clear when it is this many Monte Carlo errors, on at least this many samples.
ERRORS, FEWEST_PAIRS = 3, 20
# Two ways to compute one estimator differ by less than this share, however steadily.
ROUNDING = 1e-6
# These give a Monte Carlo error to within about 5%.
RESAMPLES = 200


@dataclass(frozen=True)
class Duel:
    """One measure of two estimators. ``is_clear`` says that one of them is nearer the ideal."""

    measure: str
    cell: int
    parameter: str
    label: str
    rival: str
    value: float
    rival_value: float
    ideal: float
    is_clear: bool

    @property
    def gain(self) -> float:
        """The share of the rival's distance from the ideal that is saved, or minus the reverse."""
        return _gain(self.value - self.ideal, self.rival_value - self.ideal)

    @property
    def outcome(self) -> int:
        """1 for a clear win, -1 for a clear loss, and otherwise 0."""
        if not self.is_clear or abs(self.gain) < ROUNDING:
            return 0
        return 1 if self.gain > 0 else -1

    def turned(self) -> "Duel":
        """The same duel from the rival's side."""
        return replace(
            self, label=self.rival, rival=self.label, value=self.rival_value, rival_value=self.value
        )


class Scoring(NamedTuple):
    """A measure is each fit's ``score``, pooled over the fits. ``pool`` also gets the trim.

    An ``ideal`` of None stands for the level of the study's intervals.
    """

    score: Callable[[Quantity], np.ndarray]
    pool: Callable[[np.ndarray, float], float]
    ideal: float | None = 0.0


def _values(quantity: Quantity) -> np.ndarray:
    return quantity.value


def _errors(quantity: Quantity) -> np.ndarray:
    return quantity.value - quantity.truth


def _sizes(quantity: Quantity) -> np.ndarray:
    return np.abs(_errors(quantity))


def _hits(quantity: Quantity, without_interval: float = math.nan) -> np.ndarray:
    value, std_error, truth, *ends = quantity
    lower, upper = measures.intervals(value, std_error, *ends)
    hits = np.where(np.isnan(lower), without_interval, (lower <= truth) & (truth <= upper))
    return np.where(np.isfinite(truth) & ~np.isnan(lower).all(), hits, math.nan)


def _mean(scores: np.ndarray, _trim: float) -> float:
    return float(scores.sum()) / len(scores)


def _mean_square(scores: np.ndarray, _trim: float) -> float:
    return float(scores @ scores) / len(scores)


def _root_mean_square(scores: np.ndarray, trim: float) -> float:
    return math.sqrt(_mean_square(scores, trim))


def _median(scores: np.ndarray, _trim: float) -> float:
    return float(np.median(scores))


# The measures that have an ideal value, by which estimators can therefore be ranked.
SCORINGS = {
    "bias": Scoring(_errors, _mean),
    "median_bias": Scoring(_errors, _median),
    "trimmed_bias": Scoring(_errors, lambda errors, trim: measures.trimmed(errors, trim)[0][0]),
    "rmse": Scoring(_errors, _root_mean_square),
    "mse": Scoring(_errors, _mean_square),
    "trimmed_rmse": Scoring(_errors, lambda errors, trim: measures.trimmed(errors, trim)[1][0]),
    "mean_abs_error": Scoring(_sizes, _mean),
    "median_abs_error": Scoring(_sizes, _median),
    "coverage": Scoring(_hits, _mean, None),
    "coverage_all": Scoring(lambda quantity: _hits(quantity, 0.0), _mean, None),
    "unit_bias": Scoring(_values, _mean),
    "unit_rmse": Scoring(_values, _root_mean_square),
    "unit_rank_correlation": Scoring(_values, _mean, 1.0),
    "ise": Scoring(_values, _mean),
    "root_ise": Scoring(_values, lambda squares, trim: math.sqrt(_mean(squares, trim))),
}
_OF_CURVES = ("ise", "root_ise")


def duels_by_rmse(run: Run) -> Iterator[Duel]:
    """Of every shared parameter that is evidence of its own, and of every curve as a whole."""
    for row in _comparisons(run)[0]:
        is_clear = abs(row["mse_difference"]) > ERRORS * row["mse_difference_mcse"]
        sides = row["cell"], row["parameter"], row["estimator"], row["other"]
        values = math.sqrt(row["mse"]), math.sqrt(row["mse_other"])
        yield Duel("rmse", *sides, *values, 0.0, is_clear)
    labels: dict[str, dict[int, list[str]]] = {}
    for row in run._results.rows["curves"]:
        labels.setdefault(row["curve"], {}).setdefault(row["cell"], []).append(row["estimator"])
    for name, by_cell in labels.items():
        yield from duels_by(run, "root_ise", name, by_cell)


def rescaled_copies(run: Run) -> dict[str, str]:
    """The parameters that ``duels_by_rmse`` does not count again, each with its original."""
    return _comparisons(run)[1]


def _comparisons(run: Run) -> tuple[list[Row], dict[str, str]]:
    """A normalised parameter is always right, so it is left out too."""
    originals: dict[tuple[int, str, str], list[Row]] = {}
    copies = {}
    for row in run._results.rows["comparisons"]:
        cell, name, labels = row["cell"], row["parameter"], (row["estimator"], row["other"])
        if row["n_pairs"] < FEWEST_PAIRS or not min(row["mse"], row["mse_other"]) > 0:
            continue
        if all(run._is_evidence(cell, label, name) for label in labels):
            earlier = originals.setdefault((cell, *labels), [])
            if original := next((other for other in earlier if _is_copy(row, other)), None):
                copies[name] = original["parameter"]
            else:
                earlier.append(row)
    return [row for rows in originals.values() for row in rows], copies


def _is_copy(row: Row, other: Row) -> bool:
    """Errors that are a multiple of another parameter's multiply all these by one number."""
    if abs(row["mse_difference"]) < ROUNDING * row["mse"]:  # two equal estimators say nothing
        return False
    scale = row["mse"] / other["mse"]
    columns = ("mse_difference", "mse_difference_mcse")
    return all(math.isclose(row[c], scale * other[c], rel_tol=ROUNDING) for c in columns)


def duels_by(
    run: Run, measure: str, name: str, labels: Mapping[int, Sequence[str]]
) -> Iterator[Duel]:
    """By one measure of one quantity. ``labels`` has the estimators to compare in each cell."""
    for cell, in_cell in labels.items():
        series = run._cell_fits(cell)
        comparable = [label for label in in_cell if (cell, label, name) not in run._namesakes]
        for label, rival in itertools.combinations(comparable, 2):
            pairs = _Pairs(run, measure, name, series[label], series[rival])
            if len(pairs) >= FEWEST_PAIRS:
                values = pairs.values()
                yield Duel(
                    measure, cell, name, label, rival, *values, pairs.ideal, pairs.is_clear()
                )


def gain_error(run: Run, duel: Duel) -> float:
    """The Monte Carlo error of a duel's gain."""
    series = run._cell_fits(duel.cell)
    pairs = _Pairs(run, duel.measure, duel.parameter, series[duel.label], series[duel.rival])
    return float(np.std([_gain(*gaps) for gaps in pairs.resampled_gaps()], ddof=1))


def _gain(gap: float, rival_gap: float) -> float:
    return (abs(rival_gap) - abs(gap)) / (max(abs(gap), abs(rival_gap)) or 1.0)


class _Pairs:
    """Two estimators' scores, in the replications that both have one for."""

    def __init__(self, run: Run, measure: str, name: str, first: Series, second: Series) -> None:
        self._scoring, self._trim = SCORINGS[measure], run._manifest.analysis.measures.trim
        self.ideal = run._manifest.level if self._scoring.ideal is None else self._scoring.ideal
        (reps, scores), (rival_reps, rival_scores) = (
            _scored(series, measure, name) for series in (first, second)
        )
        _, rows, rival_rows = np.intersect1d(reps, rival_reps, True, return_indices=True)
        self._scores = np.array([scores[rows], rival_scores[rival_rows]])
        if measure in _OF_CURVES and _points(first, name) != _points(second, name):
            self._scores = self._scores[:, :0]  # the integrals are over different ranges

    def __len__(self) -> int:
        return int(self._scores.shape[1])

    def values(self, rows: np.ndarray | slice = slice(None)) -> tuple[float, float]:
        """Each one's measure."""
        with np.errstate(over="ignore", invalid="ignore"):  # wild estimates give infinity
            first, second = (self._scoring.pool(side[rows], self._trim) for side in self._scores)
        return first, second

    def resampled_gaps(self) -> np.ndarray:
        """Each one's measure less the ideal, with a row for each resample of the pairs."""
        rng = np.random.Generator(np.random.PCG64(0))
        resamples = (rng.integers(len(self), size=len(self)) for _ in range(RESAMPLES))
        return np.array([self.values(rows) for rows in resamples]) - self.ideal

    def is_clear(self) -> bool:
        """With a and b measured from the ideal, |a| - |b| has the sign of (a - b)(a + b).

        So both factors must be clear: a steady difference in bias is no lead while its side is
        unknown.
        """
        to_factors = np.array([[1, 1], [-1, 1]])
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.std(self.resampled_gaps() @ to_factors, axis=0, ddof=1)
            factors = (np.array(self.values()) - self.ideal) @ to_factors
        return bool((np.abs(factors) > ERRORS * errors).all())


def _points(series: Series, name: str) -> list[str]:
    curve = curves_of(series).get(name)
    return curve.with_truth().point_names if curve else []


def _scored(series: Series, measure: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The replications in which a usable fit has a score, and those scores."""
    scores = np.full(len(series.reps), math.nan)
    if measure in _OF_CURVES:
        if curve := curves_of(series).get(name):
            scores = curve.with_truth().squared_errors()
    else:
        kinds = [measure] if measure in UNIT_KINDS else [STATISTIC, PARAMETER]
        for kind in kinds:
            if name in (quantities := series.quantities(kind)):
                scores = SCORINGS[measure].score(quantities[name])
    is_scored = series.used & np.isfinite(scores)
    return series.reps[is_scored], scores[is_scored]
