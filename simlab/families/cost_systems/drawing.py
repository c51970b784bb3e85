"""Plans for drawing samples from a fitted system.

A sample keeps the data's outputs, prices and periods, and redraws every error. Its columns have
the process's names, such as y1, w1, s1 and cost, whatever the user's were.
"""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd

from dgp.parts.given_design import numbered_columns
from dgp.parts.numbering import numbered
from simlab.estimate import Estimate
from simlab.estimate.plans import Comparison, Equation, Plan
from simlab.families.cost_systems.equations import Rows
from simlab.families.cost_systems.model import SystemModel
from simlab.families.cost_systems.roles import shares_of
from simlab.families.cost_systems.system import CostSystem
from simlab.families.frontiers.missed_inefficiency import unseen_inefficiency
from simlab.inference.leverage import effective_firms
from simlab.likelihood.fitting import fit_likelihood

_LETTER_OF_ROLE = {"outputs": "y", "prices": "w", "inputs": "x"}
_SAMPLES_COLUMN = re.compile(r"[yws]\d+|cost|firm|period")


def cost_system_plan(
    model: SystemModel, system: CostSystem, estimate: Estimate, options: dict[str, Any]
) -> Plan | None:
    """How to draw cost and shares, or None if a control has the name of a sample's column."""
    rows = system.rows
    controls = system.control_names
    if any(map(_SAMPLES_COLUMN.fullmatch, controls)):
        return None

    columns = _renamed_columns(rows)
    columns |= numbered("s", shares_of(rows))
    columns |= dict(zip(controls, system.controls.T, strict=True))
    columns["cost"] = rows.numbers[rows.roles["total_cost"][0]].to_numpy()
    refit_options = _refit_options(rows, options)
    if controls:
        refit_options["controls"] = controls
    if rows.labels.time:
        columns["period"] = system.shifters[:, system.n_outputs]
        refit_options["time"] = "period"

    observed = pd.DataFrame(columns)
    return Plan(
        "fitted-cost-system",
        _process_settings(options),
        estimate._identified(),
        observed.drop(columns=["cost", *numbered_columns(observed, "s")]),
        refit_options,
        comparison=Comparison(observed, functools.partial(_cost_and_share_equations, controls)),
        slopes=system.slopes,
        effective_firms=effective_firms(
            system.design[0], system.names, columns.get("firm"), system.to_coefficients
        ),
        undetectable_note=_unseen_inefficiency_note(model, estimate, options),
    )


def production_system_plan(model: SystemModel, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """How to draw the inputs, which follow from the errors."""
    rows = model.equations.rows
    observed = pd.DataFrame(_renamed_columns(rows))
    return Plan(
        "fitted-production-system",
        _process_settings(options),
        estimate._identified(),
        observed.drop(columns=numbered_columns(observed, "x")),
        _refit_options(rows, options),
        comparison=Comparison(observed, _input_demand_equations),
        slopes=model.equations.slopes,
        undetectable_note=_unseen_inefficiency_note(model, estimate, options),
    )


def _renamed_columns(rows: Rows) -> dict[str, np.ndarray]:
    """The data's outputs, prices, and any inputs and firms, under a sample's names."""
    columns: dict[str, np.ndarray] = {}
    for role, letter in _LETTER_OF_ROLE.items():
        if role in rows.roles:
            columns |= numbered(letter, rows.numbers[rows.roles[role]].to_numpy())
    if rows.panel:
        columns["firm"] = pd.factorize(rows.entities())[0] + 1
    return columns


def _refit_options(rows: Rows, options: dict[str, Any]) -> dict[str, Any]:
    """The fit's options as they apply to a sample, which lacks the user's names of columns."""
    naming_columns = (*rows.roles, "controls", "group", *vars(rows.labels))
    refit_options = {key: value for key, value in options.items() if key not in naming_columns}
    if rows.panel:
        refit_options["entity"] = "firm"
    elif options.get("cluster"):  # a sample has no clusters
        refit_options["covariance"] = "sandwich"
    return refit_options


def _process_settings(options: dict[str, Any]) -> dict[str, Any]:
    return {"copula": options["copula"]} if options.get("copula") in ("A", "B") else {}


def _unseen_inefficiency_note(
    model: SystemModel, estimate: Estimate, options: dict[str, Any]
) -> str:
    """How much inefficiency the data could hide, if the fit found none. Otherwise it is empty."""
    if estimate.params["sigma_u"] > 0:
        return ""
    if not estimate._uncertainty:  # the note needs intervals that hold on the boundary
        kind = model.covariance_kind(options.get("covariance", "bhhh"))
        estimate = fit_likelihood(model, kind, "auto")
    return unseen_inefficiency(estimate, model.names[0])


def _cost_and_share_equations(controls: list[str], sample: pd.DataFrame) -> list[Equation]:
    """Separate regressions for cost and the shares, by which samples are compared with the data."""
    log_prices = _logs(sample, "w")
    relative_prices = log_prices[:, 1:] - log_prices[:, :1]
    trend = sample.filter(["period"]).to_numpy(float)  # no column if there are no periods
    linear_terms = np.c_[_logs(sample, "y"), trend, relative_prices]
    linear_terms -= linear_terms.mean(axis=0)
    first, second = np.triu_indices(linear_terms.shape[1])
    products = linear_terms[:, first] * linear_terms[:, second]
    translog_terms = np.c_[linear_terms, products, sample[controls].to_numpy(float)]

    labels = _firms_and_periods(sample)
    relative_cost = np.log(sample["cost"].to_numpy()) - log_prices[:, 0]
    shares = sample[numbered_columns(sample, "s")].to_numpy().T
    share_equations = [Equation(share, linear_terms, *labels) for share in shares[1:]]
    return [Equation(relative_cost, translog_terms, *labels), *share_equations]


def _input_demand_equations(sample: pd.DataFrame) -> list[Equation]:
    """The regression of each input on output and prices, for the same comparison."""
    log_prices = _logs(sample, "w")
    regressors = np.c_[_logs(sample, "y"), log_prices[:, 1:] - log_prices[:, :1]]
    labels = _firms_and_periods(sample)
    return [Equation(log_input, regressors, *labels) for log_input in _logs(sample, "x").T]


def _logs(sample: pd.DataFrame, letter: str) -> np.ndarray:
    return np.log(sample[numbered_columns(sample, letter)].to_numpy())


def _firms_and_periods(sample: pd.DataFrame) -> list[np.ndarray | None]:
    return [sample[name].to_numpy() if name in sample else None for name in ("firm", "period")]
