"""A quicker start for the hundreds of workers that the tests need.

A new interpreter spends a second or two on imports. Here they are done once, in a server, and
each worker is a fork of that. It is still a process of its own, which runs the same ``main``.
"""

import gc
import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
from multiprocessing import connection, forkserver
from pathlib import Path
from unittest import mock

IMPORTED_ONCE = [
    "simlab.engine.child",
    "simlab.checking.child",
    "simlab.estimators.frontier",
    "scipy.stats",
    "numba",
]
TESTS = str(Path(__file__).parent)

# multiprocessing can read an exit code only once, and also looks for them whenever it starts one.
_exit_codes = threading.Lock()


class ForkedProcess:
    """What ``simlab.engine.process`` uses of a ``subprocess.Popen``."""

    def __init__(self, module, environment):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(IMPORTED_ONCE)
        with mock.patch.dict(os.environ, environment):
            forkserver.ensure_running()

        commands_in, commands_out = context.Pipe(duplex=False)
        replies_in, replies_out = context.Pipe(duplex=False)
        errors = connection.Connection(os.dup(2), readable=False)
        streams = commands_in, replies_out, errors
        self._process = context.Process(target=_run_main, args=(module, environment, streams))
        with _exit_codes:
            self._process.start()

        self.pid = self._process.pid
        self.stdin = os.fdopen(os.dup(commands_out.fileno()), "wb")
        self.stdout = os.fdopen(os.dup(replies_in.fileno()), "rb")
        for end in (*streams, commands_out, replies_in):
            end.close()

    @property
    def returncode(self):
        with _exit_codes:
            return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        if not connection.wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired("a forked worker", timeout)
        return self.returncode

    def kill(self):
        self._process.kill()


def _run_main(module, environment, streams):
    """In the fork: take on what a new interpreter would have been given, and run the module."""
    gc.freeze()
    os.setsid()
    for descriptor, stream in enumerate(streams):
        os.dup2(stream.fileno(), descriptor)
        stream.close()
    os.environ.clear()
    os.environ.update(environment)
    # The tests' own folders would let it import code that a real worker cannot.
    sys.path[:] = [folder for folder in sys.path if not folder.startswith(TESTS)]
    importlib.import_module(module).main()
