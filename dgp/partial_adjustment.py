"""Bhattacharyya's frontier, toward which output adjusts slowly.

    y_it = (1 - lambda_t) y_i,t-1 + lambda_t frontier_it - theta_t f_i + tau_it

lambda_t is the speed of adjustment, f_i is a firm's half-normal effect, theta_t is the loading on
that effect, and tau_it is a normal shock.
"""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.linear_frontier import frontier_coefficients
from dgp.parts.numbering import numbered
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked, limit_rows

Speed = Annotated[float, Field(gt=0, le=1)]
Loading = Annotated[float, Field(gt=0)]

_DEFAULT_SPEEDS = (0.43, 0.44, 0.45, 0.43, 0.52, 0.43, 0.52, 0.47, 0.55)
_DEFAULT_LOADINGS = (1.6, 1.55, 1.5, 1.4, 1.35, 1.2, 1.15, 1.05, 1.0)


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 28,
    periods: Annotated[int, Field(ge=1, le=100)] = 9,
    speed: Speed | list[Speed] | None = None,
    loading: Loading | list[Loading] | None = None,
    beta: Annotated[list[float], Field(min_length=2, max_length=21)] = [1.0, 0.15, 0.25, 0.2, 0.35],  # noqa: B006
    trend: float = 0.02,
    sigma_u: Scale = 0.15,
    sigma_v: Scale = 0.05,
    input_effect: float = -2.0,
    feedback: float = 0.0,
    burn_in: Annotated[int, Field(ge=0, le=1000)] = 30,
) -> Sample:
    """Output closes a share lambda_t of its gap to the frontier (Bhattacharyya, eq. 2.4).

    The columns are ``firm``, ``period``, and ``y`` and ``x1``... in logs. Each log input is the
    sum of a firm's N(0, 0.5^2), an N(0, 0.3^2) for that firm and input, and an AR(1) with
    coefficient 0.7 and shocks N(0, 0.25^2). The latent ``efficiency`` is exp(-theta_t f), and
    ``efficiency_long_run`` also counts the shortfalls that are carried over from earlier periods.
    Both are relative to the frontier, not to the best firm.

    n: number of firms
    periods: number of periods
    speed: lambda, constant or for each period (default for 9 periods: 0.43 to 0.55); 1 is instant
    loading: theta, constant or for each period (default for 9 periods: from 1.6 down to 1)
    beta: the intercept, then an elasticity for each input
    trend: technical change in each period
    sigma_u: scale of the half-normal firm effect f
    sigma_v: scale of the shock tau
    input_effect: change in each input for a unit of f
    feedback: change in each input's shock for a unit of the previous period's tau
    burn_in: periods drawn before the first, at its speed and loading
    """
    limit_rows(n, periods)
    speeds = _for_each_period("speed", speed, _DEFAULT_SPEEDS, periods)
    loadings = _for_each_period("loading", loading, _DEFAULT_LOADINGS, periods)
    intercept, *elasticities = beta
    input_shape = (n, len(elasticities))

    effect = np.abs(rng.normal(0, sigma_u, n))
    mean_effect = sigma_u * math.sqrt(2 / math.pi)
    firm_level = input_effect * (effect - mean_effect) + rng.normal(0, 0.5, n)
    input_levels = firm_level[:, None] + rng.normal(0, 0.3, input_shape)

    y = np.zeros(n)
    shock = np.zeros(n)
    input_deviations = np.zeros(input_shape)
    shortfall = np.zeros(n)  # the output lost to present and past inefficiency, in logs
    observed_by_period, latent_by_period = [], []
    for t in range(1 - burn_in, periods + 1):
        position = max(t - 1, 0)  # the burn-in has the first period's speed and loading
        lambda_t = speeds[position]
        inefficiency = loadings[position] * effect

        input_shocks = rng.normal(0, 0.25, input_shape)
        input_deviations = 0.7 * input_deviations + input_shocks + feedback * shock[:, None]
        x = input_levels + input_deviations
        frontier = intercept + trend * t + x @ elasticities

        shock = rng.normal(0, sigma_v, n)
        y = (1 - lambda_t) * y + lambda_t * frontier - inefficiency + shock
        shortfall = (1 - lambda_t) * shortfall + inefficiency
        if t >= 1:
            observed_by_period.append(np.column_stack([y, x]))
            latent_by_period.append(np.column_stack([np.exp(-inefficiency), np.exp(-shortfall)]))

    firm, period = np.divmod(np.arange(n * periods), periods)
    observed = _firm_by_firm(observed_by_period)
    data = {"firm": firm + 1, "period": period + 1, "y": observed[:, 0]}
    data |= numbered("x", observed[:, 1:])
    latent_names = ["efficiency", "efficiency_long_run"]
    latent = pd.DataFrame(_firm_by_firm(latent_by_period), columns=latent_names)

    truth = frontier_coefficients(beta) | {"trend": trend}
    truth |= numbered("lambda_", speeds)
    truth |= numbered("theta_", loadings / loadings[-1])  # a fit sets the last loading to 1
    truth |= dict(latent.mean().add_prefix("mean_"))
    return Sample(pd.DataFrame(data), truth, latent)


def _for_each_period(
    key: str, setting: float | list[float] | None, default: tuple[float, ...], periods: int
) -> np.ndarray:
    """Return a value for each period, from the setting ``key`` or else from its default."""
    values = np.atleast_1d(default if setting is None else setting)
    if len(values) not in (1, periods):
        raise InputError(f"give one value, or one for each of the {periods} periods.", key)
    return np.resize(values, periods)


def _firm_by_firm(by_period: list[np.ndarray]) -> np.ndarray:
    """Stack each period's rows into one matrix, sorted by firm and then by period."""
    n_columns = by_period[0].shape[1]
    return np.stack(by_period, axis=1).reshape(-1, n_columns)
