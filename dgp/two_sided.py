"""A cross-section with a one-sided error on each side of the frontier."""

import numpy as np
import pandas as pd

from dgp.parts.linear_frontier import Beta, NoiseDf, draw_noise, frontier_sample
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 500,
    beta: Beta = [1.0, 0.25, 0.75],  # noqa: B006
    sigma_u: Scale = 0.4,
    sigma_w: Scale = 0.25,
    sigma_v: Scale = 0.2,
    noise_df: NoiseDf = None,
    cost: bool = False,
) -> Sample:
    """y = x'b + v - u + w with exponential u and w, for two-tier.

    The columns are ``y`` and standard normal ``x1``..., all in logs.

    n: number of firms
    beta: the intercept, then a slope for each regressor
    sigma_u: the mean of u
    sigma_w: the mean of w
    sigma_v: scale of the noise
    noise_df: give the noise heavy tails, as Student's t with these degrees of freedom
    cost: add u and subtract w instead
    """
    regressors = rng.standard_normal((n, len(beta) - 1))
    noise = draw_noise(rng, sigma_v, n, noise_df)
    u = rng.exponential(sigma_u, n)
    w = rng.exponential(sigma_w, n)

    noise_and_w = noise - w if cost else noise + w
    truth = {"sigma_u": sigma_u, "sigma_w": sigma_w, "sigma_v": sigma_v}
    sample = frontier_sample({}, regressors, beta, noise_and_w, u, cost, truth)
    return Sample(sample.data, sample.truth, pd.DataFrame(sample.latent).assign(w=w))
