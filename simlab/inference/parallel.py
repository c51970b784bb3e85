"""Runs the refits behind an interval or a test: here while that is quick, and else on all cores."""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

# Work that will take this long is announced. Other processes take a second or two to start.
LONG_SECONDS, PARALLEL_SECONDS = 2.0, 6.0

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


class Onlooker:
    """Is told how long work is going. This one shows nothing."""

    may_use_cores = True

    def fitted(self, estimate: Any) -> None:
        """The fit is known, and its intervals are still to come."""

    def progress(self, what: str, done: int, total: int) -> None:
        """Called only once the work has turned out to be long."""


class _Alone(Onlooker):
    may_use_cores = False


_onlooker = ContextVar("onlooker", default=Onlooker())  # noqa: B039


def onlooker() -> Onlooker:
    """The one in force."""
    return _onlooker.get()


@contextlib.contextmanager
def watched_by(other: Onlooker) -> Iterator[None]:
    """Tell another onlooker, unless this work is itself one task of many."""
    token = _onlooker.set(other if onlooker().may_use_cores else onlooker())
    try:
        yield
    finally:
        _onlooker.reset(token)


def as_one_task() -> contextlib.AbstractContextManager[None]:
    """Keep quiet and to one core, since others are at work on the rest."""
    return watched_by(_Alone())


def each(
    function: Callable[[Task], Result], tasks: Sequence[Task], what: str
) -> Generator[Result, None, None]:
    """The results in order, which do not depend on where they were computed."""
    started, watcher = time.monotonic(), onlooker()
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


def _elsewhere(
    function: Callable[[Task], Result], tasks: Sequence[Task], chunk: int
) -> Generator[Result, None, None]:
    import loky  # unlike multiprocessing, it needs no main guard in the user's script

    pool = loky.ProcessPoolExecutor(min(_cores(), len(tasks)), env=_ONE_THREAD)
    try:  # pool.map would cancel what is left, which a pool that is being killed trips over
        chunks = (tasks[start : start + chunk] for start in range(0, len(tasks), chunk))
        for future in [pool.submit(_all_quietly, function, part) for part in chunks]:
            yield from future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _all_quietly(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    return [_quietly(function, task) for task in tasks]


def _quietly(function: Callable[[Task], Result], task: Task) -> Result:
    with as_one_task(), warnings.catch_warnings(action="ignore"):  # the fit itself gave them
        return function(task)


@functools.cache
def _cores() -> int:
    import loky

    return int(loky.cpu_count())
