"""Intervals at any level for functions of the parameters, and the tests that agree with them.

A *curve* is a function from a level to an interval. Each function here whose last argument is
``level`` becomes one, once its other arguments are given.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from simlab.estimate.errors import ANY, Interval
from simlab.estimate.uncertainty import IntervalAtLevel, critical

# Beyond this many standard errors, a level cannot be told from 1 in floating point.
LARGEST_Z = 7.5
# A smaller p-value than this would be lost in 1 - p.
SMALLEST_P_VALUE = 1e-15
# This many halvings find a z to within 2e-9.
BISECTIONS = 32

# A function's range is sought on a coarse grid and on a fine one, which comes nearer to any pole.
COARSE_POINTS, FINE_POINTS = 101, 3001
# The function is taken to have a pole if the fine grid widens its range by more than this factor.
POLE_FACTOR = 1.5
# A grid's inner points stay within this, which stands in for an infinite end.
NEARLY_INFINITE = 1e30

# Quantiles of the draws are extrapolated beyond this level, where too few of them lie.
LAST_DRAWN_LEVEL = 0.998


def p_value_of(curve: IntervalAtLevel, value: float) -> float:
    """One minus the level at which the interval first holds the value. It is 0 if none does."""
    if not _holds(curve, LARGEST_Z, value):
        return 0.0

    z_outside, z_inside = 0.0, LARGEST_Z
    for _ in range(BISECTIONS):
        z = (z_outside + z_inside) / 2
        if _holds(curve, z, value):
            z_inside = z
        else:
            z_outside = z
    return math.erfc(z_outside / math.sqrt(2))


def _holds(curve: IntervalAtLevel, z: float, value: float) -> bool:
    """Whether the interval holds the value, at the level whose normal critical value is ``z``."""
    low, high = curve(math.erf(z / math.sqrt(2)))
    return not (value < low or value > high)  # an unknown end excludes nothing


def mapped(
    function: Callable[[np.ndarray], np.ndarray], curve: IntervalAtLevel, level: float
) -> Interval:
    """The range of a function of one number, over that number's interval."""
    low, high = curve(level)
    ranges = []
    for n_points in (COARSE_POINTS, FINE_POINTS):
        values = function(_grid(low, high, n_points))
        if np.isnan(values).all():
            return math.nan, math.nan
        ranges.append((float(np.nanmin(values)), float(np.nanmax(values))))

    (coarse_low, coarse_high), (fine_low, fine_high) = ranges
    has_pole = fine_high - fine_low > POLE_FACTOR * (coarse_high - coarse_low)
    return ANY if has_pole else (fine_low, fine_high)


def _grid(low: float, high: float, n_points: int) -> np.ndarray:
    """Points across an interval. If an end is infinite, they are evenly spaced in their arcsinh."""
    if math.isfinite(high - low):
        return np.linspace(low, high, n_points)
    start, stop = np.arcsinh(np.clip([low, high], -NEARLY_INFINITE, NEARLY_INFINITE))
    inner_points = np.sinh(np.linspace(start, stop, n_points)).clip(low, high)
    return np.r_[low, inner_points, high]


def of_draws(values: np.ndarray, estimate: float, level: float) -> Interval:
    """The central quantiles of a function's values in plausible draws of the parameters.

    The interval is widened, if need be, to hold the estimate.
    """
    drawn_level = min(level, LAST_DRAWN_LEVEL)
    probabilities = [(1 - drawn_level) / 2, 0.5, (1 + drawn_level) / 2]
    low, median, high = np.quantile(values, probabilities).tolist()
    if level > drawn_level:
        stretch = critical(level) / critical(drawn_level)
        low = median + stretch * (low - median)
        high = median + stretch * (high - median)
    return min(low, estimate), max(high, estimate)


def holding(
    curve: IntervalAtLevel, tested_values: Sequence[tuple[float, float]], level: float
) -> Interval:
    """A curve's interval, widened to each value whose p-value is too large to reject it.

    ``tested_values`` has pairs of a p-value and a value.
    """
    low, high = curve(level)
    for p_value, value in tested_values:
        if p_value > 1 - level and not math.isnan(value):
            low, high = min(low, value), max(high, value)
    return low, high


def of_a_scale(curve: IntervalAtLevel, estimate: float, p: float, level: float) -> Interval:
    """A scale's interval, which reaches 0 just if the test of 0 (p-value ``p``) allows that."""
    low, high = curve(level)
    if p > 1 - level:
        return 0.0, high
    if low > 0:
        return low, high

    # The curve holds 0 but the test rejects it. So take the standard error that the test implies.
    z_of_test = critical(1 - max(p, SMALLEST_P_VALUE))
    return estimate * (1 - critical(level) / z_of_test), high


def chi_square_of(p: float, restrictions: int) -> float:
    """The chi-square statistic that has this p-value, for this number of restrictions."""
    return float(scipy.special.chdtri(restrictions, p))
