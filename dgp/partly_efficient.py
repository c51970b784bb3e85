"""A cross-section in which some firms are exactly on the frontier."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dgp.parts.linear_frontier import Beta, NoiseDf, draw_noise, frontier_sample
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 500,
    beta: Beta = [1.0, 0.25, 0.75],  # noqa: B006
    sigma_u: Scale = 0.6,
    sigma_v: Scale = 0.15,
    share_efficient: Annotated[float, Field(ge=0, le=1)] = 0.4,
    noise_df: NoiseDf = None,
    cost: bool = False,
) -> Sample:
    """Some firms have no inefficiency, and the others a half-normal one, for zero-inefficiency.

    The columns are ``y`` and standard normal ``x1``..., all in logs.

    n: number of firms
    beta: the intercept, then a slope for each regressor
    sigma_u: scale of inefficiency, in the firms that have any
    sigma_v: scale of the noise
    share_efficient: the chance that a firm has no inefficiency
    noise_df: give the noise heavy tails, as Student's t with these degrees of freedom
    cost: add inefficiency instead of subtracting it
    """
    regressors = rng.standard_normal((n, len(beta) - 1))
    noise = draw_noise(rng, sigma_v, n, noise_df)
    is_efficient = rng.random(n) < share_efficient
    u = np.where(is_efficient, 0.0, sigma_u * np.abs(rng.standard_normal(n)))

    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v, "share_efficient": share_efficient}
    return frontier_sample({}, regressors, beta, noise, u, cost, truth)
