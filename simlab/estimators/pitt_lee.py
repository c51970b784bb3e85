"""Pitt and Lee's model I."""

import pandas as pd

from dgp.parts.corrections import Correction
from simlab.estimate import Estimate
from simlab.families.frontiers.dispatch import fit_scaled
from simlab.families.frontiers.fitting import fit_frontier
from simlab.families.frontiers.intervals import Inference
from simlab.families.frontiers.marginal_effects import add_marginal_effects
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
    time: str | None = None,
    cost: bool = False,
    distribution: Distribution = "half-normal",
    restricted: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: Inference = "wald",
    sigma_u_terms: str | None = None,
    sigma_v_terms: str | None = None,
) -> Estimate:
    """Panel frontier in which each firm keeps its inefficiency (Pitt and Lee, model I).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods, to check for repeated rows
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: of a firm's inefficiency
    sigma_u_terms: terms in log sigma_u, which must not vary within a firm, as in 'z1 + z2'
    sigma_v_terms: terms in log sigma_v
    restricted: a formula with fewer terms, for a likelihood-ratio test
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    terms = {"sigma_u_terms": sigma_u_terms, "sigma_v_terms": sigma_v_terms}
    model = Regression(data, formula, entity, time, cluster, **terms)
    model.require_repeats()
    if model.extra:
        choices = restricted, covariance, cluster, inference
        estimate = fit_scaled(model, model.panel, distribution, cost, None, *choices)
        add_marginal_effects(estimate, model, distribution)
        return estimate

    def build(rows: Regression) -> Frontier:
        return Frontier(rows, rows.panel, distribution, cost)

    return fit_frontier(model, build, restricted, covariance, cluster, inference)
