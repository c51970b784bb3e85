"""Applies the copula's factor to a firm's nodes, and takes posterior means over them.

The score of an integral is the posterior mean of the score of its integrand (Fisher's identity).
"""

import math

import numpy as np

from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system.integrand import Firm, Model
from simlab.estimators.aps_cost_system.tables import HIGH
from simlab.numerics import short_vectors as v
from simlab.numerics.short_vectors import Vector, compiled, inlined

# Columns of a firm's means: scores, but for the mean of a^2 and the share of k clipped. From
# BLOCKS on come the scores of the optimal shares, of theta, and of the upper triangles of beta_ww
# and of the covariances of xi and nu.
EPSILON, SQUARED_ERROR, SLOPE, NOISE_RATIO, CLIPPED, BLOCKS = range(6)


@inlined
def _tilt(
    model: Model, shapes: np.ndarray, xi: Vector, w: Vector
) -> tuple[float, float, Vector, Vector]:
    """k before clipping, 1 / c of the Gaussian copula, each xi's shape, and z times its slope."""
    z, shape, stretch = v.product(xi, model.xi_inverse_scales), xi, xi
    for j in range(len(xi)):
        value, slope = f.interpolate(shapes, 0, min(abs(z[j]), HIGH))
        shape, stretch = v.with_item(shape, j, value), v.with_item(stretch, j, slope * abs(z[j]))
    rarity = 1.0
    if len(xi) > 1:
        rarity = model.xi_volume * math.exp(min(0.5 * (v.dot(w, w) - v.dot(z, z)), 200.0))
    return v.dot(model.theta, shape) * rarity, rarity, shape, stretch


@compiled
def mean_scores(
    model: Model,
    table: np.ndarray,
    shapes: np.ndarray,
    firm: Firm,
    nodes: np.ndarray,
    count: int,
    out: np.ndarray,
) -> tuple[float, bool]:
    """Write the means to ``out``; return the total weight, and whether the nodes span a kink."""
    zero, size = v.filled(model.theta, 0.0), len(model.theta)
    by_optimal = by_theta = by_variances = zero
    curvature = xi_moments = nu_moments = v.diagonal(model.ww, 0.0)
    mass = joint_mass = by_epsilon = squared_error = by_slope = by_ratio = clipped = 0.0
    first_piece, kinked = -1, False
    for i in range(count):
        base = nodes[i, f.WEIGHT]
        if not base > 0:
            continue
        error, total, xi = nodes[i, f.ERROR], nodes[i, f.TOTAL], v.read(nodes, i, f.XI, zero)
        decay, nu = v.read(nodes, i, f.XI + size, zero), v.read(nodes, i, f.XI + 2 * size, zero)
        x, w = model.slope * error, v.times(model.xi_whitener, xi)

        # Every term below is a score of the integrand times the node's weight.
        weight, by_joint, by_x = base, base, 0.0
        if model.linked:
            raw, rarity, shape, stretch = _tilt(model, shapes, xi, w)
            k, (m, m_by_x, m_by_c) = min(1.0, max(-1.0, raw)), f.mean_tilt(model, table, x)
            weight, by_x = base * (1 + k * m), base * k * m_by_x
            by_ratio += base * k * m_by_c
            piece = 0 if k == raw else 1 if k > 0 else 2
            for j in range(size if model.pointed else 0):
                piece += (4 << j) * (xi[j] > 0)
            first_piece = piece if first_piece < 0 else first_piece
            kinked |= piece != first_piece
            if k == raw:  # the tilt's term has the marginal densities of xi, and not their joint
                by_theta = v.plus(by_theta, base * m * rarity, shape)
                z = v.product(xi, model.xi_inverse_scales)
                excess = v.plus(v.product(z, z), -1.0, v.filled(z, 1.0))
                by_variances = v.plus(by_variances, weight - base, excess)
                by_variances = v.plus(
                    by_variances, -base * m * rarity, v.product(model.theta, stretch)
                )
            else:
                by_joint, clipped = weight, clipped + weight
        by_x += weight * f.log_cdf(table, x)[1]
        by_error = model.slope * by_x - weight * error / model.variance
        mass, joint_mass, by_epsilon = mass + weight, joint_mass + by_joint, by_epsilon + by_error
        squared_error, by_slope = squared_error + weight * error * error, by_slope + by_x * error

        xi_pull = v.combined(w, model.xi_whitener)
        xi_moments = v.plus_outer(xi_moments, v.scaled(by_joint, xi_pull), xi_pull)
        pull = v.combined(v.times(model.nu_whitener, nu), model.nu_whitener)
        nu_moments = v.plus_outer(nu_moments, v.scaled(weight, pull), pull)

        by_total = weight * v.dot(pull, v.plus(firm.observed, -1.0, nu)) + by_error
        by_spending = v.plus(v.filled(zero, -by_total / total), weight / total, pull)
        by_shadow = v.plus(v.filled(zero, by_total / total), 1.0, v.product(by_spending, decay))
        by_optimal = v.plus(by_optimal, 1.0, v.plus(by_shadow, -by_error, xi))
        curvature = v.plus_outer(curvature, v.plus(by_shadow, -0.5 * by_error, xi), xi)

    out[EPSILON], out[SQUARED_ERROR], out[SLOPE] = by_epsilon, squared_error, by_slope
    out[NOISE_RATIO], out[CLIPPED] = by_ratio, clipped
    column, triangle = BLOCKS + 2 * size, size * (size + 1) // 2
    for j in range(size):
        out[BLOCKS + j], out[BLOCKS + size + j] = by_optimal[j], by_theta[j]
        unit = v.with_item(zero, j, 1.0)
        xi_precision = v.combined(v.times(model.xi_whitener, unit), model.xi_whitener)
        nu_precision = v.combined(v.times(model.nu_whitener, unit), model.nu_whitener)
        for other in range(j, size):
            half = 0.5 if other == j else 1.0
            own = by_variances[j] * model.xi_inverse_scales[j] ** 2 if other == j else 0.0
            out[column] = half * (curvature[j][other] + curvature[other][j])
            of_xi = xi_moments[j][other] - joint_mass * xi_precision[other]
            out[column + triangle] = half * (of_xi + own)
            out[column + 2 * triangle] = half * (nu_moments[j][other] - mass * nu_precision[other])
            column += 1
    for column in range(len(out)):
        out[column] /= mass
    return mass, kinked


