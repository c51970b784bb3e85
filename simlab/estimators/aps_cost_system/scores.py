"""Applies the copula's factor to a firm's nodes, and takes posterior means over them.

The score of an integral is the posterior mean of the score of its integrand (Fisher's identity).
A name such as ``by_theta`` holds the score for theta. For the symbols, see ``integrand``; z is
each xi over its standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.aps_cost_system import integrand, tables
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Vector, compiled, inlined

# The columns that ``mean_scores`` writes: the score for epsilon, the mean of a^2, the scores for
# x / a and for c, and the probability that k is clipped. From BLOCKS on come the scores for the
# optimal shares, for theta, and for the upper triangles of beta_ww and of the covariances of xi and
# of nu.
BY_EPSILON, SQUARED_ERROR, BY_X_PER_ERROR, BY_NOISE_RATIO, CLIPPED, BLOCKS = range(6)
# The columns that ``mean_inefficiency`` writes: the means of exp(-u - g), of u, of g, and of xi.
EFFICIENCY, TECHNICAL, ALLOCATIVE, MEAN_XI = range(4)

# An exponent is capped at this, so that its exponential does not overflow, even in a product.
LARGEST_EXPONENT = 200.0

# The integrand is smooth on each *piece*. A piece's code says whether k is clipped, and has one
# more bit for the sign of each xi if the copula's shape has a corner.
_UNCLIPPED, _CLIPPED_ABOVE, _CLIPPED_BELOW = range(3)
_FIRST_SIGN_BIT = 4
_NO_PIECE = -1


class _Tilt(NamedTuple):
    """The copula's tilt at one xi, with the parts that its scores need."""

    unclipped_k: float
    inverse_density: float  # 1 over the density of the Gaussian copula of xi
    shapes: Vector  # the copula's shape at each xi
    shape_slopes: Vector  # the derivative of each in log |z|


@inlined
def _tilt(model: Model, shape_table: np.ndarray, xi: Vector, w: Vector) -> _Tilt:
    """k before clipping is the sum of each theta times its shape, over the Gaussian copula."""
    z = vec.product(xi, model.xi_inverse_scales)
    shapes = shape_slopes = xi
    for j in range(len(xi)):
        shape, slope = integrand.interpolate(shape_table, tables.SHAPE, min(abs(z[j]), tables.HIGH))
        shapes = vec.with_item(shapes, j, shape)
        shape_slopes = vec.with_item(shape_slopes, j, slope * abs(z[j]))

    inverse_density = 1.0
    if len(xi) > 1:
        exponent = 0.5 * (vec.dot(w, w) - vec.dot(z, z))
        inverse_density = model.xi_volume * math.exp(min(exponent, LARGEST_EXPONENT))
    unclipped_k = vec.dot(model.theta, shapes) * inverse_density
    return _Tilt(unclipped_k, inverse_density, shapes, shape_slopes)


@inlined
def _clipped(k: float) -> float:
    return min(1.0, max(-1.0, k))


@inlined
def _piece(model: Model, xi: Vector, k: float, unclipped_k: float) -> int:
    """The code of the smooth piece of the integrand on which a node lies."""
    if k == unclipped_k:
        piece = _UNCLIPPED
    elif k > 0:
        piece = _CLIPPED_ABOVE
    else:
        piece = _CLIPPED_BELOW
    if model.has_corner:
        for j in range(len(xi)):
            if xi[j] > 0:
                piece += _FIRST_SIGN_BIT << j
    return piece


