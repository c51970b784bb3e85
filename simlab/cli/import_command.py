"""``simlab import``."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags
from simlab.cli.parser import Parser
from simlab.data.roles import as_list

_OF_EACH_METHOD = ("--std-error", "--lower", "--upper")


def main(arguments: Sequence[str]) -> None:
    """Store a table of estimates as a run, and print its tables."""
    parser = Parser("import", epilog="The file has a row for each estimate in each replication.")
    parser.add_argument("file", metavar="FILE", type=Path, help=data_file.FORMATS)
    parser.add_argument(
        "--estimate",
        required=True,
        metavar="C,C",
        help="the estimates, or a column for each method",
    )
    parser.add_argument("--truth", required=True, metavar="NUMBER|COLUMN", help="the true value")
    parser.add_argument("--out", required=True, metavar="DIR", help="a folder for the run")
    for flag, text in (
        ("--std-error", "their standard errors"),
        ("--lower", "the lower ends of their 95%% intervals"),
        ("--upper", "the upper ends"),
        ("--estimator", "which method gave the estimate"),
        ("--parameter", "what it estimates"),
        ("--rep", "the replication, which pairs the methods' fits (default: the rows' order)"),
    ):
        parser.add_argument(flag, metavar="C,C" if flag in _OF_EACH_METHOD else "C", help=text)
    parser.add_argument("--cells", metavar="C,C", help="the columns that tell the designs apart")
    parser.add_argument("--reference", metavar="NAME", help="the method that precision is held to")
    data_file.add_reading_flags(parser)
    given = vars(parser.read(arguments))

    from simlab.api.importing import import_estimates
    from simlab.report.terminal import render

    given["cells"] = list(filter(None, as_list(given["cells"])))
    with contextlib.suppress(ValueError):
        given["truth"] = float(given["truth"])
    with keys_as_flags():
        run = import_estimates(
            given.pop("file"), **{k: v for k, v in given.items() if v is not None}
        )
    print(render(run))
