"""The client's loop: checks the cells, then keeps the cluster busy and stores what returns."""

import time
from collections.abc import Callable
from typing import Protocol

from dgp.errors import InputError
from simlab.engine.cluster import Pool
from simlab.engine.early_failure import EarlyFailureGuard
from simlab.engine.planning import Planner, Ranges, Satisfied
from simlab.store.folder import Store
from simlab.study.identity import show
from simlab.study.model import Cell, Study


class Observer(Protocol):
    """Shows how a run is going."""

    def notify(self, message: str) -> None:
        """Show a remark."""

    def update(self, done: int, left: int, failed: int) -> None:
        """Show the count of fits computed by this call, still to do, and failed."""


def execute(
    study: Study,
    store: Store,
    pool: Callable[[], Pool],
    satisfied: Satisfied,
    observer: Observer,
) -> None:
    """Compute what the store lacks. If that is nothing, no cluster starts."""
    guard = EarlyFailureGuard(study, store)

    def satisfied_by_all(cell: Cell, count: int) -> bool:
        guard.flush()
        return satisfied(cell, count)

    done: list[list[Ranges]] = [
        [store.done[key] for key in entry.series.values()] for entry in store.manifest.cells
    ]
    planner = Planner(study, done, satisfied_by_all)
    if cells := planner.unfinished():
        _probe(study, cells, pool())
        store.begin()
        _compute(planner, pool(), guard, store, observer)
        guard.flush()
    else:
        store.begin()
    for entry, goal in zip(store.manifest.cells, planner.goals, strict=True):
        entry.replications = goal
    store.manifest.write(store.folder)


def _probe(study: Study, cells: list[Cell], pool: Pool) -> None:
    """Draw one sample of each cell, to find bad settings and missing columns before any fit."""
    threads = pool.threads()
    for first in range(threads):  # a task for every thread, so that all start their children now
        pool.submit("probe", cells[first::threads] or cells[:1])
    while len(pool):
        if (finished := pool.next()) and finished[1]:
            cell, position, error = finished[1]
            section = "grid" if error.key in cell.values else "dgp"
            section = section if position is None else f"estimators[{position + 1}]"
            key = f"{section}.{error.key}" if error.key else section
            where = f" (in the cell {show(cell.values)})" if cell.values else ""
            raise InputError(error.problem, f"{study.origin}: {key}{where}")


def _compute(
    planner: Planner, pool: Pool, guard: EarlyFailureGuard, store: Store, observer: Observer
) -> None:
    started, done, failed = time.monotonic(), 0, 0
    while True:
        observer.update(done, planner.fits_left, failed)
        threads = pool.threads()
        # One batch running and one waiting on each thread.
        while len(pool) < 2 * threads and (
            batch := planner.take(time.monotonic() - started, threads)
        ):
            pool.submit("run_batch", batch)
        if not len(pool):
            return
        if finished := pool.next():
            ended, outcome = finished
            store.note_environment(outcome.versions)
            guard.add(ended, outcome.shards, outcome.total_failures)
            planner.finish(ended, outcome.seconds)
            done += (ended.stop - ended.start) * len(ended.estimators)
            failed += outcome.n_failed
