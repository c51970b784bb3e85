"""Gauss-Hermite quadrature about a firm's one peak.

The nodes are laid out in nu and mapped back to xi by inverting h. With little noise in some
direction, the peak is a thin curved ridge in xi but stays Gaussian in nu, so this rule remains
accurate as the covariance of nu becomes singular.
"""

import math

import numpy as np

from simlab.estimators.aps_cost_system import integrand as f
from simlab.estimators.aps_cost_system.integrand import Firm, Model, Shares
from simlab.estimators.aps_cost_system.modes import Peak
from simlab.numerics import short_vectors as v
from simlab.numerics.short_vectors import Matrix, Vector, compiled, inlined

# Another peak can be ignored if it lies this many log points below the first.
NEGLIGIBLE = 11.0
# The largest chi-square distance between the integrand and the normal that the rule assumes.
MAX_MISMATCH = 0.1


@compiled
def is_one_to_one(model: Model, firm: Firm, peak: Peak, corners: np.ndarray) -> bool:
    """Whether h has no fold anywhere that could matter beside this peak.

    It has none where cost is concave at the shadow prices. That set is convex in xi, so the
    ``corners`` of a polytope around the unit ball decide.
    """
    radius = math.sqrt(2 * (peak.energy + NEGLIGIBLE))
    for i in range(len(corners)):
        xi = v.times(model.xi_root, v.scaled(radius, v.read(corners, i, 0, peak.w)))
        shadow = f.shadow_shares(model, firm, xi)
        if not (_are_positive(shadow) and v.solve(_concavity(model, shadow), xi)[1] > 0):
            return False
    return True


@compiled
def local_nodes(
    model: Model, table: np.ndarray, firm: Firm, peak: Peak, rule: np.ndarray, nodes: np.ndarray
) -> tuple[int, float]:
    """Fill ``nodes``; return their count (0 if the rule does not apply) and their log scale.

    ``rule`` has a row for each node of a standard normal rule: its point, then its weight.
    """
    size, centre = len(peak.w), v.times(model.xi_root, peak.w)
    at_peak = f.actual_shares(model, firm, centre)
    log_scale, mass, squares = 0.0, 0.0, 0.0
    for i in range(len(rule)):
        z, weight = v.read(rule, i, 0, centre), rule[i, size]
        move = v.times(model.xi_root, v.plus(peak.step, 1.0, v.solve_upper(peak.root, z)))
        actual = v.plus(at_peak.actual, 1.0, f.share_response(model, at_peak, move))
        xi = _invert(model, firm, actual, v.plus(centre, 1.0, move))
        shadow, decay = f.shadow_shares(model, firm, xi), actual
        total = (1 - v.total(shadow)) / (1 - v.total(actual))
        for j in range(size):
            decay = v.with_item(decay, j, actual[j] * total / shadow[j])
        shares, w = Shares(actual, decay, total), v.times(model.xi_whitener, xi)
        stretch = _stretch(model, shadow, shares)
        if not stretch > 0:
            return 0, 0.0
        of_noise, of_cost = f.fill_node(model, table, firm, xi, shares, nodes, i)
        exponent = 0.5 * (v.dot(z, z) - v.dot(w, w)) + of_noise + of_cost
        if i == 0:
            log_scale = exponent
        ratio = math.exp(exponent - log_scale) / stretch
        mass += weight * ratio
        squares += weight * ratio * ratio
        nodes[i, f.WEIGHT] = weight * ratio
    volume = _stretch(model, f.shadow_shares(model, firm, centre), at_peak)
    if not (squares / mass**2 - 1 < MAX_MISMATCH and volume > 0):
        return 0, 0.0
    volume *= (2 * math.pi) ** (size / 2) / v.diagonal_product(peak.root)
    return len(rule), log_scale + math.log(volume)


@inlined
def _are_positive(shares: Vector) -> bool:
    """The first input's too."""
    least = 1 - v.total(shares)
    for j in range(len(shares)):
        least = min(least, shares[j])
    return least > 0


@inlined
def _concavity(model: Model, shadow: Vector) -> Matrix:
    """diag(s*) - s* s*' - beta_ww, which is positive definite where cost is concave."""
    matrix = model.ww
    for j in range(len(shadow)):
        row = v.plus(v.scaled(-shadow[j], shadow), -1.0, matrix[j])
        matrix = v.with_item(matrix, j, v.with_item(row, j, row[j] + shadow[j]))
    return matrix


@inlined
def _stretch(model: Model, shadow: Vector, shares: Shares) -> float:
    """The determinant of minus h's Jacobian, or NaN where cost is not concave."""
    result = v.solve(_concavity(model, shadow), shadow)[1] / shares.total
    for j in range(len(shadow)):
        result *= shares.decay[j] / shares.total
    return result


@inlined
def _invert(model: Model, firm: Firm, actual: Vector, xi: Vector) -> Vector:
    """Solve s + h(xi) = actual by Newton's method on the log ratios to the first input, or NaN."""
    for _ in range(12 if _are_positive(actual) else 0):
        shadow, gap = f.shadow_shares(model, firm, xi), xi
        firsts = (1 - v.total(actual)) / (1 - v.total(shadow))
        for j in range(len(xi)):
            gap = v.with_item(gap, j, math.log(firsts * shadow[j] / actual[j]) - xi[j])
        pull = v.plus(v.product(shadow, gap), -v.dot(shadow, gap), shadow)
        step = v.solve(_concavity(model, shadow), pull)[0]
        xi = v.plus(xi, 1.0, step)
        if v.dot(step, step) < 1e-7:  # the error left is a fraction of this
            return xi
    return v.filled(xi, math.nan)
