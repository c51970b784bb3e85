"""``simlab check``."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from simlab.api import checking
from simlab.api.checking import Battery
from simlab.checking import saved_cases
from simlab.checking.names import NAMES
from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.errors import located
from simlab.safety.text import printable
from simlab.study.catalog import built_ins

_USAGE = """\
simlab check STUDY [flags]
       simlab check ESTIMATOR DATA [its options] [flags]
       simlab check FAILURE"""


def main(arguments: Sequence[str]) -> int:
    """Print the faults, and then every property. Exit with 1 if there is a fault."""
    parser = _parser()
    if _starts_with_estimator(arguments):
        data_file.add_arguments(parser, "a built-in, or file.py:function")
        plugin, options, given = read_with_function(parser, "estimator", arguments)
        with located(str(given.data)), keys_as_flags(), contextlib.redirect_stdout(sys.stderr):
            battery = Battery.of_data(plugin, data_file.read(plugin, given, options), options)
    else:
        about = "a study file, a bundled study, or the folder of a saved failure"
        parser.add_argument("study", metavar="STUDY", help=about)
        given = parser.read(arguments)
        if saved_cases.folder_of_case(Path(given.study)):
            replayed = checking.check(given.study, timeout=given.timeout)
            print(replayed)
            return int(not replayed.passed)
        with contextlib.redirect_stdout(sys.stderr):
            battery = Battery.of(given.study, None, {})
    with keys_as_flags():
        limits = battery.limits(given.seed, given.seconds, given.timeout)
        result = battery.run(given.skip, given.out, limits, given.workers, True)
    print(result, flush=True)
    table = battery.folder(given.out) / checking.PROPERTIES
    print(printable(f"\nThe table is {table}."), file=sys.stderr)
    return int(not result.passed)


def _parser() -> Parser:
    epilog = " ".join(f"Properties of {kind}s: {', '.join(own)}." for kind, own in NAMES.items())
    parser = Parser("check", usage=_USAGE, epilog=epilog)
    parser.add_argument(
        "--skip", action="append", default=[], metavar="P,P", help="properties to leave out"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="(default: results/check-NAME)")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    parser.add_argument(
        "--seconds",
        type=float,
        default=checking.SECONDS,
        metavar="S",
        help=f"roughly the most time for each estimator (default: {checking.SECONDS:g})",
    )
    parser.add_argument(
        "--timeout", type=float, metavar="S", help="after which one call counts as a hang"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="(default: all cores)")
    return parser


def _starts_with_estimator(arguments: Sequence[str]) -> bool:
    """A name that is both a study's and an estimator's is the estimator's if data follow it."""
    if not arguments or arguments[0].startswith("-"):
        return False
    has_data = len(arguments) > 1 and not arguments[1].startswith("-")
    is_study_file = arguments[0] not in built_ins("estimator") and Path(arguments[0]).exists()
    return checking.names_an_estimator(arguments[0]) or (has_data and not is_study_file)
