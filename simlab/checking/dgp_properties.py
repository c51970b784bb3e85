"""What a DGP must do."""

import math
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from dgp.errors import listing
from dgp.sample import Sample
from simlab.checking.findings import (
    Case,
    DoesNotApplyError,
    FaultError,
    NotJudgedError,
    counted,
)
from simlab.checking.fit_properties import change_in, fault_of
from simlab.checking.properties import Property
from simlab.checking.trial import CodeError, trial_of
from simlab.estimate import Estimate

# An estimate is near a true value if it is within this many standard errors or, without one,
# within this share of the value.
NEAR_IN_ERRORS, NEAR_IN_SIZE = 4.0, 0.3


class _OfDgp(Property):
    is_of_a_fit = False
    most_cases = 4

    def last_of(self, *samples: int) -> Sample:
        """Import the code afresh, draw these samples, and return the last."""
        with trial_of(self.trial.subject, self.trial.seed, self.trial.announce) as trial:
            try:
                return [trial.draw(sample) for sample in samples][-1]
            except CodeError as error:
                raise NotJudgedError(f"The DGP failed: {error}.") from None

    def next_in_cell(self, sample: int) -> int:
        """The number of another sample with the same settings."""
        return sample + len(self.trial.subject.cells)


def _difference(first: Sample, second: Sample) -> str:
    if change := change_in(first.data, second.data):
        return f"data with {change}"
    if not pd.Series(first.truth, dtype=float).equals(pd.Series(second.truth, dtype=float)):
        return "another truth"
    if change := change_in(pd.DataFrame(first.latent), pd.DataFrame(second.latent)):
        return f"latent columns with {change}"
    return ""


class DgpRuns(_OfDgp):
    """It returns a valid sample, with no exception, crash or hang."""

    most_cases = 40

    def test(self, case: Case) -> None:
        try:
            self.trial.draw(case.sample)
        except CodeError as error:
            raise fault_of(error, "The DGP fails") from None

    def power(self, passed: Sequence[Case]) -> str:
        count = len(passed)
        return f"It gave {counted(count, 'valid sample')}. {self.rarest_seen(count)}"


class SameSeed(_OfDgp):
    """The same seed gives the same sample."""

    def test(self, case: Case) -> None:
        if difference := _difference(self.last_of(case.sample), self.last_of(case.sample)):
            raise FaultError(
                f"With the same seed, a second run gives {difference}.",
                "The code may make a generator of its own, as np.random.default_rng() does, or "
                "read the clock. Draw everything from rng.",
            )

    def power(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, two runs agreed to the last digit."


class OtherSeed(_OfDgp):
    """Another seed gives another sample."""

    def test(self, case: Case) -> str | None:
        first = self.last_of(case.sample).data
        others, sample = [], case.sample
        for _ in range(5):  # a few discrete values may repeat by chance
            sample = self.next_in_cell(sample)
            others.append(self.last_of(sample).data)
            if change_in(first, others[-1]):
                break
        else:
            raise FaultError(
                "Six different seeds give the same data.",
                "The code may seed a generator of its own, as np.random.default_rng(0) does, so "
                "every replication is alike. Draw everything from rng.",
            )
        fixed = [
            name
            for name, column in first.select_dtypes("floating").items()
            if name in others[-1] and column.nunique() > 2 and column.equals(others[-1][name])
        ]
        return f"The seed does not change {listing(fixed)}." if fixed else None

    def power(self, passed: Sequence[Case]) -> str:
        return (
            f"In {counted(len(passed), 'case')}, another seed gave other data. One fixed draw "
            "among several in a column would not show."
        )


class NoState(_OfDgp):
    """A sample does not depend on those that were drawn before it."""

    def test(self, case: Case) -> None:
        alone = self.last_of(case.sample)
        if _difference(alone, self.last_of(case.sample)):
            raise NotJudgedError("The same seed does not give the same data in the first place.")
        after_others = self.last_of(self.next_in_cell(case.sample), case.sample + 1, case.sample)
        if difference := _difference(alone, after_others):
            raise FaultError(
                f"After two other samples, the same seed gives {difference}.",
                "The code may keep a counter, a cache or a generator between calls, or alter a "
                "default list. Results would then depend on the workers. For values that should "
                "not vary, take an argument called design_rng.",
            )

    def power(self, passed: Sequence[Case]) -> str:
        return (
            f"In {counted(len(passed), 'case')}, two earlier calls changed no digit of a sample. "
            "State that takes longer to build up would not show."
        )


class TruthNames(_OfDgp):
    """What the estimators return is named as the truth is, so that it gets scored."""

    def test(self, case: Case) -> str | None:
        sample, cell = self.last_of(case.sample), self.trial.subject.cell_of(case.sample)
        fits = {}
        for subject in self.trial.subject.fitted_by:
            if cell in subject.cells:
                with trial_of(subject, self.trial.seed, self.trial.announce) as trial:
                    try:
                        fits[subject.label] = trial.usual_fit(sample.data, case.sample)
                    except NotJudgedError:  # its own properties report that
                        continue
        if not fits:
            raise NotJudgedError("No estimator could fit the sample.")
        if not any(fit.params for fit in fits.values()):
            raise DoesNotApplyError("The estimators return no parameters.")
        unscored: dict[str, None] = {}
        for label, fit in fits.items():
            if mismatch := next(_mismatches(fit, dict(sample.truth)), None):
                raise FaultError(
                    f"The estimator {label} {mismatch}.",
                    "Estimates are matched to the truth by name, and one without a match gets no "
                    "bias or coverage. Spell them alike.",
                )
            unscored |= dict.fromkeys(name for name in fit.params if name not in sample.truth)
        return f"There is no true value for {listing(unscored)}." if unscored else None

    def power(self, passed: Sequence[Case]) -> str:
        return "No name looks like a misspelt or renamed one of the truth's."


def _mismatches(fit: Estimate, truth: dict[str, float]) -> Iterator[str]:
    """A fit may well have parameters that the DGP lacks, and the reverse."""
    returned = {**fit.statistics, **fit.params}
    untrue = [name for name in fit.params if name not in truth]
    unestimated = [name for name in truth if name not in returned]
    if fit.params and not returned.keys() & truth and (truth or not fit.p_values):
        yield f"returns {listing(fit.params)}, but the truth has {listing(truth) or 'no names'}"
    for name in untrue:
        for true_name in unestimated:
            is_misspelt = _letters(name) == _letters(true_name)
            is_renamed = len(untrue) == len(unestimated) and _is_near(fit, name, truth[true_name])
            if is_misspelt or is_renamed:
                yield f"returns {name}, but the truth has {true_name}"


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _is_near(fit: Estimate, name: str, truth: float) -> bool:
    reach = NEAR_IN_ERRORS * fit.std_errors.get(name, math.nan)
    return abs(fit.params[name] - truth) <= (reach if reach > 0 else NEAR_IN_SIZE * abs(truth))
