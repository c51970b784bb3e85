"""The arguments of the commands that fit an estimator to a file."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simlab.api.fitting import READING, read_data
from simlab.cli.parser import Parser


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
    """The file that those arguments name."""
    return read_data(given.data, options, **{key: getattr(given, key) for key in READING})


def as_typed(given: argparse.Namespace) -> list[str]:
    """Those arguments again, for a command to suggest."""
    how = {key.replace("_", "-"): getattr(given, key) for key in READING}
    return [str(given.data), *(f"--{key}={value}" for key, value in how.items() if value)]
