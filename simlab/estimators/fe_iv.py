"""Fixed-effects two-stage least squares."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data.columns import spread, with_index_levels
from simlab.data.lags import with_lags
from simlab.data.masks import narrowed
from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.families.firm_effects import (
    FirmTerms,
    TimeTerms,
    WithinIV,
    require_slopes,
    rows_of_long_firms,
    time_columns,
)
from simlab.families.instrumented import Instrumented
from simlab.inference.estimator import estimator
from simlab.inference.instruments import WithInstruments, add_anderson_rubin, needs_anderson_rubin
from simlab.inference.regression import without_intercept


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str | None = None,
    time_terms: TimeTerms = "none",
    covariance: Literal["classical", "cluster"] = "cluster",
    inference: WithInstruments = "wald",
) -> Estimate:
    """Fixed-effects 2SLS on an unbalanced panel (Rangkakulnuwat, eq. 7).

    formula: as in 'y ~ x + [w ~ z + lag(w, 2)]', where w is endogenous and the rest instrument it
    entity: column of firms
    time: column of periods; lags and time terms need it
    time_terms: a function of time that each firm has besides its intercept
    covariance: of the slopes; "cluster" is by firm, with no small-sample factor
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    if time is None and time_terms != "none":
        raise InputError("time terms need the column of periods. Name it.", "time")
    model, has_every_lag = _model_with_lags(data, formula, entity, time)
    model.require_repeats()
    model.require_instruments()

    firm_columns = time_columns(model.panel, time_terms)
    remedy = "Add periods, or use fewer lags or time terms."
    rows = rows_of_long_firms(model.panel, np.ones(model.n), firm_columns.shape[1], remedy)
    y = model.y[rows]
    x, names = without_intercept(model.x[rows], model.names)
    instruments = without_intercept(model.z[rows], model.instrument_names)
    require_slopes(names)

    terms = FirmTerms(model.panel.subset(rows), firm_columns[rows])
    two_stage = WithinIV(terms, y, (x, names), instruments)
    estimate = two_stage.estimate(covariance)

    # A row was fitted if it has every lag, is complete, and belongs to a firm that is long enough.
    is_fitted = narrowed(has_every_lag, narrowed(model.table.kept, rows))
    residuals = two_stage.residuals
    effects = y - x @ two_stage.coefficients - residuals
    estimate.units = spread(data.index, is_fitted, {"effect": effects, "residual": residuals})
    estimate._fitted = Fitted(data, is_fitted, y, y - residuals, terms.panel)

    if needs_anderson_rubin(estimate, inference):
        add_anderson_rubin(estimate, two_stage, two_stage.df)
    return estimate


def check_data(
    data: pd.DataFrame, formula: str, entity: str, time: str | None = None, **_: Any
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        _model_with_lags(data, formula, entity, time)


def _model_with_lags(
    data: pd.DataFrame, formula: str, entity: str, time: str | None
) -> tuple[Instrumented, np.ndarray]:
    """The model on the rows whose firm was there at every lag, and the mask of those rows."""
    data = with_index_levels(data, entity, time)
    data_with_lags, (rewritten,), has_every_lag = with_lags(data, [formula], entity, time)
    if has_every_lag is None:
        has_every_lag = np.ones(len(data), dtype=bool)
    return Instrumented(data_with_lags[has_every_lag], str(rewritten), entity, time), has_every_lag
