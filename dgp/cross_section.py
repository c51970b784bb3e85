"""A cross-section of firms below a stochastic frontier."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.linear_frontier import Distribution, frontier_sample, one_sided
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 200,
    beta: Annotated[list[float], Field(min_length=1, max_length=101)] = [1.0, 0.25, 0.75],  # noqa: B006
    sigma_u: Scale = 0.4,
    sigma_v: Scale = 0.2,
    distribution: Distribution = "half-normal",
    mu: float = 0.0,
    delta: list[float] | None = None,
    cost: bool = False,
) -> Sample:
    """A frontier with half-normal, exponential or truncated-normal inefficiency.

    The columns are ``y``, ``x1``... and any ``z1``..., all in logs. x and z are standard normal.

    n: number of firms
    beta: the intercept, then a slope for each regressor
    sigma_u: scale of inefficiency before truncation; for the exponential, its mean
    sigma_v: scale of the noise
    distribution: of inefficiency
    mu: mean of the truncated normal before truncation
    delta: effects of determinants z on that mean (Battese and Coelli 1995)
    cost: add inefficiency instead of subtracting it
    """
    truncated = distribution == "truncated-normal"
    if (mu or delta) and not (truncated and sigma_u):
        problem = "this needs distribution = 'truncated-normal' and sigma_u above 0."
        raise InputError(problem, "mu" if mu else "delta")
    regressors, noise = rng.standard_normal((n, len(beta) - 1)), rng.normal(0, sigma_v, n)
    log_tail = np.log(uniform(rng, n, 1)[:, 0])
    z = {f"z{k}": rng.standard_normal(n) for k, _ in enumerate(delta or [], 1)}
    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v}
    if delta:
        truth |= dict(
            zip([f"delta_{name}" for name in ("Intercept", *z)], [mu, *delta], strict=True)
        )
    elif truncated:
        truth["mu"] = mu
    mean = mu + sum(d * column for d, column in zip(delta or [], z.values(), strict=True))
    inefficiency = one_sided(log_tail, distribution, sigma_u, mean)
    return frontier_sample(z, regressors, beta, noise, inefficiency, cost, truth)
