"""Scores a fit's value for each row against the sample's latent truth."""

import math

import numpy as np
import pandas as pd

from simlab.store.records import UNIT_COVERAGE, UNIT_KINDS, Value, bare


def unit_scores(units: pd.DataFrame, latent: pd.DataFrame) -> list[Value]:
    """For each column of numbers in both: bias, RMSE, rank correlation, and any coverage."""
    predictions, truths = _numeric_columns(units), _numeric_columns(latent)
    values: list[Value] = []
    for name in (name for name in predictions if name in truths):
        scored = np.isfinite(predictions[name]) & np.isfinite(truths[name])
        predicted, truth = predictions[name][scored], truths[name][scored]
        count, scores = len(truth), (math.nan, math.nan, math.nan)
        if count:
            errors = predicted - truth
            rmse = math.sqrt(errors @ errors / count)
            scores = errors.sum() / count, rmse, _rank_correlation(predicted, truth)
        for kind, score in zip(UNIT_KINDS, scores, strict=True):
            values.append(bare(kind, str(name), float(score)))
        lower, upper = predictions.get(f"{name}_lower"), predictions.get(f"{name}_upper")
        if count and lower is not None and upper is not None:
            covered = np.count_nonzero((lower[scored] <= truth) & (truth <= upper[scored]))
            values.append(bare(UNIT_COVERAGE, str(name), covered / count))
    return values


def _numeric_columns(frame: pd.DataFrame) -> dict[object, np.ndarray]:
    """Taking columns from pandas one by one would take longer than a quick fit."""
    values = frame.to_numpy()
    if values.dtype == np.float64:
        return dict(zip(frame.columns.tolist(), values.T, strict=True))
    return {
        name: column.to_numpy(float, na_value=np.nan)
        for name, column in frame.items()
        if column.dtype.kind in "biuf"
    }


def _rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Spearman's. It is NaN if either is constant."""
    a, b = _centred_ranks(first), _centred_ranks(second)
    spreads = math.sqrt((a @ a) * (b @ b))
    return min(max(a @ b / spreads, -1.0), 1.0) if spreads else math.nan


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Ties share the mean of their ranks."""
    order = values.argsort()
    ordered, ranks = values[order], np.empty(len(values))
    below, up_to = ordered.searchsorted(ordered, "left"), ordered.searchsorted(ordered, "right")
    ranks[order] = (below + up_to - len(values)) / 2
    return ranks
