"""The special functions in the integrand, as cubic pieces that compiled code can evaluate.

Given a = v + u, u / s* is a standard normal about x = a sigma_u / (sigma_v s), truncated at 0,
where s^2 = sigma_v^2 + sigma_u^2 and s* = sigma_u sigma_v / s. The copula of Ryu's section 1.3.1
is linear in omega_1, so u enters only through m = E[1 - 2 omega_1 | a], a function of x and
c = sigma_v / s.
"""

import functools
import math

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t, roots_laguerre

from dgp.copulas import Kind, shape
from simlab.families.frontiers.half_normal import mills

STEP = 1 / 16
LOW = -12.0
HIGH = 8.0
KNOTS = np.arange(LOW, HIGH + STEP / 2, STEP)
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


def cost_table(c: float) -> np.ndarray:
    """Pieces in x of log Phi, m and dm/dc: (interval, function, power)."""
    x, q = KNOTS, math.hypot(1, c)
    ratio, narrow = mills(x), mills(x / q)
    m = mean_tilt(x, c)
    overlap = ratio / narrow  # phi(c x / q) Phi(x / q) / Phi(x), times sqrt(2 pi)
    factor = -4 / math.sqrt(2 * math.pi)
    by_x = ratio * (1 - m) + factor * c / q * overlap
    by_c = factor / q**2 * overlap * (x / q + narrow)
    by_both = factor / q**3 * overlap - by_c * (ratio + x * c**2 / q**2)
    pieces = [_pieces(log_ndtr(x), ratio), _pieces(m, by_x), _pieces(by_c, by_both)]
    return np.stack(pieces, axis=1)


@functools.cache
def shape_table(kind: Kind) -> np.ndarray:
    """Pieces in |z| of the copula's shape at omega = Phi(z): (interval, 1, power)."""
    z = KNOTS[KNOTS >= 0]
    omega = ndtr(z)
    # Above 1/2 the shape is at most quadratic, so this difference is its exact derivative.
    slope = 4 * shape(omega + 0.5, kind) - 3 * shape(omega, kind) - shape(omega + 1, kind)
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return _pieces(shape(omega, kind), slope * density)[:, None].copy()


def _pieces(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Cubic Hermite coefficients, in powers of the fraction of a step."""
    rise, left, right = np.diff(values), STEP * slopes[:-1], STEP * slopes[1:]
    return np.column_stack(
        [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )
