"""Sets two estimators against each other, on the samples that both of them fitted.

A *duel* compares them by one measure of one quantity in one cell. A *gap* is a measure less its
ideal value, such as 0 for a bias. The estimator with the smaller gap leads.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simlab.analysis.curves import curves_of
from simlab.analysis.results import Row
from simlab.analysis.run import Run
from simlab.analysis.scorings import SCORINGS
from simlab.store.records import PARAMETER, STATISTIC, UNIT_KINDS
from simlab.store.series import Series

# A lead is clear when it is this many Monte Carlo errors, which chance seldom reaches.
CLEAR_LEAD_IN_ERRORS = 3
# Fewer pairs of fits than this cannot tell their own Monte Carlo error.
FEWEST_PAIRS = 20
# Two ways to compute one estimator differ by less than this share, however steadily.
ROUNDING = 1e-6
# This many resamples give a Monte Carlo error to within about 5%.
RESAMPLES = 200

_MEASURES_OF_CURVES = ("ise", "root_ise")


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
        """The share of the rival's gap that is saved. If the rival leads, minus its gain."""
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


def duels_by_rmse(run: Run) -> Iterator[Duel]:
    """A duel for each shared parameter that is evidence of its own, and for each whole curve."""
    comparisons, _ = _distinct_comparisons(run)
    for row in comparisons:
        yield Duel(
            measure="rmse",
            cell=row["cell"],
            parameter=row["parameter"],
            label=row["estimator"],
            rival=row["other"],
            value=math.sqrt(row["mse"]),
            rival_value=math.sqrt(row["mse_other"]),
            ideal=0.0,
            is_clear=abs(row["mse_difference"]) > CLEAR_LEAD_IN_ERRORS * row["mse_difference_mcse"],
        )

    labels_by_curve: dict[str, dict[int, list[str]]] = {}
    for row in run._results.rows["curves"]:
        labels_by_cell = labels_by_curve.setdefault(row["curve"], {})
        labels_by_cell.setdefault(row["cell"], []).append(row["estimator"])
    for name, labels_by_cell in labels_by_curve.items():
        yield from duels_by(run, "root_ise", name, labels_by_cell)


def rescaled_copies(run: Run) -> dict[str, str]:
    """The parameters that ``duels_by_rmse`` does not count again, each with its original."""
    _, originals_by_copy = _distinct_comparisons(run)
    return originals_by_copy


def _distinct_comparisons(run: Run) -> tuple[list[Row], dict[str, str]]:
    """The rows of the comparisons that are evidence, without copies, and each copy's original."""
    rows_by_pair: dict[tuple[int, str, str], list[Row]] = {}
    originals_by_copy = {}
    for row in run._results.rows["comparisons"]:
        if not _is_evidence(run, row):
            continue
        earlier_rows = rows_by_pair.setdefault((row["cell"], row["estimator"], row["other"]), [])
        original = next((earlier for earlier in earlier_rows if _is_copy(row, earlier)), None)
        if original is None:
            earlier_rows.append(row)
        else:
            originals_by_copy[row["parameter"]] = original["parameter"]
    return [row for rows in rows_by_pair.values() for row in rows], originals_by_copy


def _is_evidence(run: Run, row: Row) -> bool:
    """Whether a comparison may count. That of a normalised parameter, always right, may not."""
    both_have_errors = min(row["mse"], row["mse_other"]) > 0
    if row["n_pairs"] < FEWEST_PAIRS or not both_have_errors:
        return False
    labels = (row["estimator"], row["other"])
    return all(run._is_evidence(row["cell"], label, row["parameter"]) for label in labels)


def _is_copy(row: Row, other: Row) -> bool:
    """Whether one parameter's errors are a multiple of another's, under both estimators.

    The MSE, its difference and that difference's error are then all multiplied by one number.
    """
    if abs(row["mse_difference"]) < ROUNDING * row["mse"]:  # two equal estimators say nothing
        return False
    factor = row["mse"] / other["mse"]
    return all(
        math.isclose(row[column], factor * other[column], rel_tol=ROUNDING)
        for column in ("mse_difference", "mse_difference_mcse")
    )


