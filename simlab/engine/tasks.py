"""What runs on a Dask worker."""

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

# How a call ends. A worker that has joined late does not know the job yet.
ANSWERED, UNKNOWN_JOB, UNFIT = "answered", "unknown job", "unfit"
# A client that was killed never closes its job.
FORGOTTEN_SECONDS = 3600

_ALWAYS_RECORDED = ("numpy", "scipy", "pandas", "numba", "pyarrow", "dask", "distributed")


@dataclass
class _Hosted:
    job: Job
    idle: list[Supervisor] = field(default_factory=list)
    every: list[Supervisor] = field(default_factory=list)
    last_used: float = field(default_factory=time.monotonic)


_lock = threading.Lock()
_jobs: dict[str, _Hosted] = {}
_closed: set[str] = set()


@functools.cache
def build() -> str:
    """The version and a digest of the source, which tells two checkouts of one version apart."""
    paths = (path for name in OWN_PACKAGES for path in (PACKAGE_ROOT / name).rglob("*.py"))
    studies = PACKAGE_ROOT / "simlab" / "experiments"  # which a checkout has elsewhere
    source = (path for path in paths if not path.is_relative_to(studies))
    texts = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in source)
    return f"{__version__} (build {hashlib.sha256(b''.join(texts)).hexdigest()[:8]})"


def software() -> str:
    """What a worker must share with its client. Pythons differ in how they pickle code."""
    return f"simlab {build()} on Python {sys.version_info.major}.{sys.version_info.minor}"


@functools.lru_cache(maxsize=32)
def versions(_token: str, imported: frozenset[str]) -> dict[str, str]:
    """What this worker computes one run with, given the places from which its fits imported."""
    packages = {name: metadata.version(name) for name in _ALWAYS_RECORDED}
    for location in sorted(imported):
        packages |= versions_at(Path(location))
    system = {"python": platform.python_version(), "system": platform.system()}
    system["machine"] = platform.machine()
    packages.pop("simlab", None)
    return {"simlab": build()} | system | packages


def answer(name: str, token: str, argument: Any, worker: str) -> tuple[str, Any]:
    """How a call of one of the functions below ended, and its result."""
    if name == "host":
        host(argument, 0)
    elif name == "close":
        close(token)
    elif token in _closed:
        raise RunError("the run was stopped.")
    elif not (hosted := _jobs.get(token)):
        return UNKNOWN_JOB, None
    else:
        try:
            with _supervisor(hosted) as supervisor:
                if name == "probe":
                    return ANSWERED, supervisor.probe(argument)
                return ANSWERED, _run(supervisor, token, argument, worker)
        except UnfitError as error:
            return UNFIT, str(error)
    return ANSWERED, None


def host(job: Job, children: int) -> None:
    """Keep a job for its tasks, and start this many of its children at once."""
    with _lock:
        for token, other in list(_jobs.items()):
            if time.monotonic() - other.last_used > FORGOTTEN_SECONDS and len(other.idle) == len(
                other.every
            ):
                del _jobs[token]  # its children have left by themselves
        hosted = _jobs.setdefault(job.token, _Hosted(job))
        for _ in range(children):
            hosted.every.append(Supervisor(job))
            hosted.idle.append(hosted.every[-1])


def close(token: str) -> None:
    """End a run's child processes on this worker."""
    with _lock:
        _closed.add(token)
        for supervisor in _jobs.pop(token).every if token in _jobs else ():
            supervisor.close()


def _run(supervisor: Supervisor, token: str, task: Task, worker: str) -> Outcome:
    """It has no effect but its result, so Dask may run it twice."""
    done, left = [], task.seconds
    for batch in task.batches:
        series, seconds = supervisor.run(batch, left)
        computed = replace(batch, stop=batch.start + len(series[0]))
        done.append(Done(computed, list(map(_fits, series)), seconds))
        if (left := left - seconds) <= 0 or computed.stop < batch.stop:
            break
    used = versions(token, frozenset(supervisor.imported)) | supervisor.r_versions
    return Outcome(done, worker, used, frozenset(supervisor.truths))


def _fits(records: list[Record]) -> Fits:
    failed = [record for record in records if record.status == FAILED]
    kinds = {kind_of(record): record for record in reversed(failed)}
    firsts = sorted(kinds.values(), key=lambda record: record.rep)
    return Fits(shards.encode(records), len(records), len(failed), firsts[:20])


@contextlib.contextmanager
def _supervisor(hosted: _Hosted) -> Iterator[Supervisor]:
    with _lock:
        if hosted.job.token in _closed:
            raise RunError("the run was stopped.")
        if not hosted.idle:
            room_for_children(len(hosted.every) + 1)
            hosted.every.append(Supervisor(hosted.job))
            hosted.idle.append(hosted.every[-1])
        supervisor = hosted.idle.pop()
    try:
        yield supervisor
    except BaseException:  # its child may be in the middle of a batch
        supervisor.close()
        raise
    with _lock:
        hosted.idle.append(supervisor)
        hosted.last_used = time.monotonic()
