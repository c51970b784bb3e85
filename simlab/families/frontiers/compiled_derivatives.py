"""What each index adds to the gradient and Hessian of ``compiled_pass``.

The gradient is the mean, given the data, of the score with u known. The Hessian is the mean of the
Hessian with u known, plus the covariance of that score (Louis 1982). Each score is a polynomial in
d = u - E[u], whose coefficients on d and on d^2 are called its linear and quadratic *loadings*.

A *curvature* is one row's or one firm's term in the mean Hessian, for a pair of indices. An index's
*offset* is the position in a point of its first coordinate.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.families.frontiers.compiled_laws import FirmLaws, Layout
from simlab.numerics.long_vectors import compiled, dot, weighted_dot


class Totals(NamedTuple):
    """The sums so far. The covariance of the scores is ``score_root`` times its transpose.

    ``score_root`` has a row for each coordinate, and two columns for each firm.
    """

    gradient: np.ndarray
    hessian: np.ndarray
    score_root: np.ndarray


class CovarianceRoot(NamedTuple):
    """The weighted covariance of (d, d^2) is L L', with L = [[linear, 0], [cross, quadratic]]."""

    linear: np.ndarray
    cross: np.ndarray
    quadratic: np.ndarray


class Rows(NamedTuple):
    """Each row's error, g, precision and weight, and the mean and variance of its firm's u.

    ``above_floor`` is 0 where the row's noise is at its floor, and otherwise 1.
    """

    errors: np.ndarray
    g: np.ndarray
    precision: np.ndarray
    weights: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    above_floor: np.ndarray


@compiled
def sum_products(sums: np.ndarray, a: np.ndarray, b: np.ndarray, firm: np.ndarray) -> None:
    """Write each firm's a'b into ``sums``. If ``firm`` is empty, each row is a firm."""
    if not len(firm):
        for row in range(len(a)):
            sums[row] = a[row] * b[row]
        return
    for i in range(len(sums)):
        sums[i] = 0.0
    for row in range(len(a)):
        sums[firm[row]] += a[row] * b[row]


@compiled
def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of two vectors, entry by entry."""
    result = np.empty(len(a))
    for i in range(len(a)):
        result[i] = a[i] * b[i]
    return result


@compiled
def covariance_root(posterior: FirmLaws, weights: np.ndarray) -> CovarianceRoot:
    """The root of each firm's covariance of d and d^2, from the regression of d^2 on d."""
    n_firms = len(weights)
    linear, cross, quadratic = np.empty(n_firms), np.empty(n_firms), np.empty(n_firms)
    for i in range(n_firms):
        slope = posterior.third_moment[i] / posterior.variance[i]
        linear[i] = math.sqrt(weights[i] * posterior.variance[i])
        cross[i] = slope * linear[i]
        residual_variance = posterior.variance_of_square[i] - slope * posterior.third_moment[i]
        quadratic[i] = math.sqrt(weights[i] * max(residual_variance, 0.0))
    return CovarianceRoot(linear, cross, quadratic)


@compiled
def _add_scores(
    totals: Totals,
    offset: int,
    terms: np.ndarray,
    scores: np.ndarray,
    loadings: tuple[np.ndarray, np.ndarray],
    root: CovarianceRoot,
    firm: np.ndarray,
) -> None:
    """Write an index's part of the gradient and of ``score_root``. ``terms`` is its matrix."""
    count = len(scores)
    n_firms = totals.score_root.shape[1] // 2
    linear, quadratic = loadings

    # The loadings on two uncorrelated variables with unit variance.
    on_first, on_second = np.empty(count), np.empty(count)
    for i in range(count):
        on_first[i] = root.linear[i] * linear[i] + root.cross[i] * quadratic[i]
        on_second[i] = root.quadratic[i] * quadratic[i]

    for k in range(len(terms)):
        totals.gradient[offset + k] = dot(scores, terms[k])
        sum_products(totals.score_root[offset + k][:n_firms], on_first, terms[k], firm)
        sum_products(totals.score_root[offset + k][n_firms:], on_second, terms[k], firm)


@compiled
def _add_block(
    totals: Totals,
    curvatures: np.ndarray,
    row: int,
    row_terms: np.ndarray,
    column: int,
    column_terms: np.ndarray,
) -> None:
    """Write the mean Hessian's block for the two indices at the offsets ``row`` and ``column``."""
    for i in range(len(row_terms)):
        n_columns = i + 1 if row == column else len(column_terms)  # the rest is by symmetry
        for j in range(n_columns):
            value = weighted_dot(curvatures, row_terms[i], column_terms[j])
            totals.hessian[row + i, column + j] = totals.hessian[column + j, row + i] = value


