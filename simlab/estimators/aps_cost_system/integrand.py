"""One firm's integrand over xi, compiled (Ryu, eq. 1.3.2 with u integrated out).

    f = integral of N(xi) N(e - h(xi)) A(a) [1 + k(xi) m(a)] dxi,    a = epsilon - g(xi)

Vectors leave out the first input. w is xi whitened, so that it is standard normal.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.aps_cost_system.tables import HIGH, LOW, STEP
from simlab.numerics import short_vectors as v
from simlab.numerics.short_vectors import Matrix, Vector, compiled, inlined

# The columns of a node: its weight without the copula's factor, a, and the sum G inside g's
# logarithm. From XI on come xi, exp(-xi) and nu.
WEIGHT, ERROR, TOTAL, XI = range(4)


class Model(NamedTuple):
    """The parameters that all firms share."""

    ww: Matrix  # beta_ww
    xi_root: Matrix  # lower Cholesky factor of the covariance of xi
    xi_whitener: Matrix  # its inverse
    nu_whitener: Matrix
    xi_inverse_scales: Vector
    xi_volume: float  # root of the determinant of the correlations of xi
    theta: Vector
    linked: bool  # whether the copula's factor or its scores are wanted
    pointed: bool  # the copula's shape has a corner at xi = 0
    variance: float  # sigma_v^2 + sigma_u^2
    slope: float  # x / a
    noise_ratio: float  # c


class Firm(NamedTuple):
    """One firm's cost residual, optimal shares and observed shares."""

    epsilon: float
    optimal: Vector
    observed: Vector


class Shares(NamedTuple):
    """s_j + h_j(xi), with exp(-xi) and G (Ryu, eq. 1.2.2)."""

    actual: Vector
    decay: Vector
    total: float


@inlined
def interpolate(table: np.ndarray, function: int, offset: float) -> tuple[float, float]:
    """The value and derivative of a tabulated function, ``offset`` past its first knot."""
    position = offset / STEP
    i = min(int(position), len(table) - 1)
    t = position - i
    linear, square, cube = table[i, function, 1], table[i, function, 2], table[i, function, 3]
    value = table[i, function, 0] + t * (linear + t * (square + t * cube))
    return value, (linear + t * (2 * square + 3 * t * cube)) / STEP


@inlined
def log_cdf(table: np.ndarray, x: float) -> tuple[float, float]:
    """log Phi(x) and its derivative."""
    if x >= HIGH:
        return 0.0, 0.0
    if x > LOW:
        return interpolate(table, 0, x - LOW)
    ratio = -x - 1 / x + 2 / x**3 - 10 / x**5
    return -0.5 * x * x - math.log(ratio * math.sqrt(2 * math.pi)), ratio


@inlined
def mean_tilt(model: Model, table: np.ndarray, x: float) -> tuple[float, float, float]:
    """m and its derivatives in x and c."""
    if x >= HIGH:  # the truncation no longer matters
        c = model.noise_ratio
        q = math.sqrt(1 + c * c)
        z = c * x / q
        fall = -4 * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        return 1 - 2 * math.erf(z / math.sqrt(2)), fall * c / q, fall * x / q**3
    offset = x - LOW if x > LOW else 0.0
    m, by_x = interpolate(table, 1, offset)
    return m, by_x if x > LOW else 0.0, interpolate(table, 2, offset)[0]


@inlined
def shadow_shares(model: Model, firm: Firm, xi: Vector) -> Vector:
    """s* of Ryu's eq. 1.2.2."""
    return v.plus(firm.optimal, 1.0, v.times(model.ww, xi))


@compiled
def actual_shares(model: Model, firm: Firm, xi: Vector) -> Shares:
    """They mean nothing where G is not positive."""
    shadow, decay = shadow_shares(model, firm, xi), xi
    for j in range(len(xi)):
        decay = v.with_item(decay, j, math.exp(-xi[j]))
    spending = v.product(shadow, decay)
    total = 1 - v.total(shadow) + v.total(spending)
    return Shares(v.scaled(1 / total, spending), decay, total)


@inlined
def share_response(model: Model, shares: Shares, move: Vector) -> Vector:
    """The derivative of h along a move of xi."""
    shift = v.scaled(1 / shares.total, v.times(model.ww, move))
    own = v.plus(v.product(shift, shares.decay), -1.0, v.product(shares.actual, move))
    return v.plus(own, v.total(shift) - v.total(own), shares.actual)


@compiled
def fill_node(
    model: Model,
    table: np.ndarray,
    firm: Firm,
    xi: Vector,
    shares: Shares,
    nodes: np.ndarray,
    i: int,
) -> tuple[float, float]:
    """Write node ``i`` but for its weight.

    Returns the logs of N(nu) and A(a) without their constants, so neither is above 0.
    """
    nu = v.plus(firm.observed, -1.0, shares.actual)
    shadow_cost = 0.5 * v.dot(v.plus(firm.optimal, 1.0, shadow_shares(model, firm, xi)), xi)
    error = firm.epsilon - shadow_cost - math.log(shares.total)
    nodes[i, ERROR], nodes[i, TOTAL] = error, shares.total
    v.write(nodes, i, XI, xi)
    v.write(nodes, i, XI + len(xi), shares.decay)
    v.write(nodes, i, XI + 2 * len(xi), nu)
    noise = v.times(model.nu_whitener, nu)
    of_cost = log_cdf(table, model.slope * error)[0] - 0.5 * error * error / model.variance
    return -0.5 * v.dot(noise, noise), of_cost
