"""How many firms a slope really rests on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simlab.inference.covariance import cluster_sums


def effective_firms(
    x: np.ndarray, names: Sequence[str], firm: np.ndarray | None, mapping: np.ndarray | None = None
) -> dict[str, float]:
    """For each coefficient, one over the variance of log(resampled error / the model's error).

    Let p_g be firm g's share of the least-squares coefficient's variance. With normal errors, the
    delta method gives (sum of p_g^2 - 1 / G) / 2. That is 1 / G for a normal regressor, and far
    more for a square or a rare dummy. ``mapping`` takes the coefficients of x to the named ones.
    """
    sizes = np.linalg.norm(x, axis=0)
    sizes[sizes == 0] = 1
    weights = np.linalg.pinv(x / sizes).T / sizes
    squares = (weights if mapping is None else weights @ mapping.T) ** 2
    if firm is not None:
        squares = cluster_sums(squares, pd.factorize(firm)[0])
    shares, count = squares / np.maximum(squares.sum(axis=0), 1e-300), len(squares)
    variances = np.maximum(((shares**2).sum(axis=0) - 1 / count) / 2, 1 / count)
    return dict(zip(names, (1 / variances).tolist(), strict=True))
