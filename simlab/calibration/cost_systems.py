"""Both cost systems."""

from typing import Any

import pandas as pd

from simlab.calibration import Plan, identified
from simlab.data.columns import complete_rows
from simlab.estimate import Estimate
from simlab.families.cost_systems.system import column_roles

ESTIMATORS = ("aps-cost-system", "greene-cost-system")


def plan(name: str, data: pd.DataFrame, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """Keep the outputs and prices; redraw every error in cost and in the shares."""
    lists = (options.get(key) for key in ("outputs", "prices", "shares"))
    roles = column_roles(data, options.get("total_cost", "cost"), *lists)
    rows = complete_rows(data, [column for role in roles.values() for column in role])[0]
    design = {
        f"{letter}{number}": rows[column].to_numpy()
        for letter, role in (("y", "outputs"), ("w", "prices"))
        for number, column in enumerate(roles[role], 1)
    }
    refit = {key: value for key, value in options.items() if key not in (*roles, "group")}
    settings = {"copula": options["copula"]} if "copula" in options else {}
    return Plan("fitted-cost-system", settings, identified(estimate), pd.DataFrame(design), refit)
