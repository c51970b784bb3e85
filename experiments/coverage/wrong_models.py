"""Frontiers that are slightly other than the ones fitted to them."""

import math

import numpy as np
import pandas as pd

import simlab
from dgp import Sample
from dgp.parts.distributions import DISTRIBUTIONS
from dgp.parts.linear_frontier import draw_noise
from simlab.families.frontiers import fewer_classes
from simlab.families.frontiers.latent_classes import LatentClasses
from simlab.inference.regression import Regression
from simlab.likelihood.search import solve


def simulate(
    rng,
    n=500,
    periods=1,
    sigma_u=0.4,
    law="half-normal",
    noise_df=None,
    z_in_noise=0.0,
    z_in_frontier=0.0,
    z_in_scale=0.0,
    z_in_mean=0.0,
    lasting=False,
):
    """y = 1 + 0.5 x1 + 0.3 x2 + v - u, with sd(v) = 0.2. A panel's firms have effects of SD 0.3.

    With ``lasting`` each firm keeps its u, and has no other effect unless sigma_u is 0.
    """
    firm = np.repeat(np.arange(n), periods)
    x1, x2, z = rng.standard_normal((3, len(firm)))
    noise = draw_noise(rng, 0.2, len(firm), noise_df) * np.exp(z_in_noise * z)
    log_tail = np.log(rng.random(n)[firm] if lasting else rng.random(len(firm)))
    scale = sigma_u * np.exp(z_in_scale * z)
    u = DISTRIBUTIONS[law].inefficiency(log_tail, scale, z_in_mean * z, math.nan)
    if periods > 1 and not (lasting and sigma_u):
        noise += rng.normal(0, 0.3, n)[firm]
    y = 1 + 0.5 * x1 + 0.3 * x2 + z_in_frontier * z + noise - u
    data = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z": z, "firm": firm})
    return Sample(data, {"x1": 0.5, "x2": 0.3})


def one_class_fewer(data):
    """The p-value that latent-class gives under auto, without the time that its profiles take."""
    with np.errstate(all="ignore"):
        model = LatentClasses(Regression(data, "y ~ x1 + x2"), cost=False, classes=2)
        p = fewer_classes.p_value(model, solve(model), "hessian")
    return simlab.Estimate({}, p_values={"one_class_fewer": p})
