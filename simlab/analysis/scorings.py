"""The measures that have an ideal value, by which estimators can therefore be ranked.

Each is stated as a score for every fit and a way to aggregate them, so that it can be computed
again for any resample of the fits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simlab.analysis import measures
from simlab.store.series import Quantity


class Scoring(NamedTuple):
    """A measure as a score ``per_fit``, and the ``aggregate`` of those scores.

    ``aggregate`` also gets the share that trimmed measures leave out. An ``ideal`` of None stands
    for the level of the study's intervals.
    """

    per_fit: Callable[[Quantity], np.ndarray]
    aggregate: Callable[[np.ndarray, float], float]
    ideal: float | None = 0.0


def _values(quantity: Quantity) -> np.ndarray:
    return quantity.value


def _errors(quantity: Quantity) -> np.ndarray:
    return quantity.value - quantity.truth


def _absolute_errors(quantity: Quantity) -> np.ndarray:
    return np.abs(_errors(quantity))


def _hits(quantity: Quantity, without_interval: float = math.nan) -> np.ndarray:
    """1 where a fit's interval holds the truth, and 0 where it misses.

    A fit that has no interval scores ``without_interval``. The score is NaN where there is no
    truth, and everywhere if no fit has an interval.
    """
    value, std_error, truth, lower, upper = quantity
    lower, upper = measures.intervals(value, std_error, lower, upper)
    lacks_interval = np.isnan(lower)
    hits = np.where(lacks_interval, without_interval, (lower <= truth) & (truth <= upper))
    return np.where(np.isfinite(truth) & ~lacks_interval.all(), hits, math.nan)


def _hits_of_all_fits(quantity: Quantity) -> np.ndarray:
    return _hits(quantity, without_interval=0.0)


def _mean(scores: np.ndarray, _trim: float) -> float:
    return float(scores.sum()) / len(scores)


def _root_mean(scores: np.ndarray, trim: float) -> float:
    return math.sqrt(_mean(scores, trim))


def _mean_square(scores: np.ndarray, _trim: float) -> float:
    return float(scores @ scores) / len(scores)


def _root_mean_square(scores: np.ndarray, trim: float) -> float:
    return math.sqrt(_mean_square(scores, trim))


def _median(scores: np.ndarray, _trim: float) -> float:
    return float(np.median(scores))


def _trimmed_mean(scores: np.ndarray, trim: float) -> float:
    return measures.trimmed(scores, trim).bias.value


def _trimmed_root_mean_square(scores: np.ndarray, trim: float) -> float:
    return measures.trimmed(scores, trim).rmse.value


SCORINGS = {
    "bias": Scoring(_errors, _mean),
    "median_bias": Scoring(_errors, _median),
    "trimmed_bias": Scoring(_errors, _trimmed_mean),
    "rmse": Scoring(_errors, _root_mean_square),
    "mse": Scoring(_errors, _mean_square),
    "trimmed_rmse": Scoring(_errors, _trimmed_root_mean_square),
    "mean_abs_error": Scoring(_absolute_errors, _mean),
    "median_abs_error": Scoring(_absolute_errors, _median),
    "coverage": Scoring(_hits, _mean, ideal=None),
    "coverage_all": Scoring(_hits_of_all_fits, _mean, ideal=None),
    # For these, a fit's value is already its own bias, RMSE, correlation or integrated error.
    "unit_bias": Scoring(_values, _mean),
    "unit_rmse": Scoring(_values, _root_mean_square),
    "unit_rank_correlation": Scoring(_values, _mean, ideal=1.0),
    "ise": Scoring(_values, _mean),
    "root_ise": Scoring(_values, _root_mean),
}
