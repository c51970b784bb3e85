"""A shard: fits of one series, in order of replication, as one Parquet file."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simlab.store.records import FAILED, Record

_VALUE = pa.struct(
    [(name, pa.string()) for name in ("kind", "name")]
    + [(name, pa.float64()) for name in ("value", "std_error", "truth", "lower", "upper")]
)
SCHEMA = pa.schema(
    [
        ("rep", pa.int64()),
        ("status", pa.string()),
        ("seconds", pa.float64()),
        ("loglik", pa.float64()),
        ("values", pa.list_(_VALUE)),
        ("warnings", pa.list_(pa.string())),
        ("cause", pa.string()),
        ("error", pa.string()),
        ("traceback", pa.string()),
    ]
)


# Writing and reading take memory for this many rows at a time, beside the table.
ROWS_IN_A_GROUP = 10_000
# The columns with few distinct values. A dictionary of estimates would triple the time to write.
_REPEATING = [
    *("status", "cause", "error", "traceback", "warnings.list.element"),
    *(f"values.list.element.{name}" for name in ("kind", "name", "truth")),
]
_BRIEF = ["rep", "status"]
_NAME = re.compile(r"([0-9]{1,12})-([0-9]{1,12})\.parquet")

# Runs of replications, each from its start up to, but without, its stop.
Ranges = Sequence[tuple[int, int]]


class DamagedShardError(Exception):
    """A shard is truncated, fails its checksums, or does not hold what its name says."""


def encode(records: Sequence[Record]) -> bytes:
    """The file's bytes."""
    columns = zip(*records, strict=True)
    arrays = [pa.array(column, field.type) for column, field in zip(columns, SCHEMA, strict=True)]
    return encode_table(pa.Table.from_arrays(arrays, schema=SCHEMA))


def encode_table(table: pa.Table) -> bytes:
    """As ``encode``, given the fits as a table."""
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        ROWS_IN_A_GROUP,
        use_dictionary=_REPEATING,
        write_page_checksum=True,
        write_statistics=False,
    )
    return sink.getvalue().to_pybytes()


def decode(content: bytes) -> pa.Table:
    """The table in a file's bytes."""
    table = _opened(content).read(use_threads=False).select(SCHEMA.names)
    if table["values"].type.value_type.num_fields < _VALUE.num_fields:
        place = SCHEMA.get_field_index("values")
        table = table.set_column(place, "values", _with_no_intervals(table["values"]))
    return table if table.schema == SCHEMA else table.cast(SCHEMA)


def _opened(content: bytes) -> pq.ParquetFile:
    return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)


def _with_no_intervals(values: pa.ChunkedArray) -> pa.Array:
    """Store format 1 had no lower and upper."""
    lists = values.combine_chunks()
    missing = pa.array(np.full(len(lists.values), np.nan))
    fields = [*lists.values.flatten(), missing, missing]
    return pa.ListArray.from_arrays(
        lists.offsets, pa.StructArray.from_arrays(fields, fields=_VALUE)
    )


def records(table: pa.Table) -> list[Record]:
    """A table's rows."""
    rows = table.to_pylist()
    return [Record(**row | {"values": [tuple(v.values()) for v in row["values"]]}) for row in rows]


def combined(tables: list[pa.Table]) -> pa.Table:
    """One row for each replication, in order. Of two, one that did not fail is taken."""
    if len(tables) == 1:
        return tables[0]
    table = pa.concat_tables(tables)
    reps, failed = table["rep"].to_numpy(), pc.equal(table["status"], FAILED).to_numpy()
    if (np.diff(reps) > 0).all():  # as is usual, and then nothing is copied
        return table
    order = np.lexsort((failed, reps))
    return table.take(order[np.diff(reps[order], prepend=-1) > 0])


def span(table: pa.Table) -> tuple[int, int]:
    """The first replication, and the one after the last."""
    return table["rep"][0].as_py(), table["rep"][-1].as_py() + 1


def ranges(reps: np.ndarray) -> Ranges:
    """The runs in some ordered replications.

    >>> ranges(np.array([0, 1, 2, 7]))
    [(0, 3), (7, 8)]
    """
    starts = reps[np.diff(reps, prepend=reps[:1] - 2) > 1]
    stops = reps[np.diff(reps, append=reps[-1:] + 2) > 1] + 1
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def file_name(start: int, stop: int) -> str:
    """The name of the shard of replications ``start`` to ``stop - 1``."""
    return f"{start:08d}-{stop:08d}.parquet"


@dataclass(frozen=True, order=True)
class Shard:
    """A file whose first replication is ``start`` and last ``stop - 1``. It may lack others."""

    start: int
    stop: int
    path: Path

    def read(self) -> pa.Table:
        """Read and verify it."""
        return self._verified(decode)

    def read_statuses(self) -> pa.Table:
        """Read and verify only ``rep`` and ``status``, which is several times quicker."""
        return self._verified(lambda content: _opened(content).read(_BRIEF, use_threads=False))

    def _verified(self, read: Callable[[bytes], pa.Table]) -> pa.Table:
        content = self.path.read_bytes()
        try:
            table = read(content)
            reps = table["rep"].to_numpy()
            intact = span(table) == (self.start, self.stop) and (np.diff(reps) > 0).all()
        except (OSError, ValueError, LookupError, AttributeError, TypeError, pa.ArrowException):
            intact = False
        if not intact:
            raise DamagedShardError(self.path)
        return table


def series_shards(run_folder: Path, key: str) -> list[Shard]:
    """The shards of one estimator in one cell, in order."""
    return _listed(run_folder.joinpath("shards", key))


def read_all(
    listed: Sequence[Shard], read: Callable[[Shard], pa.Table] = Shard.read
) -> Iterator[tuple[Shard, pa.Table | None]]:
    """Each shard's table, or None if it is damaged.

    A run that is still going may have merged a file since it was listed. Its fits are then taken
    from the files that are there now, so some may come twice.
    """
    waiting = deque((shard, shard.start, shard.stop) for shard in listed)
    gone: list[Shard] = []
    while waiting:
        shard, low, high = waiting.popleft()
        try:
            table = read(shard)
            if (shard.start, shard.stop) != (low, high):
                reps = table["rep"].to_numpy()
                table = table.filter((reps >= low) & (reps < high))
            yield shard, table
        except DamagedShardError:
            yield shard, None
        except FileNotFoundError:
            gone.append(Shard(low, high, shard.path))
        if gone and not waiting:
            low, high = min(s.start for s in gone), max(s.stop for s in gone)
            now = [s for s in _listed(shard.path.parent) if s.start < high and s.stop > low]
            waiting += [(s, max(s.start, low), min(s.stop, high)) for s in now]
            gone = []


def _listed(folder: Path) -> list[Shard]:
    try:
        with os.scandir(folder) as entries:
            names = [_NAME.fullmatch(entry.name) for entry in entries if entry.is_file()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(Shard(int(name[1]), int(name[2]), folder / name[0]) for name in names if name)
