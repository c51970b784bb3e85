"""Least squares in which each firm's intercept is its own quadratic in time."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.columns import spread
from simlab.estimate import Estimate
from simlab.families.firm_effects import (
    FirmTerms,
    WithinIV,
    require_slopes,
    rows_of_long_firms,
    time_columns,
)
from simlab.families.frontiers.relative_efficiency import add_noise_level
from simlab.families.regression import Regression, check_data
from simlab.inference.estimator import ByJackknife, estimator
from simlab.inference.regression import without_intercept

__all__ = ["check_data", "fit"]

# If the firms' paths leave no more than this share of a regressor, what is left is rounding.
_ABSORBED_SHARE = 1e-9


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    time_terms: Literal["linear", "quadratic", "fourier"] = "quadratic",
    covariance: Literal["classical", "cluster"] = "classical",
    inference: ByJackknife = "wald",
) -> Estimate:
    """Each firm has its own path in time, and the best of each period is efficient.

    This is the within estimator of Cornwell, Schmidt and Sickles (1990).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; the firms' paths replace its intercept
    entity: column of firms
    time: column of periods
    cost: the best firm has the lowest path
    time_terms: the form of each firm's path
    covariance: of the slopes; "cluster" is by firm, with no small-sample factor
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    model = Regression(data, formula, entity, time)
    model.require_repeats()
    firm_columns = time_columns(model.panel, time_terms)
    n_terms = firm_columns.shape[1]
    require_slopes([name for name in model.names if name != "Intercept"])

    remedy = "Add periods, or set time_terms to linear."
    rows = rows_of_long_firms(model.panel, np.ones(model.n), n_terms, remedy)
    y = model.y[rows]
    x, names = without_intercept(model.x[rows], model.names)
    panel = model.panel.subset(rows)
    terms = FirmTerms(panel, firm_columns[rows])
    _require_unabsorbed(terms, x, names)

    # With the regressors as their own instruments, this is least squares.
    within = WithinIV(terms, y, (x, names), (x, names))
    estimate = within.estimate(covariance)

    effects = y - x @ within.coefficients - within.residuals
    u = _shortfall_from_best(-effects if cost else effects, panel.period)
    efficiency = np.exp(-u)
    columns = {"efficiency": efficiency, "u": u, "effect": effects}
    estimate._fitted = replace(model.fitted(y - within.residuals, rows), panel=panel)
    estimate.units = spread(model.data.index, estimate._fitted.kept, columns)

    n, ssr = len(y), estimate.statistics["ssr"]
    estimate.loglik = float(-n * (np.log(2 * np.pi * ssr / n) + 1) / 2)
    estimate._n_parameters = len(estimate.params) + panel.n_firms * n_terms
    mean_efficiency = float(panel.means(efficiency).mean())
    estimate.statistics = {"mean_efficiency": mean_efficiency, **estimate.statistics}
    add_noise_level(estimate, estimate.params["sigma_v"] * np.sqrt(terms.leverage), panel.period)
    return estimate


def _require_unabsorbed(terms: FirmTerms, x: np.ndarray, names: list[str]) -> None:
    """Refuse a regressor that the firms' paths explain in full, such as a trend."""
    largest_residuals = np.abs(terms.removed(x)).max(axis=0)
    is_absorbed = largest_residuals <= _ABSORBED_SHARE * np.abs(x).max(axis=0)
    if is_absorbed.any():
        name = names[is_absorbed.argmax()]
        raise InputError(f"each firm's own path in time absorbs {name}. Leave it out.", "formula")


def _shortfall_from_best(performance: np.ndarray, period: np.ndarray) -> np.ndarray:
    """How far each row is below the best row of its period."""
    best = np.full(period.max() + 1, -np.inf)
    np.maximum.at(best, period, performance)
    return np.asarray(best[period] - performance)
