"""``simlab table``, which lays out a run's results as a paper's table."""

import argparse
from collections.abc import Sequence

from simlab.cli.lists import items, selected_values
from simlab.cli.parser import Parser


def main(arguments: Sequence[str]) -> None:
    """Print a table of a run."""
    parsed = vars(_parser().read(arguments))

    from simlab.api.tabulating import table
    from simlab.cli.function_flags import keys_as_flags

    folder = parsed.pop("folder")
    parsed["only"] = selected_values(parsed["only"])
    with keys_as_flags():
        print(table(folder, **parsed), end="")


def _parser() -> Parser:
    parser = Parser(
        "table",
        epilog="A key is a setting, an estimator's option, dgp, cell, estimator, parameter or "
        "measure. With no keys, the study file's own tables are printed.",
    )
    parser.add_argument("folder", metavar="DIR", help="a run's folder")
    for flag, metavar, text in (
        ("--rows", "K,K", "keys down the side, outermost first"),
        ("--columns", "K,K", "keys along the top"),
        ("--measures", "M,M", 'as bias,rmse,coverage; "mean (sd)" puts one after the other'),
        ("--parameters", "P,P", "parameters, statistics or tests (default: all parameters)"),
        ("--each", "K,K", "a separate table for each value of these keys"),
    ):
        parser.add_argument(flag, type=items, metavar=metavar, help=text)
    parser.add_argument(
        "--only", action="append", metavar="K=V,V", help="keep these values; may be repeated"
    )
    parser.add_argument("--level", type=float, metavar="A", help="of tests (default: 0.05)")
    parser.add_argument("--name", metavar="NAME", help="start from this table of the study file")
    for flag, text in (
        ("--published", "the published figures"),
        ("--errors", "Monte Carlo errors"),
    ):
        parser.add_argument(flag, action=argparse.BooleanOptionalAction, help=f"show {text}")
    parser.add_argument(
        "--format", default="text", metavar="F", help="text (default), markdown, latex or csv"
    )
    return parser
