"""A frontier whose output is seen only for firms that choose to take part."""

import math

import numpy as np

from dgp.parts.linear_frontier import Beta, NoiseDf, draw_noise, frontier_sample
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 1000,
    beta: Beta = [1.0, 0.25, 0.75],  # noqa: B006
    sigma_u: Scale = 0.5,
    sigma_v: Scale = 0.25,
    rho: Correlation = 0.6,
    selection: tuple[float, float, float] = (0.3, 1.0, 0.5),
    noise_df: NoiseDf = None,
    cost: bool = False,
) -> Sample:
    """A half-normal frontier whose noise is correlated with being observed (Greene 2010).

    The columns are ``d``, ``z1``, ``y`` and ``x1``..., of which z and x are standard normal. Where
    d is 0, y is missing.

    n: number of firms, selected or not
    beta: the intercept, then a slope for each regressor
    sigma_u: scale of inefficiency
    sigma_v: scale of the noise
    rho: correlation of the noise with the probit's error
    selection: the probit's intercept, and its slopes on z1 and x1
    noise_df: give the noise's own part heavy tails, as Student's t with these degrees of freedom
    cost: add inefficiency instead of subtracting it
    """
    n_regressors = len(beta) - 1
    x = rng.standard_normal((n, n_regressors))
    z, probit_shock, signed_u = rng.standard_normal((3, n))
    independent_noise = draw_noise(rng, math.sqrt(1 - rho**2), n, noise_df)
    noise = sigma_v * (rho * probit_shock + independent_noise)
    u = sigma_u * np.abs(signed_u)

    probit_intercept, z1_slope, x1_slope = selection
    x1 = x[:, 0] if n_regressors > 0 else 0.0
    is_selected = probit_intercept + z1_slope * z + x1_slope * x1 + probit_shock > 0

    truth = {
        "sigma_u": sigma_u,
        "sigma_v": sigma_v,
        "rho": rho,
        "selection_Intercept": probit_intercept,
        "selection_z1": z1_slope,
        "selection_x1": x1_slope,
    }
    columns = {"d": is_selected.astype(int), "z1": z}
    noise[~is_selected] = np.nan  # which makes y missing
    sample = frontier_sample(columns, x, beta, noise, u, cost, truth)

    # A fit scores only the selected firms, so the true mean is over those.
    truth = dict(sample.truth)
    if is_selected.any():
        truth["mean_efficiency"] = float(np.exp(-u[is_selected]).mean())
    return Sample(sample.data, truth, sample.latent)
