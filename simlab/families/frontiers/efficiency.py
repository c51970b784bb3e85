"""Predictions of inefficiency, and the report of a fit that finds none."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors
from simlab.families.frontiers.likelihood import ScaledInefficiency
from simlab.families.frontiers.truncated import Truncated
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance, likelihood_root
from simlab.numerics.least_squares import LeastSquares

TAIL = 0.025


def expected_efficiency(sigma_u: float) -> float:
    """E[exp(-u)] = 2 exp(sigma_u^2 / 2) (1 - Phi(sigma_u)) for a half-normal (Pitt and Lee, eq. 6).

    >>> round(expected_efficiency(0.3030**0.5), 4)
    0.6772
    """
    return float(erfcx(sigma_u / math.sqrt(2)))


def unit_columns(
    efficiency: np.ndarray, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[str, np.ndarray]:
    """E[exp(-u) | e] and E[u | e], each with its 95% interval, given those of u."""
    return {
        "efficiency": np.minimum(efficiency, 1.0),
        "efficiency_lower": np.exp(-upper),
        "efficiency_upper": np.exp(-lower),
        "u": mean,
        "u_lower": lower,
        "u_upper": upper,
    }


def predictions(
    model: ScaledInefficiency, point: np.ndarray, scale: float
) -> tuple[dict[str, np.ndarray], float]:
    """The columns of ``units``, and the unconditional E[exp(-u)] averaged over rows."""
    if not (model.panel or model.shifts.size) and (quick := _of_half_normal(model, point, scale)):
        return quick
    s = model.state(point)
    weight, row = scale * s.g, model.per_row

    def laplace(p: object, distribution: Truncated) -> np.ndarray:
        shifted = Truncated(row(p), row(distribution.q) - weight)
        return np.exp(shifted.log_mass - row(distribution.log_mass))

    of_u = (s.posterior.mean(), *s.posterior.upper_quantiles((1 - TAIL, TAIL)))
    efficiency = laplace(s.p + s.w * s.squares, s.posterior)
    columns = unit_columns(efficiency, *(weight * row(values) for values in of_u))
    return columns, float(laplace(s.p, s.prior).mean())


def _of_half_normal(
    model: ScaledInefficiency, point: np.ndarray, scale: float
) -> tuple[dict[str, np.ndarray], float] | None:
    """The same for the plain cross-section, in a third of the time, unless a tail underflows."""
    w, p = math.exp(point[-2]), math.exp(point[-1])
    z = (model.y - model.x @ point[:-2]) * (w / math.sqrt(p + w))
    spread = scale / math.sqrt(p + w)
    if z.min() - spread < -20:
        return None
    mass, shifted = ndtr(z), z - spread
    mean = spread * (z + np.exp(-0.5 * z * z - math.log(2 * math.pi) / 2) / mass)
    efficiency = np.exp(-spread * (z - spread / 2)) * ndtr(shifted) / mass
    lower, upper = (spread * (z - ndtri(tail * mass)) for tail in (1 - TAIL, TAIL))
    return unit_columns(efficiency, mean, lower, upper), expected_efficiency(scale / math.sqrt(p))


def mixture_interval(weights: np.ndarray, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each row's 95% interval under a mixture of normals that are truncated to u >= 0.

    ``centres`` and ``sizes`` have a row for each part, and so may ``weights``. Newton's method is
    kept inside a bracket.
    """
    weights = np.broadcast_to(weights.reshape(len(centres), -1), centres.shape)
    log_masses, tails = log_ndtr(centres / sizes), (1 - TAIL, TAIL)
    parts = Truncated(sizes.ravel() ** -2.0, (centres / sizes**2).ravel())
    own = parts.upper_quantiles(tails).reshape(2, *centres.shape).swapaxes(0, 1)
    ends = (weights[:, None] * own).sum(axis=0)
    for end, tail, low, high in zip(ends, tails, own.min(axis=0), own.max(axis=0), strict=True):
        rows = np.arange(len(end))
        for _ in range(60):
            z, masses = (centres[:, rows] - end[rows]) / sizes[:, rows], log_masses[:, rows]
            excess = (weights[:, rows] * np.exp(log_ndtr(z) - masses)).sum(axis=0) - tail
            heights = np.exp(-z * z / 2 - masses) / (sizes[:, rows] * math.sqrt(2 * math.pi))
            density = (weights[:, rows] * heights).sum(axis=0)
            low[rows], high[rows] = np.where(
                excess > 0, (end[rows], high[rows]), (low[rows], end[rows])
            )
            moved = end[rows] + excess / np.maximum(density, 1e-300)
            inside, far = (low[rows] <= moved) & (moved <= high[rows]), np.abs(excess) > 1e-3
            end[rows] = np.where(
                inside, moved, np.where(far, (low[rows] + high[rows]) / 2, end[rows])
            )
            if not len(rows := rows[far]):
                break
    return ends


def without_inefficiency(
    regression: Regression,
    ols: LeastSquares,
    extra: dict[str, float],
    cost: bool,
    kind: Covariance = "hessian",
    clusters: np.ndarray | None = None,
) -> Estimate:
    """Least squares, exactly. ``extra`` has the parameters after the formula's; sigma_v is set.

    ``clusters`` has the cluster of each row.
    """
    errors = _least_squares_errors(regression.names, ols, kind, clusters)
    scales = {name: POSITIVE for name in extra if name.startswith("sigma")}
    errors = replace(errors.ordered([*regression.names, *extra]), limits=scales)
    params = dict(zip(regression.names, ols.coefficients, strict=True))
    zero = np.zeros(regression.n)
    return Estimate(
        params=params | extra | {"sigma_v": ols.sigma},
        covariance=errors,
        loglik=ols.loglik,
        statistics={"mean_efficiency": 1.0, "expected_efficiency": 1.0, "lr_no_inefficiency": 0.0},
        p_values={"no_inefficiency": 1.0},
        units=regression.units(unit_columns(zero + 1, zero, zero, zero)),
        notes=[
            "The maximum is least squares, with sigma_u = 0: the residuals have the wrong skew for "
            f"a {'cost' if cost else 'production'} frontier or, in a panel, no "
            "lasting firm effect. "
            "This is common in small samples even when firms are inefficient, so it does not show "
            "that they are efficient. Check that the frontier is of the right kind (cost). The "
            "standard errors take sigma_u = 0 as known."
        ],
        status="boundary",
        boundary=["sigma_u = 0"],
        n_obs=regression.n,
    )


def _least_squares_errors(
    names: list[str], ols: LeastSquares, kind: Covariance, clusters: np.ndarray | None
) -> Errors:
    """Of the normal likelihood, in coordinates in which its information is the identity."""
    z, (n, k) = ols.residuals / ols.sigma, ols.basis.shape

    def scores() -> np.ndarray:
        return np.c_[ols.basis * z[:, None], (z * z - 1) / math.sqrt(2 * n)]

    root, df = likelihood_root(kind, np.eye(k + 1), scores, lambda d: d.T @ d, True, clusters)
    root = ols.sigma * np.c_[root[:, :k] @ ols.transform.T, root[:, k] / math.sqrt(2 * n)]
    return Errors([*names, "sigma_v"], root, df=df)
