"""A cross-section of firms below a stochastic frontier."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.distributions import DISTRIBUTIONS, AnyDistribution
from dgp.parts.linear_frontier import Beta, NoiseDf, frontier_sample, log_scale_truth, noise_of
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 200,
    beta: Beta = [1.0, 0.25, 0.75],  # noqa: B006
    sigma_u: Scale = 0.4,
    sigma_v: Scale = 0.2,
    distribution: AnyDistribution = "half-normal",
    mu: float = 0.0,
    delta: list[float] | None = None,
    cost: bool = False,
    shape: Annotated[float, Field(gt=0)] = 2.0,
    sigma_u_slopes: list[float] | None = None,
    sigma_v_slopes: list[float] | None = None,
    scaling: list[float] | None = None,
    noise_df: NoiseDf = None,
    levels: bool = False,
) -> Sample:
    """A frontier with inefficiency from any of the distributions that frontier fits.

    The columns are ``y``, ``x1``... and any ``z1``..., all in logs. x and z are standard normal.

    n: number of firms
    beta: the intercept, then a slope for each regressor
    sigma_u: scale of inefficiency before truncation; for the exponential, its mean
    sigma_v: scale of the noise
    distribution: of inefficiency
    mu: mean of the truncated normal before truncation, or of the lognormal's log
    delta: effects of determinants z on that mean (Battese and Coelli 1995)
    cost: add inefficiency instead of subtracting it
    shape: of the gamma, the Weibull or the truncated skew Laplace
    sigma_u_slopes: effects of z1, z2, ... on log sigma_u
    sigma_v_slopes: effects of z1, z2, ... on log sigma_v
    scaling: effects of z1, z2, ... on the log of a factor that multiplies u
    noise_df: give the noise heavy tails, as Student's t with these degrees of freedom
    levels: add the columns Y, X1, ..., which are not in logs, for dea
    """
    truncated = distribution == "truncated-normal"
    if (delta or (mu and distribution != "lognormal")) and not (truncated and sigma_u):
        problem = "this needs distribution = 'truncated-normal' and sigma_u above 0."
        raise InputError(problem, "mu" if mu else "delta")
    regressors, noise = rng.standard_normal((n, len(beta) - 1)), noise_of(rng, sigma_v, n, noise_df)
    log_tail = np.log(uniform(rng, n, 1)[:, 0])
    slopes = [own or [] for own in (delta, sigma_u_slopes, sigma_v_slopes, scaling)]
    z = {f"z{k + 1}": rng.standard_normal(n) for k in range(max(map(len, slopes)))}
    shift, of_u, of_v, factor = (
        sum(slope * column for slope, column in zip(own, z.values(), strict=False))
        for own in slopes
    )
    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v}
    if noise_df is not None:
        truth["noise_df"] = noise_df
    truth |= log_scale_truth("sigma_u", sigma_u, slopes[1]) | log_scale_truth(
        "sigma_v", sigma_v, slopes[2]
    )
    truth |= {f"scaling_{name}": slope for name, slope in zip(z, slopes[3], strict=False)}
    law = DISTRIBUTIONS[distribution]
    if law.second == "shape":
        truth["shape"] = shape
    if delta:
        names = (f"delta_{name}" for name in ("Intercept", *z))
        truth |= dict(zip(names, [mu, *delta], strict=False))
    elif law.second == "mu":
        truth["mu"] = mu
    u = np.exp(factor) * law.inefficiency(log_tail, sigma_u * np.exp(of_u), mu + shift, shape)
    sample = frontier_sample(z, regressors, beta, noise * np.exp(of_v), u, cost, truth)
    for name in sample.data.columns.difference(list(z), sort=False) if levels else ():
        sample.data[name.upper()] = np.exp(sample.data[name])
    return sample
