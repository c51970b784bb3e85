"""Schmidt and Lovell's production system, with its two inefficiencies linked by an APS copula."""

from typing import Literal

import pandas as pd

from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.data import columns
from simlab.data.roles import ColumnChoice, check_group, listed
from simlab.estimate import Estimate
from simlab.estimate.claims import Claims
from simlab.estimators.aps_production_system.fitting import ProductionFit
from simlab.estimators.aps_production_system.system import ProductionSystem
from simlab.families.cost_systems.corrections import has_robust_errors
from simlab.families.cost_systems.equations import Labels, Roles, Rows, require_labels
from simlab.families.cost_systems.roles import require_inputs
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood import corrections
from simlab.likelihood.fitting import fit_likelihood

__all__ = ["check_data", "fit"]

CORRECTIONS = [
    Correction(2, corrections.DISAGREED, corrections.is_not_wald),
    Correction(2, corrections.IGNORED_DEPENDENCE, has_robust_errors),
]

CLAIMS = Claims(led_by_first=["inputs"])


@estimator
def fit(
    data: pd.DataFrame,
    *,
    outputs: ColumnChoice = None,
    inputs: ColumnChoice = None,
    prices: ColumnChoice = None,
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
    roles = column_roles(data, outputs, inputs, prices)
    system = ProductionSystem(Rows(data, roles, Labels(entity=entity, cluster=cluster)))
    model = ProductionFit(system, None if copula == "none" else copula, clip)
    model.group = group
    return fit_likelihood(model, model.covariance_kind(covariance), inference)


def column_roles(
    data: pd.DataFrame, outputs: ColumnChoice, inputs: ColumnChoice, prices: ColumnChoice
) -> Roles:
    """The columns for each option. Lists left out are y1; x1, x2, ...; w1, w2, ..."""
    roles = {
        "outputs": listed(data, "outputs", outputs, "y"),
        "inputs": listed(data, "inputs", inputs, "x"),
        "prices": listed(data, "prices", prices, "w"),
    }
    columns.require(data, roles)
    require_inputs(roles, "inputs", "input")
    if len(roles["outputs"]) != 1:
        problem = "this model has one output. Name one, or use a cost system for several."
        raise InputError(problem, "outputs")
    return roles


def check_data(
    data: pd.DataFrame,
    outputs: ColumnChoice = None,
    inputs: ColumnChoice = None,
    prices: ColumnChoice = None,
    entity: str | None = None,
    group: str | None = None,
    cluster: str | None = None,
    **_: object,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    column_roles(data, outputs, inputs, prices)
    check_group(data, group)
    require_labels(data, Labels(entity=entity, cluster=cluster))
