"""Firms below a convex frontier whose shape is not log-linear, with quantities in levels."""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import log_ndtr, ndtri_exp

from dgp.errors import InputError
from dgp.parts.linear_frontier import draw_log_tails
from dgp.parts.numbering import numbered
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked, limit_rows

Count = Annotated[int, Field(ge=1, le=20)]

# The outputs are in levels, so much more growth in logs would make them overflow or vanish.
_MOST_TOTAL_GROWTH = 50
# As its power nears 0, a power mean loses its digits to rounding, and nears the geometric mean.
_SMALLEST_POWER = 1e-6


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 100,
    periods: Rows = 1,
    n_inputs: Count = 2,
    n_outputs: Count = 1,
    substitution: Annotated[float, Field(ge=0.05, le=100)] = 1.0,
    returns_to_scale: Annotated[float, Field(gt=0, le=1)] = 0.8,
    delta: Annotated[list[float], Field(min_length=1, max_length=21)] = [1.0],  # noqa: B006
    sigma_delta: Annotated[float, Field(gt=0)] = 0.5,
    sigma_v: Scale = 0.0,
    growth: float = 0.0,
) -> Sample:
    """A CES technology in levels, for dea and malmquist (as in Simar and Wilson 2007).

    The columns are ``firm``, ``period``, ``x1``..., ``y1``... and any ``z1``.... A firm's inputs
    are uniform from 1 to 10, and z is standard normal. Its outputs are the frontier's over a
    distance of 1 or more, which is a normal that is truncated there, and is drawn anew each period.

    n: number of firms
    periods: number of periods
    n_inputs: number of inputs
    n_outputs: number of outputs; the frontier fixes the root of their sum of squares
    substitution: the elasticity of substitution between inputs; 1 is Cobb-Douglas
    returns_to_scale: 1 for constant returns, and less for decreasing ones
    delta: the intercept of the distance's mean before truncation, then a slope for each z
    sigma_delta: the distance's standard deviation before truncation
    sigma_v: scale of normal noise in the log of the outputs
    growth: the rise in the log of the frontier, in each period
    """
    limit_rows(n, periods)
    if abs(growth) * periods > _MOST_TOTAL_GROWTH:
        problem = f"the frontier would move by more than {_MOST_TOTAL_GROWTH} in logs. Lower it."
        raise InputError(problem, "growth")

    n_rows = n * periods
    firm, period = np.divmod(np.arange(n_rows), periods)
    inputs = rng.uniform(1, 10, (n, n_inputs))[firm]
    output_mix = rng.uniform(0.1, 1, (n, n_outputs))[firm]
    output_mix /= np.linalg.norm(output_mix, axis=1, keepdims=True)

    delta_intercept, *delta_slopes = delta
    z = rng.standard_normal((n_rows, len(delta_slopes)))
    distances = _normal_above_one(rng, delta_intercept + z @ np.array(delta_slopes), sigma_delta)
    frontier = _ces_mean(inputs, substitution) ** returns_to_scale * np.exp(growth * period)
    output_norms = frontier / distances * np.exp(rng.normal(0, sigma_v, n_rows))

    data = {
        "firm": firm + 1,
        "period": period + 1,
        **numbered("x", inputs),
        **numbered("y", output_mix * output_norms[:, None]),
        **numbered("z", z),
    }
    efficiency = 1 / distances
    truth = {
        "mean_efficiency": float(np.mean(efficiency)),
        "sigma_delta": sigma_delta,
        **numbered("delta_z", delta_slopes),
        "delta_Intercept": delta_intercept,
    }
    if periods > 1:
        rate = math.exp(growth)
        truth |= {"malmquist": rate, "technical_change": rate, "efficiency_change": 1.0}
    latent = pd.DataFrame({"efficiency": efficiency, "u": np.log(distances)})
    return Sample(pd.DataFrame(data), truth, latent)


def _normal_above_one(rng: np.random.Generator, means: np.ndarray, sd: float) -> np.ndarray:
    """Draw a normal for each of these means, given that it is at least 1."""
    log_mass_above_one = log_ndtr((means - 1) / sd)
    log_tails = draw_log_tails(rng, len(means)) + log_mass_above_one
    return np.maximum(means - sd * ndtri_exp(log_tails), 1.0)


def _ces_mean(inputs: np.ndarray, substitution: float) -> np.ndarray:
    """Return the power mean of each row, which is the geometric mean if ``substitution`` is 1."""
    power = 1 - 1 / substitution
    if abs(power) < _SMALLEST_POWER:
        return np.asarray(np.exp(np.log(inputs).mean(axis=1)))
    return np.asarray((inputs**power).mean(axis=1) ** (1 / power))
