"""``simlab calibrate``, which checks whether a fit to a data file can be trusted."""

import contextlib
import sys
from collections.abc import Sequence

from simlab.api.calibrating import Calibration
from simlab.api.study_folders import STUDY
from simlab.cli import data_file
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.engine.cluster import Where
from simlab.errors import located
from simlab.report.calibration import render
from simlab.safety.text import printable

DEFAULT_REPS = 200


def main(arguments: Sequence[str]) -> int:
    """Print the verdict and the evidence for it, and then the fit.

    Exit with 1 if none of the run's fits could be used.
    """
    parser = Parser("calibrate")
    data_file.add_arguments(parser)
    data_file.add_study_flags(parser, DEFAULT_REPS)
    plugin, options, parsed = read_with_function(parser, "estimator", arguments)
    Where(parsed.workers)  # checked before the fit, which may be slow

    with located(str(parsed.data)), keys_as_flags():
        data = data_file.read(plugin, parsed, options)
        with contextlib.redirect_stdout(sys.stderr):
            calibration = Calibration.of(plugin, data, options, progress=True)
    with keys_as_flags():
        studies = calibration.write_studies(parsed.out, parsed.reps, parsed.seed)
    data_arguments = data_file.as_typed(parsed)
    run, assessment = calibration.run(studies, data_arguments, parsed.workers, progress=True)

    print(f"{render(run, assessment)}\n\n{calibration.estimate}", flush=True)
    pointer = f"\nThe report is {parsed.out / 'report.html'}"
    if (parsed.out / STUDY).exists():
        pointer += f", and the study to edit is {parsed.out / STUDY}"
    print(printable(f"{pointer}."), file=sys.stderr)
    return 0 if run.fits["n_used"].any() else 1
