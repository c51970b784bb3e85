"""Computes a study's estimands from the stored estimates and true values."""

import contextlib
import functools
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.numerics.expressions import Expression
from simlab.store.records import PARAMETER, STATISTIC
from simlab.store.series import Quantity, Series
from simlab.study.estimands import SETTING, constants

# An interval is carried over if the function is monotone at this many points across it.
POINTS = 17


def add_estimands(
    series: Series, estimands: Mapping[str, str], settings: Mapping[str, Any], level: float
) -> None:
    """An estimator that lacks one of an estimand's parts does not get it."""
    if not (estimands and series.used.any()):
        return
    fixed = constants(settings)
    known = series.quantities(STATISTIC) | series.quantities(PARAMETER)
    known.pop("", None)
    for name, text in estimands.items():
        if function := _parsed(text, (*known, *fixed)):
            parts = {part: known[part] for part in function.names if part in known}
            known[name] = _derived(function, parts, fixed, level)
            series.add(name, known[name])


@functools.lru_cache(maxsize=1024)
def _parsed(text: str, names: tuple[str, ...]) -> Expression | None:
    with contextlib.suppress(InputError):
        function = Expression(text, names)
        return function if any(not name.startswith(SETTING) for name in function.names) else None
    return None


def _derived(
    function: Expression, parts: dict[str, Quantity], fixed: dict[str, float], level: float
) -> Quantity:
    """Covariances are not stored, so only a function of one parameter has errors and intervals."""
    value = function(fixed | {name: part.value for name, part in parts.items()})
    truth = function(fixed | {name: part.truth for name, part in parts.items()})
    # A power of 0, or of 1, would hide that a part is missing.
    value = np.where(np.isnan([part.value for part in parts.values()]).any(axis=0), np.nan, value)
    truth = np.where(np.isnan([part.truth for part in parts.values()]).any(axis=0), np.nan, truth)
    if len(parts) > 1:
        return Quantity(value, value * np.nan, truth, value * np.nan, value * np.nan)
    ((name, part),) = parts.items()

    def at(points: np.ndarray) -> np.ndarray:
        return np.asarray(function(fixed | {name: points}))

    with np.errstate(all="ignore"):
        step = 1e-5 * np.where(
            part.value == 0, part.std_error, np.fmin(abs(part.value), part.std_error)
        )
        slope = (at(part.value + step) - at(part.value - step)) / (2 * step)
        error = np.where(part.std_error == 0, 0.0, np.abs(slope) * part.std_error)
        # The arctangent spreads the points over an interval with an infinite end too.
        inside = np.tan(np.linspace(np.arctan(part.lower), np.arctan(part.upper), POINTS)[1:-1])
        path = at(np.vstack([part.lower, inside, part.upper]))
        steps = np.diff(path, axis=0)
        slack = 1e-12 * np.abs(np.nan_to_num(value, posinf=0, neginf=0))
        monotone = (steps >= -slack).all(axis=0) | (steps <= slack).all(axis=0)
        reach = NormalDist().inv_cdf((1 + level) / 2) * np.where(np.isfinite(error), error, np.nan)
        from_error = [value - reach, value + reach]
    lower, upper = np.where(monotone, np.sort(path[[0, -1]], axis=0), from_error)
    return Quantity(value, error, truth, lower, upper)
