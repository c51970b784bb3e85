"""Stops a study in which an estimator fails every time."""

from dataclasses import dataclass, field

from dgp.errors import InputError
from simlab.engine.job import Batch, Done, Fits
from simlab.errors import RunError
from simlab.store.folder import Store
from simlab.store.records import TIMEOUT, Record
from simlab.study.model import Study

# A run stops at this many failures without a success, if they come from every cell. So many in a
# row are unlikely to be bad luck. In a smaller study, all of the estimator's fits must fail.
FAILURES_TO_STOP = 20
# Fewer failures than this may be bad luck, even if they are all that the study has.
FEWEST_FAILURES_TO_STOP = 5


@dataclass
class _Suspect:
    """An estimator that has not succeeded yet, with its failures so far.

    It is to be fitted in ``n_cells`` cells. ``first_failure`` has a cell's index and the record.
    """

    n_cells: int
    failures_to_stop: int
    withheld_shards: list[tuple[Batch, bytes]] = field(default_factory=list)
    failed_cells: set[int] = field(default_factory=set)
    n_failures: int = 0
    first_failure: tuple[int, Record] | None = None

    def withhold(self, batch: Batch, fits: Fits) -> None:
        """Count a batch in which every fit failed, and hold its shard back."""
        self.withheld_shards.append((batch, fits.shard))
        self.failed_cells.add(batch.cell.index)
        self.n_failures += batch.stop - batch.start
        if self.first_failure is None:
            self.first_failure = (batch.cell.index, fits.failures[0])

    @property
    def always_fails(self) -> bool:
        """Whether it has failed often enough, and in every cell, to stop the run."""
        return self.n_failures >= self.failures_to_stop and len(self.failed_cells) == self.n_cells


class EarlyFailureGuard:
    """Stores shards, but holds back an estimator's failures until it has succeeded once.

    If the run stops they are not stored, so mending the cause, even one outside the code such as
    a missing package, leaves nothing behind.
    """

    def __init__(self, study: Study, store: Store) -> None:
        self._study = study
        self._store = store
        self._suspects: dict[int, _Suspect] = {}  # by the estimator's position
        if study.stop_early:
            for position in range(len(study.estimators)):
                self._suspect_unless_it_has_succeeded(position)

    def add(self, done: Done) -> None:
        """Store or hold back a batch's shards, and raise if an estimator always fails."""
        for position, fits in zip(done.batch.estimators, done.fits, strict=True):
            if position in self._suspects and fits.all_failed:
                self._suspects[position].withhold(done.batch, fits)
                continue

            self._write(position, done.batch, fits.shard)
            if position in self._suspects:
                self._write_withheld(position)
                del self._suspects[position]

        for position, suspect in self._suspects.items():
            if suspect.always_fails:
                raise self._stopping_error(position, suspect)

    def flush(self) -> None:
        """Store whatever is still held back."""
        for position in self._suspects:
            self._write_withheld(position)

    def _suspect_unless_it_has_succeeded(self, position: int) -> None:
        cells = [cell.index for cell in self._study.cells if position in cell.estimators]
        if any(self._series_key(cell, position) in self._store.has_success for cell in cells):
            return

        n_planned = [len(range(*self._store.manifest.planned(cell))) for cell in cells]
        self._suspects[position] = _Suspect(
            n_cells=sum(count > 0 for count in n_planned),
            failures_to_stop=max(min(FAILURES_TO_STOP, sum(n_planned)), FEWEST_FAILURES_TO_STOP),
        )

    def _write_withheld(self, position: int) -> None:
        withheld_shards = self._suspects[position].withheld_shards
        while withheld_shards:
            batch, shard = withheld_shards.pop()
            self._write(position, batch, shard)

    def _write(self, position: int, batch: Batch, shard: bytes) -> None:
        key = self._series_key(batch.cell.index, position)
        self._store.add(key, batch.start, batch.stop, shard)

    def _series_key(self, cell: int, position: int) -> str:
        label = self._study.estimators[position].label
        return self._store.manifest.cells[cell].series[label]

    def _stopping_error(self, position: int, suspect: _Suspect) -> Exception:
        """The error that stops the run. It shows the estimator's first failure."""
        assert suspect.first_failure
        cell, failure = suspect.first_failure

        if (failure.error or "").startswith("DGP: "):
            culprit = "the DGP"
        else:
            estimator = self._study.estimators[position]
            culprit = f"estimators[{estimator.entry}] ({estimator.label})"

        is_input = failure.cause == "input"
        detail = failure.error if is_input else (failure.traceback or failure.error or "").rstrip()
        if failure.cause == TIMEOUT:
            detail = f"{detail}. Imports and compilation inside the function count toward it."

        message = (
            f"{self._study.origin}: {culprit} failed in each of its first {suspect.n_failures} "
            f"replications, so the run stopped. In cell {cell}, replication {failure.rep}:\n"
            f"{detail}\nMend it and run again, or set stop_early = false to count the failures."
        )
        return InputError(message) if is_input else RunError(message)
