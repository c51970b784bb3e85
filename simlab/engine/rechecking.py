"""Refits stored replications, to learn whether the code still gives the same numbers."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.engine.job import Batch, Task
from simlab.engine.pool import Pool
from simlab.store import shards
from simlab.store.records import FAILED, PARAMETER, UNIT_BIAS, UNIT_RMSE, Record
from simlab.store.resuming import Doubt
from simlab.study.design import Cell
from simlab.study.identity import show

# Each estimator is refitted about this often, and at least twice in each cell.
REFITS = 16
# An edit may change the rounding. An upgrade may also move the point where a search stops.
AFTER_EDIT, AFTER_UPGRADE = 1e-9, 1e-5
# A change is judged against at least this size.
LEAST_SIZE = 1e-3
# A task ends at this many refits, or once they took this long when they were stored.
TASK_FITS, TASK_SECONDS = 2000, 0.5

_FIELDS = (
    "",
    "the standard error of ",
    "the true value of ",
    "the lower end of ",
    "the upper end of ",
)


class Refit(NamedTuple):
    """A stored fit of the estimator at a position, and the same fit computed again."""

    cell: Cell
    position: int
    before: Record
    after: Record


def recheck(pool: Pool, doubts: list[Doubt]) -> tuple[int, str | None]:
    """The number of refits of one estimator's series, and the first difference."""
    count = max(2, REFITS // len(doubts))
    wanted = [Refit(d.cell, d.position, fit, fit) for d in doubts for fit in _spread(d, count)]
    tolerances = {d.cell.index: AFTER_EDIT if d.edited else AFTER_UPGRADE for d in doubts}
    places = {}
    for cell, _, before, after in refitted(pool, wanted):
        moved = (c for c in changed_numbers(before, after) if c.gap > tolerances[cell.index])
        if difference := next(changes_of_form(before, after), None) or next(moved, None):
            where = f" of the cell {show(cell.values)}" if cell.values else ""
            places[cell.index, before.rep] = (
                f"in replication {before.rep}{where}, where {difference}"
            )
    return len(wanted), places[min(places)] if places else None


def refitted(pool: Pool, wanted: Iterable[Refit]) -> Iterator[Refit]:
    """Each of these with its new ``after``, as they finish."""
    groups, waiting = _grouped(wanted), {}
    while True:
        while len(pool) < 2 * max(pool.threads(), 1) and (group := next(groups, None)):
            waiting[id(task := Task(_batches(group)))] = group
            pool.submit("run", task)
        if not len(pool):
            return
        if finished := pool.next():
            task, outcome = finished
            tables = (shards.decode(done.fits[0].shard) for done in outcome.done)
            records = (record for table in tables for record in shards.records(table))
            for refit, record in zip(waiting.pop(id(task)), records, strict=True):
                yield refit._replace(after=record)


def _grouped(wanted: Iterable[Refit]) -> Iterator[list[Refit]]:
    """Each group makes one task."""
    group, seconds = [], 0.0
    for refit in wanted:
        group.append(refit)
        seconds += refit.before.seconds
        if len(group) >= TASK_FITS or not seconds < TASK_SECONDS:
            yield group
            group, seconds = [], 0.0
    if group:
        yield group


def _batches(group: list[Refit]) -> list[Batch]:
    """Replications that follow each other share a batch."""
    batches: list[Batch] = []
    for cell, position, stored, _ in group:
        last = batches[-1] if batches else None
        if last and last.cell is cell and (last.stop, last.estimators) == (stored.rep, (position,)):
            batches[-1] = replace(last, stop=stored.rep + 1)
        else:
            batches.append(Batch(cell, stored.rep, stored.rep + 1, (position,)))
    return batches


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


class Change(NamedTuple):
    """One number of a fit. ``spread`` is the standard error of its quantity, or NaN."""

    kind: str
    subject: str
    stored: float
    now: float
    spread: float

    def __str__(self) -> str:
        return f"{self.subject} was {self.stored:.12g} and is now {self.now:.12g}"

    @property
    def gap(self) -> float:
        """As a share of its size. It may be near 0 by chance, so its spread counts as a size."""
        if not math.isfinite(self.stored - self.now):
            return math.inf
        spread = self.spread if math.isfinite(self.spread) else 0.0
        return abs(self.stored - self.now) / max(
            abs(self.stored), abs(self.now), spread, LEAST_SIZE
        )


def changes_of_form(before: Record, after: Record, is_strict: bool = False) -> Iterator[str]:
    """Unless it ``is_strict``, a statistic or test that the stored fit lacks is no change."""
    if before.status != after.status:
        error = f" ({after.error})" if after.error else ""
        yield f"the fit's status was {before.status} and is now {after.status}{error}"
    if FAILED in (before.status, after.status):
        return
    old, new = ({(kind, name) for kind, name, *_ in fit.values} for fit in (before, after))
    for kind, name in sorted(new - old):
        if kind == PARAMETER:
            yield f"the parameter {name} is new"
        elif is_strict:
            yield f"{_subject(kind, name)} is new"
    for kind, name in sorted(old - new):
        yield f"{_subject(kind, name)} is no longer given"


def changed_numbers(before: Record, after: Record, is_strict: bool = False) -> Iterator[Change]:
    """Unless it ``is_strict``, an interval that the stored fit lacks is no change."""
    old, new = ({value[:2]: value[2:] for value in fit.values} for fit in (before, after))
    for (kind, name), numbers in old.items():
        spread = old.get((UNIT_RMSE, name), numbers)[0] if kind == UNIT_BIAS else numbers[1]
        for field, stored, now in zip(
            _FIELDS, numbers, new.get((kind, name), numbers), strict=True
        ):
            may_be_new = "end" in field and not is_strict
            if stored != now and not (math.isnan(stored) and (math.isnan(now) or may_be_new)):
                yield Change(kind, f"{field}{_subject(kind, name)}", stored, now, spread)
    stored, now = (math.nan if fit.loglik is None else fit.loglik for fit in (before, after))
    if stored != now and not math.isnan(stored):
        yield Change("loglik", "the log-likelihood", stored, now, math.nan)


def _subject(kind: str, name: str) -> str:
    return name if kind == PARAMETER else f"{name} ({kind.replace('_', ' ')})"
