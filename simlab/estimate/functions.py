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
    IntervalAtLevel,
    Profiler,
    Statistic,
    Uncertainty,
    joint_p_value,
    symmetric,
)
from simlab.numerics.expressions import Expression, with_placeholders

# The step of the delta method's central differences, as a share of a number's size or of its error,
# whichever is less. It is near the cube root of the rounding error, which suits such differences.
_DIFFERENCE_STEP = 1e-5
# Restrictions whose scaled errors have a singular value below this are linearly dependent. It is
# above the error that the differences leave.
_RANK_TOLERANCE = 1e-7
# A function is tried for straightness this share of a number's size to either side, which is far
# enough to show curvature and does not change the number's sign.
_STRAIGHTNESS_STEP = 0.3
# It is straight if its second difference is at most this share of its first: mere rounding.
_STRAIGHTNESS_TOLERANCE = 1e-9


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


class NamedFunction(Protocol):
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
        return sum(
            weight * values[name] for name, weight in zip(self.names, self.weights, strict=True)
        )


@dataclass(frozen=True)
class Source:
    """All that a fit knows of its own uncertainty.

    ``values`` has its parameters and statistics, and ``intervals`` their 95% intervals.
    ``reported`` has the errors behind its covariance, and ``statistics`` those statistics whose
    errors are known.
    """

    values: Mapping[str, float]
    intervals: Mapping[str, Interval]
    reported: Errors
    uncertainty: Uncertainty | None
    statistics: Mapping[str, Statistic]
    boundary_tests: Sequence[BoundaryTest]

    @property
    def errors(self) -> Errors:
        """The errors behind the intervals, which may differ from the reported ones."""
        return self.uncertainty.errors if self.uncertainty else self.reported

    def derive(self, text: str) -> Derived:
        """Estimate the function that an expression states.

        Its error is from the reported covariance, and its interval is by the fit's own method.
        """
        names = list(self.values)
        function = Expression(text, names)
        value = float(function(self.values))
        error = self.std_error(function)

        is_bare_name = re.fullmatch(r"\s*__\d+\s*", with_placeholders(text, names))
        if is_bare_name and function.names[0] in self.intervals:
            low, high = self.intervals[function.names[0]]
        elif curve := self._curve(function):
            low, high = curve(LEVEL)
        else:
            interval_error = self.std_error(function, self.errors)
            low, high = symmetric(value, interval_error, self.errors.df, LEVEL)
        return Derived(value, error, low, high)

    def std_error(self, function: NamedFunction, errors: Errors | None = None) -> float:
        """A function's delta-method error, from the reported errors unless others are given."""
        return _norm(self._root_column(function, errors or self.reported))

    def test(self, restrictions: Sequence[NamedFunction]) -> WaldTest:
        """Test that every one of these functions is 0, by the method behind their intervals."""
        n_restrictions = len(restrictions)
        if boundary_tests := self.tests_at_boundary(restrictions):
            p_value = max(test.p_value() for test in boundary_tests)
            return WaldTest(curves.chi_square_of(p_value, n_restrictions), n_restrictions, p_value)

        if n_restrictions == 1:
            (restriction,) = restrictions
            if curve := self._curve(restriction):
                return self._test_by_interval(restriction, curve)

        if profiler := self._profiler_for(restrictions):
            statistic = profiler.ratio(restrictions)
        else:
            statistic = self._wald_statistic(restrictions)

        df = self.errors.df
        if n_restrictions > df:
            raise InputError(
                f"{n_restrictions} restrictions are too many for errors with {df:g} degrees of "
                "freedom. Test fewer at once, or use more clusters."
            )
        return WaldTest(statistic, n_restrictions, joint_p_value(statistic, n_restrictions, df))

    def tests_at_boundary(self, restrictions: Sequence[NamedFunction]) -> list[BoundaryTest]:
        """The boundary tests whose null says the same as these restrictions."""
        return [test for test in self.boundary_tests if self._say_only(restrictions, test.zeros)]

    def _say_only(self, restrictions: Sequence[NamedFunction], zeros: Sequence[str]) -> bool:
        """Whether the restrictions say that these parameters are 0, and nothing else."""

        def hold_with(names_at_zero: Sequence[str]) -> bool:
            # The other numbers are arbitrary and distinct, so that no restriction holds by chance.
            values = {name: 2.0 + math.sqrt(k) for k, name in enumerate(self.values)}
            values |= dict.fromkeys(names_at_zero, 0.0)
            return all(function(values) == 0 for function in restrictions)

        if len(zeros) != len(restrictions) or not hold_with(zeros):
            return False
        all_but_first, all_but_last = zeros[1:], zeros[:-1]
        return not hold_with(all_but_first) and not hold_with(all_but_last)

    def _test_by_interval(self, function: NamedFunction, curve: IntervalAtLevel) -> WaldTest:
        p_value = curves.p_value_of(curve, 0.0)
        if p_value > 0:
            return WaldTest(curves.chi_square_of(p_value, 1), 1, p_value)

        # No level is high enough to tell, so the standard error says how far beyond it is.
        error = self.std_error(function, self.errors)
        z = abs(float(function(self.values))) / error if error > 0 else 0.0
        statistic = max(z, curves.LARGEST_Z) ** 2
        return WaldTest(statistic, 1, joint_p_value(statistic, 1, math.inf))

    def _wald_statistic(self, restrictions: Sequence[NamedFunction]) -> float:
        values = np.array([function(self.values) for function in restrictions])
        root = np.column_stack(
            [self._root_column(function, self.errors) for function in restrictions]
        )
        if not (np.isfinite(root).all() and np.isfinite(values).all()):
            raise InputError(
                "there is no test, since this fit has no standard error for "
                f"{listing(self._names_without_errors(restrictions))}. See its intervals under the "
                "inference auto, or compare two fits with likelihood_ratio_test."
            )

        errors = np.linalg.norm(root, axis=0)
        if not errors.all() or np.linalg.matrix_rank(root / errors, _RANK_TOLERANCE) < len(values):
            raise InputError(
                "a restriction follows from the others or is always true, or there are too few "
                "clusters to test so many. Leave one out."
            )

        z = values / errors
        scaled_root = root / errors
        correlations = scaled_root.T @ scaled_root
        return float(z @ np.linalg.solve(correlations, z))

    def _names_without_errors(self, functions: Sequence[NamedFunction]) -> list[str]:
        """The names in these functions that have no error, or all of them if none is to blame."""
        names = list(dict.fromkeys(name for function in functions for name in function.names))
        without_errors = [
            name for name in names if math.isnan(self.std_error(Linear([name], [1]), self.errors))
        ]
        return without_errors or names

    def _curve(self, function: NamedFunction) -> IntervalAtLevel | None:
        """A function's interval at any level, or None if that is simply Wald's."""
        if len(function.names) == 1:
            return self._curve_of_one_name(function, function.names[0])
        uncertainty = self.uncertainty
        if not (uncertainty and function.names and set(function.names) <= set(self.errors.names)):
            return None

        curve: IntervalAtLevel
        if uncertainty.draws:
            draws = dict(zip(self.errors.names, uncertainty.draws().T, strict=True))
            estimate = float(function(self.values))
            curve = functools.partial(curves.of_draws, function(draws), estimate)
        elif profiler := self._profiler_for([function]):
            curve = profiler.curve(function)
        else:
            return None

        under_nulls = [
            (p_value, float(function(params))) for p_value, params in uncertainty.null_fits
        ]
        return functools.partial(curves.holding, curve, under_nulls)

    def _curve_of_one_name(self, function: NamedFunction, name: str) -> IntervalAtLevel | None:
        """A function of one number carries over that number's own interval."""
        uncertainty = self.uncertainty
        curve: IntervalAtLevel
        if name in self.errors.names:
            if not uncertainty:
                return None
            curve = functools.partial(uncertainty.interval, name, self.values[name])
            is_symmetric = name not in uncertainty.curves and name not in self.errors.limits
        elif name in self.statistics:
            curve = self.statistics[name]
            is_symmetric = not self.statistics[name].inverted
        else:
            return None

        def of_number(values: np.ndarray) -> np.ndarray:
            return function({name: values})

        if is_symmetric and _is_straight(of_number, self.values[name]):
            return None
        return functools.partial(curves.mapped, of_number, curve)

    def _profiler_for(self, functions: Sequence[NamedFunction]) -> Profiler | None:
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

        has_profiled_name = any(name in uncertainty.curves for name in names)
        is_joint_and_robust = len(functions) > 1 and uncertainty.profiler.is_robust
        if has_profiled_name or is_joint_and_robust:
            return uncertainty.profiler
        return None

    def _root_column(self, function: NamedFunction, errors: Errors) -> np.ndarray:
        """The function's column in the root of the covariance, by central differences."""
        total = np.zeros(len(errors.root))
        for name in function.names:
            column = self._root_column_of_name(name, errors)
            error = _norm(column)
            if math.isnan(error):
                return np.full(len(total), math.nan)

            value = self.values[name]
            step = _difference_step(value, error)
            above = function({**self.values, name: value + step})
            below = function({**self.values, name: value - step})
            total += (above - below) / (2 * step) * column
        return total

    def _root_column_of_name(self, name: str, errors: Errors) -> np.ndarray:
        """The column of a parameter or a statistic. It is one NaN if that has no error."""
        if name in errors.names and name not in errors.withheld:
            return errors.root[:, list(errors.names).index(name)]
        if name in self.statistics:
            reported, behind_intervals = self.statistics[name].columns()
            return reported if errors is self.reported else behind_intervals
        return np.full(1, math.nan)


