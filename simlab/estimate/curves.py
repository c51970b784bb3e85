"""Intervals at any level for functions of the parameters, and the tests that agree with them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from simlab.estimate.errors import ANY, Interval
from simlab.estimate.uncertainty import Curve, critical

# Beyond this many errors, a level cannot be told from 1 in floating point.
FARTHEST = 7.5
# Quantiles of the draws are extrapolated beyond this level, where too few of them lie.
LAST_DRAWN_LEVEL = 0.998


def p_value_of(curve: Curve, value: float) -> float:
    """One minus the level at which the interval first holds the value. It is 0 if none does."""
    outside, inside = 0.0, FARTHEST
    if not _holds(curve, inside, value):
        return 0.0
    for _ in range(32):
        middle = (outside + inside) / 2
        if _holds(curve, middle, value):
            inside = middle
        else:
            outside = middle
    return math.erfc(outside / math.sqrt(2))


def _holds(curve: Curve, errors: float, value: float) -> bool:
    low, high = curve(math.erf(errors / math.sqrt(2)))
    return not (value < low or value > high)


def mapped(function: Callable[[np.ndarray], np.ndarray], curve: Curve, level: float) -> Interval:
    """The range of a function of one number, over that number's interval."""
    low, high = curve(level)
    ranges = []
    for count in (101, 3001):
        values = function(_grid(low, high, count))
        if np.isnan(values).all():
            return math.nan, math.nan
        ranges.append((float(np.nanmin(values)), float(np.nanmax(values))))
    rough, fine = (end - start for start, end in ranges)
    has_pole = fine > 1.5 * rough  # a finer grid comes nearer to it
    return ANY if has_pole else ranges[1]


def _grid(low: float, high: float, count: int) -> np.ndarray:
    if math.isfinite(high - low):
        return np.linspace(low, high, count)
    ends = np.arcsinh(np.clip([low, high], -1e30, 1e30))
    return np.r_[low, np.sinh(np.linspace(ends[0], ends[1], count)).clip(low, high), high]


def of_draws(values: np.ndarray, estimate: float, level: float) -> Interval:
    """The central quantiles of a function's values in plausible draws of the parameters."""
    drawn = min(level, LAST_DRAWN_LEVEL)
    low, middle, high = np.quantile(values, [(1 - drawn) / 2, 0.5, (1 + drawn) / 2]).tolist()
    if level > drawn:
        stretch = critical(level) / critical(drawn)
        low, high = middle + stretch * (low - middle), middle + stretch * (high - middle)
    return min(low, estimate), max(high, estimate)


def holding(curve: Curve, unrejected: Sequence[tuple[float, float]], level: float) -> Interval:
    """A curve's interval, widened to each value whose p-value is too large to reject it."""
    low, high = curve(level)
    for p, value in unrejected:
        if p > 1 - level and not math.isnan(value):
            low, high = min(low, value), max(high, value)
    return low, high


def of_a_scale(curve: Curve, estimate: float, p: float, level: float) -> Interval:
    """A scale's interval, which reaches 0 just if ``p``, that of the test of 0, is too large."""
    low, high = curve(level)
    if p > 1 - level:
        return 0.0, high
    return low if low > 0 else estimate * (1 - critical(level) / critical(1 - max(p, 1e-15))), high


def chi_square_of(p: float, restrictions: int) -> float:
    """The statistic that has this p-value."""
    return float(scipy.special.chdtri(restrictions, p))
