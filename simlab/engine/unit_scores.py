"""Scores a fit's value for each row, such as a firm's efficiency, against the sample's truth."""

import math

import numpy as np
import pandas as pd

from simlab.store.records import UNIT_COVERAGE, UNIT_KINDS, Value, bare_value

# NumPy's letters for booleans, signed and unsigned integers, and floats.
_NUMERIC_KINDS = "biuf"


def unit_scores(units: pd.DataFrame, latent: pd.DataFrame) -> list[Value]:
    """Score each column of numbers that is both in a fit's ``units`` and in the ``latent`` truth.

    The scores are the bias, the RMSE and the rank correlation, over the rows where both are finite.
    If the fit has the columns NAME_lower and NAME_upper too, their coverage follows.
    """
    predictions = _numeric_columns(units)
    truths = _numeric_columns(latent)

    values: list[Value] = []
    for name in predictions:
        if name not in truths:
            continue
        is_scored = np.isfinite(predictions[name]) & np.isfinite(truths[name])
        predicted = predictions[name][is_scored]
        truth = truths[name][is_scored]
        for kind, score in zip(UNIT_KINDS, _accuracy(predicted, truth), strict=True):
            values.append(bare_value(kind, str(name), float(score)))

        lower = predictions.get(f"{name}_lower")
        upper = predictions.get(f"{name}_upper")
        if len(truth) and lower is not None and upper is not None:
            n_covered = np.count_nonzero((lower[is_scored] <= truth) & (truth <= upper[is_scored]))
            values.append(bare_value(UNIT_COVERAGE, str(name), n_covered / len(truth)))
    return values


def _accuracy(predicted: np.ndarray, truth: np.ndarray) -> tuple[float, float, float]:
    """The bias, the RMSE and the rank correlation, or NaNs if there are no rows."""
    n_rows = len(truth)
    if not n_rows:
        return math.nan, math.nan, math.nan

    errors = predicted - truth
    rmse = math.sqrt(errors @ errors / n_rows)
    bias = errors.sum() / n_rows
    return bias, rmse, _rank_correlation(predicted, truth)


def _numeric_columns(frame: pd.DataFrame) -> dict[object, np.ndarray]:
    """A frame's columns of numbers, as arrays of floats by name."""
    # Taking columns from pandas one by one would take longer than a quick fit.
    values = frame.to_numpy()
    if values.dtype == np.float64:
        return dict(zip(frame.columns.tolist(), values.T, strict=True))

    return {
        name: column.to_numpy(float, na_value=np.nan)
        for name, column in frame.items()
        if column.dtype.kind in _NUMERIC_KINDS
    }


def _rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Spearman's rank correlation. It is NaN if either array is constant."""
    first_ranks = _centred_ranks(first)
    second_ranks = _centred_ranks(second)
    norms = math.sqrt((first_ranks @ first_ranks) * (second_ranks @ second_ranks))
    if not norms:
        return math.nan

    correlation = first_ranks @ second_ranks / norms
    return min(max(correlation, -1.0), 1.0)


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Each value's rank less the mean rank. Ties share the mean of their ranks."""
    order = values.argsort()
    ordered = values[order]
    n_below = ordered.searchsorted(ordered, "left")
    n_at_or_below = ordered.searchsorted(ordered, "right")

    ranks = np.empty(len(values))
    ranks[order] = (n_below + n_at_or_below - len(values)) / 2
    return ranks