def duels_by(
    run: Run, measure: str, name: str, labels: Mapping[int, Sequence[str]]
) -> Iterator[Duel]:
    """The duels by one measure of one quantity, among each cell's estimators in ``labels``."""
    for cell, cell_labels in labels.items():
        series = run._cell_fits(cell)
        comparable = [label for label in cell_labels if (cell, label, name) not in run._namesakes]
        for label, rival in itertools.combinations(comparable, 2):
            pairs = _PairedScores(run, measure, name, series[label], series[rival])
            if len(pairs) < FEWEST_PAIRS:
                continue
            value, rival_value = pairs.pooled()
            yield Duel(
                measure, cell, name, label, rival, value, rival_value, pairs.ideal, pairs.is_clear()
            )


def gain_error(run: Run, duel: Duel) -> float:
    """The Monte Carlo error of a duel's gain."""
    series = run._cell_fits(duel.cell)
    pairs = _PairedScores(run, duel.measure, duel.parameter, series[duel.label], series[duel.rival])
    gains = [_gain(gap, rival_gap) for gap, rival_gap in pairs.resampled_gaps()]
    return float(np.std(gains, ddof=1))


def _gain(gap: float, rival_gap: float) -> float:
    larger_gap = max(abs(gap), abs(rival_gap))
    return (abs(rival_gap) - abs(gap)) / (larger_gap or 1.0)


class _PairedScores:
    """Two estimators' scores, in the replications that both have one for."""

    def __init__(self, run: Run, measure: str, name: str, first: Series, second: Series) -> None:
        scoring = SCORINGS[measure]
        self._aggregate = scoring.aggregate
        self._trim = run._manifest.analysis.measures.trim
        self.ideal = run._manifest.level if scoring.ideal is None else scoring.ideal

        first_reps, first_scores = _reps_and_scores(first, measure, name)
        second_reps, second_scores = _reps_and_scores(second, measure, name)
        _, in_first, in_second = np.intersect1d(
            first_reps, second_reps, assume_unique=True, return_indices=True
        )
        self._scores = np.array([first_scores[in_first], second_scores[in_second]])

        # Integrals over different points cannot be compared.
        is_of_curve = measure in _MEASURES_OF_CURVES
        if is_of_curve and _scored_points(first, name) != _scored_points(second, name):
            self._scores = np.empty((2, 0))

    def __len__(self) -> int:
        return int(self._scores.shape[1])

    def pooled(self, pairs: np.ndarray | slice = slice(None)) -> tuple[float, float]:
        """Each estimator's measure, from all the pairs or from these."""
        first_scores, second_scores = self._scores
        with np.errstate(over="ignore", invalid="ignore"):  # wild estimates give infinity
            first = self._aggregate(first_scores[pairs], self._trim)
            second = self._aggregate(second_scores[pairs], self._trim)
        return first, second

    def resampled_gaps(self) -> np.ndarray:
        """The two estimators' gaps, with a row for each resample of the pairs."""
        rng = np.random.Generator(np.random.PCG64(0))
        resamples = (rng.integers(len(self), size=len(self)) for _ in range(RESAMPLES))
        return np.array([self.pooled(pairs) for pairs in resamples]) - self.ideal

    def is_clear(self) -> bool:
        """Whether one estimator leads by more than Monte Carlo error.

        For gaps a and b, |a| - |b| has the sign of (a - b)(a + b). So both factors must be clear: a
        steady difference in bias is no lead while the side that the bias is on is unknown.
        """
        to_difference_and_sum = np.array([[1, 1], [-1, 1]])
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.std(self.resampled_gaps() @ to_difference_and_sum, axis=0, ddof=1)
            gaps = np.array(self.pooled()) - self.ideal
            factors = gaps @ to_difference_and_sum
        return bool((np.abs(factors) > CLEAR_LEAD_IN_ERRORS * errors).all())


def _scored_points(series: Series, name: str) -> list[str]:
    """The points of a curve that have a true value."""
    curve = curves_of(series).get(name)
    return curve.with_truth().point_names if curve else []


def _reps_and_scores(series: Series, measure: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The replications in which a used fit has a score, and those scores."""
    scores = np.full(len(series.reps), math.nan)
    if measure in _MEASURES_OF_CURVES:
        if curve := curves_of(series).get(name):
            scores = curve.with_truth().squared_errors()
    else:
        if measure in UNIT_KINDS:
            quantities = series.quantities(measure)
        else:
            quantities = series.quantities(STATISTIC) | series.quantities(PARAMETER)
        if name in quantities:
            scores = SCORINGS[measure].per_fit(quantities[name])

    is_scored = series.used & np.isfinite(scores)
    return series.reps[is_scored], scores[is_scored]
