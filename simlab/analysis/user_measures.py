"""A user's own measure, with its Monte Carlo error from resampled replications."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError, suggest
from simlab.analysis.curves import curves_of
from simlab.analysis.measures import intervals
from simlab.store.records import PARAMETER, STATISTIC
from simlab.store.series import Quantity, Series
from simlab.study.seeds import generator

RESAMPLES = 400
MAX_RESAMPLES = 100_000

OwnMeasure = Callable[[pd.DataFrame], float]

_COLUMNS = pd.Index(["estimate", "std_error", "truth", "lower", "upper"])


def measured(
    function: OwnMeasure,
    each_series: Iterable[tuple[int, str, Series]],
    names: Sequence[str],
    resamples: int = RESAMPLES,
    together: bool = False,
) -> list[dict[str, Any]]:
    """A row for each cell, estimator and name, or one for all the names ``together``.

    With no names, the parameters are taken. A curve's name stands for all of its points.
    """
    if not callable(function):
        raise InputError("give a function that takes a frame of fits.", "function")
    if not (isinstance(resamples, int) and 2 <= resamples <= MAX_RESAMPLES):
        raise InputError(f"{resamples!r} is not valid. Give 2 to {MAX_RESAMPLES:,}.", "resamples")
    rows, known = [], set[str]()
    for cell, label, series in each_series:
        parameters = series.quantities(PARAMETER)
        quantities = series.quantities(STATISTIC) | parameters
        points = {name: curve.point_names for name, curve in curves_of(series).items()}
        known.update(quantities, points)
        wanted = [name for name in names or parameters if name]
        chosen = []
        for name in wanted:
            chosen += [name] if name in quantities else points.get(name, [])
        if not together:
            groups = {name: [name] for name in chosen}
        elif wanted and all(name in quantities or name in points for name in wanted):
            groups = {", ".join(wanted): chosen}
        else:
            continue
        for title, group in groups.items():
            fits = _used_fits([quantities[name] for name in group], series.used)
            columns = pd.MultiIndex.from_product([_COLUMNS, group]) if together else _COLUMNS
            row = {"cell": cell, "estimator": label, "parameter": title, "n_used": len(fits)}
            rows.append(row | _bootstrapped(function, fits, columns, resamples))
    for name in names:
        if name not in known:
            raise InputError(f"no parameter {name!r}. {suggest(name, sorted(known))}", "parameters")
    return rows


def _used_fits(quantities: list[Quantity], used: np.ndarray) -> np.ndarray:
    """A row for each fit that has them all: the estimates, then the errors, and so on."""
    value, std_error, truth, *ends = np.array(quantities).transpose(1, 2, 0)
    fits = np.hstack([value, std_error, truth, *intervals(value, std_error, *ends)])
    return fits[used & np.isfinite(value).all(axis=1)]


def _bootstrapped(
    function: OwnMeasure, fits: np.ndarray, columns: pd.Index, resamples: int
) -> dict[str, float]:
    if not len(fits):
        return {"value": math.nan, "mcse": math.nan}
    rng = generator("own measure")

    def of(rows: np.ndarray) -> float:
        result = function(pd.DataFrame(fits[rows], columns=columns, copy=False))
        if not isinstance(result, int | float | np.number | np.bool_):
            raise InputError(f"a measure must return one number, not {type(result).__name__}.")
        return float(result)

    value = of(np.arange(len(fits)))
    draws = [of(rng.integers(len(fits), size=len(fits))) for _ in range(resamples)]
    with np.errstate(invalid="ignore", over="ignore"):
        return {"value": value, "mcse": float(np.std(draws, ddof=1)) if len(fits) > 1 else math.nan}
