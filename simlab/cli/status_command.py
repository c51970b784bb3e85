"""``simlab status``, which shows a run's progress and tables."""

from collections.abc import Sequence

from simlab.cli.parser import Parser


def main(arguments: Sequence[str]) -> None:
    """Print the tables of what is stored so far."""
    parser = Parser("status")
    parser.add_argument("folder", metavar="DIR", help="a run's folder; the run may still be going")
    parser.add_argument(
        "--all", action="store_true", help="print every cell, after the study's tables"
    )
    parsed = parser.read(arguments)

    from simlab.api.loading import load
    from simlab.report.terminal import render

    print(render(load(parsed.folder), parsed.all))
