"""Writes a study's results into a run's folder."""

from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from dgp.errors import InputError, listing
from simlab.safety.paths import inside
from simlab.store import environments, shards
from simlab.store.manifest import FILE_NAME
from simlab.store.records import FAILED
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

Notify = Callable[[str], None]


def refuse_to_overwrite(folder: Path) -> None:
    """A folder that holds no run may have the user's own files, under the names of our tables."""
    if not ((folder / FILE_NAME).exists() or (folder / "shards").is_dir()):
        for path in filter(Path.exists, (folder / f"{name}.csv" for name in TABLES)):
            raise InputError(f"a run would overwrite {path}. Give another folder with --out.")


def remove_tables(folder: Path) -> None:
    """They are derived from the shards, which are about to change."""
    for name in (*reversed(TABLES), *OCCASIONAL_TABLES):
        if name in TABLES or not is_users_file(folder, name):
            inside(folder, f"{name}.csv").unlink(missing_ok=True)


def is_users_file(folder: Path, table: str) -> bool:
    """Whether something else stands where one of the occasional tables would."""
    path = folder / f"{table}.csv"
    if not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        heading = file.readline(100_000)
    return not (heading.startswith(b"cell,") and OCCASIONAL_TABLES[table].encode() in heading)


class Store:
    """The folder must be locked. Nothing changes until ``begin``."""

    def __init__(
        self, succession: Succession, recompute: bool, retry_failed: bool, notify: Notify
    ) -> None:
        self.folder, self.manifest, self._notify = succession.folder, succession.manifest, notify
        self._retry_failed = retry_failed
        keys = (key for cell in self.manifest.cells for key in cell.series.values())
        self._shelves = {key: Shelf(self.folder, key) for key in keys}
        self.done: dict[str, Ranges] = {}
        self.has_success: set[str] = set()
        self._damaged: list[tuple[Shelf, Shard]] = []
        self._to_redo: list[Shelf] = []
        self._repeating: list[Shelf] = []
        self._n_to_redo, self._cut_short = 0, False
        for cell in self.manifest.cells:
            for key in cell.series.values():
                self._survey(key)
        refuse_to_overwrite(self.folder)
        self._changes, self._notices = succession.changes(), succession.notices()
        if self._cut_short and not retry_failed:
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
            self._notify(f"Retrying {self._n_to_redo:,} failed fit(s), each on its own sample.")
        remove_tables(self.folder)
        for shelf in self._shelves.values():
            shelf.clear_leftovers()
        for shelf, shard in self._damaged:
            self._notify(f"{shard.path} is damaged. Its replications will be computed again.")
            shelf.set_aside(shard)
        for shelf in self._repeating:
            shelf.compact(keep=1)
        for shelf in self._to_redo:
            for shard in shelf.shards:
                if pc.any(rows := self._unwanted(shard.read())).as_py():
                    shelf.withdraw(shard, rows)
        self.manifest.write(self.folder)

    def note_environment(self, versions: dict[str, str]) -> None:
        """Record the versions that are about to compute results."""
        if not environments.covers(self.manifest.environments, versions):
            if changed := environments.record(self.manifest.environments, versions):
                self._notify(
                    f"This run now mixes versions: {', '.join(changed)}. Its results are valid, "
                    "but may not repeat bit for bit."
                )
            self.manifest.write(self.folder)

    def add(self, key: str, start: int, stop: int, content: bytes) -> None:
        """Store a shard."""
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
        shelf, tables = self._shelves[key], []
        for shard in shelf.shards:
            try:
                tables.append(shard.read().select(["rep", "status", "seconds", "cause"]))
            except DamagedShardError:
                self._damaged.append((shelf, shard))
        self.done[key] = []
        if not tables:
            return
        table = shards.combined(tables)
        if len(table) < sum(map(len, tables)):
            self._repeating.append(shelf)
        if pc.any(pc.not_equal(table["status"], FAILED)).as_py():
            self.has_success.add(key)
        self._cut_short |= pc.any(self._timed_out_sooner(table)).as_py()
        if count := pc.sum(unwanted := self._unwanted(table)).as_py():
            self._n_to_redo += count
            self._to_redo.append(shelf)
        self.done[key] = shards.ranges(table["rep"].filter(pc.invert(unwanted)).to_numpy())

    def _unwanted(self, table: pa.Table) -> pa.Array:
        """Mark the fits that are to be computed again."""
        failed = pc.equal(table["status"], FAILED)
        return failed if self._retry_failed else self._timed_out_sooner(table)

    def _timed_out_sooner(self, table: pa.Table) -> pa.Array:
        sooner = pc.less(table["seconds"], self.manifest.timeout or float("inf"))
        return pc.and_(pc.equal(table["cause"], "timeout"), sooner).fill_null(False)
