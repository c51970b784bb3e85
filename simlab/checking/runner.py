"""Has child processes try the properties, and makes a finding of each crash and each hang."""

import contextlib
import queue
import threading
import weakref
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from simlab.checking.findings import Case, Finding, Outcome
from simlab.checking.names import BY_SIMULATION, NAMES, OTHER_SEED, RUNS
from simlab.checking.subjects import Subject
from simlab.checking.tasks import Task
from simlab.checking.trial import Call
from simlab.engine.process import Child, DiedError
from simlab.errors import RunError, ending

# The chance that a whole check of sound code raises an alarm.
FALSE_ALARM_RATE = 0.01

_HANG = "A loop may never end. If the code is only slow, raise the timeout."
_CRASH = "Compiled code may have failed, the memory may have run out, or the code may call exit."


@dataclass(frozen=True)
class Limits:
    """``seconds`` is about each subject's time, and ``timeout`` that of one call of its code."""

    seed: int
    seconds: float
    timeout: float


class Runner:
    """Each finding is made once, when it is first asked for. Close it to end its children."""

    def __init__(self, subjects: list[Subject], skipped: Collection[str], limits: Limits) -> None:
        self.subjects, self._skipped, self._limits = subjects, skipped, limits
        self._findings: dict[tuple[str, str], Finding] = {}
        # For each subject, the samples on which its code has crashed or hung.
        self._fatal: dict[str, set[int]] = {subject.label: set() for subject in subjects}
        self._never_returned: set[str] = set()
        self._idle: queue.SimpleQueue[Child] = queue.SimpleQueue()
        self._children: list[Child] = []
        self._lock, self._is_closed = threading.Lock(), False
        weakref.finalize(self, _kill, self._children)
        estimators = sum(subject.kind == "estimator" for subject in subjects)
        self.alpha = FALSE_ALARM_RATE / (len(BY_SIMULATION) * max(estimators, 1))

    def all_findings(self, workers: int, report: Callable[[int, int], None]) -> list[Finding]:
        """``report`` is told how many of how many are done."""
        wanted = [(subject, name) for subject in self.subjects for name in NAMES[subject.kind]]
        # What crashes at once is found first, and the longest tasks do not come last.
        stages = (
            [(s, name) for s, name in wanted if name == RUNS and s.kind == "DGP"],
            [
                (s, name)
                for s, name in wanted
                if name == OTHER_SEED or (name == RUNS and s.kind != "DGP")
            ],
            [(s, name) for s, name in wanted if name == BY_SIMULATION[0]]
            + [(s, name) for s, name in wanted if name not in (RUNS, OTHER_SEED, *BY_SIMULATION)],
        )
        with ThreadPoolExecutor(workers) as threads, contextlib.closing(self):
            for _ in range(min(workers, len(self.subjects) + 1)):
                self._idle.put(self._new_child())
            for stage in stages:
                for _ in threads.map(lambda pair: self._judge(*pair), stage):
                    report(len(self._findings), len(wanted))
        return [self._findings[subject.label, name] for subject, name in wanted]

    def finding(self, subject: Subject, name: str) -> Finding:
        """That of one property."""
        self._judge(subject, name)
        return self._findings[subject.label, name]

    def replayed(self, subject: Subject, name: str, case: Case) -> Finding:
        """That of one saved case."""
        with contextlib.closing(self):
            task = replace(self._task(subject, (name,)), case=case)
            return next(f for f in self._carried_out(task) if f.property == name)

    def close(self) -> None:
        """End every child. A task in progress raises."""
        with self._lock:
            self._is_closed = True
            _kill(self._children)

    def _judge(self, subject: Subject, name: str) -> None:
        if (subject.label, name) in self._findings:
            return
        together = BY_SIMULATION if name in BY_SIMULATION else (name,)
        findings = [
            Finding(subject.label, skipped, Outcome.SKIPPED, "You asked to skip it.")
            for skipped in together
            if skipped in self._skipped
        ]
        names = tuple(other for other in together if other not in self._skipped)
        if reason := self._obstacle(subject, name):
            findings += [Finding(subject.label, n, Outcome.NOT_JUDGED, reason) for n in names]
        elif names:
            findings += self._carried_out(self._task(subject, names))
        with self._lock:
            for finding in findings:  # any property may come upon a sample that the code fails on
                key = finding.subject, finding.property
                earlier = self._findings.get(key)
                if earlier is None or earlier.outcome not in (Outcome.FAILED, Outcome.SKIPPED):
                    self._findings[key] = finding

    def _obstacle(self, subject: Subject, name: str) -> str:
        """A fault that is known already, and for which this property must not take the blame."""
        dgps = {subject.dgp_labels[cell.dgp] for cell in subject.cells}
        if subject.label in self._never_returned:
            return "Its code crashed or hung at its first call."
        if dgps & self._never_returned:
            return "The DGP crashed or hung at its first call."
        of_dgps = (self._findings.get((label, OTHER_SEED)) for label in dgps)
        if name in BY_SIMULATION and any(f and f.outcome is Outcome.FAILED for f in of_dgps):
            return "The DGP gives the same sample for every seed."
        return ""

    def _task(self, subject: Subject, names: tuple[str, ...]) -> Task:
        avoided = frozenset(self._fatal[subject.label])
        if subject.fitted_by:
            alive = (s for s in subject.fitted_by if not self._fatal[s.label])
            subject = replace(subject, fitted_by=tuple(alive))
        seed, seconds = self._limits.seed, self._limits.seconds
        return Task(subject, names, seed, seconds, self.alpha, avoided=avoided)

    def _carried_out(self, task: Task) -> list[Finding]:
        case, call, calls = task.case or Case(0), None, 0
        with self._child() as child:
            child.send(task)
            try:
                while True:
                    # Importing the code, before its first call, has no limit.
                    message = child.receive(self._limits.timeout if call else None)
                    if isinstance(message, list):
                        return message
                    if isinstance(message, Case):
                        case = message
                    elif isinstance(message, Call):
                        calls += message.subject == task.subject.label
                        call = message
            except DiedError as death:
                if self._is_closed:
                    raise RunError("the check was stopped.") from None
                if call is None:
                    raise RunError(
                        f"a process {ending(death.code)} while loading the code."
                    ) from None
                return self._of_death(task, case, call, death, is_first_call=calls == 1)

    def _of_death(
        self, task: Task, case: Case, call: Call, death: DiedError, is_first_call: bool
    ) -> list[Finding]:
        label, what, cause = task.subject.label, f"the process {ending(death.code)}", _CRASH
        if death.timed_out:
            what, cause = f"it was still running after {self._limits.timeout:g} seconds", _HANG
        if call.is_enlarged and death.timed_out:
            reason = f"With a larger sample, {what}. Raise the timeout."
            return [Finding(label, name, Outcome.NOT_JUDGED, reason) for name in task.names]
        is_of_the_model = task.subject.data is not None and task.names[0] in BY_SIMULATION
        if (
            not call.is_ordinary
            or call.is_enlarged
            or is_of_the_model
            or call.subject not in self._fatal
        ):
            detail = f"In a case of this property, {what}."
            return [Finding(label, n, Outcome.FAILED, detail, cause, case) for n in task.names]
        self._fatal[call.subject].add(call.sample)
        if is_first_call and task.names == (RUNS,):
            self._never_returned.add(call.subject)
        if task.names != (RUNS,) or call.subject != label:
            case = Case(call.sample)
        detail = f"On an ordinary sample, {what}."
        reason = f"The code of {call.subject} crashed or hung, as its property {RUNS} says."
        findings = [
            Finding(label, name, Outcome.NOT_JUDGED, reason)
            for name in task.names
            if (label, name) != (call.subject, RUNS)
        ]
        return [*findings, Finding(call.subject, RUNS, Outcome.FAILED, detail, cause, case)]

    @contextlib.contextmanager
    def _child(self) -> Iterator[Child]:
        """A living one, which is kept for later tasks unless it dies."""
        child = None
        while child is None or child.process.poll() is not None:
            try:
                child = self._idle.get_nowait()
            except queue.Empty:
                child = self._new_child()
                break
        try:
            yield child
        except BaseException:
            child.kill()
            raise
        self._idle.put(child)

    def _new_child(self) -> Child:
        with self._lock:
            if self._is_closed:
                raise RunError("the check was stopped.")
            self._children.append(Child(timed=True, module="simlab.checking.child"))
            return self._children[-1]


def _kill(children: list[Child]) -> None:
    for child in children:
        child.kill()
