"""A study of the basic frontier beside the same in R's SimDesign, on two workers.

It needs an Rscript on the path that has SimDesign, such as that of conda-forge's r-simdesign.
"""

import functools
import shutil
import subprocess
import tempfile

from studies import run
from timing import BENCHMARKS, WORKERS, compare, header

REPLICATIONS = 10_000


def in_r():
    command = ["Rscript", BENCHMARKS / "simdesign.R", str(REPLICATIONS), str(WORKERS)]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, cwd=folder, check=True, capture_output=True)


def is_installed():
    command = ["Rscript", "-e", "library(SimDesign)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


if __name__ == "__main__":
    header()
    if is_installed():
        ours = functools.partial(run, "frontier", REPLICATIONS)
        compare(f"{REPLICATIONS:,} fits of frontier / SimDesign", ours, in_r)
    else:
        print("SimDesign is not installed, so this part is left out.")
