"""Fixed-effects two-stage least squares."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import DataWarning, InputError
from simlab.data.columns import spread, with_index_levels
from simlab.data.lags import with_lags
from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.families.firm_effects import FirmTerms, TimeTerms, WithinIV, long_enough, time_columns
from simlab.families.instrumented import Instrumented
from simlab.inference.estimator import estimator
from simlab.inference.instruments import WithInstruments, add_anderson_rubin, needs_anderson_rubin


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
    model, candidates = _model(data, formula, entity, time)
    model.require_repeats()
    model.require_instruments()
    own = time_columns(model.panel, time_terms)
    remedy = "Add periods, or use fewer lags or time terms."
    rows = long_enough(model.panel, np.ones(model.n), own.shape[1], remedy)
    (x, names), instruments = (
        (
            matrix[rows][:, [n != "Intercept" for n in labels]],
            [n for n in labels if n != "Intercept"],
        )
        for matrix, labels in ((model.x, model.names), (model.z, model.instrument_names))
    )
    if not names or "sigma_v" in names:
        raise InputError("give at least one regressor, and none called sigma_v.", "formula")
    y, terms = model.y[rows], FirmTerms(model.panel.subset(rows), own[rows])
    solved = WithinIV(terms, y, (x, names), instruments)
    estimate = solved.estimate(covariance)
    used = np.isin(np.arange(len(data)), np.flatnonzero(candidates)[model.table.kept][rows])
    columns = {"effect": y - x @ solved.coefficients - solved.residuals}
    estimate.units = spread(data.index, used, columns | {"residual": solved.residuals})
    estimate._fitted = Fitted(data, used, y, y - solved.residuals, terms.panel)
    if needs_anderson_rubin(estimate, inference):
        add_anderson_rubin(estimate, solved, solved.df)
    return estimate


def check_data(
    data: pd.DataFrame, formula: str, entity: str, time: str | None = None, **_: Any
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        _model(data, formula, entity, time)


def _model(
    data: pd.DataFrame, formula: str, entity: str, time: str | None
) -> tuple[Instrumented, np.ndarray]:
    """The model on the rows whose firm was there at every lag, and the mask of those rows."""
    data = with_index_levels(data, entity, time)
    extended, (text,), reached = with_lags(data, [formula], entity, time)
    reached = np.ones(len(data), dtype=bool) if reached is None else reached
    return Instrumented(extended[reached], str(text), entity, time), reached
