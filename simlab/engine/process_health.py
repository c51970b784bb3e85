"""Judges whether a failure may come from the process, as after a leak, and not from the sample.

Failures that show a *symptom* are repeated in a fresh process. If they fail there too, that was a
*false alarm*, and the same symptom must show more strongly before the next try.
"""

from collections import Counter
from enum import Enum, auto

from simlab.store.records import CRASH, FAILED, MACHINE, Record

# Errors of any kind are doubted once they come this often in a row, which samples seldom cause.
SUSPICIOUS_STREAK = 8
# After each false alarm, this many times more failures pass before the next try, since a fresh
# process is slow to start.
BACK_OFF = 4


class Symptom(Enum):
    """Why an estimator's latest failures should be repeated in a fresh process."""

    # The process died, or lacked memory, a file or a package.
    MACHINE_ERROR = auto()
    FAILURE_STREAK = auto()
    # A batch is stored when it ends, which may be before a streak has grown long enough to tell.
    FAILURE_AT_BATCH_END = auto()


class ProcessHealth:
    """Watches each estimator's fits for symptoms. Estimators are known by their positions.

    A process can have gone bad for an estimator only if that estimator has succeeded in it.
    """

    def __init__(self) -> None:
        self._n_false_alarms: Counter[tuple[int, Symptom]] = Counter()
        self._n_sightings: Counter[tuple[int, Symptom]] = Counter()  # since the last alarm
        # The failures in a row of each estimator that has succeeded in the current process.
        self._streaks: dict[int, int] = {}

    def note_fresh_process(self) -> None:
        """Forget the streaks, since a fresh process has taken over."""
        self._streaks.clear()

    def symptom_after_fit(self, position: int, record: Record) -> Symptom | None:
        """Take note of a fit, and return the symptom if it calls for a fresh process."""
        if record.status != FAILED:
            self._streaks[position] = 0
            return None
        if position not in self._streaks:
            return None

        self._streaks[position] += 1
        if record.cause in (MACHINE, CRASH):
            return self._alarm_if_due(position, Symptom.MACHINE_ERROR)

        longest_streak = SUSPICIOUS_STREAK * self._patience(position, Symptom.FAILURE_STREAK)
        if self._streaks[position] >= longest_streak:
            return Symptom.FAILURE_STREAK
        return None

    def symptom_after_batch(self, position: int) -> Symptom | None:
        """Return a symptom if an estimator ended its batch on failures that should be repeated."""
        if not self._streaks.get(position):
            return None
        return self._alarm_if_due(position, Symptom.FAILURE_AT_BATCH_END)

    def note_repetition(self, position: int, symptom: Symptom, any_succeeded: bool) -> None:
        """Learn from whether a fresh process succeeded with any of the doubted fits."""
        if any_succeeded:
            self._n_false_alarms[position, symptom] = 0
        else:
            self._n_false_alarms[position, symptom] += 1

    def _alarm_if_due(self, position: int, symptom: Symptom) -> Symptom | None:
        """Count one sighting of a symptom, and return it if there have now been enough."""
        self._n_sightings[position, symptom] += 1
        if self._n_sightings[position, symptom] < self._patience(position, symptom):
            return None
        self._n_sightings[position, symptom] = 0
        return symptom

    def _patience(self, position: int, symptom: Symptom) -> int:
        """How many times a symptom must show before it is acted on."""
        return int(BACK_OFF ** self._n_false_alarms[position, symptom])
