"""One firm's integrand over xi, compiled (Ryu, eq. 1.3.2 with u integrated out).

    f = integral of N(xi) N(nu) A(a) [1 + k(xi) m(a)] dxi,   nu = e - h(xi),   a = epsilon - g(xi)

The other modules of this package use the same symbols:

    epsilon, e   the residuals of the cost equation and of the share equations
    xi           the allocative errors, which shift the log prices that a firm acts on
    w            xi whitened, so that it is standard normal
    g, h         what xi adds to log cost and to the shares (Ryu, eq. 1.2.2)
    s, s*        the optimal shares at the actual prices, and at the shifted, or shadow, prices
    G            the sum of s* exp(-xi) over all inputs, whose log is part of g
    nu, a        the noise in the shares, and the composed error v + u
    N, A         a normal density, and the normal/half-normal density
    k            the copula's tilt, clipped to lie between -1 and 1
    m, x, c      the mean tilt of u and its two arguments, as in ``copula_tilt``

Vectors leave out the first input, whose xi is 0.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.aps_cost_system import tables
from simlab.estimators.aps_cost_system.tables import HIGH, LOW, STEP
from simlab.numerics import short_vectors as vec
from simlab.numerics.short_vectors import Matrix, Vector, compiled, inlined

# A rule of integration fills an array of *nodes*, with a row for each. Its columns are the weight
# without the copula's factor, a, and G. From XI on come the vectors xi, exp(-xi) and nu.
WEIGHT, COMPOSED_ERROR, TOTAL_SPENDING, XI = range(4)


class Model(NamedTuple):
    """The parameters that all firms share."""

    ww: Matrix  # beta_ww
    xi_root: Matrix  # the lower Cholesky factor of the covariance of xi, which takes w to xi
    xi_whitener: Matrix  # its inverse
    nu_whitener: Matrix  # the same inverse for nu
    xi_inverse_scales: Vector  # 1 over each standard deviation of xi
    xi_volume: float  # the root of the determinant of the correlations of xi
    theta: Vector
    has_copula: bool  # whether the copula's factor or its scores are wanted
    has_corner: bool  # whether the copula's shape has a corner at xi = 0, as type B's does
    variance: float  # sigma_v^2 + sigma_u^2
    x_per_error: float  # x / a
    noise_ratio: float  # c


class Firm(NamedTuple):
    """One firm's cost residual, optimal shares and observed shares."""

    epsilon: float
    optimal: Vector
    observed: Vector


class Shares(NamedTuple):
    """The shares that a firm has at some xi, before noise (Ryu, eq. 1.2.2)."""

    actual: Vector  # s + h(xi)
    exp_minus_xi: Vector
    total_spending: float  # G


@inlined
def interpolate(table: np.ndarray, function: int, offset: float) -> tuple[float, float]:
    """The value and derivative of a tabulated function, ``offset`` past its first knot."""
    position = offset / STEP
    interval = min(int(position), len(table) - 1)
    t = position - interval
    linear = table[interval, function, 1]
    square = table[interval, function, 2]
    cube = table[interval, function, 3]
    value = table[interval, function, 0] + t * (linear + t * (square + t * cube))
    return value, (linear + t * (2 * square + 3 * t * cube)) / STEP


@inlined
def log_cdf(cost_table: np.ndarray, x: float) -> tuple[float, float]:
    """log Phi(x) and its derivative, which is the Mills ratio phi(x) / Phi(x)."""
    if x >= HIGH:
        return 0.0, 0.0
    if x > LOW:
        return interpolate(cost_table, tables.LOG_CDF, x - LOW)
    mills = -x - 1 / x + 2 / x**3 - 10 / x**5  # the asymptotic series
    return -0.5 * x * x - math.log(mills * math.sqrt(2 * math.pi)), mills


