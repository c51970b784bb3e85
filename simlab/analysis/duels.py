"""Sets two estimators against each other, on the samples that both of them fitted."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simlab.analysis import measures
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
        gap, rival_gap = abs(self.value - self.ideal), abs(self.rival_value - self.ideal)
        return (rival_gap - gap) / (max(gap, rival_gap) or 1.0)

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
    """A measure is each fit's ``score``, pooled over the fits. ``pool`` also gets the trim."""

    score: Callable[[Quantity], np.ndarray]
    pool: Callable[[np.ndarray, float], float]
    ideal: float = 0.0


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
    "coverage": Scoring(_hits, _mean, 0.95),
    "coverage_all": Scoring(lambda quantity: _hits(quantity, 0.0), _mean, 0.95),
    "unit_bias": Scoring(_values, _mean),
    "unit_rmse": Scoring(_values, _root_mean_square),
    "unit_rank_correlation": Scoring(_values, _mean, 1.0),
}


def duels_by_rmse(run: Run) -> Iterator[Duel]:
    """Of every shared parameter. A normalised one is always right, so it is left out."""
    for row in run._results.rows["comparisons"]:
        if row["n_pairs"] >= FEWEST_PAIRS and min(row["mse"], row["mse_other"]) > 0:
            is_clear = abs(row["mse_difference"]) > ERRORS * row["mse_difference_mcse"]
            sides = row["cell"], row["parameter"], row["estimator"], row["other"]
            yield Duel(*sides, math.sqrt(row["mse"]), math.sqrt(row["mse_other"]), 0.0, is_clear)


def duels_by(
    run: Run, measure: str, name: str, labels: Mapping[int, Sequence[str]]
) -> Iterator[Duel]:
    """By one measure of one quantity. ``labels`` has the estimators to compare in each cell."""
    scoring, trim = SCORINGS[measure], run._manifest.analysis.measures.trim
    for cell, in_cell in labels.items():
        series = run._cell_fits(cell)
        scored = {label: _scored(series[label], measure, name) for label in in_cell}
        for label, rival in itertools.combinations(in_cell, 2):
            (reps, scores), (rival_reps, rival_scores) = scored[label], scored[rival]
            shared, rows, rival_rows = np.intersect1d(reps, rival_reps, True, return_indices=True)
            if len(shared) >= FEWEST_PAIRS:
                pair = scores[rows], rival_scores[rival_rows]
                with np.errstate(over="ignore", invalid="ignore"):  # wild estimates give infinity
                    value, rival_value = (scoring.pool(side, trim) for side in pair)
                    is_clear = _is_clear(pair, scoring, trim)
                yield Duel(cell, name, label, rival, value, rival_value, scoring.ideal, is_clear)


def _scored(series: Series, measure: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The replications in which a usable fit has a score, and those scores."""
    if measure in UNIT_KINDS:
        quantities = series.quantities(measure)
    else:
        quantities = series.quantities(STATISTIC) | series.quantities(PARAMETER)
    if name not in quantities:
        return series.reps[:0], np.empty(0)
    scores = SCORINGS[measure].score(quantities[name])
    is_scored = series.used & np.isfinite(scores)
    return series.reps[is_scored], scores[is_scored]


def _is_clear(pair: tuple[np.ndarray, np.ndarray], scoring: Scoring, trim: float) -> bool:
    """By resampling the pairs of scores.

    With a and b measured from the ideal, |a| - |b| has the sign of (a - b)(a + b). So both
    factors must be clear: a steady difference in bias is no lead while its side is unknown.
    """

    def factors(rows: np.ndarray) -> tuple[float, float]:
        a, b = (scoring.pool(scores[rows], trim) - scoring.ideal for scores in pair)
        return a - b, a + b

    rng, count = np.random.Generator(np.random.PCG64(0)), len(pair[0])
    resampled = [factors(rng.integers(count, size=count)) for _ in range(RESAMPLES)]
    errors = np.std(resampled, axis=0, ddof=1)
    return bool((np.abs(factors(np.arange(count))) > ERRORS * errors).all())
