"""``simlab fit``, which fits an estimator to a data file."""

import argparse
import contextlib
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from dgp.errors import InputError
from simlab.api.fitting import fit_with_progress, labelled_units
from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.data.writers import check_destination, write_table
from simlab.errors import located
from simlab.estimate import Estimate
from simlab.report.fit_answer import fit_answer
from simlab.report.plain_text import wrapped
from simlab.safety.text import printable

# The attributes of a fit that --json prints.
_JSON_KEYS = (
    "params",
    "std_errors",
    "loglik",
    "statistics",
    "p_values",
    "status",
    "notes",
    "n_obs",
    "intervals",
    "boundary",
    "model",
)


def main(arguments: Sequence[str]) -> int:
    """Fit and print. A fit that did not converge is printed too, and exits with 1."""
    plugin, options, parsed = read_with_function(_parser(), "estimator", arguments)
    with located(str(parsed.data)):
        data = data_file.read(plugin, parsed, options)
    _check_destinations(parsed, len(data))

    with located(str(parsed.data)), keys_as_flags(), contextlib.redirect_stdout(sys.stderr):
        estimate = fit_with_progress(plugin, data, options)
    estimate.model["data"] = parsed.data.name

    if parsed.json:
        _print_json(estimate)
    else:
        _print_text(estimate)

    if parsed.units:
        units = labelled_units(estimate, data, options)
        if units is None:
            raise InputError(f"{plugin.name} gives no per-row values. Leave this out.", "--units")
        write_table(units, parsed.units)
    if parsed.out:
        _write_report(plugin.name, estimate, data, options, parsed)
    return 1 if estimate.status == "not_converged" else 0


def _parser() -> Parser:
    parser = Parser("fit")
    data_file.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--units", metavar="FILE", type=Path, help="write per-row predictions")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="write a report, tables and figures"
    )
    parser.add_unless_taken("--stars", action="store_true", help="mark significance in that report")
    return parser


def _check_destinations(parsed: argparse.Namespace, n_rows: int) -> None:
    """Refuse a bad --units or --out before the fit, which may be slow."""
    if parsed.units:
        if parsed.units.exists() and parsed.units.samefile(parsed.data):
            raise InputError("that would overwrite the data. Name another file.", "--units")
        with located("--units"):
            check_destination(parsed.units, n_rows)

    if parsed.out:
        from simlab.api.reporting import report_folder

        with keys_as_flags():
            report_folder(parsed.out)


def _print_text(estimate: Estimate) -> None:
    """Print the fit's table, after any sentences that sum it up."""
    lines = []
    for sentence in fit_answer(estimate):
        lines += wrapped(printable(sentence))
    if lines:
        lines.append("")
    print(*lines, estimate, sep="\n")


def _print_json(estimate: Estimate) -> None:
    # simlab report needs these two to set saved fits side by side.
    estimate.model["likelihood_of"] = estimate._likelihood_of()
    estimate.model["headings"] = dict(estimate._headings)

    content = {key: _valid_json(getattr(estimate, key)) for key in _JSON_KEYS}
    print(json.dumps(content, indent=2, default=str))


def _write_report(
    label: str,
    estimate: Estimate,
    data: pd.DataFrame,
    options: dict[str, Any],
    parsed: argparse.Namespace,
) -> None:
    from simlab.api.reporting import export_fits

    if estimate.units is not None:
        estimate.units = estimate.units.set_axis(data.index)
    time = data.get(str(options.get("time")))
    group = data.get(str(options.get("group")))
    stars = getattr(parsed, "stars", False)  # the estimator may have taken that flag

    with keys_as_flags():
        page = export_fits({label: estimate}, parsed.out, time=time, group=group, stars=stars)
    print(f"The report is {printable(page)}.", file=sys.stderr)


def _valid_json(value: Any) -> Any:
    """A value with None in place of each NaN and infinity, which JSON does not have."""
    if isinstance(value, dict):
        return {key: _valid_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_valid_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