def restrictions_in(hypotheses: str | Sequence[str], names: list[str]) -> list[Expression]:
    """The functions that some hypotheses set to 0.

    Commas part restrictions, a = b = 0 is two of them, and one without = is set equal to 0.
    """
    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    functions = []
    for text in texts:
        # A name may itself hold a comma or an =, so names are hidden while the text is split.
        for equation in with_placeholders(text, names).split(","):
            sides = re.split("==?", equation)
            if len(sides) == 1:
                sides.append("0")
            *left_sides, right_side = sides
            for left_side in left_sides:
                difference = _with_names(f"({left_side})-({right_side})", names)
                functions.append(Expression(difference, names))

    if not functions:
        raise InputError("give a restriction, as in 'a + b = 1'.")
    return functions


def _with_names(text: str, names: list[str]) -> str:
    """Put each name, in backticks, in the place of its placeholder."""
    return re.sub(r"__(\d+)", lambda match: f"`{names[int(match[1])]}`", text)


def _difference_step(value: float, error: float) -> float:
    """A step that is small beside both a number and its error, unless that is 0."""
    size = min(abs(value), error)
    if size == 0:
        size = error if error > 0 else 1.0
    return _DIFFERENCE_STEP * size


def _is_straight(function: Callable[[np.ndarray], np.ndarray], value: float) -> bool:
    """Whether a function of one number is linear around a value."""
    size = abs(value) or 1.0
    offsets = size * np.array([-_STRAIGHTNESS_STEP, 0.0, _STRAIGHTNESS_STEP])
    below, middle, above = function(value + offsets)
    second_difference = above - 2 * middle + below
    is_curved = abs(second_difference) > _STRAIGHTNESS_TOLERANCE * abs(above - below)
    return not is_curved


def _norm(column: np.ndarray) -> float:
    return math.sqrt(column @ column)
