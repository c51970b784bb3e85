"""The client's loop: checks the cells, then keeps the cluster busy and stores what returns."""

import time
from collections.abc import Callable, Iterator
from typing import Protocol

from dgp.errors import InputError
from simlab.engine.early_failure import EarlyFailureGuard
from simlab.engine.failure_causes import Triage
from simlab.engine.job import Done
from simlab.engine.planning import Planner, Satisfied
from simlab.engine.pool import Pool
from simlab.store.folder import Store
from simlab.store.records import MACHINE
from simlab.store.shards import Ranges
from simlab.study.design import Cell
from simlab.study.identity import show
from simlab.study.model import Study

FIRST_REPLICATIONS = 50


class Observer(Protocol):
    """Shows how a run is going."""

    def notify(self, message: str) -> None:
        """Show a remark."""

    def update(self, done: int, left: int, failed: int, threads: int) -> None:
        """Show the count of fits computed by this call, still to do and failed."""


def execute(
    study: Study,
    store: Store,
    pool: Callable[[], Pool],
    satisfied: Satisfied,
    observer: Observer,
    review: Callable[[int], None],
) -> set[str]:
    """Compute what the store lacks, and return the names of the true values that were met.

    If nothing is lacking, no cluster starts. In a longer run, ``review`` is called once every cell
    has had its first replications, with their number.
    """

    def satisfied_by_all(cell: Cell, count: int) -> bool:
        guard.flush()
        return satisfied(cell, count)

    guard, truths = EarlyFailureGuard(study, store), set[str]()
    planner = Planner(study, [_done(study, store, cell) for cell in study.cells], satisfied_by_all)
    if cells := planner.unfinished():
        _probe(study, cells, pool())
        store.begin()
        early = {cell.index for cell in cells} if study.stop_early else set()
        for done in _compute(planner, pool(), store, observer, truths):
            guard.add(done)
            planner.finish(done)
            if done.batch.stop >= FIRST_REPLICATIONS and done.batch.cell.index in early:
                early.remove(done.batch.cell.index)
                if not early and planner.fits_left:
                    review(FIRST_REPLICATIONS)
        guard.flush()
    else:
        store.begin()
    store.end(planner.goals)
    return truths


def _done(study: Study, store: Store, cell: Cell) -> list[Ranges]:
    """For each estimator, what is stored, or is for another part or another cell's estimators."""
    series, (start, stop) = (
        store.manifest.cells[cell.index].series,
        store.manifest.planned(cell.index),
    )
    count = study.replications_of(cell)
    others, everything = [(0, start), (stop, count)], [(0, count)]
    return [
        [*store.done[series[e.label]], *others] if e.label in series else everything
        for e in study.estimators
    ]


def _probe(study: Study, cells: list[Cell], pool: Pool) -> None:
    """Draw one sample of each cell, to find bad settings and missing columns before any fit."""
    threads = max(pool.threads(), 1)
    for first in range(threads):  # a task for every thread, so that all start their children now
        pool.submit("probe", cells[first::threads] or cells[:1])
    while len(pool):
        if (finished := pool.next()) and finished[1]:
            cell, position, error = finished[1]
            section = f"dgps[{cell.dgp + 1}]" if cell.values.keys() - cell.settings else "dgp"
            if position is not None:
                section = f"estimators[{study.estimators[position].entry}]"
            elif study.goal and error.key == study.goal.setting:
                section = "solve"
            elif error.key in cell.values:
                section = "grid"
            key = f"{section}.{error.key}" if error.key else section
            where = f" (in the cell {show(cell.values)})" if cell.values else ""
            raise InputError(error.problem, f"{study.origin}: {key}{where}")


def _compute(
    planner: Planner, pool: Pool, store: Store, observer: Observer, truths: set[str]
) -> Iterator[Done]:
    """Each batch that is to be stored. ``truths`` is filled in along the way."""
    started, triage = time.monotonic(), Triage(pool)
    n_fits = n_failed = 0
    by_the_machine = False
    while True:
        threads = pool.threads()
        observer.update(n_fits, planner.fits_left, n_failed, threads)
        # One task running on each thread, and one waiting once the fits have been timed.
        free = sum(count for worker, count in pool.usable().items() if worker not in pool.paused)
        room = (2 if n_fits else 1) * (free if threads else 1) - len(pool)
        while room > 0 and (task := planner.take(time.monotonic() - started, max(threads, 1))):
            pool.submit("run", task)
            room -= 1
        if not (len(pool) or len(triage)):
            break
        accepted = triage.settle()
        if not accepted and (finished := pool.next()):
            task, outcome = finished
            store.note_environment(outcome.versions)
            truths |= outcome.truths
            planner.give_back(task, outcome.done)
            accepted = [done for done in outcome.done if triage.accepts(task, done, outcome.worker)]
            accepted += triage.settle() if len(pool) else []
        for done in accepted:
            yield done
            n_fits += sum(fits.n_fits for fits in done.fits)
            n_failed += sum(fits.n_failed for fits in done.fits)
            by_the_machine |= any(f.cause == MACHINE for fits in done.fits for f in fits.failures)
    if triage.n_rescued:
        observer.notify(
            f"{triage.n_rescued:,} fit(s) failed on one worker, and succeeded on another."
        )
    if by_the_machine:
        observer.notify(
            "Some fits failed for lack of a file, a package or memory. Once that is mended, "
            "--retry-failed fits them again."
        )
