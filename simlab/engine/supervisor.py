"""Drives a child process, so that a crash or a hang costs one fit, and a leak none."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from dgp.errors import InputError
from simlab.engine.job import Batch, Imported, Job
from simlab.engine.process import OUT_OF_TIME, Child, DiedError
from simlab.engine.process_health import ProcessHealth, Symptom
from simlab.errors import RunError, ending
from simlab.store.records import CRASH, FAILED, TIMEOUT, Record, failure
from simlab.study.design import Cell

# To save wake-ups, replies are read about every so many fits, within these limits.
_FITS_PER_NAP = 40
_SHORTEST_NAP_SECONDS = 0.04
_LONGEST_NAP_SECONDS = 0.5
# A timeout is not counted down during a nap, so a nap is short beside it.
_NAPS_PER_TIMEOUT = 10
# A child may have left while it was idle, or be killed as it starts. If this many in a row die
# before they take a command, the fault is in loading the code.
_MAX_STARTS = 3
# The exit codes after SIGHUP, SIGINT, SIGKILL and SIGTERM. These come from outside the fit: an
# operator, a job scheduler, a lack of memory.
_KILLED_FROM_OUTSIDE = (-1, -2, -9, -15)

_KILLED_NOTE = "The process was killed from outside, so the fit was repeated with its seed."


class UnfitError(RunError):
    """This worker cannot load the study's code."""


class _DoubtedFailure(NamedTuple):
    """A failure that is repeated in a fresh process, and the reason for that."""

    symptom: Symptom
    record: Record


@dataclass
class _Progress:
    """A batch's records so far, by replication and then estimator.

    A fit is known by its index in ``records``. ``killed`` and ``doubted`` have the fits that are
    repeated. ``truth`` is that of the replication in progress, or None until it has been drawn.
    """

    batch: Batch
    records: list[Record] = field(default_factory=list)
    seconds: float = 0.0
    truth: dict[str, float] | None = None
    killed: set[int] = field(default_factory=set)
    doubted: dict[int, _DoubtedFailure] = field(default_factory=dict)

    @property
    def n_estimators(self) -> int:
        return len(self.batch.estimators)

    @property
    def n_fits_left(self) -> int:
        return self.batch.n_fits - len(self.records)

    @property
    def current_rep(self) -> int:
        """The replication that the next record belongs to."""
        return self.batch.start + len(self.records) // self.n_estimators

    @property
    def n_fitted_in_rep(self) -> int:
        """How many estimators have their record in the current replication."""
        return len(self.records) % self.n_estimators

    def position_of(self, index: int) -> int:
        """The position in the study of the estimator whose fit has this index."""
        return self.batch.estimators[index % self.n_estimators]

    def add(self, record: Record) -> None:
        """Add the next fit's record. One with no truth before it is a failure of the DGP."""
        if self.truth is None:  # it costs all of the remaining estimators their fit
            self.records += [record] * (self.n_estimators - self.n_fitted_in_rep)
        else:
            self.records.append(record)

        if self.n_fitted_in_rep == 0:
            self.truth = None

    def rewind(self, symptoms: dict[int, Symptom]) -> None:
        """Drop the records back to where the doubted runs of failures began.

        ``symptoms`` is by the index of the last fit in an estimator's run of failures.
        """
        first_dropped = len(self.records)
        for last_index, symptom in symptoms.items():
            index = last_index
            while index >= 0 and self.records[index].status == FAILED:
                self.doubted[index] = _DoubtedFailure(symptom, self.records[index])
                first_dropped = min(first_dropped, index)
                index -= self.n_estimators
        del self.records[first_dropped:]


