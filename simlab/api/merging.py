"""Joins the parts of a study."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from dgp.errors import DataWarning, InputError, listing
from simlab.analysis import name_checks
from simlab.analysis.run import Run
from simlab.api.running import write_tables
from simlab.store.locking import locked
from simlab.store.manifest import FILE_NAME, Manifest
from simlab.store.merging import Merger

PathLike = str | os.PathLike[str]


def merge(parts: Iterable[PathLike | Run], out: PathLike, *, recompute: bool = False) -> Run:
    """Join the folders of ``simlab.run(..., part=...)`` in ``out``, and leave them as they are.

    If fits are missing, a warning names them, and the run in ``out`` is unfinished.

    recompute: if ``out`` holds an earlier version of the study, show these in its place
    """
    if isinstance(parts, str | os.PathLike | Run):
        parts = [parts]
    folders = [part.folder if isinstance(part, Run) else Path(part).expanduser() for part in parts]
    with_run = [folder for folder in folders if (folder / FILE_NAME).is_file()]
    without_run = [folder for folder in folders if folder not in with_run]

    remarks = []
    if without_run:
        remarks.append(f"There is no run in {listing(without_run)}.")
    if not with_run:
        raise InputError(" ".join([*remarks, "Give the folders that simlab run --part wrote to."]))

    merger = Merger({folder: Manifest.read(folder) for folder in with_run})
    target = Path(out).expanduser()
    with locked(target):
        remarks_on_missing_fits = merger.write(target, recompute)
        run = Run(target)
        if not remarks_on_missing_fits:
            name_checks.check_names(run._manifest, run._results)
            write_tables(run)

    if remarks_on_missing_fits:
        remedy = f"Run what is missing and merge again, or run the study with --out {target}."
        remarks += [*remarks_on_missing_fits, remedy]
    if remarks:
        warnings.warn(" ".join(remarks), DataWarning, stacklevel=2)
    return run
