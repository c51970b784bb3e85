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

# A fit's status is held as its position here, from best to worst.
STATUS_NAMES = (*STATUSES, FAILED)
_FAILED_CODE = STATUS_NAMES.index(FAILED)
# Further kinds of warning are counted together, in case every fit has its own.
MAX_DISTINCT_WARNINGS = 1000


class Quantity(NamedTuple):
    """One named value across fits, NaN where a fit has none. The intervals are the fits' own."""

    value: np.ndarray
    std_error: np.ndarray
    truth: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


_N_FIELDS = len(Quantity._fields)

# A quantity is known by its kind and its name.
_QuantityKey = tuple[str, str]


def tally(shards: Sequence[Shard], limit: int) -> tuple[int, int]:
    """How many fits a series has below replication ``limit``, and how many of them failed.

    Their values are not read.
    """
    n_stored = 0
    n_failed = 0
    for table in _each_fit_once(shards, limit, Shard.read_statuses):
        n_stored += len(table)
        n_failed += table["status"].to_pylist().count(FAILED)
    return n_stored, n_failed


def _each_fit_once(
    shards: Sequence[Shard], limit: int, read: Callable[[Shard], pa.Table]
) -> Iterator[pa.Table]:
    """The shards' tables, without replications from ``limit`` on or that came before."""
    stop = _stop_of(shards, limit)
    is_seen = np.zeros(stop, dtype=bool)
    for shard, table in read_all([shard for shard in shards if shard.start < limit], read):
        if table is None:
            message = f"{shard.path} is damaged and was left out. Run the study to redo it."
            warnings.warn(message, DataWarning, stacklevel=3)
            continue

        reps = table["rep"].to_numpy()
        reps = reps[reps < stop]  # these are the table's first rows, since it is in order
        is_new = ~is_seen[reps]
        is_seen[reps] = True
        if not is_new.any():
            continue
        if is_new.all():
            yield table.slice(0, len(reps))
        else:
            yield table.take(np.flatnonzero(is_new))


def _stop_of(shards: Sequence[Shard], limit: int) -> int:
    """The replication after the last that is stored, but at most ``limit``."""
    return min(max((shard.stop for shard in shards), default=0), limit)


