"""Scores an estimate that is an array or a curve as a whole."""

from dataclasses import dataclass

import numpy as np

from simlab.analysis import measures
from simlab.store.records import CURVE, PARAMETER, STATISTIC
from simlab.store.series import Quantity, Series


@dataclass(frozen=True)
class Curve:
    """Each field of ``fits`` has a row for each replication and a column for each point.

    ``positions`` has the points in rising order, or is None if they are not numbers on a line.
    """

    point_names: list[str]
    positions: np.ndarray | None
    fits: Quantity

    def with_truth(self) -> "Curve":
        """Without the points that have no true value in any sample."""
        kept = np.flatnonzero(np.isfinite(self.fits.truth).any(axis=0))
        is_on_line = self.positions is not None and len(kept) > 1
        return Curve(
            [self.point_names[index] for index in kept],
            self.positions[kept] if is_on_line and self.positions is not None else None,
            Quantity(*(field[:, kept] for field in self.fits)),
        )

    def integral(self, heights: np.ndarray) -> np.ndarray:
        """Over the last axis, by the trapezoid rule. Without positions, it is the mean."""
        if not self.point_names:
            return np.full(heights.shape[:-1], np.nan)
        if self.positions is None:
            return np.asarray(heights.mean(axis=-1))
        return np.asarray((heights[..., 1:] + heights[..., :-1]) @ np.diff(self.positions) / 2)

    def squared_errors(self) -> np.ndarray:
        """Each fit's integrated squared error. It is NaN if the fit lacks a point."""
        return self.integral((self.fits.value - self.fits.truth) ** 2)


def curves_of(series: Series) -> dict[str, Curve]:
    """The arrays that an estimator gave in one cell."""
    markers = series.quantities(CURVE)
    if not markers:
        return {}
    quantities = series.quantities(STATISTIC) | series.quantities(PARAMETER)
    curves = {}
    for name, marker in markers.items():
        point_names = [n for n in quantities if n.startswith(f"{name}[") and n.endswith("]")]
        has_named_points = np.nanmin(marker.value) == 1
        positions = _positions(name, point_names) if has_named_points else None
        if positions is not None:
            order = np.argsort(positions)
            point_names, positions = [point_names[index] for index in order], positions[order]
        fields = np.array([quantities[point] for point in point_names]).transpose(1, 2, 0)
        curves[name] = Curve(point_names, positions, Quantity(*fields))
    return curves


def performance(curve: Curve, used: np.ndarray) -> dict[str, float]:
    """The measures of a curve, from the used fits that have all of its points.

    A fit counts in the coverage if it has an interval at some point. A point without one is then
    a miss.
    """
    scored = curve.with_truth()
    squared_errors = scored.squared_errors()
    is_whole = used & ~np.isnan(squared_errors)
    value, std_error, truth, *ends = (field[is_whole] for field in scored.fits)
    lower, upper = measures.intervals(value, std_error, *ends)
    hits = ((lower <= truth) & (truth <= upper))[~np.isnan(lower).all(axis=1)]
    measured = {
        "ise": measures.mean(squared_errors[is_whole]),
        "integrated_squared_bias": _squared_bias(scored, value - truth),
        "pointwise_coverage": measures.mean(hits.mean(axis=1)) if hits.size else measures.UNKNOWN,
        "simultaneous_coverage": measures.proportion(hits.all(axis=1)),
    }
    row: dict[str, float] = {
        "n_points": len(scored.point_names),
        "n_used": int(is_whole.sum()),
        "n_intervals": len(hits),
    }
    for name, (number, error) in measured.items():
        row[name], row[f"{name}_mcse"] = number, error
    return row


def _squared_bias(curve: Curve, errors: np.ndarray) -> measures.Measured:
    """The square of a mean error is too large by that mean's variance, which is taken off.

    What is left is the mean product of two different fits' errors. Its error is the jackknife's.
    """
    count = len(errors)
    if count < 3:
        return measures.UNKNOWN
    products_with_others = curve.integral(errors * (errors.sum(axis=0) - errors))
    total = products_with_others.sum()
    without_each = (total - 2 * products_with_others) / ((count - 1) * (count - 2))
    return float(total / (count * (count - 1))), float(np.sqrt((count - 1) * without_each.var()))


def _positions(name: str, point_names: list[str]) -> np.ndarray | None:
    try:
        positions = np.array([float(point[len(name) + 1 : -1]) for point in point_names])
    except ValueError:
        return None
    return positions if np.isfinite(positions).all() else None
