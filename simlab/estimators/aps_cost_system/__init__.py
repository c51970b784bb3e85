"""Ryu's cost system, with technical and allocative inefficiency linked by an APS copula.

A firm's likelihood is an integral over its allocative errors xi, which ``integrand`` states.
``likelihood`` computes it by quadrature, with ``local_rule`` or ``global_rule``, and ``simulator``
by the paper's simulation. ``model`` puts it in the coordinates of a search, ``search`` finds its
maximum, and ``fitting`` writes the report.
"""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.copulas import Kind
from dgp.errors import InputError
from dgp.parts.corrections import Correction
from simlab.data.roles import ColumnChoice
from simlab.estimate import Estimate
from simlab.estimate.claims import Claims
from simlab.estimators.aps_cost_system.fitting import APSFit
from simlab.estimators.aps_cost_system.likelihood import ensure_compiled
from simlab.estimators.aps_cost_system.simulator import Simulator
from simlab.families.cost_systems import roles
from simlab.families.cost_systems.corrections import (
    REPORTED_AT_LIMIT,
    has_robust_errors,
    is_ryus_design,
)
from simlab.families.cost_systems.equations import Labels, Rows
from simlab.families.cost_systems.system import CostSystem
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood import corrections
from simlab.likelihood.fitting import fit_likelihood

__all__ = ["check_data", "fit", "prepare"]

CORRECTIONS = [
    Correction(
        2,
        f"{REPORTED_AT_LIMIT}; the integral could miss a branch of h; and the search could miss "
        "the highest maximum, depending on the order of the inputs.",
        lambda options: not is_ryus_design(options, most_inputs=2),
    ),
    Correction(3, corrections.DISAGREED, corrections.is_not_wald),
    Correction(3, corrections.IGNORED_DEPENDENCE, has_robust_errors),
]

# The integral has a dimension for each input but the first, and its rules go up to three.
MAX_INPUTS = 4

CLAIMS = Claims(led_by_first=["prices"])


@estimator
def fit(
    data: pd.DataFrame,
    *,
    total_cost: str = "cost",
    outputs: ColumnChoice = None,
    prices: ColumnChoice = None,
    shares: ColumnChoice = None,
    controls: ColumnChoice = None,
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
    columns: dict[str, Any] = {
        "total_cost": total_cost,
        "outputs": outputs,
        "prices": prices,
        "shares": shares,
    }
    labels = Labels(entity, time, cluster)
    check_data(data, **columns, group=group, controls=controls, **vars(labels))
    column_roles = roles.column_roles(data, **columns)
    system = CostSystem(Rows(data, column_roles, labels, roles.control_terms(data, controls)))

    simulator = Simulator(system.shares[:, 1:], draws, rng) if method == "simulated" else None
    model = APSFit(system, copula, simulator, concave)
    model.further_starts = [model.random_start(rng) for _ in range(starts - 1)]
    model.tests_theta = test_theta
    model.prediction = inefficiency
    model.group = group

    estimate = fit_likelihood(model, model.covariance_kind(covariance), inference)
    estimate._for_refits = {"test_theta": False}
    return estimate


def prepare() -> None:
    """Compile the likelihood for two and three inputs now, rather than in the first fit."""
    for n_inputs in (2, 3):
        ensure_compiled(n_inputs - 1)


def check_data(data: pd.DataFrame, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    roles.check_data(data, **options)
    count = len(roles.listed(data, "prices", options.get("prices"), "w"))
    if count > MAX_INPUTS:
        raise InputError(
            f"this model takes 2 to {MAX_INPUTS} inputs, not {count}. Aggregate some, or use "
            "greene-cost-system.",
            "prices",
        )
