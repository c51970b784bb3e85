"""Data envelopment analysis, and the free disposal hull."""

import math
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from simlab.data import roles
from simlab.data.table import require
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.fitted import Fitted
from simlab.estimators.dea import benchmarking, intervals, notes
from simlab.estimators.dea.method import Direction, Measure, Method, ReturnsName
from simlab.estimators.dea.second_stage import Algorithm, SecondStage
from simlab.families.hulls import measures
from simlab.families.hulls.hull import Hull, Orientation
from simlab.families.hulls.quantities import Quantities, determinant_terms, named_columns
from simlab.inference.estimator import estimator

# The columns of ``units`` whose means are reported, besides efficiency itself.
_AVERAGED = ("scale_efficiency", "cost_efficiency", "allocative_efficiency", "revenue_efficiency")
# The options that name columns of numbers, besides the inputs and outputs.
_OTHER_COLUMNS = ("bad_outputs", "prices", "output_prices")


@estimator
def fit(
    data: pd.DataFrame,
    *,
    inputs: roles.ColumnChoice = None,
    outputs: roles.ColumnChoice = None,
    orientation: Orientation = "input",
    returns: ReturnsName = "vrs",
    measure: Measure = "radial",
    direction: Direction = "own",
    bad_outputs: roles.ColumnChoice = None,
    prices: roles.ColumnChoice = None,
    output_prices: roles.ColumnChoice = None,
    super_efficiency: bool = False,
    determinants: str | None = None,
    second_stage: Algorithm = "single",
    entity: str | None = None,
    time: str | None = None,
    draws: Annotated[int, Field(ge=0, le=10_000)] | None = None,
    inference: Literal["wald", "auto", "half-samples"] = "wald",
) -> Estimate:
    """Efficiency against the tightest hull around the firms, with no formula and no noise.

    inputs: columns of inputs, in levels and not logs (if left out: x1, x2, ...)
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    orientation: input shrinks all inputs in proportion, and output raises all outputs
    returns: to scale: constant, variable, non-increasing (also called drs) or non-decreasing (irs);
        fdh does not assume convexity
    measure: radial moves one side; directional and slacks-based move inputs and outputs together
    direction: of the directional measure: each firm's own quantities, or the means of all
    bad_outputs: columns of outputs of which less is better, such as emissions
    prices: a column for each input, which gives cost and allocative efficiency
    output_prices: a column for each output, which gives revenue efficiency
    super_efficiency: also score each firm against the others alone, which ranks those on the hull
    determinants: terms that may explain the scores, as in 'z1 + z2' (Simar and Wilson 2007)
    second_stage: single explains the scores as they are, and double corrects their bias first
    entity: the column that names the firms, and so their peers
    time: the column that names the periods; all of them form one hull
    draws: of the bootstrap, for the intervals of rows and determinants (if left out: 1,000 under
        auto, but none for the rows if there are over 500)
    inference: how intervals are made; auto allows for the bias of a hull
    """
    names = named_columns(
        data, inputs, outputs, bad_outputs=bad_outputs, prices=prices, output_prices=output_prices
    )
    quantities = Quantities.of(data, names, entity, time, determinants)
    method = Method.of(quantities, measure, orientation, returns, direction)
    method.check(quantities, super_efficiency, draws)

    hull = method.hull_of(quantities.matrix)
    scores = measures.with_largest_slacks(hull, method.scores(hull))
    efficiency = scores.efficiency
    row_names = benchmarking.row_names(quantities)

    by_row = {"efficiency": efficiency, "u": -np.log(efficiency) + 0.0}  # which turns -0 into 0
    if measure == "directional":
        by_row["distance"] = scores.solutions.factors
    if method.has_scale_efficiency(quantities):
        by_row |= benchmarking.scale_of(hull, orientation, scores)
    if super_efficiency:
        by_row["super_efficiency"] = measures.super_efficiency(hull, orientation, efficiency)
    by_row |= benchmarking.at_prices(hull, quantities)
    by_row |= benchmarking.targets_and_slacks(hull, scores, quantities.column_names)
    by_row |= benchmarking.peers_of(hull, scores, row_names)

    stage = None
    if quantities.determinants:
        stage = SecondStage.of(
            hull.quantities, method, efficiency, quantities.determinants, second_stage
        )

    estimate = _as_estimate(quantities, by_row, stage)
    estimate._row_names = row_names.tolist()
    observed, projected = _first_moved_quantity(hull, method, scores)
    estimate._fitted = Fitted(data, quantities.kept, observed, projected, quantities.panel)
    if inference != "wald" or draws:
        intervals.add(estimate, quantities, method, efficiency, stage, draws, inference)
    return estimate


def check_data(
    data: pd.DataFrame,
    inputs: roles.ColumnChoice = None,
    outputs: roles.ColumnChoice = None,
    **options: Any,
) -> None:
    """Raise the errors about columns that a fit with these options would."""
    named_columns(data, inputs, outputs, **{key: options.get(key) for key in _OTHER_COLUMNS})
    labels = {key: options.get(key) for key in ("entity", "time")}
    require(data, determinant_terms(options.get("determinants")), labels)


def _as_estimate(
    quantities: Quantities, by_row: dict[str, np.ndarray], stage: SecondStage | None
) -> Estimate:
    """The fit, whose parameters are mean efficiency and those of any second stage."""
    efficiency = by_row["efficiency"]
    params = {"mean_efficiency": float(efficiency.mean())}
    std_error = float(efficiency.std(ddof=1)) / math.sqrt(len(efficiency))
    if std_error == 0:  # equal scores say nothing of the error
        std_error = math.nan
    errors = Errors(["mean_efficiency"], np.array([[std_error]]), {"mean_efficiency": (0.0, 1.0)})

    statistics = params | {"n_efficient": (efficiency == 1).sum()}
    statistics |= {f"mean_{name}": by_row[name].mean() for name in _AVERAGED if name in by_row}
    if stage:
        params |= stage.params
        errors = errors.beside(stage.errors())
        statistics |= stage.statistics

    estimate = Estimate(
        params=params,
        covariance=errors,
        statistics=statistics,
        units=quantities.spread(by_row),
        notes=notes.on_scores(quantities, by_row),
        n_obs=len(efficiency),
    )
    if stage:
        notes.describe_second_stage(estimate, stage)
    return estimate


def _first_moved_quantity(
    hull: Hull, method: Method, scores: measures.Scores
) -> tuple[np.ndarray, np.ndarray]:
    """The first quantity that the orientation moves, as it is observed and on the hull."""
    column = int(hull.is_moved(method.orientation).argmax())
    on_hull = scores.projections
    if method.measure == "slacks-based":  # whose whole move is slack
        on_hull = hull.points_of(scores.solutions)
    return hull.quantities[:, column], on_hull[:, column]
