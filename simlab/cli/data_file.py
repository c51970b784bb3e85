"""The arguments of the commands that fit an estimator to a file."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simlab.api.fitting import READING, read_data
from simlab.cli.parser import Parser
from simlab.study.plugins import Plugin

FORMATS = "text, Excel, Stata, SPSS, SAS, R or Parquet"


def add_arguments(parser: Parser, estimators: str) -> None:
    """ESTIMATOR, DATA, and the flags that say how to read it."""
    parser.add_argument("estimator", metavar="ESTIMATOR", help=estimators)
    parser.add_argument("data", metavar="DATA", type=Path, help=FORMATS)
    add_reading_flags(parser)


def add_reading_flags(parser: Parser) -> None:
    """The flags that say how to read a file."""
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark"
    )
    parser.add_argument("--encoding", metavar="NAME", help="the file's encoding, as cp1252")
    parser.add_argument(
        "--sheet", metavar="NAME", help="the sheet, or the part of an archive or R file"
    )
    parser.add_argument("--date-format", metavar="FORMAT", help="of its dates, as %%d/%%m/%%Y")
    parser.add_later("--missing", metavar="CODES", help="further marks of missing values, as -99,?")
    parser.add_later("--row-names", action="store_true", help="rows start with an unnamed field")
    parser.add_later("--header-row", type=int, metavar="N", help="the row that names the columns")
    parser.add_later("--keep-rows", action="store_true", help="take no row for a total or a mean")
    parser.add_later("--drop-rows", metavar="LINES", help="rows that are not data, as 3,7-9")


def read(plugin: Plugin, given: argparse.Namespace, options: Mapping[str, Any]) -> pd.DataFrame:
    """The file that those arguments name."""
    return read_data(plugin, given.data, options, **choices(given))


def as_typed(given: argparse.Namespace) -> list[str]:
    """Those arguments again, for a command to suggest."""
    flags = {f"--{key.replace('_', '-')}": value for key, value in choices(given).items()}
    return [
        str(given.data),
        *(f if value is True else f"{f}={value}" for f, value in flags.items()),
    ]


def choices(given: argparse.Namespace) -> dict[str, Any]:
    """How the file is to be read."""
    return {key: getattr(given, key) for key in READING if getattr(given, key, None)}
