"""Drives a child process, so that a crash or a hang costs one fit, and a leak none."""

import math
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

from dgp.errors import InputError
from simlab.engine.job import Batch, Imported, Job
from simlab.engine.process import OUT_OF_TIME, Child, DiedError
from simlab.engine.process_health import Sign, Wear
from simlab.errors import RunError, ending
from simlab.store.records import CRASH, FAILED, Record, failure
from simlab.study.design import Cell

# Replies are read about every so many fits, within these limits in seconds.
_FITS_PER_NAP, _SHORTEST_NAP, _LONGEST_NAP = 40, 0.04, 0.5
# Signals that come from outside the fit: an operator, a job scheduler, a lack of memory.
_OUTSIDE_SIGNALS = (-1, -2, -9, -15)
_KILLED = "The process was killed from outside, so the fit was repeated with its seed."


class UnfitError(RunError):
    """This worker cannot load the study's code."""


@dataclass
class _Progress:
    """A batch's records so far, by replication and then estimator, and which were repeated."""

    batch: Batch
    records: list[Record] = field(default_factory=list)
    seconds: float = 0.0
    truth: dict[str, float] | None = None
    killed: set[int] = field(default_factory=set)
    doubted: dict[int, tuple[Sign, Record]] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return len(self.batch.estimators)

    @property
    def left(self) -> int:
        return (self.batch.stop - self.batch.start) * self.width - len(self.records)

    def position(self, index: int) -> int:
        """Whose fit a record is."""
        return self.batch.estimators[index % self.width]

    def take_back(self, signs: dict[int, Sign]) -> None:
        """Go back to where each estimator's run of failures, up to these records, began."""
        records, first = self.records, len(self.records)
        for last, sign in signs.items():
            earlier = range(last, -1, -self.width)
            for index in takewhile(lambda k: records[k].status == FAILED, earlier):
                self.doubted[index], first = (sign, records[index]), min(first, index)
        del records[first:]


