"""Greene's frontier for a sample that selected itself, in two steps."""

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
from simlab.inference.covariance import Covariance, chosen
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
    kind = chosen(covariance, cluster, "hessian")
    data = with_index_levels(data, entity, time, cluster)
    everyone = _first_step(data, selection, entity, time, cluster)
    candidates = np.flatnonzero(everyone.table.kept)[everyone.y == 1]
    rows = Regression(data.iloc[candidates], formula, entity, time, cluster)
    among = np.flatnonzero(everyone.y == 1)[rows.table.kept]
    return fit_likelihood(Selected(rows, cost, Probit(everyone), among), kind, inference)


def check_data(data: pd.DataFrame, formula: str, selection: str, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    for text in (formula, selection):
        regression.check_data(data, text, **options)


def _first_step(data: pd.DataFrame, selection: str, *labels: str | None) -> Regression:
    try:
        everyone = Regression(data, selection, *labels)
    except InputError as error:
        raise InputError(
            error.problem, "selection" if error.key == "formula" else error.key
        ) from None
    if set(everyone.y) != {0, 1}:
        raise InputError("its left side must be 1 in some rows, and 0 in the others.", "selection")
    everyone.require_rows(len(everyone.names))
    return everyone
