"""The log-likelihood of e = v + g u for a closed form, with its gradient and Hessian, in one pass.

``scaled_errors`` states this likelihood, and ``closed_forms`` its laws. The gradient is the mean,
given the data, of the score with u known. The Hessian is the mean of the Hessian with u known,
plus the covariance of that score (Louis 1982). Each score is a polynomial in d = u - E[u], whose
coefficients on d and on d^2 are called its loadings.
"""

import math
from typing import NamedTuple

import numpy as np

from dgp.parts.distributions import LOG_ROOT_2_PI
from simlab.families.frontiers import compiled_moments, scaled_errors
from simlab.families.frontiers.compiled_moments import unit_moments
from simlab.families.frontiers.scaled_errors import (
    LEAST_LOG_NOISE,
    LEAST_LOG_SIGMA,
    LEAST_SIGMA_OVER_MU,
)
from simlab.numerics import long_vectors, newton
from simlab.numerics.disk_cache import cached
from simlab.numerics.long_vectors import combination, compiled, dot, exp, exported, weighted_dot

_LEAST_SIGMA = math.exp(LEAST_LOG_SIGMA)


class Columns(NamedTuple):
    """For each index, a row for each of its coordinates. A point has them in this order.

    ``firm`` is empty in a cross-section. ``kept`` is the share of its noise that each row keeps.
    """

    frontier: np.ndarray
    sigma_u: np.ndarray
    sigma_v: np.ndarray
    mu: np.ndarray
    firm: np.ndarray
    kept: np.ndarray
    is_exponential: bool
    sigma_u_varies: bool
    mu_varies: bool
    noise_varies: bool


class _Law(NamedTuple):
    """Each firm's density of u, which is exp(q u - p u^2 / 2) over its mass, and its moments.

    The mass is ``size`` times exp(max(z, 0)^2 / 2).
    """

    p: np.ndarray
    q: np.ndarray
    size: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    of_square: np.ndarray


@compiled
def _truncated(p: np.ndarray, q: np.ndarray) -> _Law:
    count = len(p)
    size, mean, variance = np.empty(count), np.empty(count), np.empty(count)
    third, of_square = np.empty(count), np.empty(count)
    for i in range(count):
        square = 1 / p[i]
        scale = math.sqrt(square)
        moments = unit_moments(q[i] * scale)
        size[i], mean[i], variance[i] = moments[0] * scale, moments[1] * scale, moments[2] * square
        third[i], of_square[i] = moments[3] * square * scale, moments[4] * square * square
    return _Law(p, q, size, mean, variance, third, of_square)


@compiled
def _exponential(q: np.ndarray) -> _Law:
    count = len(q)
    mean, variance = np.empty(count), np.empty(count)
    third, of_square = np.empty(count), np.empty(count)
    for i in range(count):
        mean[i] = -1 / q[i]
        variance[i] = mean[i] * mean[i]
        third[i], of_square[i] = 2 * variance[i] * mean[i], 8 * variance[i] * variance[i]
    return _Law(np.zeros(count), q, mean, mean, variance, third, of_square)


@compiled
def _repeated(values: np.ndarray, count: int) -> np.ndarray:
    return np.full(count, values[0])


@compiled
def _prior(columns: Columns, log_sigma: np.ndarray, mu: np.ndarray) -> _Law:
    """Where all firms have the same, it is computed once."""
    n_firms = len(mu)
    count = n_firms if columns.sigma_u_varies or columns.mu_varies else 1
    p, q = np.empty(count), np.empty(count)
    has_floor = 1.0 if columns.sigma_u_varies else 0.0
    for i in range(count):
        least = has_floor * max(LEAST_SIGMA_OVER_MU * mu[i], _LEAST_SIGMA)
        inverse = 1 / max(exp(log_sigma[i]), least)
        p[i] = inverse * inverse
        q[i] = -inverse if columns.is_exponential else p[i] * mu[i]
    law = _exponential(q) if columns.is_exponential else _truncated(p, q)
    if count == n_firms:
        return law
    return _Law(
        _repeated(law.p, n_firms),
        _repeated(law.q, n_firms),
        _repeated(law.size, n_firms),
        _repeated(law.mean, n_firms),
        _repeated(law.variance, n_firms),
        _repeated(law.third, n_firms),
        _repeated(law.of_square, n_firms),
    )


