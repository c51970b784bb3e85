"""Functions of a fit's parameters and statistics: their intervals, and tests of them.

A test of one restriction asks at what level the interval of that function first holds 0. So no test
can disagree with an interval.
"""

import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from dgp.errors import InputError, listing
from simlab.estimate import curves
from simlab.estimate.errors import Errors, Interval
from simlab.estimate.uncertainty import (
    LEVEL,
    BoundaryTest,
    Curve,
    Profiler,
    Statistic,
    Uncertainty,
    critical,
    joint_p_value,
)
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


class Named(Protocol):
    """A function of the numbers in ``names``, which it is given in a mapping."""

    @property
    def names(self) -> Sequence[str]: ...

    def __call__(self, values: Mapping[str, Any]) -> Any: ...


@dataclass(frozen=True)
class Linear:
    """A weighted sum of some parameters."""

    names: Sequence[str]
    weights: Sequence[float]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return sum(w * values[name] for name, w in zip(self.names, self.weights, strict=True))


@dataclass(frozen=True)
class Source:
    """All that a fit knows of its own uncertainty.

    ``values`` has its parameters and statistics, and ``intervals`` their 95% intervals.
    ``statistics`` has those statistics whose errors are known.
    """

    values: Mapping[str, float]
    intervals: Mapping[str, Interval]
    reported: Errors
    uncertainty: Uncertainty | None
    statistics: Mapping[str, Statistic]
    boundary_tests: Sequence[BoundaryTest]

    @property
    def errors(self) -> Errors:
        """Those behind the intervals."""
        return self.uncertainty.errors if self.uncertainty else self.reported

    def derive(self, text: str) -> Derived:
        """The error is from the reported covariance, and the interval by the fit's own method."""
        function = Expression(text, list(self.values))
        value, error = float(function(self.values)), self.std_error(function)
        is_bare_name = re.fullmatch(r"\s*__\d+\s*", with_placeholders(text, list(self.values)))
        if is_bare_name and function.names[0] in self.intervals:
            return Derived(value, error, *self.intervals[function.names[0]])
        if curve := self._curve(function):
            return Derived(value, error, *curve(LEVEL))
        reach = critical(LEVEL, self.errors.df) * _size(self._column(function, self.errors))
        return Derived(value, error, value - reach, value + reach)

    def std_error(self, function: Named, errors: Errors | None = None) -> float:
        """By the delta method, from the reported covariance unless another is given."""
        return _size(self._column(function, errors or self.reported))

    def test(self, restrictions: Sequence[Named]) -> WaldTest:
        """Each restriction is a function that is 0 under the null."""
        count = len(restrictions)
        if tests := self.tests_at_boundary(restrictions):
            p = max(test.p_value() for test in tests)
            return WaldTest(curves.chi_square_of(p, count), count, p)
        if count == 1 and (curve := self._curve(restrictions[0])):
            return self._by_interval(restrictions[0], curve)
        if profiler := self._profiler_for(restrictions):
            statistic = profiler.ratio(restrictions)
        else:
            statistic = self._wald_statistic(restrictions)
        if count > self.errors.df:
            raise InputError(
                f"{count} restrictions are too many for errors with {self.errors.df:g} degrees of "
                "freedom. Test fewer at once, or use more clusters."
            )
        return WaldTest(statistic, count, joint_p_value(statistic, count, self.errors.df))

    def tests_at_boundary(self, restrictions: Sequence[Named]) -> list[BoundaryTest]:
        """Those whose null says the same as these restrictions."""

        def all_hold(zeros: Sequence[str]) -> bool:
            # Away from the estimates, so that a restriction does not hold by chance.
            elsewhere = {name: 2.0 + math.sqrt(k) for k, name in enumerate(self.values)}
            values = elsewhere | dict.fromkeys(zeros, 0.0)
            return all(function(values) == 0 for function in restrictions)

        return [
            test
            for test in self.boundary_tests
            if len(test.zeros) == len(restrictions) and all_hold(test.zeros)
            if not all_hold(test.zeros[1:]) and not all_hold(test.zeros[:-1])
        ]

    def _by_interval(self, function: Named, curve: Curve) -> WaldTest:
        p = curves.p_value_of(curve, 0.0)
        if p > 0:
            return WaldTest(curves.chi_square_of(p, 1), 1, p)
        # No level is high enough to tell, so the standard error says how far beyond it is.
        error = _size(self._column(function, self.errors))
        distance = abs(float(function(self.values))) / error if error > 0 else 0.0
        statistic = max(distance, curves.FARTHEST) ** 2
        return WaldTest(statistic, 1, joint_p_value(statistic, 1, math.inf))

    def _wald_statistic(self, restrictions: Sequence[Named]) -> float:
        gaps = np.array([function(self.values) for function in restrictions])
        root = np.column_stack([self._column(function, self.errors) for function in restrictions])
        if not (np.isfinite(root).all() and np.isfinite(gaps).all()):
            names = dict.fromkeys(name for function in restrictions for name in function.names)
            unknown = [n for n in names if not self.std_error(Linear([n], [1]), self.errors) >= 0]
            raise InputError(
                f"there is no test, since this fit has no standard error for "
                f"{listing(unknown or names)}. See its intervals under the inference auto, or "
                "compare two fits with likelihood_ratio_test."
            )
        sizes = np.linalg.norm(root, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(root / sizes, 1e-7) < len(gaps):
            raise InputError(
                "a restriction follows from the others or is always true, or there are too few "
                "clusters to test so many. Leave one out."
            )
        scaled = root / sizes
        return float(gaps / sizes @ np.linalg.solve(scaled.T @ scaled, gaps / sizes))

    def _curve(self, function: Named) -> Curve | None:
        """None, where the interval is so many standard errors either way."""
        if len(function.names) == 1:
            return self._curve_of_one(function, function.names[0])
        uncertainty = self.uncertainty
        if not (uncertainty and function.names and set(function.names) <= set(self.errors.names)):
            return None
        curve: Curve
        if uncertainty.draws:
            draws = dict(zip(self.errors.names, uncertainty.draws().T, strict=True))
            estimate = float(function(self.values))
            curve = functools.partial(curves.of_draws, function(draws), estimate)
        elif profiler := self._profiler_for([function]):
            curve = profiler.curve(function)
        else:
            return None
        unrejected = [(p, float(function(params))) for p, params in uncertainty.null_fits]
        return functools.partial(curves.holding, curve, unrejected)

    def _curve_of_one(self, function: Named, name: str) -> Curve | None:
        uncertainty = self.uncertainty

        def of_values(values: np.ndarray) -> np.ndarray:
            return function({name: values})

        curve: Curve
        if name in self.errors.names:
            if not uncertainty:
                return None
            is_symmetric = name not in uncertainty.curves and name not in self.errors.limits
            curve = functools.partial(uncertainty.interval, name, self.values[name])
        elif name in self.statistics:
            is_symmetric, curve = not self.statistics[name].inverted, self.statistics[name]
        else:
            return None
        if is_symmetric and _is_straight(of_values, self.values[name]):
            return None
        return functools.partial(curves.mapped, of_values, curve)

    def _profiler_for(self, functions: Sequence[Named]) -> Profiler | None:
        """The likelihood, if some parameter of these functions has its interval from that.

        It also serves any joint test with robust errors, where Wald's test rejects too often.
        """
        uncertainty = self.uncertainty
        if not (uncertainty and uncertainty.profiler):
            return None
        names = {name for function in functions for name in function.names}
        has_values = not any(math.isnan(self.values[name]) for name in names)
        if not (has_values and names <= set(uncertainty.profiler.names)):
            return None
        is_joint_and_robust = len(functions) > 1 and uncertainty.profiler.is_robust
        if is_joint_and_robust or names & set(uncertainty.curves):
            return uncertainty.profiler
        return None

    def _column(self, function: Named, errors: Errors) -> np.ndarray:
        """The function's column in the root of the covariance, by central differences."""
        total = np.zeros(len(errors.root))
        for name in function.names:
            column, value = self._column_of(name, errors), self.values[name]
            if math.isnan(error := _size(column)):
                return total + math.nan
            step = 1e-5 * (min(abs(value), error) or error or 1)
            above = function({**self.values, name: value + step})
            below = function({**self.values, name: value - step})
            total += (above - below) / (2 * step) * column
        return total

    def _column_of(self, name: str, errors: Errors) -> np.ndarray:
        if name in errors.names and name not in errors.withheld:
            return errors.root[:, list(errors.names).index(name)]
        if name in self.statistics:
            reported, behind_intervals = self.statistics[name].columns()
            return reported if errors is self.reported else behind_intervals
        return np.full(1, math.nan)


def restrictions_in(hypotheses: str | Sequence[str], names: list[str]) -> list[Expression]:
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


def _is_straight(function: Callable[[np.ndarray], np.ndarray], value: float) -> bool:
    below, here, above = function(value + (abs(value) or 1.0) * np.array([-0.3, 0.0, 0.3]))
    return not abs(above - 2 * here + below) > 1e-9 * abs(above - below)


def _size(column: np.ndarray) -> float:
    return math.sqrt(column @ column)
