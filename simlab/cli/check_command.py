"""``simlab check``, which looks for faults in an estimator, a model or a DGP."""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from simlab.api import checking
from simlab.api.checking import Battery
from simlab.checking import saved_cases
from simlab.checking.names import NAMES_BY_KIND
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
        data_file.add_arguments(parser)
        plugin, options, parsed = read_with_function(parser, "estimator", arguments)
        with located(str(parsed.data)), keys_as_flags(), contextlib.redirect_stdout(sys.stderr):
            data = data_file.read(plugin, parsed, options)
            battery = Battery.of_data(plugin, data, options)
        return _run_battery(battery, parsed)

    parser.add_argument(
        "study",
        metavar="STUDY",
        help="a study file, a bundled study, or the folder of a saved failure",
    )
    parsed = parser.read(arguments)
    if saved_cases.folder_of_case(Path(parsed.study)):
        replayed = checking.check(parsed.study, timeout=parsed.timeout)
        print(replayed)
        return 0 if replayed.passed else 1

    with contextlib.redirect_stdout(sys.stderr):
        battery = Battery.of(parsed.study, None, {})
    return _run_battery(battery, parsed)


def _run_battery(battery: Battery, parsed: argparse.Namespace) -> int:
    """Check every property, print the result, and return the exit status."""
    with keys_as_flags():
        limits = battery.limits(parsed.seed, parsed.seconds, parsed.timeout)
        result = battery.run(parsed.skip, parsed.out, limits, parsed.workers, progress=True)

    print(result, flush=True)
    table = battery.folder(parsed.out) / checking.PROPERTIES
    print(printable(f"\nThe table is {table}."), file=sys.stderr)
    return 0 if result.passed else 1


def _parser() -> Parser:
    """A parser with the flags that all forms of the command share."""
    epilog = " ".join(
        f"Properties of {kind}s: {', '.join(names)}." for kind, names in NAMES_BY_KIND.items()
    )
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
    """Whether the first argument names an estimator, and not a study or a saved failure.

    A name that is both a study's and an estimator's is the estimator's if data follow it.
    """
    if not arguments or arguments[0].startswith("-"):
        return False

    name = arguments[0]
    has_data = len(arguments) > 1 and not arguments[1].startswith("-")
    is_study_file = name not in built_ins("estimator") and Path(name).exists()
    return checking.names_an_estimator(name) or (has_data and not is_study_file)
