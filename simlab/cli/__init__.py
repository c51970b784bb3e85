"""The ``simlab`` command.

Subcommand NAME is the ``main`` of the module NAME_command, which is imported only when it is
called. It returns the exit status, or None for 0. Many import the rest of simlab only once their
arguments are parsed, so that help and errors in the arguments come quickly.
"""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from dgp.errors import DataWarning, InputError, suggest
from simlab.errors import RunError
from simlab.safety.signals import stopping_as_on_interrupt
from simlab.safety.text import PrintableStream, printable
from simlab.version import __version__

COMMANDS = {
    "run": "run a study, or resume or extend it",
    "merge": "join the parts of a study that ran as separate jobs",
    "status": "show a run's progress and tables",
    "report": "write a run's report, with its tables and figures for a paper",
    "table": "lay out a run's results as a paper's table",
    "import": "make a run of the estimates from other software",
    "replay": "rerun one replication in the foreground",
    "archive": "pack a run, with its code and data, in one file for a journal",
    "verify": "check an archive or a run by computing it again",
    "check": "find faults in an estimator, a model or a DGP",
    "fit": "fit an estimator to a data file",
    "calibrate": "check whether a fit to your data can be trusted",
    "compare": "find which of several models suits your data",
    "simulate": "write one sample of a DGP to a file",
    "list": "list the built-in DGPs, estimators and studies",
    "init": "write a small study of your own to start from",
}

# With Python's own threshold, the process would spend a sixth of its start on garbage collection.
_GC_THRESHOLD = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 on success, 2 on bad input and 1 otherwise."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours, and not a caller's
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # as standard error does already
        sys.stdout.reconfigure(errors="backslashreplace")

    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(_overview().format_help(), end="")
        return 0
    command, *command_arguments = arguments
    if command == "--version":
        print(f"simlab {__version__}")
        return 0

    try:
        return _run_command(command, command_arguments)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, RunError, OSError) as error:
        print(f"simlab: error: {printable(error)}", file=sys.stderr)
        is_bad_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
        return 2 if isinstance(error, InputError) or is_bad_path else 1
    except KeyboardInterrupt:
        message = "simlab: interrupted."
        if command == "run":
            message += " Finished batches are stored, and the same command resumes the run."
        print(message, file=sys.stderr)
        return 1


def _run_command(command: str, arguments: list[str]) -> int:
    """Call a subcommand, with its output made safe for a terminal and its warnings kept short."""
    if command not in COMMANDS:
        raise InputError(f"no command {command!r}. {suggest(command, COMMANDS)}")

    # Under replay, a user's own code or debugger may want the terminal as it is.
    output: Any = sys.stdout if command == "replay" else PrintableStream(sys.stdout)
    with warnings.catch_warnings(), stopping_as_on_interrupt(), redirect_stdout(output):
        warnings.simplefilter("default", DataWarning)
        warnings.showwarning = _show_warning
        module = importlib.import_module(f"simlab.cli.{command}_command")
        status = module.main(arguments)

    sys.stdout.flush()
    return status or 0


def _overview() -> argparse.ArgumentParser:
    """A parser that serves only to lay out the list of commands."""
    parser = argparse.ArgumentParser(
        prog="simlab",
        description="Monte Carlo studies in stochastic frontier and productivity econometrics.",
        epilog="Start with: simlab run quickstart. Each command has its own --help.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"simlab: warning: {printable(message)}", file=sys.stderr)
