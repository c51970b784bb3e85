"""Greene's frontier for a sample that selected itself, in two steps.

The first step is a probit of being selected, on all rows. The second is the frontier of those that
were.
"""

from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data.columns import with_index_levels
from simlab.estimate import Estimate
from simlab.families import regression
from simlab.families.frontiers.probit import Probit
from simlab.families.frontiers.selection import Selected
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance, covariance_to_use
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood import corrections
from simlab.likelihood.fitting import fit_likelihood

CORRECTIONS = corrections.shared(2)


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    selection: str,
    cost: bool = False,
    entity: str | None = None,
    time: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Half-normal frontier whose noise is correlated with being in the sample (Greene 2010).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; only the selected rows need its columns
    selection: a probit for all rows, as in 'd ~ z1 + z2', where d is 1 if selected and else 0
    cost: fit a cost frontier, where inefficiency raises the response
    entity: column of firms, for clustering; with time, it is checked for repeated rows
    time: column of periods
    covariance: how standard errors are computed; each kind allows for the probit's error
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    kind = covariance_to_use(covariance, cluster, "hessian")
    data = with_index_levels(data, entity, time, cluster)
    everyone = _selection_regression(data, selection, entity, time, cluster)
    is_selected = everyone.y == 1

    # Each step drops the rows that lack one of its own columns.
    positions_in_data = np.flatnonzero(everyone.table.kept)[is_selected]
    rows = Regression(data.iloc[positions_in_data], formula, entity, time, cluster)
    positions_in_probit = np.flatnonzero(is_selected)[rows.table.kept]

    model = Selected(rows, cost, Probit(everyone), positions_in_probit)
    return fit_likelihood(model, kind, inference)


def check_data(data: pd.DataFrame, formula: str, selection: str, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    for text in (formula, selection):
        regression.check_data(data, text, **options)


def _selection_regression(
    data: pd.DataFrame, selection: str, entity: str | None, time: str | None, cluster: str | None
) -> Regression:
    """The rows of the probit. An error in its formula is blamed on the option selection."""
    try:
        everyone = Regression(data, selection, entity, time, cluster)
    except InputError as error:
        option = "selection" if error.key == "formula" else error.key
        raise InputError(error.problem, option) from None
    if set(everyone.y) != {0, 1}:
        raise InputError("its left side must be 1 in some rows, and 0 in the others.", "selection")
    everyone.require_rows(len(everyone.names))
    return everyone
