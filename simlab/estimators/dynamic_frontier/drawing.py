"""How a fitted frontier with partial adjustment draws samples."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from dgp.parts.adjustment_path import Path
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.plans import Comparison, Equation, Plan
from simlab.inference.designs import Design
from simlab.inference.regression import Regression

_NOTE = (
    "Firms keep their fitted effects, shrunk to remove the spread that is only noise, and their "
    "first outputs. sigma_v comes from the fit's residuals."
)
# Keeps a division finite when an exact fit leaves no variance at all.
_TINY = 1e-300


def plan(model: Regression, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """The plan that keeps the inputs, the firms' effects and first outputs, and redraws shocks."""
    panel = model.panel
    calendar = panel.on_calendar()
    design = Design(model, estimate, options, taken=["sigma_v"])
    design.columns["period"] = np.array(calendar.labels)[calendar.position]
    design.columns |= {"t": calendar.position + 1, "y": model.y}
    other_columns = list(design.columns)
    design.add_formula()
    inputs = [name for name in design.columns if name not in other_columns]

    rows = design.frame()
    parameters = design.parameters()
    path = Path(rows, parameters)
    effects, shock_variance = _effects_and_shock_variance(model.y, path, panel, calendar.position)
    rows["effect"] = effects[panel.firm]
    parameters["sigma_v"] = math.sqrt(shock_variance)

    equations = functools.partial(_equations, rows, path, inputs)
    return design.plan(
        "fitted-adjustment",
        {"cost": options.get("cost", False)},
        parameters=parameters,
        design=rows,
        options=options | {key: design.refit[key] for key in ("formula", "entity", "time")},
        notes=[_NOTE],
        comparison=Comparison(rows, equations, "fixed"),
        slopes=[term for term in model.names if term != "Intercept"],
    )


def _effects_and_shock_variance(
    y: np.ndarray, path: Path, panel: Panel, position: np.ndarray
) -> tuple[np.ndarray, float]:
    """Split what the fitted path leaves of y into theta_t times each firm's effect, and shocks."""
    residuals = pd.Series(y - path.expected(y)).where(path.moves)
    period_means = residuals.groupby(position).transform("mean")

    # Rows that the path does not determine count as 0 in every sum.
    centred = np.where(path.moves, residuals - period_means, 0)
    period_means = np.where(path.moves, period_means, 0)
    loadings = np.where(path.moves, path.loading, 0)

    squared_loadings = panel.sums(loadings**2)
    has_effect = squared_loadings > 0
    effects = panel.sums(loadings * centred) / np.where(has_effect, squared_loadings, 1)

    shocks = centred - loadings * effects[panel.firm]
    n_periods = len(np.unique(position[path.moves]))
    df = max(path.moves.sum() - has_effect.sum() - n_periods + 1, 1)
    shock_variance = shocks @ shocks / df

    # This leaves the effects with the variance that they have, where a posterior mean has less.
    error_variances = shock_variance / squared_loadings[has_effect]
    true_variance = max(effects[has_effect].var() - np.mean(error_variances), 0)
    effects[has_effect] *= np.sqrt(true_variance / (true_variance + error_variances + _TINY))

    mean_effect = period_means @ loadings / squared_loadings.sum()
    return effects + mean_effect, shock_variance


def _equations(
    design: pd.DataFrame, path: Path, inputs: list[str], sample: pd.DataFrame
) -> list[Equation]:
    """What is left of output after the fit's path, each period's mean and each firm's effect."""
    y = sample["y"].to_numpy()
    firm, _ = pd.factorize(design["firm"][path.moves], sort=True)
    period, _ = pd.factorize(design["t"][path.moves], sort=True)
    loadings = path.loading[path.moves]

    residuals = (y - path.expected(y))[path.moves]
    period_means = np.bincount(period, residuals) / np.bincount(period)
    residuals -= period_means[period]
    effects = np.bincount(firm, loadings * residuals) / np.bincount(firm, loadings**2)
    residuals -= loadings * effects[firm]
    return [Equation(residuals, design[inputs].to_numpy()[path.moves], firm, period)]
