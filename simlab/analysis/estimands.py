"""Computes a study's estimands from the stored estimates and true values.

An *estimand* is an expression in a fit's parameters and statistics, which are its *parts*, and in
the cell's settings.
"""

import functools
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from dgp.errors import InputError
from simlab.numerics.expressions import Expression
from simlab.store.records import PARAMETER, STATISTIC
from simlab.store.series import Quantity, Series
from simlab.study.estimands import SETTING, constants

# An interval is carried over if the function is monotone at this many points across it. They are
# few, since the function is computed at each of them for every fit.
MONOTONICITY_POINTS = 17
# A step against the trend that is below this share of the function's value is only rounding.
MONOTONICITY_ROUNDING = 1e-12
# The step of the delta method's central differences, as a share of a part's size or of its error,
# whichever is less. It is near the cube root of the rounding error, which suits such differences.
DIFFERENCE_STEP = 1e-5

# An estimand as a function of its only part.
_OfPart = Callable[[np.ndarray], np.ndarray]


def add_estimands(
    series: Series, estimands: Mapping[str, str], settings: Mapping[str, Any], level: float
) -> None:
    """Add each estimand to a series' parameters, with intervals at this level.

    An estimand may use those before it. An estimator that lacks one of its parts does not get it.
    """
    if not (estimands and series.used.any()):
        return
    setting_values = constants(settings)
    quantities = series.quantities(STATISTIC) | series.quantities(PARAMETER)
    quantities.pop("", None)  # this stands in for the parameters of a series that has none

    for name, text in estimands.items():
        function = _parsed(text, (*quantities, *setting_values))
        if function is None:
            continue
        parts = {part: quantities[part] for part in function.names if part in quantities}
        quantities[name] = _derived(function, parts, setting_values, level)
        series.add(name, quantities[name])


@functools.lru_cache(maxsize=1024)
def _parsed(text: str, names: tuple[str, ...]) -> Expression | None:
    """The expression, or None if it cannot be read with these names, or uses only settings."""
    try:
        function = Expression(text, names)
    except InputError:
        return None
    if all(name.startswith(SETTING) for name in function.names):
        return None
    return function


def _derived(
    function: Expression, parts: dict[str, Quantity], setting_values: dict[str, float], level: float
) -> Quantity:
    """An estimand in each fit.

    Covariances are not stored, so only a function of one part has errors and intervals.
    """
    value = _evaluated(function, {name: part.value for name, part in parts.items()}, setting_values)
    truth = _evaluated(function, {name: part.truth for name, part in parts.items()}, setting_values)
    if len(parts) > 1:
        missing = value * np.nan
        return Quantity(value, missing, truth, missing, missing)
    ((name, part),) = parts.items()

    def of_part(values: np.ndarray) -> np.ndarray:
        return np.asarray(function(setting_values | {name: values}))

    with np.errstate(all="ignore"):
        error = _delta_method_error(of_part, part)
        is_monotone, mapped_ends = _mapped_interval(of_part, part, value)
        finite_error = np.where(np.isfinite(error), error, np.nan)
        half_width = NormalDist().inv_cdf((1 + level) / 2) * finite_error
        wald_ends = [value - half_width, value + half_width]
    lower, upper = np.where(is_monotone, mapped_ends, wald_ends)
    return Quantity(value, error, truth, lower, upper)


def _evaluated(
    function: Expression, parts: dict[str, np.ndarray], setting_values: dict[str, float]
) -> np.ndarray:
    """The function's values, with NaN wherever a part is missing, which x**0 or 1**x would hide."""
    lacks_a_part = np.isnan(list(parts.values())).any(axis=0)
    return np.where(lacks_a_part, np.nan, function(setting_values | parts))


def _delta_method_error(of_part: _OfPart, part: Quantity) -> np.ndarray:
    size = np.where(part.value == 0, part.std_error, np.fmin(abs(part.value), part.std_error))
    step = DIFFERENCE_STEP * size
    derivative = (of_part(part.value + step) - of_part(part.value - step)) / (2 * step)
    return np.where(part.std_error == 0, 0.0, np.abs(derivative) * part.std_error)


def _mapped_interval(
    of_part: _OfPart, part: Quantity, value: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether the function is monotone across each fit's own interval, and its values at the ends.

    The ends are two rows, the lower first. ``value`` has the function at the estimates.
    """
    # The arctangent spreads the points over an interval with an infinite end too.
    angles = np.linspace(np.arctan(part.lower), np.arctan(part.upper), MONOTONICITY_POINTS)
    inner_points = np.tan(angles[1:-1])
    path = of_part(np.vstack([part.lower, inner_points, part.upper]))

    steps = np.diff(path, axis=0)
    rounding = MONOTONICITY_ROUNDING * np.abs(np.nan_to_num(value, posinf=0, neginf=0))
    never_falls = (steps >= -rounding).all(axis=0)
    never_rises = (steps <= rounding).all(axis=0)
    return never_falls | never_rises, np.sort([path[0], path[-1]], axis=0)