@inlined
def mean_tilt(model: Model, cost_table: np.ndarray, x: float) -> tuple[float, float, float]:
    """m and its derivatives in x and c. To the left of the table, m is taken as constant in x."""
    if x >= HIGH:  # the truncation of u no longer matters, and m = 3 - 4 Phi(z)
        c = model.noise_ratio
        q = math.sqrt(1 + c * c)
        z = c * x / q
        by_z = -4 * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        return 1 - 2 * math.erf(z / math.sqrt(2)), by_z * c / q, by_z * x / q**3

    offset = x - LOW if x > LOW else 0.0
    m, by_x = interpolate(cost_table, tables.MEAN_TILT, offset)
    by_c, _ = interpolate(cost_table, tables.MEAN_TILT_BY_C, offset)
    return m, by_x if x > LOW else 0.0, by_c


@inlined
def shadow_shares(model: Model, firm: Firm, xi: Vector) -> Vector:
    """s* = s + beta_ww xi (Ryu, eq. 1.2.2)."""
    return vec.plus(firm.optimal, 1.0, vec.times(model.ww, xi))


@compiled
def actual_shares(model: Model, firm: Firm, xi: Vector) -> Shares:
    """The shares s* exp(-xi) / G. They mean nothing where G is not positive."""
    shadow = shadow_shares(model, firm, xi)
    exp_minus_xi = xi
    for j in range(len(xi)):
        exp_minus_xi = vec.with_item(exp_minus_xi, j, math.exp(-xi[j]))
    spending = vec.product(shadow, exp_minus_xi)
    first_spending = 1 - vec.total(shadow)
    total_spending = first_spending + vec.total(spending)
    return Shares(vec.scaled(1 / total_spending, spending), exp_minus_xi, total_spending)


@inlined
def share_response(model: Model, shares: Shares, move: Vector) -> Vector:
    """The derivative of h along a move of xi, from the place that has these shares."""
    # Each change is relative to G. The first input's spending falls by the sum of the others' s*.
    shadow_change = vec.scaled(1 / shares.total_spending, vec.times(model.ww, move))
    spending_change = vec.plus(
        vec.product(shadow_change, shares.exp_minus_xi), -1.0, vec.product(shares.actual, move)
    )
    fall_in_total = vec.total(shadow_change) - vec.total(spending_change)
    return vec.plus(spending_change, fall_in_total, shares.actual)


@inlined
def whitened_noise(model: Model, firm: Firm, shares: Shares) -> Vector:
    """The nu that these shares leave, whitened so that it is standard normal."""
    return vec.times(model.nu_whitener, vec.plus(firm.observed, -1.0, shares.actual))


@compiled
def fill_node(
    model: Model,
    cost_table: np.ndarray,
    firm: Firm,
    xi: Vector,
    shares: Shares,
    nodes: np.ndarray,
    row: int,
) -> tuple[float, float]:
    """Write a row of the nodes, but for its weight.

    Returns the logs of N(nu) and A(a) without their constants, so neither is above 0.
    """
    nu = vec.plus(firm.observed, -1.0, shares.actual)
    # g is the rise in log cost at the shadow prices, plus log G.
    shadow_cost = 0.5 * vec.dot(vec.plus(firm.optimal, 1.0, shadow_shares(model, firm, xi)), xi)
    a = firm.epsilon - shadow_cost - math.log(shares.total_spending)

    nodes[row, COMPOSED_ERROR] = a
    nodes[row, TOTAL_SPENDING] = shares.total_spending
    vec.write(nodes, row, XI, xi)
    vec.write(nodes, row, XI + len(xi), shares.exp_minus_xi)
    vec.write(nodes, row, XI + 2 * len(xi), nu)

    noise = vec.times(model.nu_whitener, nu)
    log_phi, _ = log_cdf(cost_table, model.x_per_error * a)
    log_cost_density = log_phi - 0.5 * a * a / model.variance
    return -0.5 * vec.dot(noise, noise), log_cost_density
