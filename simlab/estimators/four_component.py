"""The model y = x'b + w_i - h_i + v_it - u_it, or generalised true random effects.

w_i is a firm's random effect, h_i its persistent inefficiency, v_it the noise, and u_it transient
inefficiency.
"""

import functools

import pandas as pd

from dgp.parts.corrections import Correction
from simlab.estimate import Estimate
from simlab.estimate.claims import Claims
from simlab.families.frontiers.firm_term import FirmTerm
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood.formula import fit_formula

__all__ = ["check_data", "fit"]

CORRECTIONS = [
    Correction(
        2,
        "its fit without inefficiency could stop far short, which overstated the test of that; and "
        "its floor on sigma_v rose with the size of the firms' effects.",
    )
]

CLAIMS = Claims(contains=["true-random-effects", "pitt-lee"])


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str | None = None,
    cost: bool = False,
    restricted: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: ByProfile = "wald",
    monotone: bool = False,
    sigma_u_terms: str | None = None,
    sigma_v_terms: str | None = None,
    sigma_h_terms: str | None = None,
) -> Estimate:
    """Panel frontier with a random firm effect, and both persistent and transient inefficiency.

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods, to check for repeated rows
    cost: fit a cost frontier, where inefficiency raises the response
    sigma_u_terms: terms in log sigma_u, which may change over time
    sigma_v_terms: terms in log sigma_v
    sigma_h_terms: terms in log sigma_h, which must not change within a firm
    monotone: keep every elasticity at 0 or above, in every row
    restricted: a formula with fewer terms, for a likelihood-ratio test
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    terms = {
        "sigma_u_terms": sigma_u_terms,
        "sigma_v_terms": sigma_v_terms,
        "sigma_h_terms": sigma_h_terms,
    }
    rows = Regression(data, formula, entity, time, cluster, **terms)
    rows.require_repeats()
    build = functools.partial(FirmTerm, cost=cost, kind="four")
    return fit_formula(rows, build, restricted, covariance, cluster, inference, monotone)
