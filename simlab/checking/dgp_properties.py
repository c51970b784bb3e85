"""What a DGP must do: return, depend on its seed and on nothing else, and name its truth well."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from dgp.errors import listing
from dgp.sample import Sample
from simlab.checking.differences import describe_table_change
from simlab.checking.findings import Case, DoesNotApplyError, FaultError, NotJudgedError, counted
from simlab.checking.properties import Property, fault_from_error
from simlab.checking.trial import CodeError, trial_of
from simlab.estimate import Estimate

# A few discrete values may repeat by chance, so this many other seeds are tried. The message of the
# fault counts them with the first, as six.
_OTHER_SEEDS = 5
# An estimate may be of a true value if it is within this many standard errors, which chance seldom
# exceeds. Without a standard error, it must be within this share of the value.
_NEAR_IN_ERRORS = 4.0
_NEAR_AS_SHARE = 0.3


class _DgpProperty(Property):
    needs_data = False
    most_cases = 4

    def fresh_draw(self, sample: int, after: Sequence[int] = ()) -> Sample:
        """Import the code afresh and draw a sample, after first drawing those in ``after``."""
        with trial_of(self.trial.subject, self.trial.seed, self.trial.announce) as trial:
            for earlier in after:
                trial.draw_or_give_up(earlier)
            return trial.draw_or_give_up(sample)

    def next_in_cell(self, sample: int) -> int:
        """Return the number of the next sample that has the same settings."""
        return sample + len(self.trial.subject.cells)


def _describe_difference(first: Sample, second: Sample) -> str:
    """Say what the second sample has that differs. The text is empty if the two are the same."""
    if change := describe_table_change(first.data, second.data):
        return f"data with {change}"
    if not pd.Series(first.truth, dtype=float).equals(pd.Series(second.truth, dtype=float)):
        return "another truth"
    if change := describe_table_change(pd.DataFrame(first.latent), pd.DataFrame(second.latent)):
        return f"latent columns with {change}"
    return ""


class DgpRuns(_DgpProperty):
    """The DGP returns a valid sample, with no exception, crash or hang."""

    most_cases = 40

    def test(self, case: Case) -> None:
        try:
            self.trial.draw(case.sample)
        except CodeError as error:
            raise fault_from_error(error, "The DGP fails") from None

    def describe_pass(self, passed: Sequence[Case]) -> str:
        rarest_fault = self.describe_rarest_fault(len(passed))
        return f"It gave {counted(len(passed), 'valid sample')}. {rarest_fault}"


class SameSeed(_DgpProperty):
    """The same seed gives the same sample."""

    def test(self, case: Case) -> None:
        first = self.fresh_draw(case.sample)
        second = self.fresh_draw(case.sample)
        if difference := _describe_difference(first, second):
            raise FaultError(
                f"With the same seed, a second run gives {difference}.",
                "The code may make a generator of its own, as np.random.default_rng() does, or "
                "read the clock. Draw everything from rng.",
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, two runs agreed to the last digit."


class OtherSeed(_DgpProperty):
    """Another seed gives another sample."""

    def test(self, case: Case) -> str | None:
        first = self.fresh_draw(case.sample).data
        sample = case.sample
        for _ in range(_OTHER_SEEDS):
            sample = self.next_in_cell(sample)
            other = self.fresh_draw(sample).data
            if describe_table_change(first, other):
                return _remark_on_fixed_columns(first, other)
        raise FaultError(
            "Six different seeds give the same data.",
            "The code may seed a generator of its own, as np.random.default_rng(0) does, so "
            "every replication is alike. Draw everything from rng.",
        )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return (
            f"In {counted(len(passed), 'case')}, another seed gave other data. One fixed draw "
            "among several in a column would not show."
        )


def _remark_on_fixed_columns(first: pd.DataFrame, other: pd.DataFrame) -> str | None:
    """Name the columns of floats, other than dummies, that are the same in two samples."""
    fixed = [
        name
        for name, column in first.select_dtypes("floating").items()
        if name in other and column.nunique() > 2 and column.equals(other[name])
    ]
    return f"The seed does not change {listing(fixed)}." if fixed else None


class NoState(_DgpProperty):
    """A sample does not depend on those that were drawn before it."""

    def test(self, case: Case) -> None:
        alone = self.fresh_draw(case.sample)
        if _describe_difference(alone, self.fresh_draw(case.sample)):
            raise NotJudgedError("The same seed does not give the same data in the first place.")

        # One earlier sample is from the same cell, and one from the next cell if there is one.
        earlier_samples = [self.next_in_cell(case.sample), case.sample + 1]
        after_others = self.fresh_draw(case.sample, after=earlier_samples)
        if difference := _describe_difference(alone, after_others):
            raise FaultError(
                f"After two other samples, the same seed gives {difference}.",
                "The code may keep a counter, a cache or a generator between calls, or alter a "
                "default list. Results would then depend on the workers. For values that should "
                "not vary, take an argument called design_rng.",
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return (
            f"In {counted(len(passed), 'case')}, two earlier calls changed no digit of a sample. "
            "State that takes longer to build up would not show."
        )


class TruthNames(_DgpProperty):
    """What the estimators return is named as the truth is, so that it gets scored."""

    def test(self, case: Case) -> str | None:
        sample = self.fresh_draw(case.sample)
        fits = self._fits_by_label(sample.data, case.sample)
        if not fits:
            raise NotJudgedError("No estimator could fit the sample.")
        if not any(fit.params for fit in fits.values()):
            raise DoesNotApplyError("The estimators return no parameters.")

        unscored = []
        for label, fit in fits.items():
            if mismatch := next(_mismatches(fit, dict(sample.truth)), None):
                raise FaultError(
                    f"The estimator {label} {mismatch}.",
                    "Estimates are matched to the truth by name, and one without a match gets no "
                    "bias or coverage. Spell them alike.",
                )
            unscored += [name for name in fit.params if name not in sample.truth]
        if unscored:
            return f"There is no true value for {listing(dict.fromkeys(unscored))}."
        return None

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return "No name looks like a misspelt or renamed one of the truth's."

    def _fits_by_label(self, data: pd.DataFrame, sample: int) -> dict[str, Estimate]:
        """Fit each estimator of the sample's cell. One that fails is left to its own properties."""
        cell = self.trial.subject.cell_of(sample)
        fits = {}
        for estimator in self.trial.subject.fitted_by:
            if cell not in estimator.cells:
                continue
            with trial_of(estimator, self.trial.seed, self.trial.announce) as trial:
                try:
                    fits[estimator.label] = trial.baseline_fit(data, sample)
                except NotJudgedError:
                    continue
        return fits


