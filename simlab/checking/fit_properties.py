"""What any one fit must do: return, repeat itself, leave its input alone, and agree with itself."""

import contextlib
import copy
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from simlab.checking.differences import differences
from simlab.checking.findings import (
    Case,
    DoesNotApplyError,
    FaultError,
    NotJudgedError,
    counted,
)
from simlab.checking.properties import Property
from simlab.checking.trial import Call, CodeError
from simlab.estimate import Estimate
from simlab.estimate.functions import Linear

# A repeat must agree this many times more closely than a fit to rearranged data.
OF_A_REPEAT = 1e4
# A p-value between these may fall on either side of an interval's end by rounding.
SURELY_REJECTED, SURELY_NOT = 0.045, 0.055

MEND_THE_ERROR = "The traceback, which the replay prints, shows the line that failed."


def fault_of(error: CodeError, opening: str) -> FaultError:
    """An exception in the subject's code, as a finding."""
    kind = f"{type(error.error).__name__} {re.sub(r'[0-9]+', '', str(error)):.40}"
    cause = "The message says what to change." if error.is_refusal else MEND_THE_ERROR
    return FaultError(f"{opening}: {error}.", cause, kind, error.traceback())


class Runs(Property):
    """It returns a valid result, with no exception, crash or hang."""

    most_cases = 40

    def samples(self) -> st.SearchStrategy[int]:
        """A user's code may need all of its file, as for a balanced panel."""
        takes_parts = self.trial.subject.data is None or self.trial.is_ours
        return super().samples() if takes_parts else st.just(0)

    def test(self, case: Case) -> str | None:
        assert case.data is not None
        subject = self.trial.subject
        call = Call(subject.label, case.sample, is_ordinary=True)
        try:
            estimate = self.trial.fit(case.data, subject.options, call=call, stream=case.sample)
        except CodeError as error:
            if error.is_refusal and subject.data is not None and len(case.data) < len(subject.data):
                raise NotJudgedError(f"It refuses a part of the data: {error}.") from None
            raise fault_of(error, "The fit fails") from None
        return "Some fits did not converge." if estimate.status == "not_converged" else None

    def power(self, passed: Sequence[Case]) -> str:
        count = len(passed)
        return f"It gave a valid result for {counted(count, 'sample')}. {self.rarest_seen(count)}"


