"""Adds the rows' predictions to a fit, and lets their intervals allow for its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from simlab.data.columns import spread, with_columns
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.uncertainty import LEVEL
from simlab.families.frontiers import mean_efficiency

Columns = dict[str, np.ndarray]

# Each kind of inefficiency that has an interval, and its efficiency.
KINDS = {
    "u": "efficiency",
    "u_persistent": "efficiency_persistent",
    "u_transient": "efficiency_transient",
}
AVERAGED = (*KINDS.values(), "efficiency_averaged")


def add_predictions(estimate: Estimate, columns: Columns, panel: Panel | None) -> None:
    """Set ``units``, and add the mean over firms of each kind of efficiency."""
    assert estimate._fitted
    means = {}
    for name in AVERAGED:
        if name in columns:
            means[f"mean_{name}"] = mean_efficiency.mean_of(columns[name], panel)
    estimate.statistics = {**means, **estimate.statistics}
    estimate.units = spread(estimate._fitted.data.index, estimate._fitted.kept, columns)


def predictions_in(estimate: Estimate) -> Columns:
    """The columns of ``units``, in the rows that were fitted."""
    assert estimate.units is not None and estimate._fitted
    columns = estimate.units.to_numpy()[estimate._fitted.kept].T
    return dict(zip(estimate.units.columns, columns, strict=True))


def along_profiles(estimate: Estimate, moved: Sequence[Columns], panel: Panel | None) -> None:
    """Add to each row's interval, in squares, how far its u moves at the ends of the profiles.

    ``moved`` has the predictions at those ends. They also give mean efficiency its interval.
    """
    columns, ends = predictions_in(estimate), {}
    means = [mean_efficiency.mean_of(there["efficiency"], panel) for there in moved]
    if means and "sigma_v = 0" in estimate.boundary:
        # A few rows make that peak, so its profiles understate how much may be noise.
        means.append(1.0)
    mean_efficiency.add_interval(estimate, columns, means, panel)
    for name in KINDS:
        if not (moved and f"{name}_lower" in columns):
            continue
        u, lower, upper = (columns[name + end] for end in ("", "_lower", "_upper"))
        shifts = np.nan_to_num([0 * u, *(there[name] - u for there in moved)])
        lower = np.maximum(u - np.hypot(u - lower, shifts.min(axis=0)), 0)
        upper = u + np.hypot(upper - u, shifts.max(axis=0))
        if estimate.boundary:  # there a row's interval may have no width of its own
            upper = np.fmax.reduce([upper, *(there[f"{name}_upper"] for there in moved)])
        ends[name] = lower, upper
    set_intervals(estimate, ends)


def set_intervals(estimate: Estimate, ends: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> None:
    """They hold the predictions, and reach down to 0 unless the fit rejects that."""
    assert estimate.units is not None and estimate._fitted
    if not ends:
        return
    columns, new = predictions_in(estimate), Columns()
    may_be_efficient = estimate.p_values.get("no_inefficiency", 0.0) > 1 - LEVEL
    for name, (lower, upper) in ends.items():
        efficiency = KINDS[name]
        lower = np.minimum(lower, -np.log(columns[efficiency]))
        upper = np.maximum(upper, columns[name])
        if may_be_efficient:
            lower = 0 * lower
        new |= {f"{name}_lower": lower, f"{efficiency}_upper": np.exp(-lower)}
        new |= {f"{name}_upper": upper, f"{efficiency}_lower": np.exp(-upper)}
    rows = spread(estimate._fitted.data.index, estimate._fitted.kept, new)
    estimate.units = with_columns(estimate.units, rows)
