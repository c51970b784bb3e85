"""How many firms a slope really rests on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simlab.inference.covariance import cluster_sums

# Stands in for a variance of 0, which a column of zeros has, so that it can divide.
_TINY = 1e-300


def effective_firms(
    x: np.ndarray, names: Sequence[str], firm: np.ndarray | None, mapping: np.ndarray | None = None
) -> dict[str, float]:
    """For each coefficient, one over the variance of log(resampled error / the model's error).

    Let p_g be the share of firm g, one of G, in the least-squares coefficient's variance. With
    normal errors, the delta method gives that log the variance (sum of p_g^2 - 1 / G) / 2. That is
    1 / G for a normal regressor, and far more for a square or a rare dummy.

    Without ``firm``, each row is a firm. ``mapping`` takes the coefficients of x to the named ones.
    """
    norms = np.linalg.norm(x, axis=0)
    norms[norms == 0] = 1
    row_weights = np.linalg.pinv(x / norms).T / norms
    if mapping is not None:
        row_weights = row_weights @ mapping.T

    variance_parts = row_weights**2
    if firm is not None:
        variance_parts = cluster_sums(variance_parts, pd.factorize(firm)[0])
    n_firms = len(variance_parts)
    shares = variance_parts / np.maximum(variance_parts.sum(axis=0), _TINY)

    variances_of_logs = np.maximum(((shares**2).sum(axis=0) - 1 / n_firms) / 2, 1 / n_firms)
    return dict(zip(names, (1 / variances_of_logs).tolist(), strict=True))
