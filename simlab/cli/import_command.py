"""``simlab import``, which makes a run of the estimates from other software."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags
from simlab.cli.parser import Parser
from simlab.data.roles import as_list


def main(arguments: Sequence[str]) -> None:
    """Store a table of estimates as a run, and print its tables."""
    parsed = vars(_parser().read(arguments))

    from simlab.api.importing import import_estimates
    from simlab.report.terminal import render

    file = parsed.pop("file")
    parsed["cells"] = [name for name in as_list(parsed["cells"]) if name]
    with contextlib.suppress(ValueError):  # then it is the name of a column
        parsed["truth"] = float(parsed["truth"])
    options = {key: value for key, value in parsed.items() if value is not None}

    with keys_as_flags():
        run = import_estimates(file, **options)
    print(render(run))


def _parser() -> Parser:
    """The command's parser. In its help, C stands for a column, and C,C for a list of them."""
    parser = Parser("import", epilog="The file has a row for each estimate in each replication.")
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help=data_file.FORMATS)
    add(
        "--estimate",
        required=True,
        metavar="C,C",
        help="the estimates, or a column for each method",
    )
    add("--truth", required=True, metavar="NUMBER|COLUMN", help="the true value")
    add("--out", required=True, metavar="DIR", help="a folder for the run")
    add("--std-error", metavar="C,C", help="their standard errors")
    add("--lower", metavar="C,C", help="the lower ends of their 95%% intervals")
    add("--upper", metavar="C,C", help="the upper ends")
    add("--estimator", metavar="C", help="which method gave the estimate")
    add("--parameter", metavar="C", help="what it estimates")
    add(
        "--rep",
        metavar="C",
        help="the replication, which pairs the methods' fits (default: the rows' order)",
    )
    add("--cells", metavar="C,C", help="the columns that tell the designs apart")
    add("--reference", metavar="NAME", help="the method that precision is held to")
    data_file.add_reading_flags(parser)
    return parser
