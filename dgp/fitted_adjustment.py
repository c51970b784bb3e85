"""Partial adjustment at given inputs, firm effects and starting outputs."""

import numpy as np

from dgp.parts.adjustment_path import Path
from dgp.parts.given_design import Copies, Design, check_parameters, repeated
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
    check_parameters(parameters, [*inputs, "sigma_v"], ["Intercept", "trend", *paths], ["sigma_v"])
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
