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

# A run is reviewed once every cell has this many, so that a mistake shows before it costs much.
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

    If nothing is lacking, ``pool`` is not called and no cluster starts. In a longer run, ``review``
    is called once every cell has had its first replications, with their number.
    """
    guard = EarlyFailureGuard(study, store)
    truth_names: set[str] = set()

    def satisfied_after_flush(cell: Cell, n_reps: int) -> bool:
        guard.flush()  # precision is judged from the store, which must have every fit
        return satisfied(cell, n_reps)

    not_needed = [_reps_not_needed(study, store, cell) for cell in study.cells]
    planner = Planner(study, not_needed, satisfied_after_flush)
    cells = planner.unfinished()
    if not cells:
        store.begin()
        store.end(planner.goals)
        return truth_names

    _probe(study, cells, pool())
    store.begin()

    cells_before_review = {cell.index for cell in cells} if study.stop_early else set()
    for done in _compute(planner, pool(), store, observer, truth_names):
        guard.add(done)
        planner.finish(done)
        if done.batch.stop >= FIRST_REPLICATIONS and done.batch.cell.index in cells_before_review:
            cells_before_review.remove(done.batch.cell.index)
            if not cells_before_review and planner.fits_left:
                review(FIRST_REPLICATIONS)

    guard.flush()
    store.end(planner.goals)
    return truth_names


def _reps_not_needed(study: Study, store: Store, cell: Cell) -> list[Ranges]:
    """For each estimator, the replications of a cell that this run need not compute.

    They are those that are stored or belong to another part, and all if the cell does not use it.
    """
    keys = store.manifest.cells[cell.index].series
    start, stop = store.manifest.planned(cell.index)
    n_reps = study.replications_of(cell)
    of_other_parts = [(0, start), (stop, n_reps)]

    not_needed: list[Ranges] = []
    for estimator in study.estimators:
        if estimator.label in keys:
            not_needed.append([*store.done[keys[estimator.label]], *of_other_parts])
        else:
            not_needed.append([(0, n_reps)])
    return not_needed


def _probe(study: Study, cells: list[Cell], pool: Pool) -> None:
    """Draw one sample of each cell, to find bad settings and missing columns before any fit."""
    # Every thread gets a task, even if cells are few, so that all start their children now.
    threads = max(pool.threads(), 1)
    for thread in range(threads):
        pool.submit("probe", cells[thread::threads] or cells[:1])

    while len(pool):
        finished = pool.next()
        if finished is None:
            continue
        _, problem = finished
        if problem:
            cell, position, error = problem
            raise InputError(error.problem, _place_in_study(study, cell, position, error.key))


def _place_in_study(study: Study, cell: Cell, position: int | None, key: str | None) -> str:
    """Where the study file has a key of the estimator at a position or, with None, of the DGP."""
    # The only value of a cell that is no setting is the label that picks one of several DGPs.
    has_several_dgps = bool(cell.values.keys() - cell.settings)
    if position is not None:
        section = f"estimators[{study.estimators[position].entry}]"
    elif study.goal and key == study.goal.setting:
        section = "solve"
    elif key in cell.values:
        section = "grid"
    elif has_several_dgps:
        section = f"dgps[{cell.dgp + 1}]"
    else:
        section = "dgp"

    full_key = f"{section}.{key}" if key else section
    in_cell = f" (in the cell {show(cell.values)})" if cell.values else ""
    return f"{study.origin}: {full_key}{in_cell}"


def _compute(
    planner: Planner, pool: Pool, store: Store, observer: Observer, truth_names: set[str]
) -> Iterator[Done]:
    """Yield each batch that is to be stored. ``truth_names`` is filled in along the way."""
    started = time.monotonic()
    triage = Triage(pool)
    n_fits = 0
    n_failed = 0
    machine_has_failed = False

    while True:
        threads = pool.threads()
        observer.update(n_fits, planner.fits_left, n_failed, threads)
        _submit_tasks(planner, pool, threads, started, fits_are_timed=n_fits > 0)
        if len(pool) == 0 and len(triage) == 0:
            break

        accepted = triage.settle()
        if not accepted:
            accepted = _receive_batches(planner, pool, store, triage, truth_names)

        for done in accepted:
            yield done
            for fits in done.fits:
                n_fits += fits.n_fits
                n_failed += fits.n_failed
                if any(failure.cause == MACHINE for failure in fits.failures):
                    machine_has_failed = True

    if triage.n_rescued:
        observer.notify(
            f"{triage.n_rescued:,} fit(s) failed on one worker, and succeeded on another."
        )
    if machine_has_failed:
        observer.notify(
            "Some fits failed for lack of a file, a package or memory. Once that is mended, "
            "--retry-failed fits them again."
        )


def _submit_tasks(
    planner: Planner, pool: Pool, threads: int, started: float, fits_are_timed: bool
) -> None:
    """Keep one task running on each thread, and one waiting once the fits have been timed."""
    free_threads = sum(
        count for worker, count in pool.usable().items() if worker not in pool.paused
    )
    if not threads:
        free_threads = 1  # so that work is waiting for the first worker to join
    tasks_per_thread = 2 if fits_are_timed else 1

    for _ in range(tasks_per_thread * free_threads - len(pool)):
        task = planner.take(time.monotonic() - started, max(threads, 1))
        if task is None:
            return
        pool.submit("run", task)


def _receive_batches(
    planner: Planner, pool: Pool, store: Store, triage: Triage, truth_names: set[str]
) -> list[Done]:
    """Wait briefly for a task to finish, and return the batches that can now be stored."""
    finished = pool.next()
    if finished is None:
        return []

    task, outcome = finished
    store.note_environment(outcome.versions)
    truth_names.update(outcome.truths)
    planner.give_back(task, outcome.done)

    accepted = [done for done in outcome.done if triage.accepts(task, done, outcome.worker)]
    if len(pool):
        accepted += triage.settle()
    return accepted
