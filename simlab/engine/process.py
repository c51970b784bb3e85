"""A child process that runs users' code, as its parent sees it."""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import threading
import time
import weakref
from typing import Any

from simlab.engine.descendants import kill_with_descendants
from simlab.names.built_ins import PACKAGE_ROOT

# Each reply starts with its length.
LENGTH_BYTES = 4
# Sent before work that no timeout applies to. Its end is a message too.
UNTIMED = "untimed"
# Sent in place of a replication, once the task's time is up.
OUT_OF_TIME = "out of time"

_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
_ENVIRONMENT = {f"{name}_NUM_THREADS": "1" for name in _THREAD_SETTINGS} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONHASHSEED": "0",  # the order of a set of strings must not differ between workers
}
_BOOT = (
    "import gc, sys; gc.disable(); sys.path.append(sys.argv[1]); "
    "from {module} import main; gc.enable(); main()"
)
_TICK = 0.1
# A child whose pipe is full waits, so naps are kept short enough to fill about this much of it.
_PIPE_BYTES, _AIMED_BYTES = 1 << 16, 24_000
# A child keeps two pipes open here, and has four more while it starts.
_FILES_PER_CHILD, _OTHER_FILES = 2, 200
_starting = threading.Lock()


class DiedError(Exception):
    """The process has ended, with this exit code."""

    def __init__(self, code: int, timed_out: bool) -> None:
        self.code, self.timed_out = code, timed_out


def room_for_children(wanted: int) -> int:
    """Raise the limit on open files as far as is needed, and say how many children then fit."""
    if sys.platform == "win32":
        return wanted
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= (
        needed := _FILES_PER_CHILD * wanted + _OTHER_FILES
    ):
        return wanted
    with contextlib.suppress(OSError, ValueError):
        raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    return max(min(wanted, (soft - _OTHER_FILES) // _FILES_PER_CHILD), 1)


class Child:
    """A ``module``'s main. If its steps are ``timed``, a thread ends it when one takes too long."""

    def __init__(self, timed: bool, module: str = "simlab.engine.child") -> None:
        with _starting:
            self._started = time.time()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _BOOT.format(module=module), str(PACKAGE_ROOT)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,  # Ctrl-C is for the client, and must not look like a crash
            )
        for pipe in (self.process.stdin, self.process.stdout):
            weakref.finalize(self, _close, pipe)
        self._allowance: list[float] | None = None
        self._timed_out, self.untimed_seconds = False, 0.0
        self._unread, self._longest_nap = bytearray(), math.inf
        threading.Thread(target=self._watch, args=(timed,), daemon=True).start()

    def clock(self) -> float:
        """Seconds, without those of work that is not timed."""
        return time.perf_counter() - self.untimed_seconds

    def send(self, message: Any) -> None:
        """If the process has died, ``receive`` reports that."""
        assert self.process.stdin
        with contextlib.suppress(OSError):
            self.process.stdin.write(pickle.dumps(message))
            self.process.stdin.flush()

    def receive(self, timeout: float | None = None, nap: float = 0.0) -> Any:
        """The next reply. A nap before a read lets quick replies pile up, to save wake-ups."""
        while (message := self._next(timeout, nap)) == UNTIMED:
            started = time.perf_counter()
            self._next(None, 0.0)
            self.untimed_seconds += time.perf_counter() - started
        return message

    def kill(self) -> None:
        """End the process, and whatever it has started."""
        if self.process.returncode is None:
            self._kill_group()

    def _next(self, timeout: float | None, nap: float) -> Any:
        while True:
            end = LENGTH_BYTES + int.from_bytes(self._unread[:LENGTH_BYTES])
            if len(self._unread) >= end:
                message = pickle.loads(self._unread[LENGTH_BYTES:end])
                del self._unread[:end]
                return message
            napped = min(nap, self._longest_nap)
            if napped:
                time.sleep(napped)
            count = self._read(timeout)
            if napped and (count > _AIMED_BYTES or napped < nap):
                self._longest_nap = max(napped * min(_AIMED_BYTES / count, 2.0), 0.001)

    def _read(self, timeout: float | None) -> int:
        """How many bytes came."""
        assert self.process.stdout
        self._allowance = None if timeout is None else [timeout]
        content = os.read(self.process.stdout.fileno(), _PIPE_BYTES)
        self._allowance = None
        self._unread += content
        if not content:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self.kill()
            raise DiedError(self.process.wait(), self._timed_out)
        return len(content)

    def _kill_group(self) -> None:
        kill_with_descendants(self.process.pid, self._started)
        with contextlib.suppress(OSError):
            self.process.kill()

    def _watch(self, timed: bool) -> None:
        # Counting ticks, not reading the clock, keeps a suspended laptop from timing out a fit.
        while timed and self.process.poll() is None:
            allowance = self._allowance
            time.sleep(_TICK)
            if allowance is not None and allowance is self._allowance:
                allowance[0] -= _TICK
                if allowance[0] <= 0:
                    self._timed_out = True
                    self.kill()
        self.process.wait()
        self._kill_group()  # anything that the fit started


def _close(pipe: Any) -> None:
    with contextlib.suppress(OSError):
        pipe.close()