class Supervisor:
    """Runs a job's batches in a child, which it replaces when it dies or seems to have gone bad.

    It collects the places that the children have ``imported`` from, the ``r_versions`` of what
    they loaded in R, and in ``truths`` the names of the true values that they met.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._health = ProcessHealth()
        self._child: Child | None = Child(job.timeout is not None)
        self._child_has_code = False
        self._is_closed = False

        self.imported: set[str] = set()
        self.r_versions: dict[str, str] = {}
        self.truths: set[str] = set()

    def close(self) -> None:
        """End the child. A batch in progress raises, and stores nothing."""
        self._is_closed = True
        child = self._child  # read once, since another thread may be replacing it
        if child:
            child.kill()

    def probe(self, cells: list[Cell]) -> tuple[Cell, int | None, InputError] | None:
        """Look for an input error in the first sample of each cell, and return the first.

        It comes with its cell, and its estimator's position or None for the DGP. A cell whose
        probe kills the child is passed over, since the run will count that.
        """
        remaining = list(cells)
        while remaining:
            child = self._start_command("probe", remaining)
            try:
                while remaining:
                    cell = remaining.pop(0)
                    problem = child.receive(self._job.timeout)
                    if problem:
                        position, error = problem
                        return cell, position, error
            except DiedError:
                self._discard_child()
        return None

    def run(self, batch: Batch, seconds: float) -> tuple[list[list[Record]], float]:
        """Compute a batch, or as many of its replications as can start within ``seconds``.

        Return each estimator's records, and the seconds that they took, without starting up.
        """
        progress = _Progress(batch)
        while progress.n_fits_left:
            self._continue_batch(progress, seconds)
            if not progress.n_fits_left:
                self._doubt_final_failures(progress)
        if self._is_closed:
            raise RunError("the run was stopped.")

        self._note_repeated_fits(progress)
        n_estimators = progress.n_estimators
        by_estimator = [progress.records[k::n_estimators] for k in range(n_estimators)]
        return by_estimator, progress.seconds

    def _continue_batch(self, progress: _Progress, seconds: float) -> None:
        """Give the rest of a batch to a child, and collect until it is done or the child gone."""
        remainder = replace(progress.batch, start=progress.current_rep)
        # Doubted fits must be repeated, however long that takes.
        allowed_seconds = math.inf if progress.doubted else seconds - progress.seconds
        child = self._start_command("run", remainder, progress.n_fitted_in_rep, allowed_seconds)

        started = child.clock()
        progress.truth = None
        try:
            self._collect_replies(child, progress, allowed_seconds)
        except DiedError as death:
            self._handle_death(progress, death)
        progress.seconds += child.clock() - started

    def _collect_replies(self, child: Child, progress: _Progress, allowed_seconds: float) -> None:
        timeout = self._job.timeout
        longest_nap = min(_LONGEST_NAP_SECONDS, (timeout or math.inf) / _NAPS_PER_TIMEOUT)
        started = child.clock()
        n_records_before = len(progress.records)

        while progress.n_fits_left and self._child is child:
            elapsed = child.clock() - started
            fit_seconds = elapsed / max(len(progress.records) - n_records_before, 1)
            full_nap = max(min(_FITS_PER_NAP * fit_seconds, longest_nap), _SHORTEST_NAP_SECONDS)
            # Never nap for more than half of what the batch still needs.
            half_of_remainder = fit_seconds * (progress.n_fits_left - 1) / 2
            nap = max(min(full_nap, half_of_remainder, allowed_seconds - elapsed), 0)
            self._handle_reply(progress, child.receive(timeout, nap))

    def _handle_reply(self, progress: _Progress, reply: Any) -> None:
        """A reply is a fit's record, a sample's truth, a list of imports, or the end of time."""
        if isinstance(reply, tuple):
            self._add_record(progress, Record(*reply))
        elif isinstance(reply, dict):
            progress.truth = reply
            self.truths.update(reply)
        elif isinstance(reply, Imported):
            self.imported |= reply.places
            self.r_versions |= reply.r_versions
        elif reply == OUT_OF_TIME:
            progress.batch = replace(progress.batch, stop=progress.current_rep)

    def _add_record(self, progress: _Progress, record: Record) -> None:
        """Add a fit. If it shows that the process has gone bad, go back and change the process."""
        index = len(progress.records)
        symptom = self._health.symptom_after_fit(progress.position_of(index), record)
        progress.add(record)
        if symptom:
            progress.rewind({index: symptom})
            self._discard_child()

    def _doubt_final_failures(self, progress: _Progress) -> None:
        """If a batch ended on failures that may be the process's, go back and change it."""
        n_records = len(progress.records)
        symptoms = {}
        for index in range(n_records - progress.n_estimators, n_records):
            symptom = self._health.symptom_after_batch(progress.position_of(index))
            if symptom:
                symptoms[index] = symptom

        if symptoms:
            progress.rewind(symptoms)
            self._discard_child()

    def _handle_death(self, progress: _Progress, death: DiedError) -> None:
        """Record the fit in progress as failed. One killed from outside gets a second try."""
        index = len(progress.records)
        was_killed = death.code in _KILLED_FROM_OUTSIDE and not death.timed_out
        if was_killed and index not in progress.killed:
            progress.killed.add(index)
        else:
            self._add_record(progress, self._record_of_death(progress, death))
        self._discard_child()

    def _record_of_death(self, progress: _Progress, death: DiedError) -> Record:
        if death.timed_out and self._job.timeout:
            cause = TIMEOUT
            seconds = self._job.timeout
            error = f"Timeout: still running after the study's timeout of {seconds:g} s"
        else:
            cause = CRASH
            seconds = math.nan
            error = f"Crash: the process {ending(death.code)}"

        if progress.truth is None:
            error = f"DGP: {error}"
        return failure(progress.current_rep, progress.truth or {}, cause, error, seconds)

    def _note_repeated_fits(self, progress: _Progress) -> None:
        """Add a warning to each fit that a repetition saved, and learn whether doubts paid off."""
        records = progress.records
        notes = dict.fromkeys(progress.killed, _KILLED_NOTE)
        doubts = set()
        rescued_positions = set()
        for index, (symptom, first_try) in progress.doubted.items():
            position = progress.position_of(index)
            doubts.add((position, symptom))
            if records[index].status != FAILED:
                rescued_positions.add(position)
                notes[index] = (
                    "The fit failed in a process that had done many, and succeeded in a fresh one. "
                    f"The code may leak memory or keep state. The error was {first_try.error:.200}"
                )

        for position, symptom in doubts:
            self._health.note_repetition(position, symptom, position in rescued_positions)

        for index, note in notes.items():
            if index < len(records):  # the batch may have run out of time before it
                record = records[index]
                records[index] = record._replace(warnings=[*record.warnings, note])

    def _discard_child(self) -> None:
        """Kill the child. The next command starts a fresh one."""
        if self._child:
            self._child.kill()
        self._child = None
        self._child_has_code = False
        self._health.note_fresh_process()

    def _start_command(self, *command: Any) -> Child:
        """Send a command to a living child, and wait until it has begun."""
        for _ in range(_MAX_STARTS):
            if self._child is None:
                self._child = Child(self._job.timeout is not None)
            child = self._child
            if self._is_closed:
                child.kill()
                raise RunError("the run was stopped.")

            try:
                if not self._child_has_code:
                    self._load_code(child)
                child.send(command)
                child.receive()  # "ready"
                return child
            except DiedError as death:
                exit_code = death.code
                self._discard_child()
        raise UnfitError(f"a process {ending(exit_code)} while loading the study's code.")

    def _load_code(self, child: Child) -> None:
        child.send(self._job.code)
        error = child.receive()
        if error:
            self._discard_child()
            raise UnfitError(f"{str(error).rstrip('.')}. Install what it needs there.")
        self._child_has_code = True
