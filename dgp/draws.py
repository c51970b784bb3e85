"""Uniform and normal draws: pseudo-random, or from scrambled low-discrepancy sequences."""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from dgp.errors import InputError, suggest

Method = Literal["random", "halton", "sobol"]

# Uniform draws stay this far from 0 and 1, so that their normal quantiles are finite. It is the
# gap between 1 and the float just below it.
EDGE = 2.0**-53


def uniform(
    rng: np.random.Generator, n: int, dimensions: int, *, method: Method = "random"
) -> np.ndarray:
    """Draw ``n`` points strictly inside the unit cube. Each call scrambles a sequence anew.

    >>> uniform(np.random.default_rng(0), 100, 2, method="halton").shape
    (100, 2)
    """
    if method not in get_args(Method):
        raise InputError(f"{method!r} is not valid. {suggest(method, get_args(Method))}", "method")
    if method == "random":
        points = rng.random((n, dimensions))
    else:
        points = _scrambled_sequence(rng, n, dimensions, method)
    return np.clip(points, EDGE, 1 - EDGE)


def _scrambled_sequence(
    rng: np.random.Generator, n: int, dimensions: int, method: Method
) -> np.ndarray:
    """Draw the first ``n`` points of a scrambled Halton or Sobol sequence."""
    from scipy.stats import qmc

    # The engines spawn from a generator's seed and ignore its state, so draw them a seed.
    scrambler = np.random.Generator(np.random.PCG64(rng.integers(2**63)))
    if method == "halton":
        return qmc.Halton(dimensions, rng=scrambler).random(n)

    # SciPy warns unless the number of Sobol points is a power of two.
    exponent = math.ceil(math.log2(max(n, 1)))
    return qmc.Sobol(dimensions, bits=53, rng=scrambler).random_base2(exponent)[:n]


def correlation_matrix(correlation: float | Sequence[float], size: int) -> np.ndarray:
    """Build the matrix from one common correlation, or from those above the diagonal, by rows."""
    matrix = np.eye(size)
    above_diagonal = np.triu_indices(size, 1)
    matrix[above_diagonal] = correlation
    matrix.T[above_diagonal] = correlation
    return matrix


def correlated_normal(
    rng: np.random.Generator, n: int, scales: np.ndarray, correlation: float | Sequence[float]
) -> np.ndarray:
    """Draw normal columns with the given standard deviations and correlations."""
    cholesky = np.linalg.cholesky(correlation_matrix(correlation, len(scales)))
    return rng.standard_normal((n, len(scales))) @ cholesky.T * scales


def autoregressive(
    rng: np.random.Generator, shape: tuple[int, ...], coefficient: float, sd: float
) -> np.ndarray:
    """Draw stationary AR(1) series with standard deviation ``sd``. Time is the second axis."""
    series = rng.normal(0, sd, shape)
    for t in range(1, shape[1]):
        innovation = math.sqrt(1 - coefficient**2) * series[:, t]
        series[:, t] = coefficient * series[:, t - 1] + innovation
    return series
