"""The multivariate normal density of the inputs' errors."""

import math

import numpy as np


def log_density(
    errors: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: its log, minus its score for the errors, and that for the upper triangle."""
    root, (row, column) = np.linalg.cholesky(matrix), np.triu_indices(len(matrix))
    precision = np.linalg.inv(matrix)
    pulls = errors @ precision
    constant = np.log(math.sqrt(2 * math.pi) * root.diagonal()).sum()
    by_entry = pulls[:, row] * pulls[:, column] - precision[row, column]
    by_entry[:, row == column] /= 2
    return -0.5 * (pulls * errors).sum(axis=1) - constant, pulls, by_entry
