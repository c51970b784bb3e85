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
_DICTIONARY_COLUMNS = [
    *("status", "cause", "error", "traceback", "warnings.list.element"),
    *(f"values.list.element.{name}" for name in ("kind", "name", "truth")),
]
_FILE_NAME = re.compile(r"(?P<start>[0-9]{1,12})-(?P<stop>[0-9]{1,12})\.parquet")

# Runs of replications, each from its start up to, but without, its stop.
Ranges = Sequence[tuple[int, int]]


class DamagedShardError(Exception):
    """A shard is truncated, fails its checksums, or does not hold what its name says."""


def encode(records: Sequence[Record]) -> bytes:
    """The bytes of a shard with these fits."""
    columns = zip(*records, strict=True)
    arrays = [pa.array(column, field.type) for column, field in zip(columns, SCHEMA, strict=True)]
    return encode_table(pa.Table.from_arrays(arrays, schema=SCHEMA))


def encode_table(table: pa.Table) -> bytes:
    """The bytes of a shard with the fits in a table."""
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        row_group_size=ROWS_IN_A_GROUP,
        use_dictionary=_DICTIONARY_COLUMNS,
        write_page_checksum=True,
        write_statistics=False,
    )
    return sink.getvalue().to_pybytes()


def decode(content: bytes) -> pa.Table:
    """The table in a shard's bytes, with the current schema whichever format it was written in."""
    table = _opened(content).read(use_threads=False).select(SCHEMA.names)
    if table["values"].type.value_type.num_fields < _VALUE.num_fields:
        position = SCHEMA.get_field_index("values")
        table = table.set_column(position, "values", _with_no_intervals(table["values"]))
    return table if table.schema == SCHEMA else table.cast(SCHEMA)


def _decode_statuses(content: bytes) -> pa.Table:
    return _opened(content).read(["rep", "status"], use_threads=False)


def _opened(content: bytes) -> pq.ParquetFile:
    return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)


def _with_no_intervals(values: pa.ChunkedArray) -> pa.Array:
    """Add the fields lower and upper, which store format 1 lacked, as NaN."""
    lists = values.combine_chunks()
    missing = pa.array(np.full(len(lists.values), np.nan))
    fields = [*lists.values.flatten(), missing, missing]
    structs = pa.StructArray.from_arrays(fields, fields=_VALUE)
    return pa.ListArray.from_arrays(lists.offsets, structs)


def records(table: pa.Table) -> list[Record]:
    """A table's rows, as records."""
    rows = table.to_pylist()
    for row in rows:
        row["values"] = [tuple(value.values()) for value in row["values"]]
    return [Record(**row) for row in rows]


def combined(tables: list[pa.Table]) -> pa.Table:
    """Join tables into one with a single row for each replication, in order.

    Of two rows for the same replication, one that did not fail is taken.
    """
    if len(tables) == 1:
        return tables[0]

    table = pa.concat_tables(tables)
    reps = table["rep"].to_numpy()
    if (np.diff(reps) > 0).all():  # as is usual, and then nothing is copied
        return table

    has_failed = pc.equal(table["status"], FAILED).to_numpy()
    order = np.lexsort((has_failed, reps))
    is_first_of_rep = np.diff(reps[order], prepend=-1) > 0
    return table.take(order[is_first_of_rep])


def span(table: pa.Table) -> tuple[int, int]:
    """A table's first replication, and the one after the last."""
    return table["rep"][0].as_py(), table["rep"][-1].as_py() + 1


def ranges(reps: np.ndarray) -> Ranges:
    """The runs of consecutive numbers in some ordered replications.

    >>> ranges(np.array([0, 1, 2, 7]))
    [(0, 3), (7, 8)]
    """
    # The padding puts a gap before the first replication and after the last.
    follows_gap = np.diff(reps, prepend=reps[:1] - 2) > 1
    precedes_gap = np.diff(reps, append=reps[-1:] + 2) > 1
    starts = reps[follows_gap]
    stops = reps[precedes_gap] + 1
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
        """Read the file's table, or raise ``DamagedShardError``."""
        return self._verified(decode)

    def read_statuses(self) -> pa.Table:
        """Read and verify only ``rep`` and ``status``, which is several times quicker."""
        return self._verified(_decode_statuses)

    def _verified(self, to_table: Callable[[bytes], pa.Table]) -> pa.Table:
        """Decode the file, and check that it has the replications of its name, in order."""
        content = self.path.read_bytes()
        try:
            table = to_table(content)
            reps = table["rep"].to_numpy()
            intact = span(table) == (self.start, self.stop) and (np.diff(reps) > 0).all()
        except (OSError, ValueError, LookupError, AttributeError, TypeError, pa.ArrowException):
            intact = False
        if not intact:
            raise DamagedShardError(self.path)
        return table


def series_shards(run_folder: Path, key: str) -> list[Shard]:
    """The shards of one estimator in one cell, in order."""
    return _shards_in(run_folder.joinpath("shards", key))


def read_all(
    listed: Sequence[Shard], read: Callable[[Shard], pa.Table] = Shard.read
) -> Iterator[tuple[Shard, pa.Table | None]]:
    """Each shard's table, or None if it is damaged.

    A run that is still going may have merged a file since it was listed. Its fits are then taken
    from the files that are there now, so some may come twice.
    """
    # Each file comes with the start and stop of the replications that are wanted from it.
    waiting = deque((shard, shard.start, shard.stop) for shard in listed)
    vanished: list[Shard] = []
    while waiting:
        shard, start, stop = waiting.popleft()
        try:
            table = read(shard)
            if (shard.start, shard.stop) != (start, stop):
                reps = table["rep"].to_numpy()
                table = table.filter((reps >= start) & (reps < stop))
            yield shard, table
        except DamagedShardError:
            yield shard, None
        except FileNotFoundError:
            vanished.append(Shard(start, stop, shard.path))

        if vanished and not waiting:
            waiting.extend(_successors(vanished, shard.path.parent))
            vanished = []


def _successors(vanished: list[Shard], folder: Path) -> list[tuple[Shard, int, int]]:
    """The files that now have the fits of vanished ones, each with the range that is wanted."""
    start = min(shard.start for shard in vanished)
    stop = max(shard.stop for shard in vanished)
    return [
        (shard, max(shard.start, start), min(shard.stop, stop))
        for shard in _shards_in(folder)
        if shard.start < stop and shard.stop > start
    ]


def _shards_in(folder: Path) -> list[Shard]:
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if entry.is_file()]
    except (FileNotFoundError, NotADirectoryError):
        return []

    shards = []
    for name in names:
        match = _FILE_NAME.fullmatch(name)
        if match:
            shards.append(Shard(int(match["start"]), int(match["stop"]), folder / name))
    return sorted(shards)
