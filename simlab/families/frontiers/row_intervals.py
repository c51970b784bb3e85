"""Adds the rows' predictions to a fit, and lets their intervals allow for its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from simlab.data.columns import spread, with_columns
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.uncertainty import LEVEL
from simlab.families.frontiers import mean_efficiency

ColumnsByName = dict[str, np.ndarray]
# The lower and the upper end of each row's interval.
Ends = tuple[np.ndarray, np.ndarray]

# The column of each kind of inefficiency that has an interval, and the column of its efficiency.
EFFICIENCY_OF = {
    "u": "efficiency",
    "u_persistent": "efficiency_persistent",
    "u_transient": "efficiency_transient",
}
# The columns whose means over firms are among a fit's statistics.
COLUMNS_WITH_MEANS = (*EFFICIENCY_OF.values(), "efficiency_averaged")


def add_predictions(estimate: Estimate, columns: ColumnsByName, panel: Panel | None) -> None:
    """Set ``units``, and add the mean over firms of each kind of efficiency."""
    assert estimate._fitted
    means = {}
    for name in COLUMNS_WITH_MEANS:
        if name in columns:
            means[f"mean_{name}"] = mean_efficiency.mean_of(columns[name], panel)
    estimate.statistics = {**means, **estimate.statistics}
    estimate.units = spread(estimate._fitted.data.index, estimate._fitted.kept, columns)


def predictions_in(estimate: Estimate) -> ColumnsByName:
    """The columns of a fit's ``units``, in the rows that were fitted."""
    assert estimate.units is not None and estimate._fitted
    columns = estimate.units.to_numpy()[estimate._fitted.kept].T
    return dict(zip(estimate.units.columns, columns, strict=True))


def along_profiles(
    estimate: Estimate, at_profile_ends: Sequence[ColumnsByName], panel: Panel | None
) -> None:
    """Widen the rows' intervals by the parameters' profiles, and give mean efficiency its interval.

    ``at_profile_ends`` has the predictions at each end of each profile.
    """
    columns = predictions_in(estimate)
    means = [mean_efficiency.mean_of(moved["efficiency"], panel) for moved in at_profile_ends]
    if means and "sigma_v = 0" in estimate.boundary:
        # A few rows make that peak, so its profiles understate how much may be noise.
        means.append(1.0)
    mean_efficiency.add_interval(estimate, columns, means, panel)
    if not at_profile_ends:
        return

    ends = {
        name: _widened(name, columns, at_profile_ends, is_on_boundary=bool(estimate.boundary))
        for name in EFFICIENCY_OF
        if f"{name}_lower" in columns
    }
    set_intervals(estimate, ends)


def _widened(
    name: str,
    columns: ColumnsByName,
    at_profile_ends: Sequence[ColumnsByName],
    is_on_boundary: bool,
) -> Ends:
    """The intervals of one kind of u, to which its farthest moves are added in squares."""
    u = columns[name]
    shifts = np.nan_to_num([0 * u, *(moved[name] - u for moved in at_profile_ends)])
    lower = np.maximum(u - np.hypot(u - columns[f"{name}_lower"], shifts.min(axis=0)), 0)
    upper = u + np.hypot(columns[f"{name}_upper"] - u, shifts.max(axis=0))
    if is_on_boundary:  # there a row's interval may have no width of its own
        upper = np.fmax.reduce([upper, *(moved[f"{name}_upper"] for moved in at_profile_ends)])
    return lower, upper


def set_intervals(estimate: Estimate, ends: Mapping[str, Ends]) -> None:
    """Replace the rows' intervals for these kinds of u, and those for their efficiencies.

    They are made to hold the predictions, and to reach down to u = 0 unless the fit rejects that.
    """
    assert estimate.units is not None and estimate._fitted
    if not ends:
        return
    columns = predictions_in(estimate)
    may_be_efficient = estimate.p_values.get("no_inefficiency", 0.0) > 1 - LEVEL

    new_columns = {}
    for name, (lower, upper) in ends.items():
        efficiency = EFFICIENCY_OF[name]
        lower = np.minimum(lower, -np.log(columns[efficiency]))
        upper = np.maximum(upper, columns[name])
        if may_be_efficient:
            lower = 0 * lower
        new_columns[f"{name}_lower"] = lower
        new_columns[f"{efficiency}_upper"] = np.exp(-lower)
        new_columns[f"{name}_upper"] = upper
        new_columns[f"{efficiency}_lower"] = np.exp(-upper)
    for_all_rows = spread(estimate._fitted.data.index, estimate._fitted.kept, new_columns)
    estimate.units = with_columns(estimate.units, for_all_rows)
