"""One long-lived R process, which has run a user's file and then answers requests."""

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

_SERVER = Path(__file__).with_name("serve.R")
_BOOT = "source(commandArgs(TRUE)[[1]],local=new.env(parent=baseenv()))"


class RError(Exception):
    """The R code stopped with an error."""


class RWarning(UserWarning):
    """The R code gave a warning."""


class RValue(NamedTuple):
    """A vector, a list or a matrix. A matrix has ``columns``, and ``names`` are its rows'."""

    items: list[Any]
    names: list[str]
    columns: int


def find_r() -> str:
    """The program that runs R's scripts."""
    if found := shutil.which("Rscript"):
        return found
    raise InputError(
        "this needs R, and Rscript is not on the PATH. Install R (on Debian or Ubuntu: apt install "
        "r-base-core), or add its bin folder to the PATH."
    )


class RProcess:
    """It starts on first use, and again after a crash. It ends when nothing refers to it."""

    def __init__(self, code: RCode) -> None:
        self._code, self._mark = code, uuid.uuid4().hex
        self._process: subprocess.Popen[bytes] | None = None

    def request(self, command: str, **arguments: Any) -> RValue | None:
        """One of the commands in serve.R. R's warnings and errors become Python's."""
        if self._process is None:
            with parallel.progress_listener().untimed("Starting R"):
                self._start()
        return self._exchange({"command": command} | arguments)

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [find_r(), "-e", _BOOT, str(_SERVER), self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._finalizer = weakref.finalize(self, _end, self._process)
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
        content = serialised(request)
        try:
            line = self._reply_to(struct.pack(">d", len(content)) + content)
        except BaseException:  # after Ctrl-C too, since the next reply would be this request's
            self._stop()
            raise
        reply = json.loads(
            line, strict=False, object_hook=lambda found: RValue(**found), parse_int=float
        )
        value, error, calls, warned, versions = reply
        if versions:
            names = (name if name == "R" else f"R package {name}" for name in versions.names)
            VERSIONS.update(zip(names, versions.items, strict=True))
        for message in warned.items:
            warnings.warn(message.strip(), RWarning, stacklevel=2)
        if error:
            failure = RError(" ".join(error.items).strip())
            if calls.items:
                failure.add_note("\n  ".join(["R's calls, the last one innermost:", *calls.items]))
            raise failure
        return value

    def _reply_to(self, message: bytes) -> str:
        """What the R code prints goes to standard error, as a Python estimator's does."""
        process = self._process
        assert process and process.stdin and process.stdout
        with contextlib.suppress(OSError):  # the end of its output reports the death
            process.stdin.write(message)
            process.stdin.flush()
        for line in process.stdout:
            printed, found, reply = line.decode(errors="replace").partition(self._mark)
            sys.stderr.write(printed)
            if found:
                return reply
        raise CrashError(f"R {ending(process.wait())}")


def _end(process: subprocess.Popen[bytes]) -> None:
    """At the end of its input R leaves by itself, and removes its temporary folder."""
    with contextlib.suppress(OSError):
        assert process.stdin
        process.stdin.close()
    try:
        process.wait(1)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    assert process.stdout
    process.stdout.close()
