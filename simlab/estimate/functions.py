"""Functions of a fit's parameters, and Wald tests of them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from dgp.errors import InputError, listing
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import LEVEL, Uncertainty, critical
from simlab.numerics.expressions import Expression, with_placeholders


class Derived(NamedTuple):
    """A function of the parameters, with its delta-method error and its 95% interval."""

    estimate: float
    std_error: float
    lower: float
    upper: float


class WaldTest(NamedTuple):
    """The chi-square statistic, the number of restrictions, and the p-value."""

    statistic: float
    df: int
    p_value: float


def derive(
    text: str,
    params: Mapping[str, float],
    reported: Errors,
    uncertainty: Uncertainty | None,
    intervals: Mapping[str, tuple[float, float]],
) -> Derived:
    """The error is from the ``reported`` covariance, and the interval by the fit's own method."""
    function = Expression(text, list(params))
    value, error = float(function(params)), _size(_parts(function, params, reported))
    if re.fullmatch(r"\s*__\d+\s*", with_placeholders(text, list(params))):
        return Derived(value, error, *intervals[function.names[0]])
    errors = uncertainty.errors if uncertainty else reported
    if uncertainty and uncertainty.draws and function.names:
        values = function(dict(zip(errors.names, uncertainty.draws().T, strict=True)))
        low, high = np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
        return Derived(value, error, min(low, value), max(high, value))
    reach = critical(LEVEL, errors.df) * _size(_parts(function, params, errors))
    return Derived(value, error, value - reach, value + reach)


def wald_test(
    hypotheses: str | Sequence[str], params: Mapping[str, float], errors: Errors
) -> WaldTest:
    """With few degrees of freedom, the statistic over the number of restrictions is taken as F."""
    functions = _restrictions(hypotheses, list(params))
    gaps = np.array([function(params) for function in functions])
    parts = np.column_stack([_parts(function, params, errors) for function in functions])
    if not (np.isfinite(parts).all() and np.isfinite(gaps).all()):
        names = listing(dict.fromkeys(name for f in functions for name in f.names))
        raise InputError(
            f"there is no Wald test, since one of {names} has no standard error in this fit. See "
            "its interval, or compare two fits with likelihood_ratio_test."
        )
    sizes = np.linalg.norm(parts, axis=0)
    if not sizes.all() or np.linalg.matrix_rank(parts / sizes, 1e-7) < len(gaps):
        raise InputError("a restriction follows from the others, or is always true. Leave it out.")
    df, scaled = len(gaps), parts / sizes
    statistic = float(gaps / sizes @ np.linalg.solve(scaled.T @ scaled, gaps / sizes))
    if math.isinf(errors.df):
        return WaldTest(statistic, df, float(scipy.special.chdtrc(df, statistic)))
    left = errors.df - df + 1  # Hotelling's
    p = scipy.special.fdtrc(df, left, statistic * left / (df * errors.df))
    return WaldTest(statistic, df, float(p))


def _restrictions(hypotheses: str | Sequence[str], names: list[str]) -> list[Expression]:
    """Each is 0 under the null. Commas part restrictions, and a = b = 0 is two."""
    functions = []
    for text in [hypotheses] if isinstance(hypotheses, str) else hypotheses:
        for equation in with_placeholders(text, names).split(","):
            *others, last = sides = re.split("==?", equation)
            if not others:
                others, last = sides, "0"
            for side in others:
                named = re.sub(r"__(\d+)", lambda m: f"`{names[int(m[1])]}`", f"({side})-({last})")
                functions.append(Expression(named, names))
    if not functions:
        raise InputError("give a restriction, as in 'a + b = 1'.")
    return functions


def _parts(function: Expression, params: Mapping[str, float], errors: Errors) -> np.ndarray:
    """The root of the function's variance, by central differences."""
    total, known = np.zeros(len(errors.root)), errors.std_errors()
    for name in function.names:
        value, error = params[name], known.get(name, math.nan)
        if math.isnan(error):
            return total + math.nan
        step = 1e-5 * (min(abs(value), error) or error or 1)
        above, below = (function({**params, name: value + s}) for s in (step, -step))
        total += (above - below) / (2 * step) * errors.root[:, errors.names.index(name)]
    return total


def _size(parts: np.ndarray) -> float:
    return math.sqrt(parts @ parts)
