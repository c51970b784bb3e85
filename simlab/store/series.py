"""Reads one estimator's fits in one cell into arrays."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgp.errors import DataWarning
from simlab.names.statuses import STATUSES
from simlab.store.records import FAILED, PARAMETER, STATISTIC, without_numbers
from simlab.store.shards import ROWS_IN_A_GROUP, Shard, read_all

STATUS_NAMES = (*STATUSES, FAILED)
MAX_DISTINCT_WARNINGS = 1000


class Quantity(NamedTuple):
    """One named value across fits, NaN where a fit has none. The intervals are the fits' own."""

    value: np.ndarray
    std_error: np.ndarray
    truth: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


_WIDTH = len(Quantity._fields)


def tally(shards: Sequence[Shard], limit: int) -> tuple[int, int]:
    """How many fits a series has, and how many of them failed, without reading their values."""
    stored = failed = 0
    for table in _each_fit_once(shards, limit, Shard.read_statuses):
        stored, failed = stored + len(table), failed + table["status"].to_pylist().count(FAILED)
    return stored, failed


def _each_fit_once(
    shards: Sequence[Shard], limit: int, read: Callable[[Shard], pa.Table]
) -> Iterator[pa.Table]:
    seen = np.zeros(min(max((shard.stop for shard in shards), default=0), limit), dtype=bool)
    for shard, table in read_all([shard for shard in shards if shard.start < limit], read):
        if table is None:
            message = f"{shard.path} is damaged and was left out. Run the study to redo it."
            warnings.warn(message, DataWarning, stacklevel=3)
            continue
        reps = table["rep"].to_numpy()
        reps = reps[reps < len(seen)]
        new = ~seen[reps]
        seen[reps] = True
        if new.any():
            yield table.slice(0, len(reps)) if new.all() else table.take(np.flatnonzero(new))


class Series:
    """The stored fits among the first ``limit`` replications, in order of replication."""

    def __init__(self, shards: Sequence[Shard], limit: int) -> None:
        end = min(max((shard.stop for shard in shards), default=0), limit)
        self._size = max(end - min((shard.start for shard in shards), default=0), 0)
        self.reps = np.empty(self._size, dtype=np.int64)
        self.status = np.empty(self._size, dtype=np.int8)
        self.seconds, self.loglik = np.empty((2, self._size))
        self.failures: list[pa.Table] = []
        self.n_warned = 0
        self.shadowed: set[str] = set()
        self.warnings: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._quantities: dict[tuple[str, str], list[np.ndarray]] = {}
        # Most quantities have only a value. Their other fields share this, which takes no memory.
        self._absent = np.broadcast_to(np.nan, self._size)
        self._estimated: dict[tuple[str, str], None] = {}
        filled = 0
        for table in _each_fit_once(shards, limit, Shard.read):
            for start in range(0, len(table), ROWS_IN_A_GROUP):
                self._take(part := table.slice(start, ROWS_IN_A_GROUP).combine_chunks(), filled)
                filled += len(part)
        in_order = (np.diff(self.reps[:filled]) > 0).all()
        rows = slice(filled) if in_order else np.argsort(self.reps[:filled])
        self.reps, self.status = self.reps[rows], self.status[rows]
        self.seconds, self.loglik = self.seconds[rows], self.loglik[rows]
        for fields in self._quantities.values():
            fields[:] = [field[rows] for field in fields]

    @property
    def used(self) -> np.ndarray:
        """The fits that enter the measures: those that ended ok or on a boundary."""
        return self.status <= STATUS_NAMES.index("boundary")

    def counts(self) -> dict[str, int]:
        """How the fits ended."""
        ok, boundary, unconverged, failed = np.bincount(self.status, minlength=4).tolist()
        return {
            "n_used": ok + boundary,
            "n_boundary": boundary,
            "n_not_converged": unconverged,
            "n_failed": failed,
        }

    def quantities(self, kind: str) -> dict[str, Quantity]:
        """The values of one kind, by name. If every fit failed, the parameters of the truth."""
        keys = self._estimated or self._quantities
        found = {
            name: Quantity(*self._quantities[kind, name])
            for key_kind, name in keys
            if key_kind == kind
        }
        if kind == PARAMETER and not found and len(self.reps):
            return {"": Quantity(*np.full((_WIDTH, len(self.reps)), np.nan))}
        return found

    def add(self, name: str, quantity: Quantity) -> None:
        """Take a quantity that was computed from the others as one more parameter.

        A name that the fits use themselves stays theirs, and is noted in ``shadowed``.
        """
        if {(PARAMETER, name), (STATISTIC, name)} & self._estimated.keys():
            self.shadowed.add(name)
            return
        self._quantities[PARAMETER, name] = list(quantity)
        self._estimated[PARAMETER, name] = None

    def stored(self) -> dict[tuple[str, str], Quantity]:
        """Every quantity, by kind and name. Those that fits gave come first."""
        keys = self._estimated | dict.fromkeys(self._quantities)
        return {key: Quantity(*self._quantities[key]) for key in keys}

    def _take(self, table: pa.Table, offset: int) -> None:
        rows = slice(offset, offset + len(table))
        self.reps[rows], self.seconds[rows] = table["rep"].to_numpy(), table["seconds"].to_numpy()
        self.loglik[rows] = table["loglik"].to_numpy()
        codes = pc.index_in(table["status"], pa.array(STATUS_NAMES)).fill_null(3)
        self.status[rows] = codes.to_numpy()
        failed = self.status[rows] == STATUS_NAMES.index(FAILED)
        if failed.any():
            self.failures.append(table.select(["rep", "error", "traceback"]).filter(failed))

        lists = table["values"].chunk(0)
        values, owners = lists.flatten(), pc.list_parent_indices(lists).to_numpy()
        kinds, names = (values.field(field).dictionary_encode() for field in ("kind", "name"))
        pairs = kinds.indices.to_numpy() * len(names.dictionary) + names.indices.to_numpy()
        numbers = np.array(
            [values.field(f).to_numpy(zero_copy_only=False) for f in Quantity._fields]
        )
        for first in np.sort(np.unique(pairs, return_index=True)[1]):
            key, chosen = (kinds[first].as_py(), names[first].as_py()), pairs == pairs[first]
            self._fill(key, offset + owners[chosen], numbers[:, chosen])
        # Names are ordered as fits give them, not as the truth of a failed fit does.
        succeeded = np.flatnonzero(~failed[owners])
        for first in succeeded[np.sort(np.unique(pairs[succeeded], return_index=True)[1])]:
            self._estimated[kinds[first].as_py(), names[first].as_py()] = None

        warned = table["warnings"].filter(pc.greater(pc.list_value_length(table["warnings"]), 0))
        self.n_warned += len(warned)
        for messages in warned.to_pylist():
            self.warnings.update({self._example(message) for message in messages})

    def _fill(self, key: tuple[str, str], rows: np.ndarray, numbers: np.ndarray) -> None:
        fields = self._quantities.setdefault(key, [self._absent] * _WIDTH)
        for position, values in enumerate(numbers):
            if np.isnan(values).all():
                continue
            if fields[position] is self._absent:
                fields[position] = self._absent.copy()
            fields[position][rows] = values

    def _example(self, message: str) -> str:
        """The first message that differs from this one only in its numbers."""
        pattern = without_numbers(message)
        if pattern not in self._examples and len(self._examples) >= MAX_DISTINCT_WARNINGS:
            return "(other warnings)"
        return self._examples.setdefault(pattern, message)
