"""Adds to a fit functions of its parameters, with errors from the delta method."""

import math

import numpy as np

from simlab.data.columns import spread, with_columns
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import LEVEL, Statistic, critical, delta_ends


def add_statistic(
    estimate: Estimate, name: str, value: float, slopes: np.ndarray, inverted: bool = False
) -> None:
    """It gets an interval, and ``test`` and ``derive`` take it.

    ``slopes`` has its derivative in each parameter. If ``inverted``, its reciprocal is reported.
    """
    reported, errors = estimate._reported_errors(), _behind_intervals(estimate)
    columns = (_root(estimate, source, slopes[None])[:, 0] for source in (reported, errors))
    statistic = Statistic(value, next(columns), next(columns), errors.df, inverted)
    with np.errstate(divide="ignore"):
        shown = float(1 / np.float64(value)) if inverted else float(value)
    estimate.statistics = {**estimate.statistics, name: shown}
    if np.isfinite(statistic.root).all():
        estimate._statistics = {**estimate._statistics, name: statistic}
        estimate._intervals = estimate._intervals | {name: statistic(LEVEL)}


def add_by_row(
    estimate: Estimate, name: str, values: np.ndarray, slopes: np.ndarray, inverted: bool = False
) -> None:
    """The rows go to ``units`` and their mean to ``statistics``, each with its 95% interval."""
    assert estimate._fitted
    add_statistic(estimate, name, float(values.mean()), slopes.mean(axis=0), inverted)
    errors = _behind_intervals(estimate)
    sizes = np.linalg.norm(_root(estimate, errors, slopes, compact=True), axis=0)
    lower, upper = delta_ends(values, critical(LEVEL, errors.df) * sizes, inverted)
    if inverted:
        with np.errstate(divide="ignore"):
            values = 1 / values
    columns = {name: values, f"{name}_lower": lower, f"{name}_upper": upper}
    rows = spread(estimate._fitted.data.index, estimate._fitted.kept, columns)
    if estimate.units is None:
        estimate.units = rows
    else:
        estimate.units = with_columns(estimate.units, rows)


def _behind_intervals(estimate: Estimate) -> Errors:
    return estimate._uncertainty.errors if estimate._uncertainty else estimate._reported_errors()


def _root(
    estimate: Estimate, errors: Errors, slopes: np.ndarray, compact: bool = False
) -> np.ndarray:
    """A column for each row of ``slopes``. A ``compact`` root has no more rows than parameters.

    A function may be determined on an edge where its parameters are not, so a withheld error still
    counts, unless it is a slope's or all are withheld.
    """
    is_used = slopes.any(axis=0)
    root = errors.ordered(list(estimate.params)).root[:, is_used]
    used = np.array(list(estimate.params))[is_used].tolist()
    lacks_a_slope = any(estimate._role(n) == "slope" for n in errors.withheld.intersection(used))
    if lacks_a_slope or errors.withheld.issuperset(errors.names) or not np.isfinite(root).all():
        return np.full((1, len(slopes)), math.nan)
    if compact and is_used.any():
        root = np.asarray(np.linalg.qr(root, mode="r"))
    return root @ slopes[:, is_used].T
