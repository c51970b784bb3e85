"""Runs a fit's long work: here while that is quick, and else on all cores."""

import contextlib
import functools
import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from dgp.errors import DataWarning

Task = TypeVar("Task")
Result = TypeVar("Result")

# Work that will take this long is announced. Other processes take a second or two to start.
LONG_SECONDS, PARALLEL_SECONDS = 2.0, 6.0
# Threads are worth waking for this much work.
THREAD_SECONDS = 0.01

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


class ProgressListener:
    """Is told how long work is going. This one shows nothing."""

    may_use_cores = True

    def fitted(self, estimate: Any) -> None:
        """The fit is known, and its intervals are still to come."""

    def progress(self, what: str, done: int, total: int) -> None:
        """Called only once the work has turned out to be long."""

    def status(self, line: str) -> None:
        """What a search is doing now. It may be called often."""

    @contextlib.contextmanager
    def untimed(self, what: str) -> Iterator[None]:
        """Around work that is done once for many fits, and should count against no timeout."""
        yield


class Alone(ProgressListener):
    """For work that is one task of many."""

    may_use_cores = False


_progress_listener = ContextVar("progress_listener", default=ProgressListener())  # noqa: B039


def progress_listener() -> ProgressListener:
    """The one in force."""
    return _progress_listener.get()


@contextlib.contextmanager
def watched_by(other: ProgressListener) -> Iterator[None]:
    """Tell another progress_listener, unless this work is itself one task of many."""
    token = _progress_listener.set(
        other if progress_listener().may_use_cores else progress_listener()
    )
    try:
        yield
    finally:
        _progress_listener.reset(token)


def as_one_task() -> contextlib.AbstractContextManager[None]:
    """Keep quiet and to one core, since others are at work on the rest."""
    return watched_by(Alone())


def each(
    function: Callable[[Task], Result], tasks: Sequence[Task], what: str
) -> Generator[Result, None, None]:
    """The results in order, which do not depend on where they were computed."""
    started, watcher = time.monotonic(), progress_listener()
    for done, task in enumerate(tasks, 1):
        yield _quietly(function, task)
        elapsed = time.monotonic() - started
        left = elapsed / done * (len(tasks) - done)
        if elapsed > LONG_SECONDS / 10 and elapsed + left > LONG_SECONDS:
            watcher.progress(what, done, len(tasks))
            if left > PARALLEL_SECONDS and watcher.may_use_cores and _cores() > 1:
                size = max(1, round(0.3 * done / elapsed))
                with contextlib.closing(_elsewhere(function, tasks[done:], size)) as results:
                    for count, result in enumerate(results, done + 1):
                        watcher.progress(what, count, len(tasks))
                        yield result
                return


def over_rows(work: Callable[[int, int], int], total: int) -> None:
    """Call ``work(start, stop)``, which frees the GIL and may do only the first rows, for all rows.

    It returns how many it did. Ctrl-C takes effect between calls.
    """
    threads = _threads() if progress_listener().may_use_cores else 1
    started, done = time.monotonic(), work(0, total if threads == 1 else 1 + total // 32)
    left = (time.monotonic() - started) / done * (total - done)
    abandoned = threading.Event()

    def finish(start: int, stop: int) -> None:
        while start < stop and not abandoned.is_set():
            start += work(start, stop)

    if threads == 1 or left < THREAD_SECONDS:
        finish(done, total)
        return
    edges = [done + (total - done) * part // (8 * threads) for part in range(8 * threads + 1)]
    try:
        list(_thread_pool(os.getpid(), threads).map(finish, edges, edges[1:]))
    finally:
        abandoned.set()


def _threads() -> int:
    """One for each core, unless the environment sets fewer."""
    limits = (os.environ.get(f"{name}_NUM_THREADS", "") for name in ("OMP", "NUMBA"))
    return max(1, min([_cores(), *(int(limit) for limit in limits if limit.isdecimal())]))


@functools.cache
def _thread_pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so each process has its own pool."""
    return ThreadPoolExecutor(threads)


def _elsewhere(
    function: Callable[[Task], Result], tasks: Sequence[Task], chunk: int
) -> Generator[Result, None, None]:
    import loky  # unlike multiprocessing, it needs no main guard in the user's script

    pool = loky.ProcessPoolExecutor(
        min(_cores(), len(tasks)), env=_ONE_THREAD, initializer=_end_with, initargs=(os.getpid(),)
    )
    n_done = 0
    try:  # pool.map would cancel what is left, which a pool that is being killed trips over
        chunks = (tasks[start : start + chunk] for start in range(0, len(tasks), chunk))
        for future in [pool.submit(_all_quietly, function, part) for part in chunks]:
            results = future.result()
            n_done += len(results)
            yield from results
    except loky.BrokenProcessPool:
        message = "A worker was killed, perhaps for lack of memory. The rest runs on one core."
        warnings.warn(message, DataWarning, stacklevel=2)
        yield from (_quietly(function, task) for task in tasks[n_done:])
    finally:
        pool.shutdown(kill_workers=True)


def _end_with(parent: int) -> None:
    """A worker would otherwise wait for ever, if its parent were killed outright."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _all_quietly(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    return [_quietly(function, task) for task in tasks]


def _quietly(function: Callable[[Task], Result], task: Task) -> Result:
    with as_one_task(), warnings.catch_warnings(action="ignore"):  # the fit itself gave them
        return function(task)


@functools.cache
def _cores() -> int:
    import loky

    return int(loky.cpu_count())
