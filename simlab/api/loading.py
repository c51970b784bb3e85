"""Opens the results of a run."""

import os
import warnings
from pathlib import Path

from dgp.errors import DataWarning
from simlab.analysis.run import Run


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run, finished or not. None of the user's code is imported."""
    run = Run(Path(folder).expanduser())
    for correction in run._corrections:
        warnings.warn(correction, DataWarning, stacklevel=2)
    return run
