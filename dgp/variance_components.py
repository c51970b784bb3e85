"""Pitt and Lee's three panel models."""

import itertools
import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.linear_frontier import frontier_sample
from dgp.sample import Sample
from dgp.settings import Correlation, Rows, Scale, checked, limit_rows

# Rejection sampling gives up below this chance of a draw with every period inefficient.
LEAST_ACCEPTANCE = 0.002


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 50,
    periods: Annotated[int, Field(ge=1, le=1000)] = 3,
    model: Literal["I", "II", "III"] = "I",
    beta: Annotated[list[float], Field(min_length=1, max_length=101)] = [-2.8056, 0.2357, 0.7512],  # noqa: B006
    sigma_u: Scale = math.sqrt(0.3030),
    sigma_v: Scale = math.sqrt(0.6022),
    correlation: Correlation | list[Correlation] = 0.7,
    eta: Annotated[float, Field(ge=-5, le=5)] = 0.0,
    attributes: list[Scale] | None = None,
    missing: Annotated[float, Field(ge=0, lt=1)] = 0.0,
    cost: bool = False,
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
    """
    limit_rows(n, periods)
    pairs = list(itertools.combinations(range(1, periods + 1), 2)) if periods < 10 else []
    shape = (n, periods, len(beta) - 1)
    regressors = rng.standard_normal((n, 1, shape[2])) + rng.normal(0, 0.5, shape)
    noise = rng.normal(0, sigma_v, (n, periods))
    if model == "III":
        matrix = _correlations(correlation, periods)
        draws = _positive_normals(rng, n, matrix)
    else:
        matrix = np.ones((periods, periods)) if model == "I" else np.eye(periods)
        draws = np.abs(rng.standard_normal((n, 1 if model == "I" else periods)))
    scales = sigma_u * np.exp(-eta * np.arange(1 - periods, 1))
    effects = np.array(attributes or [])
    levels = rng.random((n, len(effects)))
    inefficiency = scales * draws + (levels @ effects)[:, None]

    seen = rng.random((n, periods)) >= missing
    seen[np.arange(n), rng.integers(periods, size=n)] |= ~seen.any(axis=1)
    firm, period = np.nonzero(seen)
    columns = {"firm": firm + 1, "period": period + 1}
    columns |= {f"a{k}": column[firm] for k, column in enumerate(levels.T, 1)}
    truth = {"sigma_u": sigma_u, "sigma_v": sigma_v, "eta": eta}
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


def _positive_normals(rng: np.random.Generator, n: int, matrix: np.ndarray) -> np.ndarray:
    """The truncated normal of appendix 2, by rejection. Absolute values would have another law."""
    root, size = np.linalg.cholesky(matrix), min(max(4 * n, 5000), 10**7 // len(matrix))
    accepted, count, tried = [], 0, 0
    while count < n:
        draws = rng.standard_normal((size, len(matrix))) @ root.T
        accepted.append(draws[(draws > 0).all(axis=1)])
        count, tried = count + len(accepted[-1]), tried + size
        if tried >= 50_000 and count < LEAST_ACCEPTANCE * tried:
            problem = "too few draws are positive in every period. Raise it, or use fewer periods."
            raise InputError(problem, "correlation")
    return np.concatenate(accepted)[:n]
