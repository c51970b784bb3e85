"""A stochastic frontier at given regressors."""

import numpy as np
import pandas as pd

from dgp.draws import uniform
from dgp.parts.given_design import Copies, Design, check_parameters, linear_index, repeated
from dgp.parts.linear_frontier import Distribution, one_sided
from dgp.sample import Sample
from dgp.settings import Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    design: Design,
    parameters: dict[str, float],
    distribution: Distribution = "half-normal",
    cost: bool = False,
    lasting: bool = False,
    copies: Copies = 1,
    sigma_u: Scale | None = None,
) -> Sample:
    """A frontier at your own regressors, as simlab calibrate sets it up.

    The columns are the design's, and the response ``y``.

    design: a file with a column for each regressor and determinant, and any firm and period
    parameters: by the names of a fit: slopes, sigma_u, sigma_v, and any mu, delta_... and eta
    distribution: of inefficiency
    cost: add inefficiency instead of subtracting it
    lasting: a firm keeps its inefficiency, times exp(-eta (t - T)); otherwise each row has its own
    copies: how many times the design's firms are repeated
    sigma_u: replaces that in parameters, so that a grid can vary it
    """
    parameters = parameters if sigma_u is None else parameters | {"sigma_u": sigma_u}
    terms = ["Intercept", *map(str, design.columns)]
    optional = [*terms, "eta"]
    if distribution == "truncated-normal":
        optional += ["mu", *(f"delta_{term}" for term in terms if not lasting)]
    check_parameters(parameters, ["sigma_u", "sigma_v"], optional)
    needed = [name for name in terms[1:] if {name, f"delta_{name}"} & set(parameters)]
    rows = repeated(
        design, copies, needed + ["firm"] * lasting + ["period"] * ("eta" in parameters)
    )

    owner = rows["firm"].to_numpy() - 1 if lasting else np.arange(len(rows))
    log_tail = np.log(uniform(rng, owner.max() + 1, 1))[owner, 0]
    mean = parameters.get("mu", 0.0) + linear_index(rows, parameters, "delta_")
    u = np.maximum(one_sided(log_tail, distribution, parameters["sigma_u"], mean), 0)
    if "eta" in parameters:
        u *= np.exp(parameters["eta"] * (rows["period"].max() - rows["period"]).to_numpy(float))
    noise = rng.normal(0, parameters["sigma_v"], len(rows))
    data = rows.assign(y=linear_index(rows, parameters) + noise + (u if cost else -u))
    latent = pd.DataFrame({"efficiency": np.exp(-u), "u": u})
    mean_efficiency = latent["efficiency"].groupby(owner).mean().mean()
    return Sample(data, parameters | {"mean_efficiency": mean_efficiency}, latent)
