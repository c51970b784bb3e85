"""A fitted system's samples. Each keeps outputs, prices and periods, and redraws every error."""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd

from dgp.parts.given_design import numbered_columns
from dgp.parts.linked_errors import numbered
from simlab.estimate import Estimate
from simlab.estimate.plans import Comparison, Equation, Plan
from simlab.families.cost_systems.equations import Rows
from simlab.families.cost_systems.model import SystemModel
from simlab.families.cost_systems.roles import shares_of
from simlab.families.cost_systems.system import CostSystem
from simlab.families.frontiers.missed_inefficiency import unseen_inefficiency
from simlab.inference.leverage import effective_firms
from simlab.likelihood.fitting import fit_likelihood

_LETTERS = {"outputs": "y", "prices": "w", "inputs": "x"}
_RESERVED = re.compile(r"[yws]\d+|cost|firm|period")


def of_cost_system(
    model: SystemModel, system: CostSystem, estimate: Estimate, options: dict[str, Any]
) -> Plan | None:
    """There is nothing to draw from if a control has the name of one of the DGP's own columns."""
    rows, controls = system.rows, system.control_names
    if any(map(_RESERVED.fullmatch, controls)):
        return None
    observed, refit = _observed(rows, options)
    observed |= numbered("s", shares_of(rows)) | dict(zip(controls, system.controls.T, strict=True))
    observed["cost"] = rows.numbers[rows.roles["total_cost"][0]].to_numpy()
    if controls:
        refit["controls"] = controls
    if rows.labels.time:
        observed["period"], refit["time"] = system.shifters[:, -1], "period"
    frame, firms = pd.DataFrame(observed), observed.get("firm")
    return Plan(
        "fitted-cost-system",
        _settings(options),
        estimate._identified(),
        frame.drop(columns=["cost", *numbered_columns(frame, "s")]),
        refit,
        comparison=Comparison(frame, functools.partial(_of_cost, controls)),
        slopes=system.slopes,
        effective_firms=effective_firms(
            system.design[0], system.names, firms, system.to_coefficients
        ),
        unseen=_unseen(model, estimate, options),
    )


def of_production_system(model: SystemModel, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """The errors give the inputs."""
    observed, refit = _observed(model.equations.rows, options)
    frame = pd.DataFrame(observed)
    return Plan(
        "fitted-production-system",
        _settings(options),
        estimate._identified(),
        frame.drop(columns=numbered_columns(frame, "x")),
        refit,
        comparison=Comparison(frame, _of_production),
        slopes=model.equations.slopes,
        unseen=_unseen(model, estimate, options),
    )


def _observed(rows: Rows, options: dict[str, Any]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The data's columns under a sample's names, and the options that read those."""
    observed: dict[str, np.ndarray] = {}
    for role, letter in _LETTERS.items():
        if role in rows.roles:
            observed |= numbered(letter, rows.numbers[rows.roles[role]].to_numpy())
    renamed = (*rows.roles, "controls", "group", *vars(rows.labels))
    refit = {key: value for key, value in options.items() if key not in renamed}
    if rows.panel:
        observed["firm"] = pd.factorize(rows.labelled("entity"))[0] + 1
        refit["entity"] = "firm"
    elif options.get("cluster"):
        refit["covariance"] = "sandwich"
    return observed, refit


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    return {"copula": options["copula"]} if options.get("copula") in ("A", "B") else {}


def _unseen(model: SystemModel, estimate: Estimate, options: dict[str, Any]) -> str:
    if estimate.params["sigma_u"] > 0:
        return ""
    if not estimate._uncertainty:
        estimate = fit_likelihood(model, model.kind_of(options.get("covariance", "bhhh")), "auto")
    return unseen_inefficiency(estimate, model.names[0])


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