@compiled
def mean_inefficiency(
    model: Model,
    table: np.ndarray,
    shapes: np.ndarray,
    firm: Firm,
    nodes: np.ndarray,
    count: int,
    out: np.ndarray,
) -> None:
    """Write E[exp(-u - g)], E[u], E[g] and E[xi], given the firm's cost and shares.

    Given xi, u / s* is a truncated normal about x, tilted by 1 + k (1 - 2 omega_1). Multiplying
    by u differentiates in x, and multiplying by exp(-u) shifts x, so all comes from m(x).
    """
    spread = model.slope * model.noise_ratio**2 * model.variance  # s*
    mass, sums = 0.0, v.filled(model.theta, 0.0)
    efficiency = technical = allocative = 0.0
    for i in range(count):
        base = nodes[i, f.WEIGHT]
        if not base > 0:
            continue
        xi, cost = v.read(nodes, i, f.XI, sums), firm.epsilon - nodes[i, f.ERROR]
        k = min(1.0, max(-1.0, _tilt(model, shapes, xi, v.times(model.xi_whitener, xi))[0]))
        x = model.slope * nodes[i, f.ERROR]
        (m, m_by_x, _), (log_cdf, mills) = f.mean_tilt(model, table, x), f.log_cdf(table, x)
        exponent = spread * (spread / 2 - x) + f.log_cdf(table, x - spread)[0] - log_cdf - cost
        weight = base * (1 + k * m)
        efficiency += base * math.exp(exponent) * (1 + k * f.mean_tilt(model, table, x - spread)[0])
        technical += spread * (weight * (x + mills) + base * k * m_by_x)
        mass, allocative, sums = mass + weight, allocative + weight * cost, v.plus(sums, weight, xi)
    out[0], out[1], out[2] = efficiency / mass, technical / mass, allocative / mass
    for j in range(len(sums)):
        out[3 + j] = sums[j] / mass
