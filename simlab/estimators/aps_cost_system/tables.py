"""The special functions in the integrand, as cubic pieces that compiled code can evaluate.

A table has the axes (interval, function, power). For x, c and m, see ``copula_tilt``.
"""

import functools

import numpy as np
from scipy.special import log_ndtr

from dgp.copulas import Kind
from simlab.families.cost_systems.copula_tilt import shape_and_slope, tilt_and_slopes
from simlab.families.frontiers.half_normal import mills

# The spacing of the knots. The error of a cubic piece falls with its fourth power.
STEP = 1 / 16
# Below LOW, a short asymptotic series gives log Phi. Above HIGH, Phi is 1 to within rounding.
LOW = -12.0
HIGH = 8.0
KNOTS = np.arange(LOW, HIGH + STEP / 2, STEP)

# The functions in the cost table, and the only one in the shape table.
LOG_CDF, MEAN_TILT, MEAN_TILT_BY_C = range(3)
SHAPE = 0


def cost_table(c: float) -> np.ndarray:
    """The table of log Phi, m and dm/dc, as functions of x from LOW to HIGH."""
    tilt = tilt_and_slopes(KNOTS, c)
    pieces = [
        _log_cdf_pieces(),
        _cubic_pieces(tilt.m, tilt.by_x),
        _cubic_pieces(tilt.by_c, tilt.by_x_and_c),
    ]
    return np.stack(pieces, axis=1)


@functools.cache
def shape_table(kind: Kind) -> np.ndarray:
    """The table of the copula's shape at omega = Phi(z), as a function of |z| from 0 to HIGH."""
    shapes, slopes = shape_and_slope(KNOTS[KNOTS >= 0], kind)
    return _cubic_pieces(shapes, slopes)[:, None].copy()


@functools.cache
def _log_cdf_pieces() -> np.ndarray:
    return _cubic_pieces(log_ndtr(KNOTS), mills(KNOTS))


def _cubic_pieces(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Cubic Hermite coefficients for each interval, in powers of the fraction of a step."""
    rise = np.diff(values)
    left_slope = STEP * slopes[:-1]
    right_slope = STEP * slopes[1:]
    square = 3 * rise - 2 * left_slope - right_slope
    cube = left_slope + right_slope - 2 * rise
    return np.column_stack([values[:-1], left_slope, square, cube])
