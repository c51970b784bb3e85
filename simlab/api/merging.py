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
    given = [parts] if isinstance(parts, str | os.PathLike | Run) else list(parts)
    folders = [p.folder if isinstance(p, Run) else Path(p).expanduser() for p in given]
    absent = [folder for folder in folders if not (folder / FILE_NAME).is_file()]
    if len(absent) == len(folders):
        found = f"There is no run in {listing(absent)}. " if absent else ""
        raise InputError(f"{found}Give the folders that simlab run --part wrote to.")
    merger = Merger({folder: Manifest.read(folder) for folder in folders if folder not in absent})
    folder = Path(out).expanduser()
    with locked(folder):
        missing = merger.write(folder, recompute)
        run = Run(folder)
        if not missing:
            name_checks.check_names(run._manifest, run._results)
            write_tables(run)
    remarks = [f"There is no run in {listing(absent)}."] * bool(absent) + missing
    if missing:
        remarks.append(
            f"Run what is missing and merge again, or run the study with --out {folder}."
        )
    if remarks:
        warnings.warn(" ".join(remarks), DataWarning, stacklevel=2)
    return run
