"""The multivariate normal density of the inputs' errors."""

import math
from typing import NamedTuple

import numpy as np


class LogDensity(NamedTuple):
    """For each row of errors: the log density and its derivatives."""

    values: np.ndarray
    by_errors: np.ndarray
    by_entries: np.ndarray  # of the covariance's upper triangle, each moving with its mirror image


def log_density(errors: np.ndarray, covariance: np.ndarray) -> LogDensity:
    """The log density of N(0, covariance) at each row of errors."""
    root = np.linalg.cholesky(covariance)
    log_normaliser = np.log(math.sqrt(2 * math.pi) * root.diagonal()).sum()
    precision = np.linalg.inv(covariance)
    weighted_errors = errors @ precision
    values = -0.5 * (weighted_errors * errors).sum(axis=1) - log_normaliser

    rows, columns = np.triu_indices(len(covariance))
    by_entries = weighted_errors[:, rows] * weighted_errors[:, columns] - precision[rows, columns]
    by_entries[:, rows == columns] /= 2
    return LogDensity(values, -weighted_errors, by_entries)
