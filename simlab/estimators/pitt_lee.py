"""Pitt and Lee's model I."""

import pandas as pd

from dgp.settings import checked
from simlab.estimate import Estimate
from simlab.families.frontiers.fitting import Distribution, fit_frontier
from simlab.families.regression import Regression, check_data, fit_and_test

__all__ = ["check_data", "fit"]


@checked
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str | None = None,
    cost: bool = False,
    distribution: Distribution = "half-normal",
    restricted: str | None = None,
) -> Estimate:
    """Panel frontier in which each firm keeps its inefficiency (Pitt and Lee, model I).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods, to check for repeated rows
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: of a firm's inefficiency
    restricted: a formula with fewer terms, for a likelihood-ratio test
    """
    model = Regression(data, formula, entity, time)
    model.require_repeats()
    return fit_and_test(model, restricted, lambda m: fit_frontier(m, m.panel, distribution, cost))
