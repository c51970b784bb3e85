"""``simlab calibrate``."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from simlab.api.calibrating import Calibration
from simlab.api.study_folders import STUDY
from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.engine.cluster import Where
from simlab.errors import located
from simlab.report.calibration import render
from simlab.safety.text import printable


def main(arguments: Sequence[str]) -> int:
    """Print the verdict and the evidence for it, and then the fit."""
    parser = Parser("calibrate")
    data_file.add_arguments(parser, "a built-in, or file.py:function")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="for the study, its run and report"
    )
    parser.add_argument("--reps", type=int, default=200, metavar="N", help="(default: 200)")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="fits at once (default: all cores)"
    )
    plugin, options, given = read_with_function(parser, "estimator", arguments)
    Where(given.workers)  # checked before the fit, which may be slow

    with located(str(given.data)), keys_as_flags():
        data = data_file.read(plugin, given, options)
        with contextlib.redirect_stdout(sys.stderr):
            calibration = Calibration.of(plugin, data, options, True)
    with keys_as_flags():
        studies = calibration.write_studies(given.out, given.reps, given.seed)
    run, assessment = calibration.run(studies, data_file.as_typed(given), given.workers, True)
    print(f"{render(run, assessment)}\n\n{calibration.estimate}", flush=True)
    where = f"\nThe report is {given.out / 'report.html'}"
    where += f", and the study to edit is {given.out / STUDY}" * (given.out / STUDY).exists()
    print(printable(f"{where}."), file=sys.stderr)
    return int(not run.fits["n_used"].any())
