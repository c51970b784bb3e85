"""Finds where a monotone function crosses 0, when it can only be measured with noise.

An isotonic regression through all measurements says where to measure next: at two points, a few
Monte Carlo errors either side of the crossing. As those close in, a straight line fits between
them. The root and its interval are that line's (Fieller 1954).
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy  # loads its parts on first use

# The two points lie this many errors from 0. The slope is then known to about a sixth of itself,
# and they are still too near for a bend to matter.
SPREAD = 6
# The line goes through the points within this many times that spread.
WINDOW = 2.2
# The window may be widened by half this many times.
WIDENINGS = 10
# A bend is measured in a window this many times as wide, if that has enough points.
BEND_WINDOW, FEWEST_FOR_BEND = 2, 5
# A height is surely not 0, or surely off a curve, at this many errors. The search looks often.
SURE = 4
Z_95 = 1.959963984540054

Status = Literal["solved", "out of range", "unclear"]


class Root(NamedTuple):
    """An end of the 95% interval is infinite if it lies beyond the points that were measured."""

    status: Status
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class Measurements:
    """Heights at two points or more, in rising order, each from ``counts`` replications."""

    def __init__(
        self, points: np.ndarray, heights: np.ndarray, errors: np.ndarray, counts: np.ndarray
    ) -> None:
        self._points, self._errors, self._counts = points, errors, counts
        fits = [_isotonic(sign * heights, counts) for sign in (1, -1)]
        misfits = [
            counts @ (fit.x - s * heights) ** 2 for fit, s in zip(fits, (1, -1), strict=True)
        ]
        self.is_rising = bool(misfits[0] <= misfits[1])
        # From here on the heights rise.
        self._heights = heights if self.is_rising else -heights
        fit = fits[0] if self.is_rising else fits[1]
        starts = fit.blocks[:-1]
        self._fitted, self._block_heights = fit.x, fit.x[starts]
        self._block_points = np.add.reduceat(points * counts, starts) / fit.weights

    @property
    def is_monotone(self) -> bool:
        """False if the heights surely go both up and down."""
        slack = SURE * self._errors + 1e-9 * np.abs(self._heights)
        return bool((np.abs(self._heights - self._fitted) <= slack).all())

    @property
    def is_out_of_range(self) -> bool:
        """Whether all heights are on one side of 0, and those at the two ends surely."""
        side = np.sign(self._heights[0])
        ends_are_sure = (side * self._heights > SURE * self._errors)[[0, -1]].all()
        return bool(ends_are_sure and (side * self._heights > 0).all())

    def next_points(self, total: int, widest: float = math.inf) -> tuple[float, float]:
        """Where to measure, so as to have this many replications in all.

        The two heights are aimed no farther from 0 than ``widest``.
        """
        if gap := self._gap():
            return (2 * gap[0] + gap[1]) / 3, (gap[0] + 2 * gap[1]) / 3
        reach, line = min(self._reach(total), widest), self._local_line()
        first, last = self._points[[0, -1]]
        if line and line.misfit == 1 and first < line.root < last:
            step = reach / line.slope
            return max(line.root - step, first), min(line.root + step, last)
        # With no crossing so far, measure at the nearer end, and a little way in for the slope.
        centre = min(max(0.0, self._block_heights[0]), self._block_heights[-1])
        return self._point_at(centre - reach), self._point_at(centre + reach)

    def root(self) -> Root:
        """The best estimate from all measurements."""
        if self.is_out_of_range:
            return Root("out of range")
        if not self.is_monotone:
            return Root("unclear")
        if gap := self._gap():
            heights = np.interp(gap, self._points, self._heights)
            return Root("solved", float(np.interp(0.0, heights, gap)), *gap)
        line, (first, last) = self._local_line(), self._points[[0, -1]]
        if not (line and line.has_slope(Z_95, line.misfit) and first <= line.root <= last):
            return Root("unclear")
        lower, upper = line.interval()
        lower, upper = min(lower, line.root), max(upper, line.root)
        return Root(
            "solved",
            line.root,
            lower if lower >= first else -math.inf,
            upper if upper <= last else math.inf,
        )

    def _gap(self) -> tuple[float, float] | None:
        """Two neighbours, surely on opposite sides of 0, and too far off for a straight line."""
        above = int(np.searchsorted(self._fitted, 0.0))
        if not 0 < above < len(self._points):
            return None
        pair = [above - 1, above]
        distances = self._heights[pair] * [-1, 1]
        is_far = distances.sum() > 2 * WINDOW * self._reach(self._counts.sum())
        if is_far and (distances > SURE * self._errors[pair]).all():
            return float(self._points[pair[0]]), float(self._points[pair[1]])
        return None

    def _local_line(self) -> "_Line | None":
        """Through the points near the crossing, or more if it takes those to see a slope."""
        reach, centre = WINDOW * self._reach(self._counts.sum()), self._point_at(0.0)
        for _ in range(WIDENINGS):
            low, high = self._point_at(-reach), self._point_at(reach)
            line = self._line(centre, low, high)
            if line.has_slope(SURE):  # a choice by the heights would favour the lucky ones
                step = reach / line.slope
                line = self._line(line.root, line.root - step, line.root + step)
            if line.has_slope(SURE):
                return line
            reach *= 1.5
        return line if line.has_slope(Z_95) else None

    def _point_at(self, height: float) -> float:
        ends = {"left": self._points[0], "right": self._points[-1]}
        return float(np.interp(height, self._block_heights, self._block_points, **ends))

    def _neighbours(self, point: float) -> list[int]:
        above = min(max(int(np.searchsorted(self._points, point)), 1), len(self._points) - 1)
        return [above - 1, above]

    def _reach(self, total: int) -> float:
        near = self._neighbours(self._point_at(0.0))
        variances = self._errors[near] ** 2 * self._counts[near]
        return SPREAD * math.sqrt(np.average(variances, weights=self._counts[near]) / total)

    def _line(self, centre: float, low: float, high: float) -> "_Line":
        """By least squares through a window, and always the two points around the centre.

        A bend shifts that line. So a parabola through a wider window measures the shift, which is
        taken off, and whose error is counted (Calonico, Cattaneo and Titiunik 2014).
        """
        is_used = (self._points >= low) & (self._points <= high)
        is_used[self._neighbours(centre)] = True
        middle = float(np.average(self._points, weights=self._counts * is_used))
        offsets = self._points - middle
        weights = self._least_squares(offsets, is_used, 1)
        residuals = self._heights - np.polyval((weights @ self._heights)[::-1], offsets)
        is_in_sight = is_used | (np.abs(offsets) <= BEND_WINDOW * (high - low) / 2)
        best_level = weights[0] @ self._heights
        if is_in_sight.sum() >= FEWEST_FOR_BEND:
            shift = (weights[0] @ offsets**2) * self._least_squares(offsets, is_in_sight, 2)[2]
            weights[0] -= shift
            if abs(shift @ self._heights) > SURE * np.linalg.norm(shift * self._errors):
                best_level = weights[0] @ self._heights
        level, slope = weights @ self._heights
        covariance = (weights * self._errors**2) @ weights.T
        return _Line(middle, level, slope, covariance, self._misfit(residuals, is_used), best_level)

    def _least_squares(self, offsets: np.ndarray, is_used: np.ndarray, degree: int) -> np.ndarray:
        """A polynomial's coefficients, from the constant up, as weights on the heights."""
        unit, roots = np.abs(offsets[is_used]).max(), np.sqrt(self._counts * is_used)
        powers = np.vander(offsets / unit, degree + 1, increasing=True)
        return (
            np.linalg.pinv(powers * roots[:, None]) * roots / unit ** np.arange(degree + 1)[:, None]
        )

    def _misfit(self, residuals: np.ndarray, is_used: np.ndarray) -> float:
        """A design that is drawn anew at each point scatters heights by more than their errors."""
        df = is_used.sum() - 2
        if not (df and self._errors[is_used].all()):
            return 1.0
        chi_square = ((residuals[is_used] / self._errors[is_used]) ** 2).sum()
        return float(chi_square / df) if scipy.special.chdtrc(df, chi_square) < 0.05 else 1.0


class _Line(NamedTuple):
    """level + slope (x - middle), with the covariance of the two coefficients.

    ``misfit`` is above 1 if the heights scatter by more than their errors, and multiplies that.
    ``best_level`` is corrected for a bend only if that is clear, since the correction adds noise.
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

    def has_slope(self, errors: float, inflation: float = 1.0) -> bool:
        return bool(self.slope > errors * math.sqrt(inflation * self.covariance[1, 1]))

    def interval(self) -> tuple[float, float]:
        """The x at which the line is within 1.96 errors of 0. The slope must be clear."""
        coefficients = np.array([self.level, self.slope])
        (constant, linear), (_, square) = (
            np.outer(coefficients, coefficients) - Z_95**2 * self.misfit * self.covariance
        )
        half_width = math.sqrt(max(linear**2 - square * constant, 0)) / square
        return (
            self.middle - linear / square - half_width,
            self.middle - linear / square + half_width,
        )


def _isotonic(heights: np.ndarray, counts: np.ndarray) -> "scipy.optimize.OptimizeResult":
    return scipy.optimize.isotonic_regression(heights, weights=counts)