class Series:
    """The stored fits among the first ``limit`` replications, in order of replication.

    ``reps``, ``status``, ``seconds`` and ``loglik`` have an entry for each fit. ``failures`` has
    tables with the failed fits' errors. ``warnings`` counts the fits that had each kind of
    warning, and ``n_warned`` those that had any.
    """

    def __init__(self, shards: Sequence[Shard], limit: int) -> None:
        first_rep = min((shard.start for shard in shards), default=0)
        capacity = max(_stop_of(shards, limit) - first_rep, 0)
        self.reps = np.empty(capacity, dtype=np.int64)
        self.status = np.empty(capacity, dtype=np.int8)
        self.seconds, self.loglik = np.empty((2, capacity))
        self.failures: list[pa.Table] = []
        self.shadowed: set[str] = set()

        self.n_warned = 0
        self.warnings: Counter[str] = Counter()
        self._example_warnings: dict[str, str] = {}  # by the message without its numbers

        # The arrays of each quantity, in the order of the fields of Quantity.
        self._arrays: dict[_QuantityKey, list[np.ndarray]] = {}
        # Most quantities have only a value. Their other fields share this, which takes no memory.
        self._all_nan = np.broadcast_to(np.nan, capacity)
        # The quantities that some successful fit gave, as an ordered set.
        self._estimated: dict[_QuantityKey, None] = {}

        n_filled = 0
        for table in _each_fit_once(shards, limit, Shard.read):
            for start in range(0, len(table), ROWS_IN_A_GROUP):
                group = table.slice(start, ROWS_IN_A_GROUP).combine_chunks()
                self._read_fits(group, n_filled)
                n_filled += len(group)
        self._trim_and_sort(n_filled)

    @property
    def used(self) -> np.ndarray:
        """Marks the fits that enter the measures: those that ended ok or on a boundary."""
        return self.status <= STATUS_NAMES.index("boundary")

    def counts(self) -> dict[str, int]:
        """How many fits ended in each way. The used ones include those on a boundary."""
        by_status = np.bincount(self.status, minlength=len(STATUS_NAMES))
        n_ok, n_boundary, n_not_converged, n_failed = by_status.tolist()
        return {
            "n_used": n_ok + n_boundary,
            "n_boundary": n_boundary,
            "n_not_converged": n_not_converged,
            "n_failed": n_failed,
        }

    def quantities(self, kind: str) -> dict[str, Quantity]:
        """The values of one kind, by name. If every fit failed, the parameters of the truth.

        Fits with no parameters at all are given an empty one, whose name is "".
        """
        keys = self._estimated or self._arrays
        quantities = {
            name: Quantity(*self._arrays[kind, name]) for key_kind, name in keys if key_kind == kind
        }
        if kind == PARAMETER and not quantities and len(self.reps):
            return {"": Quantity(*np.full((_N_FIELDS, len(self.reps)), np.nan))}
        return quantities

    def add(self, name: str, quantity: Quantity) -> None:
        """Take a quantity that was computed from the others as one more parameter.

        A name that the fits use themselves stays theirs, and is noted in ``shadowed``.
        """
        if (PARAMETER, name) in self._estimated or (STATISTIC, name) in self._estimated:
            self.shadowed.add(name)
            return
        self._arrays[PARAMETER, name] = list(quantity)
        self._estimated[PARAMETER, name] = None

    def stored(self) -> dict[tuple[str, str], Quantity]:
        """Every quantity, by kind and name. Those that fits gave come first."""
        keys = self._estimated | dict.fromkeys(self._arrays)
        return {key: Quantity(*self._arrays[key]) for key in keys}

    def _read_fits(self, table: pa.Table, offset: int) -> None:
        """Copy a table of one chunk into the arrays, from row ``offset`` on."""
        rows = slice(offset, offset + len(table))
        self.reps[rows] = table["rep"].to_numpy()
        self.seconds[rows] = table["seconds"].to_numpy()
        self.loglik[rows] = table["loglik"].to_numpy()
        status_codes = pc.index_in(table["status"], pa.array(STATUS_NAMES))
        self.status[rows] = status_codes.fill_null(_FAILED_CODE).to_numpy()

        has_failed = self.status[rows] == _FAILED_CODE
        if has_failed.any():
            self.failures.append(table.select(["rep", "error", "traceback"]).filter(has_failed))

        self._read_values(table["values"].chunk(0), has_failed, offset)
        self._count_warnings(table["warnings"])

    def _read_values(self, lists: pa.ListArray, has_failed: np.ndarray, offset: int) -> None:
        """Sort the fits' lists of values into the arrays of their quantities."""
        values = lists.flatten()
        fit_of_value = pc.list_parent_indices(lists).to_numpy()
        numbers = np.array(
            [values.field(field).to_numpy(zero_copy_only=False) for field in Quantity._fields]
        )

        # Each pair of a kind and a name gets an integer, so that NumPy can group the values.
        kinds = values.field("kind").dictionary_encode()
        names = values.field("name").dictionary_encode()
        codes = kinds.indices.to_numpy() * len(names.dictionary) + names.indices.to_numpy()

        for first in _first_occurrences(codes):
            key = (kinds[first].as_py(), names[first].as_py())
            is_of_key = codes == codes[first]
            self._fill(key, offset + fit_of_value[is_of_key], numbers[:, is_of_key])

        # Names are ordered as fits give them, not as the truth of a failed fit does.
        of_successes = np.flatnonzero(~has_failed[fit_of_value])
        for first in of_successes[_first_occurrences(codes[of_successes])]:
            self._estimated[kinds[first].as_py(), names[first].as_py()] = None

    def _fill(self, key: _QuantityKey, rows: np.ndarray, numbers: np.ndarray) -> None:
        """Set some rows of a quantity. ``numbers`` has a row for each of its fields."""
        arrays = self._arrays.setdefault(key, [self._all_nan] * _N_FIELDS)
        for field, values in enumerate(numbers):
            if np.isnan(values).all():
                continue
            if arrays[field] is self._all_nan:
                arrays[field] = self._all_nan.copy()
            arrays[field][rows] = values

    def _count_warnings(self, lists: pa.ChunkedArray) -> None:
        nonempty = lists.filter(pc.greater(pc.list_value_length(lists), 0))
        self.n_warned += len(nonempty)
        for messages in nonempty.to_pylist():
            self.warnings.update({self._example_like(message) for message in messages})

    def _example_like(self, message: str) -> str:
        """The first warning that differs from this one only in its numbers."""
        pattern = without_numbers(message)
        is_full = len(self._example_warnings) >= MAX_DISTINCT_WARNINGS
        if is_full and pattern not in self._example_warnings:
            return "(other warnings)"
        return self._example_warnings.setdefault(pattern, message)

    def _trim_and_sort(self, n_filled: int) -> None:
        """Cut every array to the rows that were filled, and order those by replication."""
        filled_reps = self.reps[:n_filled]
        is_in_order = (np.diff(filled_reps) > 0).all()
        rows = slice(n_filled) if is_in_order else np.argsort(filled_reps)

        self.reps = self.reps[rows]
        self.status = self.status[rows]
        self.seconds = self.seconds[rows]
        self.loglik = self.loglik[rows]
        for arrays in self._arrays.values():
            arrays[:] = [array[rows] for array in arrays]


def _first_occurrences(codes: np.ndarray) -> np.ndarray:
    """The index at which each distinct code first occurs, in rising order."""
    _, indices = np.unique(codes, return_index=True)
    return np.sort(indices)
