"""Has child processes try the properties, and makes a finding of each crash and each hang."""

import contextlib
import queue
import threading
import weakref
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

from simlab.checking.findings import Case, Finding, Outcome
from simlab.checking.names import BY_SIMULATION, NAMES_BY_KIND, OTHER_SEED, RUNS
from simlab.checking.subjects import Subject
from simlab.checking.tasks import Task
from simlab.checking.trial import Call
from simlab.engine.process import Child, DiedError
from simlab.errors import RunError, ending

# The chance that a whole check of sound code raises an alarm. The properties by simulation share
# it, and the exact ones do not depend on chance.
FALSE_ALARM_RATE = 0.01

_CAUSE_OF_HANG = "A loop may never end. If the code is only slow, raise the timeout."
_CAUSE_OF_CRASH = (
    "Compiled code may have failed, the memory may have run out, or the code may call exit."
)


@dataclass(frozen=True)
class Limits:
    """A check's seed, roughly the ``seconds`` for each subject, and each call's ``timeout``."""

    seed: int
    seconds: float
    timeout: float


class _Question(NamedTuple):
    """Whether a subject has the property with this name."""

    subject: Subject
    name: str


class Runner:
    """Makes each finding once, when it is first asked for. Close it to end its children."""

    def __init__(self, subjects: list[Subject], skipped: Collection[str], limits: Limits) -> None:
        self.subjects = subjects
        self._skipped = skipped
        self._limits = limits
        n_estimators = sum(subject.kind == "estimator" for subject in subjects)
        self._alpha = FALSE_ALARM_RATE / (len(BY_SIMULATION) * max(n_estimators, 1))

        # The keys are a subject's label and a property's name.
        self._findings: dict[tuple[str, str], Finding] = {}
        # For each subject's label, the samples on which its code has crashed or hung.
        self._fatal_samples: dict[str, set[int]] = {subject.label: set() for subject in subjects}
        self._died_at_first_call: set[str] = set()

        self._children: list[Child] = []
        self._idle_children: queue.SimpleQueue[Child] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._is_closed = False
        weakref.finalize(self, _kill, self._children)

    def all_findings(self, workers: int, report: Callable[[int, int], None]) -> list[Finding]:
        """Judge every property of every subject. ``report`` gets the number done and the total."""
        questions = [
            _Question(subject, name)
            for subject in self.subjects
            for name in NAMES_BY_KIND[subject.kind]
        ]
        with ThreadPoolExecutor(workers) as threads, contextlib.closing(self):
            for _ in range(min(workers, len(self.subjects) + 1)):
                self._idle_children.put(self._new_child())
            for stage in _in_stages(questions):
                for _ in threads.map(lambda question: self._judge(*question), stage):
                    report(len(self._findings), len(questions))
        return [self._findings[subject.label, name] for subject, name in questions]

    def finding(self, subject: Subject, name: str) -> Finding:
        """Return the finding of one property, and judge it first if that has not been done."""
        self._judge(subject, name)
        return self._findings[subject.label, name]

    def replayed(self, subject: Subject, name: str, case: Case) -> Finding:
        """Judge a property on one saved case, and close the runner."""
        with contextlib.closing(self):
            task = replace(self._task(subject, (name,)), case=case)
            return next(finding for finding in self._carry_out(task) if finding.property == name)

    def close(self) -> None:
        """End every child. A task in progress raises ``RunError``."""
        with self._lock:
            self._is_closed = True
            _kill(self._children)

    def _judge(self, subject: Subject, name: str) -> None:
        """Record the finding of a property, and those of any that share its fits."""
        if (subject.label, name) in self._findings:
            return
        group = BY_SIMULATION if name in BY_SIMULATION else (name,)
        skipped = tuple(member for member in group if member in self._skipped)
        wanted = tuple(member for member in group if member not in self._skipped)
        findings = _findings_for(subject.label, skipped, Outcome.SKIPPED, "You asked to skip it.")

        if obstacle := self._obstacle(subject, name):
            findings += _findings_for(subject.label, wanted, Outcome.NOT_JUDGED, obstacle)
        elif wanted:
            findings += self._carry_out(self._task(subject, wanted))
        self._record(findings)

    def _record(self, findings: list[Finding]) -> None:
        """Store findings. A new one replaces an earlier one, unless that failed or was skipped.

        Any property may meet a sample that the code fails on, and so overturn a pass of "runs".
        """
        with self._lock:
            for finding in findings:
                key = finding.subject, finding.property
                earlier = self._findings.get(key)
                if earlier is None or earlier.outcome not in (Outcome.FAILED, Outcome.SKIPPED):
                    self._findings[key] = finding

    def _obstacle(self, subject: Subject, name: str) -> str:
        """Describe a fault that is already known, and for which this property must not be blamed.

        The text is empty if there is none.
        """
        dgp_labels = {subject.dgp_labels[cell.dgp] for cell in subject.cells}
        if subject.label in self._died_at_first_call:
            return "Its code crashed or hung at its first call."
        if dgp_labels & self._died_at_first_call:
            return "The DGP crashed or hung at its first call."
        if name in BY_SIMULATION and any(self._ignores_seed(label) for label in dgp_labels):
            return "The DGP gives the same sample for every seed."
        return ""

    def _ignores_seed(self, dgp_label: str) -> bool:
        finding = self._findings.get((dgp_label, OTHER_SEED))
        return finding is not None and finding.outcome is Outcome.FAILED

    def _task(self, subject: Subject, names: tuple[str, ...]) -> Task:
        """Make a task that avoids the samples and the estimators that have killed a child."""
        avoided = frozenset(self._fatal_samples[subject.label])
        if subject.fitted_by:
            safe_estimators = tuple(
                estimator
                for estimator in subject.fitted_by
                if not self._fatal_samples[estimator.label]
            )
            subject = replace(subject, fitted_by=safe_estimators)
        limits = self._limits
        return Task(subject, names, limits.seed, limits.seconds, self._alpha, avoided=avoided)

    def _carry_out(self, task: Task) -> list[Finding]:
        """Have a child do a task, and follow its messages, which show where it was if it dies."""
        last_case = task.case or Case(0)
        last_call = None
        n_calls_of_subject = 0
        with self._borrowed_child() as child:
            child.send(task)
            try:
                while True:
                    # Importing the code, before its first call, has no limit.
                    message = child.receive(self._limits.timeout if last_call else None)
                    if isinstance(message, list):
                        return message
                    if isinstance(message, Case):
                        last_case = message
                    elif isinstance(message, Call):
                        last_call = message
                        if message.subject == task.subject.label:
                            n_calls_of_subject += 1
            except DiedError as death:
                if self._is_closed:
                    raise RunError("the check was stopped.") from None
                if last_call is None:
                    problem = f"a process {ending(death.code)} while loading the code."
                    raise RunError(problem) from None
                is_first_call = n_calls_of_subject == 1
                return self._findings_of_death(task, last_case, last_call, death, is_first_call)

    def _findings_of_death(
        self, task: Task, case: Case, call: Call, death: DiedError, is_first_call: bool
    ) -> list[Finding]:
        """Decide which property is to blame for a child's death during this case and call."""
        label = task.subject.label
        if death.timed_out:
            event = f"it was still running after {self._limits.timeout:g} seconds"
            cause = _CAUSE_OF_HANG
        else:
            event = f"the process {ending(death.code)}"
            cause = _CAUSE_OF_CRASH

        if call.is_enlarged and death.timed_out:
            reason = f"With a larger sample, {event}. Raise the timeout."
            return _findings_for(label, task.names, Outcome.NOT_JUDGED, reason)

        is_drawn_from_fit = task.subject.data is not None and task.names[0] in BY_SIMULATION
        is_ordinary_sample = call.is_ordinary and not call.is_enlarged and not is_drawn_from_fit
        is_of_a_subject = call.subject in self._fatal_samples
        if not (is_ordinary_sample and is_of_a_subject):
            detail = f"In a case of this property, {event}."
            return [
                Finding(label, name, Outcome.FAILED, detail, cause, case) for name in task.names
            ]

        # On an ordinary sample, what failed is the property "runs" of the code that was called.
        self._fatal_samples[call.subject].add(call.sample)
        is_task_of_runs = task.names == (RUNS,)
        if is_first_call and is_task_of_runs:
            self._died_at_first_call.add(call.subject)
        if not (is_task_of_runs and call.subject == label):
            case = Case(call.sample)
        detail = f"On an ordinary sample, {event}."
        failure = Finding(call.subject, RUNS, Outcome.FAILED, detail, cause, case)

        interrupted = [name for name in task.names if (label, name) != (call.subject, RUNS)]
        reason = f"The code of {call.subject} crashed or hung, as its property {RUNS} says."
        return [*_findings_for(label, interrupted, Outcome.NOT_JUDGED, reason), failure]

    @contextlib.contextmanager
    def _borrowed_child(self) -> Iterator[Child]:
        """Lend out a living child, and keep it for later tasks unless the borrower raises."""
        child = self._idle_or_new_child()
        try:
            yield child
        except BaseException:
            child.kill()
            raise
        self._idle_children.put(child)

    def _idle_or_new_child(self) -> Child:
        """Take an idle child that is still alive, or else start one."""
        while True:
            try:
                child = self._idle_children.get_nowait()
            except queue.Empty:
                return self._new_child()
            if child.process.poll() is None:
                return child

    def _new_child(self) -> Child:
        with self._lock:
            if self._is_closed:
                raise RunError("the check was stopped.")
            child = Child(timed=True, module="simlab.checking.child")
            self._children.append(child)
            return child


def _in_stages(questions: list[_Question]) -> list[list[_Question]]:
    """Sort the questions into stages, each of which must end before the next begins.

    What crashes at once is found first, so that later properties can avoid it. The simulations take
    longest, so they start the last stage. One of them stands for all, which are judged together.
    """
    dgp_runs, other_basics, simulations, remaining = [], [], [], []
    for question in questions:
        if question.name == RUNS and question.subject.kind == "DGP":
            dgp_runs.append(question)
        elif question.name in (RUNS, OTHER_SEED):
            other_basics.append(question)
        elif question.name == BY_SIMULATION[0]:
            simulations.append(question)
        elif question.name not in BY_SIMULATION:
            remaining.append(question)
    return [dgp_runs, other_basics, simulations + remaining]


def _findings_for(
    label: str, names: Collection[str], outcome: Outcome, detail: str
) -> list[Finding]:
    """Give several properties of one subject the same outcome."""
    return [Finding(label, name, outcome, detail) for name in names]


def _kill(children: list[Child]) -> None:
    for child in children:
        child.kill()