@compiled
def _per_row(values: np.ndarray, firm: np.ndarray) -> np.ndarray:
    if not len(firm):
        return values
    result = np.empty(len(firm))
    for row in range(len(firm)):
        result[row] = values[firm[row]]
    return result


@compiled
def _sum_products(sums: np.ndarray, a: np.ndarray, b: np.ndarray, firm: np.ndarray) -> None:
    """Write each firm's a'b into ``sums``."""
    if not len(firm):
        for row in range(len(a)):
            sums[row] = a[row] * b[row]
        return
    for i in range(len(sums)):
        sums[i] = 0.0
    for row in range(len(a)):
        sums[firm[row]] += a[row] * b[row]


@compiled
def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    result = np.empty(len(a))
    for i in range(len(a)):
        result[i] = a[i] * b[i]
    return result


@compiled
def _posterior(before: _Law, precision: np.ndarray, centre: np.ndarray) -> _Law:
    p, q = np.empty(len(centre)), np.empty(len(centre))
    for i in range(len(centre)):
        p[i], q[i] = before.p[i] + precision[i], before.q[i] + precision[i] * centre[i]
    return _truncated(p, q)


@compiled
def _gains(before: _Law, after: _Law, precision: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """K(after) - K(before) - P centre^2 / 2, with the squares combined so that none cancel."""
    gains, ratios = np.empty(len(centre)), np.empty(len(centre))
    for i in range(len(centre)):
        p, q, pull = before.p[i], before.q[i], precision[i] * centre[i]
        mu = q / p if q > 0 else 0.0
        if after.q[i] <= 0:
            squares = -(q * mu + pull * centre[i]) * after.p[i]
        elif q > 0:
            squares = -p * precision[i] * (centre[i] - mu) ** 2
        else:
            squares = q * q + pull * (2 * q - p * centre[i])
        gains[i], ratios[i] = squares / (2 * after.p[i]), after.size[i] / before.size[i]
    for i in range(len(centre)):
        gains[i] += math.log(ratios[i])
    return gains


class _Totals(NamedTuple):
    """The sums so far. The covariance of the scores is ``roots`` times its transpose."""

    gradient: np.ndarray
    hessian: np.ndarray
    roots: np.ndarray


class _Whitener(NamedTuple):
    """A triangular root of the weighted covariance of d and d^2."""

    of_linear: np.ndarray
    of_both: np.ndarray
    of_square: np.ndarray


@compiled
def _whitener(after: _Law, weights: np.ndarray) -> _Whitener:
    count = len(weights)
    of_linear, of_both, of_square = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        slope = after.third[i] / after.variance[i]
        of_linear[i] = math.sqrt(weights[i] * after.variance[i])
        of_both[i] = slope * of_linear[i]
        of_square[i] = math.sqrt(weights[i] * max(after.of_square[i] - slope * after.third[i], 0.0))
    return _Whitener(of_linear, of_both, of_square)


@compiled
def _add_index(
    totals: _Totals,
    first: int,
    columns: np.ndarray,
    scores: np.ndarray,
    loadings: tuple[np.ndarray, np.ndarray],
    whitener: _Whitener,
    firm: np.ndarray,
) -> None:
    """An index's part of the gradient and of the roots. Its coordinates begin at ``first``."""
    count, n_firms = len(scores), totals.roots.shape[1] // 2
    (linear, quadratic), leading, trailing = loadings, np.empty(count), np.empty(count)
    for i in range(count):
        leading[i] = whitener.of_linear[i] * linear[i] + whitener.of_both[i] * quadratic[i]
        trailing[i] = whitener.of_square[i] * quadratic[i]
    for k in range(len(columns)):
        totals.gradient[first + k] = dot(scores, columns[k])
        _sum_products(totals.roots[first + k][:n_firms], leading, columns[k], firm)
        _sum_products(totals.roots[first + k][n_firms:], trailing, columns[k], firm)


@compiled
def _add_bends(
    totals: _Totals, bends: np.ndarray, row: int, left: np.ndarray, column: int, right: np.ndarray
) -> None:
    """The block of two indices, whose coordinates begin at this ``row`` and ``column``."""
    for i in range(len(left)):
        for j in range(i + 1 if row == column else len(right)):
            value = weighted_dot(bends, left[i], right[j])
            totals.hessian[row + i, column + j] = totals.hessian[column + j, row + i] = value


@compiled
def _add_law(
    totals: _Totals,
    columns: Columns,
    before: _Law,
    after: _Law,
    whitener: _Whitener,
    weights: np.ndarray,
) -> None:
    """What log sigma_u and mu add. ``power`` is minus the derivative of log q in the first."""
    count, power = len(weights), 1.0 if columns.is_exponential else 2.0
    by_sigma, twice, linear = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        p, q, shift = before.p[i], before.q[i], after.mean[i] - before.mean[i]
        square = shift * (after.mean[i] + before.mean[i]) + after.variance[i] - before.variance[i]
        score, at_prior = p * square - power * q * shift, 2 * p * before.mean[i] - power * q
        spread = at_prior * (at_prior * before.variance[i] + 2 * p * before.third[i])
        spread += p * p * before.of_square[i]
        by_sigma[i], linear[i] = weights[i] * score, 2 * p * after.mean[i] - power * q
        twice[i] = weights[i] * (power * (power - 2) * q * shift - 2 * score - spread)
    sigma_u, no_firms = len(columns.frontier), columns.firm[:0]
    _add_index(totals, sigma_u, columns.sigma_u, by_sigma, (linear, before.p), whitener, no_firms)
    _add_bends(totals, twice, sigma_u, columns.sigma_u, sigma_u, columns.sigma_u)
    if not len(columns.mu):
        return

    by_mu, mixed = np.empty(count), np.empty(count)
    for i in range(count):
        p, weighted = before.p[i], weights[i] * before.p[i]
        at_prior = 2 * (p * before.mean[i] - before.q[i])
        by_mu[i] = weighted * (after.mean[i] - before.mean[i])
        mixed[i] = -2 * by_mu[i] - weighted * (at_prior * before.variance[i] + p * before.third[i])
        twice[i] = -weighted * p * before.variance[i]
    mu = sigma_u + len(columns.sigma_u) + len(columns.sigma_v)
    _add_index(totals, mu, columns.mu, by_mu, (before.p, np.zeros(count)), whitener, no_firms)
    _add_bends(totals, mixed, mu, columns.mu, sigma_u, columns.sigma_u)
    _add_bends(totals, twice, mu, columns.mu, mu, columns.mu)


class _Rows(NamedTuple):
    """Each row's error, g, precision and weight, and the mean and variance of its firm's u.

    ``moves`` is 0 where its noise is at the floor, and otherwise 1.
    """

    errors: np.ndarray
    g: np.ndarray
    precision: np.ndarray
    weights: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    moves: np.ndarray


@compiled
def _add_rows(totals: _Totals, columns: Columns, rows: _Rows, whitener: _Whitener) -> None:
    """What the frontier and log sigma_v add."""
    count, frontier, of_noise = len(rows.errors), columns.frontier, columns.sigma_v
    sigma_v, noise = len(frontier) + len(columns.sigma_u), np.empty(count)
    scores, bends, linear = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        noise[i] = rows.errors[i] - rows.g[i] * rows.mean[i]
        bends[i] = -rows.weights[i] * rows.precision[i]
        scores[i], linear[i] = -bends[i] * noise[i], -rows.precision[i] * rows.g[i]
    start = np.int64(0)  # not a literal, for which numba would compile its callees again
    _add_index(totals, start, frontier, scores, (linear, np.zeros(count)), whitener, columns.firm)
    _add_bends(totals, bends, start, frontier, start, frontier)

    mixed, quadratic = _product(scores, rows.moves), np.empty(count)
    for i in range(count):
        square = rows.precision[i] * (noise[i] ** 2 + rows.g[i] ** 2 * rows.variance[i])
        weight = rows.weights[i] * rows.moves[i]
        scores[i], bends[i] = weight * (square - columns.kept[i]), -2 * weight * square
    for i in range(count):
        pull = linear[i] * rows.moves[i]
        linear[i], quadratic[i], mixed[i] = 2 * pull * noise[i], -pull * rows.g[i], -2 * mixed[i]
    _add_index(totals, sigma_v, of_noise, scores, (linear, quadratic), whitener, columns.firm)
    _add_bends(totals, mixed, sigma_v, of_noise, start, frontier)
    _add_bends(totals, bends, sigma_v, of_noise, sigma_v, of_noise)


@compiled
def _add_path(
    totals: _Totals, columns: Columns, rows: _Rows, whitener: _Whitener, slopes: np.ndarray
) -> np.ndarray:
    """What g adds, as if it were linear with these ``slopes``. It returns the scores in g."""
    count = len(rows.errors)
    scores, linear, quadratic = np.empty(count), np.empty(count), np.empty(count)
    with_frontier, with_noise, twice = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        g, mean, precision = rows.g[i], rows.mean[i], rows.precision[i]
        noise, weighted = rows.errors[i] - g * mean, rows.weights[i] * precision
        scores[i] = weighted * (noise * mean - g * rows.variance[i])
        linear[i], quadratic[i] = precision * (noise - g * mean), -precision * g
        with_frontier[i], with_noise[i] = -weighted * mean, -2 * scores[i] * rows.moves[i]
        twice[i] = -weighted * (mean * mean + rows.variance[i])
    path = len(totals.gradient) - len(slopes)
    sigma_v = len(columns.frontier) + len(columns.sigma_u)
    _add_index(totals, path, slopes, scores, (linear, quadratic), whitener, columns.firm)
    _add_bends(totals, with_frontier, path, slopes, np.int64(0), columns.frontier)
    _add_bends(totals, with_noise, path, slopes, sigma_v, columns.sigma_v)
    _add_bends(totals, twice, path, slopes, path, slopes)
    return scores


@compiled
def _noise(columns: Columns, log_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's precision, and whether it moves. ``log_noise`` is raised to its floor."""
    count = len(log_noise)
    if not columns.noise_varies:
        return np.full(count, math.exp(-2 * log_noise[0])), np.full(count, 1.0)
    precision, moves = np.empty(count), np.empty(count)
    for i in range(count):
        moves[i] = 1.0 if log_noise[i] > LEAST_LOG_NOISE else 0.0
        log_noise[i] = max(log_noise[i], LEAST_LOG_NOISE)
        precision[i] = exp(-2 * log_noise[i])
    return precision, moves


def _evaluate(
    point: np.ndarray,
    y: np.ndarray,
    columns: Columns,
    weights: np.ndarray,
    g: np.ndarray,
    slopes: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient and Hessian, and each row's score in g.

    ``weights`` are those of the firms. ``slopes`` has g's derivatives in the point's last
    coordinates. What the bend of g adds to the Hessian is left to the caller.
    """
    firm, n_firms, size = columns.firm, len(weights), len(point)
    sigma_u = len(columns.frontier)
    sigma_v = sigma_u + len(columns.sigma_u)
    mu = sigma_v + len(columns.sigma_v)
    errors = combination(point, columns.frontier)
    for i in range(len(y)):
        errors[i] = y[i] - errors[i]
    log_noise = combination(point[sigma_v:], columns.sigma_v)
    precision, moves = _noise(columns, log_noise)

    # A firm's rows say of u what one row would, with this precision and this error.
    of_firms, centre, pulls = np.empty(n_firms), np.empty(n_firms), _product(precision, g)
    _sum_products(of_firms, pulls, g, firm)
    _sum_products(centre, pulls, errors, firm)
    for i in range(n_firms):
        of_firms[i] += 1e-60  # g may be 0 in all of them
        centre[i] /= of_firms[i]
    log_sigma = combination(point[sigma_u:], columns.sigma_u)
    before = _prior(columns, log_sigma, combination(point[mu:], columns.mu))
    after = _posterior(before, of_firms, centre)

    row_weights, centres, costs = _per_row(weights, firm), _per_row(centre, firm), np.empty(len(y))
    for i in range(len(y)):
        unexplained = precision[i] / 2 * (errors[i] - g[i] * centres[i]) ** 2
        costs[i] = unexplained + columns.kept[i] * (log_noise[i] + LOG_ROOT_2_PI)
    loglik = dot(weights, _gains(before, after, of_firms, centre)) - dot(row_weights, costs)

    totals = _Totals(np.empty(size), np.zeros((size, size)), np.empty((size, 2 * n_firms)))
    whitener = _whitener(after, weights)
    _add_law(totals, columns, before, after, whitener, weights)
    mean, variance = _per_row(after.mean, firm), _per_row(after.variance, firm)
    rows = _Rows(errors, g, precision, row_weights, mean, variance, moves)
    whitener = _Whitener(
        _per_row(whitener.of_linear, firm),
        _per_row(whitener.of_both, firm),
        _per_row(whitener.of_square, firm),
    )
    _add_rows(totals, columns, rows, whitener)
    by_g = _add_path(totals, columns, rows, whitener, slopes) if len(slopes) else np.empty(0)
    for i in range(size):
        for j in range(i + 1):
            value = totals.hessian[i, j] + dot(totals.roots[i], totals.roots[j])
            totals.hessian[i, j] = totals.hessian[j, i] = value
    return loglik, totals.gradient, totals.hessian, by_g


evaluate = cached(
    exported(_evaluate), [long_vectors.__file__, compiled_moments.__file__, scaled_errors.__file__]
)


def _stretch(
    gradient: np.ndarray,
    hessian: np.ndarray,
    point: np.ndarray,
    place: tuple[int, int],
    driver: int,
    factors: tuple[float, float, float],
) -> None:
    """The chain rule for a ``Stretch``, in place. ``factors`` has its value and two derivatives."""
    (factor, slope, bend), size = factors, len(point)
    for _ in range(2):
        for row in range(size):
            for k in range(*place):
                hessian[row, driver] += slope * point[k] * hessian[row, k]
                hessian[row, k] *= factor
        for row in range(size):  # transposed, so that the second round does the rows
            for column in range(row):
                below = hessian[row, column]
                hessian[row, column], hessian[column, row] = hessian[column, row], below
    for k in range(*place):
        hessian[k, driver] += slope * gradient[k]
        hessian[driver, k] += slope * gradient[k]
        hessian[driver, driver] += bend * gradient[k] * point[k]
        gradient[driver] += slope * point[k] * gradient[k]
        gradient[k] *= factor


stretch = cached(exported(_stretch))


def load() -> None:
    """Compile both functions and the steps that climb them, or read all from the cache."""
    row, ones, no_firms = np.ones((1, 1)), np.ones(1), np.empty(0, np.int64)
    columns = Columns(row, row, row, row, no_firms, ones, False, False, False, False)
    _, gradient, hessian, _ = evaluate(np.zeros(4), ones, columns, ones, ones, row[:0])
    stretch(gradient, hessian, np.zeros(4), (3, 4), 1, (1.0, 0.0, 0.0))
    newton.compiled_steps()
