"""Pitt and Lee's model I, y_it = x_it'b + v_it - u_i: a firm's inefficiency never changes."""

import pandas as pd

from simlab.estimate import Estimate
from simlab.families.frontiers import corrections
from simlab.families.frontiers.closed_forms import ClosedDistribution
from simlab.families.frontiers.scaled import Scaled
from simlab.families.frontiers.scaled_form import Noise
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.likelihood.formula import fit_formula
from simlab.likelihood.intervals import Inference

__all__ = ["check_data", "fit"]

CORRECTIONS = corrections.of_scaled()


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str | None = None,
    cost: bool = False,
    distribution: ClosedDistribution = "half-normal",
    restricted: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: Inference = "wald",
    sigma_u_terms: str | None = None,
    sigma_v_terms: str | None = None,
    noise: Noise = "normal",
    monotone: bool = False,
) -> Estimate:
    """Panel frontier in which each firm keeps its inefficiency (Pitt and Lee, model I).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods, to check for repeated rows
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: of a firm's inefficiency
    sigma_u_terms: terms in log sigma_u, which must not vary within a firm, as in 'z1 + z2'
    sigma_v_terms: terms in log sigma_v
    noise: its distribution; t allows heavy tails, and adds the parameter noise_df
    monotone: keep every elasticity at 0 or above, in every row
    restricted: a formula with fewer terms, for a likelihood-ratio test
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    terms = {"sigma_u_terms": sigma_u_terms, "sigma_v_terms": sigma_v_terms}
    rows = Regression(data, formula, entity, time, cluster, **terms)
    rows.require_repeats()

    def build(regression: Regression) -> Scaled:
        return Scaled(regression, rows.panel, distribution, cost, noise=noise)

    return fit_formula(rows, build, restricted, covariance, cluster, inference, monotone)
