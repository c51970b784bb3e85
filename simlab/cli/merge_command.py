"""``simlab merge``, which joins the parts of a study that ran as separate jobs."""

from collections.abc import Sequence

from simlab.cli.parser import Parser


def main(arguments: Sequence[str]) -> int:
    """Join parts and print the tables. Exit with 1 if any fits are missing."""
    parser = Parser("merge")
    parser.add_argument("parts", metavar="DIR", nargs="+", help="the folders of run --part")
    parser.add_argument("--out", metavar="DIR", required=True, help="a folder for the whole run")
    parser.add_argument(
        "--recompute", action="store_true", help="show these in place of outdated results there"
    )
    parsed = parser.read(arguments)

    from simlab.api.merging import merge
    from simlab.report.findings import is_finished
    from simlab.report.terminal import render

    run = merge(parsed.parts, parsed.out, recompute=parsed.recompute)
    print(render(run))
    return 0 if is_finished(run) else 1
