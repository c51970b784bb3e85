"""``simlab fit``."""

import contextlib
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dgp.errors import InputError
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.data.files import read_table, write_table
from simlab.engine.replication import fit_once
from simlab.study.loader import located

_JSON_KEYS = (
    "params",
    "std_errors",
    "loglik",
    "statistics",
    "p_values",
    "status",
    "notes",
    "n_obs",
)


def main(arguments: Sequence[str]) -> int:
    """Fit and print. A fit that did not converge is printed too, and exits with 1."""
    parser = Parser("fit")
    parser.add_argument("estimator", metavar="ESTIMATOR", help="a built-in, or file.py:function")
    parser.add_argument("data", metavar="DATA", type=Path, help="CSV, TSV, Excel, Stata or Parquet")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--units", metavar="FILE", type=Path, help="write per-row predictions")
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark"
    )
    parser.add_argument("--encoding", metavar="NAME", help="the file's encoding, as cp1252")
    parser.add_argument("--sheet", metavar="NAME", help="the workbook's sheet")
    parser.add_argument("--date-format", metavar="FORMAT", help="of its dates, as %%d/%%m/%%Y")
    plugin, options, given = read_with_function(parser, "estimator", arguments)

    with located(str(given.data)):
        data = read_table(
            given.data,
            decimal=given.decimal,
            encoding=given.encoding,
            sheet=given.sheet,
            date_format=given.date_format,
        )
        if given.units and given.units.exists() and given.units.samefile(given.data):
            raise InputError("that would overwrite the data. Name another file.", "--units")
        with keys_as_flags(), contextlib.redirect_stdout(sys.stderr):
            estimate = fit_once(plugin, data, options)
    estimate.n_obs = len(data) if estimate.n_obs is None else int(estimate.n_obs)
    if given.json:
        print(
            json.dumps({key: _valid_json(getattr(estimate, key)) for key in _JSON_KEYS}, indent=2)
        )
    else:
        print(estimate)
    if given.units:
        if estimate.units is None:
            raise InputError(f"{plugin.name} gives no per-row values. Leave this out.", "--units")
        units = estimate.units.set_axis(data.index)
        write_table(units.reset_index(allow_duplicates=True), given.units)
    return int(estimate.status == "not_converged")


def _valid_json(value: Any) -> Any:
    """JSON has no NaN; it becomes null."""
    if isinstance(value, dict):
        return {key: _valid_json(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
