"""The cost systems and the production system."""

import functools
import importlib
import re
from typing import Any

import numpy as np
import pandas as pd

from dgp.parts.given_design import numbered_columns
from dgp.parts.linked_errors import numbered
from simlab.calibration import Comparison, Equation, Plan, identified
from simlab.calibration.leverage import effective_firms
from simlab.calibration.unseen import unseen_inefficiency
from simlab.estimate import Estimate
from simlab.estimators import aps_production_system
from simlab.families.cost_systems.equations import Labels, Rows
from simlab.families.cost_systems.roles import column_roles, control_terms, shares_of
from simlab.families.cost_systems.system import CostSystem

ESTIMATORS = ("aps-cost-system", "greene-cost-system", "aps-production-system")

_LETTERS = {"outputs": "y", "prices": "w", "inputs": "x"}
_RESERVED = re.compile(r"[yws]\d+|cost|firm|period")


def plan(name: str, data: pd.DataFrame, estimate: Estimate, options: dict[str, Any]) -> Plan | None:
    """Keep the outputs, prices, periods and controls; redraw every error.

    There is nothing to draw from if an input does not raise output, or if a control has the name
    of one of the process's own columns.
    """
    is_cost, rows = "cost" in name, _rows(name, data, options)
    observed: dict[str, np.ndarray] = {}
    for role in (role for role in _LETTERS if role in rows.roles):
        observed |= numbered(_LETTERS[role], rows.numbers[rows.roles[role]].to_numpy())
    renamed = (*rows.roles, "controls", "group", *vars(rows.labels))
    refit = {key: value for key, value in options.items() if key not in renamed}
    if rows.panel:
        observed["firm"] = pd.factorize(rows.labelled("entity"))[0] + 1
        refit["entity"] = "firm"
    elif options.get("cluster"):
        refit["covariance"] = "sandwich"
    controls: list[str] = []
    counts: dict[str, float] = {}
    if is_cost:
        system = CostSystem(rows)
        counts = effective_firms(
            system.design[0], system.names, observed.get("firm"), system.to_coefficients
        )
        controls = system.names[len(system.names) - system.controls.shape[1] :]
        observed |= numbered("s", shares_of(rows)) | dict(
            zip(controls, system.controls.T, strict=True)
        )
        observed["cost"] = rows.numbers[rows.roles["total_cost"][0]].to_numpy()
        refit |= {"controls": controls} if controls else {}
        if rows.labels.time:
            observed["period"], refit["time"] = system.shifters[:, -1], "period"
    parameters = identified(estimate)
    if any(map(_RESERVED.fullmatch, controls)) or any(
        key.startswith("mu_") for key in estimate.params.keys() - parameters
    ):
        return None

    frame, intercept = pd.DataFrame(observed), next(iter(estimate.params))
    drawn = ["cost", *numbered_columns(frame, "s")] if is_cost else numbered_columns(frame, "x")
    unseen = ""
    if estimate.params["sigma_u"] == 0:
        fit = importlib.import_module(f"simlab.estimators.{name.replace('-', '_')}").fit
        whole = estimate if estimate._uncertainty else fit(data, **options | {"inference": "auto"})
        unseen = unseen_inefficiency(whole, intercept)
    equations = functools.partial(_of_cost, controls) if is_cost else _of_production
    return Plan(
        "fitted-cost-system" if is_cost else "fitted-production-system",
        {"copula": options["copula"]} if options.get("copula") in ("A", "B") else {},
        parameters,
        frame.drop(columns=drawn),
        refit,
        comparison=Comparison(frame, equations),
        slopes=[key for key in estimate.params if key.startswith("beta_") and key != intercept]
        + controls,
        effective_firms=counts,
        unseen=unseen,
    )


def _rows(name: str, data: pd.DataFrame, options: dict[str, Any]) -> Rows:
    labels = Labels(options.get("entity"), options.get("time"), options.get("cluster"))
    if "cost" not in name:
        given = (options.get(key) for key in ("outputs", "inputs", "prices"))
        return Rows(data, aps_production_system.column_roles(data, *given), labels)
    given = (options.get(key) for key in ("outputs", "prices", "shares"))
    roles = column_roles(data, options.get("total_cost", "cost"), *given)
    return Rows(data, roles, labels, control_terms(data, options.get("controls")))


def _logs(sample: pd.DataFrame, letter: str) -> np.ndarray:
    return np.log(sample[numbered_columns(sample, letter)].to_numpy())


def _labels(sample: pd.DataFrame) -> list[np.ndarray | None]:
    return [sample[name].to_numpy() if name in sample else None for name in ("firm", "period")]


def _of_cost(controls: list[str], sample: pd.DataFrame) -> list[Equation]:
    """Cost and the shares, each by itself."""
    prices, trend = _logs(sample, "w"), sample.filter(["period"]).to_numpy(float)
    logs = np.c_[_logs(sample, "y"), trend, prices[:, 1:] - prices[:, :1]]
    logs -= logs.mean(axis=0)
    first, second = np.triu_indices(logs.shape[1])
    cost, labels = np.log(sample["cost"].to_numpy()) - prices[:, 0], _labels(sample)
    shares = sample[numbered_columns(sample, "s")].to_numpy().T[1:]
    translog = np.c_[logs, logs[:, first] * logs[:, second], sample[controls].to_numpy(float)]
    return [Equation(cost, translog, *labels), *(Equation(s, logs, *labels) for s in shares)]


def _of_production(sample: pd.DataFrame) -> list[Equation]:
    """The demand for each input, given output and prices."""
    prices = _logs(sample, "w")
    given = np.c_[_logs(sample, "y"), prices[:, 1:] - prices[:, :1]]
    return [Equation(demand, given, *_labels(sample)) for demand in _logs(sample, "x").T]
