"""Ryu's cost system, with technical and allocative inefficiency linked by an APS copula."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.copulas import Kind
from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.data.columns import name_rows
from simlab.data.roles import Columns
from simlab.estimate import Estimate
from simlab.estimators.aps_cost_system.four_step import four_steps
from simlab.estimators.aps_cost_system.likelihood import Evaluation, load
from simlab.estimators.aps_cost_system.model import APSModel
from simlab.estimators.aps_cost_system.search import Search, is_folded
from simlab.estimators.aps_cost_system.simulator import Simulator
from simlab.families.averages import add_units
from simlab.families.cost_systems import roles
from simlab.families.cost_systems.corrections import ONE_POINT, is_ryus_design
from simlab.families.cost_systems.economics import add_elasticities, add_regularity_notes
from simlab.families.cost_systems.equations import Labels, Rows
from simlab.families.cost_systems.model import add_theta_test
from simlab.families.cost_systems.system import CostSystem
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.numerics.optimizer import Maximum

__all__ = ["check_data", "fit", "prepare"]

CORRECTIONS = [
    Correction(
        2,
        f"{ONE_POINT}; the integral could miss a branch of h; and the search could miss the "
        "highest maximum, depending on the order of the inputs.",
        lambda options: not is_ryus_design(options, 2),
    )
]

MAX_INPUTS = 4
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
    controls: Columns = None,
    entity: str | None = None,
    time: str | None = None,
    concave: bool = False,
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
    prices: columns of 2 to 4 input prices, in levels (if left out: w1, w2, ...)
    shares: columns of cost shares or expenses, in the prices' order (if left out: s1, s2, ...)
    controls: columns, or terms such as log(size), that shift log cost but not the shares
    entity: column that identifies the firm; standard errors are then clustered by it
    time: column of periods, for a trend in cost and in the shares
    concave: make cost concave in prices at the sample's centre
    group: column by whose values inefficiency is averaged
    copula: type of APS copula
    method: how the likelihood is integrated; "simulated" is the paper's, and far slower
    draws: Halton draws for each firm, if simulated
    covariance: how standard errors are computed; given an entity, bhhh becomes cluster
    inefficiency: how each firm's inefficiency is predicted; "four-step" is the paper's
    test_theta: also fit with theta = 0, for a likelihood-ratio test
    starts: searches to take the best of; all but the first start at random
    cluster: column to cluster standard errors by, instead of the entity
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    rng = np.random.Generator(np.random.PCG64(0)) if rng is None else rng
    named: dict[str, Any] = {
        "total_cost": total_cost,
        "outputs": outputs,
        "prices": prices,
        "shares": shares,
    }
    labels = Labels(entity, time, cluster)
    check_data(data, **named, group=group, controls=controls, **vars(labels))
    rows = Rows(
        data, roles.column_roles(data, **named), labels, roles.control_terms(data, controls)
    )
    system = CostSystem(rows)
    simulator = Simulator(system.shares[:, 1:], draws, rng) if method == "simulated" else None
    model = APSModel(system, copula, simulator, concave)
    search = Search(model)
    search.climb([model.random_start(rng) for _ in range(starts - 1)])
    restricted = search.without_theta() if test_theta else None
    maximum, result = search.best, search.evaluation()

    estimate = model.estimate(maximum, covariance)
    add_regularity_notes(estimate, system, model.split(maximum.point)[0])
    if restricted:
        add_theta_test(estimate, maximum, restricted, model.n_shares)
    estimate.notes = [*estimate.notes, *search.notes()]
    _judge_integral(estimate, result, is_simulated=simulator is not None)
    _add_inefficiency(estimate, model, maximum, inefficiency, group)
    estimate._for_refits = {"test_theta": False}

    cheaper = None if simulator or model.n_shares == 1 else model.roughly()
    slow = inference == "auto" and model.n_shares > 1 and is_folded(result)
    profiled = ["beta_0", "sigma_v", "sigma_u"] if slow else []
    if slow:
        estimate.notes = [
            *estimate.notes,
            "This likelihood is slow to compute, so the intervals of the parameters of xi, nu and "
            "theta rest on standard errors, and may be far off. For better ones, set inference to "
            "profile.",
        ]
    model.add_intervals(estimate, maximum, inference, profiled, cheaper)
    add_elasticities(estimate, system)
    return estimate


def prepare() -> None:
    """Compile the likelihood for two and three inputs now, rather than in the first fit."""
    load(1)
    load(2)


def check_data(data: pd.DataFrame, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    roles.check_data(data, **options)
    if (count := len(roles.listed(data, "prices", options.get("prices"), "w"))) > MAX_INPUTS:
        raise InputError(
            f"this model takes 2 to {MAX_INPUTS} inputs, not {count}. Aggregate some, or use "
            "greene-cost-system.",
            "prices",
        )


def _judge_integral(estimate: Estimate, result: Evaluation, is_simulated: bool) -> None:
    """The firms' errors take either sign, so they add in squares."""
    statistics = {"clipped_share": float(result.clipped.mean())}
    if is_simulated:
        statistics["simulation_error"] = error = (estimate.loglik or 0) - float(
            result.logliks.sum()
        )
        problem = (
            f"Simulation moves the log-likelihood by {error:.3g}, so the estimates and their "
            "errors are unreliable. Use more draws, or quadrature."
        )
    else:
        statistics["quadrature_error"] = error = float(np.linalg.norm(result.errors))
        problem = "The integral over xi could not be computed accurately."
    estimate.statistics = {**estimate.statistics, **statistics}
    if not abs(error) < MAX_QUADRATURE_ERROR:
        estimate.notes = [problem, *estimate.notes]
        estimate.status = estimate.status if is_simulated else "not_converged"


def _add_inefficiency(
    estimate: Estimate, model: APSModel, maximum: Maximum, how: str, group: str | None
) -> None:
    """Efficiency passes 1 only where g < 0, and is capped there."""
    system, at = model.system, model.split(maximum.point)
    residuals, parameters = system.residuals(at[0]), model.structural(*at)
    if how == "posterior":
        found = model.quadrature.inefficiency(residuals, parameters)
    else:
        optimal = parameters.frontier.shares(system.shifters, system.log_prices)
        found, unsolved = four_steps(optimal, residuals, parameters)
        if unsolved.any():
            where = name_rows(system.rows.numbers.index, unsolved)
            note = f"No xi gives the shares of {where}; the nearest is used."
            estimate.notes = [*estimate.notes, note]
    efficiency, technical, allocative = found[:3]
    if estimate.params["sigma_u"] == 0:  # the search stops just short of 0
        efficiency, technical = np.minimum(efficiency, 1) * np.exp(technical), 0 * technical
    units = {"efficiency": np.minimum(efficiency, 1.0), "u": technical + allocative}
    units |= {"u_technical": technical, "u_allocative": allocative}
    as_named = np.argsort(system.order)
    units |= {f"xi{j}": column for j, column in enumerate(found[3:][as_named], 2)}
    errors = {f"e{j}": column for j, column in enumerate(residuals[1:][as_named], 2)}
    add_units(estimate, system.rows.data, system.rows.kept, units, group, errors)
