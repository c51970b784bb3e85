"""Firms below a convex frontier whose shape is not log-linear, with quantities in levels."""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import log_ndtr, ndtri_exp

from dgp.draws import uniform
from dgp.errors import InputError
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked, limit_rows

Count = Annotated[int, Field(ge=1, le=20)]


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
    sigma_delta: its standard deviation before truncation
    sigma_v: scale of normal noise in the log of the outputs
    growth: of the log of the frontier, in each period
    """
    limit_rows(n, periods)
    if abs(growth) * periods > 50:
        raise InputError("the frontier would move by more than 50 in logs. Lower it.", "growth")
    firm, period = np.divmod(np.arange(n * periods), periods)
    inputs = rng.uniform(1, 10, (n, n_inputs))[firm]
    mix = rng.uniform(0.1, 1, (n, n_outputs))[firm]
    mix /= np.linalg.norm(mix, axis=1, keepdims=True)
    determinants = rng.standard_normal((len(firm), len(delta) - 1))

    means = delta[0] + determinants @ np.array(delta[1:])
    log_tails = np.log(uniform(rng, len(firm), 1)[:, 0]) + log_ndtr((means - 1) / sigma_delta)
    distances = np.maximum(means - sigma_delta * ndtri_exp(log_tails), 1.0)
    frontier = _mean_input(inputs, substitution) ** returns_to_scale * np.exp(growth * period)
    sizes = frontier / distances * np.exp(rng.normal(0, sigma_v, len(firm)))

    columns = {"firm": firm + 1, "period": period + 1}
    for letter, matrix in {"x": inputs, "y": mix * sizes[:, None], "z": determinants}.items():
        columns |= {f"{letter}{number}": column for number, column in enumerate(matrix.T, 1)}
    truth = {"mean_efficiency": float(np.mean(1 / distances)), "sigma_delta": sigma_delta}
    truth |= {f"delta_z{number}": slope for number, slope in enumerate(delta[1:], 1)}
    truth["delta_Intercept"] = delta[0]
    if periods > 1:
        rate = math.exp(growth)
        truth |= {"malmquist": rate, "technical_change": rate, "efficiency_change": 1.0}
    latent = pd.DataFrame({"efficiency": 1 / distances, "u": np.log(distances)})
    return Sample(pd.DataFrame(columns), truth, latent)


def _mean_input(inputs: np.ndarray, substitution: float) -> np.ndarray:
    """The power mean of each row, which is the geometric one if ``substitution`` is 1."""
    power = 1 - 1 / substitution
    if abs(power) < 1e-6:
        return np.asarray(np.exp(np.log(inputs).mean(axis=1)))
    return np.asarray((inputs**power).mean(axis=1) ** (1 / power))
