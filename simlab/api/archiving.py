"""Packs a run for a journal."""

import os
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

from dgp.errors import DataWarning, InputError, listing
from simlab.analysis.run import Run
from simlab.api.running import write_tables
from simlab.report import findings
from simlab.report.run_report import run_document
from simlab.report.writing import FILES, WORKBOOK, WRITTEN, write_document
from simlab.reproducing import packing, studies, zips
from simlab.reproducing.readme import write_readme
from simlab.study.loader import StudyLike
from simlab.study.model import Study

PathLike = str | os.PathLike[str]


def archive(
    run: Run | PathLike,
    out: PathLike,
    *,
    study: StudyLike | None = None,
    include: PathLike | Iterable[PathLike] = (),
) -> Path:
    """Write one zip file with the study, its code and data, the versions, and the results.

    To learn which files the code reads, this runs a few replications of it.

    run: a finished run, or its folder
    out: the zip file; an earlier archive of that name is replaced
    study: the study, if it has moved since the run
    include: further files or folders, such as data that R code reads
    """
    run = Run(run.folder if isinstance(run, Run) else Path(run).expanduser())
    target = Path(out).expanduser()
    _check_target(target)
    if not findings.is_finished(run):
        raise InputError(f"{run.folder} has {findings.progress(run)} Finish the run first.")
    if corrections := run._corrections:
        raise InputError(" ".join(corrections))

    included = _files_in([include] if isinstance(include, str | os.PathLike) else include)
    if included and run._manifest.imported:
        raise InputError("an imported run has no study to put them beside.", "include")

    with tempfile.TemporaryDirectory(prefix="simlab-archive-") as temporary:
        folder = Path(temporary).resolve()
        study_file = None
        if not run._manifest.imported:
            study_file = packing.copy_study(run, _study_behind(run, study), included, folder)

        copied_run = packing.copy_results(run, study_file, folder)
        write_tables(copied_run)
        document = run_document(copied_run)
        write_document(document, copied_run.folder)
        for name in (WORKBOOK, WRITTEN):  # verify could not check the first, and needs no second
            (copied_run.folder / FILES / name).unlink()

        record = packing.Record.write(folder, study_file)
        write_readme(folder, copied_run, document, record)
        zips.pack(folder, target)
    return target


def _check_target(target: Path) -> None:
    if target.suffix.lower() != ".zip":
        raise InputError("name a file that ends in .zip.", "out")
    if target.exists() and not zips.is_archive(target):
        raise InputError(
            f"{target} is not an earlier archive, and would be lost. Name another.", "out"
        )


def _study_behind(run: Run, named_study: StudyLike | None) -> Study:
    """Find the study that made a run, or take the one that the user named, and check it."""
    source = studies.source_of(run.folder, run._manifest, named_study)
    if source.mismatches:
        raise InputError(
            f"the study is no longer the one that made these results: {listing(source.mismatches)}."
            " Undo that, or run the study again with --keep or --recompute."
        )
    if run._manifest.study_file and not source.study.file:
        message = (
            f"No file {run._manifest.study_file} that matches the run was found, so the archive's "
            "study is written from the run's record. To keep your own file, name it with --study."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    return source.study


def _files_in(names: Iterable[PathLike]) -> list[Path]:
    """List the files with these names, and all the files in the folders with these names."""
    files = []
    for name in names:
        path = Path(name).expanduser().resolve()
        if not path.exists():
            raise InputError(f"there is no file {path}. Correct its name.", "include")
        if path.is_dir():
            files += sorted(filter(Path.is_file, path.rglob("*")))
        else:
            files.append(path)
    return files
