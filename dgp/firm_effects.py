"""A panel whose firms differ in ways that are not inefficiency.

w is a normal firm effect, h is persistent inefficiency, v is noise, and u is transient
inefficiency. Until the unobserved rows are dropped, arrays have a row for each firm and a column
for each period.
"""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.parts.distributions import TruncatedNormal
from dgp.parts.linear_frontier import (
    Beta,
    NoiseDf,
    draw_noise,
    draw_observed_rows,
    frontier_sample,
    inefficiency_sign,
)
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
    correlation: correlation of the firm effect with the firm's level of x1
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
    if mu != 0 and (scaling is None or sigma_u == 0):
        raise InputError("this needs a scaling, and sigma_u above 0.", "mu")

    regressors, x1_level = _draw_regressors(rng, n, periods, n_regressors=len(beta) - 1)
    noise = draw_noise(rng, sigma_v, (n, periods), noise_df)
    independent_effect, signed_h, drift_slope, drift_curvature = rng.standard_normal((4, n, 1))
    log_tails = np.log(uniform(rng, n, periods))
    z1 = rng.standard_normal((n, periods))
    is_observed, columns = draw_observed_rows(rng, n, periods, missing)

    effect = sigma_w * (correlation * x1_level + np.sqrt(1 - correlation**2) * independent_effect)
    persistent = sigma_h * np.abs(signed_h * _scale_factor(sigma_h_slope, x1_level))
    transient = TruncatedNormal().inefficiency(log_tails, sigma_u, mu, shape=1.0)
    if scaling is not None:  # a firm keeps the draw of its first period
        transient = np.exp(scaling * z1) * transient[:, :1]
    transient = transient * _scale_factor(sigma_u_slope, z1)
    noise *= _scale_factor(sigma_v_slope, z1)

    # The frontier moves with the period's best firm, and the others fall behind it.
    time = np.linspace(-1, 1, periods)
    drift_path = drift * (drift_slope * time + drift_curvature * (time**2 - 0.5))
    best_path = drift_path.max(axis=0)
    noise -= inefficiency_sign(cost) * best_path
    transient = transient + best_path - drift_path

    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v, "sigma_w": sigma_w, "sigma_h": sigma_h}
    if scaling is not None:
        truth |= {"mu": mu, "scaling_z1": scaling}
    truth |= _log_scale_truth("sigma_u", sigma_u, "z1", sigma_u_slope)
    truth |= _log_scale_truth("sigma_v", sigma_v, "z1", sigma_v_slope)
    truth |= _log_scale_truth("sigma_h", sigma_h, "z2", sigma_h_slope)

    if any(slope is not None for slope in (scaling, sigma_u_slope, sigma_v_slope)):
        columns["z1"] = z1[is_observed]
    if sigma_h_slope is not None:
        columns["z2"] = x1_level[columns["firm"] - 1, 0]
    sample = frontier_sample(
        columns,
        regressors[is_observed],
        beta,
        noise=(noise + effect)[is_observed],
        u=(transient + persistent)[is_observed],
        cost=cost,
        truth=truth,
    )

    latent = pd.DataFrame(sample.latent)
    for kind, inefficiency in (("persistent", persistent), ("transient", transient)):
        latent[f"u_{kind}"] = np.broadcast_to(inefficiency, is_observed.shape)[is_observed]
        latent[f"efficiency_{kind}"] = np.exp(-latent[f"u_{kind}"])
    return Sample(sample.data, sample.truth, latent)


def _draw_regressors(
    rng: np.random.Generator, n: int, periods: int, n_regressors: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the regressors, by firm and period, and return each firm's level of x1 with them.

    That level is drawn even if there are no regressors, because the effect and h depend on it.
    """
    n_drawn = max(n_regressors, 1)
    firm_levels = rng.standard_normal((n, n_drawn))
    regressors = firm_levels[:, None] + rng.normal(0, 0.5, (n, periods, n_drawn))
    return regressors[..., :n_regressors], firm_levels[:, :1]


def _scale_factor(slope: float | None, z: np.ndarray) -> np.ndarray:
    """Return exp(slope z), which is 1 if there is no slope."""
    return np.exp((slope or 0.0) * z)


def _log_scale_truth(name: str, scale: float, term: str, slope: float | None) -> dict[str, float]:
    """Name the coefficients of a scale's log on one term. A scale of 0 has none."""
    if slope is None or scale == 0:
        return {}
    return {f"log_{name}_Intercept": np.log(scale), f"log_{name}_{term}": slope}
