"""Uniform and normal draws: pseudo-random, or from scrambled low-discrepancy sequences."""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from dgp.errors import InputError, suggest

Method = Literal["random", "halton", "sobol"]

# Keeps normal quantiles of the draws finite.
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
        from scipy.stats import qmc

        # The engines spawn from a generator's seed and ignore its state, so draw them a seed.
        scrambler = np.random.Generator(np.random.PCG64(rng.integers(2**63)))
        if method == "halton":
            points = qmc.Halton(dimensions, rng=scrambler).random(n)
        else:
            exponent = math.ceil(math.log2(max(n, 1)))
            points = qmc.Sobol(dimensions, bits=53, rng=scrambler).random_base2(exponent)[:n]
    return np.clip(points, EDGE, 1 - EDGE)


def correlation_matrix(correlation: float | Sequence[float], size: int) -> np.ndarray:
    """From one common correlation, or from those above the diagonal, row by row."""
    matrix, above = np.eye(size), np.triu_indices(size, 1)
    matrix[above] = matrix.T[above] = correlation
    return matrix


def correlated_normal(
    rng: np.random.Generator, n: int, scales: np.ndarray, correlation: float | Sequence[float]
) -> np.ndarray:
    """Draw normal columns with the given standard deviations and correlations."""
    root = np.linalg.cholesky(correlation_matrix(correlation, len(scales)))
    return rng.standard_normal((n, len(scales))) @ root.T * scales


def autoregressive(
    rng: np.random.Generator, shape: tuple[int, ...], coefficient: float, sd: float
) -> np.ndarray:
    """Stationary AR(1) series with standard deviation ``sd``, along the second axis."""
    series = rng.normal(0, sd, shape)
    for t in range(1, shape[1]):
        series[:, t] = coefficient * series[:, t - 1] + math.sqrt(1 - coefficient**2) * series[:, t]
    return series
