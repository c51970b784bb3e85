"""The frontiers with u_it = g_it u_i."""

from typing import Any

import pandas as pd

from simlab.calibration import Plan, identified
from simlab.calibration.terms import as_columns, renamed, right_side
from simlab.estimate import Estimate
from simlab.families.regression import Regression

ESTIMATORS = ("frontier", "pitt-lee", "battese-coelli")


def plan(name: str, data: pd.DataFrame, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """Keep the regressors, determinants, firms and periods; redraw inefficiency and noise."""
    formula, _, after = options["formula"].partition("|")
    entity, time = options.get("entity"), options.get("time")
    determinants = after or options.get("determinants")
    model = Regression(data, formula, entity, time, determinants=determinants)
    default = "truncated-normal" if determinants else "half-normal"
    shared = {
        "distribution": options.get("distribution") or default,
        "cost": options.get("cost", False),
    }
    design, refit = {}, {"formula": f"y ~ {right_side(model.names)}"} | shared
    if entity:
        design["firm"], refit["entity"] = model.panel.firm + 1, "firm"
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
    return Plan(
        "fitted-frontier", shared | {"lasting": name != "frontier"}, parameters, rows, refit
    )
