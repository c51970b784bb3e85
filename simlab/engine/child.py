"""The process that runs users' code. It reads commands on stdin and answers after every step."""

import contextlib
import functools
import gc
import pickle
import queue
import re
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from dgp.errors import InputError
from simlab.bridges import r_process
from simlab.engine.channel import IDLE_SECONDS, Send, Stopwatch, leave, open_channel
from simlab.engine.job import Batch, Imported
from simlab.engine.process import OUT_OF_TIME
from simlab.engine.replication import Replicator, replicator
from simlab.engine.returned_values import NotFiniteError, stored_values, true_arrays
from simlab.errors import CrashError
from simlab.inference import parallel
from simlab.store.records import CRASH, MACHINE, Record, failure
from simlab.study.design import Cell

MAX_TEXT = 8000
_LACKS = re.compile(
    "out of memory|bad_alloc|cannot allocate|memory exhausted|cannot open|no package called", re.I
)


def main() -> None:
    """Load the job that arrives first, then serve commands until the parent goes away."""
    inbox, send = open_channel()
    with contextlib.ExitStack() as stack, contextlib.suppress(queue.Empty, BrokenPipeError):
        try:
            with warnings.catch_warnings(action="ignore"):  # the client has shown these
                code = stack.enter_context(
                    replicator(pickle.loads(inbox.get(timeout=IDLE_SECONDS)))
                )
        except InputError as error:
            send(error)
            return
        stack.enter_context(parallel.watched_by(stopwatch := Stopwatch(send)))
        gc.freeze()  # spares every collection a walk over the imported modules
        send(None)
        while True:
            command, *arguments = inbox.get(timeout=IDLE_SECONDS)
            if command == "probe":
                _probe(code, send, *arguments)
            else:
                _run(code, send, stopwatch.read, *arguments)
    leave()


def _probe(code: Replicator, send: Send, cells: list[Cell]) -> None:
    """Answer for each cell, up to the first that has an input error."""
    send("ready")
    for cell in cells:
        send(found := _input_error(code, cell))
        if found:
            return


def _input_error(code: Replicator, cell: Cell) -> tuple[int | None, InputError] | None:
    """With the position of the estimator that has it, or None for the DGP."""
    position = None
    try:
        with warnings.catch_warnings(action="ignore"):
            sample = code.draw(cell, 0)
            if true_arrays(sample) and true_arrays(sample) != true_arrays(code.draw(cell, 1)):
                raise InputError(
                    "the points of an array in the truth differ between samples. Give it at fixed "
                    "points, or give a value for each row as latent."
                )
            for position in cell.estimators:
                estimator = code.estimators[position]
                if check := estimator.plugin.hook("check_data"):
                    check(sample.data, **estimator.options)
    except InputError as error:
        return position, InputError(error.problem, error.key)
    except BaseException:  # the run will meet it again, and count it
        pass
    return None


def _run(
    code: Replicator,
    send: Send,
    clock: Callable[[], float],
    batch: Batch,
    skip: int,
    allowed: float,
) -> None:
    """For each replication send the truth, or the DGP's failure, and then each fit's record.

    A record comes after a list of what has been imported, whenever that may have grown. The first
    replication leaves out ``skip`` estimators, and none after it starts once ``allowed`` seconds
    have passed.
    """
    send("ready")
    with warnings.catch_warnings(record=True, action="always") as caught:
        filters, deadline = list(warnings.filters), clock() + allowed
        for rep in range(batch.start, batch.stop):
            if rep > batch.start and clock() > deadline:
                send(OUT_OF_TIME)
                return
            positions, skip = batch.estimators[skip:], 0
            try:
                sample = code.draw(batch.cell, rep)
            except BaseException as error:
                _drain(caught, "", filters)
                cause = MACHINE if _cause(error) == MACHINE else "dgp"
                send(tuple(failure(rep, {}, cause, f"DGP: {_line(error)}", 0.0, _trace(error))))
                continue
            truth, from_dgp = dict(sample.truth), _drain(caught, "DGP: ", filters)
            send(truth)
            for position in positions:
                started = clock()
                try:
                    estimate = code.fit(position, sample.data, batch.cell, rep)
                    seconds, values = clock() - started, stored_values(estimate, sample, code.level)
                    record = Record(rep, estimate.status, seconds, estimate.loglik, values, [])
                except BaseException as error:
                    cause, seconds = _cause(error), clock() - started
                    record = failure(rep, truth, cause, _line(error), seconds, _trace(error))
                record.warnings.extend(from_dgp + _drain(caught, "", filters))
                _report_imports(send, len(sys.modules) + len(r_process.VERSIONS))
                send(tuple(record))


def _cause(error: BaseException) -> str:
    """An error that wraps one of the machine's is the machine's too."""
    link: BaseException | None = error
    for _ in range(10):
        if isinstance(link, OSError | ImportError | MemoryError):
            return MACHINE
        link = link and (
            link.__cause__ or (None if link.__suppress_context__ else link.__context__)
        )
    causes = {InputError: "input", NotFiniteError: "nan", CrashError: CRASH}
    return causes.get(type(error), MACHINE if _LACKS.search(str(error)) else "exception")


@functools.lru_cache(maxsize=1)
def _report_imports(send: Send, _count: int) -> None:
    """Say where each top-level module or package lies, whenever their count has changed."""
    places: set[str] = set()
    for name, module in list(sys.modules.items()):
        if "." not in name:
            found = getattr(module, "__dict__", {})
            places.update(found.get("__path__") or filter(None, [found.get("__file__")]))
    send(Imported(places, r_process.VERSIONS))


def _drain(caught: Any, prefix: str, filters: list[Any]) -> list[str]:
    """Take a step's warnings, and undo any filter that it set."""
    if warnings.filters != filters:
        warnings.filters = list(filters)
    if not caught:
        return []
    messages = dict.fromkeys(f"{prefix}{w.category.__name__}: {w.message}" for w in caught)
    caught.clear()
    return [_storable(message[:500]) for message in list(messages)[:20]]


def _line(error: BaseException) -> str:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    kind = "Crash: " if isinstance(error, CrashError) else kind
    return _storable(f"{kind}{error}"[:MAX_TEXT])


def _trace(error: BaseException) -> str:
    """The traceback without the engine's own frames."""
    report = traceback.TracebackException.from_exception(error)
    here = (__file__.removesuffix("child.py"), r_process.__file__.removesuffix("r_process.py"))
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(here)]
    return _storable("".join(report.format())[-MAX_TEXT:])


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
