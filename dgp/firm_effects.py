"""A panel whose firms differ in ways that are not inefficiency."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.distributions import TruncatedNormal
from dgp.parts.linear_frontier import Beta, NoiseDf, frontier_sample, noise_of, panel_rows
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked, limit_rows


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 100,
    periods: Annotated[int, Field(ge=2, le=1000)] = 6,
    beta: Beta = [1.0, 0.25, 0.75],  # noqa: B006
    sigma_u: Scale = 0.3,
    sigma_v: Scale = 0.15,
    sigma_w: Scale = 0.2,
    sigma_h: Scale = 0.0,
    correlation: Correlation = 0.0,
    scaling: float | None = None,
    mu: float = 0.0,
    drift: Scale = 0.0,
    noise_df: NoiseDf = None,
    missing: Annotated[float, Field(ge=0, lt=1)] = 0.0,
    cost: bool = False,
    sigma_u_slope: float | None = None,
    sigma_v_slope: float | None = None,
    sigma_h_slope: float | None = None,
) -> Sample:
    """A panel with a firm effect, and persistent and transient inefficiency.

    y = x'b + w_i - h_i + v_it - u_it (Colombi et al. 2014). The columns are ``firm``,
    ``period``, any ``z1`` and ``z2``, and ``y`` and ``x1``... in logs. Each regressor is a firm's
    N(0, 1) plus N(0, 0.5^2).

    n: number of firms
    periods: number of periods
    beta: the intercept, then a slope for each regressor
    sigma_u: scale of the half-normal u, which is drawn anew in each period
    sigma_v: scale of the noise
    sigma_w: scale of the normal firm effect
    sigma_h: scale of the half-normal h, which a firm keeps
    correlation: of the firm effect with the firm's level of x1
    scaling: makes u_it = exp(scaling z1) u_i, with a standard normal z1 (Wang and Ho 2010)
    mu: under a scaling, the mean of u_i before truncation
    drift: scale of each firm's own quadratic in time, by which it falls behind the period's best
    noise_df: give the noise heavy tails, as Student's t with these degrees of freedom
    missing: chance that a firm-period is not observed; each firm keeps at least one
    cost: add inefficiency instead of subtracting it
    sigma_u_slope: effect of a standard normal z1 on log sigma_u
    sigma_v_slope: effect of z1 on log sigma_v
    sigma_h_slope: effect of z2, which is the firm's level of x1, on log sigma_h
    """
    limit_rows(n, periods)
    if mu and not (scaling is not None and sigma_u):
        raise InputError("this needs a scaling, and sigma_u above 0.", "mu")
    levels = rng.standard_normal((n, max(len(beta) - 1, 1)))
    regressors = (levels[:, None] + rng.normal(0, 0.5, (n, periods, levels.shape[1])))[
        ..., : len(beta) - 1
    ]
    noise = noise_of(rng, sigma_v, (n, periods), noise_df)
    own, lasting, rising, bending = rng.standard_normal((4, n, 1))
    effect = sigma_w * (correlation * levels[:, :1] + np.sqrt(1 - correlation**2) * own)
    transient = TruncatedNormal().inefficiency(np.log(uniform(rng, n, periods)), sigma_u, mu, 1.0)
    z, clock = rng.standard_normal((n, periods)), np.linspace(-1, 1, periods)
    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v, "sigma_w": sigma_w, "sigma_h": sigma_h}
    if scaling is not None:
        transient = np.exp(scaling * z) * transient[:, :1]
        truth |= {"mu": mu, "scaling_z1": scaling}
    noise *= np.exp((sigma_v_slope or 0.0) * z)
    transient = transient * np.exp((sigma_u_slope or 0.0) * z)
    lasting *= np.exp((sigma_h_slope or 0.0) * levels[:, :1])
    for name, term, slope in [
        ("sigma_u", "z1", sigma_u_slope),
        ("sigma_v", "z1", sigma_v_slope),
        ("sigma_h", "z2", sigma_h_slope),
    ]:
        if slope is not None and truth[name]:
            truth |= {f"log_{name}_Intercept": np.log(truth[name]), f"log_{name}_{term}": slope}
    path = drift * (rising * clock + bending * (clock**2 - 0.5))
    noise += (-1 if cost else 1) * path.max(axis=0)  # the frontier is the period's best firm
    transient, persistent = transient + path.max(axis=0) - path, sigma_h * np.abs(lasting)

    seen, columns = panel_rows(rng, n, periods, missing)
    if any(value is not None for value in (scaling, sigma_u_slope, sigma_v_slope)):
        columns["z1"] = z[seen]
    if sigma_h_slope is not None:
        columns["z2"] = levels[columns["firm"] - 1, 0]
    sample = frontier_sample(
        columns,
        regressors[seen],
        beta,
        (noise + effect)[seen],
        (transient + persistent)[seen],
        cost,
        truth,
    )
    latent = pd.DataFrame(sample.latent)
    for name, u in (("persistent", persistent), ("transient", transient)):
        latent[f"u_{name}"] = np.broadcast_to(u, seen.shape)[seen]
        latent[f"efficiency_{name}"] = np.exp(-latent[f"u_{name}"])
    return Sample(sample.data, sample.truth, latent)
