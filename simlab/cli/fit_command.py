"""``simlab fit``."""

import contextlib
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dgp.errors import InputError
from simlab.api.fitting import fit_with_progress, labelled_units
from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.data.writers import check_destination, write_table
from simlab.errors import located
from simlab.report.fit_answer import fit_answer
from simlab.report.plain_text import wrapped
from simlab.safety.text import printable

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
    parser = Parser("fit")
    data_file.add_arguments(parser, "a built-in, or file.py:function")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--units", metavar="FILE", type=Path, help="write per-row predictions")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="write a report, tables and figures"
    )
    parser.add_later("--stars", action="store_true", help="mark significance in that report")
    plugin, options, given = read_with_function(parser, "estimator", arguments)

    with located(str(given.data)):
        data = data_file.read(plugin, given, options)
    if given.units:
        if given.units.exists() and given.units.samefile(given.data):
            raise InputError("that would overwrite the data. Name another file.", "--units")
        with located("--units"):
            check_destination(given.units, len(data))
    if given.out:
        from simlab.api.reporting import report_folder

        with keys_as_flags():
            report_folder(given.out)
    with located(str(given.data)), keys_as_flags(), contextlib.redirect_stdout(sys.stderr):
        estimate = fit_with_progress(plugin, data, options)
    estimate.model["data"] = given.data.name
    if given.json:  # with what a table of saved fits needs
        estimate.model["likelihood_of"] = estimate._likelihood_of()
        estimate.model["headings"] = dict(estimate._headings)
        print(
            json.dumps(
                {key: _valid_json(getattr(estimate, key)) for key in _JSON_KEYS},
                indent=2,
                default=str,
            )
        )
    else:
        lines = [line for sentence in fit_answer(estimate) for line in wrapped(printable(sentence))]
        print(*lines, *[""] * bool(lines), estimate, sep="\n")
    if given.units:
        if (units := labelled_units(estimate, data, options)) is None:
            raise InputError(f"{plugin.name} gives no per-row values. Leave this out.", "--units")
        write_table(units, given.units)
    if given.out:
        from simlab.api.reporting import export_fits

        if estimate.units is not None:
            estimate.units = estimate.units.set_axis(data.index)
        columns = {key: data.get(str(options.get(key))) for key in ("time", "group")}
        with keys_as_flags():
            page = export_fits(
                {plugin.name: estimate}, given.out, **columns, stars=getattr(given, "stars", False)
            )
        print(f"The report is {printable(page)}.", file=sys.stderr)
    return int(estimate.status == "not_converged")


def _valid_json(value: Any) -> Any:
    """JSON has neither NaN nor infinity; they become null."""
    if isinstance(value, dict):
        return {key: _valid_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_valid_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
