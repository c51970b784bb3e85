"""One long-lived R process, which has run a user's file and then answers requests.

A request goes to R's standard input, as its length and then a serialised list. The reply is a line
of JSON on R's standard output, after a random *mark* that tells it from what the code prints. The
other side of this exchange is serve.R.
"""

import contextlib
import json
import shutil
import struct
import subprocess
import sys
import uuid
import warnings
import weakref
from pathlib import Path
from typing import Any, NamedTuple

from dgp.errors import InputError
from simlab.bridges.r_files import RCode
from simlab.bridges.r_values import serialised
from simlab.errors import CrashError, ending
from simlab.inference import parallel

# The versions of R and of the packages that it has loaded for this process.
VERSIONS: dict[str, str] = {}

# An idle R leaves at once when its input ends. One that takes longer is busy, and is killed.
EXIT_SECONDS = 1

_SERVER = Path(__file__).with_name("serve.R")
# This runs the server in an environment of its own, where the user's names hide nothing.
_RUN_SERVER = "source(commandArgs(TRUE)[[1]],local=new.env(parent=baseenv()))"


class RError(Exception):
    """The R code stopped with an error."""


class RWarning(UserWarning):
    """The R code gave a warning."""


class RValue(NamedTuple):
    """A vector, a list or a matrix from R."""

    items: list[Any]  # floats or texts, or for a list further values and None
    names: list[str]  # of the items, or of a matrix's rows; empty if there are none
    columns: int  # how many a matrix has, and otherwise 0


def find_r() -> str:
    """The path of Rscript, the program that runs R's scripts."""
    if path := shutil.which("Rscript"):
        return path
    raise InputError(
        "this needs R, and Rscript is not on the PATH. Install R (on Debian or Ubuntu: apt install "
        "r-base-core), or add its bin folder to the PATH."
    )


class RProcess:
    """An R that has run some code.

    It starts on first use, and again after a crash. It ends when nothing refers to it.
    """

    def __init__(self, code: RCode) -> None:
        self._code = code
        self._mark = uuid.uuid4().hex
        self._process: subprocess.Popen[bytes] | None = None

    def request(self, command: str, **arguments: Any) -> RValue | None:
        """Run one of the commands in serve.R. R's warnings and errors become Python's."""
        if self._process is None:
            with parallel.progress_listener().untimed("Starting R"):
                self._start()
        return self._exchange({"command": command} | arguments)

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [find_r(), "-e", _RUN_SERVER, str(_SERVER), self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._finalizer = weakref.finalize(self, _end_process, self._process)
        try:
            with warnings.catch_warnings(action="ignore", category=RWarning):
                self._exchange({"command": "load", "files": dict(self._code.files)})
        except RError:
            self._stop()
            raise

    def _stop(self) -> None:
        self._finalizer()
        self._process = None

    def _exchange(self, request: dict[str, Any]) -> RValue | None:
        """Send a request and return its value, after passing on R's warnings or its error."""
        content = serialised(request)
        try:
            reply = self._send_and_receive(struct.pack(">d", len(content)) + content)
        except BaseException:  # after Ctrl-C too, since the next reply would be this request's
            self._stop()
            raise
        value, error, calls, r_warnings, versions = json.loads(
            reply, strict=False, object_hook=lambda fields: RValue(**fields), parse_int=float
        )

        if versions:
            for name, version in zip(versions.names, versions.items, strict=True):
                VERSIONS[name if name == "R" else f"R package {name}"] = version
        for message in r_warnings.items:
            warnings.warn(message.strip(), RWarning, stacklevel=2)
        if error:
            failure = RError(" ".join(error.items).strip())
            if calls.items:
                failure.add_note("\n  ".join(["R's calls, the last one innermost:", *calls.items]))
            raise failure
        return value

    def _send_and_receive(self, message: bytes) -> str:
        """Send a message, and return the JSON of the reply.

        What the R code prints meanwhile goes to standard error, as a Python estimator's does.
        """
        process = self._process
        assert process and process.stdin and process.stdout
        with contextlib.suppress(OSError):  # if R has died, the end of its output reports that
            process.stdin.write(message)
            process.stdin.flush()

        for line in process.stdout:
            printed, mark, reply = line.decode(errors="replace").partition(self._mark)
            sys.stderr.write(printed)
            if mark:
                return reply
        raise CrashError(f"R {ending(process.wait())}")


def _end_process(process: subprocess.Popen[bytes]) -> None:
    """Close R's input, so that it leaves by itself and removes its temporary folder, or kill it."""
    with contextlib.suppress(OSError):
        assert process.stdin
        process.stdin.close()
    try:
        process.wait(EXIT_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    assert process.stdout
    process.stdout.close()
