"""A cross-section of firms below a stochastic frontier."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.distributions import DISTRIBUTIONS, AnyDistribution
from dgp.parts.linear_frontier import (
    Beta,
    NoiseDf,
    draw_log_tails,
    draw_noise,
    frontier_sample,
    log_scale_truth,
)
from dgp.parts.numbering import numbered, numbered_names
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
    distribution: the distribution of inefficiency
    mu: mean of the truncated normal before truncation, or of the lognormal's log
    delta: effects of determinants z on that mean (Battese and Coelli 1995)
    cost: add inefficiency instead of subtracting it
    shape: the shape, for a distribution that has one, such as the gamma
    sigma_u_slopes: effects of z1, z2, ... on log sigma_u
    sigma_v_slopes: effects of z1, z2, ... on log sigma_v
    scaling: effects of z1, z2, ... on the log of a factor that multiplies u
    noise_df: give the noise heavy tails, as Student's t with these degrees of freedom
    levels: add the columns Y, X1, ..., which are not in logs, for dea
    """
    needs_truncated_normal = delta or (mu and distribution != "lognormal")
    is_truncated_normal = distribution == "truncated-normal" and sigma_u > 0
    if needs_truncated_normal and not is_truncated_normal:
        problem = "this needs distribution = 'truncated-normal' and sigma_u above 0."
        raise InputError(problem, "mu" if mu else "delta")
    delta = delta or []
    sigma_u_slopes = sigma_u_slopes or []
    sigma_v_slopes = sigma_v_slopes or []
    scaling = scaling or []

    regressors = rng.standard_normal((n, len(beta) - 1))
    noise = draw_noise(rng, sigma_v, n, noise_df)
    log_tail = draw_log_tails(rng, n)
    n_determinants = max(len(delta), len(sigma_u_slopes), len(sigma_v_slopes), len(scaling))
    z = {name: rng.standard_normal(n) for name in numbered_names("z", n_determinants)}

    sigma_u_by_row = sigma_u * np.exp(_effect_of(z, sigma_u_slopes))
    mu_by_row = mu + _effect_of(z, delta)
    unscaled_u = DISTRIBUTIONS[distribution].inefficiency(
        log_tail, sigma_u_by_row, mu_by_row, shape
    )
    u = np.exp(_effect_of(z, scaling)) * unscaled_u
    noise = noise * np.exp(_effect_of(z, sigma_v_slopes))

    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v}
    if noise_df is not None:
        truth["noise_df"] = noise_df
    truth |= log_scale_truth("sigma_u", sigma_u, sigma_u_slopes)
    truth |= log_scale_truth("sigma_v", sigma_v, sigma_v_slopes)
    truth |= numbered("scaling_z", scaling)
    truth |= _second_parameter_truth(distribution, shape, mu, delta)

    sample = frontier_sample(z, regressors, beta, noise, u, cost, truth)
    if levels:
        for name in ["y", *numbered_names("x", len(beta) - 1)]:
            sample.data[name.upper()] = np.exp(sample.data[name])
    return sample


def _effect_of(z: dict[str, np.ndarray], slopes: list[float]) -> np.ndarray | float:
    """Sum each slope times its column of z. There may be fewer slopes than columns, or none."""
    return sum(slope * column for slope, column in zip(slopes, z.values(), strict=False))


def _second_parameter_truth(
    distribution: str, shape: float, mu: float, delta: list[float]
) -> dict[str, float]:
    """Name the distribution's shape or mean, if it has one, as a fit names it."""
    if delta:
        return {"delta_Intercept": mu, **numbered("delta_z", delta)}
    second_parameter = DISTRIBUTIONS[distribution].second_parameter
    if second_parameter == "shape":
        return {"shape": shape}
    if second_parameter == "mu":
        return {"mu": mu}
    return {}
