"""A shard: the fits of consecutive replications, as one Parquet file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simlab.store.records import Record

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


class DamagedShardError(Exception):
    """A shard is truncated, fails its checksums, or does not hold what its name says."""


def encode(records: Sequence[Record]) -> bytes:
    """The file's bytes."""
    columns = zip(*records, strict=True)
    arrays = [pa.array(column, field.type) for column, field in zip(columns, SCHEMA, strict=True)]
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_arrays(arrays, schema=SCHEMA), sink, write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def decode(content: bytes) -> pa.Table:
    """The table in a file's bytes."""
    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    table = file.read(use_threads=False).select(SCHEMA.names)
    if table["values"].type.value_type.num_fields < _VALUE.num_fields:
        place = SCHEMA.get_field_index("values")
        table = table.set_column(place, "values", _with_no_intervals(table["values"]))
    return table.cast(SCHEMA)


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


def file_name(start: int, stop: int) -> str:
    """The name of the shard of replications ``start`` to ``stop - 1``."""
    return f"{start:08d}-{stop:08d}.parquet"


@dataclass(frozen=True, order=True)
class Shard:
    """A file that holds replications ``start`` to ``stop - 1``."""

    start: int
    stop: int
    path: Path

    def read(self) -> pa.Table:
        """Read and verify it."""
        content = self.path.read_bytes()
        try:
            table = decode(content)
            intact = len(table) == self.stop - self.start
            intact = intact and table["rep"].to_pylist() == list(range(self.start, self.stop))
        except (OSError, ValueError, KeyError, AttributeError, pa.ArrowException):
            intact = False
        if not intact:
            raise DamagedShardError(self.path)
        return table


def series_shards(run_folder: Path, key: str) -> list[Shard]:
    """The shards of one estimator in one cell, in order."""
    folder = run_folder / "shards" / key
    matches = ((re.fullmatch(r"(\d+)-(\d+)\.parquet", p.name), p) for p in folder.glob("*.parquet"))
    return sorted(Shard(int(match[1]), int(match[2]), path) for match, path in matches if match)
