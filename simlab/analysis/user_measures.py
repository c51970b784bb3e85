"""A user's own measure, with its Monte Carlo error from resampled replications."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError, suggest
from simlab.analysis.curves import curves_of
from simlab.analysis.measures import UNKNOWN, Measured, intervals
from simlab.store.records import PARAMETER, STATISTIC
from simlab.store.series import Quantity, Series
from simlab.study.seeds import generator

# By default there are this many resamples, which give an error to within about 4%.
RESAMPLES = 400
# More than this would only keep a user waiting.
MAX_RESAMPLES = 100_000

# Takes a frame with a row for each used fit, and returns a number.
OwnMeasure = Callable[[pd.DataFrame], float]

_COLUMNS = pd.Index(["estimate", "std_error", "truth", "lower", "upper"])


def measure_rows(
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

    rows = []
    names_seen: set[str] = set()
    for cell, label, series in each_series:
        parameters = series.quantities(PARAMETER)
        quantities = series.quantities(STATISTIC) | parameters
        members = {name: curve.point_names for name, curve in curves_of(series).items()}
        members |= {name: [name] for name in quantities}
        names_seen.update(members)

        wanted = [name for name in names or parameters if name]
        for title, group in _groups(wanted, members, together).items():
            fits = _used_fits([quantities[name] for name in group], series.used)
            columns = pd.MultiIndex.from_product([_COLUMNS, group]) if together else _COLUMNS
            value, error = _bootstrapped(function, fits, columns, resamples)
            row = {"cell": cell, "estimator": label, "parameter": title, "n_used": len(fits)}
            rows.append(row | {"value": value, "mcse": error})

    for name in names:
        if name not in names_seen:
            choices = suggest(name, sorted(names_seen))
            raise InputError(f"no parameter {name!r}. {choices}", "parameters")
    return rows


def _groups(
    wanted: list[str], members: dict[str, list[str]], together: bool
) -> dict[str, list[str]]:
    """The quantities that each row of the result is to measure, by the row's title.

    ``members`` has the quantities that each name in a series stands for. Names are measured
    ``together`` only in a series that has them all.
    """
    quantities = [member for name in wanted for member in members.get(name, [])]
    if not together:
        return {name: [name] for name in quantities}
    if wanted and all(name in members for name in wanted):
        return {", ".join(wanted): quantities}
    return {}


def _used_fits(quantities: list[Quantity], used: np.ndarray) -> np.ndarray:
    """A row for each used fit that has all these quantities.

    Its columns have their estimates, then their standard errors, and so on as in ``_COLUMNS``.
    """
    value, std_error, truth, lower, upper = np.array(quantities).transpose(1, 2, 0)
    lower, upper = intervals(value, std_error, lower, upper)
    fits = np.hstack([value, std_error, truth, lower, upper])
    return fits[used & np.isfinite(value).all(axis=1)]


def _bootstrapped(
    function: OwnMeasure, fits: np.ndarray, columns: pd.Index, resamples: int
) -> Measured:
    """The measure of these fits, and its standard deviation over resamples of them."""
    n_fits = len(fits)
    if n_fits == 0:
        return UNKNOWN

    def measure_of(rows: np.ndarray) -> float:
        result = function(pd.DataFrame(fits[rows], columns=columns, copy=False))
        if not isinstance(result, int | float | np.number | np.bool_):
            raise InputError(f"a measure must return one number, not {type(result).__name__}.")
        return float(result)

    value = measure_of(np.arange(n_fits))
    rng = generator("own measure")
    resampled = [measure_of(rng.integers(n_fits, size=n_fits)) for _ in range(resamples)]
    if n_fits == 1:
        return Measured(value, math.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        return Measured(value, float(np.std(resampled, ddof=1)))
