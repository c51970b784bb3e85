"""How technical inefficiency enters an APS copula's likelihood, in closed form.

Given a = v + u, u / s* is a standard normal about x = a sigma_u / (sigma_v s), truncated at 0,
where s^2 = sigma_v^2 + sigma_u^2 and s* = sigma_u sigma_v / s. The copula of Ryu's section 1.3.1
is linear in omega_1, so u enters only through m = E[1 - 2 omega_1 | a], a function of x and
c = sigma_v / s.
"""

import math

import numpy as np
from scipy.special import ndtr, owens_t, roots_laguerre

from dgp.copulas import Kind, shape
from simlab.families.frontiers.half_normal import mills

# Below this, the closed form of m cancels badly.
STABLE_BELOW = -4.0

_LAGUERRE = roots_laguerre(16)


def mean_tilt(x: np.ndarray, c: float) -> np.ndarray:
    """m = 1 - (2 Phi(r x) - 4 T(r x, 1 / c)) / Phi(x), with r = c / sqrt(1 + c^2) and Owen's T."""
    result = np.empty_like(x)
    low = x < STABLE_BELOW
    scaled = c / math.hypot(1, c) * x[~low]
    result[~low] = 1 - (2 * ndtr(scaled) - 4 * owens_t(scaled, 1 / c)) / ndtr(x[~low])
    # Far to the left, the truncated normal is nearly exponential with rate -x.
    heights = _LAGUERRE[0] / -x[low, None]
    weights = _LAGUERRE[1] * np.exp(-(heights**2) / 2)
    result[low] = 3 - 4 * (weights * ndtr(c * heights)).sum(axis=1) / weights.sum(axis=1)
    return result


def tilt_and_slopes(x: np.ndarray, c: float) -> tuple[np.ndarray, ...]:
    """m, and its derivatives in x, in c, and in both."""
    q, m = math.hypot(1, c), mean_tilt(x, c)
    ratio, narrow = mills(x), mills(x / q)
    # phi(c x / q) Phi(x / q) / Phi(x), times sqrt(2 pi). Far to the right, both ratios underflow.
    overlap = np.exp(-((c * x / q) ** 2) / 2)
    np.divide(ratio, narrow, out=overlap, where=x < 20)
    factor = -4 / math.sqrt(2 * math.pi)
    by_x = ratio * (1 - m) + factor * c / q * overlap
    by_c = factor / q**2 * overlap * (x / q + narrow)
    return m, by_x, by_c, factor / q**3 * overlap - by_c * (ratio + x * c**2 / q**2)


def shape_and_slope(z: np.ndarray, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
    """The copula's shape at omega = Phi(z), and its derivative in z (from the right at 0)."""
    omega = ndtr(z)
    slope = -24 * (omega - 0.5) if kind == "A" else np.where(z < 0, 4.0, -4.0)
    return shape(omega, kind), slope * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