@compiled
def add_law(
    totals: Totals,
    layout: Layout,
    prior: FirmLaws,
    posterior: FirmLaws,
    root: CovarianceRoot,
    weights: np.ndarray,
) -> None:
    """Add the terms of log sigma_u and of any mu."""
    n_firms = len(weights)
    no_firms = layout.firm[:0]  # these indices have a value for each firm already
    power = 1.0 if layout.is_exponential else 2.0  # q is proportional to sigma_u^-power

    sigma_scores = np.empty(n_firms)
    curvatures = np.empty(n_firms)
    linear = np.empty(n_firms)
    for i in range(n_firms):
        p, q = prior.p[i], prior.q[i]
        mean_shift = posterior.mean[i] - prior.mean[i]
        square_shift = (
            mean_shift * (posterior.mean[i] + prior.mean[i])
            + posterior.variance[i]
            - prior.variance[i]
        )
        score = p * square_shift - power * q * mean_shift
        prior_loading = 2 * p * prior.mean[i] - power * q
        # The variance of the score of u under the prior.
        information = prior_loading * (
            prior_loading * prior.variance[i] + 2 * p * prior.third_moment[i]
        )
        information += p * p * prior.variance_of_square[i]
        sigma_scores[i], linear[i] = weights[i] * score, 2 * p * posterior.mean[i] - power * q
        curvatures[i] = weights[i] * (
            power * (power - 2) * q * mean_shift - 2 * score - information
        )
    sigma_offset = len(layout.frontier)
    loadings = (linear, prior.p)
    _add_scores(totals, sigma_offset, layout.sigma_u, sigma_scores, loadings, root, no_firms)
    _add_block(totals, curvatures, sigma_offset, layout.sigma_u, sigma_offset, layout.sigma_u)
    if not len(layout.mu):
        return

    mu_scores = np.empty(n_firms)
    with_sigma = np.empty(n_firms)
    for i in range(n_firms):
        p = prior.p[i]
        weighted_p = weights[i] * prior.p[i]
        prior_loading = 2 * (p * prior.mean[i] - prior.q[i])
        mu_scores[i] = weighted_p * (posterior.mean[i] - prior.mean[i])
        with_sigma[i] = -2 * mu_scores[i] - weighted_p * (
            prior_loading * prior.variance[i] + p * prior.third_moment[i]
        )
        curvatures[i] = -weighted_p * p * prior.variance[i]
    mu_offset = sigma_offset + len(layout.sigma_u) + len(layout.sigma_v)
    loadings = (prior.p, np.zeros(n_firms))
    _add_scores(totals, mu_offset, layout.mu, mu_scores, loadings, root, no_firms)
    _add_block(totals, with_sigma, mu_offset, layout.mu, sigma_offset, layout.sigma_u)
    _add_block(totals, curvatures, mu_offset, layout.mu, mu_offset, layout.mu)


@compiled
def add_frontier_and_noise(
    totals: Totals, layout: Layout, rows: Rows, root: CovarianceRoot
) -> None:
    """Add the terms of the frontier and of log sigma_v."""
    n_rows = len(rows.errors)
    frontier_offset = np.int64(0)  # not a literal, for which numba would compile its callees again
    noise_offset = len(layout.frontier) + len(layout.sigma_u)

    noise = np.empty(n_rows)
    scores, curvatures, linear = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    for i in range(n_rows):
        noise[i] = rows.errors[i] - rows.g[i] * rows.mean[i]
        curvatures[i] = -rows.weights[i] * rows.precision[i]
        scores[i] = -curvatures[i] * noise[i]
        linear[i] = -rows.precision[i] * rows.g[i]
    loadings = (linear, np.zeros(n_rows))
    _add_scores(totals, frontier_offset, layout.frontier, scores, loadings, root, layout.firm)
    _add_block(
        totals, curvatures, frontier_offset, layout.frontier, frontier_offset, layout.frontier
    )

    # The frontier's arrays are now overwritten with those of log sigma_v.
    with_frontier = product(scores, rows.above_floor)
    quadratic = np.empty(n_rows)
    for i in range(n_rows):
        square = rows.precision[i] * (noise[i] ** 2 + rows.g[i] ** 2 * rows.variance[i])
        weight = rows.weights[i] * rows.above_floor[i]
        scores[i] = weight * (square - layout.row_df[i])
        curvatures[i] = -2 * weight * square
    for i in range(n_rows):
        frontier_loading = linear[i] * rows.above_floor[i]
        linear[i] = 2 * frontier_loading * noise[i]
        quadratic[i] = -frontier_loading * rows.g[i]
        with_frontier[i] = -2 * with_frontier[i]
    loadings = (linear, quadratic)
    _add_scores(totals, noise_offset, layout.sigma_v, scores, loadings, root, layout.firm)
    _add_block(
        totals, with_frontier, noise_offset, layout.sigma_v, frontier_offset, layout.frontier
    )
    _add_block(totals, curvatures, noise_offset, layout.sigma_v, noise_offset, layout.sigma_v)


@compiled
def add_path(
    totals: Totals, layout: Layout, rows: Rows, root: CovarianceRoot, g_jacobian: np.ndarray
) -> np.ndarray:
    """Add the terms of g, as if it were linear in its coordinates. Return each row's score in g."""
    n_rows = len(rows.errors)
    scores, linear, quadratic = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    with_frontier, with_noise, curvatures = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    for i in range(n_rows):
        g, mean, precision = rows.g[i], rows.mean[i], rows.precision[i]
        noise = rows.errors[i] - g * mean
        weighted_precision = rows.weights[i] * precision
        scores[i] = weighted_precision * (noise * mean - g * rows.variance[i])
        linear[i] = precision * (noise - g * mean)
        quadratic[i] = -precision * g
        with_frontier[i] = -weighted_precision * mean
        with_noise[i] = -2 * scores[i] * rows.above_floor[i]
        curvatures[i] = -weighted_precision * (mean * mean + rows.variance[i])

    frontier_offset = np.int64(0)
    noise_offset = len(layout.frontier) + len(layout.sigma_u)
    path_offset = len(totals.gradient) - len(g_jacobian)
    _add_scores(totals, path_offset, g_jacobian, scores, (linear, quadratic), root, layout.firm)
    _add_block(totals, with_frontier, path_offset, g_jacobian, frontier_offset, layout.frontier)
    _add_block(totals, with_noise, path_offset, g_jacobian, noise_offset, layout.sigma_v)
    _add_block(totals, curvatures, path_offset, g_jacobian, path_offset, g_jacobian)
    return scores
