"""What a worker is sent, and what it sends back."""

from dataclasses import dataclass
from typing import NamedTuple

from simlab.store.records import Record
from simlab.study.design import Cell


@dataclass(frozen=True)
class Job:
    """One run's pickled ``Code``, sent to each worker once.

    ``token`` tells runs apart. ``timeout`` is the seconds that one draw or one fit may take.
    """

    token: str
    code: bytes
    timeout: float | None


@dataclass(frozen=True)
class Batch:
    """Replications ``start`` to ``stop - 1`` of a cell, for the estimators at these positions."""

    cell: Cell
    start: int
    stop: int
    estimators: tuple[int, ...]

    @property
    def n_fits(self) -> int:
        """The number of fits: one for each estimator in each replication."""
        return (self.stop - self.start) * len(self.estimators)


@dataclass(frozen=True)
class Task:
    """Batches for one thread. It starts no further replication after ``seconds``."""

    batches: list[Batch]
    seconds: float = float("inf")


class Fits(NamedTuple):
    """One estimator's fits in a batch, as a shard. ``failures`` has the first of each kind."""

    shard: bytes
    n_fits: int
    n_failed: int
    failures: list[Record]

    @property
    def all_failed(self) -> bool:
        """Whether none of the fits succeeded."""
        return self.n_failed == self.n_fits


@dataclass(frozen=True)
class Done:
    """The part of a batch that was computed, with each of its estimators' fits."""

    batch: Batch
    fits: list[Fits]
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """What a task returns: as many of its batches as it had time for.

    ``worker`` is the address of the worker, and ``versions`` are those that it computed with.
    ``truths`` names the true values that it has met.
    """

    done: list[Done]
    worker: str
    versions: dict[str, str]
    truths: frozenset[str]


@dataclass(frozen=True)
class Imported:
    """Where the modules of a fitting process lie, and the versions of what it has loaded in R."""

    places: set[str]
    r_versions: dict[str, str]
