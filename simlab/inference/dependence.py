"""Whether the rows of a cluster move together in a way that matters to the coefficients."""

import numpy as np
from scipy.special import chdtrc, stdtr

from simlab.inference.covariance import cluster_sums


def dependence_test(
    basis: np.ndarray, residuals: np.ndarray, clusters: np.ndarray, df: float
) -> tuple[float, float]:
    """The mean ratio of clustered to classical variances of least squares, and its p-value.

    ``basis`` has the regressors as orthonormal columns, and ``df`` is that of the residuals.
    Under independence the clusters' squared scores add up to nearly a scaled chi-square, whose
    two moments are matched as Satterthwaite does.
    """
    k, variance = basis.shape[1], residuals @ residuals / df
    squares = (cluster_sums(basis * residuals[:, None], clusters) ** 2).sum() / variance
    overlap = sum(
        (cluster_sums(basis * column[:, None], clusters) ** 2).sum() for column in basis.T
    )
    excess = max(np.mean(residuals**4) / np.mean(residuals**2) ** 2 - 3, 0)
    spread = 2 * overlap + excess * ((basis**2).sum(axis=1) ** 2).sum()
    return float(squares / k), float(chdtrc(2 * k**2 / spread, squares * 2 * k / spread))


def serial_correlation_test(errors: np.ndarray, firm: np.ndarray, period: np.ndarray) -> float:
    """The p-value against positive serial correlation, in errors that also have firm effects.

    Without it, a firm's successive changes have the correlation -1/2 (Wooldridge 2002).
    Each firm's sum of the departures from that is one independent observation.
    """
    order = np.lexsort((period, firm))
    changes, firm = np.diff(errors[order]), firm[order]
    is_one_firm = firm[2:] == firm[:-2]
    earlier, later = changes[:-1][is_one_firm], changes[1:][is_one_firm]
    departures = earlier * later + (earlier**2 + later**2) / 4
    _, member = np.unique(firm[2:][is_one_firm], return_inverse=True)
    sums = np.bincount(member, departures)
    if len(sums) < 3 or not sums.std() > 0:
        return 1.0
    t = sums.mean() / sums.std(ddof=1) * np.sqrt(len(sums))
    return float(stdtr(len(sums) - 1, -t))
