"""Decides which replications to run next."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from simlab.engine.job import Batch
from simlab.study.model import Cell, Study

# Batches take a twentieth of the run so far, within these limits: little is at stake in a short
# run, and a long one does not drown in files.
SHORTEST_BATCH_SECONDS = 1.0
LONGEST_BATCH_SECONDS = 60.0
MAX_BATCH_FITS = 5000

Ranges = Sequence[tuple[int, int]]
# Whether a cell is precise enough after this many replications.
Satisfied = Callable[[Cell, int], bool]


def checkpoints(study: Study) -> list[int]:
    """The replication counts at which a cell may stop: each a quarter above the last."""
    counts = []
    if study.precision:
        count = study.precision.first_check
        while count < study.replications:
            counts.append(count)
            count = math.ceil(1.25 * count)
    return [*counts, study.replications]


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
            if low < stop and high > start:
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
    goal: int = 0
    waiting: deque[tuple[int, int, tuple[int, ...]]] = field(default_factory=deque)
    running: int = 0
    last_size: int = 0
    seconds_per_rep: float = 0.0


class Planner:
    """Hands out batches, always from the cell that is furthest behind."""

    def __init__(self, study: Study, done: list[list[Ranges]], satisfied: Satisfied) -> None:
        self._checkpoints, self._satisfied = checkpoints(study), satisfied
        self._cells = [_Progress(cell, d) for cell, d in zip(study.cells, done, strict=True)]
        self._queue: list[tuple[int, int]] = []
        self._unplanned_reps = 0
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

    def take(self, elapsed: float, threads: int) -> Batch | None:
        """The next batch, if there is one to give now."""
        if not self._queue:
            return None
        progress = self._cells[heapq.heappop(self._queue)[1]]
        start, stop, estimators = progress.waiting.popleft()
        size = 1
        if progress.last_size:
            seconds = min(max(elapsed / 20, SHORTEST_BATCH_SECONDS), LONGEST_BATCH_SECONDS)
            rate = 1 / max(progress.seconds_per_rep, 1e-6)
            # Toward the end, shrink so that the workers finish together.
            fair = max(self._unplanned_reps / (2 * threads), 0.05 * rate)
            limits = (
                seconds * rate,
                fair,
                8 * progress.last_size,
                MAX_BATCH_FITS / len(estimators),
            )
            size = max(1, min(stop - start, int(min(limits))))
        if start + size < stop:
            progress.waiting.appendleft((start + size, stop, estimators))
        progress.running += 1
        self._unplanned_reps -= size
        self._enqueue(progress)
        return Batch(progress.cell, start, start + size, estimators)

    def finish(self, batch: Batch, seconds: float) -> None:
        """Take note of a batch that has been stored."""
        progress, size = self._cells[batch.cell.index], batch.stop - batch.start
        progress.running -= 1
        progress.last_size, progress.seconds_per_rep = size, seconds / size
        self.fits_left -= size * len(batch.estimators)
        if not (progress.running or progress.waiting):
            self._advance(progress)

    def _advance(self, progress: _Progress) -> None:
        """Move a cell that has reached its goal to the next checkpoint with work, or end it."""
        for count in (count for count in self._checkpoints if count > progress.goal):
            if progress.goal and self._satisfied(progress.cell, progress.goal):
                self.fits_left -= self._fits_after(progress, progress.goal)
                return
            progress.waiting.extend(missing(progress.done, progress.goal, count))
            progress.goal = count
            if progress.waiting:
                self._unplanned_reps += sum(stop - start for start, stop, _ in progress.waiting)
                self._enqueue(progress)
                return

    def _enqueue(self, progress: _Progress) -> None:
        if progress.waiting:
            heapq.heappush(self._queue, (progress.waiting[0][0], progress.cell.index))

    def _fits_after(self, progress: _Progress, start: int) -> int:
        runs = missing(progress.done, start, self._checkpoints[-1])
        return sum((high - low) * len(estimators) for low, high, estimators in runs)
