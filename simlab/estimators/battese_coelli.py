"""The panel frontier with inefficiency that decays over time."""

import pandas as pd

from dgp.errors import InputError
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
    time: str,
    cost: bool = False,
    distribution: Distribution = "half-normal",
    restricted: str | None = None,
) -> Estimate:
    """Panel frontier with u_it = exp(-eta (t - T)) u_i (Battese and Coelli 1992).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods: numbers, quarters, months or dates; T is the last in the data
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: of a firm's inefficiency
    restricted: a formula with fewer terms, for a likelihood-ratio test
    """
    model = Regression(data, formula, entity, time)
    model.require_repeats()
    times = model.panel.times
    if times.min() == times.max():
        raise InputError("it has one period. Use the estimator pitt-lee.", "time")
    decay = (times.max() - times)[:, None], ["eta"]
    return fit_and_test(
        model, restricted, lambda m: fit_frontier(m, m.panel, distribution, cost, scaling=decay)
    )
