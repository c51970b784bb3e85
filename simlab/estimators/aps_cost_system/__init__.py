"""Ryu's cost system, with technical and allocative inefficiency linked by an APS copula."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import chdtrc

from dgp.copulas import Kind
from simlab.data.columns import name_rows
from simlab.data.roles import Columns
from simlab.estimate import Estimate
from simlab.estimators.aps_cost_system.four_step import four_steps
from simlab.estimators.aps_cost_system.likelihood import prepare
from simlab.estimators.aps_cost_system.model import APSModel
from simlab.estimators.aps_cost_system.posterior import posterior_means
from simlab.estimators.aps_cost_system.search import best_maximum, independent_maximum
from simlab.estimators.aps_cost_system.simulator import Simulator
from simlab.families.averages import add_units
from simlab.families.cost_systems.system import CostSystem, check_data, column_roles
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile

__all__ = ["check_data", "fit", "prepare"]

# An estimated error of the total log-likelihood above this makes a fit unconverged.
MAX_QUADRATURE_ERROR = 0.5


@estimator
def fit(
    data: pd.DataFrame,
    *,
    total_cost: str = "cost",
    outputs: Columns = None,
    prices: Columns = None,
    shares: Columns = None,
    group: str | None = None,
    copula: Kind = "A",
    method: Literal["quadrature", "simulated"] = "quadrature",
    draws: Annotated[int, Field(ge=10, le=1_000_000)] = 10_000,
    covariance: Covariance = "bhhh",
    inefficiency: Literal["posterior", "four-step"] = "posterior",
    test_theta: bool = True,
    starts: Annotated[int, Field(ge=1, le=1000)] = 1,
    rng: np.random.Generator | None = None,
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Translog cost system with an APS copula, by maximum likelihood (Ryu, section 1.3).

    total_cost: column of total cost, in levels
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    prices: columns of 2 or 3 input prices, in levels (if left out: w1, w2, ...)
    shares: columns of cost shares, in the order of the prices (if left out: s1, s2, ...)
    group: column by whose values inefficiency is averaged
    copula: type of APS copula
    method: how the likelihood is integrated; "simulated" is the paper's, and far slower
    draws: Halton draws for each firm, if simulated
    covariance: how standard errors are computed
    inefficiency: how each firm's inefficiency is predicted; "four-step" is the paper's
    test_theta: also fit with theta = 0, for a likelihood-ratio test
    starts: searches to take the best of; all but the first start at random
    cluster: column to cluster standard errors by
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    rng = np.random.Generator(np.random.PCG64(0)) if rng is None else rng
    check_data(data, total_cost, outputs, prices, shares, group, cluster)
    system = CostSystem.from_frame(data, column_roles(data, total_cost, outputs, prices, shares))
    simulator = Simulator(system.shares[:, 1:], draws, rng) if method == "simulated" else None
    model = APSModel(system, copula, simulator)
    maximum = best_maximum(model, starts, rng)
    if test_theta:
        maximum, restricted = independent_maximum(model, maximum)
    estimate = model.estimate(data, maximum, covariance, cluster)
    if test_theta and restricted.converged:
        ratio = max(0.0, 2 * (maximum.loglik - restricted.loglik))
        estimate.p_values = {"theta_zero": float(chdtrc(model.n_shares, ratio))}
        estimate.statistics = {"lr_theta_zero": ratio}
    elif test_theta:
        estimate.notes = [*estimate.notes, "No test of theta = 0: that fit did not converge."]

    coordinates, scales, own = model.split(maximum.point)
    residuals, parameters = (
        system.residuals(coordinates),
        model.structural(coordinates, scales, own),
    )
    result = model.quadrature.evaluate(residuals, parameters)
    estimate.statistics = {**estimate.statistics, "clipped_share": float(result.clipped.mean())}
    if simulator is None and not result.errors.sum() < MAX_QUADRATURE_ERROR:
        estimate.status = "not_converged"
        estimate.notes = ["The integral over xi could not be computed accurately.", *estimate.notes]
    if simulator is not None:
        error = maximum.loglik - result.logliks.sum()
        estimate.statistics = {**estimate.statistics, "simulation_error": float(error)}
        if abs(error) > MAX_QUADRATURE_ERROR:
            estimate.notes = [
                f"Simulation moves the log-likelihood by {error:.3g}, so the estimates and their "
                "errors are unreliable. Use more draws, or quadrature.",
                *estimate.notes,
            ]

    if inefficiency == "posterior":
        units = posterior_means(model.quadrature, residuals, parameters)
    else:
        optimal = parameters.frontier.shares(system.log_outputs, system.log_prices)
        units, unsolved = four_steps(optimal, residuals, parameters)
        if unsolved.any():
            where = name_rows(system.rows.index, unsolved)
            estimate.notes = [
                *estimate.notes,
                f"No xi gives the shares of {where}; the nearest is used.",
            ]
    if estimate.params["sigma_u"] == 0:  # the search stops just short of 0
        units["efficiency"] = np.minimum(units["efficiency"] * np.exp(units["u_technical"]), 1)
        units["u"], units["u_technical"] = units["u_allocative"], 0 * units["u_technical"]
    add_units(estimate, data, system.kept, units, group)
    estimate._for_refits = {"test_theta": False}
    model.add_intervals(estimate, maximum, inference)
    return estimate
