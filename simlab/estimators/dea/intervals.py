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

# The bootstrap's default leaves 25 draws beyond each end of a 95% interval, and its minimum one.
DEFAULT_DRAWS = 1000
FEWEST_DRAWS = 40
# With more rows than this, their bootstrap takes long, and runs only on request.
MOST_ROWS_UNASKED = 500
# Every draw of every row is kept, in 8 bytes, so this limits the memory.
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
    """Add the intervals that the user's options ``draws`` and ``inference`` ask for."""
    assert estimate._errors
    n_draws = _number_of_draws(draws, inference, len(efficiency))
    parallel.progress_listener().fitted(estimate)

    halves = HalfSamples.of(quantities.matrix, method, efficiency)
    curves = {"mean_efficiency": halves.interval_of_mean()}
    if stage and n_draws:
        curves |= stage.bootstrapped(n_draws)
        estimate._remarks = ["Those of the second stage come from its bootstrap instead."]
    estimate._set_uncertainty(Uncertainty("half-samples", estimate._errors, curves))
    if not (n_draws and method.can_bootstrap):
        return

    if draws is None and len(efficiency) > MOST_ROWS_UNASKED:
        note = f"Over {MOST_ROWS_UNASKED} rows get intervals only on request: set draws (--draws)."
    elif (efficiency < 1).sum() < bootstrap.FEWEST_INSIDE:
        note = "Too few rows are off the hull for a bootstrap, so the rows have no intervals."
    else:
        bias = halves.bias_in_logs()
        columns = bootstrap.row_intervals(quantities.matrix, method, efficiency, bias, n_draws)
        _add_row_intervals(estimate, quantities, columns)
        note = notes.COVERAGE_OF_ROWS
    estimate.notes = [*estimate.notes, note]


def _number_of_draws(draws: int | None, inference: str, n_rows: int) -> int:
    """The size of the bootstrap, which is 0 if there is to be none."""
    if draws is None:
        return DEFAULT_DRAWS if inference == "auto" else 0
    most_draws = MOST_DRAWN_SCORES // n_rows
    if draws and not FEWEST_DRAWS <= draws <= most_draws:
        problem = f"give 0, or from {FEWEST_DRAWS} to {most_draws:,} for these rows."
        raise InputError(problem, "draws")
    return draws


def _add_row_intervals(
    estimate: Estimate, quantities: Quantities, columns: dict[str, np.ndarray]
) -> None:
    """Put the bootstrap's columns right after the score, and add the mean corrected score."""
    assert estimate.units is not None
    mean = float(columns["efficiency_corrected"].mean())
    estimate.statistics = {**estimate.statistics, "mean_efficiency_corrected": mean}
    score, other_columns = estimate.units.iloc[:, :1], estimate.units.iloc[:, 1:]
    estimate.units = pd.concat([score, quantities.spread(columns), other_columns], axis=1)
