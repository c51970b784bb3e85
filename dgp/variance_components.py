"""Pitt and Lee's three panel models."""

import itertools
import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.decay import Decay, decay_factors
from dgp.parts.linear_frontier import (
    Beta,
    NoiseDf,
    frontier_sample,
    log_scale_truth,
    noise_of,
    panel_rows,
)
from dgp.parts.positive_normals import positive_normals
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked, limit_rows


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 50,
    periods: Annotated[int, Field(ge=1, le=1000)] = 3,
    model: Literal["I", "II", "III"] = "I",
    beta: Beta = [-2.8056, 0.2357, 0.7512],  # noqa: B006
    sigma_u: Scale = math.sqrt(0.3030),
    sigma_v: Scale = math.sqrt(0.6022),
    correlation: Correlation | list[Correlation] = 0.7,
    eta: Annotated[float, Field(ge=-5, le=5)] = 0.0,
    attributes: list[Scale] | None = None,
    missing: Annotated[float, Field(ge=0, lt=1)] = 0.0,
    cost: bool = False,
    decay: Decay = "exponential",
    eta2: Annotated[float, Field(ge=-5, le=5)] = 0.0,
    sigma_u_slope: float | None = None,
    sigma_v_slope: float | None = None,
    noise_df: NoiseDf = None,
) -> Sample:
    """A panel whose inefficiency is fixed, redrawn or correlated over time (Pitt and Lee, eq. 4).

    The columns are ``firm``, ``period``, any ``a1``..., and ``y`` and ``x1``... in logs. Each
    regressor is a firm's N(0, 1) plus N(0, 0.5^2). The defaults are column 1 of their table 2.

    n: number of firms
    periods: number of periods
    model: I keeps a firm's inefficiency, II redraws it each period, III correlates it
    beta: the intercept, then a slope for each regressor
    sigma_u: scale of inefficiency before truncation
    sigma_v: scale of the noise
    correlation: model III's, before truncation: one for all pairs, or 12, 13, ..., 23, ...
    eta: inefficiency is multiplied by exp(-eta (t - T)) (Battese and Coelli 1992)
    attributes: inefficiency added by each firm attribute, which is uniform on (0, 1)
    missing: chance that a firm-period is not observed; each firm keeps at least one
    cost: add inefficiency instead of subtracting it
    decay: that path, or 1 + eta (t - T) + eta2 (t - T)^2, or 1 / (1 + exp(eta t + eta2 t^2))
    eta2: the second coefficient of those two paths
    sigma_u_slope: effect on log sigma_u of a column z1, which is standard normal for each firm
    sigma_v_slope: effect of the same column on log sigma_v
    noise_df: give the noise heavy tails, as Student's t with these degrees of freedom
    """
    limit_rows(n, periods)
    pairs = list(itertools.combinations(range(1, periods + 1), 2)) if periods < 10 else []
    shape = (n, periods, len(beta) - 1)
    regressors = rng.standard_normal((n, 1, shape[2])) + rng.normal(0, 0.5, shape)
    noise = noise_of(rng, sigma_v, (n, periods), noise_df)
    if model == "III":
        matrix = _correlations(correlation, periods)
        draws = positive_normals(rng, n, matrix)
    else:
        matrix = np.ones((periods, periods)) if model == "I" else np.eye(periods)
        draws = np.abs(rng.standard_normal((n, 1 if model == "I" else periods)))
    scales = sigma_u * decay_factors(decay, np.arange(1, periods + 1), periods, (eta, eta2))
    if scales.min() < 0:
        raise InputError("this path falls below 0. Move eta or eta2 toward 0.", "decay")
    effects = np.array(attributes or [])
    levels = rng.random((n, len(effects)))

    seen, columns = panel_rows(rng, n, periods, missing)
    firm, truth = columns["firm"] - 1, {"sigma_u": sigma_u, "sigma_v": sigma_v}
    if sigma_u_slope is not None or sigma_v_slope is not None:
        z, of_u, of_v = rng.standard_normal((n, 1)), sigma_u_slope or 0.0, sigma_v_slope or 0.0
        draws, noise, columns["z1"] = draws * np.exp(of_u * z), noise * np.exp(of_v * z), z[firm, 0]
        truth |= log_scale_truth("sigma_u", sigma_u, [of_u])
        truth |= log_scale_truth("sigma_v", sigma_v, [of_v])
    inefficiency = scales * draws + (levels @ effects)[:, None]
    columns |= {f"a{k}": column[firm] for k, column in enumerate(levels.T, 1)}
    truth |= {"eta": eta} if decay == "exponential" else {"eta1": eta, "eta2": eta2}
    truth |= {f"a{k}": effect if cost else -effect for k, effect in enumerate(effects, 1)}
    truth |= {f"sigma_u{t}": scale for t, scale in enumerate(scales, 1)}
    truth |= {f"rho_{s}{t}": matrix[s - 1, t - 1] for s, t in pairs}
    return frontier_sample(
        columns, regressors[seen], beta, noise[seen], inefficiency[seen], cost, truth
    )


def _correlations(correlation: float | list[float], periods: int) -> np.ndarray:
    values, upper = np.atleast_1d(correlation), np.triu_indices(periods, 1)
    if len(values) not in (1, len(upper[0])):
        raise InputError(f"give one value, or {len(upper[0])}: one for each pair.", "correlation")
    matrix = np.eye(periods)
    matrix[upper] = matrix[upper[::-1]] = values
    if np.linalg.eigvalsh(matrix)[0] < 1e-10:
        raise InputError(
            "these do not form a correlation matrix. Move them toward 0.", "correlation"
        )
    return matrix
