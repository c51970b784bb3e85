"""One firm's integrand over xi, compiled (Ryu, eq. 1.3.2 with u integrated out).

    f = integral of N(xi) N(e - h(xi)) A(a) [1 + k(xi) m(a)] dxi,    a = epsilon - g(xi)

Everything is written for three inputs. With two, the third has no share and xi_3 stays 0.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from simlab.estimators.aps_cost_system.tables import HIGH, LOW, STEP

_ARITHMETIC = {"contract", "arcp", "nsz"}
# Without reference counting, passing arrays between these small functions costs nothing.
compiled = numba.njit(error_model="numpy", fastmath=_ARITHMETIC, _nrt=False)
inlined = numba.njit(error_model="numpy", fastmath=_ARITHMETIC, _nrt=False, forceinline=True)

# The columns of a node: xi, exp(-xi), the sum G inside g's logarithm, nu, a, and its weight
# without the copula's factor.
XI2, XI3, DECAY2, DECAY3, TOTAL, NU2, NU3, ERROR, WEIGHT = range(9)
NODE_COLUMNS = 9


class Model(NamedTuple):
    """The parameters that all firms share."""

    three: bool
    pointed: bool  # the copula's shape has a corner at xi = 0
    b22: float  # beta_ww
    b23: float
    b33: float
    xi11: float  # Cholesky factor of the covariance of xi
    xi21: float
    xi22: float
    nu11: float  # inverse Cholesky factor of the covariance of nu
    nu21: float
    nu22: float
    sigma2: float  # of xi
    sigma3: float
    rho: float
    theta2: float
    theta3: float
    variance: float  # sigma_v^2 + sigma_u^2
    slope: float  # x / a
    noise_ratio: float  # c


class Firm(NamedTuple):
    """One firm's cost residual, optimal shares and observed shares."""

    epsilon: float
    optimal2: float
    optimal3: float
    observed2: float
    observed3: float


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
def shadow_shares(model: Model, firm: Firm, xi2: float, xi3: float) -> tuple[float, float, float]:
    """s* of Ryu's eq. 1.2.2."""
    second = firm.optimal2 + model.b22 * xi2 + model.b23 * xi3
    third = firm.optimal3 + model.b23 * xi2 + model.b33 * xi3
    return 1 - second - third, second, third


@inlined
def remaining_error(model: Model, firm: Firm, xi2: float, xi3: float, total: float) -> float:
    """a = epsilon - g(xi), with g of Ryu's eq. 1.2.2."""
    _, second, third = shadow_shares(model, firm, xi2, xi3)
    shadow_cost = 0.5 * ((firm.optimal2 + second) * xi2 + (firm.optimal3 + third) * xi3)
    return firm.epsilon - shadow_cost - math.log(total)


@inlined
def log_cost_kernel(model: Model, table: np.ndarray, error: float) -> float:
    """log A(a) without its constant, so never above 0 (Ryu, appendix 1.A.4)."""
    return log_cdf(table, model.slope * error)[0] - 0.5 * error * error / model.variance


@inlined
def unwhiten(model: Model, w1: float, w2: float) -> tuple[float, float]:
    """xi from independent standard normals."""
    return model.xi11 * w1, model.xi21 * w1 + model.xi22 * w2


@inlined
def whiten_noise(model: Model, nu2: float, nu3: float) -> tuple[float, float]:
    """Independent standard normals from nu."""
    return model.nu11 * nu2, model.nu21 * nu2 + model.nu22 * nu3


@inlined
def actual_shares(
    model: Model, firm: Firm, xi2: float, xi3: float
) -> tuple[float, float, float, float, float]:
    """s_j + h_j(xi) for inputs 2 and 3, then exp(-xi) and G (Ryu, eq. 1.2.2)."""
    first, second, third = shadow_shares(model, firm, xi2, xi3)
    decay2, decay3 = math.exp(-xi2), math.exp(-xi3) if model.three else 1.0
    total = first + second * decay2 + third * decay3
    return second * decay2 / total, third * decay3 / total, decay2, decay3, total


@inlined
def share_response(
    model: Model, share2: float, share3: float, decay2: float, decay3: float, total: float
) -> tuple[float, float, float, float]:
    """The derivatives of (h_2, h_3) in (xi_2, xi_3), row by row."""
    d22, d23 = model.b22 * decay2 / total - share2, model.b23 * decay2 / total
    d32, d33 = model.b23 * decay3 / total, model.b33 * decay3 / total - share3
    sum2 = d22 + d32 - (model.b22 + model.b23) / total
    sum3 = d23 + d33 - (model.b23 + model.b33) / total
    return d22 - share2 * sum2, d23 - share2 * sum3, d32 - share3 * sum2, d33 - share3 * sum3
