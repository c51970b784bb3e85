"""Refits stored replications, to learn whether the code still gives the same numbers."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.engine.fit_changes import changed_numbers, changes_of_form
from simlab.engine.job import Batch, Outcome, Task
from simlab.engine.pool import Pool
from simlab.store import shards
from simlab.store.records import TIMEOUT, Record
from simlab.store.resuming import Doubt
from simlab.study.design import Cell
from simlab.study.identity import show

# Each estimator is refitted about this often, which keeps the check far quicker than the run.
REFITS_PER_ESTIMATOR = 16
# However many cells there are, each has its first and its last replication refitted.
FEWEST_REFITS_PER_CELL = 2
# The relative change that is allowed. An edit may change the rounding. An upgrade may also move
# the point where a search stops.
TOLERANCE_AFTER_EDIT = 1e-9
TOLERANCE_AFTER_UPGRADE = 1e-5
# A task ends at this many refits, or once they took this long when they were stored. Short tasks
# spread the work over the threads.
MAX_TASK_FITS = 2000
MAX_TASK_SECONDS = 0.5
# One task runs on each thread, and one waits.
TASKS_PER_THREAD = 2


class Refit(NamedTuple):
    """A stored fit of the estimator at a position, and the same fit computed again.

    Until it has been computed again, ``after`` is the stored fit too.
    """

    cell: Cell
    position: int
    before: Record
    after: Record


def recheck(pool: Pool, doubts: list[Doubt]) -> tuple[int, str | None]:
    """Refit some of each of one estimator's doubted series.

    Return the number of refits, and a description of the first difference if there is one.
    """
    n_per_cell = max(FEWEST_REFITS_PER_CELL, REFITS_PER_ESTIMATOR // len(doubts))
    wanted = []
    tolerances = {}
    for doubt in doubts:
        for stored in _representative_fits(doubt, n_per_cell):
            wanted.append(Refit(doubt.cell, doubt.position, stored, stored))
        tolerance = TOLERANCE_AFTER_EDIT if doubt.edited else TOLERANCE_AFTER_UPGRADE
        tolerances[doubt.cell.index] = tolerance

    differences = {}  # by cell and replication, since refits finish in any order
    for refit in refitted(pool, wanted):
        cell = refit.cell
        rep = refit.before.rep
        difference = _first_difference(refit, tolerances[cell.index])
        if difference:
            of_cell = f" of the cell {show(cell.values)}" if cell.values else ""
            differences[cell.index, rep] = f"in replication {rep}{of_cell}, where {difference}"

    if not differences:
        return len(wanted), None
    return len(wanted), differences[min(differences)]


def refitted(pool: Pool, wanted: Iterable[Refit]) -> Iterator[Refit]:
    """Compute the wanted fits again, and yield each with its new ``after`` as it finishes."""
    groups = _task_sized_groups(wanted)
    running: dict[int, list[Refit]] = {}  # by the task's id
    while True:
        while len(pool) < TASKS_PER_THREAD * max(pool.threads(), 1):
            group = next(groups, None)
            if group is None:
                break
            task = Task(_batches(group))
            running[id(task)] = group
            pool.submit("run", task)

        if len(pool) == 0:
            return

        finished = pool.next()
        if finished:
            task, outcome = finished
            for refit, record in zip(running.pop(id(task)), _records_in(outcome), strict=True):
                yield refit._replace(after=record)


def _first_difference(refit: Refit, tolerance: float) -> str | None:
    """Describe a change in the fit's form, or else the first number that moved too far."""
    change_of_form = next(changes_of_form(refit.before, refit.after), None)
    if change_of_form:
        return change_of_form

    for change in changed_numbers(refit.before, refit.after):
        if change.relative_size > tolerance:
            return str(change)
    return None


def _records_in(outcome: Outcome) -> Iterator[Record]:
    """The fits of a task whose batches each have one estimator."""
    for done in outcome.done:
        yield from shards.records(shards.decode(done.fits[0].shard))


def _task_sized_groups(wanted: Iterable[Refit]) -> Iterator[list[Refit]]:
    """Split the refits, in order, into groups that each make one task."""
    group = []
    seconds = 0.0
    for refit in wanted:
        group.append(refit)
        seconds += refit.before.seconds
        has_time_left = seconds < MAX_TASK_SECONDS  # false too after a crash, whose time is NaN
        if len(group) >= MAX_TASK_FITS or not has_time_left:
            yield group
            group = []
            seconds = 0.0
    if group:
        yield group


def _batches(group: list[Refit]) -> list[Batch]:
    """The batches that compute these refits. Replications that follow each other share one."""
    batches: list[Batch] = []
    for refit in group:
        rep = refit.before.rep
        batch = Batch(refit.cell, rep, rep + 1, (refit.position,))
        if batches and _follows(batch, batches[-1]):
            batches[-1] = replace(batches[-1], stop=batch.stop)
        else:
            batches.append(batch)
    return batches


def _follows(batch: Batch, previous: Batch) -> bool:
    is_same_series = batch.cell is previous.cell and batch.estimators == previous.estimators
    return is_same_series and batch.start == previous.stop


def _representative_fits(doubt: Doubt, count: int) -> list[Record]:
    """About ``count`` evenly spaced fits of a stored series, and the first that ended in each way.

    A fit that ran out of time is left out, since that depends on the machine.
    """
    last_rep = max(shard.stop for shard in doubt.shards) - 1
    target_reps = list(np.linspace(0, last_rep, count).round())
    endings_seen = set()
    chosen = []
    for shard in doubt.shards:
        with contextlib.suppress(shards.DamagedShardError):
            table = shard.read()
            columns = [table[name].to_pylist() for name in ("rep", "status", "cause")]
            for row, (rep, status, cause) in enumerate(zip(*columns, strict=True)):
                if cause == TIMEOUT:
                    continue
                reaches_target = bool(target_reps) and rep >= target_reps[0]
                if reaches_target or (status, cause) not in endings_seen:
                    chosen += shards.records(table.slice(row, 1))
                    target_reps = [target for target in target_reps if target > rep]
                    endings_seen.add((status, cause))
    return chosen
