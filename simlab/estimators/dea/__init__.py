"""Data envelopment analysis, and the free disposal hull."""

import functools
import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.data import columns, roles
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.fitted import Fitted
from simlab.estimate.uncertainty import Uncertainty, critical
from simlab.estimators.dea.envelopment import Orientation, Returns, efficiencies
from simlab.inference import parallel
from simlab.inference.estimator import estimator

MAX_FIRMS = 50_000
# The bias is estimated from this many splits of the firms into halves.
SPLITS = 4


@estimator
def fit(
    data: pd.DataFrame,
    *,
    inputs: roles.Columns = None,
    outputs: roles.Columns = None,
    orientation: Orientation = "input",
    returns: Returns = "vrs",
    inference: Literal["wald", "auto", "half-samples"] = "wald",
) -> Estimate:
    """Efficiency against the tightest hull around the firms, with no formula and no noise.

    inputs: columns of inputs, in levels and not logs (if left out: x1, x2, ...)
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    orientation: input shrinks all inputs in proportion, and output raises all outputs
    returns: constant, variable or non-increasing returns to scale; fdh does not assume convexity
    inference: how the mean's interval is made; auto allows for the bias of a hull
    """
    x, y, kept = _levels(data, inputs, outputs)
    efficiency = efficiencies(x, y, orientation, returns)
    mean, spread, n = float(efficiency.mean()), float(efficiency.std(ddof=1)), len(x)
    error = np.array([[spread / math.sqrt(n) or math.nan]])
    errors = Errors(["mean_efficiency"], error, {"mean_efficiency": (0.0, 1.0)})
    estimate = Estimate(
        params={"mean_efficiency": mean},
        covariance=errors,
        statistics={"mean_efficiency": mean, "n_efficient": (efficiency == 1).sum()},
        units=columns.spread(
            data.index, kept, {"efficiency": efficiency, "u": -np.log(efficiency) + 0.0}
        ),
        notes=[
            "A hull lies inside the true frontier, so without noise it overstates efficiency. It "
            "also counts all noise as inefficiency. The standard error allows for neither."
        ],
        n_obs=n,
    )
    moved, factor = (x, efficiency) if orientation == "input" else (y, 1 / efficiency)
    estimate._fitted = Fitted(data, kept, moved[:, 0], moved[:, 0] * factor)
    if inference != "wald":
        parallel.onlooker().fitted(estimate)
        curve = functools.partial(_interval, *_corrected(x, y, orientation, returns, efficiency))
        estimate._set_uncertainty(Uncertainty("half-samples", errors, {"mean_efficiency": curve}))
    return estimate


def check_data(
    data: pd.DataFrame, inputs: roles.Columns = None, outputs: roles.Columns = None, **_: Any
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    _named(data, inputs, outputs)


def _named(
    data: pd.DataFrame, inputs: roles.Columns, outputs: roles.Columns
) -> dict[str, list[str]]:
    named = {
        "inputs": roles.listed(data, "inputs", inputs, "x"),
        "outputs": roles.listed(data, "outputs", outputs, "y"),
    }
    columns.require(data, named)
    return named


def _levels(
    data: pd.DataFrame, inputs: roles.Columns, outputs: roles.Columns
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    named = _named(data, inputs, outputs)
    if len(data) > MAX_FIRMS:
        raise InputError(f"{len(data):,} rows are over the limit of {MAX_FIRMS:,}. Fit a part.")
    values = {name: columns.as_floats(data[name]) for own in named.values() for name in own}
    kept, found = columns.present(data, values), []
    if kept.sum() < 4:
        raise InputError(f"{kept.sum()} complete rows are too few. Check for an empty column.")
    for option, names in named.items():
        found.append(matrix := np.column_stack([values[name][kept] for name in names]))
        if (wrong := ((matrix < 0) | np.isinf(matrix)).any(axis=1) | ~matrix.any(axis=1)).any():
            raise InputError(
                f"they are negative, infinite or all 0 in "
                f"{columns.name_rows(data.index[kept], wrong)}. Give quantities, not their logs.",
                option,
            )
    return found[0], found[1], kept


def _corrected(
    x: np.ndarray, y: np.ndarray, orientation: Orientation, returns: Returns, efficiency: np.ndarray
) -> tuple[float, float]:
    """The mean less its bias, and that one's error (Kneip, Simar and Wilson 2015).

    The bias falls as n^-rate, so its size shows in how the mean differs between halves and the
    whole.
    """
    n, size = len(x), x.shape[1] + y.shape[1]
    rate = {"crs": 2 / size, "fdh": 1 / size}.get(returns, 2 / (size + 1))
    order = np.lexsort(np.c_[x, y].T)  # so that the order of the rows does not matter

    def halves(number: int) -> np.ndarray:
        found = np.empty(n)
        for half in np.array_split(order[np.random.default_rng(number).permutation(n)], 2):
            found[half] = efficiencies(x[half], y[half], orientation, returns)
        return found

    in_halves = np.array(list(parallel.each(halves, range(SPLITS), "Refitting to half the firms")))
    biases = (in_halves - efficiency) / (2**rate - 1)
    corrected = efficiency - biases.mean(axis=0)
    variance = corrected.var(ddof=1) / min(n, n ** (2 * rate))
    return corrected.mean(), math.sqrt(variance + biases.mean(axis=1).var(ddof=1) / SPLITS)


def _interval(centre: float, error: float, level: float) -> tuple[float, float]:
    return centre - critical(level) * error, centre + critical(level) * error
