"""A child process that runs users' code, as its parent sees it. ``channel`` is the child's side."""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import threading
import time
import weakref
from dataclasses import dataclass
from typing import Any

from simlab.engine.descendants import kill_with_descendants
from simlab.names.built_ins import PACKAGE_ROOT

# Each reply starts with its length, in this many bytes.
LENGTH_BYTES = 4
# Sent before work that no timeout applies to. Its end is a message too.
UNTIMED = "untimed"
# Sent in place of a replication, once the task's time is up.
OUT_OF_TIME = "out of time"

# There is a child for each core, so each keeps its numerical libraries to one thread.
_THREADED_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
_ENVIRONMENT = {f"{name}_NUM_THREADS": "1" for name in _THREADED_LIBRARIES} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONHASHSEED": "0",  # the order of a set of strings must not differ between workers
}
_START_SCRIPT = (
    "import gc, sys; gc.disable(); sys.path.append(sys.argv[1]); "
    "from {module} import main; gc.enable(); main()"
)

# A timeout is counted down in steps of this length, which is therefore its precision.
_TICK_SECONDS = 0.1
# A child that has closed its pipe gets this long to exit, so that its own exit code is reported.
_EXIT_SECONDS = 1

# What a pipe holds on Linux.
_PIPE_BYTES = 1 << 16
# A child whose pipe is full waits, so naps are kept short enough to fill about this much of it.
_TARGET_BYTES_PER_NAP = 24_000
# The limit on naps at most doubles at a time, so that one quiet spell does not lift it.
_MAX_NAP_GROWTH = 2.0
# Nor does it shrink toward 0, from which it would be slow to grow back.
_LOWEST_NAP_LIMIT_SECONDS = 0.001

# A child keeps two pipes open here, and has four more while it starts. So children start one at a
# time, and those four count among the other files, with Dask's and the store's.
_FILES_PER_CHILD = 2
_OTHER_FILES = 200
_starting = threading.Lock()


class DiedError(Exception):
    """The process has ended with this exit ``code``. It was killed here if it ``timed_out``."""

    def __init__(self, code: int, timed_out: bool) -> None:
        self.code = code
        self.timed_out = timed_out


def room_for_children(n_wanted: int) -> int:
    """Raise the limit on open files as far as is needed, and say how many children then fit."""
    if sys.platform == "win32":
        return n_wanted
    import resource

    limit, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    n_needed = _FILES_PER_CHILD * n_wanted + _OTHER_FILES
    if limit == resource.RLIM_INFINITY or limit >= n_needed:
        return n_wanted

    with contextlib.suppress(OSError, ValueError):
        raised = n_needed if hard_limit == resource.RLIM_INFINITY else min(n_needed, hard_limit)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard_limit))
        limit = raised

    n_fitting = (limit - _OTHER_FILES) // _FILES_PER_CHILD
    return max(min(n_wanted, n_fitting), 1)


@dataclass
class _Countdown:
    """The time left for one read. Each read has its own, so the watcher can tell reads apart."""

    seconds: float


class Child:
    """A process that runs the ``main`` of a module.

    If its steps are ``timed``, a thread ends it when one of them takes too long.
    """

    def __init__(self, timed: bool, module: str = "simlab.engine.child") -> None:
        with _starting:
            self._started = time.time()
            self.process = _start_process(module, os.environ | _ENVIRONMENT)
        for pipe in (self.process.stdin, self.process.stdout):
            weakref.finalize(self, _close_quietly, pipe)

        self._countdown: _Countdown | None = None
        self._timed_out = False
        self._untimed_seconds = 0.0
        self._unread = bytearray()
        self._nap_limit = math.inf
        threading.Thread(target=self._watch, args=(timed,), daemon=True).start()

    def clock(self) -> float:
        """The time in seconds, less all that the child has spent on untimed work."""
        return time.perf_counter() - self._untimed_seconds

    def send(self, message: Any) -> None:
        """Send a message. If the process has died, it is ``receive`` that reports it."""
        assert self.process.stdin
        with contextlib.suppress(OSError):
            self.process.stdin.write(pickle.dumps(message))
            self.process.stdin.flush()

    def receive(self, timeout: float | None = None, nap: float = 0.0) -> Any:
        """Return the next reply, or raise ``DiedError`` if the process ends first.

        A sleep of ``nap`` seconds before a read lets quick replies pile up, to save wake-ups.
        """
        while True:
            message = self._next_message(timeout, nap)
            if message != UNTIMED:
                return message

            started = time.perf_counter()
            self._next_message(None, 0.0)  # which marks the end of the untimed work
            self._untimed_seconds += time.perf_counter() - started

    def kill(self) -> None:
        """End the process, and whatever it has started."""
        if self.process.returncode is None:
            self._kill_group()

    def _next_message(self, timeout: float | None, nap: float) -> Any:
        """Read from the pipe until a whole message has come, and unpickle it."""
        while True:
            end = LENGTH_BYTES + int.from_bytes(self._unread[:LENGTH_BYTES])
            if len(self._unread) >= end:
                message = pickle.loads(self._unread[LENGTH_BYTES:end])
                del self._unread[:end]
                return message
            self._nap_and_read(timeout, nap)

    def _nap_and_read(self, timeout: float | None, wanted_nap: float) -> None:
        """Sleep and then read, and fit the limit on naps to how fast the pipe fills."""
        nap = min(wanted_nap, self._nap_limit)
        if nap:
            time.sleep(nap)
        n_bytes = self._read(timeout)

        was_too_long = n_bytes > _TARGET_BYTES_PER_NAP
        was_cut_short = nap < wanted_nap
        if nap and (was_too_long or was_cut_short):
            growth = min(_TARGET_BYTES_PER_NAP / n_bytes, _MAX_NAP_GROWTH)
            self._nap_limit = max(nap * growth, _LOWEST_NAP_LIMIT_SECONDS)

    def _read(self, timeout: float | None) -> int:
        """Wait for bytes from the child, add them to the unread ones, and return their number."""
        assert self.process.stdout
        self._countdown = None if timeout is None else _Countdown(timeout)
        content = os.read(self.process.stdout.fileno(), _PIPE_BYTES)
        self._countdown = None
        self._unread += content

        if not content:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_EXIT_SECONDS)
            self.kill()
            raise DiedError(self.process.wait(), self._timed_out)
        return len(content)

    def _kill_group(self) -> None:
        kill_with_descendants(self.process.pid, self._started)
        with contextlib.suppress(OSError):
            self.process.kill()

    def _watch(self, timed: bool) -> None:
        """In a thread: kill the child if a read outlasts its timeout, and clean up after it."""
        # Counting ticks, not reading the clock, keeps a suspended laptop from timing out a fit.
        while timed and self.process.poll() is None:
            countdown = self._countdown
            time.sleep(_TICK_SECONDS)
            if countdown is not None and countdown is self._countdown:
                countdown.seconds -= _TICK_SECONDS
                if countdown.seconds <= 0:
                    self._timed_out = True
                    self.kill()

        self.process.wait()
        self._kill_group()  # anything that the fit started


def _start_process(module: str, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    """Start a new interpreter that runs the ``main`` of a module, with pipes to and from it."""
    script = _START_SCRIPT.format(module=module)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", script, str(PACKAGE_ROOT)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,  # Ctrl-C is for the client, and must not look like a crash
    )


def _close_quietly(pipe: Any) -> None:
    with contextlib.suppress(OSError):
        pipe.close()
