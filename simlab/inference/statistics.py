"""Adds to a fit functions of its parameters, with errors from the delta method."""

import math

import numpy as np

from simlab.data.columns import spread, with_columns
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import LEVEL, Statistic, critical, delta_ends


def add_statistic(
    estimate: Estimate, name: str, value: float, gradient: np.ndarray, inverted: bool = False
) -> None:
    """Add one statistic, which gets an interval and can be used in ``test`` and ``derive``.

    ``gradient`` has its derivative in each parameter. If ``inverted``, its reciprocal is reported.
    """
    interval_errors = errors_behind_intervals(estimate)
    reported_root = _delta_root(estimate, estimate._reported_errors(), gradient[None])[:, 0]
    interval_root = _delta_root(estimate, interval_errors, gradient[None])[:, 0]
    statistic = Statistic(value, reported_root, interval_root, interval_errors.df, inverted)

    with np.errstate(divide="ignore"):
        reported_value = float(1 / np.float64(value)) if inverted else float(value)
    estimate.statistics = {**estimate.statistics, name: reported_value}
    if np.isfinite(statistic.root).all():
        estimate._statistics = {**estimate._statistics, name: statistic}
        estimate._intervals = estimate._intervals | {name: statistic(LEVEL)}


def add_by_row(
    estimate: Estimate, name: str, values: np.ndarray, gradients: np.ndarray, inverted: bool = False
) -> None:
    """Add a value for each row to ``units``, and their mean to ``statistics``, with 95% intervals.

    ``gradients`` has each value's derivatives in the parameters, as a row. If ``inverted``, the
    reciprocals of the values and of their mean are reported.
    """
    assert estimate._fitted
    add_statistic(estimate, name, float(values.mean()), gradients.mean(axis=0), inverted)

    errors = errors_behind_intervals(estimate)
    std_errors = np.linalg.norm(_delta_root(estimate, errors, gradients, compact=True), axis=0)
    lower, upper = delta_ends(values, critical(LEVEL, errors.df) * std_errors, inverted)
    if inverted:
        with np.errstate(divide="ignore"):
            values = 1 / values

    columns = {name: values, f"{name}_lower": lower, f"{name}_upper": upper}
    rows = spread(estimate._fitted.data.index, estimate._fitted.kept, columns)
    if estimate.units is None:
        estimate.units = rows
    else:
        estimate.units = with_columns(estimate.units, rows)


def errors_behind_intervals(estimate: Estimate) -> Errors:
    """The errors that a fit's intervals rest on, which may not be the ones that it reports."""
    if estimate._uncertainty:
        return estimate._uncertainty.errors
    return estimate._reported_errors()


def _delta_root(
    estimate: Estimate, errors: Errors, gradients: np.ndarray, compact: bool = False
) -> np.ndarray:
    """The root of the covariance of some functions, with a column for each row of ``gradients``.

    A ``compact`` root has no more rows than there are parameters.

    A function may be determined on an edge where its parameters are not. So a withheld error still
    counts, unless it is a slope's or all are withheld, in which case the root is NaN.
    """
    is_used = gradients.any(axis=0)
    root = errors.ordered(list(estimate.params)).root[:, is_used]

    used_names = np.array(list(estimate.params))[is_used].tolist()
    withheld_names = errors.withheld.intersection(used_names)
    lacks_a_slope = any(estimate._role(name) == "slope" for name in withheld_names)
    lacks_all = errors.withheld.issuperset(errors.names)
    if lacks_a_slope or lacks_all or not np.isfinite(root).all():
        return np.full((1, len(gradients)), math.nan)

    if compact and is_used.any():
        root = np.asarray(np.linalg.qr(root, mode="r"))
    return root @ gradients[:, is_used].T
