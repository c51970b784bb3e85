"""The log-likelihood of e = v + g u for a closed form, with its gradient and Hessian, in one pass.

``scaled_errors`` states this likelihood, and ``closed_forms`` its laws. The pass takes each firm's
prior and posterior from ``compiled_laws``, and each index's terms from ``compiled_derivatives``.
"""

import math

import numpy as np

from dgp.parts.distributions import LOG_ROOT_2_PI
from simlab.families.frontiers import (
    compiled_derivatives,
    compiled_laws,
    compiled_moments,
    scaled_errors,
)
from simlab.families.frontiers.compiled_derivatives import (
    CovarianceRoot,
    Rows,
    Totals,
    add_frontier_and_noise,
    add_law,
    add_path,
    covariance_root,
    product,
    sum_products,
)
from simlab.families.frontiers.compiled_laws import Layout, log_kernels, posteriors, priors
from simlab.families.frontiers.scaled_errors import LEAST_LOG_NOISE, LEAST_PRECISION
from simlab.numerics import long_vectors, newton
from simlab.numerics.disk_cache import cached
from simlab.numerics.long_vectors import combination, compiled, dot, exp, exported


@compiled
def _per_row(values: np.ndarray, firm: np.ndarray) -> np.ndarray:
    """Repeat each firm's value on its rows. If ``firm`` is empty, each row is a firm."""
    if not len(firm):
        return values
    result = np.empty(len(firm))
    for row in range(len(firm)):
        result[row] = values[firm[row]]
    return result


