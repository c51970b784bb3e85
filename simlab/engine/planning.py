"""Decides which replications to run next, and how many of them make a task.

A cell's *checkpoints* are the counts of replications at which it may stop. There is only one
unless the study asks for a precision. Its *goal* is the checkpoint that it is working toward.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simlab.engine.job import Batch, Done, Task
from simlab.store.shards import Ranges
from simlab.study.design import Cell
from simlab.study.model import Study

# Tasks take a twentieth of the run so far, within these limits: little is at stake in a short run,
# and a long one does not drown in files.
TASKS_IN_ELAPSED_TIME = 20
SHORTEST_TASK_SECONDS = 1.0
LONGEST_TASK_SECONDS = 60.0
# On many threads they are longer, so that no more come back than the client can keep up with.
TASKS_PER_SECOND = 25
# Toward the end they shrink so that the workers finish together, but not below this.
SHORTEST_FINAL_TASK_SECONDS = SHORTEST_TASK_SECONDS / 10
# A task's records are held in memory and sent in one message, however quick its fits are.
MAX_TASK_FITS = 5000
# A fit is taken to last at least this long, since the time is divided by.
SHORTEST_FIT_SECONDS = 1e-6
# Each checkpoint is a quarter above the last, so checks are few and a cell overshoots little.
CHECKPOINT_GROWTH = 1.25

# Whether a cell is precise enough after this many replications.
Satisfied = Callable[[Cell, int], bool]


class Gap(NamedTuple):
    """Replications ``start`` to ``stop - 1``, which the estimators at these positions lack."""

    start: int
    stop: int
    estimators: tuple[int, ...]

    @property
    def n_fits(self) -> int:
        """How many fits it takes to fill the gap."""
        return (self.stop - self.start) * len(self.estimators)


def checkpoints(study: Study, cell: Cell) -> list[int]:
    """The counts of replications at which a cell may stop, in rising order."""
    counts = []
    if study.precision:
        count = study.precision.first_check
        while count < study.replications:
            counts.append(count)
            count = math.ceil(CHECKPOINT_GROWTH * count)
    return [*counts, study.replications_of(cell)]


def gaps(stored: Sequence[Ranges], start: int, stop: int) -> Iterator[Gap]:
    """The runs of replications that lack the same estimators, given each one's stored ranges.

    >>> list(gaps([[(0, 4)], [(0, 2)]], 0, 6))
    [Gap(start=2, stop=4, estimators=(1,)), Gap(start=4, stop=6, estimators=(0, 1))]
    """
    # At each replication where a range begins or ends: whose it is, and +1 or -1.
    edges: dict[int, list[tuple[int, int]]] = {start: [], stop: []}
    for position, ranges in enumerate(stored):
        for range_start, range_stop in ranges:
            low = max(range_start, start)
            high = min(range_stop, stop)
            if low < high:
                edges.setdefault(low, []).append((position, 1))
                edges.setdefault(high, []).append((position, -1))

    # Between two edges, an estimator lacks the replications if none of its ranges is open.
    n_open_ranges = [0] * len(stored)
    pieces = []
    for low, high in itertools.pairwise(sorted(edges)):
        for position, change in edges[low]:
            n_open_ranges[position] += change
        lacking = tuple(position for position, count in enumerate(n_open_ranges) if count == 0)
        pieces.append(Gap(low, high, lacking))

    for lacking, group in itertools.groupby(pieces, key=lambda piece: piece.estimators):
        if lacking:
            neighbours = list(group)
            yield Gap(neighbours[0].start, neighbours[-1].stop, lacking)


@dataclass
class _CellProgress:
    """How far one cell has come.

    ``stored`` has each estimator's ranges from before this run. ``waiting`` is a heap of the gaps
    that are in no task yet. ``n_unstored`` counts the fits up to the goal, waiting or running.
    """

    cell: Cell
    stored: Sequence[Ranges]
    checkpoints: list[int]
    goal: int = 0
    waiting: list[Gap] = field(default_factory=list)
    n_unstored: int = 0
    seconds_per_fit: float | None = None

    def fits_lacking_from(self, start: int) -> int:
        """How many fits were lacking from this replication to the last checkpoint."""
        return sum(gap.n_fits for gap in gaps(self.stored, start, self.checkpoints[-1]))


class _Turn(NamedTuple):
    """A cell's place in the queue. That with the earliest replication waiting comes first."""

    next_rep: int
    cell_index: int


