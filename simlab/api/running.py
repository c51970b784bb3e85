"""Runs a study, and opens the results of one."""

import functools
import os
import warnings
from pathlib import Path
from typing import Any

from dgp.errors import DataWarning
from simlab.analysis.precision import precise_enough
from simlab.analysis.run import Run
from simlab.data.writers import write_table
from simlab.errors import RunError
from simlab.report.progress import ProgressDisplay
from simlab.store.folder import TABLES, Store, locked
from simlab.store.series import Series
from simlab.store.shards import series_shards
from simlab.store.succession import Succession
from simlab.study.loader import StudyLike, load_study, located
from simlab.study.model import Cell, Study


def run(
    study: StudyLike,
    replications: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    recompute: bool = False,
    keep: bool = False,
    progress: bool = True,
) -> Run:
    """Run a study, computing only what ``out`` does not hold yet.

    study: a path, a bundled name, or a dict with a study file's keys, in which a ``name`` may be
        a function
    replications, seed: replace the study's own
    out: the folder for the results; by default ``results/<study>``
    workers: how many fits run at once on this machine; by default one for each core
    scheduler, client: run on an existing Dask cluster, by its address or a ``Client``
    recompute: redo the results that a change of settings or code has outdated
    keep: accept an edit to your code, if refits of some stored replications agree with them
    progress: show progress on standard error
    """
    plan = load_study(study, replications=replications, seed=seed)
    folder = Path("results", plan.name) if out is None else Path(out).expanduser()
    return run_loaded(plan, folder, workers, scheduler, client, recompute, keep, progress)


def run_loaded(
    plan: Study,
    folder: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    recompute: bool = False,
    keep: bool = False,
    progress: bool = True,
) -> Run:
    """As ``run``, for a study that is checked already."""
    # Dask is slow to import, and neither load() nor a rejected study needs it.
    from simlab.engine.cluster import check_choice, connect, pool_on_demand
    from simlab.engine.rechecking import recheck
    from simlab.engine.scheduling import execute

    def satisfied(cell: Cell, count: int) -> bool:
        assert plan.precision
        keys = manifest.cells[cell.index].series.items()
        fits = {label: Series(series_shards(folder, key), count) for label, key in keys}
        with located(plan.origin):
            return precise_enough(fits, plan.precision)

    check_choice(workers, scheduler, client)
    try:
        with locked(folder), ProgressDisplay(progress) as display:
            succession = Succession(folder, plan)
            manifest = succession.manifest
            cluster = functools.partial(connect, workers, scheduler, client)
            with pool_on_demand(plan, cluster, display.notify) as pool:
                succession.settle_doubts(keep, recompute, lambda doubts: recheck(pool(), doubts))
                store = Store(succession, recompute, display.notify)
                execute(plan, store, pool, satisfied, display)
            if plan.precision:
                ended = (
                    c
                    for c in plan.cells
                    if manifest.cells[c.index].replications == plan.replications
                )
                if short := sum(not satisfied(cell, plan.replications) for cell in ended):
                    display.notify(f"{short} cell(s) reached the maximum short of the precision.")
            result = Run(folder)
            for name in TABLES:
                write_table(getattr(result, name), folder / f"{name}.csv")
    except OSError as error:
        raise RunError(
            f"the run in {folder} stopped: {error}. What was stored is intact; once that is "
            "mended, the same command resumes it."
        ) from error
    return result


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run, finished or not. None of the user's code is imported."""
    opened = Run(Path(folder).expanduser())
    for correction in opened._corrections:
        warnings.warn(correction, DataWarning, stacklevel=2)
    return opened
