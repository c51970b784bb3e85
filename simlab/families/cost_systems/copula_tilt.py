"""How technical inefficiency enters an APS copula's likelihood, in closed form.

Given a = v + u, u / s* is a standard normal about x = a sigma_u / (sigma_v s), truncated at 0,
where s^2 = sigma_v^2 + sigma_u^2 and s* = sigma_u sigma_v / s. The copula of Ryu's section 1.3.1
is linear in omega_1, the rank of u. So u enters only through the *mean tilt*
m = E[1 - 2 omega_1 | a], a function of x and c = sigma_v / s.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, owens_t, roots_laguerre

from dgp.copulas import Kind, shape
from simlab.families.frontiers.half_normal import mills

# Below this x, the closed form of m cancels badly.
CANCELS_BELOW = -4.0
# Above this x, Mills ratios are on their way to underflow, and Phi(x) is 1 to within rounding.
UNDERFLOWS_ABOVE = 20

_LAGUERRE_POINTS, _LAGUERRE_WEIGHTS = roots_laguerre(16)


class MeanTilt(NamedTuple):
    """m, with its derivatives in x, in c, and in both."""

    m: np.ndarray
    by_x: np.ndarray
    by_c: np.ndarray
    by_x_and_c: np.ndarray


def mean_tilt(x: np.ndarray, c: float) -> np.ndarray:
    """m = 1 - (2 Phi(r x) - 4 T(r x, 1 / c)) / Phi(x), with r = c / sqrt(1 + c^2) and Owen's T."""
    m = np.empty_like(x)
    is_far_left = x < CANCELS_BELOW

    rx = c / math.hypot(1, c) * x[~is_far_left]
    m[~is_far_left] = 1 - (2 * ndtr(rx) - 4 * owens_t(rx, 1 / c)) / ndtr(x[~is_far_left])

    # Far to the left, u / s* is nearly exponential with rate -x, which suits Gauss-Laguerre nodes.
    # At each node, 1 - 2 omega_1 is 3 - 4 Phi(c u / s*).
    nodes = _LAGUERRE_POINTS / -x[is_far_left, None]
    weights = _LAGUERRE_WEIGHTS * np.exp(-(nodes**2) / 2)
    m[is_far_left] = 3 - 4 * (weights * ndtr(c * nodes)).sum(axis=1) / weights.sum(axis=1)
    return m


def tilt_and_slopes(x: np.ndarray, c: float) -> MeanTilt:
    """The mean tilt m and its derivatives."""
    m = mean_tilt(x, c)
    q = math.hypot(1, c)
    mills_x = mills(x)
    mills_x_over_q = mills(x / q)

    # The overlap is sqrt(2 pi) phi(c x / q) Phi(x / q) / Phi(x), a quotient of the Mills ratios.
    overlap = np.exp(-((c * x / q) ** 2) / 2)
    np.divide(mills_x, mills_x_over_q, out=overlap, where=x < UNDERFLOWS_ABOVE)

    factor = -4 / math.sqrt(2 * math.pi)
    by_x = mills_x * (1 - m) + factor * c / q * overlap
    by_c = factor / q**2 * overlap * (x / q + mills_x_over_q)
    by_x_and_c = factor / q**3 * overlap - by_c * (mills_x + x * c**2 / q**2)
    return MeanTilt(m, by_x, by_c, by_x_and_c)


def shape_and_slope(z: np.ndarray, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
    """The copula's shape at omega = Phi(z), and its derivative in z (from the right at 0)."""
    omega = ndtr(z)
    by_omega = -24 * (omega - 0.5) if kind == "A" else np.where(z < 0, 4.0, -4.0)
    return shape(omega, kind), by_omega * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
