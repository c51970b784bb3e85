"""Firms that see part of their luck before they choose an input."""

import math

import numpy as np

from dgp.errors import InputError
from dgp.parts import first_stages
from dgp.parts.linear_frontier import Beta, frontier_sample
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 300,
    beta: Beta = [1.0, 0.25, 0.75],  # noqa: B006
    sigma_u: Scale = 0.4,
    sigma_v: Scale = 0.2,
    correlation: Correlation = 0.5,
    strength: float = 1.0,
    cost: bool = False,
) -> Sample:
    """A half-normal frontier in which x1 is endogenous, and z1 is its instrument.

    x1 = strength z1 + r. The other regressors, z1 and r are standard normal.

    n: number of firms
    beta: the intercept, then a slope for each regressor
    sigma_u: scale of inefficiency
    sigma_v: scale of the noise
    correlation: correlation of the noise with r
    strength: the effect of z1 on x1
    cost: add inefficiency instead of subtracting it
    """
    if len(beta) < 2:
        raise InputError("give a slope for x1 too.", "beta")

    regressors = rng.standard_normal((n, len(beta) - 1))
    instrument, independent_noise, signed_u = rng.standard_normal((3, n))
    r = regressors[:, 0].copy()
    regressors[:, 0] = r + strength * instrument
    noise = sigma_v * (correlation * r + math.sqrt(1 - correlation**2) * independent_noise)
    u = sigma_u * np.abs(signed_u)

    truth = {
        "sigma_u": sigma_u,
        "sigma_v": sigma_v,
        first_stages.eta_name("x1"): sigma_v * correlation,
        f"{first_stages.stage_name('x1')}_z1": strength,
        first_stages.sigma_name("x1"): 1.0,
    }
    return frontier_sample({"z1": instrument}, regressors, beta, noise, u, cost, truth)
