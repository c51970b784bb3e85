"""How a fitted frontier with partial adjustment draws samples."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from dgp.parts.adjustment_path import Path
from simlab.estimate import Estimate
from simlab.estimate.plans import Comparison, Equation, Plan
from simlab.inference.designs import Design
from simlab.inference.regression import Regression

_NOTE = (
    "Firms keep their fitted effects, shrunk to remove the spread that is only noise, and their "
    "first outputs. sigma_v comes from the fit's residuals."
)


def plan(model: Regression, estimate: Estimate, options: dict[str, Any]) -> Plan:
    """Keep the inputs, the firms' effects and their first outputs; redraw the shocks."""
    panel, grid = model.panel, model.panel.on_calendar()
    design = Design(model, estimate, options, taken=["sigma_v"])
    design.columns["period"] = np.array(grid.labels)[grid.position]
    design.columns |= {"t": grid.position + 1, "y": model.y}
    labels = list(design.columns)
    design.add_formula()
    rows, parameters = design.frame(), design.parameters()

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

    refit = options | {key: design.refit[key] for key in ("formula", "entity", "time")}
    parameters["sigma_v"] = math.sqrt(variance)
    inputs = [name for name in design.columns if name not in labels]
    return design.plan(
        "fitted-adjustment",
        {"cost": options.get("cost", False)},
        parameters=parameters,
        design=rows,
        options=refit,
        notes=[_NOTE],
        comparison=Comparison(rows, functools.partial(_equations, rows, path, inputs), "fixed"),
        slopes=[term for term in model.names if term != "Intercept"],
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
