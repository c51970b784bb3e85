"""Bhattacharyya's frontier, toward which output adjusts slowly."""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked, limit_rows

Speed = Annotated[float, Field(gt=0, le=1)]
Loading = Annotated[float, Field(gt=0)]

SPEEDS = (0.43, 0.44, 0.45, 0.43, 0.52, 0.43, 0.52, 0.47, 0.55)
LOADINGS = (1.6, 1.55, 1.5, 1.4, 1.35, 1.2, 1.15, 1.05, 1.0)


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

    The columns are ``firm``, ``period``, and ``y`` and ``x1``... in logs. An input is a firm's
    N(0, 0.5^2), its own N(0, 0.3^2), and an AR(1) with coefficient 0.7 and shocks N(0, 0.25^2).

    n: number of firms
    periods: number of periods
    speed: lambda, constant or for each period (with 9 periods: 0.43 to 0.55); 1 is instant
    loading: theta, constant or for each period (with 9 periods: falling from 1.6 to 1)
    beta: the intercept, then an elasticity for each input
    trend: technical change in each period
    sigma_u: scale of the half-normal firm effect f
    sigma_v: scale of the shock tau
    input_effect: change in each input for a unit of f
    feedback: change in each input's shock for a unit of the previous period's tau
    burn_in: periods drawn before the first, at its speed and loading
    """
    limit_rows(n, periods)
    speeds, loadings = (
        _path("speed", speed, SPEEDS, periods),
        _path("loading", loading, LOADINGS, periods),
    )
    shape = (n, len(beta) - 1)
    effect = np.abs(rng.normal(0, sigma_u, n))
    common = input_effect * (effect - sigma_u * math.sqrt(2 / math.pi)) + rng.normal(0, 0.5, n)
    level = common[:, None] + rng.normal(0, 0.3, shape)
    y, shock, shortfall, drift = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(shape)
    history = []
    for t in range(1 - burn_in, periods + 1):
        rate, inefficiency = speeds[max(t, 1) - 1], loadings[max(t, 1) - 1] * effect
        drift = 0.7 * drift + rng.normal(0, 0.25, shape) + feedback * shock[:, None]
        shock, x = rng.normal(0, sigma_v, n), level + drift
        y = (1 - rate) * y + rate * (beta[0] + trend * t + x @ beta[1:]) - inefficiency + shock
        shortfall = (1 - rate) * shortfall + inefficiency
        if t >= 1:
            history.append(np.column_stack([y, x, np.exp(-inefficiency), np.exp(-shortfall)]))

    rows, inputs = (
        np.stack(history, axis=1).reshape(n * periods, -1),
        [f"x{k}" for k in range(1, len(beta))],
    )
    firm, period = np.indices((n, periods)).reshape(2, -1) + 1
    data = {"firm": firm, "period": period} | dict(zip(["y", *inputs], rows.T, strict=False))
    latent = pd.DataFrame(rows[:, -2:], columns=["efficiency", "efficiency_long_run"])
    truth = dict(zip(["Intercept", *inputs], beta, strict=True)) | {"trend": trend}
    truth |= {f"lambda_{t}": value for t, value in enumerate(speeds, 1)}
    truth |= {f"theta_{t}": value / loadings[-1] for t, value in enumerate(loadings, 1)}
    return Sample(pd.DataFrame(data), truth | dict(latent.mean().add_prefix("mean_")), latent)


def _path(
    key: str, given: float | list[float] | None, default: tuple[float, ...], periods: int
) -> np.ndarray:
    values = np.atleast_1d(default if given is None else given)
    if len(values) not in (1, periods):
        raise InputError(f"give one value, or one for each of the {periods} periods.", key)
    return np.resize(values, periods)
