"""The files of one series, in a locked folder. Small ones are merged as they pile up.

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
# A finished series keeps up to this many files as they are.
FEW_FILES = 4
# A file is merged and read whole, in about fifteen times its size of memory.
MAX_MERGED_BYTES = 2_000_000


class Shelf:
    """Making one changes nothing on the disk."""

    def __init__(self, run_folder: Path, key: str) -> None:
        self._folder = subfolder(run_folder, f"shards/{key}")
        self._by_generation = defaultdict(list, {0: shards.series_shards(run_folder, key)})

    @property
    def shards(self) -> list[Shard]:
        """In order of their first replication."""
        return sorted(shard for own in self._by_generation.values() for shard in own)

    def add(self, start: int, stop: int, content: bytes) -> None:
        """Store fits that the series lacks."""
        self._by_generation[0].append(self._write(start, stop, content))
        generation = 0
        while len(self._by_generation[generation]) >= FAN_IN:
            self._by_generation[generation + 1] += self._merged(self._by_generation.pop(generation))
            generation += 1

    def hold(self, table: pa.Table) -> None:
        """Replace all files by a table that has every one of their replications."""
        self._by_generation = defaultdict(list, {0: self._replace(self.shards, table)})

    def compact(self, keep: int = FEW_FILES) -> None:
        """Merge all files, if there are more than ``keep``."""
        if len(self.shards) > keep:
            self._by_generation = defaultdict(list, {0: self._merged(self.shards)})

    def clear_leftovers(self) -> None:
        """Remove the files that a killed run had not finished writing."""
        for leftover in self._folder.glob(f".*{PARTIAL}"):
            leftover.unlink()

    def set_aside(self, shard: Shard) -> None:
        """Rename a file, so that it is no longer read."""
        self._forget(shard)
        patiently(functools.partial(shard.path.rename, _aside(shard.path)), shard.path)

    def withdraw(self, shard: Shard, rows: pa.Array) -> None:
        """Move some of a file's fits to one that is not read, so that they are computed again."""
        table = shard.read()
        write_atomically(_aside(shard.path), shards.encode_table(table.filter(rows)))
        self._forget(shard)
        self._by_generation[0] += self._replace([shard], table.filter(pc.invert(rows)))

    def _merged(self, sources: list[Shard]) -> list[Shard]:
        """Files that overlap go together, so that no fit is left in two of them."""
        groups: list[list[Shard]] = []
        size = reach = 0
        for shard in sorted(sources):
            own = shard.path.stat().st_size
            if not groups or (size + own > MAX_MERGED_BYTES and shard.start >= reach):
                groups, size = [*groups, []], 0
            groups[-1].append(shard)
            size, reach = size + own, max(reach, shard.stop)
        return [shard for group in groups for shard in self._joined(group)]

    def _joined(self, group: list[Shard]) -> list[Shard]:
        with contextlib.suppress(DamagedShardError):  # the next run will redo its fits
            if len(group) > 1:
                return self._replace(group, shards.combined([shard.read() for shard in group]))
        return group

    def _replace(self, old: list[Shard], table: pa.Table) -> list[Shard]:
        new = [self._write(*shards.span(table), shards.encode_table(table))] if len(table) else []
        _flush_names(self._folder)
        for shard in old:
            if shard not in new:
                patiently(shard.path.unlink, shard.path)
        pa.default_memory_pool().release_unused()
        return new

    def _write(self, start: int, stop: int, content: bytes) -> Shard:
        shard = Shard(start, stop, self._folder / shards.file_name(start, stop))
        write_atomically(shard.path, content, follow_link=False)
        return shard

    def _forget(self, shard: Shard) -> None:
        for own in self._by_generation.values():
            own[:] = [other for other in own if other != shard]


def _aside(path: Path) -> Path:
    return path.with_suffix(f".set-aside-{uuid.uuid4().hex[:8]}")


def _flush_names(folder: Path) -> None:
    """Without this, a power cut could keep the deletions and lose the new file's name."""
    with contextlib.suppress(OSError):  # Windows, and some network file systems, cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
