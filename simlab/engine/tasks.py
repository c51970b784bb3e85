"""What runs on a Dask worker.

A worker *hosts* the job of each run that uses it. It keeps the job's supervisors between tasks,
each with its child process, and lends one to each task.
"""

import contextlib
import functools
import hashlib
import platform
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from simlab.engine.job import Done, Fits, Job, Outcome, Task
from simlab.engine.process import room_for_children
from simlab.engine.supervisor import Supervisor, UnfitError
from simlab.errors import RunError
from simlab.names.built_ins import PACKAGE_ROOT
from simlab.store import shards
from simlab.store.records import FAILED, Record, kind_of
from simlab.study.installed import versions_at
from simlab.study.sources import OWN_PACKAGES
from simlab.version import __version__

# How a call ends.
ANSWERED = "answered"
UNKNOWN_JOB = "unknown job"  # the worker has joined late, and does not know the job yet
UNFIT = "unfit"  # the worker cannot load the study's code

# A client that was killed never closes its job, so one that is unused for this long is dropped.
FORGOTTEN_SECONDS = 3600
# A batch reports this many kinds of failure at most, to keep its message small. Its shard has all.
MAX_FAILURE_KINDS = 20

_ALWAYS_RECORDED = ("numpy", "scipy", "pandas", "numba", "pyarrow", "dask", "distributed")


@dataclass
class _HostedJob:
    """A job with all of its ``supervisors`` on this worker, of which some are ``idle``."""

    job: Job
    supervisors: list[Supervisor] = field(default_factory=list)
    idle: list[Supervisor] = field(default_factory=list)
    last_used: float = field(default_factory=time.monotonic)

    def add_supervisor(self) -> None:
        """Start one more child process, under an idle supervisor."""
        supervisor = Supervisor(self.job)
        self.supervisors.append(supervisor)
        self.idle.append(supervisor)

    def is_forgotten(self) -> bool:
        """Whether no task is using the job, and none has for a long time."""
        is_idle = len(self.idle) == len(self.supervisors)
        return is_idle and time.monotonic() - self.last_used > FORGOTTEN_SECONDS


# The worker's threads share these, under the lock.
_lock = threading.Lock()
_jobs: dict[str, _HostedJob] = {}  # by token
_closed_tokens: set[str] = set()


@functools.cache
def build() -> str:
    """The version and a digest of the source, which tells two checkouts of one version apart."""
    bundled_studies = PACKAGE_ROOT / "simlab" / "experiments"  # which a checkout has elsewhere
    texts = []
    for package in OWN_PACKAGES:
        for path in (PACKAGE_ROOT / package).rglob("*.py"):
            if not path.is_relative_to(bundled_studies):
                texts.append(path.read_bytes().replace(b"\r\n", b"\n"))

    digest = hashlib.sha256(b"".join(sorted(texts))).hexdigest()
    return f"{__version__} (build {digest[:8]})"


def software() -> str:
    """What a worker must share with its client. Pythons differ in how they pickle code."""
    return f"simlab {build()} on Python {sys.version_info.major}.{sys.version_info.minor}"


@functools.lru_cache(maxsize=32)
def versions(_token: str, imported: frozenset[str]) -> dict[str, str]:
    """The versions that this worker computes with, given the places from which fits imported.

    The run's ``_token`` only keeps the cache from carrying versions over to another run.
    """
    packages = {name: metadata.version(name) for name in _ALWAYS_RECORDED}
    for location in sorted(imported):
        packages |= versions_at(Path(location))
    packages.pop("simlab", None)  # its build says more

    return {
        "simlab": build(),
        "python": platform.python_version(),
        "system": platform.system(),
        "machine": platform.machine(),
        **packages,
    }


def answer(name: str, token: str, argument: Any, worker: str) -> tuple[str, Any]:
    """Carry out a call from the client, and return how it ended and its result.

    The call's ``name`` is "host" (a job), "close", "probe" (some cells) or "run" (a task).
    """
    if name == "host":
        host(argument, n_children=0)
        return ANSWERED, None
    if name == "close":
        close(token)
        return ANSWERED, None

    if token in _closed_tokens:
        raise RunError("the run was stopped.")
    hosted = _jobs.get(token)
    if hosted is None:
        return UNKNOWN_JOB, None

    try:
        with _borrowed_supervisor(hosted) as supervisor:
            if name == "probe":
                return ANSWERED, supervisor.probe(argument)
            return ANSWERED, _run_task(supervisor, token, argument, worker)
    except UnfitError as error:
        return UNFIT, str(error)


def host(job: Job, n_children: int) -> None:
    """Keep a job for its tasks, and start this many of its children at once."""
    with _lock:
        for token, other in list(_jobs.items()):
            if other.is_forgotten():
                del _jobs[token]  # its children have left by themselves

        hosted = _jobs.setdefault(job.token, _HostedJob(job))
        for _ in range(n_children):
            hosted.add_supervisor()


def close(token: str) -> None:
    """End a run's child processes on this worker."""
    with _lock:
        _closed_tokens.add(token)
        if token in _jobs:
            for supervisor in _jobs.pop(token).supervisors:
                supervisor.close()


def _run_task(supervisor: Supervisor, token: str, task: Task, worker: str) -> Outcome:
    """Compute a task's batches until its time is up.

    This has no effect but its result, so Dask may run it twice.
    """
    done = []
    seconds_left = task.seconds
    for batch in task.batches:
        by_estimator, seconds = supervisor.run(batch, seconds_left)
        n_reps = len(by_estimator[0])
        computed = replace(batch, stop=batch.start + n_reps)
        done.append(Done(computed, [_as_fits(records) for records in by_estimator], seconds))

        seconds_left -= seconds
        if seconds_left <= 0 or computed.stop < batch.stop:
            break

    versions_used = versions(token, frozenset(supervisor.imported)) | supervisor.r_versions
    return Outcome(done, worker, versions_used, frozenset(supervisor.truths))


def _as_fits(records: list[Record]) -> Fits:
    """Encode one estimator's records as a shard, with a summary of their failures."""
    failures = [record for record in records if record.status == FAILED]
    first_of_each_kind: dict[str, Record] = {}
    for failure in failures:
        first_of_each_kind.setdefault(kind_of(failure), failure)

    examples = list(first_of_each_kind.values())[:MAX_FAILURE_KINDS]
    return Fits(shards.encode(records), len(records), len(failures), examples)


@contextlib.contextmanager
def _borrowed_supervisor(hosted: _HostedJob) -> Iterator[Supervisor]:
    """Lend out an idle supervisor, or a new one. After an error it is closed, and not returned."""
    with _lock:
        if hosted.job.token in _closed_tokens:
            raise RunError("the run was stopped.")
        if not hosted.idle:
            room_for_children(len(hosted.supervisors) + 1)
            hosted.add_supervisor()
        supervisor = hosted.idle.pop()

    try:
        yield supervisor
    except BaseException:  # its child may be in the middle of a batch
        supervisor.close()
        raise

    with _lock:
        hosted.idle.append(supervisor)
        hosted.last_used = time.monotonic()
