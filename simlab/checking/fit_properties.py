"""What any one fit must do: return, repeat itself, spare its input, and give valid efficiencies."""

import contextlib
import copy
import math
from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from simlab.checking.differences import ROUNDING, describe_table_change, differences
from simlab.checking.findings import Case, DoesNotApplyError, FaultError, NotJudgedError, counted
from simlab.checking.properties import Property, fault_from_error
from simlab.checking.trial import Call, CodeError
from simlab.estimate import Estimate

# A repeat takes the very same steps, so it must agree this many times more closely than a fit to
# rearranged data. That is to about six digits.
_STRICTNESS_OF_REPEAT = 1e4


class Runs(Property):
    """The estimator returns a valid result, with no exception, crash or hang."""

    most_cases = 40

    def samples(self) -> st.SearchStrategy[int]:
        # A user's code may need all of its file, as for a balanced panel.
        if self.trial.subject.data is not None and not self.trial.is_built_in_or_model:
            return st.just(0)
        return super().samples()

    def test(self, case: Case) -> str | None:
        assert case.data is not None
        subject = self.trial.subject
        call = Call(subject.label, case.sample, is_ordinary=True)
        try:
            estimate = self.trial.fit(case.data, subject.options, call=call, stream=case.sample)
        except CodeError as error:
            is_part_of_file = subject.data is not None and len(case.data) < len(subject.data)
            if error.is_refusal and is_part_of_file:
                raise NotJudgedError(f"It refuses a part of the data: {error}.") from None
            raise fault_from_error(error, "The fit fails") from None
        return "Some fits did not converge." if estimate.status == "not_converged" else None

    def describe_pass(self, passed: Sequence[Case]) -> str:
        rarest_fault = self.describe_rarest_fault(len(passed))
        return f"It gave a valid result for {counted(len(passed), 'sample')}. {rarest_fault}"


class Repeats(Property):
    """The same data and the same random stream give the same answer, whatever came between."""

    most_cases = 5

    def test(self, case: Case) -> None:
        assert case.data is not None
        options = self.trial.subject.options
        # A copy, in case the code alters and returns one object each time.
        first = copy.copy(self.trial.baseline_fit(case.data, case.sample, options))

        # Fit another sample in between. Even a fit that fails may leave a trace.
        next_sample = case.sample + 1
        with contextlib.suppress(NotJudgedError):
            self.trial.baseline_fit(self.trial.data(next_sample), next_sample)

        try:
            second = self.trial.fit(case.data, options)
        except CodeError as error:
            raise fault_from_error(error, "A second fit to the same data fails") from None

        moved = differences(first, second, strictness=_STRICTNESS_OF_REPEAT)
        texts = [difference.text for difference in moved]
        for name, ends in first.intervals.items():
            if not np.allclose(ends, second.intervals.get(name, math.nan), equal_nan=True):
                texts.append(f"the interval of {name} differs")
        if texts:
            raise FaultError(
                f"In a second fit to the same data, {texts[0]}.",
                "The code may draw from a generator that simlab does not seed, or keep something "
                "between calls. Take an argument called rng, and draw from that.",
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, a second fit agreed to about six digits."


class InputUnchanged(Property):
    """The data and the options are the same after a fit as before it."""

    most_cases = 3

    def test(self, case: Case) -> None:
        assert case.data is not None
        self.trial.baseline_fit(case.data, case.sample)  # gives up if the sample cannot be fitted
        exposed_data = case.data.copy()
        exposed_options = copy.deepcopy(self.trial.quick_options)
        try:
            self.trial.fit(exposed_data, exposed_options, copy=False)
        except CodeError as error:
            raise NotJudgedError(f"The fit itself failed: {error}.") from None

        damage = describe_table_change(case.data, exposed_data)
        for option, value in self.trial.quick_options.items():
            if isinstance(value, list | dict) and value != exposed_options[option]:
                damage = f"another value of the option {option}"
        if damage:
            raise FaultError(
                f"The fit leaves its input with {damage}.",
                "The code writes to its argument, as with data[name] = ... or inplace=True. "
                "simlab hands it a copy, but a direct call spoils the caller's data. Copy it.",
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, not a value, name or type of its input changed."


class EfficiencyRange(Property):
    """Each efficiency is above 0 and at most 1."""

    def test(self, case: Case) -> None:
        assert case.data is not None
        efficiencies = _efficiencies(self.trial.baseline_fit(case.data, case.sample))
        if not efficiencies:
            raise DoesNotApplyError("The fit has no efficiency or mean_efficiency.")

        for name, values in efficiencies.items():
            outside = values[(values <= 0) | (values > 1 + ROUNDING)]
            if len(outside):
                farthest = outside[np.abs(outside - 0.5).argmax()]
                raise FaultError(
                    f"Its {name} is {farthest:.6g}, outside (0, 1].",
                    "The code may have the sign of u wrong, count noise as inefficiency, or give "
                    "a percentage or a reciprocal. If the model allows such values, skip this.",
                )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        rarest_fault = self.describe_rarest_fault(len(passed))
        return f"Every efficiency was in (0, 1] in {counted(len(passed), 'fit')}. {rarest_fault}"


def _efficiencies(estimate: Estimate) -> dict[str, np.ndarray]:
    """Return a fit's efficiency for each row and its mean efficiency, as far as it has them."""
    efficiencies = {}
    if estimate.units is not None and "efficiency" in estimate.units:
        efficiencies["efficiency"] = estimate.units["efficiency"].to_numpy(float, na_value=np.nan)
    numbers = {**estimate.statistics, **estimate.params}
    if "mean_efficiency" in numbers:
        efficiencies["mean_efficiency"] = np.array([numbers["mean_efficiency"]])
    return efficiencies
