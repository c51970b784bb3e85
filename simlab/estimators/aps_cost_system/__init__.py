"""Ryu's cost system, with technical and allocative inefficiency linked by an APS copula."""

import pandas as pd

from dgp.copulas import Kind
from dgp.settings import checked
from simlab.estimate import Estimate
from simlab.estimators.aps_cost_system.likelihood import prepare
from simlab.estimators.aps_cost_system.model import APSModel
from simlab.estimators.cost_systems.system import Columns, CostSystem, check_data, column_roles
from simlab.estimators.covariance import Covariance

__all__ = ["check_data", "fit", "prepare"]

# An estimated error of the total log-likelihood above this makes a fit unconverged.
MAX_QUADRATURE_ERROR = 0.5


@checked
def fit(
    data: pd.DataFrame,
    *,
    total_cost: str = "cost",
    outputs: Columns = None,
    prices: Columns = None,
    shares: Columns = None,
    copula: Kind = "A",
    covariance: Covariance = "bhhh",
) -> Estimate:
    """Translog cost system with an APS copula, by maximum likelihood (Ryu, section 1.3).

    total_cost: column of total cost, in levels
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    prices: columns of 2 or 3 input prices, in levels (if left out: w1, w2, ...)
    shares: columns of cost shares, in the order of the prices (if left out: s1, s2, ...)
    copula: type of APS copula
    covariance: how standard errors are computed
    """
    roles = column_roles(data, total_cost, outputs, prices, shares)
    model = APSModel(CostSystem.from_frame(data, roles), copula)
    maximum = model.search(model.start())
    estimate = model.estimate(maximum, covariance)
    result = model.evaluate(*model.split(maximum.point))
    estimate.statistics = {"clipped_share": float(result.clipped.mean())}
    if not result.errors.sum() < MAX_QUADRATURE_ERROR:
        estimate.status = "not_converged"
        estimate.notes = ["The integral over xi could not be computed accurately.", *estimate.notes]
    return estimate
