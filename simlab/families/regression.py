"""What the estimators that take a formula share."""

from typing import Any

import pandas as pd

from simlab.data import columns, formulas
from simlab.data.table import require
from simlab.inference.regression import Regression, terms_of

__all__ = ["Regression", "check_data"]

# Options of formula-based estimators that hold one more list of terms.
_TERM_OPTIONS = (
    "determinants",
    "attributes",
    "sigma_u_terms",
    "sigma_v_terms",
    "sigma_w_terms",
    "sigma_h_terms",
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
    # The terms after a bar need their columns as much as the regressors do.
    before, bar, after = formulas.cut(formula, "|")
    if bar:
        formula = f"{before}+{after}"
    terms = terms_of(formula, {option: options.get(option) for option in _TERM_OPTIONS})
    require(data, terms, {"entity": entity, "time": time, "cluster": options.get("cluster")})
    if options.get("weights") is not None:
        columns.require(data, {"weights": [options["weights"]]})