@compiled
def _noise_precisions(layout: Layout, log_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's precision, and 1 or 0 for whether its noise is above the floor.

    ``log_noise`` is raised to that floor in place.
    """
    n_rows = len(log_noise)
    if not layout.noise_varies:
        return np.full(n_rows, math.exp(-2 * log_noise[0])), np.full(n_rows, 1.0)
    precision, above_floor = np.empty(n_rows), np.empty(n_rows)
    for i in range(n_rows):
        above_floor[i] = 1.0 if log_noise[i] > LEAST_LOG_NOISE else 0.0
        log_noise[i] = max(log_noise[i], LEAST_LOG_NOISE)
        precision[i] = exp(-2 * log_noise[i])
    return precision, above_floor


def _evaluate(
    point: np.ndarray,
    y: np.ndarray,
    layout: Layout,
    weights: np.ndarray,
    g: np.ndarray,
    g_jacobian: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient and Hessian, and each row's score in g.

    ``weights`` are those of the firms. ``g_jacobian`` has g's derivatives in the point's last
    coordinates. What g's second derivatives add to the Hessian is left to the caller.
    """
    firm = layout.firm
    n_firms = len(weights)
    n_coordinates = len(point)
    sigma_offset = len(layout.frontier)
    noise_offset = sigma_offset + len(layout.sigma_u)
    mu_offset = noise_offset + len(layout.sigma_v)

    errors = combination(point, layout.frontier)
    for i in range(len(y)):
        errors[i] = y[i] - errors[i]
    log_noise = combination(point[noise_offset:], layout.sigma_v)
    precision, above_floor = _noise_precisions(layout, log_noise)

    # A firm's rows say of u what one row would, with the pooled precision and the pooled error.
    pooled_precision, pooled_error = np.empty(n_firms), np.empty(n_firms)
    precision_times_g = product(precision, g)
    sum_products(pooled_precision, precision_times_g, g, firm)
    sum_products(pooled_error, precision_times_g, errors, firm)
    for i in range(n_firms):
        pooled_precision[i] += LEAST_PRECISION
        pooled_error[i] /= pooled_precision[i]
    log_sigma = combination(point[sigma_offset:], layout.sigma_u)
    prior = priors(layout, log_sigma, combination(point[mu_offset:], layout.mu))
    posterior = posteriors(prior, pooled_precision, pooled_error)

    # The log-likelihood.
    row_weights = _per_row(weights, firm)
    row_pooled_error = _per_row(pooled_error, firm)
    row_losses = np.empty(len(y))
    for i in range(len(y)):
        unexplained = precision[i] / 2 * (errors[i] - g[i] * row_pooled_error[i]) ** 2
        row_losses[i] = unexplained + layout.row_df[i] * (log_noise[i] + LOG_ROOT_2_PI)
    kernels = log_kernels(prior, posterior, pooled_precision, pooled_error)
    loglik = dot(weights, kernels) - dot(row_weights, row_losses)

    # The derivatives in the indices of firms.
    totals = Totals(
        np.empty(n_coordinates),
        np.zeros((n_coordinates, n_coordinates)),
        np.empty((n_coordinates, 2 * n_firms)),
    )
    root = covariance_root(posterior, weights)
    add_law(totals, layout, prior, posterior, root, weights)

    # The derivatives in the indices of rows.
    mean, variance = _per_row(posterior.mean, firm), _per_row(posterior.variance, firm)
    rows = Rows(errors, g, precision, row_weights, mean, variance, above_floor)
    row_root = CovarianceRoot(
        _per_row(root.linear, firm), _per_row(root.cross, firm), _per_row(root.quadratic, firm)
    )
    add_frontier_and_noise(totals, layout, rows, row_root)
    has_path = len(g_jacobian) > 0
    g_scores = add_path(totals, layout, rows, row_root, g_jacobian) if has_path else np.empty(0)

    # The covariance of the scores completes the Hessian.
    for i in range(n_coordinates):
        for j in range(i + 1):
            value = totals.hessian[i, j] + dot(totals.score_root[i], totals.score_root[j])
            totals.hessian[i, j] = totals.hessian[j, i] = value
    return loglik, totals.gradient, totals.hessian, g_scores


def _apply_stretch(
    gradient: np.ndarray,
    hessian: np.ndarray,
    point: np.ndarray,
    place: tuple[int, int],
    driver: int,
    factors: tuple[float, float, float],
) -> None:
    """Apply the chain rule for a ``stretching.Stretch`` to a gradient and Hessian, in place.

    The coordinates in the range ``place`` are multiplied by a function of the coordinate
    ``driver``. ``factors`` has that function's value and its first two derivatives.
    """
    factor, derivative, second_derivative = factors
    n_coordinates = len(point)
    for _ in range(2):
        for row in range(n_coordinates):
            for k in range(*place):
                hessian[row, driver] += derivative * point[k] * hessian[row, k]
                hessian[row, k] *= factor
        for row in range(n_coordinates):  # transposed, so that the second round does the rows
            for column in range(row):
                below = hessian[row, column]
                hessian[row, column], hessian[column, row] = hessian[column, row], below
    for k in range(*place):
        hessian[k, driver] += derivative * gradient[k]
        hessian[driver, k] += derivative * gradient[k]
        hessian[driver, driver] += second_derivative * gradient[k] * point[k]
        gradient[driver] += derivative * point[k] * gradient[k]
        gradient[k] *= factor


# The cached code is stale once any of these files changes.
_SOURCES = [
    long_vectors.__file__,
    compiled_derivatives.__file__,
    compiled_laws.__file__,
    compiled_moments.__file__,
    scaled_errors.__file__,
]
evaluate = cached(exported(_evaluate), _SOURCES)
apply_stretch = cached(exported(_apply_stretch))


def ensure_compiled() -> None:
    """Compile both functions and the steps that climb them, or read all from the cache."""
    constant = np.ones((1, 1))
    ones = np.ones(1)
    no_firms = np.empty(0, np.int64)
    no_path = np.empty((0, 1))
    layout = Layout(
        constant, constant, constant, constant, no_firms, ones, False, False, False, False
    )
    _, gradient, hessian, _ = evaluate(np.zeros(4), ones, layout, ones, ones, no_path)
    apply_stretch(gradient, hessian, np.zeros(4), (3, 4), 1, (1.0, 0.0, 0.0))
    newton.compiled_steps()
