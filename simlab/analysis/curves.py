"""Scores an estimate that is an array or a curve as a whole."""

from dataclasses import dataclass

import numpy as np

from simlab.analysis import measures
from simlab.store.records import CURVE, PARAMETER, STATISTIC
from simlab.store.series import Quantity, Series

# The jackknife leaves out one fit, and a product of two different fits' errors needs two more.
FEWEST_FOR_SQUARED_BIAS = 3


@dataclass(frozen=True)
class Curve:
    """One estimator's fits of an array, in one cell.

    Each field of ``fits`` has a row for each replication and a column for each point.
    ``positions`` has the points in rising order, or is None if they are not numbers on a line.
    """

    point_names: list[str]
    positions: np.ndarray | None
    fits: Quantity

    def with_truth(self) -> "Curve":
        """The curve without the points that have no true value in any sample."""
        columns = np.flatnonzero(np.isfinite(self.fits.truth).any(axis=0))
        positions = None
        if self.positions is not None and len(columns) > 1:  # one point spans no line
            positions = self.positions[columns]
        return Curve(
            point_names=[self.point_names[column] for column in columns],
            positions=positions,
            fits=Quantity(*(field[:, columns] for field in self.fits)),
        )

    def integral(self, heights: np.ndarray) -> np.ndarray:
        """The integral over the last axis, by the trapezoid rule, or the mean if on no line."""
        if not self.point_names:
            return np.full(heights.shape[:-1], np.nan)
        if self.positions is None:
            return np.asarray(heights.mean(axis=-1))
        sums_of_neighbours = heights[..., 1:] + heights[..., :-1]
        return np.asarray(sums_of_neighbours @ np.diff(self.positions) / 2)

    def squared_errors(self) -> np.ndarray:
        """Each fit's integrated squared error. It is NaN if the fit lacks a point."""
        return self.integral((self.fits.value - self.fits.truth) ** 2)


def curves_of(series: Series) -> dict[str, Curve]:
    """The arrays that an estimator gave in one cell, by name."""
    markers = series.quantities(CURVE)
    if not markers:
        return {}
    quantities = series.quantities(STATISTIC) | series.quantities(PARAMETER)

    curves = {}
    for name, marker in markers.items():
        point_names = [
            other for other in quantities if other.startswith(f"{name}[") and other.endswith("]")
        ]
        has_named_points = np.nanmin(marker.value) == 1  # it is 0 if they are just numbered
        positions = _positions(name, point_names) if has_named_points else None
        if positions is not None:
            order = np.argsort(positions)
            point_names = [point_names[index] for index in order]
            positions = positions[order]

        fields = np.array([quantities[point] for point in point_names]).transpose(1, 2, 0)
        curves[name] = Curve(point_names, positions, Quantity(*fields))
    return curves


def performance(curve: Curve, used: np.ndarray) -> dict[str, float]:
    """The measures of a curve, from the used fits that have all of its points.

    A fit counts in the coverage if it has an interval at some point. A point without one is then
    a miss.
    """
    curve = curve.with_truth()
    squared_errors = curve.squared_errors()
    is_complete = used & ~np.isnan(squared_errors)
    value, std_error, truth, lower, upper = (field[is_complete] for field in curve.fits)

    lower, upper = measures.intervals(value, std_error, lower, upper)
    has_interval = ~np.isnan(lower).all(axis=1)
    hits = ((lower <= truth) & (truth <= upper))[has_interval]

    by_measure = {
        "ise": measures.mean(squared_errors[is_complete]),
        "integrated_squared_bias": _squared_bias(curve, value - truth),
        "pointwise_coverage": measures.mean(hits.mean(axis=1)) if hits.size else measures.UNKNOWN,
        "simultaneous_coverage": measures.proportion(hits.all(axis=1)),
    }
    row: dict[str, float] = {
        "n_points": len(curve.point_names),
        "n_used": int(is_complete.sum()),
        "n_intervals": len(hits),
    }
    for name, measured in by_measure.items():
        row |= measures.as_columns(name, measured)
    return row


def _squared_bias(curve: Curve, errors: np.ndarray) -> measures.Measured:
    """The integrated squared bias, with the jackknife's error. ``errors`` has a row for each fit.

    The square of a mean error is too large by that mean's variance, which is taken off. What is
    left is the mean product of two different fits' errors.
    """
    n = len(errors)
    if n < FEWEST_FOR_SQUARED_BIAS:
        return measures.UNKNOWN
    products_with_others = curve.integral(errors * (errors.sum(axis=0) - errors))
    total = products_with_others.sum()
    squared_bias = total / (n * (n - 1))

    without_each_fit = (total - 2 * products_with_others) / ((n - 1) * (n - 2))
    jackknife_error = np.sqrt((n - 1) * without_each_fit.var())
    return measures.Measured(float(squared_bias), float(jackknife_error))


def _positions(name: str, point_names: list[str]) -> np.ndarray | None:
    """The number in the brackets of each point's name, or None unless all are finite numbers."""
    labels = [point.removeprefix(f"{name}[").removesuffix("]") for point in point_names]
    try:
        positions = np.array([float(label) for label in labels])
    except ValueError:
        return None
    return positions if np.isfinite(positions).all() else None
