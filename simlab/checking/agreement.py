"""The property that a fit agrees with itself: its intervals, tests and stars tell one story."""

import math
from collections.abc import Iterator, Sequence

from simlab.checking.differences import ROUNDING
from simlab.checking.findings import Case, DoesNotApplyError, FaultError, NotJudgedError, counted
from simlab.checking.properties import Property
from simlab.estimate import Estimate
from simlab.estimate.functions import Linear

# A p-value between these may fall on either side of an interval's end by rounding.
_SURELY_REJECTED = 0.045
_SURELY_NOT_REJECTED = 0.055
# A standard error and the covariance are two forms of one number, so they may differ only by a
# share that no reader would notice.
_COVARIANCE_TOLERANCE = 0.01

Intervals = dict[str, tuple[float, float]]


class Agreement(Property):
    """A 95% interval holds its estimate, and holds 0 just if the test of 0 does not reject at 5%.

    A p-value that is named as a parameter is taken for the test that the parameter is 0.
    """

    most_cases = 200

    def test(self, case: Case) -> None:
        assert case.data is not None
        estimate = self.trial.baseline_fit(case.data, case.sample, self.trial.subject.options)
        has_own_intervals = bool(estimate._own_intervals())
        intervals = {
            name: (low, high)
            for name, (low, high) in estimate.intervals.items()
            if name in estimate.params and not math.isnan(estimate.params[name] + low)
        }
        if not intervals:
            if estimate.status == "ok":
                raise DoesNotApplyError("The fit has no standard errors or intervals.")
            raise NotJudgedError("The fit is on a boundary, where it has no intervals.")

        if contradiction := next(_contradictions(estimate, intervals), None):
            raise FaultError(
                contradiction,
                "They may come from different errors or distributions, or one may be one-sided. "
                "Compute them all from one source.",
            )

        has_tests = any(_reported_p_value(estimate, name) is not None for name in intervals)
        if not (has_own_intervals or has_tests or estimate._errors):
            raise DoesNotApplyError("It has only standard errors, so there is nothing to compare.")

    def describe_pass(self, passed: Sequence[Case]) -> str:
        rarest_fault = self.describe_rarest_fault(len(passed))
        return f"Everything agreed in {counted(len(passed), 'fit')}. {rarest_fault}"


def _contradictions(estimate: Estimate, intervals: Intervals) -> Iterator[str]:
    """Yield a sentence for each pair of a fit's results that contradict each other."""
    p_behind_stars = {row.name: row.p for row in estimate._coefficients() if not row.is_scale}
    for name, (low, high) in intervals.items():
        opening = _describe_interval(name, low, high)
        value = estimate.params[name]
        if not low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high):
            yield f"{opening}, but its estimate is {value:.4g}."

        p_values = {
            "its p-value": _reported_p_value(estimate, name),
            "the p-value behind its stars": p_behind_stars.get(name),
        }
        for label, p_value in p_values.items():
            if p_value is not None and _contradicts_interval(p_value, low, high):
                yield f"{opening}, but {label} is {p_value:.3g}."

        error = estimate.std_errors.get(name, math.nan)
        if error < 0:
            yield f"The standard error of {name} is {error:.4g}, below 0."

    if estimate._errors:
        yield from _contradictions_of_covariance(estimate, intervals)


def _contradictions_of_covariance(estimate: Estimate, intervals: Intervals) -> Iterator[str]:
    """Compare a fit's table with what its ``test`` and ``derive`` use.

    That is the covariance, or what simlab's own fits hold beside it.
    """
    for name, implied in estimate._reported_errors().std_errors().items():
        error = estimate.std_errors.get(name, math.nan)
        if abs(implied - error) > _COVARIANCE_TOLERANCE * error:
            yield (
                f"The standard error of {name} is {error:.4g}, but {implied:.4g} by the covariance."
            )
    if not estimate._uncertainty:
        return

    source = estimate._source()
    for name, (low, high) in intervals.items():
        hypothesis_of_zero = [Linear([name], [1.0])]
        if source.tests_at_boundary(hypothesis_of_zero):
            p_value = source.test(hypothesis_of_zero).p_value
            if _contradicts_interval(p_value, low, high):
                opening = _describe_interval(name, low, high)
                yield f"{opening}, but the test of 0 gives p = {p_value:.3g}."


def _reported_p_value(estimate: Estimate, name: str) -> float | None:
    """Return the fit's own p-value for the test that a parameter is 0, if it has one."""
    for spelling in (name, f"{name} = 0", f"{name}=0"):
        if spelling in estimate.p_values:
            return estimate.p_values[spelling]
    return None


def _contradicts_interval(p_value: float, low: float, high: float) -> bool:
    """Tell whether a test of 0 rejects although the interval holds 0, or the reverse."""
    if low <= 0 <= high:
        return p_value < _SURELY_REJECTED
    return p_value > _SURELY_NOT_REJECTED


def _describe_interval(name: str, low: float, high: float) -> str:
    return f"The 95% interval of {name} is {low:.4g} to {high:.4g}"