class Repeats(Property):
    """The same data and the same random stream give the same answer, whatever came between."""

    most_cases = 5

    def test(self, case: Case) -> None:
        assert case.data is not None
        options = self.trial.subject.options
        # A copy, in case the code alters and returns one object each time.
        first = copy.copy(self.trial.usual_fit(case.data, case.sample, options))
        with contextlib.suppress(NotJudgedError):  # even a failed fit may leave a trace
            self.trial.usual_fit(self.trial.data(case.sample + 1), case.sample + 1)
        try:
            second = self.trial.fit(case.data, options)
        except CodeError as error:
            raise fault_of(error, "A second fit to the same data fails") from None
        found = [text for _, text in differences(first, second, strictness=OF_A_REPEAT)]
        for name, ends in first.intervals.items():
            if not np.allclose(ends, second.intervals.get(name, math.nan), equal_nan=True):
                found.append(f"the interval of {name} differs")
        if found:
            raise FaultError(
                f"In a second fit to the same data, {found[0]}.",
                "The code may draw from a generator that simlab does not seed, or keep something "
                "between calls. Take an argument called rng, and draw from that.",
            )

    def power(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, a second fit agreed to about six digits."


class InputUnchanged(Property):
    """The data and the options are the same after a fit as before it."""

    most_cases = 3

    def test(self, case: Case) -> None:
        assert case.data is not None
        self.trial.usual_fit(case.data, case.sample)
        data, options = case.data.copy(), copy.deepcopy(self.trial.quick_options)
        try:
            self.trial.fit(data, options, copy=False)
        except CodeError as error:
            raise NotJudgedError(f"The fit itself failed: {error}.") from None
        change = change_in(case.data, data)
        for option, value in self.trial.quick_options.items():
            if isinstance(value, list | dict) and value != options[option]:
                change = f"another value of the option {option}"
        if change:
            raise FaultError(
                f"The fit leaves its input with {change}.",
                "The code writes to its argument, as with data[name] = ... or inplace=True. "
                "simlab hands it a copy, but a direct call spoils the caller's data. Copy it.",
            )

    def power(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, not a value, name or type of its input changed."


def change_in(before: pd.DataFrame, after: pd.DataFrame) -> str:
    """What differs between two frames, or nothing if they are the same."""
    if list(before.columns) != list(after.columns):
        return "other columns"
    if not before.index.equals(after.index):
        return "other rows"
    for position, name in enumerate(before.columns):
        if not before.iloc[:, position].equals(after.iloc[:, position]):
            return f"other values in {name}"
    return ""


class EfficiencyRange(Property):
    """Each efficiency is above 0 and at most 1."""

    def test(self, case: Case) -> None:
        assert case.data is not None
        estimate = self.trial.usual_fit(case.data, case.sample)
        efficiencies = dict(_efficiencies(estimate))
        if not efficiencies:
            raise DoesNotApplyError("The fit has no efficiency or mean_efficiency.")
        for name, values in efficiencies.items():
            outside = values[(values <= 0) | (values > 1 + 1e-9)]
            if len(outside):
                raise FaultError(
                    f"Its {name} is {outside[np.abs(outside - 0.5).argmax()]:.6g}, outside (0, 1].",
                    "The code may have the sign of u wrong, count noise as inefficiency, or give "
                    "a percentage or a reciprocal. If the model allows such values, skip this.",
                )

    def power(self, passed: Sequence[Case]) -> str:
        count = len(passed)
        return (
            f"Every efficiency was in (0, 1] in {counted(count, 'fit')}. {self.rarest_seen(count)}"
        )


def _efficiencies(estimate: Estimate) -> Iterator[tuple[str, np.ndarray]]:
    if estimate.units is not None and "efficiency" in estimate.units:
        yield "efficiency", estimate.units["efficiency"].to_numpy(float, na_value=np.nan)
    numbers = {**estimate.statistics, **estimate.params}
    if "mean_efficiency" in numbers:
        yield "mean_efficiency", np.array([numbers["mean_efficiency"]])


class Agreement(Property):
    """Its intervals, tests and stars tell one story. A p-value named as a parameter tests 0."""

    most_cases = 200

    def test(self, case: Case) -> None:
        assert case.data is not None
        estimate = self.trial.usual_fit(case.data, case.sample, self.trial.subject.options)
        has_own_intervals = bool(estimate._own_intervals())
        intervals = {
            name: ends
            for name, ends in estimate.intervals.items()
            if name in estimate.params and not math.isnan(estimate.params[name] + ends[0])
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
        has_tests = any(_own_p_value(estimate, name) is not None for name in intervals)
        if not (has_own_intervals or has_tests or estimate._errors):
            raise DoesNotApplyError("It has only standard errors, so there is nothing to compare.")

    def power(self, passed: Sequence[Case]) -> str:
        count = len(passed)
        return f"Everything agreed in {counted(count, 'fit')}. {self.rarest_seen(count)}"


def _contradictions(estimate: Estimate, intervals: dict[str, tuple[float, float]]) -> Iterator[str]:
    stars = {row.name: row.p for row in estimate._coefficients() if not row.is_scale}
    for name, (low, high) in intervals.items():
        value, error = estimate.params[name], estimate.std_errors.get(name, math.nan)
        interval = _interval_of(name, low, high)
        if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
            yield f"{interval}, but its estimate is {value:.4g}."
        tests = {
            "its p-value": _own_p_value(estimate, name),
            "the p-value behind its stars": stars.get(name),
        }
        for what, p in tests.items():
            if p is not None and _disagrees(p, low, high):
                yield f"{interval}, but {what} is {p:.3g}."
        if error < 0:
            yield f"The standard error of {name} is {error:.4g}, below 0."
    if estimate._errors:
        yield from _against_covariance(estimate, intervals)


def _against_covariance(
    estimate: Estimate, intervals: dict[str, tuple[float, float]]
) -> Iterator[str]:
    """``test`` and ``derive`` use the covariance, or what simlab's own fits hold beside it."""
    for name, size in estimate._reported_errors().std_errors().items():
        error = estimate.std_errors.get(name, math.nan)
        if abs(size - error) > 0.01 * error:
            yield f"The standard error of {name} is {error:.4g}, but {size:.4g} by the covariance."
    if not estimate._uncertainty:
        return
    source = estimate._source()
    for name, (low, high) in intervals.items():
        is_zero = [Linear([name], [1.0])]
        if source.tests_at_boundary(is_zero):
            p = source.test(is_zero).p_value
            if _disagrees(p, low, high):
                yield f"{_interval_of(name, low, high)}, but the test of 0 gives p = {p:.3g}."


def _own_p_value(estimate: Estimate, name: str) -> float | None:
    spellings = (name, f"{name} = 0", f"{name}=0")
    return next((estimate.p_values[key] for key in spellings if key in estimate.p_values), None)


def _disagrees(p: float, low: float, high: float) -> bool:
    return p < SURELY_REJECTED if low <= 0 <= high else p > SURELY_NOT


def _interval_of(name: str, low: float, high: float) -> str:
    return f"The 95% interval of {name} is {low:.4g} to {high:.4g}"
