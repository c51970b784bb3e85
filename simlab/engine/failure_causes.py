"""Tells a worker's failures from a sample's, by trying them on another worker."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from simlab.engine.job import Done, Task
from simlab.engine.pool import Pool
from simlab.store.records import CRASH, MACHINE, kind_of

# A worker is set aside once others have succeeded with this many fits that failed on it.
STRIKES = 2

# An estimator's position, and a kind of failure.
Error = tuple[int, str]


@dataclass(frozen=True)
class _Held:
    done: Done
    worker: str
    errors: frozenset[Error]


class Triage:
    """Holds a batch back if its failures look like a machine's, until another worker has tried it.

    They do if the error is of that kind, or if all of an estimator's fits in the batch failed. An
    error that a second worker repeats is the sample's, and is not doubted again.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._held: list[_Held] = []
        self._retried: dict[int, tuple[Task, _Held]] = {}
        self._able: defaultdict[str, set[int]] = defaultdict(set)
        self._met: defaultdict[str, set[Error]] = defaultdict(set)
        self._confirmed: set[Error] = set()
        self._strikes: Counter[str] = Counter()
        self.n_rescued = 0

    def __len__(self) -> int:
        return len(self._held)

    def accepts(self, task: Task, done: Done, worker: str) -> bool:
        """Whether a batch is to be stored. If not, it comes back from ``settle`` or a retry."""
        if self._pool.is_local:  # one machine, whose processes the supervisors renew
            return True
        series = list(zip(done.batch.estimators, done.fits, strict=True))
        self._able[worker].update(k for k, fits in series if fits.n_failed < fits.n_fits)
        errors = {(k, kind_of(failure)) for k, fits in series for failure in fits.failures}
        self._met[worker] |= errors
        if retried := self._retried.pop(id(task), None):
            self._judge(retried[1], done)
            self._confirmed |= retried[1].errors & errors
            return True
        doubtful = frozenset(
            (k, kind_of(failure))
            for k, fits in series
            for failure in fits.failures
            if failure.cause in (MACHINE, CRASH) or fits.n_failed == fits.n_fits
            if k not in self._able[worker] or (k, kind_of(failure)) not in self._confirmed
        )
        if doubtful:
            self._held.append(_Held(done, worker, doubtful))
            self._pool.paused.add(worker)
        return not doubtful

    def settle(self) -> list[Done]:
        """Send held batches to workers that can judge them, and return those that none can."""
        accepted, waiting, is_idle = [], [], not len(self._pool)
        for held in self._held:
            others = self._pool.usable().keys() - {held.worker}
            positions = {position for position, _ in held.errors}
            judges = {worker for worker in others if positions <= self._able[worker]}
            unlike = {worker for worker in others if held.errors.isdisjoint(self._met[worker])}
            if judges or (unlike and is_idle):
                task = Task([held.done.batch])
                self._retried[id(task)] = task, held
                self._pool.submit("run", task, judges or unlike)
            elif unlike or not self._pool.threads():
                waiting.append(held)
            else:
                accepted.append(held.done)
        self._held = waiting
        suspects = (*waiting, *(held for _, held in self._retried.values()))
        self._pool.paused = {held.worker for held in suspects}
        return accepted

    def _judge(self, held: _Held, again: Done) -> None:
        pairs = zip(held.done.fits, again.fits, strict=True)
        rescued = [
            (old.n_failed - new.n_failed, old) for old, new in pairs if new.n_failed < old.n_failed
        ]
        count = sum(count for count, _ in rescued)
        self.n_rescued += count
        self._strikes[held.worker] += count
        if rescued and self._strikes[held.worker] >= STRIKES:
            error = rescued[0][1].failures[0].error
            reason = f"fits that failed on it succeed elsewhere. Its error was {error:.300}"
            self._pool.set_aside(held.worker, reason)
