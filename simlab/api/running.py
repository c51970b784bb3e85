"""Runs a study."""

import datetime
import os
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dgp.errors import DataWarning, InputError
from simlab.analysis import name_checks
from simlab.analysis.name_clashes import warning_of
from simlab.analysis.run import Run
from simlab.api.choices import Choices
from simlab.data.writers import write_table
from simlab.engine.cluster import Where
from simlab.errors import RunError, located
from simlab.report.progress import ProgressDisplay
from simlab.safety.paths import inside, relative
from simlab.safety.signals import stopping_as_on_interrupt
from simlab.store.folder import OCCASIONAL_TABLES, TABLES, is_users_file
from simlab.store.locking import locked
from simlab.store.parts import Part
from simlab.study.catalog import experiments_folder
from simlab.study.identity import plain
from simlab.study.loader import StudyLike, load_study
from simlab.study.model import Study
from simlab.study.selection import selected

# A few fits may all lack a name that others give.
FEWEST_IN_PART = 25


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
    retry_failed: bool = False,
    part: str | tuple[int, int] | None = None,
    only: Mapping[str, Any] | None = None,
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
    retry_failed: fit the stored failures again, each on its own sample
    part: compute only share K of N, given as "K/N" or (K, N), for ``merge`` to join
    only: make a pilot run of the cells with these settings, as in {"n": [200]}
    progress: show progress on standard error
    """
    plan = load_study(study, replications=replications, seed=seed)
    share = None if part is None else _part_of(plan, part)
    pilot = None if only is None else _pilot_of(plan, only, share)
    name = f"{plan.name}.parts/{share.number}-of-{share.total}" if share else plan.name
    folder = Path("results", name) if out is None else Path(out).expanduser()
    choices = Choices(recompute, keep, retry_failed, share, progress, pilot)
    result, truths = run_loaded(plan, folder, Where(workers, scheduler, client), choices)
    if plan.folder != experiments_folder():  # a bundled study's names are not the user's to mend
        name_checks.warn_of_missing_truths(result._results, truths)
        for message in warning_of(result._namesakes):
            warnings.warn(message, DataWarning, stacklevel=2)
    return result


def run_loaded(plan: Study, folder: Path, where: Where, choices: Choices) -> tuple[Run, set[str]]:
    """As ``run``, for a study that is checked already. It also names the true values it met."""
    # Opening a run needs none of the engine.
    from simlab.api.computing import Computation, check_names
    from simlab.engine.pool import pool_on_demand

    try:
        with (
            stopping_as_on_interrupt(),
            locked(folder),
            ProgressDisplay(choices.progress) as display,
        ):
            with pool_on_demand(plan, where, display.notify) as pool:
                computation = Computation(folder, choices, pool, display)
                computation.complete(plan)
            result = Run(folder)
            if choices.pilot is None:
                fewest = FEWEST_IN_PART if choices.part else 1
                check_names(plan, computation.manifest, result._results, fewest)
            write_tables(result)
            if choices.pilot is not None:
                display.notify(_forecast(plan, result))
            if choices.recompute and result._tally[0] > display.n_computed:
                display.notify(_reuse(result, display.n_computed))
    except OSError as error:
        raise RunError(
            f"the run in {folder} stopped: {error}. What was stored is intact; once that is "
            "mended, the same command resumes it."
        ) from error
    return result, computation.truths


def write_tables(result: Run) -> None:
    """Leave a finished run's tables in its folder."""
    for name in OCCASIONAL_TABLES:
        if len(table := getattr(result, name)):
            if is_users_file(result.folder, name):
                problem = f"the run's table would overwrite {result.folder / name}.csv."
                raise InputError(f"{problem} Move that file and run again: the fits are stored.")
            write_table(table, inside(result.folder, f"{name}.csv"))
    for name in TABLES:
        write_table(getattr(result, name), inside(result.folder, f"{name}.csv"))


def _part_of(plan: Study, part: str | tuple[int, int]) -> Part:
    share = Part.parse(part)
    if plan.precision:
        raise InputError(
            "a part cannot know when a cell is precise enough. Remove [precision] and set "
            "replications, or run the study whole.",
            "part",
        )
    if plan.goal:
        raise InputError("each round of a search needs the last. Run the study whole.", "part")
    return share


def _pilot_of(plan: Study, only: Mapping[str, Any], share: Part | None) -> list[int]:
    if share:
        raise InputError("a pilot has no parts. Give one of the two.", "only")
    if plan.goal:
        raise InputError(
            "a search chooses its own cells. For a trial, give few replications.", "only"
        )
    if not isinstance(only, Mapping):
        raise InputError('give settings and their values, as in {"n": [200]}.', "only")
    places = [{"cell": cell.index} | cell.settings | cell.values for cell in plan.cells]
    with located("only", "."):
        return selected(plain(only), places)


def _forecast(plan: Study, pilot: Run) -> str:
    """From each estimator's median time, since a first fit may also compile the model."""
    timings: dict[str, list[float]] = {}
    for index in pilot._manifest.pilot or ():
        for label, series in pilot._cell_fits(index).items():
            timings.setdefault(label, []).append(float(np.median(series.seconds)))
    usual = np.mean([seconds for timed in timings.values() for seconds in timed])
    paces = [np.mean(timings.get(estimator.label, usual)) for _, estimator in plan.series()]
    took = datetime.timedelta(seconds=round(plan.stated_replications * sum(paces)))
    return (
        f"At the pilot's pace, the whole study's {plan.stated_replications * len(paces):,} fits "
        f"would take {took} on one core; its other cells may be slower. It will reuse these fits."
    )


def _reuse(result: Run, n_computed: int) -> str:
    folder = shlex.quote(relative(result.folder) or str(result.folder))
    return (
        f"{result._tally[0] - n_computed:,} of {result._tally[0]:,} fits were reused, not computed "
        "again: --recompute and Snakemake's --forceall redo only what a change has outdated. To "
        f"compute stored fits again and compare them, run: simlab verify {folder} --all"
    )
