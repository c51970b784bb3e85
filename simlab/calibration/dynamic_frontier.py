"""The frontier with partial adjustment."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from dgp.fitted_adjustment import Path
from simlab.calibration import Comparison, Equation, Plan, identified
from simlab.calibration.leverage import effective_firms
from simlab.calibration.terms import as_columns, renamed, right_side
from simlab.estimate import Estimate
from simlab.families.regression import Regression

ESTIMATORS = ("dynamic-frontier",)

_NOTE = (
    "Firms keep their fitted effects, shrunk to remove the spread that is only noise, and their "
    "first outputs. sigma_v comes from the fit's residuals."
)


def plan(name: str, data: pd.DataFrame, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """Keep the inputs, the firms' effects and their first outputs; redraw the shocks."""
    model = Regression(data, options["formula"], options["entity"], options["time"])
    panel, grid = model.panel, model.panel.on_calendar()
    labels = {"firm": panel.firm + 1, "period": np.array(grid.labels)[grid.position]}
    rows = pd.DataFrame(labels | {"t": grid.position + 1, "y": model.y})
    rows = rows.assign(**as_columns(model.x, model.names))
    parameters = renamed(identified(estimate), model.names)

    path = Path(rows, parameters)
    residuals = pd.Series(model.y - path.expected(model.y)).where(path.moves)
    means, loading = residuals.groupby(grid.position).transform("mean"), path.loading
    loading, means, centred = (
        np.where(path.moves, v, 0) for v in (loading, means, residuals - means)
    )
    sizes = panel.sums(loading**2)
    known = sizes > 0
    effects = panel.sums(loading * centred) / np.where(known, sizes, 1)
    shocks = centred - loading * effects[panel.firm]
    n_periods = len(np.unique(grid.position[path.moves]))
    variance = shocks @ shocks / max(path.moves.sum() - known.sum() - n_periods + 1, 1)
    lasting = max(effects[known].var() - np.mean(variance / sizes[known]), 0)
    # This leaves the effects with the variance that they have, where a posterior mean has less.
    effects[known] *= np.sqrt(lasting / (lasting + variance / sizes[known] + 1e-300))
    rows["effect"] = (effects + means @ loading / sizes.sum())[panel.firm]

    refit = options | {
        "formula": f"y ~ {right_side(model.names)}",
        "entity": "firm",
        "time": "period",
    }
    parameters["sigma_v"] = math.sqrt(variance)
    settings = {"cost": options.get("cost", False)}
    equations = functools.partial(_equations, rows, path, list(as_columns(model.x, model.names)))
    return Plan(
        "fitted-adjustment",
        settings,
        parameters,
        rows,
        refit,
        [_NOTE],
        comparison=Comparison(rows, equations, "fixed"),
        slopes=[term for term in model.names if term != "Intercept"],
        effective_firms=effective_firms(model.x, model.names, panel.firm),
    )


def _equations(
    design: pd.DataFrame, path: Path, inputs: list[str], sample: pd.DataFrame
) -> list[Equation]:
    """What is left of output after the fit's path, each period's mean and each firm's effect."""
    y, moves = sample["y"].to_numpy(), path.moves
    firm, t = (pd.factorize(design[key][moves], sort=True)[0] for key in ("firm", "t"))
    left, loading = (y - path.expected(y))[moves], path.loading[moves]
    left -= (np.bincount(t, left) / np.bincount(t))[t]
    left -= loading * (np.bincount(firm, loading * left) / np.bincount(firm, loading**2))[firm]
    return [Equation(left, design[inputs].to_numpy()[moves], firm, t)]