@compiled
def mean_scores(
    model: Model,
    cost_table: np.ndarray,
    shape_table: np.ndarray,
    firm: Firm,
    nodes: np.ndarray,
    count: int,
    means: np.ndarray,
) -> tuple[float, bool]:
    """Write the firm's scores to ``means``, from its first ``count`` nodes.

    Returns the nodes' total weight, and whether they span a kink of the integrand.
    """
    size = len(model.theta)
    zero = vec.filled(model.theta, 0.0)

    # Each of these is a weighted sum over the nodes.
    mass = joint_mass = clipped_mass = 0.0
    by_epsilon = squared_error = by_x_per_error = by_noise_ratio = 0.0
    by_optimal = by_theta = by_log_xi_scales = zero
    by_ww = xi_moments = nu_moments = vec.diagonal(model.ww, 0.0)

    first_piece = _NO_PIECE
    spans_kink = False
    for i in range(count):
        base_weight = nodes[i, integrand.WEIGHT]
        if not base_weight > 0:
            continue
        a = nodes[i, integrand.COMPOSED_ERROR]
        total_spending = nodes[i, integrand.TOTAL_SPENDING]
        xi = vec.read(nodes, i, integrand.XI, zero)
        exp_minus_xi = vec.read(nodes, i, integrand.XI + size, zero)
        nu = vec.read(nodes, i, integrand.XI + 2 * size, zero)
        x = model.x_per_error * a
        w = vec.times(model.xi_whitener, xi)

        # The copula's factor. ``joint_weight`` is the part of the weight that goes with the joint
        # density of xi. From here on, every score is the integrand's times the node's weight.
        weight = joint_weight = base_weight
        by_x = 0.0
        if model.has_copula:
            tilt = _tilt(model, shape_table, xi, w)
            k = _clipped(tilt.unclipped_k)
            m, m_by_x, m_by_c = integrand.mean_tilt(model, cost_table, x)
            weight = base_weight * (1 + k * m)
            by_x = base_weight * k * m_by_x
            by_noise_ratio += base_weight * k * m_by_c

            piece = _piece(model, xi, k, tilt.unclipped_k)
            if first_piece == _NO_PIECE:
                first_piece = piece
            spans_kink |= piece != first_piece

            if k == tilt.unclipped_k:
                # The tilt's term has the marginal densities of xi, and not their joint density.
                by_theta = vec.plus(by_theta, base_weight * m * tilt.inverse_density, tilt.shapes)
                z = vec.product(xi, model.xi_inverse_scales)
                marginal_scores = vec.plus(vec.product(z, z), -1.0, vec.filled(z, 1.0))
                by_log_xi_scales = vec.plus(by_log_xi_scales, weight - base_weight, marginal_scores)
                by_log_xi_scales = vec.plus(
                    by_log_xi_scales,
                    -base_weight * m * tilt.inverse_density,
                    vec.product(model.theta, tilt.shape_slopes),
                )
            else:
                joint_weight = weight
                clipped_mass += weight

        # A(a).
        _, mills = integrand.log_cdf(cost_table, x)
        by_x += weight * mills
        by_a = model.x_per_error * by_x - weight * a / model.variance
        mass += weight
        joint_mass += joint_weight
        by_epsilon += by_a
        squared_error += weight * a * a
        by_x_per_error += by_x * a

        # N(xi) and N(nu), whose scores need the moments of each vector times its precision.
        precision_xi = vec.combined(w, model.xi_whitener)
        xi_moments = vec.plus_outer(
            xi_moments, vec.scaled(joint_weight, precision_xi), precision_xi
        )
        precision_nu = vec.combined(vec.times(model.nu_whitener, nu), model.nu_whitener)
        nu_moments = vec.plus_outer(nu_moments, vec.scaled(weight, precision_nu), precision_nu)

        # The chain rule back through h and g: to log G, each input's spending, s*, s and beta_ww.
        actual = vec.plus(firm.observed, -1.0, nu)
        minus_by_log_total = weight * vec.dot(precision_nu, actual) + by_a
        through_total = vec.filled(zero, -minus_by_log_total / total_spending)
        by_spending = vec.plus(through_total, weight / total_spending, precision_nu)
        through_first_input = vec.filled(zero, minus_by_log_total / total_spending)
        by_shadow = vec.plus(through_first_input, 1.0, vec.product(by_spending, exp_minus_xi))
        by_optimal = vec.plus(by_optimal, 1.0, vec.plus(by_shadow, -by_a, xi))
        by_ww = vec.plus_outer(by_ww, vec.plus(by_shadow, -0.5 * by_a, xi), xi)

    means[BY_EPSILON] = by_epsilon
    means[SQUARED_ERROR] = squared_error
    means[BY_X_PER_ERROR] = by_x_per_error
    means[BY_NOISE_RATIO] = by_noise_ratio
    means[CLIPPED] = clipped_mass

    # ``column`` runs through beta_ww's triangle, and those of xi and nu follow it. An entry off the
    # diagonal moves with its mirror image, so it counts twice as much as one on it.
    n_entries = size * (size + 1) // 2
    column = BLOCKS + 2 * size
    for j in range(size):
        means[BLOCKS + j] = by_optimal[j]
        means[BLOCKS + size + j] = by_theta[j]
        unit = vec.with_item(zero, j, 1.0)
        xi_precision_row = vec.combined(vec.times(model.xi_whitener, unit), model.xi_whitener)
        nu_precision_row = vec.combined(vec.times(model.nu_whitener, unit), model.nu_whitener)
        for other in range(j, size):
            factor = 0.5 if other == j else 1.0
            marginal = by_log_xi_scales[j] * model.xi_inverse_scales[j] ** 2 if other == j else 0.0
            means[column] = factor * (by_ww[j][other] + by_ww[other][j])
            joint = xi_moments[j][other] - joint_mass * xi_precision_row[other]
            means[column + n_entries] = factor * (joint + marginal)
            by_nu_entry = nu_moments[j][other] - mass * nu_precision_row[other]
            means[column + 2 * n_entries] = factor * by_nu_entry
            column += 1

    for column in range(len(means)):
        means[column] /= mass
    return mass, spans_kink


