"""The process that runs users' code. It reads commands on stdin and answers after every step.

The first message is the study's pickled code. Each later one is a command: "probe" looks for
input errors in some cells, and "run" computes a batch. ``supervisor`` is the other side.
"""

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
from dgp.sample import Sample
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

# Errors, tracebacks and warnings are stored with every fit, so these keep wordy code from filling
# the disk.
MAX_ERROR_CHARACTERS = 8000
MAX_WARNING_CHARACTERS = 500
MAX_WARNINGS_PER_STEP = 20
# A chain of errors that caused each other is followed only this far, since it may be a loop.
MAX_CHAINED_ERRORS = 10

_CAUSE_BY_ERROR_TYPE = {InputError: "input", NotFiniteError: "nan", CrashError: CRASH}
# How R and compiled code say that memory, a file or a package is lacking.
_MACHINE_LACKS_SOMETHING = re.compile(
    "out of memory|bad_alloc|cannot allocate|memory exhausted|cannot open|no package called", re.I
)


def main() -> None:
    """Load the job that arrives first, then serve commands until the parent goes away."""
    inbox, send = open_channel()
    with contextlib.ExitStack() as stack, contextlib.suppress(queue.Empty, BrokenPipeError):
        try:
            with warnings.catch_warnings(action="ignore"):  # the client has shown these
                study_code = pickle.loads(inbox.get(timeout=IDLE_SECONDS))
                code = stack.enter_context(replicator(study_code))
        except InputError as error:
            send(error)
            return

        stopwatch = Stopwatch(send)
        stack.enter_context(parallel.watched_by(stopwatch))
        gc.freeze()  # spares every collection a walk over the imported modules
        send(None)  # the code has loaded without an error

        while True:
            command, *arguments = inbox.get(timeout=IDLE_SECONDS)
            if command == "probe":
                _probe(code, send, *arguments)
            else:
                _run(code, send, stopwatch.read, *arguments)
    leave()


def _probe(code: Replicator, send: Send, cells: list[Cell]) -> None:
    """Send each cell's input error or None, and stop after the first cell that has one."""
    send("ready")
    for cell in cells:
        problem = _input_error(code, cell)
        send(problem)
        if problem:
            return


def _input_error(code: Replicator, cell: Cell) -> tuple[int | None, InputError] | None:
    """Look for an input error in a cell's first sample, without fitting it.

    The error comes after the position of the estimator that has it, or after None if the DGP does.
    """
    position = None
    try:
        with warnings.catch_warnings(action="ignore"):
            sample = code.draw(cell, 0)
            arrays = true_arrays(sample)
            if arrays and arrays != true_arrays(code.draw(cell, 1)):
                raise InputError(
                    "the points of an array in the truth differ between samples. Give it at fixed "
                    "points, or give a value for each row as latent."
                )

            for position in cell.estimators:
                estimator = code.estimators[position]
                check_data = estimator.plugin.hook("check_data")
                if check_data:
                    check_data(sample.data, **estimator.options)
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
    n_skipped: int,
    allowed_seconds: float,
) -> None:
    """For each replication send the truth, or the DGP's failure, and then each fit's record.

    A record comes after a list of what has been imported, whenever that may have grown. The first
    replication leaves out ``n_skipped`` estimators, and none after it starts once
    ``allowed_seconds`` have passed.
    """
    send("ready")
    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = list(warnings.filters)
        deadline = clock() + allowed_seconds

        for rep in range(batch.start, batch.stop):
            is_first = rep == batch.start
            if not is_first and clock() > deadline:
                send(OUT_OF_TIME)
                return

            try:
                sample = code.draw(batch.cell, rep)
            except BaseException as error:
                _take_warnings(caught, "", filters)
                send(tuple(_dgp_failure(rep, error)))
                continue
            truth = dict(sample.truth)
            dgp_warnings = _take_warnings(caught, "DGP: ", filters)
            send(truth)

            positions = batch.estimators[n_skipped:] if is_first else batch.estimators
            for position in positions:
                record = _fit(code, clock, position, sample, batch.cell, rep)
                record.warnings.extend(dgp_warnings + _take_warnings(caught, "", filters))
                _report_imports(send, len(sys.modules) + len(r_process.VERSIONS))
                send(tuple(record))


