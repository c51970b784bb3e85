"""The Malmquist index of productivity, from a hull for each period."""

import math
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import roles
from simlab.data.columns import name_rows
from simlab.data.panel import Calendar
from simlab.data.table import require
from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors
from simlab.estimate.fitted import Fitted
from simlab.families.hulls.hull import Hull, Orientation, Returns, efficiency_of
from simlab.families.hulls.measures import rounded_to_one
from simlab.families.hulls.quantities import Quantities, named_columns
from simlab.inference.estimator import ByJackknife, estimator

PARAMETERS = ("malmquist", "efficiency_change", "technical_change")

_NOTE = (
    "An index above 1 is growth from one period to the next. A hull counts noise as inefficiency, "
    "so one lucky firm can look like technical change. The Wald interval of technical change takes "
    "the hulls as known, and is far too short; that of the inference auto is not."
)


@estimator
def fit(
    data: pd.DataFrame,
    *,
    inputs: roles.Columns = None,
    outputs: roles.Columns = None,
    entity: str,
    time: str,
    orientation: Orientation = "output",
    inference: ByJackknife = "wald",
) -> Estimate:
    """Productivity growth by DEA, split into catching up and technical change (Färe et al. 1994).

    inputs: columns of inputs, in levels and not logs (if left out: x1, x2, ...)
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    entity: column of firms
    time: column of periods
    orientation: of the parts that assume variable returns; the three parameters do not depend on it
    inference: how intervals and tests are made; auto refits without each firm in turn
    """
    quantities = Quantities.of(data, named_columns(data, inputs, outputs), entity, time)
    for kind in ("inputs", "outputs"):
        quantities.require_levels(kind, "")
    assert quantities.panel
    calendar = quantities.panel.on_calendar()
    has_earlier = calendar.earlier() >= 0
    efficiency, efficiency_change, technical_change = _changes(
        quantities, calendar, orientation, "crs"
    )
    _, pure_change, variable_shift = _changes(quantities, calendar, orientation, "vrs")
    index = efficiency_change * technical_change
    indices = {
        "malmquist": index,
        "efficiency_change": efficiency_change,
        "technical_change": technical_change,
        "pure_efficiency_change": pure_change,
        "scale_efficiency_change": efficiency_change / pure_change,
        "ray_desli_technical_change": variable_shift,
        "ray_desli_scale_change": index / (pure_change * variable_shift),
    }

    # The same rows enter each mean, so that the parts multiply to the whole.
    is_known = np.isfinite(index)
    means = {name: _geometric_mean(column[is_known]) for name, column in indices.items()}
    params = {name: means.pop(name) for name in PARAMETERS}
    logs = np.log([indices[name][is_known] for name in PARAMETERS]).T
    estimate = Estimate(
        params=params,
        covariance=_errors(logs, quantities.panel.firm[is_known]),
        statistics=means | {"n_changes": is_known.sum()},
        units=quantities.spread({"efficiency": efficiency} | indices),
        notes=[_NOTE, *_on_infeasible(quantities, has_earlier, index, variable_shift)],
        n_obs=len(index),
    )
    if orientation == "input":
        observed, factors = quantities.by_option["inputs"][:, 0], efficiency
    else:
        observed, factors = quantities.by_option["outputs"][:, 0], 1 / efficiency
    estimate._fitted = Fitted(data, quantities.kept, observed, observed * factors, quantities.panel)
    estimate._errors_name = f"clustered by {entity}"
    return estimate


def check_data(
    data: pd.DataFrame, inputs: roles.Columns = None, outputs: roles.Columns = None, **options: Any
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    named_columns(data, inputs, outputs)
    require(data, [], {key: options.get(key) for key in ("entity", "time")})


def _changes(
    quantities: Quantities, calendar: Calendar, orientation: Orientation, returns: Returns
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's efficiency, its change, and the hull's shift (Färe et al. 1994)."""
    matrix, earlier, later = quantities.matrix, calendar.earlier(), calendar.earlier(-1)
    against_own, against_previous, against_next = np.full((3, len(matrix)), math.nan)
    for position in np.unique(calendar.position):
        rows = np.flatnonzero(calendar.position == position)
        outer = Hull.around(matrix[rows], *quantities.counts, returns).members
        hull = Hull(matrix, *quantities.counts, returns, rows[outer])
        for scores, scored in [
            (against_own, rows),
            (against_previous, later[rows][later[rows] >= 0]),
            (against_next, earlier[rows][earlier[rows] >= 0]),
        ]:
            scores[scored] = efficiency_of(hull.radial(scored, orientation).factors, orientation)
    against_own = rounded_to_one(against_own)
    with np.errstate(all="ignore"):
        change = np.where(earlier >= 0, against_own / against_own[earlier], math.nan)
        shift = np.sqrt(against_previous / against_next[earlier] / change)
    return against_own, change, np.where(np.isfinite(shift) & (shift > 0), shift, math.nan)


def _geometric_mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return math.exp(np.log(known).mean()) if len(known) else math.nan


def _errors(logs: np.ndarray, firms: np.ndarray) -> Errors:
    """Those of the geometric means, clustered by firm."""
    if (n_firms := len(np.unique(firms))) < 2:
        problem = "fewer than two firms have periods that follow each other and can be compared."
        raise InputError(f"{problem} Check the columns of firms and periods.", "time")
    by_firm = pd.DataFrame(logs - logs.mean(axis=0)).groupby(firms).sum().to_numpy()
    root = by_firm * np.exp(logs.mean(axis=0)) * math.sqrt(n_firms / (n_firms - 1)) / len(logs)
    return Errors(PARAMETERS, root, dict.fromkeys(PARAMETERS, POSITIVE), df=n_firms - 1)


def _on_infeasible(
    quantities: Quantities, has_earlier: np.ndarray, index: np.ndarray, variable_shift: np.ndarray
) -> list[str]:
    notes = []
    for what, values in [("the index", index), ("Ray and Desli's parts", variable_shift)]:
        if (lacking := has_earlier & np.isnan(values)).any():
            notes.append(
                f"A program for {what} is infeasible in {name_rows(quantities.index, lacking)}: "
                "no mix of the other period's firms matches the quantities that are held. Those "
                "values are empty, and left out of the means."
            )
    return notes
