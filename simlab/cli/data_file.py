"""The arguments of the commands that fit an estimator to a file."""

import argparse
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simlab.cli.parser import Parser
from simlab.data.files import read_table
from simlab.data.spellings import warn_of_spellings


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


def read(given: argparse.Namespace, options: Mapping[str, Any]) -> pd.DataFrame:
    """The file that those arguments name. Labels are checked in the columns that are used."""
    how = {key: getattr(given, key) for key in ("decimal", "encoding", "sheet", "date_format")}
    data, mentioned = read_table(given.data, **how), " ".join(map(str, options.values()))
    for name, column in data.select_dtypes(exclude="number").items():
        if re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", mentioned):
            warn_of_spellings(column)
    return data