def _fit(
    code: Replicator,
    clock: Callable[[], float],
    position: int,
    sample: Sample,
    cell: Cell,
    rep: int,
) -> Record:
    """The record of one estimator's fit or failure, as yet without its warnings."""
    started = clock()
    try:
        estimate = code.fit(position, sample.data, cell, rep)
        seconds = clock() - started
        values = stored_values(estimate, sample, code.level)
        return Record(rep, estimate.status, seconds, estimate.loglik, values, [])
    except BaseException as error:
        cause = _cause(error)
        seconds = clock() - started
        return failure(rep, dict(sample.truth), cause, _message(error), seconds, _traceback(error))


def _dgp_failure(rep: int, error: BaseException) -> Record:
    """The record of a replication whose sample could not be drawn."""
    cause = MACHINE if _cause(error) == MACHINE else "dgp"
    return failure(rep, {}, cause, f"DGP: {_message(error)}", 0.0, _traceback(error))


def _cause(error: BaseException) -> str:
    """The cause under which a failure is stored."""
    if _has_machine_error_in_chain(error):
        return MACHINE
    if type(error) in _CAUSE_BY_ERROR_TYPE:
        return _CAUSE_BY_ERROR_TYPE[type(error)]
    if _MACHINE_LACKS_SOMETHING.search(str(error)):
        return MACHINE
    return "exception"


def _has_machine_error_in_chain(error: BaseException) -> bool:
    """Whether an error, or one that it wraps, is about a file, a package or memory."""
    for _ in range(MAX_CHAINED_ERRORS):
        if isinstance(error, OSError | ImportError | MemoryError):
            return True
        if error.__cause__:
            error = error.__cause__
        elif error.__context__ and not error.__suppress_context__:
            error = error.__context__
        else:
            break
    return False


@functools.lru_cache(maxsize=1)
def _report_imports(send: Send, _n_imported: int) -> None:
    """Tell the parent where each top-level module or package lies.

    The cache makes a call do nothing unless ``_n_imported`` has changed since the last one.
    """
    places: set[str] = set()
    for name, module in list(sys.modules.items()):
        if "." in name:
            continue
        attributes = getattr(module, "__dict__", {})
        if attributes.get("__path__"):
            places.update(attributes["__path__"])
        elif attributes.get("__file__"):
            places.add(attributes["__file__"])
    send(Imported(places, r_process.VERSIONS))


def _take_warnings(
    caught: list[warnings.WarningMessage], prefix: str, filters: list[Any]
) -> list[str]:
    """Empty ``caught`` and return its distinct messages. Undo any filter that the step set."""
    if warnings.filters != filters:
        warnings.filters = list(filters)
    if not caught:
        return []

    messages = [f"{prefix}{warning.category.__name__}: {warning.message}" for warning in caught]
    caught.clear()
    distinct = list(dict.fromkeys(messages))[:MAX_WARNINGS_PER_STEP]
    return [_storable(message[:MAX_WARNING_CHARACTERS]) for message in distinct]


def _message(error: BaseException) -> str:
    """An error's text as it is stored, after a word for its kind."""
    if isinstance(error, CrashError):
        prefix = "Crash: "
    elif isinstance(error, InputError):
        prefix = ""
    else:
        prefix = f"{type(error).__name__}: "
    return _storable(f"{prefix}{error}"[:MAX_ERROR_CHARACTERS])


def _traceback(error: BaseException) -> str:
    """The end of an error's traceback, without the frames of the engine and of the bridges."""
    report = traceback.TracebackException.from_exception(error)
    hidden_folders = (
        __file__.removesuffix("child.py"),
        r_process.__file__.removesuffix("r_process.py"),
    )
    report.stack[:] = [
        frame for frame in report.stack if not frame.filename.startswith(hidden_folders)
    ]
    return _storable("".join(report.format())[-MAX_ERROR_CHARACTERS:])


def _storable(text: str) -> str:
    """The text with escapes for the characters that UTF-8 cannot hold."""
    return text.encode(errors="backslashreplace").decode()
