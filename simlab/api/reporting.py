"""Writes the reports of runs and of fits."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dgp.errors import InputError
from simlab.analysis.run import Run
from simlab.estimate import Estimate
from simlab.report.fit_report import fit_document
from simlab.report.run_report import run_document
from simlab.report.writing import write_document
from simlab.store.manifest import FILE_NAME

PathLike = str | os.PathLike[str]

# Each fit is a column of the tables, and more than this would not fit across a page.
MAX_FITS = 12


def write_report(run: Run | PathLike, out: PathLike | None = None) -> Path:
    """Write a run's ``report.html``, with its tables and figures, and return the page's path.

    run: a run or its folder, finished or not
    out: where to write, if not in the run's folder
    """
    run = run if isinstance(run, Run) else Run(Path(run).expanduser())
    folder = run.folder if out is None else report_folder(out, run.folder)
    return write_document(run_document(run), folder)


def export_fits(
    fits: Estimate | Mapping[str, Estimate],
    out: PathLike,
    *,
    time: Any = None,
    group: Any = None,
    stars: bool = False,
) -> Path:
    """Write fits side by side, in the formats of a run's report, and return the page's path.

    fits: one fit, or several by their labels
    time, group: columns of the data, for efficiency and productivity by period and by group
    stars: mark the estimates that differ from 0
    """
    if isinstance(fits, Estimate):
        fits = {"fit": fits}
    if not (isinstance(fits, Mapping) and all(isinstance(fit, Estimate) for fit in fits.values())):
        raise InputError("give a fit, or a dict of fits by their labels.", "fits")
    if not 0 < len(fits) <= MAX_FITS:
        raise InputError(f"give 1 to {MAX_FITS}, not {len(fits)}.", "fits")

    fits_by_label = {str(label): fit for label, fit in fits.items()}
    document = fit_document(fits_by_label, time, group, stars)
    return write_document(document, report_folder(out))


def report_folder(out: PathLike, run_folder: Path | None = None) -> Path:
    """Return ``out`` as a path, unless a report there would replace that of another run.

    ``run_folder`` is the folder of the run that is being reported, if any.
    """
    folder = Path(out).expanduser()
    refuse_file_as_folder(folder)
    if (folder / FILE_NAME).exists() and not (run_folder and folder.samefile(run_folder)):
        raise InputError(f"{folder} holds a run, with a report of its own. Name another.", "out")
    return folder


def refuse_file_as_folder(out: Path) -> None:
    """Raise an error if the folder that the user named for the output is a file."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Name a folder.", "out")
