"""The frontiers with u_it = g_it u_i."""

import functools
import importlib
from typing import Any

import numpy as np
import pandas as pd

from simlab.calibration import Comparison, Equation, Plan, checks, identified
from simlab.calibration.leverage import effective_firms
from simlab.calibration.terms import as_columns, renamed, right_side
from simlab.calibration.unseen import unseen_inefficiency
from simlab.data import formulas
from simlab.estimate import Estimate
from simlab.families.regression import Regression

ESTIMATORS = ("frontier", "pitt-lee", "battese-coelli")

# With more regressors, a formula with all their squares and products is too long to suggest.
MOST_SQUARED = 5


def plan(name: str, data: pd.DataFrame, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """Keep the regressors, determinants, firms and periods; redraw inefficiency and noise."""
    formula, _, after = formulas.cut(options["formula"], "|")
    entity, time = options.get("entity"), options.get("time")
    determinants = after or options.get("determinants")
    model = Regression(
        data, formula, entity, time, options.get("cluster"), determinants=determinants
    )
    default = "truncated-normal" if determinants else "half-normal"
    shared = {
        "distribution": options.get("distribution") or default,
        "cost": options.get("cost", False),
    }
    design, refit = {}, {"formula": f"y ~ {right_side(model.names)}"} | shared
    if entity:
        design["firm"], refit["entity"] = model.panel.firm + 1, "firm"
    elif options.get("cluster"):
        design["firm"], refit["entity"] = model.clusters(by_firm=False) + 1, "firm"
    if entity and time:
        times = model.panel.times if name == "battese-coelli" else model.panel.period
        design["period"], refit["time"] = times - times.min() + 1, "period"
    design |= as_columns(model.x, model.names)
    parameters = renamed(identified(estimate), model.names)
    if determinants:
        values, terms = model.extra["determinants"]
        design |= as_columns(values, terms)
        parameters, refit["determinants"] = renamed(parameters, terms, "delta_"), right_side(terms)
    rows = pd.DataFrame(design or {"firm": range(1, model.n + 1)})
    refit |= {key: options[key] for key in ("covariance", "inference") if key in options}
    refit |= {"covariance": "cluster"} if options.get("cluster") else {}
    observed, lasting = rows.assign(y=model.y), name != "frontier"
    regressors = list(as_columns(model.x, model.names))
    return Plan(
        "fitted-frontier",
        shared | {"lasting": lasting},
        parameters,
        rows,
        refit,
        comparison=Comparison(
            observed, functools.partial(_equations, regressors), "random" if lasting else "none"
        ),
        slopes=[term for term in model.names if term != "Intercept"],
        effective_firms=effective_firms(model.x, model.names, design.get("firm")),
        remedies=_remedies(name, model, formula, options),
        unseen="" if estimate.params["sigma_u"] else _unseen(name, observed, refit),
    )


def _equations(regressors: list[str], sample: pd.DataFrame) -> list[Equation]:
    firm, period = (sample[k].to_numpy() if k in sample else None for k in ("firm", "period"))
    return [Equation(sample["y"].to_numpy(), sample[regressors].to_numpy(float), firm, period)]


def _unseen(name: str, observed: pd.DataFrame, refit: dict[str, Any]) -> str:
    """A truncated normal can hide any amount in the intercept, so the half-normal is asked."""
    exponential = refit["distribution"] == "exponential"
    options = {key: value for key, value in refit.items() if key != "determinants"}
    options |= {
        "distribution": "exponential" if exponential else "half-normal",
        "inference": "auto",
    }
    fit = importlib.import_module(f"simlab.estimators.{name.replace('-', '_')}").fit
    return unseen_inefficiency(fit(observed, **options), "Intercept", exponential)


def _remedies(
    name: str, model: Regression, formula: str, options: dict[str, Any]
) -> dict[str, tuple[str, dict[str, Any]]]:
    panel = {"formula": formula.strip()}
    panel |= {key: options[key] for key in ("entity", "time", "cost") if key in options}
    remedies = {}
    if "entity" in options:
        remedies[checks.EFFECTS] = "within", panel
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
