"""Greene's true fixed effects: y = a_i + x'b + v_it - u_it."""

import functools
import math
from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data import formulas
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import Uncertainty
from simlab.families.frontiers import paths
from simlab.families.frontiers.composed_fitting import add_units, fit_composed
from simlab.families.frontiers.composed_model import Composed
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.firm_term import FirmTerm
from simlab.families.frontiers.marginal_effects import add_marginal_effects
from simlab.families.frontiers.noiseless import without_noise
from simlab.families.frontiers.scaled import Scaled
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile

__all__ = ["check_data", "fit"]

_BIASED = (
    "With a dummy for each firm, sigma_u and sigma_v are biased unless there are dozens of "
    "periods, and no interval allows for that. The method within has no such bias."
)


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str | None = None,
    cost: bool = False,
    method: Literal["within", "dummies"] = "within",
    scaling: str | None = None,
    distribution: Literal["half-normal", "exponential", "truncated-normal"] | None = None,
    restricted: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Panel frontier in which each firm has its own intercept, which is not inefficiency.

    formula: as in 'log(y) ~ log(x1) + log(x2)'; the terms of a scaling may follow a |
    entity: column of firms
    time: column of periods, to check for repeated rows
    cost: fit a cost frontier, where inefficiency raises the response
    method: within integrates the intercepts out; dummies estimates them, with a bias
    scaling: terms z in u_it = exp(z'delta) u_i, which gives Wang and Ho's model
    distribution: of u_i under a scaling (if left out: truncated-normal); otherwise half-normal
    restricted: a formula with fewer terms, for a likelihood-ratio test
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    formula, scaling = formulas.with_terms_after_bar(formula, scaling, "scaling")
    if scaling is None and distribution not in (None, "half-normal"):
        raise InputError("without a scaling, it is half-normal. Leave this out.", "distribution")
    if scaling is not None and method == "dummies":
        raise InputError("a scaling is fitted by the method within. Leave this out.", "method")
    rows = Regression(data, formula, entity, time, cluster, scaling=scaling)
    rows.require_repeats()
    law = distribution or "truncated-normal"

    def build(own: Regression) -> Composed:
        if scaling is None:
            return FirmTerm(own, cost, method)
        path, panel = paths.scaling(own.extra["scaling"]), own.panel
        z = path.index.matrix
        assert z is not None
        if (np.abs(z - panel.means(z)[panel.firm]) < 1e-9).all():
            raise InputError("some term must vary within firms. Add one that does.", "scaling")
        return Scaled(own, panel, law, cost, path, within=True)

    solve = functools.partial(fit_composed, rows, build, restricted, covariance, cluster)
    estimate = solve("wald" if method == "dummies" else inference)
    if method == "dummies":
        if "sigma_v = 0" in estimate.boundary:
            estimate = _noiseless(build(rows), inference)
        elif inference != "wald":
            estimate = solve(inference)
        estimate.notes = [*estimate.notes, _BIASED]
    if (alone := rows.panel.sizes == 1).any():
        estimate.notes = [
            *estimate.notes,
            f"{alone.sum():,} firm(s) have only one row: {listing(rows.panel.firms[alone])}. Their "
            "own effects absorb it, so their efficiencies say nothing of them. Do not rank them.",
        ]
    add_marginal_effects(estimate, rows, law)
    return estimate


def _noiseless(model: Composed, inference: ByProfile) -> Estimate:
    """The limit that the search was heading for, solved exactly."""
    coordinates, u, loglik = without_noise(model)
    point = model.point_of(frontier=model.x @ coordinates, sigma_u=math.log(u @ u / model.n) / 2)
    params = dict(zip(model.names, model.parameters(point)[0].tolist(), strict=True))
    errors = Errors(model.names, np.full((1, len(point)), math.nan), model.limits)
    ratio, u = 2 * (loglik + model.constant - model.ols.loglik), model.unit * u
    estimate = Estimate(
        params=params | {"sigma_v": 0.0},
        covariance=errors,
        loglik=loglik + model.constant,
        statistics={"lr_no_inefficiency": ratio},
        notes=[
            "The maximum is at sigma_v = 0, a frontier without noise on which each firm's best "
            "row lies. The usual standard errors and tests do not hold there, so none is given."
        ],
        status="boundary",
        boundary=["sigma_v = 0"],
        n_obs=model.n,
    )
    effect = -model.sign * model.per_row(model.regression.panel.means(u))
    add_units(estimate, model, unit_columns(np.exp(-u), u, u, u) | {"effect": effect})
    if inference != "wald":
        estimate._set_uncertainty(Uncertainty("wald", errors))
    return estimate
