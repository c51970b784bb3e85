"""The Malmquist index of productivity, from a hull for each period."""

import math
from typing import Any, NamedTuple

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
    "so one lucky firm can look like technical change. Technical change has no standard error "
    "unless the inference is auto, whose refits allow for the hulls being estimated."
)


@estimator
def fit(
    data: pd.DataFrame,
    *,
    inputs: roles.ColumnChoice = None,
    outputs: roles.ColumnChoice = None,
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
        quantities.require_levels(kind, remedy="")
    assert quantities.panel
    calendar = quantities.panel.on_calendar()

    crs = _changes(quantities, calendar, orientation, "crs")
    vrs = _changes(quantities, calendar, orientation, "vrs")
    index = crs.efficiency_change * crs.technical_change
    indices = {
        "malmquist": index,
        "efficiency_change": crs.efficiency_change,
        "technical_change": crs.technical_change,
        "pure_efficiency_change": vrs.efficiency_change,
        "scale_efficiency_change": crs.efficiency_change / vrs.efficiency_change,
        "ray_desli_technical_change": vrs.technical_change,
        "ray_desli_scale_change": index / (vrs.efficiency_change * vrs.technical_change),
    }

    # The same rows enter each mean, so that the parts multiply to the whole.
    has_index = np.isfinite(index)
    means = {name: _geometric_mean(column[has_index]) for name, column in indices.items()}
    other_means = {name: mean for name, mean in means.items() if name not in PARAMETERS}
    logs = np.log([indices[name][has_index] for name in PARAMETERS]).T
    estimate = Estimate(
        params={name: means[name] for name in PARAMETERS},
        covariance=_errors_of_means(logs, quantities.panel.firm[has_index]),
        statistics=other_means | {"n_changes": has_index.sum()},
        units=quantities.spread({"efficiency": crs.efficiency} | indices),
        notes=[_NOTE, *_infeasibility_notes(quantities, calendar, index, vrs.technical_change)],
        n_obs=len(index),
    )

    # The fitted values are those of the first input or output, once it is moved to the hull.
    if orientation == "input":
        observed = quantities.by_option["inputs"][:, 0]
        factors = crs.efficiency
    else:
        observed = quantities.by_option["outputs"][:, 0]
        factors = 1 / crs.efficiency
    estimate._fitted = Fitted(data, quantities.kept, observed, observed * factors, quantities.panel)
    estimate._errors_name = f"clustered by {entity}"
    return estimate


def check_data(
    data: pd.DataFrame,
    inputs: roles.ColumnChoice = None,
    outputs: roles.ColumnChoice = None,
    **options: Any,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    named_columns(data, inputs, outputs)
    require(data, [], {key: options.get(key) for key in ("entity", "time")})


class _Changes(NamedTuple):
    """Each row's efficiency, and two ratios to the period before, which are NaN if it has none."""

    efficiency: np.ndarray
    efficiency_change: np.ndarray
    technical_change: np.ndarray


def _changes(
    quantities: Quantities, calendar: Calendar, orientation: Orientation, returns: Returns
) -> _Changes:
    """Score each row against three periods' hulls, and combine the scores (Färe et al. 1994)."""
    matrix = quantities.matrix
    earlier_row, later_row = calendar.earlier(), calendar.earlier(-1)
    against_current, against_previous, against_next = np.full((3, len(matrix)), math.nan)
    for position in np.unique(calendar.position):
        rows = np.flatnonzero(calendar.position == position)
        outer_rows = rows[Hull.around(matrix[rows], *quantities.counts, returns).members]
        hull = Hull(matrix, *quantities.counts, returns, outer_rows)

        # This period's hull is the previous one for its firms' later rows, and so on.
        successors, predecessors = later_row[rows], earlier_row[rows]
        for scores, scored_rows in [
            (against_current, rows),
            (against_previous, successors[successors >= 0]),
            (against_next, predecessors[predecessors >= 0]),
        ]:
            factors = hull.radial(scored_rows, orientation).factors
            scores[scored_rows] = efficiency_of(factors, orientation)

    efficiency = rounded_to_one(against_current)
    with np.errstate(all="ignore"):
        change = np.where(earlier_row >= 0, efficiency / efficiency[earlier_row], math.nan)
        shift = np.sqrt(against_previous / against_next[earlier_row] / change)
    is_feasible = np.isfinite(shift) & (shift > 0)
    return _Changes(efficiency, change, np.where(is_feasible, shift, math.nan))


def _geometric_mean(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return math.exp(np.log(finite).mean()) if len(finite) else math.nan


def _errors_of_means(logs: np.ndarray, firms: np.ndarray) -> Errors:
    """The errors of the geometric means, clustered by firm. ``logs`` has a column for each."""
    n_firms = len(np.unique(firms))
    if n_firms < 2:
        problem = "fewer than two firms have periods that follow each other and can be compared."
        raise InputError(f"{problem} Check the columns of firms and periods.", "time")
    mean_logs = logs.mean(axis=0)
    firm_sums = pd.DataFrame(logs - mean_logs).groupby(firms).sum().to_numpy()
    root = firm_sums * np.exp(mean_logs) * math.sqrt(n_firms / (n_firms - 1)) / len(logs)
    errors = Errors(PARAMETERS, root, dict.fromkeys(PARAMETERS, POSITIVE), df=n_firms - 1)
    # These take the hulls as known. Technical change is the hulls' own shift, so its error would
    # be several times too small.
    return errors.without(["technical_change"])


def _infeasibility_notes(
    quantities: Quantities, calendar: Calendar, index: np.ndarray, vrs_shift: np.ndarray
) -> list[str]:
    """Notes on the rows that lack a value though their firm was there in the period before."""
    has_earlier = calendar.earlier() >= 0
    notes = []
    for subject, values in [("the index", index), ("Ray and Desli's parts", vrs_shift)]:
        is_infeasible = has_earlier & np.isnan(values)
        if is_infeasible.any():
            rows = name_rows(quantities.index, is_infeasible)
            notes.append(
                f"A program for {subject} is infeasible in {rows}: no mix of the other period's "
                "firms matches the quantities that are held. Those values are empty, and left out "
                "of the means."
            )
    return notes
