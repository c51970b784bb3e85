"""Partial adjustment at given inputs, firm effects and starting outputs."""

import numpy as np
import pandas as pd

from dgp.parts.adjustment_path import Path
from dgp.parts.given_design import Copies, Design, check_parameters, stacked_copies
from dgp.sample import Sample
from dgp.settings import checked

# The design's columns that an estimator does not get.
_HIDDEN_COLUMNS = ["t", "effect"]
_NOT_INPUTS = ["firm", "period", "y", *_HIDDEN_COLUMNS]


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float],
    cost: bool = False,
    copies: Copies = 1,
) -> Sample:
    """Partial adjustment at your own inputs and firms, as simlab calibrate sets it up.

    The effects are fixed, so they keep their relation to the inputs. A row keeps its observed
    ``y`` if the firm was absent just before, or if its period has no speed.

    design: a file with firm, period, its number t, the inputs, y, and each firm's effect -f
    parameters: by the names of a fit: slopes, trend, lambda_... and theta_..., and sigma_v
    cost: the best firm has the lowest effect
    copies: how many times the design's firms are repeated
    """
    inputs = [name for name in design.columns if name not in _NOT_INPUTS]
    rows = stacked_copies(design, copies, [*_NOT_INPUTS, *inputs])
    periods = rows["period"].unique()
    speeds = [f"lambda_{period}" for period in periods]
    loadings = [f"theta_{period}" for period in periods]
    check_parameters(
        parameters,
        required=[*inputs, "sigma_v"],
        optional=["Intercept", "trend", *speeds, *loadings],
        scales=["sigma_v"],
    )

    path = Path(rows, parameters)
    shocks = rng.normal(0, parameters["sigma_v"], len(rows))
    errors = path.loading * rows["effect"].to_numpy() + shocks

    # Each period's output depends on that of the one before, so they are drawn in order.
    y = rows["y"].to_numpy(float, copy=True)
    for t in np.unique(rows["t"]):
        moves_now = path.moves & (rows["t"] == t).to_numpy()
        y[moves_now] = (path.expected(y) + errors)[moves_now]

    efficiency = _relative_efficiency(rows, path.loading, cost)
    firm_means = efficiency.groupby(rows["firm"]).mean()
    return Sample(
        data=rows.drop(columns=_HIDDEN_COLUMNS).assign(y=y),
        truth=parameters | {"mean_efficiency": firm_means.mean()},
        latent=efficiency.to_frame("efficiency"),
    )


def _relative_efficiency(rows: pd.DataFrame, loading: np.ndarray, cost: bool) -> pd.Series:
    """Return each row's efficiency, relative to the best firm of its period."""
    sign = -1 if cost else 1
    performance = rows["effect"] * loading * sign
    best_of_period = performance.groupby(rows["t"]).transform("max")
    return np.exp(performance - best_of_period)
