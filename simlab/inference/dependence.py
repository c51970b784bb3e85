"""Tests of whether the rows of a cluster move together in a way that matters to the fit."""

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
    n_regressors = basis.shape[1]
    residual_variance = residuals @ residuals / df
    cluster_scores = cluster_sums(basis * residuals[:, None], clusters)
    statistic = (cluster_scores**2).sum() / residual_variance

    # Under independence the statistic's mean is n_regressors. Heavy tails add to its variance.
    normal_variance = 2 * sum(
        (cluster_sums(basis * column[:, None], clusters) ** 2).sum() for column in basis.T
    )
    excess_kurtosis = max(np.mean(residuals**4) / np.mean(residuals**2) ** 2 - 3, 0)
    leverages = (basis**2).sum(axis=1)
    null_variance = normal_variance + excess_kurtosis * (leverages**2).sum()

    matched_df = 2 * n_regressors**2 / null_variance
    chi_square = statistic * 2 * n_regressors / null_variance
    return float(statistic / n_regressors), float(chdtrc(matched_df, chi_square))


def serial_correlation_test(errors: np.ndarray, firm: np.ndarray, period: np.ndarray) -> float:
    """The p-value against positive serial correlation, in errors that also have firm effects.

    Without it, a firm's successive changes have the correlation -1/2 (Wooldridge 2002).
    Each firm's sum of the departures from that is one independent observation.
    """
    order = np.lexsort((period, firm))
    firm = firm[order]
    changes = np.diff(errors[order])

    # Two successive changes span three rows, which must all be of one firm.
    is_one_firm = firm[2:] == firm[:-2]
    earlier, later = changes[:-1][is_one_firm], changes[1:][is_one_firm]
    departures = earlier * later + (earlier**2 + later**2) / 4

    _, firm_of_pair = np.unique(firm[2:][is_one_firm], return_inverse=True)
    firm_sums = np.bincount(firm_of_pair, departures)
    n_firms = len(firm_sums)
    if n_firms < 3 or not firm_sums.std() > 0:
        return 1.0
    t_statistic = firm_sums.mean() / firm_sums.std(ddof=1) * np.sqrt(n_firms)
    return float(stdtr(n_firms - 1, -t_statistic))
