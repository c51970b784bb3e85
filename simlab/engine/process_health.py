"""Judges whether a failure may come from a worn process, as after a leak, and not the sample."""

from collections import Counter
from enum import Enum, auto

from simlab.store.records import CRASH, FAILED, MACHINE, Record

# Errors of any kind are doubted once they come this often in a row.
STREAK = 8
# Each time that a fresh process fails too, this many times more failures pass before the next try.
BACK_OFF = 4


class Sign(Enum):
    """Why an estimator's latest failures should be repeated in a fresh process."""

    MACHINE = auto()
    STREAK = auto()
    # A batch is stored when it ends, which may be before a streak has grown long enough to tell.
    ENDING = auto()


class Wear:
    """Only a process in which an estimator has succeeded can be worn for that estimator.

    Estimators are known by their positions in the study.
    """

    def __init__(self) -> None:
        self._confirmed: Counter[tuple[int, Sign]] = Counter()
        self._passed: Counter[tuple[int, Sign]] = Counter()
        self._streaks: dict[int, int] = {}

    def renewed(self) -> None:
        """A fresh process has taken over."""
        self._streaks.clear()

    def after_fit(self, position: int, record: Record) -> Sign | None:
        """Take note of a fit, and say whether it is a sign of wear."""
        if record.status != FAILED:
            self._streaks[position] = 0
        elif position in self._streaks:
            self._streaks[position] += 1
            if record.cause in (MACHINE, CRASH):
                return self._if_due(position, Sign.MACHINE)
            if self._streaks[position] >= STREAK * self._patience(position, Sign.STREAK):
                return Sign.STREAK
        return None

    def after_batch(self, position: int) -> Sign | None:
        """Say whether the way in which an estimator ended a batch is a sign of wear."""
        return self._if_due(position, Sign.ENDING) if self._streaks.get(position) else None

    def repeated(self, position: int, sign: Sign, rescued: bool) -> None:
        """Learn from whether a fresh process succeeded with any of the doubted fits."""
        self._confirmed[position, sign] = 0 if rescued else self._confirmed[position, sign] + 1

    def _if_due(self, position: int, sign: Sign) -> Sign | None:
        self._passed[position, sign] += 1
        if self._passed[position, sign] < self._patience(position, sign):
            return None
        self._passed[position, sign] = 0
        return sign

    def _patience(self, position: int, sign: Sign) -> int:
        return int(BACK_OFF ** self._confirmed[position, sign])
