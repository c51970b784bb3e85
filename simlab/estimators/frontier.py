"""The stochastic frontier for a cross-section, or for a panel taken as one."""

import pandas as pd

from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.data import formulas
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
    cost: bool = False,
    distribution: Distribution | None = None,
    determinants: str | None = None,
    restricted: str | None = None,
    entity: str | None = None,
    time: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: Inference = "wald",
) -> Estimate:
    """Frontier of Aigner, Lovell and Schmidt, which is Pitt and Lee's model II.

    formula: as in 'log(y) ~ log(x1) + log(x2)'; determinants may follow a |
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: half-normal (the default), exponential or truncated-normal
    determinants: terms in the truncated normal's mean (Battese and Coelli 1995), as in 'z1 + z2'
    restricted: a formula with fewer terms, for a likelihood-ratio test
    entity: column of firms, for clustering; with time, it is checked for repeated rows
    time: column of periods
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    formula, bar, after = formulas.cut(formula, "|")
    if bar and determinants is not None:
        raise InputError("they are in the formula too. Give them once.", "determinants")
    determinants = after if bar else determinants
    if determinants is not None and distribution not in (None, "truncated-normal"):
        raise InputError("determinants need the truncated-normal. Leave this out.", "distribution")
    shape = distribution or ("half-normal" if determinants is None else "truncated-normal")

    def build(rows: Regression) -> Frontier:
        return Frontier(rows, None, shape, cost, determinants=rows.extra.get("determinants"))

    rows = Regression(data, formula, entity, time, cluster, determinants=determinants)
    return fit_frontier(rows, build, restricted, covariance, cluster, inference)
