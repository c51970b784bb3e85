"""The special functions in the integrand, as cubic pieces that compiled code can evaluate."""

import functools

import numpy as np
from scipy.special import log_ndtr

from dgp.copulas import Kind
from simlab.families.cost_systems.copula_tilt import shape_and_slope, tilt_and_slopes
from simlab.families.frontiers.half_normal import mills

STEP = 1 / 16
LOW = -12.0
HIGH = 8.0
KNOTS = np.arange(LOW, HIGH + STEP / 2, STEP)


def cost_table(c: float) -> np.ndarray:
    """Pieces in x of log Phi, m and dm/dc: (interval, function, power)."""
    m, by_x, by_c, by_both = tilt_and_slopes(KNOTS, c)
    pieces = [_log_cdf_pieces(), _pieces(m, by_x), _pieces(by_c, by_both)]
    return np.stack(pieces, axis=1)


@functools.cache
def shape_table(kind: Kind) -> np.ndarray:
    """Pieces in |z| of the copula's shape at omega = Phi(z): (interval, 1, power)."""
    return _pieces(*shape_and_slope(KNOTS[KNOTS >= 0], kind))[:, None].copy()


@functools.cache
def _log_cdf_pieces() -> np.ndarray:
    return _pieces(log_ndtr(KNOTS), mills(KNOTS))


def _pieces(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Cubic Hermite coefficients, in powers of the fraction of a step."""
    rise, left, right = np.diff(values), STEP * slopes[:-1], STEP * slopes[1:]
    return np.column_stack(
        [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )
