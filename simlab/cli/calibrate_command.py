"""``simlab calibrate``."""

import sys
from collections.abc import Sequence
from pathlib import Path

from simlab.api import calibrating
from simlab.calibration import planners
from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.engine.cluster import check_choice
from simlab.report.calibration import render
from simlab.study.loader import located
from simlab.text import printable


def main(arguments: Sequence[str]) -> int:
    """Print the fit, then what samples drawn from it say of it."""
    parser, offered = Parser("calibrate"), sorted(planners())
    data_file.add_arguments(parser, ", ".join(offered))
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="for the study, its run and report"
    )
    parser.add_argument("--reps", type=int, default=200, metavar="N", help="(default: 200)")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="fits at once (default: all cores)"
    )
    if arguments and not arguments[0].startswith("-"):
        calibrating.planner(arguments[0])
    plugin, options, given = read_with_function(parser, "estimator", arguments, offered)
    check_choice(given.workers, None, None)

    with located(str(given.data)), keys_as_flags():
        estimate, plan = calibrating.fit_and_plan(
            plugin.name, data_file.read(given, options), options
        )
    with keys_as_flags():
        study = calibrating.write_study(plugin.name, plan, given.out, given.reps, given.seed)
    print(f"{estimate}\n", flush=True)
    run = calibrating.run_study(study, given.reps, given.workers, progress=True)
    print(render(run, estimate, plan.notes), flush=True)
    where = f"\nThe report is {given.out / 'report.html'}, and the study to edit is {study}."
    print(printable(where), file=sys.stderr)
    return int(not run.fits["n_used"].any())
