"""``simlab report``, which writes the report of a run, or of some saved fits."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from dgp.errors import InputError
from simlab.cli.parser import Parser
from simlab.data.decoding import decode
from simlab.estimate import Estimate
from simlab.safety.text import printable

# A saved fit is far smaller, so a larger file is a mistake, and is not read into memory.
MAX_FIT_BYTES = 5_000_000


def main(arguments: Sequence[str]) -> None:
    """Write reports, and print where they are."""
    parsed = _parser().read(arguments)
    if all(path.is_file() for path in parsed.paths):
        _report_saved_fits(parsed)
    else:
        _report_runs(parsed)


def _parser() -> Parser:
    parser = Parser("report")
    parser.add_argument(
        "paths",
        metavar="DIR",
        type=Path,
        nargs="+",
        help="a run's folder, finished or not; or files from simlab fit --json, side by side",
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="write there instead")
    parser.add_argument(
        "--index", metavar="FILE", type=Path, help="write a page that links the runs"
    )
    parser.add_argument("--stars", action="store_true", help="mark significance in fits")
    return parser


def _report_saved_fits(parsed: argparse.Namespace) -> None:
    """Write one report with the fits side by side, each labelled by its file."""
    from simlab.api.reporting import export_fits

    labels = [path.stem for path in parsed.paths]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in parsed.paths]
    fits = {label: _read_fit(path) for label, path in zip(labels, parsed.paths, strict=True)}

    if parsed.out is None:
        raise InputError("fits have no folder of their own. Name one.", "--out")
    print(printable(export_fits(fits, parsed.out, stars=parsed.stars)))


def _report_runs(parsed: argparse.Namespace) -> None:
    """Write each run's report. With an index, only those that are out of date are written."""
    from simlab.api.loading import load
    from simlab.api.reporting import write_report
    from simlab.report.index import write_index

    if parsed.out and (len(parsed.paths) > 1 or parsed.index):
        raise InputError("it takes one run, and no index. Leave it out.", "--out")
    if parsed.index and parsed.index.suffix != ".html":
        raise InputError("name a file that ends in .html.", "--index")

    runs = [load(path) for path in parsed.paths]
    for run in runs:
        if not (parsed.index and _report_is_newer_than_tables(run.folder)):
            print(printable(write_report(run, parsed.out)))

    if parsed.index:
        write_index(runs, parsed.index)
        print(printable(parsed.index))


def _report_is_newer_than_tables(folder: Path) -> bool:
    from simlab.report.writing import PAGE

    page = folder / PAGE
    summary = folder / "summary.csv"
    return page.exists() and summary.exists() and page.stat().st_mtime >= summary.stat().st_mtime


def _read_fit(path: Path) -> Estimate:
    """Read a file with what ``simlab fit --json`` printed."""
    try:
        if path.stat().st_size > MAX_FIT_BYTES:
            raise ValueError(f"it is over the limit of {MAX_FIT_BYTES:,} bytes")
        content = json.loads(decode(path.read_bytes()))
        if not isinstance(content, dict) or not {"params", "status"} <= content.keys():
            raise ValueError("it has no params and status")
        if "units" in content or not isinstance(content.get("n_obs"), int | float | None):
            raise ValueError("n_obs must be a number, and units left out")

        fit = Estimate(**content)
        # The file may hold anything there, and dict() refuses what is no mapping.
        model = dict(fit.model)
        headings = dict(model.get("headings") or {})
        fit._headings = {str(name): str(text) for name, text in headings.items()}
        return fit
    except (ValueError, TypeError, RecursionError) as error:
        remedy = "Give a run's folder, or what simlab fit --json printed."
        raise InputError(f"{path} is not a fit: {str(error).rstrip('.')}. {remedy}") from None
