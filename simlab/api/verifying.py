"""Checks an archive or a run's folder by making its results again."""

import contextlib
import os
import secrets
import sys
import tempfile
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from dgp.errors import DataWarning, InputError, listing
from simlab.analysis.run import Run
from simlab.engine import tasks
from simlab.engine.cluster import Where
from simlab.engine.pool import pool_on_demand
from simlab.report import findings
from simlab.report.progress import ProgressDisplay
from simlab.reproducing import inputs, studies, zips
from simlab.reproducing.outcome import Verification
from simlab.reproducing.packing import RECORD, Record
from simlab.reproducing.rebuilding import check_tables
from simlab.reproducing.recomputing import check_fits
from simlab.safety.signals import stopping_as_on_interrupt
from simlab.store import shards
from simlab.study.loader import StudyLike
from simlab.study.model import Study

RUNS_CODE = "This runs the study's own code, as a script would. Verify only what you trust."
# The seed is drawn from this many. One that the author could foresee would say which fits must be
# honest.
SEEDS = 1_000_000


def verify(
    path: Run | str | os.PathLike[str],
    *,
    all: bool = False,
    seed: int | None = None,
    study: StudyLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Verification:
    """Check an archive's files, rebuild its tables, and compute some of its fits again.

    This runs the archive's code. It changes nothing in the archive or the folder.

    path: a zip file from ``archive``, that file unpacked, or a run's folder
    all: compute every fit again, in place of a random sample
    seed: draw the same sample as an earlier call did
    study: for a run's folder, the study, if it has moved or was given as functions
    workers: how many fits run at once; by default one for each core
    progress: show progress on standard error
    """
    target = path.folder if isinstance(path, Run) else Path(path).expanduser()
    target = target.resolve()
    if not target.exists():
        raise InputError(f"there is no {path}. Give an archive, or a run's folder.")
    if seed is not None and (all or not (isinstance(seed, int) and seed >= 0)):
        raise InputError("give a whole number, 0 or more, and only for a sample.", "seed")
    is_archive = target.is_file() or (target / zips.CHECKSUMS).is_file()
    if is_archive and study is not None:
        raise InputError("an archive has its own study. Leave this out.", "study")
    if not all and seed is None:
        seed = secrets.randbelow(SEEDS)

    verifier = _Verifier(Verification(), seed, Where(workers), progress)
    with stopping_as_on_interrupt(), warnings.catch_warnings():
        # Damage is reported as a fault, so it needs no warning.
        warnings.filterwarnings("ignore", ".* is damaged and was left out", DataWarning)
        if not is_archive:
            verifier.check_folder(target, study)
        elif target.is_dir():
            verifier.check_unpacked_archive(target)
        else:
            verifier.check_zip_file(target)
    return verifier.outcome


@dataclass(frozen=True)
class _Verifier:
    """Adds to ``outcome`` what it checked, what it could not check, and the faults that it found.

    ``seed`` chooses the fits to compute again. With no seed, all of them are.
    """

    outcome: Verification
    seed: int | None
    where: Where
    progress: bool

    def check_folder(self, folder: Path, study: StudyLike | None) -> None:
        run = Run(folder)
        builds = _simlab_builds(run)
        by_this_simlab = not builds or builds[-1] == tasks.build()  # the last wrote the tables
        self._check_results(run, is_archive=False, by_this_simlab=by_this_simlab)

        if not run._manifest.imported:
            print(RUNS_CODE, file=sys.stderr)
            self._check_study(run, studies.source_of(folder, run._manifest, study), suspects=())

    def check_zip_file(self, file: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="simlab-verify-") as temporary:
            try:
                self.check_unpacked_archive(zips.unpack(file, Path(temporary).resolve()))
            except zips.DamagedArchiveError as error:
                self.outcome.faults.append(f"The archive is damaged: {error}")

    def check_unpacked_archive(self, folder: Path) -> None:
        altered_files = self._check_checksums(folder)
        if RECORD in altered_files or f"{zips.RESULTS}/manifest.json" in altered_files:
            self.outcome.not_checked.append("Without the run's record, nothing else was checked.")
            return

        record = Record.read(folder)
        run = Run(folder / zips.RESULTS)
        self._check_results(run, is_archive=True, by_this_simlab=record.simlab == tasks.build())
        if not run._manifest.imported:
            self._check_archived_study(folder, record, run, altered_files)

    def _check_checksums(self, folder: Path) -> list[str]:
        """Compare the archive's files with their checksums, and name those that have changed."""
        n_listed, alterations = zips.alterations(folder)
        for name, alteration in alterations.items():
            fault = f"{_file_description(name)} {alteration} since the archive was made."
            self.outcome.faults.append(fault)
        if not alterations:
            self.outcome.checked.append(f"All {n_listed:,} files match their checksums.")
        return list(alterations)

    def _check_archived_study(
        self, folder: Path, record: Record, run: Run, altered_files: list[str]
    ) -> None:
        """Load the archive's study, unless it was altered, and check the fits against it."""
        if any(name.startswith(f"{zips.STUDY}/") for name in altered_files):
            self.outcome.not_checked.append(
                "The altered study was not run, so no fit was compared."
            )
            return
        study_file = (folder / (record.study or "")).resolve()
        if not (study_file.is_file() and study_file.is_relative_to(folder)):
            self.outcome.faults.append("The archive has no study file.")
            return

        print(RUNS_CODE, file=sys.stderr)
        with contextlib.chdir(study_file.parent):  # for code that opens a file by its bare name
            try:
                source = studies.loaded(study_file, run.folder, run._manifest, study_file.parent)
            except InputError as error:
                problem = str(error).replace(f"{folder}{os.sep}", "")
                self.outcome.faults.append(f"The archive's study cannot be loaded: {problem}")
                return

            code_files = inputs.code_of(source.study)
            if outside := [file for file in code_files if not file.is_relative_to(folder)]:
                self.outcome.faults.append(
                    f"The study uses code outside the archive: {listing(outside)}."
                )
            # A file of stored estimates is in a folder that is named by the key of its series.
            suspects = {Path(name).parent.name for name in altered_files}
            self._check_study(run, source, suspects)

    def _check_results(self, run: Run, is_archive: bool, by_this_simlab: bool) -> None:
        """Check that the stored estimates can be read, and that the tables follow from them."""
        for series_shards in run._shards.values():
            for shard, table in shards.read_all(series_shards):
                if table is None:
                    name = shard.path.relative_to(run.folder).as_posix()
                    self.outcome.faults.append(f"The stored estimates in {name} are damaged.")

        if findings.is_finished(run):
            check_tables(run, self.outcome, is_archive, by_this_simlab)
        else:
            self.outcome.faults.append(f"Some fits are missing: {findings.progress(run)}")
        if run._manifest.imported:
            self.outcome.not_checked.append(
                "The estimates were imported from other software, so none was computed again."
            )

    def _check_study(self, run: Run, source: studies.Source, suspects: Collection[str]) -> None:
        """Check that the study is the run's, and compute fits again.

        ``suspects`` has the keys of the series whose files were altered.
        """
        if source.mismatches:
            self.outcome.faults.append(
                f"The study is not the one that made these results: {listing(source.mismatches)}."
            )
            self.outcome.not_checked.append("So no fit was computed again.")
            return
        self.outcome.checked.append("The code and settings are those on record with the results.")

        study = studies.with_cells_of(run._manifest, source.study)
        n_earlier_faults = len(self.outcome.faults)
        self._recompute(run, replace(study, timeout=run._manifest.timeout), suspects)

        if len(self.outcome.faults) > n_earlier_faults:
            # A correction to simlab may explain the differences, so it goes before them.
            self.outcome.faults[n_earlier_faults:n_earlier_faults] = run._corrections
            self.outcome.not_checked.extend(_note_on_changed_versions(run))

    def _recompute(self, run: Run, study: Study, suspects: Collection[str]) -> None:
        # A later simlab, or an edit that --keep accepted, may give statistics that a fit lacks.
        is_strict = set(_simlab_builds(run)) == {tasks.build()} and not run._manifest.kept
        with (
            ProgressDisplay(self.progress) as display,
            pool_on_demand(study, self.where, display.notify) as pool,
        ):

            def show(done: int, total: int) -> None:
                display.update(done, left=total - done, failed=0, threads=pool().threads())

            check_fits(run, study, pool(), self.seed, suspects, self.outcome, show, is_strict)


def _simlab_builds(run: Run) -> list[str | None]:
    """The build of simlab in each environment that the run was computed in, earliest first."""
    return [environment.versions.get("simlab") for environment in run._manifest.environments]


def _file_description(name: str) -> str:
    """Say what kind of file an archive has at this path, to start a sentence."""
    if name.startswith(f"{zips.RESULTS}/shards/"):
        return f"The file of stored estimates {name}"
    if name.startswith(f"{zips.STUDY}/"):
        is_code = name.endswith((".py", ".R", ".r"))
        return f"The code in {name}" if is_code else f"The study's file {name}"
    return f"The table {name}" if name.endswith((".csv", ".tex")) else f"The file {name}"


def _note_on_changed_versions(run: Run) -> list[str]:
    """Name the packages whose versions differ from the run's, which could explain a difference."""
    installed = tasks.versions("verify", frozenset())
    changes = {}
    for environment in run._manifest.environments:
        for name, version in environment.versions.items():
            if name in installed and installed[name] != version:
                changes[name] = f"{name} was {version} and is {installed[name]}"
    if not changes:
        return []
    return [f"Whether other versions explain the differences: {listing(changes.values())}."]