class Planner:
    """Hands out tasks, always from the cells that are furthest behind.

    ``stored`` has, for each cell and each estimator, the replications that need no computing.
    ``fits_left`` counts the fits still to be stored if no cell stops at an earlier checkpoint.
    """

    def __init__(self, study: Study, stored: list[list[Ranges]], satisfied: Satisfied) -> None:
        self._satisfied = satisfied
        self._cells = [
            _CellProgress(cell, ranges, checkpoints(study, cell))
            for cell, ranges in zip(study.cells, stored, strict=True)
        ]
        self._queue: list[_Turn] = []  # a heap
        self._n_waiting_fits = 0
        self._n_finished_fits = 0
        self._finished_seconds = 0.0
        self.fits_left = sum(progress.fits_lacking_from(0) for progress in self._cells)

        for progress in self._cells:
            self._advance_goal(progress)

    @property
    def goals(self) -> list[int]:
        """The replications that each cell has been asked for so far."""
        return [progress.goal for progress in self._cells]

    def unfinished(self) -> list[Cell]:
        """The cells with work waiting."""
        return [progress.cell for progress in self._cells if progress.waiting]

    def take(self, elapsed_seconds: float, threads: int) -> Task | None:
        """The next task, or None if there is none to give now.

        Until some fits have been timed, each task is a single replication.
        """
        if not self._queue:
            return None
        if not self._n_finished_fits:
            return Task([self._next_batch(max_fits=0)])

        mean_fit_seconds = max(self._finished_seconds / self._n_finished_fits, SHORTEST_FIT_SECONDS)
        target_seconds = self._target_seconds(elapsed_seconds, threads, mean_fit_seconds)

        batches = []
        planned_seconds = 0.0
        n_fits = 0
        while self._queue and planned_seconds <= target_seconds / 2 and n_fits <= MAX_TASK_FITS / 2:
            # A cell that has not been timed is taken to be like the rest. If it is far slower,
            # the worker stops short.
            next_cell = self._cells[self._queue[0].cell_index]
            fit_seconds = next_cell.seconds_per_fit or mean_fit_seconds
            fits_in_time = (target_seconds - planned_seconds) / fit_seconds
            batch = self._next_batch(max_fits=min(fits_in_time, MAX_TASK_FITS - n_fits))

            batches.append(batch)
            n_fits += batch.n_fits
            planned_seconds += batch.n_fits * fit_seconds
        return Task(batches, 2 * target_seconds)

    def give_back(self, task: Task, computed: list[Done]) -> None:
        """Plan again what a task had no time for."""
        for batch, done in itertools.zip_longest(task.batches, computed):
            start = done.batch.stop if done else batch.start
            if start < batch.stop:
                remainder = Gap(start, batch.stop, batch.estimators)
                self._enqueue(self._cells[batch.cell.index], remainder)

    def finish(self, done: Done) -> None:
        """Take note of a batch that has been stored."""
        n_fits = sum(fits.n_fits for fits in done.fits)
        self._n_finished_fits += n_fits
        self._finished_seconds += done.seconds
        self.fits_left -= n_fits

        progress = self._cells[done.batch.cell.index]
        progress.seconds_per_fit = max(done.seconds / n_fits, SHORTEST_FIT_SECONDS)
        progress.n_unstored -= n_fits
        if not progress.n_unstored:
            self._advance_goal(progress)

    def _target_seconds(self, elapsed_seconds: float, threads: int, fit_seconds: float) -> float:
        """How long the next task should take."""
        shortest_for_client = threads / TASKS_PER_SECOND
        share_of_run = min(elapsed_seconds / TASKS_IN_ELAPSED_TIME, LONGEST_TASK_SECONDS)
        ordinary = max(share_of_run, SHORTEST_TASK_SECONDS, shortest_for_client)

        # Toward the end, shrink so that the workers finish together.
        half_share_of_waiting = self._n_waiting_fits * fit_seconds / (2 * threads)
        share_of_unstored = self.fits_left * fit_seconds / threads
        return min(
            ordinary,
            max(half_share_of_waiting, SHORTEST_FINAL_TASK_SECONDS, shortest_for_client / 2),
            max(share_of_unstored, SHORTEST_FINAL_TASK_SECONDS),
        )

    def _next_batch(self, max_fits: float) -> Batch:
        """Take replications from the head of the queue: up to ``max_fits``, but at least one."""
        progress = self._cells[heapq.heappop(self._queue).cell_index]
        gap = heapq.heappop(progress.waiting)
        n_reps = max(1, min(gap.stop - gap.start, int(max_fits / len(gap.estimators))))
        batch = Batch(progress.cell, gap.start, gap.start + n_reps, gap.estimators)
        self._n_waiting_fits -= batch.n_fits

        if batch.stop < gap.stop:
            heapq.heappush(progress.waiting, gap._replace(start=batch.stop))
        if progress.waiting:
            heapq.heappush(self._queue, _Turn(progress.waiting[0].start, progress.cell.index))
        return batch

    def _enqueue(self, progress: _CellProgress, gap: Gap) -> None:
        if not progress.waiting:
            heapq.heappush(self._queue, _Turn(gap.start, progress.cell.index))
        heapq.heappush(progress.waiting, gap)
        self._n_waiting_fits += gap.n_fits

    def _advance_goal(self, progress: _CellProgress) -> None:
        """Move a cell that has reached its goal to the next checkpoint with work, or end it."""
        for checkpoint in progress.checkpoints:
            if checkpoint <= progress.goal:
                continue
            if progress.goal and self._satisfied(progress.cell, progress.goal):
                self.fits_left -= progress.fits_lacking_from(progress.goal)
                return

            for gap in gaps(progress.stored, progress.goal, checkpoint):
                self._enqueue(progress, gap)
                progress.n_unstored += gap.n_fits
            progress.goal = checkpoint
            if progress.n_unstored:
                return
