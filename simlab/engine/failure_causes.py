"""Tells a worker's failures from a sample's, by trying them on another worker."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from simlab.engine.job import Done, Task
from simlab.engine.pool import Pool
from simlab.store.records import CRASH, MACHINE, kind_of

# A worker is set aside once others have succeeded with this many fits that failed on it. A single
# one may be an accident.
RESCUES_TO_SET_ASIDE = 2


class _Error(NamedTuple):
    """A kind of failure of the estimator at a position."""

    position: int
    kind: str


@dataclass(frozen=True)
class _DoubtedBatch:
    """A computed batch with ``errors`` that may be the fault of its ``worker``."""

    done: Done
    worker: str
    errors: frozenset[_Error]


class Triage:
    """Holds a batch back if its failures look like a machine's, until another worker has tried it.

    They do if the error is of that kind, or if all of an estimator's fits in the batch failed. An
    error that a second worker repeats is the sample's, and is not doubted again. A fit that
    succeeds on the second worker is *rescued*.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: list[_DoubtedBatch] = []
        # By the task's id. The task is here too, so that its id cannot be reused.
        self._retries: dict[int, tuple[Task, _DoubtedBatch]] = {}
        self._confirmed_errors: set[_Error] = set()
        self.n_rescued = 0

        # These are by worker. The first has the positions of the estimators that succeeded on it.
        self._successes_on: defaultdict[str, set[int]] = defaultdict(set)
        self._errors_on: defaultdict[str, set[_Error]] = defaultdict(set)
        self._n_rescued_from: Counter[str] = Counter()

    def __len__(self) -> int:
        """The number of batches that wait for a worker to try them again."""
        return len(self._waiting)

    def accepts(self, task: Task, done: Done, worker: str) -> bool:
        """Whether a batch is to be stored. If not, it comes back from ``settle`` or a retry."""
        if self._pool.is_local:  # one machine, whose processes the supervisors renew
            return True

        errors: set[_Error] = set()
        for position, fits in zip(done.batch.estimators, done.fits, strict=True):
            errors.update(_Error(position, kind_of(failure)) for failure in fits.failures)
            if not fits.all_failed:
                self._successes_on[worker].add(position)
        self._errors_on[worker] |= errors

        if id(task) in self._retries:
            _, first_try = self._retries.pop(id(task))
            self._count_rescues(first_try, done)
            self._confirmed_errors |= first_try.errors & errors
            return True

        doubtful_errors = self._doubtful_errors(done, worker)
        if not doubtful_errors:
            return True
        self._waiting.append(_DoubtedBatch(done, worker, doubtful_errors))
        self._pool.paused.add(worker)
        return False

    def settle(self) -> list[Done]:
        """Send waiting batches to workers that can judge them, and return those that none can.

        The best judge is a worker on which the estimators have succeeded. Once the pool is idle,
        one that has merely not had these errors will do.
        """
        is_idle = len(self._pool) == 0
        accepted = []
        still_waiting = []
        for doubted in self._waiting:
            others = self._pool.usable().keys() - {doubted.worker}
            positions = {error.position for error in doubted.errors}
            proven = {worker for worker in others if positions <= self._successes_on[worker]}
            without_errors = {
                worker for worker in others if doubted.errors.isdisjoint(self._errors_on[worker])
            }

            if proven:
                self._retry(doubted, proven)
            elif without_errors and is_idle:
                self._retry(doubted, without_errors)
            elif without_errors or not self._pool.threads():
                still_waiting.append(doubted)
            else:
                accepted.append(doubted.done)

        self._waiting = still_waiting
        being_retried = [doubted for _, doubted in self._retries.values()]
        self._pool.paused = {doubted.worker for doubted in still_waiting + being_retried}
        return accepted

    def _doubtful_errors(self, done: Done, worker: str) -> frozenset[_Error]:
        """The errors in a batch that may be the worker's fault."""
        doubtful = set()
        for position, fits in zip(done.batch.estimators, done.fits, strict=True):
            has_succeeded_there = position in self._successes_on[worker]
            for failure in fits.failures:
                error = _Error(position, kind_of(failure))
                looks_like_the_machine = failure.cause in (MACHINE, CRASH) or fits.all_failed
                is_the_samples = has_succeeded_there and error in self._confirmed_errors
                if looks_like_the_machine and not is_the_samples:
                    doubtful.add(error)
        return frozenset(doubtful)

    def _retry(self, doubted: _DoubtedBatch, workers: set[str]) -> None:
        task = Task([doubted.done.batch])
        self._retries[id(task)] = (task, doubted)
        self._pool.submit("run", task, workers)

    def _count_rescues(self, first_try: _DoubtedBatch, second_try: Done) -> None:
        """Count the fits that failed only on the first worker, and set it aside if they add up."""
        worker = first_try.worker
        rescued_fits = []
        for before, after in zip(first_try.done.fits, second_try.fits, strict=True):
            n_rescued = before.n_failed - after.n_failed
            if n_rescued > 0:
                rescued_fits.append(before)
                self.n_rescued += n_rescued
                self._n_rescued_from[worker] += n_rescued

        if rescued_fits and self._n_rescued_from[worker] >= RESCUES_TO_SET_ASIDE:
            error = rescued_fits[0].failures[0].error
            reason = f"fits that failed on it succeed elsewhere. Its error was {error:.300}"
            self._pool.set_aside(worker, reason)
