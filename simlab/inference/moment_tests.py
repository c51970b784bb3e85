"""Tests built from each firm's part in an estimate or a moment, and the warnings that go along."""

import math

import numpy as np
from scipy.special import fdtrc

# The usual rule of thumb calls instruments weak if a first-stage F is below this.
WEAK_FIRST_STAGE = 10.0
# With fewer clusters than this, Student's t is enough wider than the normal to need a note.
FEW_CLUSTERS = 30
# A direction with less variance than this has none but rounding, so it cannot be tested.
_NEGLIGIBLE_VARIANCE = 1e-18


def wald(gaps: np.ndarray, influence: np.ndarray, n_firms: int) -> tuple[float, float]:
    """The Wald statistic for gaps = 0, and its p-value by Hotelling's F, since firms may be few.

    ``influence`` has each firm's part in the error of the gaps, as a row. Both results are NaN if
    the firms are too few or the covariance is singular.
    """
    df = len(gaps)
    covariance = influence.T @ influence
    if n_firms <= df or np.linalg.matrix_rank(covariance, _NEGLIGIBLE_VARIANCE) < df:
        return math.nan, math.nan
    statistic = float(gaps @ np.linalg.solve(covariance, gaps))
    f_statistic = statistic * (n_firms - df) / (n_firms * df)
    return statistic, float(fdtrc(df, n_firms - df, f_statistic))


def score_statistic(moments: np.ndarray) -> float:
    """The chi-square statistic for the null that the rows, one for each firm, have mean 0."""
    total = moments.sum(axis=0)
    return float(total @ np.linalg.lstsq(moments.T @ moments, total)[0])


def weakness_notes(first_stage: float) -> list[str]:
    """A warning if the weakest first-stage statistic is below the threshold, and else none."""
    if not first_stage < WEAK_FIRST_STAGE:
        return []
    return [
        f"Weak instruments: the weakest first-stage statistic is {first_stage:.3g}, below "
        f"{WEAK_FIRST_STAGE:g}. Estimates may be biased and their errors too small."
    ]


def few_clusters_notes(n_clusters: int) -> list[str]:
    """A warning if clustered errors rest on few clusters, and else none."""
    if n_clusters >= FEW_CLUSTERS:
        return []
    return [
        f"With {n_clusters} clusters, the errors tend to be too small. Judge z against Student's t "
        f"with {n_clusters - 1} degrees of freedom."
    ]


def is_few_clusters_note(note: str) -> bool:
    """Whether a note is the warning of few clusters, which better intervals make needless."""
    return note.startswith("With ") and " clusters, the errors tend" in note
