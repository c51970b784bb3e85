"""A frontier with a one-sided error on each side, as when two parties bargain."""

import functools

import pandas as pd

from simlab.estimate import Estimate
from simlab.families.frontiers.two_tier import TwoTier
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood.formula import fit_formula

__all__ = ["check_data", "fit"]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    cost: bool = False,
    sigma_u_terms: str | None = None,
    sigma_w_terms: str | None = None,
    sigma_v_terms: str | None = None,
    weights: str | None = None,
    monotone: bool = False,
    restricted: str | None = None,
    entity: str | None = None,
    time: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Frontier with an exponential shortfall u and an exponential gain w (Polachek and Yoon 1987).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    cost: let u raise the response, and w lower it
    sigma_u_terms: terms in the log of the mean of u
    sigma_w_terms: terms in the log of the mean of w
    sigma_v_terms: terms in log sigma_v
    weights: column of weights for the rows' log-likelihoods; they are scaled to a mean of 1
    monotone: keep every elasticity at 0 or above, in every row
    restricted: a formula with fewer terms, for a likelihood-ratio test
    entity: column of firms, for clustering; with time, it is checked for repeated rows
    time: column of periods
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    terms = {
        "sigma_u_terms": sigma_u_terms,
        "sigma_w_terms": sigma_w_terms,
        "sigma_v_terms": sigma_v_terms,
    }
    rows = Regression(data, formula, entity, time, cluster, weights=weights, **terms)
    build = functools.partial(TwoTier, cost=cost)
    return fit_formula(rows, build, restricted, covariance, cluster, inference, monotone)
