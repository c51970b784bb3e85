"""Logit demand, with or without instruments."""

import numpy as np
import pandas as pd

from dgp.parts.choice import Choices
from simlab.estimate import Estimate
from simlab.families.demand.linear import Covariance, MeanUtilityRegression, add_intervals
from simlab.families.demand.markets import Markets, check_data
from simlab.families.demand.outcomes import Label, Outcomes, Solution
from simlab.inference.estimator import estimator
from simlab.inference.instruments import WithInstruments

__all__ = ["check_data", "fit"]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    market: str,
    price: str | None = None,
    entity: str | None = None,
    without: Label | None = None,
    between: list[Label] | str | None = None,
    group: str | None = None,
    covariance: Covariance = "robust",
    inference: WithInstruments = "wald",
) -> Estimate:
    """Logit demand from market shares, by least squares or 2SLS (Ryu, eq. 3.2.2).

    formula: as in 'share ~ x + [price ~ cost + rivals(x)]'; without brackets, price is exogenous
    market: column of markets
    price: column of prices (if left out: one called price or spread, or the endogenous one)
    entity: column of products or institutions
    without: a product whose removal is valued, as welfare_gain
    between: two markets whose consumer surplus is compared, as welfare_change
    group: column by whose values elasticities and welfare are summarised
    covariance: robust to heteroskedasticity, or clustered by product
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    markets = Markets(data, formula, market, entity)
    markets.model.require_instruments()
    outcomes = Outcomes(data, markets, price, without, between, group)

    regression = MeanUtilityRegression(
        markets, markets.model.option_terms["instruments"], covariance
    )
    delta = regression.logit_utilities
    two_stage = regression.solve(delta)
    estimate = regression.report(two_stage, delta, sigmas={})

    choices = Choices(delta, markets.market, markets.tastes, nodes=1)  # no taste is random
    outcomes.add_to(estimate, Solution(delta, np.empty(0), two_stage, choices))
    add_intervals(estimate, two_stage, inference)
    return estimate
