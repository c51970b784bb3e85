"""Chooses and adds the intervals of the mean score, of the rows, and of the second stage."""

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.uncertainty import Uncertainty
from simlab.estimators.dea import bootstrap, notes
from simlab.estimators.dea.half_samples import HalfSamples
from simlab.estimators.dea.method import Method
from simlab.estimators.dea.second_stage import SecondStage
from simlab.families.hulls.quantities import Quantities
from simlab.inference import parallel

DRAWS, FEWEST_DRAWS = 1000, 40
# With more rows than this, their bootstrap takes long, and runs only on request.
MOST_ROWS_UNASKED = 500
# Every draw of every row is kept, in 8 bytes.
MOST_DRAWN_SCORES = 20_000_000


def add(
    estimate: Estimate,
    quantities: Quantities,
    method: Method,
    efficiency: np.ndarray,
    stage: SecondStage | None,
    draws: int | None,
    inference: str,
) -> None:
    """``draws`` and ``inference`` are the user's options."""
    assert estimate._errors and estimate.units is not None
    if draws and not FEWEST_DRAWS <= draws <= MOST_DRAWN_SCORES // len(efficiency):
        most = MOST_DRAWN_SCORES // len(efficiency)
        raise InputError(f"give 0, or from {FEWEST_DRAWS} to {most:,} for these rows.", "draws")
    count = draws or 0
    if draws is None and inference == "auto":
        count = DRAWS
    parallel.progress_listener().fitted(estimate)
    halves = HalfSamples.of(quantities.matrix, method, efficiency)
    curves = {"mean_efficiency": halves.interval_of_mean()}
    if stage and count:
        curves |= stage.bootstrapped(count)
        estimate._remarks = ["Those of the second stage come from its bootstrap instead."]
    estimate._set_uncertainty(Uncertainty("half-samples", estimate._errors, curves))
    if not (count and method.can_bootstrap):
        return

    if draws is None and len(efficiency) > MOST_ROWS_UNASKED:
        note = f"Over {MOST_ROWS_UNASKED} rows get intervals only on request: set draws (--draws)."
    elif (efficiency < 1).sum() < bootstrap.FEWEST_INSIDE:
        note = "Too few rows are off the hull for a bootstrap, so the rows have no intervals."
    else:
        bias = halves.bias_in_logs()
        added = bootstrap.row_intervals(quantities.matrix, method, efficiency, bias, count)
        mean = float(added["efficiency_corrected"].mean())
        estimate.statistics = {**estimate.statistics, "mean_efficiency_corrected": mean}
        score, others = estimate.units.iloc[:, :1], estimate.units.iloc[:, 1:]
        estimate.units = pd.concat([score, quantities.spread(added), others], axis=1)
        note = notes.COVERAGE_OF_ROWS
    estimate.notes = [*estimate.notes, note]
