"""What a property tells the search."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import pandas as pd
from hypothesis import strategies as st

from simlab.checking.findings import Case, Change
from simlab.checking.trial import Trial

# A pass states the fault that would have been found with this chance.
POWER = 0.8


class Property(ABC):
    """A statement that must hold in every case, so that one case can refute it.

    The search first tries each ``usual`` change, and then up to ``most_cases`` that hypothesis
    draws. ``data`` is None for a property that does not set ``is_of_a_fit``.
    """

    is_of_a_fit = True
    most_cases = 15

    def __init__(self, trial: Trial) -> None:
        self.trial = trial

    def samples(self) -> st.SearchStrategy[int]:
        """The numbers of the samples that it may be tried on."""
        return st.integers(0, 999)

    def usual(self, data: pd.DataFrame) -> Sequence[Change]:
        """The changes that most often show a fault. It raises if the property does not apply."""
        return [{}]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        """Any change that it allows."""
        return st.sampled_from(self.usual(data))

    @abstractmethod
    def test(self, case: Case) -> str | None:
        """Raise ``FaultError`` or ``NotJudgedError``, or else pass with a remark or without."""

    @abstractmethod
    def power(self, passed: Sequence[Case]) -> str:
        """What was tried, and how large a fault that could have shown."""

    def rarest_seen(self, count: int) -> str:
        """How rare a fault so many samples would have shown."""
        if count < 5 or self.trial.subject.data is not None:
            return "A fault that only other samples have would not show."
        return f"That would show a fault that about {share_seen(count):.0%} of samples have."


def share_seen(count: int) -> float:
    """The share of faulty cases at which so many random ones meet one with the chance ``POWER``."""
    return 1 - (1 - POWER) ** (1 / count)
