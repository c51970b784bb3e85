"""Greene's true fixed effects: y = a_i + x'b + v_it - u_it.

a_i is a firm's own intercept, v_it the noise, and u_it inefficiency.
"""

from typing import Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from dgp.parts.corrections import Correction
from simlab.data import formulas
from simlab.estimate import Estimate
from simlab.families.frontiers import scaling_factors
from simlab.families.frontiers.corrections import LOWER_MAXIMUM, has_scaling
from simlab.families.frontiers.firm_dummies import Dummies
from simlab.families.frontiers.firm_term import FirmTerm
from simlab.families.frontiers.model import FrontierModel
from simlab.families.frontiers.scaled import Scaled
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood import corrections
from simlab.likelihood.formula import fit_formula

__all__ = ["check_data", "fit"]

CORRECTIONS = [Correction(2, LOWER_MAXIMUM, has_scaling), *corrections.shared(2)]

# A standardised term that is always this near to its firm's mean differs from it only by rounding.
_CONSTANT_TOLERANCE = 1e-9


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
    monotone: bool = False,
    sigma_u_terms: str | None = None,
    sigma_v_terms: str | None = None,
) -> Estimate:
    """Panel frontier in which each firm has its own intercept, which is not inefficiency.

    formula: as in 'log(y) ~ log(x1) + log(x2)'; the terms of a scaling may follow a |
    entity: column of firms
    time: column of periods, to check for repeated rows
    cost: fit a cost frontier, where inefficiency raises the response
    method: within integrates the intercepts out; dummies estimates them, with a bias
    scaling: terms z in u_it = exp(z'delta) u_i, which gives Wang and Ho's model
    distribution: of u_i under a scaling (if left out: truncated-normal); otherwise half-normal
    sigma_u_terms: terms in log sigma_u, which may change over time
    sigma_v_terms: terms in log sigma_v
    monotone: keep every elasticity at 0 or above, in every row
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
    terms = {"sigma_u_terms": sigma_u_terms, "sigma_v_terms": sigma_v_terms}
    options_with_terms = [option for option, text in terms.items() if text is not None]
    if options_with_terms and (scaling is not None or method == "dummies"):
        problem = "it needs the method within, and no scaling. Leave one out."
        raise InputError(problem, options_with_terms[0])

    rows = Regression(data, formula, entity, time, cluster, **terms, scaling=scaling)
    rows.require_repeats()
    path = None if scaling is None else _scaling_path(rows)

    def build(regression: Regression) -> FrontierModel:
        if path:
            law = distribution or "truncated-normal"
            return Scaled(regression, rows.panel, law, cost, path, within=True)
        if method == "dummies":
            return Dummies(regression, cost)
        return FirmTerm(regression, cost, "within")

    estimate = fit_formula(rows, build, restricted, covariance, cluster, inference, monotone)
    _note_firms_with_one_row(estimate, rows)
    return estimate


def _scaling_path(rows: Regression) -> scaling_factors.Path:
    """The path of Wang and Ho's model. The firms' effects would absorb one that never moves."""
    path = scaling_factors.scaling(rows.option_terms["scaling"])
    z = path.index.matrix
    assert z is not None
    deviations = z - rows.panel.means(z)[rows.panel.firm]
    if (np.abs(deviations) < _CONSTANT_TOLERANCE).all():
        raise InputError("some term must vary within firms. Add one that does.", "scaling")
    return path


def _note_firms_with_one_row(estimate: Estimate, rows: Regression) -> None:
    has_one_row = rows.panel.sizes == 1
    if has_one_row.any():
        firms = listing(rows.panel.firms[has_one_row])
        estimate.notes = [
            *estimate.notes,
            f"{has_one_row.sum():,} firm(s) have only one row: {firms}. Their own effects absorb "
            "it, so their efficiencies say nothing of them. Do not rank them.",
        ]
