"""Both cost systems."""

import importlib
from typing import Any

import numpy as np
import pandas as pd

from simlab.calibration import Comparison, Equation, Plan, identified
from simlab.calibration.unseen import unseen_inefficiency
from simlab.data.columns import complete_rows
from simlab.estimate import Estimate
from simlab.families.cost_systems.system import column_roles

ESTIMATORS = ("aps-cost-system", "greene-cost-system")


def plan(name: str, data: pd.DataFrame, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """Keep the outputs and prices; redraw every error in cost and in the shares."""
    lists = (options.get(key) for key in ("outputs", "prices", "shares"))
    roles = column_roles(data, options.get("total_cost", "cost"), *lists)
    rows = complete_rows(data, [column for role in roles.values() for column in role])[0]
    observed = pd.DataFrame(
        {
            f"{letter}{number}": rows[column].to_numpy()
            for letter, role in (("y", "outputs"), ("w", "prices"), ("s", "shares"))
            for number, column in enumerate(roles[role], 1)
        }
    ).assign(cost=rows[roles["total_cost"][0]].to_numpy())
    refit = {k: v for k, v in options.items() if k not in (*roles, "group", "cluster")}
    refit |= {"covariance": "sandwich"} if options.get("cluster") else {}
    unseen = ""
    if estimate.params["sigma_u"] == 0:
        fit = importlib.import_module(f"simlab.estimators.{name.replace('-', '_')}").fit
        whole = estimate if estimate._uncertainty else fit(data, **options | {"inference": "auto"})
        unseen = unseen_inefficiency(whole, "beta_0")
    return Plan(
        "fitted-cost-system",
        {"copula": options["copula"]} if "copula" in options else {},
        identified(estimate),
        observed.filter(regex="^[yw]"),
        refit,
        comparison=Comparison(observed, _equations),
        slopes=[key for key in estimate.params if key.startswith("beta_") and key != "beta_0"],
        unseen=unseen,
    )


def _equations(sample: pd.DataFrame) -> list[Equation]:
    """Cost and the shares, each by itself."""
    outputs, prices = (np.log(sample.filter(regex=f"^{letter}").to_numpy()) for letter in "yw")
    logs = np.c_[outputs, prices[:, 1:] - prices[:, :1]]
    logs -= logs.mean(axis=0)
    first, second = np.triu_indices(logs.shape[1])
    cost = np.log(sample["cost"].to_numpy()) - prices[:, 0]
    shares = sample.filter(regex="^s").to_numpy().T[1:]
    translog = np.c_[logs, logs[:, first] * logs[:, second]]
    return [Equation(cost, translog), *(Equation(share, logs) for share in shares)]
