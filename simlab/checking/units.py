"""The property that a change of a column's units moves the results as it should.

The code need not say how that is. A column is multiplied by 1, f, f^2 and f^3, and each estimate
must follow one of two laws: it is multiplied by a power of the factor, as a slope or a scale is,
or it is at most quadratic in the factor's log, as the coefficients of a translog are. A case's
"factor" is f^3, and its four fits are listed with the baseline first.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from dgp.errors import listing
from simlab.checking.differences import (
    LOGLIK_ALLOWANCE,
    NO_CONVERGENCE,
    SHARE_OF_ERROR,
    TOLERANCE_IN_WORDS,
    Difference,
    contrast,
    describe_moved_row,
    differences,
    is_determined,
    parameter_allowance,
)
from simlab.checking.excuses import excuse_random_differences, remark_on_boundary
from simlab.checking.findings import (
    Case,
    Change,
    DoesNotApplyError,
    FaultError,
    NotJudgedError,
    counted,
)
from simlab.checking.properties import Property
from simlab.checking.trial import CodeError
from simlab.estimate import Estimate

# Far enough to show a fixed tolerance or penalty, and not so far that a guard against 0 shows.
_SMALLEST_FACTOR = 1e-4
_LARGEST_FACTOR = 1e4
_FACTORS = (10.0, 0.1, _LARGEST_FACTOR, _SMALLEST_FACTOR)
# Any three values lie on a quadratic, so it takes four, or three steps, to refute one.
_STEPS = 3
# The power of the whole factor by which each of the four fits has its column multiplied.
_EXPONENTS = np.arange(_STEPS + 1) / _STEPS

# The powers of the factor that a pure number, a slope, a scale or a variance is multiplied by.
_WHOLE_POWERS = (0, 1, -1, 2, -2)
# A whole power also binds the standard error, so it must fit this many times more closely.
_STRICTNESS_OF_WHOLE_POWER = 10
# An estimate that is this many times smaller than its standard error follows every power.
_TIMES_SMALLER_IF_NEAR_ZERO = 20
# At worst a second difference adds up four times the error of one fit, and a third difference eight
# times. Half of the worst is allowed.
_ALLOWANCES_IN_SECOND_DIFFERENCE = 2
_ALLOWANCES_IN_THIRD_DIFFERENCE = 4

_CAUSE = (
    "The code may have a fixed tolerance, penalty, bound, rounding or starting value that suits "
    "one size of numbers, or return a variance for a standard error. Standardise inside the fit."
)


class Units(Property):
    """Each estimate follows one of the two laws when a column is measured in other units."""

    most_cases = 8

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        roles = self.trial.roles(data)
        exempt = self._exempt_columns(data)
        columns = [
            column
            for column in roles.measurements()
            if not roles.is_share(column) and column not in exempt
        ]
        if not columns:
            raise DoesNotApplyError("The data have only counts, shares or labels, without units.")
        return [
            {"column": column, "factor": factor}
            for factor, column in itertools.product((_SMALLEST_FACTOR, _LARGEST_FACTOR), columns)
        ]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        columns = st.sampled_from([change["column"] for change in self.first_changes(data)])
        return st.fixed_dictionaries({"column": columns, "factor": st.sampled_from(_FACTORS)})

    def test(self, case: Case) -> str | None:
        assert case.data is not None
        baseline = self.trial.baseline_fit(case.data, case.sample)
        column = case.change["column"]
        try:
            remark = self._require_laws(case, baseline, [column])
        except FaultError:
            if self._passes_with_all_columns(case, baseline):
                return f"The units of {column} can change only with those of the other columns."
            raise
        return remark or remark_on_boundary(baseline)

    def describe_pass(self, passed: Sequence[Case]) -> str:
        columns = listing(dict.fromkeys(case.change["column"] for case in passed), limit=5)
        factors = [case.change["factor"] for case in passed]
        text = (
            f"In {counted(len(passed), 'case')}, with {columns} multiplied by {min(factors):g} to "
            f"{max(factors):g}, nothing was off by {TOLERANCE_IN_WORDS}."
        )
        assert passed[0].data is not None
        if exempt := self._exempt_columns(passed[0].data):
            text += f" With these options it depends on the units of {listing(exempt)}."
        return text

    def _exempt_columns(self, data: pd.DataFrame) -> Collection[str]:
        """Return the columns on whose units the estimator says that it depends by design."""
        fixed_units = self.trial.claims.fixed_units
        return fixed_units(data, self.trial.subject.options) if fixed_units else ()

    def _passes_with_all_columns(self, case: Case, baseline: Estimate) -> bool:
        """Tell whether the laws hold when every measured column changes its units at once.

        Columns that are added or subtracted share their units, so they may change only together.
        An input or an output has units of its own, and gets no such second chance.
        """
        roles = self.trial.roles(case.data)
        if roles.is_quantity(case.change["column"]):
            return False
        columns = roles.measurements()
        if len(columns) < 2:
            return False
        try:
            self._require_laws(case, baseline, columns)
        except (FaultError, NotJudgedError):
            return False
        return True

    def _require_laws(self, case: Case, baseline: Estimate, columns: list[str]) -> str | None:
        """Raise ``FaultError`` unless the laws hold for these columns. Return any remark."""
        assert case.data is not None
        factor = case.change["factor"]
        fits = [baseline]
        for step in range(1, _STEPS + 1):
            fits.append(self._scaled_fit(case.data, columns, factor ** (step / _STEPS)))

        breaches = list(_breaches_of_laws(fits, factor))
        if len(columns) == 1:
            breaches += self._moved_pure_numbers(case.data, columns[0], baseline, fits[-1])
        unexplained, remark = excuse_random_differences(self.trial, case.data, baseline, breaches)
        if unexplained:
            first = unexplained[0]
            detail = f"With {listing(columns)} multiplied by {factor:g}, {first.text}."
            raise FaultError(detail, _CAUSE, first.part)
        return remark

    def _scaled_fit(self, data: pd.DataFrame, columns: list[str], multiplier: float) -> Estimate:
        scaled = data.copy()
        scaled[columns] = data[columns] * multiplier
        try:
            return self.trial.fit(scaled)
        except CodeError as error:
            if error.is_refusal:  # as it should, for a share
                raise NotJudgedError(f"It refuses other units: {error}.") from None
            detail = f"With {listing(columns)} in other units, the fit fails: {error}."
            raise FaultError(detail, _CAUSE, "error", error.traceback()) from None

    def _moved_pure_numbers(
        self, data: pd.DataFrame, column: str, baseline: Estimate, scaled_fit: Estimate
    ) -> Iterator[Difference]:
        """Compare the efficiencies and the tests, which have no units.

        They may move if the scaled column holds logs, so they are compared only if it cannot.
        """
        roles = self.trial.roles(data)
        has_known_role = roles.is_quantity(column) or roles.formula is not None
        if not has_known_role or roles.is_bare_response(column):
            return

        before, after = baseline.units, scaled_fit.units
        if before is not None and after is not None and "efficiency" in before:
            text = describe_moved_row(
                "efficiency",
                before["efficiency"].to_numpy(float),
                after["efficiency"].to_numpy(float),
            )
            if text and is_determined("units", "efficiency", baseline, scaled_fit):
                yield Difference("units", text)
        if self.trial.is_built_in_or_model:  # a user's test may well be of a value that has units
            yield from differences(baseline, scaled_fit, parts=["p_values"])


def _breaches_of_laws(fits: list[Estimate], factor: float) -> Iterator[Difference]:
    """Yield each way in which the four fits' parameters and log-likelihoods break the laws."""
    if any(fit.status == "not_converged" for fit in fits):
        yield NO_CONVERGENCE
        return

    baseline = fits[0]
    for name in baseline.params:
        if is_determined("params", name, *fits):
            yield from _breaches_by_parameter(name, fits, factor)

    # A change of units adds its log Jacobian to the log-likelihood, which is the same at each step.
    logliks = np.array([fit.loglik for fit in fits], dtype=float)
    if np.abs(np.diff(logliks, 2)).max() > _ALLOWANCES_IN_SECOND_DIFFERENCE * LOGLIK_ALLOWANCE:
        steps = ", ".join(f"{step:.3f}" for step in np.diff(logliks))
        text = f"in three equal steps, the log-likelihood moves by unequal amounts: {steps}"
        yield Difference("loglik", text)


