"""What the estimators that take a formula share."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from simlab.data import formulas
from simlab.data.table import require
from simlab.estimate import Estimate
from simlab.inference.likelihood_ratio import likelihood_ratio_test
from simlab.inference.regression import Regression, terms_of

__all__ = ["Regression", "check_data"]

# Options of formula-based estimators that hold one more list of terms.
_TERM_OPTIONS = (
    "determinants",
    "attributes",
    "sigma_u_terms",
    "sigma_v_terms",
    "scaling",
    "class_terms",
)


def check_data(
    data: pd.DataFrame,
    formula: str,
    entity: str | None = None,
    time: str | None = None,
    **options: Any,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    further = {option: options.get(option) for option in _TERM_OPTIONS}
    before, bar, after = formulas.cut(formula, "|")
    terms = terms_of(f"{before}{'+' * len(bar)}{after}", further)
    require(data, terms, {"entity": entity, "time": time, "cluster": options.get("cluster")})


def fit_and_test(
    model: Regression, restricted: str | None, solve: Callable[[Regression], Estimate]
) -> Estimate:
    """Fit a model and, if one is given, test a formula with fewer terms on the same rows."""
    if restricted is None:
        return solve(model)
    smaller, estimate = model.restricted_to(restricted), solve(model)
    statistic, df, p = likelihood_ratio_test(solve(smaller), estimate)
    estimate.statistics = {**estimate.statistics, "lr_restriction": statistic, "df_restriction": df}
    estimate.p_values = {**estimate.p_values, "restriction": p}
    if math.isnan(p):
        estimate.notes = [*estimate.notes, "No test of the restriction: a fit missed its maximum."]
    return estimate
