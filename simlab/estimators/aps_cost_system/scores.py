"""Applies the copula's factor to a firm's nodes, and averages the scores over them.

The score of an integral is the posterior mean of the score of its integrand (Fisher's identity).
"""

import math

import numpy as np

from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system.integrand import Model, compiled, inlined
from simlab.estimators.aps_cost_system.tables import HIGH

# Columns of a firm's averages: scores, but for the mean of a^2 and the share of k clipped.
EPSILON, OPTIMAL, CURVATURE, SQUARED_ERROR, SLOPE, NOISE_RATIO = 0, 1, 3, 6, 7, 8
XI_SCALES, RHO, NU_ENTRIES, THETA, CLIPPED = 9, 11, 12, 15, 17
COLUMNS = 18


@inlined
def _shape(shapes: np.ndarray, z: float) -> tuple[float, float]:
    """The copula's shape at Phi(z), and z times its derivative."""
    value, slope = f.interpolate(shapes, 0, min(abs(z), HIGH))
    return value, slope * abs(z)


@compiled
def average(
    model: Model,
    table: np.ndarray,
    shapes: np.ndarray,
    observed: tuple[float, float],
    nodes: np.ndarray,
    count: int,
    out: np.ndarray,
) -> tuple[float, bool]:
    """Write the averages to ``out``; return the total weight, and whether nodes span a kink."""
    for column in range(COLUMNS):
        out[column] = 0.0
    pieces = 0  # a bit for each smooth piece of the copula's factor that holds a node
    rho = model.rho
    spread = 1 - rho * rho
    root, inverse = math.sqrt(spread), 1 / spread
    mass = 0.0
    for i in range(count):
        if not nodes[i, f.WEIGHT] > 0:
            continue
        xi2, xi3, error = nodes[i, f.XI2], nodes[i, f.XI3], nodes[i, f.ERROR]
        z2, z3 = xi2 / model.sigma2, xi3 / model.sigma3
        squares, product = z2 * z2 + z3 * z3, z2 * z3
        shape2, stretch2 = _shape(shapes, z2)
        shape3, stretch3, rarity = 0.0, 0.0, 1.0  # rarity is 1 / c_23
        if model.three:
            shape3, stretch3 = _shape(shapes, z3)
            rarity = root * math.exp(min(rho * (0.5 * rho * squares - product) * inverse, 200.0))
        raw = (model.theta2 * shape2 + model.theta3 * shape3) * rarity
        k = min(1.0, max(-1.0, raw))
        piece = 0 if k == raw else 1 if k > 0 else 2
        if model.pointed:
            piece += (3 if z2 > 0 else 0) + (6 if z3 > 0 else 0)
        pieces |= 1 << piece
        x = model.slope * error
        m, m_by_x, m_by_c = f.mean_tilt(model, table, x)
        base = nodes[i, f.WEIGHT]
        weight = base * (1 + k * m)
        mass += weight

        # Every term below is a score of the integrand times the node's weight.
        by_x = weight * f.log_cdf(table, x)[1] + base * k * m_by_x
        by_error = model.slope * by_x - weight * error / model.variance
        out[EPSILON] += by_error
        out[SQUARED_ERROR] += weight * error * error
        out[SLOPE] += by_x * error
        out[NOISE_RATIO] += base * k * m_by_c

        nu2, nu3 = nodes[i, f.NU2], nodes[i, f.NU3]
        n1, n2 = f.whiten_noise(model, nu2, nu3)
        pull2, pull3 = model.nu11 * n1 + model.nu21 * n2, model.nu22 * n2
        out[NU_ENTRIES] += 0.5 * weight * (pull2 * pull2 - model.nu11**2 - model.nu21**2)
        out[NU_ENTRIES + 1] += weight * (pull2 * pull3 - model.nu21 * model.nu22)
        out[NU_ENTRIES + 2] += 0.5 * weight * (pull3 * pull3 - model.nu22**2)

        decay2, decay3, total = nodes[i, f.DECAY2], nodes[i, f.DECAY3], nodes[i, f.TOTAL]
        by_total = weight * (pull2 * (observed[0] - nu2) + pull3 * (observed[1] - nu3)) + by_error
        by_shadow2 = (weight * pull2 * decay2 - by_total * (decay2 - 1)) / total
        by_shadow3 = (weight * pull3 * decay3 - by_total * (decay3 - 1)) / total
        out[OPTIMAL] += by_shadow2 - by_error * xi2
        out[OPTIMAL + 1] += by_shadow3 - by_error * xi3
        out[CURVATURE] += xi2 * (by_shadow2 - 0.5 * by_error * xi2)
        out[CURVATURE + 1] += by_shadow2 * xi3 + by_shadow3 * xi2 - by_error * xi2 * xi3
        out[CURVATURE + 2] += xi3 * (by_shadow3 - 0.5 * by_error * xi3)

        by_h = base * m * rarity if k == raw else 0.0
        by_log_c23 = base if k == raw else weight
        out[CLIPPED] += 0.0 if k == raw else weight
        out[THETA] += by_h * shape2
        out[THETA + 1] += by_h * shape3
        linked = by_log_c23 * rho * inverse
        log_scale2 = weight * (z2 * z2 - 1) + linked * (rho * z2 * z2 - product)
        log_scale3 = weight * (z3 * z3 - 1) + linked * (rho * z3 * z3 - product)
        out[XI_SCALES] += (log_scale2 - by_h * model.theta2 * stretch2) / model.sigma2
        out[XI_SCALES + 1] += (log_scale3 - by_h * model.theta3 * stretch3) / model.sigma3
        bend = (product * (1 + rho * rho) - rho * squares) * inverse
        out[RHO] += by_log_c23 * (rho + bend) * inverse
    for column in range(COLUMNS):
        out[column] /= mass
    return mass, pieces & (pieces - 1) != 0