def _mismatches(fit: Estimate, truth: dict[str, float]) -> Iterator[str]:
    """Yield a clause for each sign that a fit and the truth have different names for one thing.

    A name without a match is no such sign by itself: a fit may well have parameters that the DGP
    lacks, and the reverse.
    """
    returned = {**fit.statistics, **fit.params}
    shares_no_name = returned.keys().isdisjoint(truth)
    is_study_of_tests = not truth and fit.p_values
    if fit.params and shares_no_name and not is_study_of_tests:
        yield f"returns {listing(fit.params)}, but the truth has {listing(truth) or 'no names'}"

    without_truth = [name for name in fit.params if name not in truth]
    without_estimate = [name for name in truth if name not in returned]
    can_pair_off = len(without_truth) == len(without_estimate)
    for name, true_name in itertools.product(without_truth, without_estimate):
        is_misspelt = _letters_and_digits(name) == _letters_and_digits(true_name)
        is_renamed = can_pair_off and _is_near(fit, name, truth[true_name])
        if is_misspelt or is_renamed:
            yield f"returns {name}, but the truth has {true_name}"


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _is_near(fit: Estimate, name: str, true_value: float) -> bool:
    """Tell whether the parameter ``name`` could be an estimate of this true value."""
    error = fit.std_errors.get(name, math.nan)
    margin = _NEAR_IN_ERRORS * error if error > 0 else _NEAR_AS_SHARE * abs(true_value)
    return abs(fit.params[name] - true_value) <= margin
