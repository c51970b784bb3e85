"""How a child process talks with its parent, as the child sees it."""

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
# themselves.
IDLE_SECONDS = 300

_STARTED = time.time()

Send = Callable[[Any], None]


class Stopwatch(parallel.Alone):
    """Leaves compiling and the like out of a fit's time."""

    def __init__(self, send: Send) -> None:
        self._send, self._left_out = send, 0.0

    def read(self) -> float:
        """Seconds, without those that were left out."""
        return time.perf_counter() - self._left_out

    @contextlib.contextmanager
    def untimed(self, what: str) -> Iterator[None]:
        started = time.perf_counter()
        self._send(UNTIMED)
        try:
            yield
        finally:
            self._left_out += time.perf_counter() - started
            self._send(None)


def open_channel() -> tuple[queue.Queue[Any], Send]:
    """The parent's commands, and the function that answers. The process ends with its parent."""
    # Users' code may print or read; neither must touch the channel to the parent.
    commands, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    inbox: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(commands, inbox), daemon=True).start()

    def send(message: Any) -> None:
        content = pickle.dumps(message)
        replies.write(len(content).to_bytes(LENGTH_BYTES) + content)
        replies.flush()

    return inbox, send


def _listen(commands: BinaryIO, inbox: queue.Queue[Any]) -> None:
    try:
        while True:
            inbox.put(pickle.load(commands))
    except EOFError:
        pass
    except Exception:
        traceback.print_exc()
    leave()


def leave() -> None:
    """Take along whatever the fits have started, since the parent may not be there to do it."""
    kill_with_descendants(os.getpid(), _STARTED)
    os._exit(1)
