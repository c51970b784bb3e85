"""The local rule: Gauss-Hermite quadrature about a firm's one peak.

The nodes are laid out in nu and mapped back to xi by inverting h. With little noise in some
direction, the peak is a thin curved ridge in xi but stays Gaussian in nu, so this rule remains
accurate as the covariance of nu becomes singular. For the symbols, see ``integrand``.
"""

import math

import numpy as np

from simlab.estimators.aps_cost_system import integrand
from simlab.estimators.aps_cost_system.integrand import Firm, Model, Shares
from simlab.estimators.aps_cost_system.modes import Peak
from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Matrix, Vector, compiled, inlined

# Another peak can be ignored if it lies this many log points below the first.
NEGLIGIBLE = 11.0
# Beyond this chi-square distance from the normal that the rule assumes, the integrand is left to
# the global rule.
MAX_MISMATCH = 0.1
# The inversion of h ends when its squared step is below this. Newton's method converges
# quadratically, so the error left is a fraction of the same number.
INVERSION_TOLERANCE = 1e-7
MAX_INVERSION_STEPS = 12


@compiled
def is_one_to_one(model: Model, firm: Firm, peak: Peak, corners: np.ndarray) -> bool:
    """Whether h has no fold anywhere that could matter beside this peak.

    It has none where cost is concave at the shadow prices. That set is convex in xi, so the
    ``corners`` of a polytope around the unit ball decide.
    """
    # Beyond this length of w, N(xi) alone puts the integrand NEGLIGIBLE below the peak.
    radius = math.sqrt(2 * (peak.energy + NEGLIGIBLE))
    for i in range(len(corners)):
        w = vec.scaled(radius, vec.read(corners, i, 0, peak.w))
        xi = vec.times(model.xi_root, w)
        shadow = integrand.shadow_shares(model, firm, xi)
        if not (_are_positive(shadow) and _concavity_determinant(model, shadow) > 0):
            return False
    return True


@compiled
def local_nodes(
    model: Model,
    cost_table: np.ndarray,
    firm: Firm,
    peak: Peak,
    rule: np.ndarray,
    nodes: np.ndarray,
) -> tuple[int, float]:
    """Fill ``nodes``, and return their count and the log of the factor on their weights.

    The count is 0 if the rule does not apply. ``rule`` has a row for each node of a standard normal
    rule: its point z, then its weight.
    """
    size = len(peak.w)
    peak_xi = vec.times(model.xi_root, peak.w)
    peak_shares = integrand.actual_shares(model, firm, peak_xi)

    log_scale = mass = squares = 0.0
    for i in range(len(rule)):
        z = vec.read(rule, i, 0, peak_xi)
        weight = rule[i, size]

        # Place the node's shares by the linear model at the peak, then find the xi that gives them.
        move = vec.times(model.xi_root, vec.plus(peak.step, 1.0, vec.solve_upper(peak.root, z)))
        response = integrand.share_response(model, peak_shares, move)
        actual = vec.plus(peak_shares.actual, 1.0, response)
        xi = _xi_with_shares(model, firm, actual, vec.plus(peak_xi, 1.0, move))

        # G and exp(-xi) follow from the shares, without any exponential.
        shadow = integrand.shadow_shares(model, firm, xi)
        total_spending = (1 - vec.total(shadow)) / (1 - vec.total(actual))
        exp_minus_xi = actual
        for j in range(size):
            exp_minus_xi = vec.with_item(exp_minus_xi, j, actual[j] * total_spending / shadow[j])
        shares = Shares(actual, exp_minus_xi, total_spending)

        w = vec.times(model.xi_whitener, xi)
        jacobian = _jacobian_determinant(model, shadow, shares)
        if not jacobian > 0:
            return 0, 0.0

        # The node's weight is the rule's, times the integrand over the normal density of z.
        log_noise_density, log_cost_density = integrand.fill_node(
            model, cost_table, firm, xi, shares, nodes, i
        )
        exponent = 0.5 * (vec.dot(z, z) - vec.dot(w, w)) + log_noise_density + log_cost_density
        if i == 0:
            log_scale = exponent
        ratio = math.exp(exponent - log_scale) / jacobian
        mass += weight * ratio
        squares += weight * ratio * ratio
        nodes[i, integrand.WEIGHT] = weight * ratio

    peak_shadow = integrand.shadow_shares(model, firm, peak_xi)
    volume = _jacobian_determinant(model, peak_shadow, peak_shares)
    mismatch = squares / mass**2 - 1
    if not (mismatch < MAX_MISMATCH and volume > 0):
        return 0, 0.0
    volume *= (2 * math.pi) ** (size / 2) / vec.diagonal_product(peak.root)
    return len(rule), log_scale + math.log(volume)


@inlined
def _are_positive(shares: Vector) -> bool:
    """Whether these shares are positive, and also the first input's, which is 1 less their sum."""
    least = 1 - vec.total(shares)
    for j in range(len(shares)):
        least = min(least, shares[j])
    return least > 0


@inlined
def _concavity_matrix(model: Model, shadow: Vector) -> Matrix:
    """diag(s*) - s* s*' - beta_ww, which is positive definite where cost is concave."""
    matrix = model.ww
    for j in range(len(shadow)):
        row = vec.plus(vec.scaled(-shadow[j], shadow), -1.0, matrix[j])
        matrix = vec.with_item(matrix, j, vec.with_item(row, j, row[j] + shadow[j]))
    return matrix


@inlined
def _concavity_determinant(model: Model, shadow: Vector) -> float:
    """The determinant of the concavity matrix, or NaN where cost is not concave."""
    _, determinant = vec.solve(_concavity_matrix(model, shadow), shadow)
    return determinant


@inlined
def _jacobian_determinant(model: Model, shadow: Vector, shares: Shares) -> float:
    """The determinant of minus h's Jacobian, or NaN where cost is not concave."""
    determinant = _concavity_determinant(model, shadow) / shares.total_spending
    for j in range(len(shadow)):
        determinant *= shares.exp_minus_xi[j] / shares.total_spending
    return determinant


@inlined
def _xi_with_shares(model: Model, firm: Firm, actual: Vector, xi: Vector) -> Vector:
    """The solution of s + h(xi) = actual, from a first guess of xi, or NaN if none is found.

    It takes Newton's steps on the log of each share's ratio to the first input's.
    """
    n_steps = MAX_INVERSION_STEPS if _are_positive(actual) else 0
    for _ in range(n_steps):
        shadow = integrand.shadow_shares(model, firm, xi)
        first_ratio = (1 - vec.total(actual)) / (1 - vec.total(shadow))
        gap = xi
        for j in range(len(xi)):
            gap = vec.with_item(gap, j, math.log(first_ratio * shadow[j] / actual[j]) - xi[j])

        # Multiplying Newton's equations by diag(s*) - s* s*' makes them symmetric.
        right_side = vec.plus(vec.product(shadow, gap), -vec.dot(shadow, gap), shadow)
        step, _ = vec.solve(_concavity_matrix(model, shadow), right_side)
        xi = vec.plus(xi, 1.0, step)
        if vec.dot(step, step) < INVERSION_TOLERANCE:
            return xi
    return vec.filled(xi, math.nan)