@compiled
def mean_inefficiency(
    model: Model,
    cost_table: np.ndarray,
    shape_table: np.ndarray,
    firm: Firm,
    nodes: np.ndarray,
    count: int,
    means: np.ndarray,
) -> None:
    """Write E[exp(-u - g)], E[u], E[g] and E[xi] to ``means``, given the firm's cost and shares.

    Given xi, u / sd is a truncated standard normal about x, tilted by 1 + k (1 - 2 omega_1), where
    sd is the s* of ``copula_tilt``. Multiplying by u differentiates in x, and multiplying by
    exp(-u) shifts x, so all comes from m(x).
    """
    sd = model.x_per_error * model.noise_ratio**2 * model.variance

    # Each of these is a weighted sum over the nodes.
    mass = efficiency = technical = allocative = 0.0
    xi_sums = vec.filled(model.theta, 0.0)
    for i in range(count):
        base_weight = nodes[i, integrand.WEIGHT]
        if not base_weight > 0:
            continue
        xi = vec.read(nodes, i, integrand.XI, xi_sums)
        a = nodes[i, integrand.COMPOSED_ERROR]
        g = firm.epsilon - a
        k = _clipped(_tilt(model, shape_table, xi, vec.times(model.xi_whitener, xi)).unclipped_k)

        x = model.x_per_error * a
        m, m_by_x, _ = integrand.mean_tilt(model, cost_table, x)
        log_cdf, mills = integrand.log_cdf(cost_table, x)
        shifted_log_cdf, _ = integrand.log_cdf(cost_table, x - sd)
        exponent = sd * (sd / 2 - x) + shifted_log_cdf - log_cdf - g

        weight = base_weight * (1 + k * m)
        untilted_efficiency = base_weight * math.exp(exponent)
        shifted_m, _, _ = integrand.mean_tilt(model, cost_table, x - sd)
        efficiency += untilted_efficiency * (1 + k * shifted_m)
        technical += sd * (weight * (x + mills) + base_weight * k * m_by_x)
        mass += weight
        allocative += weight * g
        xi_sums = vec.plus(xi_sums, weight, xi)

    means[EFFICIENCY] = efficiency / mass
    means[TECHNICAL] = technical / mass
    means[ALLOCATIVE] = allocative / mass
    for j in range(len(xi_sums)):
        means[MEAN_XI + j] = xi_sums[j] / mass
