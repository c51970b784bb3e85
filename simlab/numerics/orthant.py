"""The probability that a normal vector of length two or three is positive, and its derivatives.

``means`` has a row for each vector, and all share one ``covariance``. z is a mean over its
standard deviation, and r a matrix of correlations.
"""

import itertools
import math

import numpy as np
from scipy.special import ndtr

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(28)
# Plackett's path scales all correlations by t; the nodes crowd toward t = 1, where it is steep.
_PATH = 1 - ((_POINTS + 1) / 2) ** 4
_PATH_WEIGHTS = 2 * _WEIGHTS * ((_POINTS + 1) / 2) ** 3


def probability(means: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Pr[N(mean, covariance) >= 0] for each row of means, by Plackett's reduction.

    It starts from the probability under independence, and integrates the derivative in each
    correlation as they all grow from 0 to their values.
    """
    z, r = _standardised(means, covariance)
    total = ndtr(z).prod(axis=0)
    for i, j in itertools.combinations(range(len(z)), 2):
        along_path = _by_correlation(z[:, :, None], r[:, :, None] * _PATH, i, j)
        total += r[i, j] * (along_path @ _PATH_WEIGHTS)
    return total


def slope(means: np.ndarray, covariance: np.ndarray, i: int) -> np.ndarray:
    """The derivative of the probability in mean i.

    It is the density of entry i at 0, times the probability that the others are then positive.
    """
    others = np.arange(len(covariance)) != i
    loadings = covariance[others, i] / covariance[i, i]
    conditional_means = means[:, others] - np.outer(means[:, i], loadings)
    explained_covariance = np.outer(loadings, covariance[i, others])
    conditional_covariance = covariance[np.ix_(others, others)] - explained_covariance
    others_positive = probability(conditional_means, conditional_covariance)

    unscaled_density = np.exp(-(means[:, i] ** 2) / (2 * covariance[i, i]))
    return unscaled_density * others_positive / math.sqrt(2 * math.pi * covariance[i, i])


def derivatives(means: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian of the probability in the mean, one for each row."""
    size = len(covariance)
    scales = np.sqrt(covariance.diagonal())
    z, r = _standardised(means, covariance)
    gradient = np.column_stack([slope(means, covariance, i) for i in range(size)])

    # A mixed derivative in two means equals the derivative in their covariance.
    hessian = np.zeros((len(means), size, size))
    for i, j in itertools.combinations(range(size), 2):
        hessian[:, i, j] = hessian[:, j, i] = _by_correlation(z, r, i, j) / (scales[i] * scales[j])

    # Rescaling an entry leaves the probability as it is, which gives the diagonal from the rest.
    diagonal = -(means * gradient + (hessian * covariance).sum(axis=2)) / scales**2
    hessian[:, range(size), range(size)] = diagonal
    return gradient, hessian


def _standardised(means: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z, with a row for each entry of the vector, and r."""
    scales = np.sqrt(covariance.diagonal())
    return (means / scales).T, covariance / np.outer(scales, scales)


def _by_correlation(z: np.ndarray, r: np.ndarray, i: int, j: int) -> np.ndarray:
    """The derivative of the probability in correlation (i, j).

    It is the joint density of those entries at 0, times the probability that a third is positive.
    """
    determinant = 1 - r[i, j] ** 2
    exponent = (2 * r[i, j] * (z[i] * z[j]) - (z[i] ** 2 + z[j] ** 2)) / (2 * determinant)
    density = np.exp(exponent) / (2 * math.pi * np.sqrt(determinant))
    if len(z) == 2:
        return density

    k = 3 - i - j  # the third of the entries 0, 1 and 2
    loading_i = (r[i, k] - r[i, j] * r[j, k]) / determinant
    loading_j = (r[j, k] - r[i, j] * r[i, k]) / determinant
    conditional_sd = np.sqrt(1 - loading_i * r[i, k] - loading_j * r[j, k])
    return density * ndtr((z[k] - loading_i * z[i] - loading_j * z[j]) / conditional_sd)
