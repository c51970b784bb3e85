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
# A seed that the author could foresee would say which fits must be honest.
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
    place = (path.folder if isinstance(path, Run) else Path(path).expanduser()).resolve()
    if not place.exists():
        raise InputError(f"there is no {path}. Give an archive, or a run's folder.")
    if seed is not None and (all or not (isinstance(seed, int) and seed >= 0)):
        raise InputError("give a whole number, 0 or more, and only for a sample.", "seed")
    is_archive = place.is_file() or (place / zips.CHECKSUMS).is_file()
    if is_archive and study is not None:
        raise InputError("an archive has its own study. Leave this out.", "study")
    if not all and seed is None:
        seed = secrets.randbelow(SEEDS)

    verifier = _Verifier(Verification(), seed, Where(workers), progress)
    with stopping_as_on_interrupt(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is damaged and was left out", DataWarning)
        if not is_archive:
            verifier.check_folder(place, study)
        elif place.is_dir():
            verifier.check_archive(place)
        else:
            with tempfile.TemporaryDirectory(prefix="simlab-verify-") as temporary:
                try:
                    verifier.check_archive(zips.unpack(place, Path(temporary).resolve()))
                except zips.DamagedArchiveError as error:
                    verifier.outcome.faults.append(f"The archive is damaged: {error}")
    return verifier.outcome


@dataclass(frozen=True)
class _Verifier:
    """With no ``seed``, every fit is computed again."""

    outcome: Verification
    seed: int | None
    where: Where
    progress: bool

    def check_folder(self, folder: Path, study: StudyLike | None) -> None:
        run = Run(folder)
        builds = [environment.versions.get("simlab") for environment in run._manifest.environments]
        self._check_results(
            run, is_archive=False, by_this_simlab=builds[-1:] in ([], [tasks.build()])
        )
        if not run._manifest.imported:
            print(RUNS_CODE, file=sys.stderr)
            self._check_study(run, studies.source_of(folder, run._manifest, study), ())

    def check_archive(self, folder: Path) -> None:
        n_listed, altered = zips.alterations(folder)
        for name, how in altered.items():
            self.outcome.faults.append(f"{_described(name)} {how} since the archive was made.")
        if not altered:
            self.outcome.checked.append(f"All {n_listed:,} files match their checksums.")
        if altered.keys() & {RECORD, f"{zips.RESULTS}/manifest.json"}:
            self.outcome.not_checked.append("Without the run's record, nothing else was checked.")
            return
        record, run = Record.read(folder), Run(folder / zips.RESULTS)
        self._check_results(run, is_archive=True, by_this_simlab=record.simlab == tasks.build())
        if run._manifest.imported:
            return
        if any(name.startswith(f"{zips.STUDY}/") for name in altered):
            self.outcome.not_checked.append(
                "The altered study was not run, so no fit was compared."
            )
            return
        study_file = (folder / (record.study or "")).resolve()
        if not (study_file.is_file() and study_file.is_relative_to(folder)):
            self.outcome.faults.append("The archive has no study file.")
            return
        print(RUNS_CODE, file=sys.stderr)
        suspects = {Path(name).parent.name for name in altered}
        with contextlib.chdir(study_file.parent):  # for code that opens a file by its bare name
            try:
                source = studies.loaded(study_file, run.folder, run._manifest, study_file.parent)
            except InputError as error:
                problem = str(error).replace(f"{folder}{os.sep}", "")
                self.outcome.faults.append(f"The archive's study cannot be loaded: {problem}")
                return
            outside = [p for p in inputs.code_of(source.study) if not p.is_relative_to(folder)]
            if outside:
                self.outcome.faults.append(
                    f"The study uses code outside the archive: {listing(outside)}."
                )
            self._check_study(run, source, suspects)

    def _check_results(self, run: Run, is_archive: bool, by_this_simlab: bool) -> None:
        for listed in run._shards.values():
            for shard, table in shards.read_all(listed):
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
        if source.mismatches:
            self.outcome.faults.append(
                f"The study is not the one that made these results: {listing(source.mismatches)}."
            )
            self.outcome.not_checked.append("So no fit was computed again.")
            return
        self.outcome.checked.append("The code and settings are those on record with the results.")
        study = studies.with_cells_of(run._manifest, source.study)
        n_faults = len(self.outcome.faults)
        self._recompute(run, replace(study, timeout=run._manifest.timeout), suspects)
        if len(self.outcome.faults) > n_faults:
            self.outcome.faults[n_faults:n_faults] = run._corrections
            self.outcome.not_checked.extend(_other_versions(run))

    def _recompute(self, run: Run, study: Study, suspects: Collection[str]) -> None:
        builds = {environment.versions.get("simlab") for environment in run._manifest.environments}
        # A later simlab, or an edit that --keep accepted, may give statistics that a fit lacks.
        is_strict = builds == {tasks.build()} and not run._manifest.kept
        with (
            ProgressDisplay(self.progress) as display,
            pool_on_demand(study, self.where, display.notify) as pool,
        ):

            def show(done: int, total: int) -> None:
                display.update(done, total - done, 0, pool().threads())

            check_fits(run, study, pool(), self.seed, suspects, self.outcome, show, is_strict)


def _described(name: str) -> str:
    if name.startswith(f"{zips.RESULTS}/shards/"):
        return f"The file of stored estimates {name}"
    if name.startswith(f"{zips.STUDY}/"):
        return (
            f"The code in {name}"
            if name.endswith((".py", ".R", ".r"))
            else f"The study's file {name}"
        )
    return f"The table {name}" if name.endswith((".csv", ".tex")) else f"The file {name}"


def _other_versions(run: Run) -> list[str]:
    """What else could explain a difference."""
    here, changes = tasks.versions("verify", frozenset()), {}
    for environment in run._manifest.environments:
        for name, version in environment.versions.items():
            if here.get(name, version) != version:
                changes[name] = f"{name} was {version} and is {here[name]}"
    if not changes:
        return []
    return [f"Whether other versions explain the differences: {listing(changes.values())}."]
