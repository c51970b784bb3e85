"""Runs a fit's long work: in this process while that is quick, and else on all cores.

``map_tasks`` spreads separate tasks over processes, and ``over_rows`` spreads compiled code over
threads. Both consult the *progress listener* in force, which shows how the work is going and says
whether other cores may be used.
"""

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

# Work that will take this long is announced, so that the user knows what the wait is for.
LONG_SECONDS = 2.0
# Other processes take a second or two to start, so they are used only if this much work is left.
PARALLEL_SECONDS = 6.0
# Threads are worth waking for this much work.
THREAD_SECONDS = 0.01

# Quick tasks go to another process in chunks of about this much work, to save on messages.
_CHUNK_SECONDS = 0.3
# Before threads are woken, one row in this many is timed, to learn how long the others will take.
_ROWS_PER_TIMED_ROW = 32
# Rows differ in cost, so each thread gets several blocks, and none is left with a long last one.
_BLOCKS_PER_THREAD = 8
# A worker looks this often for its parent, so it soon follows one that was killed.
_PARENT_CHECK_SECONDS = 0.5
# Each worker has one core, so its numerical libraries must start no threads.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


class ProgressListener:
    """Is told how long work is going. This base class shows nothing."""

    may_use_cores = True

    def fitted(self, estimate: Any) -> None:
        """Called when the fit is known, and its intervals are still to come."""

    def progress(self, activity: str, done: int, total: int) -> None:
        """Called after each task of an activity, once that has turned out to be long."""

    def status(self, line: str) -> None:
        """Called, perhaps often, with a line that says what a search is doing now."""

    @contextlib.contextmanager
    def untimed(self, activity: str) -> Iterator[None]:
        """Surrounds work that is done once for many fits, and should count against no timeout."""
        yield


class SingleCoreListener(ProgressListener):
    """The listener for work that is one task of many, and so must keep to one core."""

    may_use_cores = False


_progress_listener = ContextVar("progress_listener", default=ProgressListener())  # noqa: B039


def progress_listener() -> ProgressListener:
    """The progress listener that is in force."""
    return _progress_listener.get()


@contextlib.contextmanager
def watched_by(listener: ProgressListener) -> Iterator[None]:
    """Put a listener in force for a while, unless this work is itself one task of many."""
    current = progress_listener()
    token = _progress_listener.set(listener if current.may_use_cores else current)
    try:
        yield
    finally:
        _progress_listener.reset(token)


def as_one_task() -> contextlib.AbstractContextManager[None]:
    """Keep quiet and to one core for a while, since other cores are at work on other tasks."""
    return watched_by(SingleCoreListener())


def map_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], activity: str
) -> Generator[Result, None, None]:
    """Yield the function's result for each task, in order.

    The tasks start in this process, and move to others once they prove slow. The results do not
    depend on where they were computed. ``activity`` names the work in progress messages.
    """
    listener = progress_listener()
    started = time.monotonic()
    for n_done, task in enumerate(tasks, 1):
        yield _run_quietly(function, task)

        elapsed = time.monotonic() - started
        seconds_left = elapsed / n_done * (len(tasks) - n_done)
        can_forecast = elapsed > LONG_SECONDS / 10
        if not (can_forecast and elapsed + seconds_left > LONG_SECONDS):
            continue
        listener.progress(activity, n_done, len(tasks))

        if seconds_left > PARALLEL_SECONDS and listener.may_use_cores and _cores() > 1:
            chunk_size = max(1, round(_CHUNK_SECONDS * n_done / elapsed))
            with contextlib.closing(
                _in_other_processes(function, tasks[n_done:], chunk_size)
            ) as results:
                for count, result in enumerate(results, n_done + 1):
                    listener.progress(activity, count, len(tasks))
                    yield result
            return


def over_rows(work: Callable[[int, int], int], n_rows: int) -> None:
    """Call ``work(start, stop)`` until it has done every row, on several threads if that pays.

    ``work`` must free the GIL. It may do only the first of its rows, and returns how many it did.
    Ctrl-C takes effect between calls.
    """
    n_threads = _thread_count() if progress_listener().may_use_cores else 1
    first_stop = n_rows if n_threads == 1 else 1 + n_rows // _ROWS_PER_TIMED_ROW
    started = time.monotonic()
    n_done = work(0, first_stop)
    n_left = n_rows - n_done
    seconds_left = (time.monotonic() - started) / n_done * n_left
    abandoned = threading.Event()

    def finish(start: int, stop: int) -> None:
        while start < stop and not abandoned.is_set():
            start += work(start, stop)

    if n_threads == 1 or seconds_left < THREAD_SECONDS:
        finish(n_done, n_rows)
        return

    n_blocks = _BLOCKS_PER_THREAD * n_threads
    edges = [n_done + n_left * block // n_blocks for block in range(n_blocks + 1)]
    try:
        list(_thread_pool(os.getpid(), n_threads).map(finish, edges[:-1], edges[1:]))
    finally:
        abandoned.set()


def _thread_count() -> int:
    """The number of threads to use: one for each core, unless the environment sets fewer."""
    settings = [os.environ.get(f"{name}_NUM_THREADS", "") for name in ("OMP", "NUMBA")]
    limits = [int(setting) for setting in settings if setting.isdecimal()]
    return max(1, min([_cores(), *limits]))


@functools.cache
def _thread_pool(process_id: int, n_threads: int) -> ThreadPoolExecutor:
    """A pool of threads for each process, since a forked process has none of its parent's."""
    return ThreadPoolExecutor(n_threads)


def _in_other_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], chunk_size: int
) -> Generator[Result, None, None]:
    """Yield the results in order from a pool of processes, or from this one if a worker dies."""
    import loky  # unlike multiprocessing, it needs no main guard in the user's script

    pool = loky.ProcessPoolExecutor(
        min(_cores(), len(tasks)),
        env=_ONE_THREAD,
        initializer=_exit_with_parent,
        initargs=(os.getpid(),),
    )
    n_done = 0
    try:
        # pool.map would cancel what is left, which a pool that is being killed trips over.
        futures = [
            pool.submit(_run_all_quietly, function, tasks[start : start + chunk_size])
            for start in range(0, len(tasks), chunk_size)
        ]
        for future in futures:
            results = future.result()
            n_done += len(results)
            yield from results
    except loky.BrokenProcessPool:
        message = "A worker was killed, perhaps for lack of memory. The rest runs on one core."
        warnings.warn(message, DataWarning, stacklevel=2)
        yield from (_run_quietly(function, task) for task in tasks[n_done:])
    finally:
        pool.shutdown(kill_workers=True)


def _exit_with_parent(parent_id: int) -> None:
    """End this worker when its parent ends. It would wait for ever on one that was killed."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run_all_quietly(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    return [_run_quietly(function, task) for task in tasks]


def _run_quietly(function: Callable[[Task], Result], task: Task) -> Result:
    """Run one task on one core, without the warnings, which the fit itself has already given."""
    with as_one_task(), warnings.catch_warnings(action="ignore"):
        return function(task)


@functools.cache
def _cores() -> int:
    import loky

    return int(loky.cpu_count())
