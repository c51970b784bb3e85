"""How a child process talks with its parent, as the child sees it.

Commands arrive pickled on standard input. Replies leave on standard output, each after its length.
"""

import contextlib
import os
import pickle
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from simlab.engine.descendants import kill_with_descendants
from simlab.engine.process import LENGTH_BYTES, UNTIMED
from simlab.inference import parallel

# A client that was killed cannot close its children on a shared cluster, so they leave by
# themselves after this long without a command.
IDLE_SECONDS = 300

_STARTED = time.time()

# The file descriptors of the standard streams.
_STDIN = 0
_STDOUT = 1
_STDERR = 2

# Sends one reply to the parent.
Send = Callable[[Any], None]


class Stopwatch(parallel.SingleCoreListener):
    """A clock that leaves compiling and the like out of a fit's time."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._untimed_seconds = 0.0

    def read(self) -> float:
        """The time in seconds, less all that was spent on untimed work."""
        return time.perf_counter() - self._untimed_seconds

    @contextlib.contextmanager
    def untimed(self, activity: str) -> Iterator[None]:
        """Stop this clock, and the parent's timeout, while the context lasts."""
        started = time.perf_counter()
        self._send(UNTIMED)
        try:
            yield
        finally:
            self._untimed_seconds += time.perf_counter() - started
            self._send(None)


def open_channel() -> tuple[queue.Queue[Any], Send]:
    """Return the queue of the parent's commands, and the function that answers them.

    From now on, this process ends when its parent does.
    """
    # Users' code may print or read; neither must touch the channel to the parent.
    commands = os.fdopen(os.dup(_STDIN), "rb")
    replies = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    os.dup2(_STDERR, _STDOUT)
    sys.stdout = sys.stderr

    inbox: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(commands, inbox), daemon=True).start()

    def send(message: Any) -> None:
        content = pickle.dumps(message)
        replies.write(len(content).to_bytes(LENGTH_BYTES) + content)
        replies.flush()

    return inbox, send


def _listen(commands: BinaryIO, inbox: queue.Queue[Any]) -> None:
    """Queue each command as it arrives, and end the process when the parent's pipe closes."""
    try:
        while True:
            inbox.put(pickle.load(commands))
    except EOFError:
        pass
    except Exception:
        traceback.print_exc()
    leave()


def leave() -> None:
    """End this process and all that its fits started, since the parent may be gone."""
    kill_with_descendants(os.getpid(), _STARTED)
    os._exit(1)
