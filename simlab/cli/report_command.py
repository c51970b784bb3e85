"""``simlab report``."""

import json
from collections.abc import Sequence
from pathlib import Path

from dgp.errors import InputError
from simlab.cli.parser import Parser
from simlab.data.decoding import decode
from simlab.estimate import Estimate
from simlab.safety.text import printable

MAX_FIT_BYTES = 5_000_000


def main(arguments: Sequence[str]) -> None:
    """Write reports, and print where they are."""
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
    given = parser.read(arguments)

    from simlab.api.loading import load
    from simlab.api.reporting import export_fits, write_report
    from simlab.report.index import write_index
    from simlab.report.writing import PAGE

    if all(path.is_file() for path in given.paths):
        stems = [path.stem for path in given.paths]
        labels = stems if len(set(stems)) == len(stems) else map(str, given.paths)
        fits = dict(zip(labels, map(_read_fit, given.paths), strict=True))
        if given.out is None:
            raise InputError("fits have no folder of their own. Name one.", "--out")
        print(printable(export_fits(fits, given.out, stars=given.stars)))
        return
    if given.out and (len(given.paths) > 1 or given.index):
        raise InputError("it takes one run, and no index. Leave it out.", "--out")
    if given.index and given.index.suffix != ".html":
        raise InputError("name a file that ends in .html.", "--index")
    runs = [load(path) for path in given.paths]
    for run in runs:
        page, tables = run.folder / PAGE, run.folder / "summary.csv"
        is_current = (
            page.exists() and tables.exists() and page.stat().st_mtime >= tables.stat().st_mtime
        )
        if not (given.index and is_current):
            print(printable(write_report(run, given.out)))
    if given.index:
        write_index(runs, given.index)
        print(printable(given.index))


def _read_fit(path: Path) -> Estimate:
    try:
        if path.stat().st_size > MAX_FIT_BYTES:
            raise ValueError(f"it is over the limit of {MAX_FIT_BYTES:,} bytes")
        content = json.loads(decode(path.read_bytes()))
        if not isinstance(content, dict) or not {"params", "status"} <= content.keys():
            raise ValueError("it has no params and status")
        if "units" in content or not isinstance(content.get("n_obs"), int | float | None):
            raise ValueError("n_obs must be a number, and units left out")
        fit = Estimate(**content)
        headings = dict(dict(fit.model).get("headings") or {})
        fit._headings = {str(name): str(text) for name, text in headings.items()}
        return fit
    except (ValueError, TypeError, RecursionError) as error:
        remedy = "Give a run's folder, or what simlab fit --json printed."
        raise InputError(f"{path} is not a fit: {str(error).rstrip('.')}. {remedy}") from None
