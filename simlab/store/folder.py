"""Writes a study's results into a run's folder."""

from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from dgp.errors import InputError, listing
from simlab.safety.paths import inside
from simlab.store import environments, shards
from simlab.store.manifest import FILE_NAME
from simlab.store.records import FAILED, TIMEOUT
from simlab.store.resuming import Succession
from simlab.store.series_files import Shelf
from simlab.store.shards import DamagedShardError, Ranges, Shard

# The tables that a finished run leaves as CSV files. The summary comes last and marks the end.
TABLES = (
    "fits",
    "statistics",
    "rejections",
    "units",
    "boundaries",
    "comparisons",
    "warnings",
    "verdicts",
    "summary",
)

# These are left only by a run that has rows for them. Each has a column that tells it from a
# user's file of the same name, which may lie beside any other run.
OCCASIONAL_TABLES = {"curves": "simultaneous_coverage_mcse", "solution": "setting,value,lower"}
# No more of such a file's first line is read, since a user's may be huge and have no line breaks.
_MAX_HEADING_BYTES = 100_000

Notify = Callable[[str], None]


def refuse_to_overwrite(folder: Path) -> None:
    """Raise if a folder that holds no run has the user's files under the names of our tables."""
    holds_a_run = (folder / FILE_NAME).exists() or (folder / "shards").is_dir()
    if holds_a_run:
        return

    for name in TABLES:
        path = folder / f"{name}.csv"
        if path.exists():
            raise InputError(f"a run would overwrite {path}. Give another folder with --out.")


def remove_tables(folder: Path) -> None:
    """Delete a run's tables, since the shards that they are derived from are about to change."""
    for name in reversed(TABLES):  # the summary first, since it marks the run as finished
        inside(folder, f"{name}.csv").unlink(missing_ok=True)
    for name in OCCASIONAL_TABLES:
        if not is_users_file(folder, name):
            inside(folder, f"{name}.csv").unlink(missing_ok=True)


def is_users_file(folder: Path, table: str) -> bool:
    """Whether something else stands where one of the occasional tables would."""
    path = folder / f"{table}.csv"
    if not path.is_file():
        return path.exists()

    with path.open("rb") as file:
        heading = file.readline(_MAX_HEADING_BYTES)
    is_ours = heading.startswith(b"cell,") and OCCASIONAL_TABLES[table].encode() in heading
    return not is_ours


class Store:
    """A run's folder, which must be locked, while a study is computed into it.

    Making one surveys the stored fits, and raises if the study has outdated some and ``recompute``
    is not set. Nothing changes on the disk until ``begin``.

    ``done`` has, by key, the replications of each series that need not be computed again.
    ``has_success`` has the keys of the series in which some fit did not fail.
    """

    def __init__(
        self, succession: Succession, recompute: bool, retry_failed: bool, notify: Notify
    ) -> None:
        self.folder = succession.folder
        self.manifest = succession.manifest
        self._notify = notify
        self._retry_failed = retry_failed
        keys = self.manifest.series_keys()
        self._shelves = {key: Shelf(self.folder, key) for key in keys}

        self.done: dict[str, Ranges] = {}
        self.has_success: set[str] = set()
        self._damaged_shards: list[tuple[Shelf, Shard]] = []
        self._shelves_with_duplicates: list[Shelf] = []
        self._shelves_to_redo: list[Shelf] = []
        self._n_fits_to_redo = 0
        self._timeout_has_grown = False
        for key in keys:
            self._survey(key)
        refuse_to_overwrite(self.folder)

        self._changes = succession.changes()
        self._notices = succession.notices()
        if self._timeout_has_grown and not retry_failed:
            self._changes.append("the timeout is longer than when some stored fits ran into it")
        if self._changes and not recompute:
            raise succession.refusal(self._changes)

    def begin(self) -> None:
        """Record the study, and clear away what an earlier run left unusable."""
        for notice in self._notices:
            self._notify(notice)
        if self._changes:
            self._notify(f"Recomputing: {listing(self._changes)}. The old results stay on disk.")
        if self._retry_failed:
            self._notify(
                f"Retrying {self._n_fits_to_redo:,} failed fit(s), each on its own sample."
            )

        remove_tables(self.folder)
        for shelf in self._shelves.values():
            shelf.clear_leftovers()
        for shelf, shard in self._damaged_shards:
            self._notify(f"{shard.path} is damaged. Its replications will be computed again.")
            shelf.set_aside(shard)
        for shelf in self._shelves_with_duplicates:
            shelf.compact(keep=1)
        for shelf in self._shelves_to_redo:
            self._withdraw_fits_to_redo(shelf)

        self.manifest.write(self.folder)

    def note_environment(self, versions: dict[str, str]) -> None:
        """Record the versions that are about to compute results."""
        if environments.covers(self.manifest.environments, versions):
            return

        changes = environments.record(self.manifest.environments, versions)
        if changes:
            self._notify(
                f"This run now mixes versions: {', '.join(changes)}. Its results are valid, "
                "but may not repeat bit for bit."
            )
        self.manifest.write(self.folder)

    def add(self, key: str, start: int, stop: int, content: bytes) -> None:
        """Store the shard with replications ``start`` to ``stop - 1`` of a series."""
        self._shelves[key].add(start, stop, content)

    def end(self, replications: list[int]) -> None:
        """Record where each cell stopped, and leave each series in a few files."""
        if replications != [cell.replications for cell in self.manifest.cells]:
            for cell, count in zip(self.manifest.cells, replications, strict=True):
                cell.replications = count
            self.manifest.write(self.folder)

        for shelf in self._shelves.values():
            shelf.compact()

    def _survey(self, key: str) -> None:
        """Note what a series has stored, and what ``begin`` must do about it."""
        shelf = self._shelves[key]
        tables = []
        for shard in shelf.shards:
            try:
                tables.append(shard.read().select(["rep", "status", "seconds", "cause"]))
            except DamagedShardError:
                self._damaged_shards.append((shelf, shard))
        if not tables:
            self.done[key] = []
            return

        fits = shards.combined(tables)
        if len(fits) < sum(map(len, tables)):
            self._shelves_with_duplicates.append(shelf)
        if pc.any(pc.not_equal(fits["status"], FAILED)).as_py():
            self.has_success.add(key)
        if pc.any(self._ran_into_shorter_timeout(fits)).as_py():
            self._timeout_has_grown = True

        is_to_redo = self._is_to_redo(fits)
        n_to_redo = pc.sum(is_to_redo).as_py()
        if n_to_redo:
            self._n_fits_to_redo += n_to_redo
            self._shelves_to_redo.append(shelf)
        self.done[key] = shards.ranges(fits["rep"].filter(pc.invert(is_to_redo)).to_numpy())

    def _withdraw_fits_to_redo(self, shelf: Shelf) -> None:
        for shard in shelf.shards:
            is_to_redo = self._is_to_redo(shard.read())
            if pc.any(is_to_redo).as_py():
                shelf.withdraw(shard, is_to_redo)

    def _is_to_redo(self, fits: pa.Table) -> pa.Array:
        """Mark the fits that are to be computed again."""
        if self._retry_failed:
            return pc.equal(fits["status"], FAILED)
        return self._ran_into_shorter_timeout(fits)

    def _ran_into_shorter_timeout(self, fits: pa.Table) -> pa.Array:
        """Mark the fits that were stopped sooner than the study's timeout would now stop them."""
        timed_out = pc.equal(fits["cause"], TIMEOUT)
        ended_sooner = pc.less(fits["seconds"], self.manifest.timeout or float("inf"))
        return pc.and_(timed_out, ended_sooner).fill_null(False)
