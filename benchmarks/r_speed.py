"""What the trip to R and back adds to a trivial fit."""

import tempfile
from pathlib import Path

from bare_pool import STAND_IN
from timing import header, report

import simlab

MEAN = "fit <- function(data) list(params = c(mu = mean(data[[1]])), std_errors = sd(data[[1]]))"

if __name__ == "__main__":
    header()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.R").write_text(MEAN)
        estimators = [f"{folder}/model.R:fit", {"name": f"{STAND_IN}:fit", "busy": 0}]
        study = {"dgp": f"{STAND_IN}:simulate", "estimators": estimators}
        run = simlab.run(study, 5000, Path(folder, "out"), workers=1, progress=False)
        in_r, in_python = 1000 * run.fits["seconds"]
    report("a trivial fit in R / in Python", in_r, in_python, unit="ms")
