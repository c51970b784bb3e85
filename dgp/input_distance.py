"""Sun and Salim's input distance frontier, whose elasticities vary with risk and time."""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.productivity import Steps, input_oriented
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked, limit_rows

LOG_OUTPUTS, LOG_RATIOS = np.array([13, 12.5, 11.5, 9.5]), np.array([-3.5, -3, -3])


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 98,
    periods: Annotated[int, Field(ge=2, le=200)] = 16,
    missing: Annotated[float, Field(ge=0, lt=1)] = 75 / 1568,
    variation: float = 1.0,
    beta_2: float = 0.01,
    sigma_u: Scale = 0.15,
    sigma_v: Scale = 0.14,
    eta: list[float] = [0.1, -0.06],  # noqa: B006
) -> Sample:
    """Four outputs and four inputs with smooth elasticities (Sun and Salim, eq. 4 and 17).

    The columns are ``firm``, ``period``, in levels ``y1``..``y4`` and ``x1``..``x4``, and ``z1``,
    which stands for log non-performing loans. The defaults give the paper's 1,493 rows.

    n: number of firms
    periods: number of periods
    missing: share of the rows that is dropped at random
    variation: multiplies every change of the technology with z1 and time; 0 makes it constant
    beta_2: the second input's mean elasticity; near or below 0, the constraints matter most
    sigma_u: scale of a firm's base inefficiency u_i
    sigma_v: scale of the noise
    eta: inefficiency is u_i exp(eta_1 z1 + eta_2 period)
    """
    limit_rows(n, periods)
    if len(eta) != 2:
        raise InputError("give two values: for z1, and for the period.", "eta")
    count = max(n * periods - round(missing * n * periods), 1)
    firm, period = np.divmod(np.sort(rng.permutation(n * periods)[:count]), periods)
    size, middle = rng.standard_normal(n)[firm], (periods + 1) / 2
    z = np.c_[9 + 2 * size + rng.normal(0, 1.25, count), period + 1.0]
    logs = np.r_[LOG_OUTPUTS, LOG_RATIOS] + rng.normal(0, 0.3, (n, 7))[firm]
    logs += rng.normal(0, 0.3, (count, 7))
    logs[:, :4] += (1.5 * size + 0.05 * (z[:, 1] - middle))[:, None]
    u = np.abs(rng.normal(0, sigma_u, n))[firm] * np.exp(z @ eta)

    def technology(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        risk, time = (at[:, 0] - 9) / 2.4, (at[:, 1] - middle) / (middle - 1)
        slopes = np.array([-0.19, -0.2, -0.54, -0.07, beta_2, 0.14, 0.3])
        slopes = slopes + variation * _changes(risk, time)
        level = -13.5 + variation * (0.1 * time - 0.05 * risk)
        return level + (slopes * (logs - np.r_[LOG_OUTPUTS, LOG_RATIOS])).sum(axis=1), slopes

    frontier, slopes = technology(z)
    # A complex step gives the derivatives to rounding.
    shifts = np.column_stack([technology(z + 1e-20j * unit)[0].imag * 1e20 for unit in np.eye(2)])
    first = u - frontier - rng.normal(0, sigma_v, count)
    inputs = first[:, None] + np.c_[np.zeros(count), logs[:, 4:]]
    gamma, beta = slopes[:, :4], np.c_[1 - slopes[:, 4:].sum(axis=1), slopes[:, 4:]]

    data = {"firm": firm + 1, "period": period + 1}
    for letter, block in (("y", logs[:, :4]), ("x", inputs)):
        data |= {f"{letter}{k}": np.exp(column) for k, column in enumerate(block.T, 1)}
    follows = np.r_[False, (np.diff(firm) == 0) & (np.diff(period) == 1)]
    steps = Steps(np.where(follows, np.arange(count) - 1, -1))
    latent = {"efficiency": np.exp(-u), "returns_to_scale": -1 / gamma.sum(axis=1)}
    latent |= input_oriented(
        steps, (logs[:, :4], inputs), (gamma, beta, shifts), z, u, np.array(eta)
    )
    truth = pd.DataFrame(latent).mean().add_prefix("mean_").to_dict()
    for symbol, block in (("gamma", gamma), ("beta", beta)):
        latent |= {f"{symbol}_{k}": column for k, column in enumerate(block.T, 1)}
        truth |= {f"{symbol}_{k}": column.mean() for k, column in enumerate(block.T, 1)}
    truth |= {"eta_z1": eta[0], "eta_period": eta[1], "sigma_u": sigma_u, "sigma_v": sigma_v}
    return Sample(pd.DataFrame(data | {"z1": z[:, 0]}), truth, pd.DataFrame(latent | {"u": u}))


def _changes(risk: np.ndarray, time: np.ndarray) -> np.ndarray:
    """How gamma_1..4 and beta_2..4 depart from their centres. Both arguments are about -1 to 1."""
    wave, step = np.sin(math.pi * time), np.tanh(risk)
    by_output = [0.06 * wave, 0.03 * step, -0.06 * wave, 0.03 * time]
    return np.column_stack([*by_output, 0.008 * time, -0.05 * time**2, -0.04 * step])
