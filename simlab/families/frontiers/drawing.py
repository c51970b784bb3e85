"""How a fitted frontier draws samples: it keeps its rows, and redraws inefficiency and noise."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgp.parts.distributions import DISTRIBUTIONS
from simlab.estimate import Estimate
from simlab.estimate.plans import Effects, Plan
from simlab.families.frontiers.missed_inefficiency import unseen_inefficiency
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

    ``distribution`` is None for a half-normal whose estimator takes no other. ``plainest`` gives
    the model whose intervals say how much inefficiency a fit that ``is_efficient`` could have
    missed.
    """

    effects: Effects
    distribution: str | None
    is_lasting: bool
    has_decay: bool
    is_efficient: bool
    plainest: Callable[[], LikelihoodModel]


def plan(rows: Regression, process: Process, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """For the DGP ``fitted-frontier``."""
    design = _design(rows, estimate, options, process.has_decay)
    if process.effects == "fixed":
        design.columns["effect"] = _effects(rows, estimate)
    shared: dict[str, Any] = {
        key: options[key] for key in ("decay", "last_period") if key in options
    }
    shared |= {"distribution": process.distribution, "cost": options.get("cost", False)}
    design.refit |= {key: value for key, value in shared.items() if value is not None}
    design.refit |= {key: options[key] for key in ("method", "noise") if key in options}

    parameters, law, unseen = design.parameters(), process.distribution or "half-normal", ""
    if process.is_efficient or not parameters.keys() & {"sigma_u", "log_sigma_u_Intercept"}:
        parameters["sigma_u"] = 0.0
    if not parameters.keys() & {"sigma_v", "log_sigma_v_Intercept"}:
        parameters["sigma_v"] = 0.0
    if process.is_efficient:
        if law != "truncated-normal" and DISTRIBUTIONS[law].second:  # its shape is lost
            law = "half-normal"
        if "Intercept" in parameters:
            kind = design.refit.get("covariance", "hessian")
            plain = fit_likelihood(process.plainest(), kind, "auto")
            unseen = unseen_inefficiency(plain, "Intercept", law == "exponential")
    return design.plan(
        "fitted-frontier",
        shared | {"distribution": law, "lasting": process.is_lasting},
        process.effects,
        parameters=parameters,
        remedies=remedies_for(rows, process.effects, process.is_lasting, options),
        unseen=unseen,
    )


def plan_of_rows(
    model: FormulaModel,
    absent: Collection[str],
    estimate: Estimate,
    options: dict[str, Any],
    distribution: str,
    **settings: Any,
) -> Plan | None:
    """The same for a model of independent rows that is not the usual frontier."""
    if model.has_weights:  # they do not say how a sample comes about
        return None
    design = _design(model.regression, estimate, options)
    design.refit |= {key: options[key] for key in ("cost", "distribution") if key in options}
    return design.plan(
        "fitted-frontier",
        {"cost": model.cost, "distribution": distribution, **settings},
        parameters=design.parameters() | dict.fromkeys(absent, 0.0),
        remedies=remedies_for(model.regression, "none", False, options),
    )


def _design(
    rows: Regression, estimate: Estimate, options: dict[str, Any], on_calendar: bool = False
) -> Design:
    design = Design(rows, estimate, options, on_calendar=on_calendar)
    design.add_formula()
    for option, prefix in PREFIXES.items():
        design.add_option(option, [prefix])
    return design


def _effects(model: Regression, estimate: Estimate) -> np.ndarray:
    """The firms' own, shrunk toward what their regressors predict until their noise is gone."""
    assert estimate.units is not None and estimate._fitted
    panel, residuals = model.panel, model.y - estimate._fitted.values
    effects = panel.means(estimate.units["effect"].to_numpy()[model.table.kept])
    levels = np.c_[np.ones(panel.n_firms), panel.means(model.x)]
    levels /= np.abs(levels).max(axis=0).clip(1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(levels, effects)
    own = effects - levels @ coefficients
    within = residuals - panel.means(residuals)[panel.firm]
    noise = within @ within / (model.n - panel.n_firms) * (1 / panel.sizes).mean()
    kept = np.sqrt(max(1 - noise * (panel.n_firms - rank) / max(own @ own, 1e-300), 0))
    return (effects - (1 - kept) * own)[panel.firm]
