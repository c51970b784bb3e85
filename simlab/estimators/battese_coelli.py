"""The panel frontier with inefficiency that decays over time."""

from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts.decay import Decay
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.claims import Claims
from simlab.families.frontiers import corrections, scaling_factors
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

CLAIMS = Claims(contains=["pitt-lee"])


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    distribution: ClosedDistribution = "half-normal",
    restricted: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: Inference = "wald",
    sigma_u_terms: str | None = None,
    sigma_v_terms: str | None = None,
    decay: Decay = "exponential",
    last_period: Literal["data", "firm"] = "data",
    noise: Noise = "normal",
    monotone: bool = False,
) -> Estimate:
    """Panel frontier with u_it = exp(-eta (t - T)) u_i (Battese and Coelli 1992).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods: numbers, quarters, months or dates
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: of a firm's inefficiency
    sigma_u_terms: terms in log sigma_u, which must not vary within a firm, as in 'z1 + z2'
    sigma_v_terms: terms in log sigma_v
    decay: that path, or 1 + eta1 (t - T) + eta2 (t - T)^2, or 1 / (1 + exp(eta1 t + eta2 t^2))
    last_period: T is the last period in the data, or each firm's own last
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
    panel = rows.panel
    if panel.times.min() == panel.times.max():
        raise InputError("it has one period. Use the estimator pitt-lee.", "time")
    path = scaling_factors.decay(decay, panel.times, _last_periods(panel, last_period))

    def build(regression: Regression) -> Scaled:
        return Scaled(regression, panel, distribution, cost, path, noise=noise)

    return fit_formula(rows, build, restricted, covariance, cluster, inference, monotone)


def _last_periods(panel: Panel, last_period: Literal["data", "firm"]) -> np.ndarray:
    """Each row's T: the last period in the data, or the last of its own firm."""
    if last_period == "data":
        return np.full(len(panel.times), panel.times.max())
    last_of_firm = np.full(panel.n_firms, -np.inf)
    np.maximum.at(last_of_firm, panel.firm, panel.times)
    return last_of_firm[panel.firm]
