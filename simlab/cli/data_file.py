"""The arguments of the commands that fit an estimator to a file."""

import argparse
from pathlib import Path

import pandas as pd

from simlab.cli.parser import Parser
from simlab.data.files import read_table


def add_arguments(parser: Parser, estimators: str) -> None:
    """ESTIMATOR, DATA, and the flags that say how to read it."""
    parser.add_argument("estimator", metavar="ESTIMATOR", help=estimators)
    parser.add_argument("data", metavar="DATA", type=Path, help="CSV, TSV, Excel, Stata or Parquet")
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark"
    )
    parser.add_argument("--encoding", metavar="NAME", help="the file's encoding, as cp1252")
    parser.add_argument("--sheet", metavar="NAME", help="the workbook's sheet")
    parser.add_argument("--date-format", metavar="FORMAT", help="of its dates, as %%d/%%m/%%Y")


def read(given: argparse.Namespace) -> pd.DataFrame:
    """The file that those arguments name."""
    how = {key: getattr(given, key) for key in ("decimal", "encoding", "sheet", "date_format")}
    return read_table(given.data, **how)
