"""Schmidt and Lovell's production system, with its two inefficiencies linked by an APS copula."""

from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from dgp.parts.cobb_douglas import allocative_cost
from dgp.parts.linked_errors import numbered
from simlab.data import columns
from simlab.data.roles import Columns, check_group, listed
from simlab.estimate import Estimate
from simlab.estimators.aps_production_system.model import ProductionModel
from simlab.estimators.aps_production_system.system import ProductionSystem
from simlab.families.averages import add_units
from simlab.families.cost_systems.economics import add_statistics
from simlab.families.cost_systems.equations import Labels, Roles, Rows, require_labels
from simlab.families.cost_systems.model import add_theta_test
from simlab.families.cost_systems.roles import require_inputs
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.numerics.optimizer import Maximum

__all__ = ["check_data", "fit"]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    outputs: Columns = None,
    inputs: Columns = None,
    prices: Columns = None,
    copula: Literal["A", "B", "none"] = "A",
    clip: bool = False,
    entity: str | None = None,
    group: str | None = None,
    covariance: Covariance = "bhhh",
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Cobb-Douglas production system with an APS copula, by maximum likelihood (Ryu, eq. 2.1.1).

    outputs: the column of output, in levels (if left out: y1)
    inputs: columns of 2 to 10 inputs, in levels (if left out: x1, x2, ...)
    prices: columns of their prices, in levels and in the same order (if left out: w1, w2, ...)
    copula: type of APS copula; none makes the two inefficiencies independent
    clip: mend the copula where it is negative as published, which it is with 3 inputs or more
    entity: column that identifies the firm; standard errors are then clustered by it
    group: column by whose values inefficiency is averaged
    covariance: how standard errors are computed; given an entity, bhhh becomes cluster
    cluster: column to cluster standard errors by, instead of the entity
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    check_data(data, outputs, inputs, prices, entity, group, cluster)
    rows = Rows(data, column_roles(data, outputs, inputs, prices), Labels(entity, None, cluster))
    system = ProductionSystem(rows)
    model = ProductionModel(system, None)
    maximum = independent = model.search()
    if copula != "none":
        model = ProductionModel(system, copula, clip)
        maximum = _search(model, independent)
    estimate = model.estimate(maximum, covariance)
    if model.link:
        add_theta_test(estimate, maximum, independent, model.noise.size)
        _judge_copula(estimate, model, maximum.point, clip)
    _add_inefficiency(estimate, model, maximum.point, group)
    model.add_intervals(estimate, maximum, inference)
    betas = system.names[1 : len(system.to_betas) + 1]
    add_statistics(estimate, betas, ["returns_to_scale"], lambda values: values.sum(keepdims=True))
    return estimate


def column_roles(data: pd.DataFrame, outputs: Columns, inputs: Columns, prices: Columns) -> Roles:
    """The columns for each option."""
    lists = (("outputs", outputs, "y"), ("inputs", inputs, "x"), ("prices", prices, "w"))
    roles = {option: listed(data, option, given, letter) for option, given, letter in lists}
    columns.require(data, roles)
    require_inputs(roles, "inputs", "input")
    if len(roles["outputs"]) != 1:
        problem = "this model has one output. Name one, or use a cost system for several."
        raise InputError(problem, "outputs")
    return roles


def check_data(
    data: pd.DataFrame,
    outputs: Columns = None,
    inputs: Columns = None,
    prices: Columns = None,
    entity: str | None = None,
    group: str | None = None,
    cluster: str | None = None,
    **_: object,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    column_roles(data, outputs, inputs, prices)
    check_group(data, group)
    require_labels(data, Labels(entity, None, cluster))


def _search(model: ProductionModel, independent: Maximum) -> Maximum:
    """From the fit without a copula, so that it ends no lower, and from least squares."""
    start = np.append(independent.point, np.zeros(model.noise.size))
    start[model.size + 1] = np.cbrt(start[model.size + 1])
    found = [model.search(start)]
    if not found[0].converged or start[model.size + 1] < 0.5:
        found.append(model.search())
    return max(found, key=lambda maximum: maximum.loglik + 1e-3 * maximum.converged)


def _judge_copula(
    estimate: Estimate, model: ProductionModel, point: np.ndarray, clip: bool
) -> None:
    coordinates, _, own = model.split(point)
    beyond = np.abs(model.tilt(model.system.residuals(coordinates)[1:].T, own)[0]) >= 1
    estimate.statistics = {**estimate.statistics, "clipped_share": float(beyond.mean())}
    if beyond.any() and not clip:
        estimate.notes = [
            *estimate.notes,
            f"At {beyond.sum():,} of {len(beyond):,} firms, the copula as published gives some "
            "values of u a negative density. Those firms can drive theta and its test. Set clip "
            "to see the fit with a valid density.",
        ]


def _add_inefficiency(
    estimate: Estimate, model: ProductionModel, point: np.ndarray, group: str | None
) -> None:
    system, coordinates = model.system, model.split(point)[0]
    u, efficiency = model.inefficiency(point)
    if estimate.params["sigma_u"] == 0:  # the search stops just short of 0
        u, efficiency = 0 * u, np.ones(len(u))
    beta, centred = system.to_betas @ coordinates, system.residuals(coordinates)[1:].T
    errors = centred + [estimate.params[name] for name in system.names[len(beta) + 1 :]]
    allocative = allocative_cost(beta, errors) if beta.min() > 0 else np.full(len(u), np.nan)
    if beta.min() <= 0:
        idle = [name for name, b in zip(system.rows.roles["inputs"], beta, strict=True) if b <= 0]
        estimate.notes = [
            f"Output does not rise with {listing(idle)}, so no mix of inputs is the cheapest. The "
            "allocative errors have no mean and no cost.",
            *(note for note in estimate.notes if not note.startswith("Not identified")),
        ]
    units = {"efficiency": efficiency, "u": u, "u_allocative": allocative}
    add_units(estimate, system.rows.data, system.rows.kept, units, group, numbered("e", errors, 2))
