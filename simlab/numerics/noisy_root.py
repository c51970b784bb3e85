"""Finds where a monotone function crosses 0, when it can only be measured with noise.

The function is measured at *points*. Each measurement is a *height*, with a Monte Carlo standard
*error*.

An isotonic regression through all measurements says where to measure next: at two points, a few
errors either side of the crossing. As those close in, a straight line fits between them. The root
and its interval are that line's (Fieller 1954).
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy  # loads its parts on first use

# The two points are aimed at heights this many errors from 0. The slope is then known to about a
# sixth of itself, and they are still too near for curvature to matter.
TARGET_ERRORS = 6
# The line goes through the points whose heights are within this many times that target.
WINDOW = 2.2
# If those show no clear slope, the window is widened by this factor, up to WIDENINGS times.
WIDENING_FACTOR = 1.5
WIDENINGS = 10
# Curvature is measured in a window this many times as wide, if that has enough points.
CURVATURE_WINDOW = 2
FEWEST_FOR_CURVATURE = 5
# A height is surely not 0, or surely off a curve, at this many errors. The number is high because
# the search looks often.
SURE = 4
# A height with no Monte Carlo error may still differ from its fit by this fraction, from rounding.
RELATIVE_ROUNDING = 1e-9
# The level of the chi-square test that heights scatter about the line by more than their errors.
MISFIT_LEVEL = 0.05
Z_95 = 1.959963984540054

Status = Literal["solved", "out of range", "unclear"]


class Root(NamedTuple):
    """Where the function crosses 0, with a 95% interval.

    An end of the interval is infinite if it lies beyond the points that were measured.
    """

    status: Status
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class Measurements:
    """Heights and their errors at two points or more, each from ``counts`` replications.

    The points are in rising order. A falling function is negated, so that the methods can take
    the heights to rise.
    """

    def __init__(
        self, points: np.ndarray, heights: np.ndarray, errors: np.ndarray, counts: np.ndarray
    ) -> None:
        self._points = points
        self._errors = errors
        self._counts = counts

        rising, rising_misfit = _isotonic(heights, counts)
        falling, falling_misfit = _isotonic(-heights, counts)
        self.is_rising = bool(rising_misfit <= falling_misfit)
        self._heights = heights if self.is_rising else -heights
        isotonic = rising if self.is_rising else falling
        self._fitted = isotonic.x

        # The isotonic fit is constant on blocks of points. Each block is placed at its mean point.
        block_starts = isotonic.blocks[:-1]
        self._block_heights = isotonic.x[block_starts]
        self._block_points = np.add.reduceat(points * counts, block_starts) / isotonic.weights

    @property
    def is_monotone(self) -> bool:
        """False if the heights surely go both up and down."""
        slack = SURE * self._errors + RELATIVE_ROUNDING * np.abs(self._heights)
        return bool((np.abs(self._heights - self._fitted) <= slack).all())

    @property
    def is_out_of_range(self) -> bool:
        """Whether all heights are on one side of 0, and those at the two ends surely."""
        distances = np.sign(self._heights[0]) * self._heights
        is_sure = distances > SURE * self._errors
        return bool(is_sure[0] and is_sure[-1] and (distances > 0).all())

    def next_points(self, total: int, widest: float = math.inf) -> tuple[float, float]:
        """The two points to measure next, which will bring the replications to ``total``.

        The two heights are aimed no farther from 0 than ``widest``.
        """
        if bracket := self._wide_bracket():
            low, high = bracket
            return (2 * low + high) / 3, (low + 2 * high) / 3

        target = min(self._target_height(total), widest)
        line = self._local_line()
        first, last = self._points[0], self._points[-1]
        if line and line.misfit == 1 and first < line.root < last:
            step = target / line.slope
            return max(line.root - step, first), min(line.root + step, last)

        # With no crossing so far, measure at the nearer end, and a little way in for the slope.
        centre = min(max(0.0, self._block_heights[0]), self._block_heights[-1])
        return self._point_at(centre - target), self._point_at(centre + target)

    def root(self) -> Root:
        """The best estimate of the crossing from all measurements."""
        if self.is_out_of_range:
            return Root("out of range")
        if not self.is_monotone:
            return Root("unclear")
        if bracket := self._wide_bracket():
            heights = np.interp(bracket, self._points, self._heights)
            return Root("solved", float(np.interp(0.0, heights, bracket)), *bracket)

        line = self._local_line()
        first, last = self._points[0], self._points[-1]
        if not (line and line.has_slope(Z_95, line.misfit) and first <= line.root <= last):
            return Root("unclear")

        # The root and the interval may rest on different levels, so the interval is made to fit.
        lower, upper = line.interval()
        lower = min(lower, line.root)
        upper = max(upper, line.root)
        return Root(
            "solved",
            line.root,
            lower if lower >= first else -math.inf,
            upper if upper <= last else math.inf,
        )

    def _wide_bracket(self) -> tuple[float, float] | None:
        """Two neighbouring points, surely on opposite sides of 0, and too far apart for a line."""
        above = int(np.searchsorted(self._fitted, 0.0))
        if not 0 < above < len(self._points):
            return None

        below = above - 1
        distances = np.array([-self._heights[below], self._heights[above]])
        are_far = distances.sum() > 2 * WINDOW * self._target_height(self._counts.sum())
        are_sure = (distances > SURE * self._errors[[below, above]]).all()
        if are_far and are_sure:
            return float(self._points[below]), float(self._points[above])
        return None

    def _local_line(self) -> "_Line | None":
        """The line through the points near the crossing, or through more if a slope needs them.

        It is None if even the widest window shows no slope.
        """
        half_window = WINDOW * self._target_height(self._counts.sum())
        crossing = self._point_at(0.0)
        for _ in range(WIDENINGS):
            line = self._line(crossing, self._point_at(-half_window), self._point_at(half_window))
            if line.has_slope(SURE):
                # Choose the points again, by the line: their own heights favour the lucky ones.
                step = half_window / line.slope
                line = self._line(line.root, line.root - step, line.root + step)
            if line.has_slope(SURE):
                return line
            half_window *= WIDENING_FACTOR
        return line if line.has_slope(Z_95) else None

    def _point_at(self, height: float) -> float:
        """Where the isotonic fit has this height, or the nearer end if it never does."""
        first, last = self._points[0], self._points[-1]
        point = np.interp(height, self._block_heights, self._block_points, left=first, right=last)
        return float(point)

    def _neighbours(self, point: float) -> list[int]:
        """The indices of the measured points either side of this one, or of the nearest two."""
        above = int(np.searchsorted(self._points, point))
        above = min(max(above, 1), len(self._points) - 1)
        return [above - 1, above]

    def _target_height(self, total: int) -> float:
        """TARGET_ERRORS times the error that ``total`` replications would have at the crossing."""
        neighbours = self._neighbours(self._point_at(0.0))
        counts = self._counts[neighbours]
        variance_of_one = np.average(self._errors[neighbours] ** 2 * counts, weights=counts)
        return TARGET_ERRORS * math.sqrt(variance_of_one / total)

    def _line(self, centre: float, low: float, high: float) -> "_Line":
        """The least-squares line through the points in a window, and the two around its centre.

        Curvature biases the line's level. So a parabola through a wider window measures the bias,
        which is taken off, and whose error is counted (Calonico, Cattaneo and Titiunik 2014).
        """
        is_used = (self._points >= low) & (self._points <= high)
        is_used[self._neighbours(centre)] = True
        middle = float(np.average(self._points, weights=self._counts * is_used))
        offsets = self._points - middle

        weights = self._polynomial_weights(offsets, is_used, degree=1)
        level_weights = weights[0]  # a view, so that its correction below is also in ``weights``
        level, slope = weights @ self._heights
        misfit = self._misfit(self._heights - (slope * offsets + level), is_used)
        best_level = level_weights @ self._heights

        is_in_wider = is_used | (np.abs(offsets) <= CURVATURE_WINDOW * (high - low) / 2)
        if is_in_wider.sum() >= FEWEST_FOR_CURVATURE:
            _, _, square_weights = self._polynomial_weights(offsets, is_in_wider, degree=2)
            bias_weights = (level_weights @ offsets**2) * square_weights
            level_weights -= bias_weights
            bias_error = np.linalg.norm(bias_weights * self._errors)
            if abs(bias_weights @ self._heights) > SURE * bias_error:
                best_level = level_weights @ self._heights

        level, slope = weights @ self._heights
        covariance = (weights * self._errors**2) @ weights.T
        return _Line(middle, level, slope, covariance, misfit, best_level)

    def _polynomial_weights(
        self, offsets: np.ndarray, is_used: np.ndarray, degree: int
    ) -> np.ndarray:
        """The weights on the heights that give a least-squares polynomial in the offsets.

        There is a row for each coefficient, from the constant up.
        """
        unit = np.abs(offsets[is_used]).max()
        root_counts = np.sqrt(self._counts * is_used)
        powers = np.vander(offsets / unit, degree + 1, increasing=True)
        weights = np.linalg.pinv(powers * root_counts[:, None]) * root_counts
        return weights / unit ** np.arange(degree + 1)[:, None]

    def _misfit(self, residuals: np.ndarray, is_used: np.ndarray) -> float:
        """The residuals' chi-square over its degrees of freedom if that is significant, or else 1.

        A design that is drawn anew at each point scatters heights by more than their errors.
        """
        df = is_used.sum() - 2
        if df == 0 or not self._errors[is_used].all():
            return 1.0
        chi_square = ((residuals[is_used] / self._errors[is_used]) ** 2).sum()
        is_significant = scipy.special.chdtrc(df, chi_square) < MISFIT_LEVEL
        return float(chi_square / df) if is_significant else 1.0


class _Line(NamedTuple):
    """The line level + slope (x - middle), with the covariance of its two coefficients.

    ``misfit`` multiplies the covariance, and is above 1 if the heights scatter by more than their
    errors. ``level`` is corrected for curvature wherever that could be measured. ``best_level`` is
    corrected only if the curvature is clear, since the correction adds noise.
    """

    middle: float
    level: float
    slope: float
    covariance: np.ndarray
    misfit: float
    best_level: float

    @property
    def root(self) -> float:
        return self.middle - self.best_level / self.slope

    def has_slope(self, n_errors: float, inflation: float = 1.0) -> bool:
        """Whether the slope exceeds so many errors, with its variance times ``inflation``."""
        return bool(self.slope > n_errors * math.sqrt(inflation * self.covariance[1, 1]))

    def interval(self) -> tuple[float, float]:
        """The x at which the line is within 1.96 errors of 0. The slope must be clear.

        With d = x - middle, the ends solve constant + 2 linear d + square d^2 = 0.
        """
        coefficients = np.array([self.level, self.slope])
        quadratic = np.outer(coefficients, coefficients) - Z_95**2 * self.misfit * self.covariance
        constant, linear, square = quadratic[0, 0], quadratic[0, 1], quadratic[1, 1]
        centre = self.middle - linear / square
        half_width = math.sqrt(max(linear**2 - square * constant, 0)) / square
        return centre - half_width, centre + half_width


def _isotonic(
    heights: np.ndarray, counts: np.ndarray
) -> tuple["scipy.optimize.OptimizeResult", float]:
    """The rising isotonic regression of the heights, and its weighted sum of squared residuals."""
    regression = scipy.optimize.isotonic_regression(heights, weights=counts)
    return regression, counts @ (regression.x - heights) ** 2
