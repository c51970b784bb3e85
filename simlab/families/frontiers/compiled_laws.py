"""The prior and the posterior of each firm's u under a closed form, compiled.

The formulas, and the symbols p, q and K, are those of ``truncated`` and ``closed_forms``.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.families.frontiers.compiled_moments import unit_moments
from simlab.families.frontiers.scaled_errors import LEAST_LOG_SIGMA, LEAST_SIGMA_OVER_MU
from simlab.numerics.long_vectors import compiled, exp

_LEAST_SIGMA = math.exp(LEAST_LOG_SIGMA)


class Layout(NamedTuple):
    """A model's data, as the compiled functions take them.

    The first four fields are the indices' matrices, each with a row for each coordinate. A point
    has the coordinates in this order. ``firm`` has each row's firm, and is empty in a
    cross-section. ``row_df`` is the share of its noise that each row keeps.
    """

    frontier: np.ndarray
    sigma_u: np.ndarray
    sigma_v: np.ndarray
    mu: np.ndarray
    firm: np.ndarray
    row_df: np.ndarray
    is_exponential: bool
    sigma_u_varies: bool
    mu_varies: bool
    noise_varies: bool


class FirmLaws(NamedTuple):
    """Each firm's density of u, which is exp(q u - p u^2 / 2) over its mass, and its moments.

    The mass is ``scaled_mass`` times exp(max(z, 0)^2 / 2). The moments are ``truncated.Moments``.
    """

    p: np.ndarray
    q: np.ndarray
    scaled_mass: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    third_moment: np.ndarray
    variance_of_square: np.ndarray


@compiled
def _truncated_normals(p: np.ndarray, q: np.ndarray) -> FirmLaws:
    n_firms = len(p)
    scaled_mass = np.empty(n_firms)
    mean = np.empty(n_firms)
    variance = np.empty(n_firms)
    third_moment = np.empty(n_firms)
    variance_of_square = np.empty(n_firms)
    for i in range(n_firms):
        sigma_squared = 1 / p[i]
        sigma = math.sqrt(sigma_squared)
        unit_mass, unit_mean, unit_variance, unit_third, unit_variance_of_square = unit_moments(
            q[i] * sigma
        )
        scaled_mass[i] = unit_mass * sigma
        mean[i] = unit_mean * sigma
        variance[i] = unit_variance * sigma_squared
        third_moment[i] = unit_third * sigma_squared * sigma
        variance_of_square[i] = unit_variance_of_square * sigma_squared * sigma_squared
    return FirmLaws(p, q, scaled_mass, mean, variance, third_moment, variance_of_square)


@compiled
def _exponentials(q: np.ndarray) -> FirmLaws:
    n_firms = len(q)
    mean = np.empty(n_firms)
    variance = np.empty(n_firms)
    third_moment = np.empty(n_firms)
    variance_of_square = np.empty(n_firms)
    for i in range(n_firms):
        mean[i] = -1 / q[i]
        variance[i] = mean[i] * mean[i]
        third_moment[i] = 2 * variance[i] * mean[i]
        variance_of_square[i] = 8 * variance[i] * variance[i]
    mass = mean  # both are -1 / q
    return FirmLaws(np.zeros(n_firms), q, mass, mean, variance, third_moment, variance_of_square)


@compiled
def _repeated(values: np.ndarray, count: int) -> np.ndarray:
    return np.full(count, values[0])


@compiled
def priors(layout: Layout, log_sigma: np.ndarray, mu: np.ndarray) -> FirmLaws:
    """Each firm's prior. Where all firms have the same one, it is computed once."""
    n_firms = len(mu)
    n_distinct = n_firms if layout.sigma_u_varies or layout.mu_varies else 1
    p, q = np.empty(n_distinct), np.empty(n_distinct)
    floor_factor = 1.0 if layout.sigma_u_varies else 0.0  # a common sigma_u has no floor
    for i in range(n_distinct):
        least_sigma = floor_factor * max(LEAST_SIGMA_OVER_MU * mu[i], _LEAST_SIGMA)
        inverse_sigma = 1 / max(exp(log_sigma[i]), least_sigma)
        p[i] = inverse_sigma * inverse_sigma
        q[i] = -inverse_sigma if layout.is_exponential else p[i] * mu[i]

    laws = _exponentials(q) if layout.is_exponential else _truncated_normals(p, q)
    if n_distinct == n_firms:
        return laws
    return FirmLaws(
        _repeated(laws.p, n_firms),
        _repeated(laws.q, n_firms),
        _repeated(laws.scaled_mass, n_firms),
        _repeated(laws.mean, n_firms),
        _repeated(laws.variance, n_firms),
        _repeated(laws.third_moment, n_firms),
        _repeated(laws.variance_of_square, n_firms),
    )


@compiled
def posteriors(prior: FirmLaws, precision: np.ndarray, error: np.ndarray) -> FirmLaws:
    """Each firm's posterior, given its pooled precision and pooled error."""
    p, q = np.empty(len(error)), np.empty(len(error))
    for i in range(len(error)):
        p[i] = prior.p[i] + precision[i]
        q[i] = prior.q[i] + precision[i] * error[i]
    return _truncated_normals(p, q)


@compiled
def log_kernels(
    prior: FirmLaws, posterior: FirmLaws, precision: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """K(posterior) - K(prior) - precision error^2 / 2, for each firm's pooled precision and error.

    Each K has a large square where its q is positive. The squares are combined so that none cancel.
    """
    kernels = np.empty(len(error))
    mass_ratios = np.empty(len(error))
    for i in range(len(error)):
        p, q = prior.p[i], prior.q[i]
        q_shift = precision[i] * error[i]
        mu = q / p if q > 0 else 0.0
        if posterior.q[i] <= 0:
            squares = -(q * mu + q_shift * error[i]) * posterior.p[i]
        elif q > 0:
            squares = -p * precision[i] * (error[i] - mu) ** 2
        else:
            squares = q * q + q_shift * (2 * q - p * error[i])
        kernels[i] = squares / (2 * posterior.p[i])
        mass_ratios[i] = posterior.scaled_mass[i] / prior.scaled_mass[i]
    for i in range(len(error)):  # apart, as a call to log would keep the loop above from SIMD
        kernels[i] += math.log(mass_ratios[i])
    return kernels
