"""Partial adjustment at given inputs, firm effects and starting outputs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, repeated
from dgp.sample import Sample
from dgp.settings import checked

# The design's columns that an estimator does not get.
HIDDEN = ["t", "effect"]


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
    inputs = [name for name in design.columns if name not in ("firm", "period", "y", *HIDDEN)]
    rows = repeated(design, copies, ["firm", "period", "y", *HIDDEN, *inputs])
    paths = [f"{s}_{period}" for s in ("lambda", "theta") for period in rows["period"].unique()]
    check_parameters(parameters, [*inputs, "sigma_v"], ["Intercept", "trend", *paths])
    path = Path(rows, parameters)
    shocks = path.loading * rows["effect"].to_numpy() + rng.normal(
        0, parameters["sigma_v"], len(rows)
    )
    y = rows["y"].to_numpy(float, copy=True)
    for t in np.unique(rows["t"]):
        now = path.moves & (rows["t"] == t).to_numpy()
        y[now] = (path.expected(y) + shocks)[now]
    performance = rows["effect"] * path.loading * (-1 if cost else 1)
    efficiency = np.exp(performance - performance.groupby(rows["t"]).transform("max"))
    truth = parameters | {"mean_efficiency": efficiency.groupby(rows["firm"]).mean().mean()}
    return Sample(rows.drop(columns=HIDDEN).assign(y=y), truth, efficiency.to_frame("efficiency"))


class Path:
    """Bhattacharyya's eq. 2.4 on a design's rows. ``moves`` marks those that it determines."""

    def __init__(self, rows: pd.DataFrame, parameters: Mapping[str, float]) -> None:
        self._speed, self.loading = (
            np.array([parameters.get(f"{symbol}_{period}", np.nan) for period in rows["period"]])
            for symbol in ("lambda", "theta")
        )
        places = pd.MultiIndex.from_arrays([rows["firm"], rows["t"]])
        self._earlier = places.get_indexer(pd.MultiIndex.from_arrays([rows["firm"], rows["t"] - 1]))
        self.moves = (self._earlier >= 0) & ~np.isnan(self._speed + self.loading)
        trend = parameters.get("trend", 0.0) * rows["t"].to_numpy()
        self._frontier = linear_index(rows, parameters) + trend

    def expected(self, y: np.ndarray) -> np.ndarray:
        """Each row's output before the firm's effect and the shock."""
        return (1 - self._speed) * y[self._earlier] + self._speed * self._frontier
