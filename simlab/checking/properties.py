"""The base class of the exact properties, which tells the search what to try."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

import pandas as pd
from hypothesis import strategies as st

from simlab.checking.findings import Case, Change, FaultError
from simlab.checking.trial import CodeError, Trial

# A pass states the size of a fault that would have been found with this chance, the usual power.
POWER = 0.8
# Samples, shuffles and restarts are numbered up to this, which is more than a search can try.
LARGEST_NUMBER = 999
# Fewer samples would show only a fault that a large share of samples have, so no share is stated.
_FEWEST_SAMPLES_TO_STATE_SHARE = 5
# Exceptions are the same kind of fault if, without their digits, they begin with the same letters.
_LETTERS_OF_KIND = 40


class Property(ABC):
    """A statement that must hold in every case, so that one case can refute it.

    The search tries each of the ``first_changes``, and then up to ``most_cases`` that hypothesis
    draws from ``samples`` and ``changes``. If ``needs_data`` is false, the property is not about a
    fit, and its methods get None for the data.
    """

    needs_data = True
    most_cases = 15

    def __init__(self, trial: Trial) -> None:
        self.trial = trial

    def samples(self) -> st.SearchStrategy[int]:
        """Return a strategy for the numbers of the samples that the property may be tried on."""
        return st.integers(0, LARGEST_NUMBER)

    def first_changes(self, data: pd.DataFrame) -> Sequence[Change]:
        """List the changes that most often show a fault, or raise ``DoesNotApplyError``."""
        return [{}]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        """Return a strategy for any change that the property allows."""
        return st.sampled_from(self.first_changes(data))

    @abstractmethod
    def test(self, case: Case) -> str | None:
        """Try one case. If it passes, return a remark for the user, or None.

        Raise ``FaultError`` if it fails, and ``NotJudgedError`` if it shows nothing either way.
        """

    @abstractmethod
    def describe_pass(self, passed: Sequence[Case]) -> str:
        """Say what was tried, and how large a fault that could have shown."""

    def describe_rarest_fault(self, n_samples: int) -> str:
        """Say how rare a fault so many samples would have shown."""
        are_parts_of_one_file = self.trial.subject.data is not None
        if n_samples < _FEWEST_SAMPLES_TO_STATE_SHARE or are_parts_of_one_file:
            return "A fault that only other samples have would not show."
        share = detectable_share(n_samples)
        return f"That would show a fault that about {share:.0%} of samples have."


def detectable_share(n_cases: int) -> float:
    """Return the share of faulty cases that so many random ones find with chance ``POWER``."""
    return 1 - (1 - POWER) ** (1 / n_cases)


def fault_from_error(error: CodeError, opening: str) -> FaultError:
    """Turn an exception of the subject's code into a fault, whose sentence starts ``opening``."""
    without_digits = re.sub(r"[0-9]+", "", str(error))
    kind = f"{type(error.error).__name__} {without_digits[:_LETTERS_OF_KIND]}"
    if error.is_refusal:
        cause = "The message says what to change."
    else:
        cause = "The traceback, which the replay prints, shows the line that failed."
    return FaultError(f"{opening}: {error}.", cause, kind, error.traceback())
