"""Adds to a fit a function of its parameters that has a value in each row."""

import numpy as np

from simlab.data.columns import spread
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import LEVEL, critical


def add_by_row(
    estimate: Estimate,
    name: str,
    values: np.ndarray,
    slopes: np.ndarray,
    errors: Errors,
    inverted: bool = False,
) -> None:
    """The rows go to ``units`` and their mean to ``statistics``, each with its 95% interval.

    ``slopes`` has each row's derivatives in ``errors.names``. If ``inverted``, the reciprocals of
    the values and of their mean are reported.
    """
    assert estimate._fitted
    values, slopes = np.append(values, values.mean()), np.vstack([slopes, slopes.mean(axis=0)])
    used = slopes.any(axis=0)
    variances = (slopes[:, used] @ errors.matrix()[np.ix_(used, used)] * slopes[:, used]).sum(
        axis=1
    )
    reach = critical(LEVEL, errors.df) * np.sqrt(variances.clip(0))
    lower, upper = values - reach, values + reach
    if inverted:
        with np.errstate(divide="ignore"):
            values, lower, upper = 1 / values, 1 / upper, 1 / np.maximum(lower, 0)
        lower = np.where(values > 0, lower, -np.inf)
    estimate.statistics = {**estimate.statistics, name: float(values[-1])}
    if not np.isnan(reach[-1]):
        estimate._intervals = estimate._intervals | {name: (float(lower[-1]), float(upper[-1]))}
    columns = {name: values[:-1], f"{name}_lower": lower[:-1], f"{name}_upper": upper[:-1]}
    rows = spread(estimate._fitted.data.index, estimate._fitted.kept, columns)
    estimate.units = (
        rows
        if estimate.units is None
        else estimate.units.assign(**{k: rows[k].values for k in rows})
    )
