"""Decides which replications to run next."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from simlab.engine.job import Batch, Done, Task
from simlab.store.shards import Ranges
from simlab.study.design import Cell
from simlab.study.model import Study

# Tasks take a twentieth of the run so far, within these limits: little is at stake in a short run,
# and a long one does not drown in files. On many threads they are longer, so the client keeps up.
SHORTEST_TASK_SECONDS = 1.0
LONGEST_TASK_SECONDS = 60.0
TASKS_PER_SECOND = 25
MAX_TASK_FITS = 5000

# Whether a cell is precise enough after this many replications.
Satisfied = Callable[[Cell, int], bool]


def checkpoints(study: Study, cell: Cell) -> list[int]:
    """The replication counts at which a cell may stop: each a quarter above the last."""
    counts = []
    if study.precision:
        count = study.precision.first_check
        while count < study.replications:
            counts.append(count)
            count = math.ceil(1.25 * count)
    return [*counts, study.replications_of(cell)]


def missing(
    done: Sequence[Ranges], start: int, stop: int
) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    """The runs of replications that lack the same estimators, given each one's stored ranges.

    >>> list(missing([[(0, 4)], [(0, 2)]], 0, 6))
    [(2, 4, (1,)), (4, 6, (0, 1))]
    """
    steps: dict[int, list[tuple[int, int]]] = {start: [], stop: []}
    for position, ranges in enumerate(done):
        for low, high in ranges:
            if max(low, start) < min(high, stop):
                steps.setdefault(max(low, start), []).append((position, 1))
                steps.setdefault(min(high, stop), []).append((position, -1))
    depth, pieces = [0] * len(done), []
    for low, high in itertools.pairwise(sorted(steps)):
        for position, change in steps[low]:
            depth[position] += change
        pieces.append((low, high, tuple(i for i, count in enumerate(depth) if not count)))
    for lacking, group in itertools.groupby(pieces, key=lambda piece: piece[2]):
        if lacking:
            run = list(group)
            yield run[0][0], run[-1][1], lacking


@dataclass
class _Progress:
    cell: Cell
    done: Sequence[Ranges]
    checkpoints: list[int]
    goal: int = 0
    waiting: list[tuple[int, int, tuple[int, ...]]] = field(default_factory=list)  # a heap
    unstored: int = 0
    seconds_per_fit: float | None = None


class Planner:
    """Hands out tasks, always from the cells that are furthest behind."""

    def __init__(self, study: Study, done: list[list[Ranges]], satisfied: Satisfied) -> None:
        self._satisfied = satisfied
        self._cells = [
            _Progress(cell, stored, checkpoints(study, cell))
            for cell, stored in zip(study.cells, done, strict=True)
        ]
        self._queue: list[tuple[int, int]] = []
        self._unplanned_fits, self._fits, self._seconds = 0, 0, 0.0
        self.fits_left = sum(self._fits_after(progress, 0) for progress in self._cells)
        for progress in self._cells:
            self._advance(progress)

    @property
    def goals(self) -> list[int]:
        """The replications that each cell has been asked for so far."""
        return [progress.goal for progress in self._cells]

    def unfinished(self) -> list[Cell]:
        """The cells with work waiting."""
        return [progress.cell for progress in self._cells if progress.waiting]

    def take(self, elapsed: float, threads: int) -> Task | None:
        """The next task, if there is one to give now. Until one is back, each is a replication."""
        if not self._fits:
            return Task([self._batch(0)]) if self._queue else None
        usual = max(self._seconds / self._fits, 1e-6)
        shortest = max(SHORTEST_TASK_SECONDS, threads / TASKS_PER_SECOND)
        seconds = max(min(elapsed / 20, LONGEST_TASK_SECONDS), shortest)
        # Toward the end, shrink so that the workers finish together.
        least = max(SHORTEST_TASK_SECONDS / 10, threads / TASKS_PER_SECOND / 2)
        aim = min(seconds, max(self._unplanned_fits * usual / (2 * threads), least))
        aim = min(aim, max(self.fits_left * usual / threads, SHORTEST_TASK_SECONDS / 10))
        batches, planned, count = list[Batch](), 0.0, 0
        while self._queue and planned <= aim / 2 and count <= MAX_TASK_FITS / 2:
            # A cell that has not been timed is taken to be like the rest. If it is far slower,
            # the worker stops short.
            pace = self._cells[self._queue[0][1]].seconds_per_fit or usual
            batches.append(batch := self._batch(min((aim - planned) / pace, MAX_TASK_FITS - count)))
            count += (size := (batch.stop - batch.start) * len(batch.estimators))
            planned += size * pace
        return Task(batches, 2 * aim) if batches else None

    def give_back(self, task: Task, done: list[Done]) -> None:
        """Plan again what a task had no time for."""
        for batch, own in itertools.zip_longest(task.batches, done):
            start = own.batch.stop if own else batch.start
            if start < batch.stop:
                self._wait(self._cells[batch.cell.index], start, batch.stop, batch.estimators)

    def finish(self, done: Done) -> None:
        """Take note of a batch that has been stored."""
        progress, size = self._cells[done.batch.cell.index], sum(fits.n_fits for fits in done.fits)
        progress.seconds_per_fit = max(done.seconds / size, 1e-6)
        progress.unstored -= size
        self._fits, self._seconds = self._fits + size, self._seconds + done.seconds
        self.fits_left -= size
        if not progress.unstored:
            self._advance(progress)

    def _batch(self, fits: float) -> Batch:
        """The next replications, up to this many fits, and at least one."""
        progress = self._cells[heapq.heappop(self._queue)[1]]
        start, stop, estimators = heapq.heappop(progress.waiting)
        end = start + max(1, min(stop - start, int(fits / len(estimators))))
        self._unplanned_fits -= (end - start) * len(estimators)
        if end < stop:
            heapq.heappush(progress.waiting, (end, stop, estimators))
        if progress.waiting:
            heapq.heappush(self._queue, (progress.waiting[0][0], progress.cell.index))
        return Batch(progress.cell, start, end, estimators)

    def _wait(
        self, progress: _Progress, start: int, stop: int, estimators: tuple[int, ...]
    ) -> None:
        if not progress.waiting:
            heapq.heappush(self._queue, (start, progress.cell.index))
        heapq.heappush(progress.waiting, (start, stop, estimators))
        self._unplanned_fits += (stop - start) * len(estimators)

    def _advance(self, progress: _Progress) -> None:
        """Move a cell that has reached its goal to the next checkpoint with work, or end it."""
        for count in (count for count in progress.checkpoints if count > progress.goal):
            if progress.goal and self._satisfied(progress.cell, progress.goal):
                self.fits_left -= self._fits_after(progress, progress.goal)
                return
            for start, stop, estimators in missing(progress.done, progress.goal, count):
                self._wait(progress, start, stop, estimators)
                progress.unstored += (stop - start) * len(estimators)
            progress.goal = count
            if progress.unstored:
                return

    def _fits_after(self, progress: _Progress, start: int) -> int:
        runs = missing(progress.done, start, progress.checkpoints[-1])
        return sum((high - low) * len(estimators) for low, high, estimators in runs)
