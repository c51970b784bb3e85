"""Refits a spread of stored replications, to learn whether changed code gives the same numbers."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from simlab.engine.job import Batch, Task
from simlab.engine.pool import Pool
from simlab.store import shards
from simlab.store.records import FAILED, PARAMETER, UNIT_BIAS, UNIT_RMSE, Record
from simlab.store.succession import Doubt
from simlab.study.identity import show

# Each estimator is refitted about this often, and at least twice in each cell.
REFITS = 16
# An edit may change the rounding. An upgrade may also move the point where a search stops.
AFTER_EDIT, AFTER_UPGRADE = 1e-9, 1e-5

_FIELDS = (
    "",
    "the standard error of ",
    "the true value of ",
    "the lower end of ",
    "the upper end of ",
)


def recheck(pool: Pool, doubts: list[Doubt]) -> tuple[int, str | None]:
    """The number of refits of one estimator's series, and the first difference."""
    count = max(2, REFITS // len(doubts))
    stored = {(d.cell.index, r.rep): (d, r) for d in doubts for r in _spread(d, count)}
    for doubt, record in stored.values():
        batch = Batch(doubt.cell, record.rep, record.rep + 1, (doubt.position,))
        pool.submit("run", Task([batch]))
    found = {}
    while len(pool):
        if finished := pool.next():
            (done,) = finished[1].done
            batch = done.batch
            doubt, before = stored[batch.cell.index, batch.start]
            after = shards.records(shards.decode(done.fits[0].shard))[0]
            tolerance = AFTER_EDIT if doubt.edited else AFTER_UPGRADE
            if difference := next(_differences(before, after, tolerance), None):
                where = f" of the cell {show(doubt.cell.values)}" if doubt.cell.values else ""
                found[batch.cell.index, batch.start] = (
                    f"in replication {batch.start}{where}, where {difference}"
                )
    return len(stored), found[min(found)] if found else None


def _spread(doubt: Doubt, count: int) -> list[Record]:
    """Evenly spaced replications, and the first that ended in each way.

    A fit that ran out of time is left out, since that depends on the machine.
    """
    last = max(shard.stop for shard in doubt.shards) - 1
    marks, chosen, endings = list(np.linspace(0, last, count).round()), [], set()
    for shard in doubt.shards:
        with contextlib.suppress(shards.DamagedShardError):
            table = shard.read()
            columns = (table[name].to_pylist() for name in ("rep", "status", "cause"))
            for row, (rep, *ending) in enumerate(zip(*columns, strict=True)):
                if "timeout" in ending:
                    continue
                if (marks and rep >= marks[0]) or tuple(ending) not in endings:
                    chosen += shards.records(table.slice(row, 1))
                    marks = [mark for mark in marks if mark > rep]
                    endings.add(tuple(ending))
    return chosen


def _differences(before: Record, after: Record, tolerance: float) -> Iterator[str]:
    """A statistic, test or interval that the stored fit lacks is no difference."""
    if before.status != after.status:
        error = f" ({after.error})" if after.error else ""
        yield f"the fit's status was {before.status} and is now {after.status}{error}"
    if before.status == FAILED:
        return
    old, new = ({(v[0], v[1]): v[2:] for v in record.values} for record in (before, after))
    for kind, name in new:
        if kind == PARAMETER and (kind, name) not in old:
            yield f"the parameter {name} is new"
    for (kind, name), numbers in old.items():
        subject = name if kind == PARAMETER else f"{name} ({kind.replace('_', ' ')})"
        if (kind, name) not in new:
            yield f"{subject} is no longer given"
            continue
        # A value may be near 0 by chance, so it is also judged against its own spread.
        spread = old[UNIT_RMSE, name][0] if kind == UNIT_BIAS else numbers[1]
        for field, a, b in zip(_FIELDS, numbers, new[kind, name], strict=True):
            if not (_close(a, b, tolerance, spread) or (math.isnan(a) and "end" in field)):
                yield f"{field}{subject} was {a:.12g} and is now {b:.12g}"
    if before.loglik is not None and not _close(before.loglik, after.loglik or 0.0, tolerance):
        yield f"the log-likelihood was {before.loglik:.12g} and is now {after.loglik}"


def _close(a: float, b: float, tolerance: float, spread: float = math.nan) -> bool:
    if math.isnan(a) and math.isnan(b):
        return True
    size = max(spread, 1e-3) if math.isfinite(spread) else 1e-3
    return math.isclose(a, b, rel_tol=tolerance, abs_tol=tolerance * size)
