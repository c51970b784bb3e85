"""The arguments that are shared by the commands that fit an estimator to a file."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simlab.api.fitting import READING, read_data
from simlab.cli.parser import Parser, flag_of
from simlab.study.plugins import Plugin

FORMATS = "text, Excel, Stata, SPSS, SAS, R or Parquet"


def add_arguments(parser: Parser) -> None:
    """Add ESTIMATOR, DATA, and the flags that say how to read the file."""
    parser.add_argument("estimator", metavar="ESTIMATOR", help="a built-in, or file.py:function")
    parser.add_argument("data", metavar="DATA", type=Path, help=FORMATS)
    add_reading_flags(parser)


def add_reading_flags(parser: Parser) -> None:
    """Add the flags that say how to read a file."""
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark"
    )
    parser.add_argument("--encoding", metavar="NAME", help="the file's encoding, as cp1252")
    parser.add_argument(
        "--sheet", metavar="NAME", help="the sheet, or the part of an archive or R file"
    )
    parser.add_argument("--date-format", metavar="FORMAT", help="of its dates, as %%d/%%m/%%Y")

    add = parser.add_unless_taken
    add("--missing", metavar="CODES", help="further marks of missing values, as -99,?")
    add("--row-names", action="store_true", help="rows start with an unnamed field")
    add("--header-row", type=int, metavar="N", help="the row that names the columns")
    add("--keep-rows", action="store_true", help="take no row for a total or a mean")
    add("--drop-rows", metavar="LINES", help="rows that are not data, as 3,7-9")


def add_study_flags(parser: Parser, default_reps: int) -> None:
    """Add the flags of a command that makes a study from fits to the file, and runs it."""
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="for the study, its run and report"
    )
    parser.add_argument(
        "--reps", type=int, default=default_reps, metavar="N", help=f"(default: {default_reps})"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="fits at once (default: all cores)"
    )


def read(plugin: Plugin, parsed: argparse.Namespace, options: Mapping[str, Any]) -> pd.DataFrame:
    """Read the file that the parsed arguments name, for an estimator with these options."""
    return read_data(plugin, parsed.data, options, **reading_options(parsed))


def as_typed(parsed: argparse.Namespace) -> list[str]:
    """The file and its reading flags as words again, for a command to suggest."""
    words = [str(parsed.data)]
    for key, value in reading_options(parsed).items():
        words.append(flag_of(key) if value is True else f"{flag_of(key)}={value}")
    return words


def reading_options(parsed: argparse.Namespace) -> dict[str, Any]:
    """The reading flags that were typed, as keywords."""
    return {key: getattr(parsed, key) for key in READING if getattr(parsed, key, None)}
