"""The panel frontier with inefficiency that decays over time."""

import pandas as pd

from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.estimate import Estimate
from simlab.families.frontiers.fitting import fit_frontier
from simlab.families.frontiers.intervals import Inference
from simlab.families.frontiers.model import Distribution, Frontier
from simlab.families.frontiers.search import SEVERAL_STARTS
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator

__all__ = ["check_data", "fit"]

CORRECTIONS = [Correction(2, *SEVERAL_STARTS)]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    distribution: Distribution = "half-normal",
    restricted: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: Inference = "wald",
) -> Estimate:
    """Panel frontier with u_it = exp(-eta (t - T)) u_i (Battese and Coelli 1992).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods: numbers, quarters, months or dates; T is the last in the data
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: of a firm's inefficiency
    restricted: a formula with fewer terms, for a likelihood-ratio test
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    model = Regression(data, formula, entity, time, cluster)
    model.require_repeats()
    times = model.panel.times
    if times.min() == times.max():
        raise InputError("it has one period. Use the estimator pitt-lee.", "time")
    decay = (times.max() - times)[:, None], ["eta"]

    def build(rows: Regression) -> Frontier:
        return Frontier(rows, rows.panel, distribution, cost, scaling=decay)

    return fit_frontier(model, build, restricted, covariance, cluster, inference)