def _breaches_by_parameter(name: str, fits: list[Estimate], factor: float) -> Iterator[Difference]:
    """Try each law on one parameter's four values, and yield a difference if none holds."""
    if any(name not in fit.params for fit in fits):
        yield Difference("params", f"{name} is missing")
        return
    values = np.array([fit.params[name] for fit in fits])
    first_allowance = parameter_allowance(fits[0], name)
    last_allowance = parameter_allowance(fits[-1], name)

    for power in _WHOLE_POWERS:
        multipliers = factor ** (power * _EXPONENTS)
        gaps = np.abs(values / multipliers - values[0])
        if (gaps <= first_allowance / _STRICTNESS_OF_WHOLE_POWER).all():
            yield from _breaches_by_std_error(name, fits[0], fits[-1], multipliers[-1])
            return
    if _follows_some_power(values, first_allowance):
        return

    # A quadratic has a third difference of 0.
    third_difference = np.diff(values, 3).item()
    allowance = _ALLOWANCES_IN_THIRD_DIFFERENCE * min(first_allowance, last_allowance)
    if abs(third_difference) > allowance:
        path = ", ".join(f"{value:.4g}" for value in values)
        text = f"in three equal steps, {name} goes {path}, which no change of units explains"
        yield Difference("params", text)


def _follows_some_power(values: np.ndarray, first_allowance: float) -> bool:
    """Tell whether the values follow any power of the factor, or roughly a whole one."""
    first, last = values[0], values[-1]
    keeps_its_sign = first * values[1] > 0
    if not keeps_its_sign:
        return False
    power_law = first * abs(last / first) ** _EXPONENTS
    return bool((np.abs(values - power_law) <= first_allowance * power_law / first).all())


def _breaches_by_std_error(
    name: str, baseline: Estimate, scaled_fit: Estimate, multiplier: float
) -> Iterator[Difference]:
    """Check that a standard error was multiplied by the same constant as its estimate."""
    if not is_determined("std_errors", name, baseline, scaled_fit):
        return
    error_or_stand_in = parameter_allowance(baseline, name) / SHARE_OF_ERROR
    if abs(baseline.params[name]) < error_or_stand_in / _TIMES_SMALLER_IF_NEAR_ZERO:
        return
    # A term's product with a log moves it, and its error, however small that coefficient is.
    if any(name in term.split(":") for term in baseline.params if term != name):
        return

    expected = multiplier * baseline.std_errors.get(name, math.nan)
    actual = scaled_fit.std_errors.get(name, 0.0)
    if expected > 0 and not abs(actual - expected) <= SHARE_OF_ERROR * expected:
        text = f"the standard error of {name} is {contrast(actual, expected)}"
        yield Difference("std_errors", text)