class Supervisor:
    """Runs a job's batches in a child, which it replaces when it dies or seems worn."""

    def __init__(self, job: Job) -> None:
        self._job, self._wear = job, Wear()
        self._child: Child | None = Child(job.timeout is not None)
        self._is_loaded = self._closed = False
        self.imported: set[str] = set()
        self.r_versions: dict[str, str] = {}
        self.truths: set[str] = set()

    def close(self) -> None:
        """End the child. A batch in progress raises, and stores nothing."""
        self._closed = True
        if child := self._child:
            child.kill()

    def probe(self, cells: list[Cell]) -> tuple[Cell, int | None, InputError] | None:
        """The first input error in these cells' first samples, and the estimator that has it."""
        while cells:
            child = self._command("probe", cells)
            try:
                for cell in list(cells):
                    cells = cells[1:]
                    if found := child.receive(self._job.timeout):
                        return cell, found[0], found[1]
            except DiedError:
                self._retire()
        return None

    def run(self, batch: Batch, seconds: float) -> tuple[list[list[Record]], float]:
        """Each estimator's records, and the seconds that they took, without starting up."""
        progress = _Progress(batch)
        while progress.left:
            rep, skip = divmod(len(progress.records), progress.width)
            rest = replace(progress.batch, start=batch.start + rep)
            allowed = math.inf if progress.doubted else seconds - progress.seconds
            child = self._command("run", rest, skip, allowed)
            started, progress.truth = child.clock(), None
            try:
                self._collect(child, progress, allowed)
            except DiedError as death:
                self._bury(progress, death)
            progress.seconds += child.clock() - started
            if not progress.left:
                self._check_ending(progress)
        if self._closed:
            raise RunError("the run was stopped.")
        records = self._with_notes(progress)
        return [records[k :: progress.width] for k in range(progress.width)], progress.seconds

    def _collect(self, child: Child, progress: _Progress, allowed: float) -> None:
        timeout, started, first = self._job.timeout, child.clock(), len(progress.records)
        longest = min(_LONGEST_NAP, (timeout or math.inf) / 10)
        while progress.left and self._child is child:
            # Never nap for more than half of what the batch still needs.
            spent = child.clock() - started
            pace = spent / max(len(progress.records) - first, 1)
            usual = max(min(_FITS_PER_NAP * pace, longest), _SHORTEST_NAP)
            nap = max(min(usual, pace * (progress.left - 1) / 2, allowed - spent), 0)
            reply = child.receive(timeout, nap)
            if isinstance(reply, tuple):
                self._take(progress, Record(*reply))
            elif isinstance(reply, dict):
                progress.truth = reply
                self.truths.update(reply)
            elif isinstance(reply, Imported):
                self.imported |= reply.places
                self.r_versions |= reply.r_versions
            elif reply == OUT_OF_TIME:
                stop = progress.batch.start + len(progress.records) // progress.width
                progress.batch = replace(progress.batch, stop=stop)

    def _take(self, progress: _Progress, record: Record) -> None:
        """A failure of the DGP has no truth before it, and costs all estimators their fit."""
        records, width, index = progress.records, progress.width, len(progress.records)
        sign = self._wear.after_fit(progress.position(index), record)
        records += [record] * (1 if progress.truth is not None else width - index % width)
        progress.truth = progress.truth if len(records) % width else None
        if sign:
            progress.take_back({index: sign})
            self._retire()

    def _check_ending(self, progress: _Progress) -> None:
        last = range(len(progress.records) - progress.width, len(progress.records))
        if signs := {k: s for k in last if (s := self._wear.after_batch(progress.position(k)))}:
            progress.take_back(signs)
            self._retire()

    def _bury(self, progress: _Progress, death: DiedError) -> None:
        index = len(progress.records)
        if death.code in _OUTSIDE_SIGNALS and not death.timed_out and index not in progress.killed:
            progress.killed.add(index)
        else:
            cause, seconds, error = CRASH, math.nan, f"Crash: the process {ending(death.code)}"
            if death.timed_out and self._job.timeout:
                cause, seconds = "timeout", self._job.timeout
                error = f"Timeout: still running after the study's timeout of {seconds:g} s"
            rep, truth = progress.batch.start + index // progress.width, progress.truth
            error = f"DGP: {error}" if truth is None else error
            self._take(progress, failure(rep, truth or {}, cause, error, seconds))
        self._retire()

    def _with_notes(self, progress: _Progress) -> list[Record]:
        """No fit is repeated quietly."""
        records, notes = progress.records, dict.fromkeys(progress.killed, _KILLED)
        rescued = set()
        for index, (_, before) in progress.doubted.items():
            if records[index].status != FAILED:
                rescued.add(progress.position(index))
                notes[index] = (
                    "The fit failed in a process that had done many, and succeeded in a fresh one. "
                    f"The code may leak memory or keep state. The error was {before.error:.200}"
                )
        doubts = {(progress.position(k), sign) for k, (sign, _) in progress.doubted.items()}
        for position, sign in doubts:
            self._wear.repeated(position, sign, position in rescued)
        for index in (index for index in notes if index < len(records)):
            records[index] = records[index]._replace(
                warnings=[*records[index].warnings, notes[index]]
            )
        return records

    def _retire(self) -> None:
        if self._child:
            self._child.kill()
        self._child, self._is_loaded = None, False
        self._wear.renewed()

    def _command(self, *command: Any) -> Child:
        """Send a command to a living child, and wait until it has begun."""
        for _ in range(3):
            child = self._child = self._child or Child(self._job.timeout is not None)
            if self._closed:
                child.kill()
                raise RunError("the run was stopped.")
            try:
                if not self._is_loaded:
                    child.send(self._job.code)
                    if error := child.receive():
                        self._retire()
                        raise UnfitError(f"{str(error).rstrip('.')}. Install what it needs there.")
                    self._is_loaded = True
                child.send(command)
                child.receive()
                return child
            except DiedError as death:
                code = death.code
                self._retire()
        raise UnfitError(f"a process {ending(code)} while loading the study's code.")
