"""The frontiers with u_it = g_it u_i."""

import functools
import importlib
from typing import Any, Literal

import numpy as np
import pandas as pd

from dgp.parts.inefficiency import WITH_SHAPE
from simlab.calibration import Comparison, Equation, Plan, checks, identified
from simlab.calibration.leverage import effective_firms
from simlab.calibration.terms import as_columns, renamed, right_side
from simlab.calibration.unseen import unseen_inefficiency
from simlab.data import formulas
from simlab.estimate import Estimate
from simlab.families.frontiers import marginal_effects
from simlab.families.regression import Regression

# What each estimator takes a firm's lasting difference to be.
EFFECTS: dict[str, Literal["none", "random", "fixed"]] = {
    "frontier": "none",
    "pitt-lee": "random",
    "battese-coelli": "random",
    "true-random-effects": "random",
    "four-component": "random",
    "true-fixed-effects": "fixed",
}
ESTIMATORS = tuple(EFFECTS)
# The options that hold terms, and what their parameters' names start with.
PREFIXES = {"sigma_v_terms": "log_sigma_v_", **marginal_effects.PREFIXES}

# With more regressors, a formula with all their squares and products is too long to suggest.
MOST_SQUARED = 5


def plan(name: str, data: pd.DataFrame, estimate: Estimate, options: dict[str, Any]) -> Plan | None:
    """Keep the regressors, terms, firms and periods; redraw inefficiency and noise."""
    if options.get("weights") or options.get("method") == "cols":
        return None  # neither says how a sample comes about
    formula, _, after = formulas.cut(options["formula"], "|")
    entity, time = options.get("entity"), options.get("time")
    terms = {option: options.get(option) for option in PREFIXES}
    terms |= {"scaling" if EFFECTS[name] == "fixed" else "determinants": after} if after else {}
    model = Regression(data, formula, entity, time, options.get("cluster"), **terms)
    default = "truncated-normal" if terms["determinants"] or terms["scaling"] else "half-normal"
    lasting = name in ("pitt-lee", "battese-coelli") or bool(
        EFFECTS[name] == "fixed" and model.extra
    )
    shared: dict[str, Any] = {
        key: options[key] for key in ("decay", "last_period") if key in options
    }
    shared |= {
        "distribution": options.get("distribution") or default,
        "cost": options.get("cost", False),
    }
    design, refit = {}, {"formula": f"y ~ {right_side(model.names)}"} | shared
    if name in ("true-random-effects", "four-component"):
        del refit["distribution"]
    if entity:
        design["firm"], refit["entity"] = model.panel.firm + 1, "firm"
    elif options.get("cluster"):
        design["firm"], refit["entity"] = model.clusters(by_firm=False) + 1, "firm"
    if entity and time:
        times = model.panel.times if name == "battese-coelli" else model.panel.period
        design["period"], refit["time"] = times - times.min() + 1, "period"
    design |= as_columns(model.x, model.names)
    parameters = renamed(identified(estimate), model.names)
    for option, (values, names) in model.extra.items():
        design |= as_columns(values, names)
        parameters, refit[option] = renamed(parameters, names, PREFIXES[option]), right_side(names)
    if EFFECTS[name] == "fixed":
        design["effect"] = _effects(model, estimate)
    is_efficient = "sigma_u = 0" in estimate.boundary
    if is_efficient:
        parameters["sigma_u"] = 0.0
        if shared["distribution"] in (*WITH_SHAPE, "lognormal"):  # its shape is lost
            shared["distribution"] = "half-normal"
    rows = pd.DataFrame(design or {"firm": range(1, model.n + 1)})
    refit |= {key: options[key] for key in ("covariance", "inference", "method") if key in options}
    refit |= {"covariance": "cluster"} if options.get("cluster") else {}
    observed, regressors = rows.assign(y=model.y), list(as_columns(model.x, model.names))
    return Plan(
        "fitted-frontier",
        shared | {"lasting": lasting},
        parameters,
        rows,
        refit,
        comparison=Comparison(observed, functools.partial(_equations, regressors), EFFECTS[name]),
        slopes=[term for term in model.names if term != "Intercept"],
        effective_firms=effective_firms(model.x, model.names, design.get("firm")),
        remedies=_remedies(name, model, formula, options),
        unseen=_unseen(name, observed, refit) if is_efficient and "Intercept" in parameters else "",
    )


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


def _equations(regressors: list[str], sample: pd.DataFrame) -> list[Equation]:
    firm, period = (sample[k].to_numpy() if k in sample else None for k in ("firm", "period"))
    return [Equation(sample["y"].to_numpy(), sample[regressors].to_numpy(float), firm, period)]


def _unseen(name: str, observed: pd.DataFrame, refit: dict[str, Any]) -> str:
    """A truncated normal can hide any amount in the intercept, so the half-normal is asked."""
    exponential = refit.get("distribution") == "exponential"
    dropped = (*PREFIXES, "distribution", "method", "decay")
    options = {key: value for key, value in refit.items() if key not in dropped}
    options |= {"inference": "auto"} | ({"distribution": "exponential"} if exponential else {})
    fit = importlib.import_module(f"simlab.estimators.{name.replace('-', '_')}").fit
    return unseen_inefficiency(fit(observed, **options), "Intercept", exponential)


def _remedies(
    name: str, model: Regression, formula: str, options: dict[str, Any]
) -> dict[str, tuple[str, dict[str, Any]]]:
    panel = {"formula": formula.strip()}
    panel |= {key: options[key] for key in ("entity", "time", "cost") if key in options}
    remedies = {}
    if "entity" in options:
        remedies[checks.EFFECTS] = (
            "true-fixed-effects" if "-effects" in name or "four" in name else "within",
            panel,
        )
        remedies |= {checks.DEPENDENCE: ("pitt-lee", panel)} if name == "frontier" else {}
    smooth = [
        f"`{term}`" if f"`{term}`" in formula else term
        for term, column in zip(model.names, model.x.T, strict=True)
        if term in formula and ":" not in term and len(np.unique(column)) > 2
    ]
    if 0 < len(smooth) <= MOST_SQUARED and not any(sign in formula for sign in "^*:"):
        pairs = ((a, b) for i, a in enumerate(smooth) for b in smooth[i:])
        terms = " + ".join(f"I({a}^2)" if a == b else f"{a}:{b}" for a, b in pairs)
        rest = options["formula"].removeprefix(formula)
        wider = f"{formula.strip()} + {terms} {rest}".strip()
        remedies[checks.CURVATURE] = name, options | {"formula": wider}
    return remedies
