"""``simlab run``, which runs a study, or resumes or extends it."""

import shlex
import sys
from collections.abc import Sequence

from simlab.cli.lists import selected_values
from simlab.cli.parser import Parser
from simlab.safety.paths import relative
from simlab.safety.text import printable


def main(arguments: Sequence[str]) -> int:
    """Run a study and print its tables. Exit with 1 if it has fits and all of them failed."""
    parsed = _parser().read(arguments)

    from simlab.api.running import run
    from simlab.report import findings
    from simlab.report.terminal import render

    result = run(
        parsed.study,
        parsed.reps,
        parsed.out,
        seed=parsed.seed,
        workers=parsed.workers,
        scheduler=parsed.scheduler,
        recompute=parsed.recompute,
        keep=parsed.keep,
        retry_failed=parsed.retry_failed,
        part=parsed.part,
        only=selected_values(parsed.only),
    )

    folder = relative(result.folder) or str(result.folder)
    if parsed.part:
        print(findings.progress(result), flush=True)
        advice = f"This part is in {folder}. When all parts have run, join them with simlab merge."
    else:
        print(render(result, parsed.all), flush=True)
        has_report = (result.folder / "report.html").exists()
        aim = "To refresh its report" if has_report else "For more"
        advice = f"\nThe tables are in {result.folder}. {aim}: simlab report {shlex.quote(folder)}"
    print(printable(advice), file=sys.stderr)

    n_stored, n_failed = result._tally
    return 1 if n_stored > 0 and n_failed == n_stored else 0


def _parser() -> Parser:
    parser = Parser("run")
    parser.add_argument("study", metavar="STUDY", help="a study file, or a name from simlab list")
    parser.add_argument("--reps", type=int, metavar="N", help="replications in each cell")
    parser.add_argument("--seed", type=int, metavar="S", help="replace the study's seed")
    parser.add_argument("--out", metavar="DIR", help="where results go (default: results/<study>)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="fits at once (default: all cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument(
        "--recompute",
        action="store_true",
        help="redo what a change has outdated, and reuse the rest",
    )
    parser.add_argument(
        "--keep", action="store_true", help="accept an edit to your code, if some refits agree"
    )
    parser.add_argument(
        "--all", action="store_true", help="print every cell, after the study's tables"
    )
    parser.add_argument("--retry-failed", action="store_true", help="fit stored failures again")
    parser.add_argument("--part", metavar="K/N", help="compute only share K of N, for simlab merge")
    parser.add_argument(
        "--only",
        action="append",
        metavar="K=V,V",
        help="a pilot run of the cells with these values",
    )
    return parser
