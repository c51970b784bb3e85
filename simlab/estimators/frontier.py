"""The stochastic frontier for a cross-section, or for a panel taken as one."""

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
    cost: bool = False,
    distribution: Distribution | None = None,
    determinants: str | None = None,
    restricted: str | None = None,
    entity: str | None = None,
    time: str | None = None,
) -> Estimate:
    """Frontier of Aigner, Lovell and Schmidt, which is Pitt and Lee's model II.

    formula: as in 'log(y) ~ log(x1) + log(x2)'; determinants may follow a |
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: half-normal (the default), exponential or truncated-normal
    determinants: terms in the truncated normal's mean (Battese and Coelli 1995), as in 'z1 + z2'
    restricted: a formula with fewer terms, for a likelihood-ratio test
    entity: column of firms; with time, it is checked for repeated rows
    time: column of periods
    """
    formula, bar, after = formula.partition("|")
    if bar and determinants is not None:
        raise InputError("they are in the formula too. Give them once.", "determinants")
    determinants = after if bar else determinants
    if determinants is not None and distribution not in (None, "truncated-normal"):
        raise InputError("determinants need the truncated-normal. Leave this out.", "distribution")
    shape = distribution or ("half-normal" if determinants is None else "truncated-normal")

    def solve(model: Regression) -> Estimate:
        return fit_frontier(model, None, shape, cost, determinants=model.extra.get("determinants"))

    model = Regression(data, formula, entity, time, determinants=determinants)
    return fit_and_test(model, restricted, solve)
