"""Pitt and Lee's three panel models.

Until the unobserved rows are dropped, arrays have a row for each firm and a column for each period.
"""

import itertools
import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from dgp.draws import correlation_matrix
from dgp.errors import InputError
from dgp.parts.decay import Decay, decay_factors
from dgp.parts.linear_frontier import (
    Beta,
    NoiseDf,
    draw_noise,
    draw_observed_rows,
    frontier_sample,
    inefficiency_sign,
    log_scale_truth,
)
from dgp.parts.numbering import numbered
from dgp.parts.positive_normals import positive_normals
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked, limit_rows

# A name such as rho_12 has one digit for each period, so longer panels have no true correlations.
_MOST_PERIODS_WITH_RHO = 9
# Rounding can give a singular matrix a tiny positive eigenvalue, so 0 is not enough.
_SMALLEST_EIGENVALUE = 1e-10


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
    n_regressors = len(beta) - 1
    firm_levels = rng.standard_normal((n, 1, n_regressors))
    regressors = firm_levels + rng.normal(0, 0.5, (n, periods, n_regressors))
    noise = draw_noise(rng, sigma_v, (n, periods), noise_df)
    unit_u, correlations = _draw_unit_inefficiency(rng, n, periods, model, correlation)

    t = np.arange(1, periods + 1)
    sigma_u_by_period = sigma_u * decay_factors(decay, t, periods, (eta, eta2))
    if sigma_u_by_period.min() < 0:
        raise InputError("this path falls below 0. Move eta or eta2 toward 0.", "decay")
    attribute_effects = np.array(attributes or [])
    firm_attributes = rng.random((n, len(attribute_effects)))

    is_observed, columns = draw_observed_rows(rng, n, periods, missing)
    firm = columns["firm"] - 1
    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v}
    if sigma_u_slope is not None or sigma_v_slope is not None:
        sigma_u_slope = sigma_u_slope or 0.0
        sigma_v_slope = sigma_v_slope or 0.0
        z = rng.standard_normal((n, 1))
        unit_u = unit_u * np.exp(sigma_u_slope * z)
        noise = noise * np.exp(sigma_v_slope * z)
        columns["z1"] = z[firm, 0]
        truth |= log_scale_truth("sigma_u", sigma_u, [sigma_u_slope])
        truth |= log_scale_truth("sigma_v", sigma_v, [sigma_v_slope])
    u = sigma_u_by_period * unit_u + (firm_attributes @ attribute_effects)[:, None]
    columns |= numbered("a", firm_attributes[firm])

    truth |= {"eta": eta} if decay == "exponential" else {"eta1": eta, "eta2": eta2}
    truth |= numbered("a", inefficiency_sign(cost) * attribute_effects)
    truth |= numbered("sigma_u", sigma_u_by_period)
    if periods <= _MOST_PERIODS_WITH_RHO:
        for earlier, later in itertools.combinations(range(periods), 2):
            truth[f"rho_{earlier + 1}{later + 1}"] = correlations[earlier, later]
    return frontier_sample(
        columns, regressors[is_observed], beta, noise[is_observed], u[is_observed], cost, truth
    )


def _draw_unit_inefficiency(
    rng: np.random.Generator, n: int, periods: int, model: str, correlation: float | list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Draw u at scale 1, and return it with its correlations over time before truncation.

    In model I, u has a single column, which serves for every period.
    """
    if model == "I":
        return np.abs(rng.standard_normal((n, 1))), np.ones((periods, periods))
    if model == "II":
        return np.abs(rng.standard_normal((n, periods))), np.eye(periods)
    correlations = _checked_correlations(correlation, periods)
    return positive_normals(rng, n, correlations), correlations


def _checked_correlations(correlation: float | list[float], periods: int) -> np.ndarray:
    """Build model III's matrix of correlations from the setting, or refuse the setting."""
    n_pairs = math.comb(periods, 2)
    if np.size(correlation) not in (1, n_pairs):
        raise InputError(f"give one value, or {n_pairs}: one for each pair.", "correlation")
    matrix = correlation_matrix(correlation, periods)
    if np.linalg.eigvalsh(matrix).min() < _SMALLEST_EIGENVALUE:
        problem = "these do not form a correlation matrix. Move them toward 0."
        raise InputError(problem, "correlation")
    return matrix
