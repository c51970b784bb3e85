"""How a fitted frontier draws samples: it keeps its rows, and redraws inefficiency and noise.

The functions here make a fit's *plan* for the DGP ``fitted-frontier``: that DGP's settings, design
and parameters, and the options that refit its samples.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgp.parts.distributions import DISTRIBUTIONS
from simlab.estimate import Estimate
from simlab.estimate.plans import Effects, Plan
from simlab.families.frontiers.missed_inefficiency import unseen_inefficiency
from simlab.families.frontiers.model import LEAST_DIVISOR
from simlab.families.frontiers.remedies import remedies_for
from simlab.inference.designs import Design
from simlab.inference.regression import Regression
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.fitting import fit_likelihood
from simlab.likelihood.formula import FormulaModel

# The options that hold terms, and what their coefficients' names start with.
PREFIXES = {
    "sigma_v_terms": "log_sigma_v_",
    "determinants": "delta_",
    "sigma_u_terms": "log_sigma_u_",
    "scaling": "scaling_",
    "sigma_w_terms": "log_sigma_w_",
    "sigma_h_terms": "log_sigma_h_",
}


@dataclass(frozen=True)
class Process:
    """What a model says of how its rows come about.

    ``distribution`` is None for a half-normal whose estimator takes no other. ``is_lasting`` says
    that a firm has one draw of u, and ``has_decay`` that it then changes with time. A fit that
    found no inefficiency ``is_efficient``, and ``plainest`` gives the model whose intervals say how
    much it could have missed.
    """

    effects: Effects
    distribution: str | None
    is_lasting: bool
    has_decay: bool
    is_efficient: bool
    plainest: Callable[[], LikelihoodModel]


def plan(rows: Regression, process: Process, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """The plan of a fit to these rows with these options."""
    design = _design(rows, estimate, options, on_calendar=process.has_decay)
    if process.effects == "fixed":
        design.columns["effect"] = _shrunken_effects(rows, estimate)

    settings = _selected(options, "decay", "last_period")
    settings["distribution"] = process.distribution
    settings["cost"] = options.get("cost", False)
    design.refit |= {key: value for key, value in settings.items() if value is not None}
    design.refit |= _selected(options, "method", "noise")

    parameters = design.parameters()
    if process.is_efficient or not _has_scale(parameters, "sigma_u"):
        parameters["sigma_u"] = 0.0
    if not _has_scale(parameters, "sigma_v"):
        parameters["sigma_v"] = 0.0

    law = process.distribution or "half-normal"
    undetectable_note = ""
    if process.is_efficient:
        if law != "truncated-normal" and DISTRIBUTIONS[law].second_parameter:  # its shape is lost
            law = "half-normal"
        if "Intercept" in parameters:
            covariance = design.refit.get("covariance", "hessian")
            plain_fit = fit_likelihood(process.plainest(), covariance, "auto")
            undetectable_note = unseen_inefficiency(
                plain_fit, "Intercept", exponential=law == "exponential"
            )

    return design.plan(
        "fitted-frontier",
        settings | {"distribution": law, "lasting": process.is_lasting},
        process.effects,
        parameters=parameters,
        remedies=remedies_for(rows, process.effects, process.is_lasting, options),
        undetectable_note=undetectable_note,
    )


def plan_of_rows(
    model: FormulaModel,
    absent: Collection[str],
    estimate: Estimate,
    options: dict[str, Any],
    distribution: str,
    **settings: Any,
) -> Plan | None:
    """The plan for a model of independent rows that is not the usual frontier.

    The parameters in ``absent`` are 0, and ``settings`` go to the DGP.
    """
    if model.has_weights:  # they do not say how a sample comes about
        return None
    design = _design(model.regression, estimate, options)
    design.refit |= _selected(options, "cost", "distribution")
    return design.plan(
        "fitted-frontier",
        {"cost": model.cost, "distribution": distribution, **settings},
        parameters=design.parameters() | dict.fromkeys(absent, 0.0),
        remedies=remedies_for(model.regression, "none", is_lasting=False, options=options),
    )


def _selected(options: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    """Those of these options that the fit has."""
    return {key: options[key] for key in keys if key in options}


def _has_scale(parameters: Mapping[str, float], scale: str) -> bool:
    """Whether the parameters give a scale, as itself or through the terms of its log."""
    return scale in parameters or f"log_{scale}_Intercept" in parameters


def _design(
    rows: Regression, estimate: Estimate, options: dict[str, Any], on_calendar: bool = False
) -> Design:
    """A design with the formula's regressors, and the terms of every option."""
    design = Design(rows, estimate, options, on_calendar=on_calendar)
    design.add_formula()
    for option, prefix in PREFIXES.items():
        design.add_option(option, [prefix])
    return design


def _shrunken_effects(rows: Regression, estimate: Estimate) -> np.ndarray:
    """For each row, the fixed effect that its firm has in the samples.

    The estimated effects vary more than the true ones, by their noise. So they are shrunk toward
    what the firms' mean regressors predict, until that extra variance is gone.
    """
    assert estimate.units is not None and estimate._fitted
    panel = rows.panel
    effects = panel.means(estimate.units["effect"].to_numpy()[rows.table.kept])

    firm_regressors = np.c_[np.ones(panel.n_firms), panel.means(rows.x)]
    firm_regressors /= np.abs(firm_regressors).max(axis=0).clip(LEAST_DIVISOR)
    coefficients, _, rank, _ = np.linalg.lstsq(firm_regressors, effects)
    unexplained = effects - firm_regressors @ coefficients

    residuals = rows.y - estimate._fitted.values
    deviations = residuals - panel.means(residuals)[panel.firm]
    noise_variance = deviations @ deviations / (rows.n - panel.n_firms) * (1 / panel.sizes).mean()
    sum_of_squares = max(unexplained @ unexplained, LEAST_DIVISOR)
    noise_share = noise_variance * (panel.n_firms - rank) / sum_of_squares
    shrinkage = 1 - np.sqrt(max(1 - noise_share, 0))
    return (effects - shrinkage * unexplained)[panel.firm]
