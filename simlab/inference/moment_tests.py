"""Tests built from each firm's part in an estimate or a moment."""

import math

import numpy as np
from scipy.special import fdtrc

WEAK = 10.0


def wald(gaps: np.ndarray, influence: np.ndarray, n_firms: int) -> tuple[float, float]:
    """The statistic for gaps = 0 and its p-value, by Hotelling's F since firms may be few."""
    df, covariance = len(gaps), influence.T @ influence
    if n_firms <= df or np.linalg.matrix_rank(covariance, 1e-18) < df:
        return math.nan, math.nan
    statistic = float(gaps @ np.linalg.solve(covariance, gaps))
    return statistic, float(fdtrc(df, n_firms - df, statistic * (n_firms - df) / (n_firms * df)))


def score_statistic(parts: np.ndarray) -> float:
    """The chi-square statistic for moments whose rows, one for each firm, have mean 0."""
    total = parts.sum(axis=0)
    return float(total @ np.linalg.lstsq(parts.T @ parts, total)[0])


def weakness_notes(first_stage: float) -> list[str]:
    """A warning, if the weakest first-stage statistic is below the usual threshold."""
    if not first_stage < WEAK:
        return []
    return [
        f"Weak instruments: the weakest first-stage statistic is {first_stage:.3g}, below "
        f"{WEAK:g}. Estimates may be biased and their errors too small."
    ]


def few_clusters_notes(count: int) -> list[str]:
    """A warning, if clustered errors rest on few clusters."""
    note = (
        f"With {count} clusters, the errors tend to be too small. Judge z against Student's t with "
        f"{count - 1} degrees of freedom."
    )
    return [note] * (count < 30)


def is_few_clusters_note(note: str) -> bool:
    """Whether a note is that warning, which better intervals make needless."""
    return note.startswith("With ") and " clusters, the errors tend" in note
