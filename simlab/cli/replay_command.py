"""``simlab replay``, which runs one replication again in this process, for debugging."""

import faulthandler
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from simlab.cli.parser import Parser
from simlab.safety.text import printable


def main(arguments: Sequence[str]) -> int:
    """Print each estimator's fit or traceback. Exit with 1 if any failed."""
    parsed = _parser().read(arguments)

    from simlab.api.replaying import reopened
    from simlab.data.writers import write_table
    from simlab.engine.returned_values import stored_values

    if sys.__stderr__:
        faulthandler.enable(sys.__stderr__)  # a segfault then shows its line

    any_failed = False
    opened = reopened(parsed.folder, parsed.cell, parsed.rep, parsed.estimator, parsed.study)
    with opened as (code, cell, positions):
        try:
            sample = code.draw(cell, parsed.rep)
        except Exception as error:
            _show_error(error, parsed.pdb)
            return 1
        if parsed.save_data:
            write_table(sample.data, parsed.save_data)

        for position in positions:
            print(printable(code.estimators[position].label), flush=True)
            try:
                estimate = code.fit(position, sample.data, cell, parsed.rep)
                print(estimate, end="\n\n", flush=True)
                stored_values(estimate, sample)  # raises if a run could not store the fit
            except (Exception, SystemExit) as error:
                _show_error(error, parsed.pdb)
                any_failed = True
    return 1 if any_failed else 0


def _parser() -> Parser:
    parser = Parser("replay", epilog="This runs the code that the run names, with no timeout.")
    parser.add_argument("folder", metavar="DIR", type=Path, help="a run's folder")
    parser.add_argument("--cell", default="0", metavar="C", help="its number, or values as n=20")
    parser.add_argument("--rep", type=int, required=True, metavar="K", help="counted from 0")
    parser.add_argument("--estimator", metavar="LABEL", help="fit only this one")
    parser.add_argument("--pdb", action="store_true", help="open the debugger at an exception")
    parser.add_argument("--save-data", type=Path, metavar="FILE", help="write the sample first")
    parser.add_argument("--study", metavar="STUDY", help="the study file, if it has moved")
    return parser


def _show_error(error: BaseException, debug: bool) -> None:
    """Print a traceback, and with ``debug`` open the debugger where the error arose."""
    print(printable("".join(traceback.format_exception(error))), file=sys.stderr)
    if debug:
        import pdb

        pdb.post_mortem(error.__traceback__)
