"""The files of one series, in a locked folder. Small ones are merged as they pile up.

A new file is of *generation* 0, and merging files of one generation gives the next. So each fit is
rewritten only a few times, however long the run.

A merged file is on the disk before its sources are deleted. A kill in between leaves some fits
twice, and readers take each once.
"""

import contextlib
import functools
import os
import uuid
from collections import defaultdict
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from simlab.safety.atomic_writes import PARTIAL, patiently, write_atomically
from simlab.safety.paths import subfolder
from simlab.store import shards
from simlab.store.shards import DamagedShardError, Shard

# This many files become one, and so do this many of those.
FAN_IN = 32
# A finished series keeps up to this many files as they are, since merging so few gains little.
FEW_FILES = 4
# A file is merged and read whole, in about fifteen times its size of memory.
MAX_MERGED_BYTES = 2_000_000


class Shelf:
    """Adds to, merges and removes the shards of one series. Making one changes nothing on disk."""

    def __init__(self, run_folder: Path, key: str) -> None:
        self._folder = subfolder(run_folder, f"shards/{key}")
        self._by_generation: defaultdict[int, list[Shard]] = defaultdict(list)
        self._restart_generations(shards.series_shards(run_folder, key))

    @property
    def shards(self) -> list[Shard]:
        """The series' files, in order of their first replication."""
        return sorted(shard for generation in self._by_generation.values() for shard in generation)

    def add(self, start: int, stop: int, content: bytes) -> None:
        """Store a shard with fits that the series lacks, and merge any generation that is full."""
        self._by_generation[0].append(self._write(start, stop, content))

        generation = 0
        while len(self._by_generation[generation]) >= FAN_IN:
            sources = self._by_generation.pop(generation)
            generation += 1
            self._by_generation[generation] += self._merge(sources)

    def replace_all(self, table: pa.Table) -> None:
        """Replace all files by a table that has every one of their replications."""
        self._restart_generations(self._replace(self.shards, table))

    def compact(self, keep: int = FEW_FILES) -> None:
        """Merge all files, if there are more than ``keep``."""
        if len(self.shards) > keep:
            self._restart_generations(self._merge(self.shards))

    def clear_leftovers(self) -> None:
        """Remove the files that a killed run had not finished writing."""
        for leftover in self._folder.glob(f".*{PARTIAL}"):
            leftover.unlink()

    def set_aside(self, shard: Shard) -> None:
        """Rename a file, so that it is no longer read."""
        self._forget(shard)
        rename = functools.partial(shard.path.rename, _set_aside_path(shard.path))
        patiently(rename, shard.path)

    def withdraw(self, shard: Shard, is_withdrawn: pa.Array) -> None:
        """Move some of a file's fits to one that is not read, so that they are computed again."""
        table = shard.read()
        withdrawn = table.filter(is_withdrawn)
        write_atomically(_set_aside_path(shard.path), shards.encode_table(withdrawn))

        self._forget(shard)
        remaining = table.filter(pc.invert(is_withdrawn))
        self._by_generation[0] += self._replace([shard], remaining)

    def _restart_generations(self, files: list[Shard]) -> None:
        """Take these as all of the series' files, and all as of generation 0."""
        self._by_generation = defaultdict(list, {0: files})

    def _merge(self, sources: list[Shard]) -> list[Shard]:
        """Merge files into as few as their size allows, and return those that are then there."""
        merged = []
        for group in _groups_to_merge(sources):
            merged += self._merge_group(group)
        return merged

    def _merge_group(self, group: list[Shard]) -> list[Shard]:
        """Make one file of several. If one is damaged they all stay, for the next run to mend."""
        if len(group) == 1:
            return group
        try:
            table = shards.combined([shard.read() for shard in group])
        except DamagedShardError:
            return group
        return self._replace(group, table)

    def _replace(self, old: list[Shard], table: pa.Table) -> list[Shard]:
        """Write a table unless it is empty, and then delete the old files. Return the new ones."""
        new = []
        if len(table):
            start, stop = shards.span(table)
            new.append(self._write(start, stop, shards.encode_table(table)))
        _flush_names(self._folder)

        for shard in old:
            if shard not in new:  # the new file may have taken an old one's name
                patiently(shard.path.unlink, shard.path)
        pa.default_memory_pool().release_unused()
        return new

    def _write(self, start: int, stop: int, content: bytes) -> Shard:
        shard = Shard(start, stop, self._folder / shards.file_name(start, stop))
        write_atomically(shard.path, content, follow_link=False)
        return shard

    def _forget(self, shard: Shard) -> None:
        for generation in self._by_generation.values():
            generation[:] = [other for other in generation if other != shard]


def _groups_to_merge(sources: list[Shard]) -> list[list[Shard]]:
    """Split files, in order, into groups of at most the size of a merged file.

    Files that overlap go together whatever their size, so that no fit is left in two of them.
    """
    groups: list[list[Shard]] = []
    group_bytes = 0
    highest_stop = 0
    for shard in sorted(sources):
        shard_bytes = shard.path.stat().st_size
        is_too_large = group_bytes + shard_bytes > MAX_MERGED_BYTES
        overlaps = shard.start < highest_stop
        if not groups or (is_too_large and not overlaps):
            groups.append([])
            group_bytes = 0

        groups[-1].append(shard)
        group_bytes += shard_bytes
        highest_stop = max(highest_stop, shard.stop)
    return groups


def _set_aside_path(path: Path) -> Path:
    """An unused name beside a shard, which no reader takes for a shard's."""
    return path.with_suffix(f".set-aside-{uuid.uuid4().hex[:8]}")


def _flush_names(folder: Path) -> None:
    """Flush a folder's list of files to the disk.

    Without this, a power cut could keep the deletions and lose the new file's name.
    """
    with contextlib.suppress(OSError):  # Windows, and some network file systems, cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
