"""The probability that a normal vector of two or three is positive, with its derivatives."""

import itertools
import math

import numpy as np
from scipy.special import ndtr

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(28)
# Plackett's path scales all correlations by t; the nodes crowd toward t = 1, where it is steep.
_PATH = 1 - ((_POINTS + 1) / 2) ** 4
_PATH_WEIGHTS = 2 * _WEIGHTS * ((_POINTS + 1) / 2) ** 3


def probability(means: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Pr[N(mean, covariance) >= 0] for each row of means, by Plackett's reduction."""
    scales = np.sqrt(covariance.diagonal())
    z, correlation = (means / scales).T, covariance / np.outer(scales, scales)
    total = ndtr(z).prod(axis=0)
    for i, j in itertools.combinations(range(len(z)), 2):
        along = _edge(z[:, :, None], correlation[:, :, None] * _PATH, i, j)
        total += correlation[i, j] * (along @ _PATH_WEIGHTS)
    return total


def slope(means: np.ndarray, covariance: np.ndarray, i: int) -> np.ndarray:
    """The derivative of the probability in mean i: the density at 0, times the rest given that."""
    rest = np.arange(len(covariance)) != i
    loading = covariance[rest, i] / covariance[i, i]
    given = covariance[np.ix_(rest, rest)] - np.outer(loading, covariance[i, rest])
    density = np.exp(-(means[:, i] ** 2) / (2 * covariance[i, i]))
    others = probability(means[:, rest] - np.outer(means[:, i], loading), given)
    return density * others / math.sqrt(2 * math.pi * covariance[i, i])


def derivatives(means: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian of the probability in the mean, one for each row."""
    size, scales = len(covariance), np.sqrt(covariance.diagonal())
    z, correlation = (means / scales).T, covariance / np.outer(scales, scales)
    gradient = np.column_stack([slope(means, covariance, i) for i in range(size)])
    hessian = np.zeros((len(means), size, size))
    for i, j in itertools.combinations(range(size), 2):
        hessian[:, i, j] = hessian[:, j, i] = _edge(z, correlation, i, j) / (scales[i] * scales[j])
    diagonal = -(means * gradient + (hessian * covariance).sum(axis=2)) / scales**2
    hessian[:, range(size), range(size)] = diagonal
    return gradient, hessian


def _edge(z: np.ndarray, r: np.ndarray, i: int, j: int) -> np.ndarray:
    """The derivative of the probability in correlation (i, j)."""
    spread = 1 - r[i, j] ** 2
    exponent = (2 * r[i, j] * (z[i] * z[j]) - (z[i] ** 2 + z[j] ** 2)) / (2 * spread)
    density = np.exp(exponent) / (2 * math.pi * np.sqrt(spread))
    if len(z) == 2:
        return density
    k = 3 - i - j
    on_i, on_j = (r[i, k] - r[i, j] * r[j, k]) / spread, (r[j, k] - r[i, j] * r[i, k]) / spread
    rest = np.sqrt(1 - on_i * r[i, k] - on_j * r[j, k])
    return density * ndtr((z[k] - on_i * z[i] - on_j * z[j]) / rest)
