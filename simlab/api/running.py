"""Runs a study, or a part or a pilot of it, and leaves its tables in its folder."""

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

# A few fits may all lack a name that others give, so a part judges names only on this many.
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
    loaded = load_study(study, replications=replications, seed=seed)
    share = None if part is None else _checked_part(loaded, part)
    pilot = None if only is None else _pilot_cells(loaded, only, share)
    folder = _default_folder(loaded, share) if out is None else Path(out).expanduser()

    choices = Choices(recompute, keep, retry_failed, share, progress, pilot)
    result, truths = run_loaded(loaded, folder, Where(workers, scheduler, client), choices)

    if loaded.folder != experiments_folder():  # a bundled study's names are not the user's to mend
        name_checks.warn_of_missing_truths(result._results, truths)
        for message in warning_of(result._namesakes):
            warnings.warn(message, DataWarning, stacklevel=2)
    return result


def run_loaded(study: Study, folder: Path, where: Where, choices: Choices) -> tuple[Run, set[str]]:
    """Run a study that is already loaded. Return the run, and the names of the true values met."""
    # These are imported here, since opening a run needs none of the engine.
    from simlab.api.computing import Computation, check_names
    from simlab.engine.pool import pool_on_demand

    try:
        with (
            stopping_as_on_interrupt(),
            locked(folder),
            ProgressDisplay(choices.progress) as display,
        ):
            with pool_on_demand(study, where, display.notify) as pool:
                computation = Computation(folder, choices, pool, display)
                computation.complete(study)

            result = Run(folder)
            if choices.pilot is None:
                fewest = FEWEST_IN_PART if choices.part else 1
                check_names(study, computation.manifest, result._results, fewest)
            write_tables(result)

            if choices.pilot is not None:
                display.notify(_forecast_from_pilot(study, result))
            if choices.recompute:
                _remark_on_reused_fits(result, display)
    except OSError as error:
        raise RunError(
            f"the run in {folder} stopped: {error}. What was stored is intact; once that is "
            "mended, the same command resumes it."
        ) from error
    return result, computation.truths


def write_tables(result: Run) -> None:
    """Write a finished run's tables as CSV files in its folder."""
    for name in OCCASIONAL_TABLES:
        table = getattr(result, name)
        if not len(table):
            continue
        if is_users_file(result.folder, name):
            problem = f"the run's table would overwrite {result.folder / name}.csv."
            raise InputError(f"{problem} Move that file and run again: the fits are stored.")
        write_table(table, inside(result.folder, f"{name}.csv"))

    for name in TABLES:
        write_table(getattr(result, name), inside(result.folder, f"{name}.csv"))


def _default_folder(study: Study, part: Part | None) -> Path:
    if part:
        return Path("results", f"{study.name}.parts", f"{part.number}-of-{part.total}")
    return Path("results", study.name)


def _checked_part(study: Study, part: str | tuple[int, int]) -> Part:
    """Read the argument ``part``, and refuse a study that cannot be run in parts."""
    share = Part.parse(part)
    if study.precision:
        raise InputError(
            "a part cannot know when a cell is precise enough. Remove [precision] and set "
            "replications, or run the study whole.",
            "part",
        )
    if study.goal:
        raise InputError("each round of a search needs the last. Run the study whole.", "part")
    return share


def _pilot_cells(study: Study, only: Mapping[str, Any], part: Part | None) -> list[int]:
    """The numbers of the cells that the argument ``only`` selects."""
    if part:
        raise InputError("a pilot has no parts. Give one of the two.", "only")
    if study.goal:
        raise InputError(
            "a search chooses its own cells. For a trial, give few replications.", "only"
        )
    if not isinstance(only, Mapping):
        raise InputError('give settings and their values, as in {"n": [200]}.', "only")

    keys_by_cell = [{"cell": cell.index} | cell.settings | cell.values for cell in study.cells]
    with located("only", "."):
        return selected(plain(only), keys_by_cell)


def _forecast_from_pilot(study: Study, pilot: Run) -> str:
    """Say how long the whole study would take, from each estimator's times in the pilot."""
    # Each cell gives its median time, since a first fit may also compile the model.
    medians_by_label: dict[str, list[float]] = {}
    for index in pilot._manifest.pilot or ():
        for label, series in pilot._cell_fits(index).items():
            medians_by_label.setdefault(label, []).append(float(np.median(series.seconds)))

    # An estimator that was in none of the pilot's cells is given the mean of all.
    all_medians = [median for medians in medians_by_label.values() for median in medians]
    seconds_by_series = [
        np.mean(medians_by_label.get(estimator.label, all_medians))
        for _, estimator in study.series()
    ]

    n_fits = study.stated_replications * len(seconds_by_series)
    duration = datetime.timedelta(seconds=round(study.stated_replications * sum(seconds_by_series)))
    return (
        f"At the pilot's pace, the whole study's {n_fits:,} fits would take {duration} on one "
        "core; its other cells may be slower. It will reuse these fits."
    )


def _remark_on_reused_fits(result: Run, display: ProgressDisplay) -> None:
    """Tell a user who asked to recompute that some fits were not computed again, if so."""
    n_stored, _ = result._tally
    n_reused = n_stored - display.n_computed
    if n_reused <= 0:
        return
    folder = shlex.quote(relative(result.folder) or str(result.folder))
    display.notify(
        f"{n_reused:,} of {n_stored:,} fits were reused, not computed again: --recompute and "
        "Snakemake's --forceall redo only what a change has outdated. To compute stored fits "
        f"again and compare them, run: simlab verify {folder} --all"
    )
