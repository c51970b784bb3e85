"""Predictions of inefficiency, and the report of a fit that finds none."""

import math

import numpy as np
from scipy.special import erfcx

from simlab.estimate import Estimate
from simlab.families.frontiers.likelihood import ScaledInefficiency, State
from simlab.families.frontiers.truncated import Truncated
from simlab.families.regression import Regression
from simlab.inference.covariance import Errors, scale_errors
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
    model: ScaledInefficiency, s: State, scale: float
) -> tuple[dict[str, np.ndarray], float]:
    """The columns of ``units``, and the unconditional E[exp(-u)] averaged over rows."""
    weight, row = scale * s.g, model.per_row

    def laplace(p: object, distribution: Truncated) -> np.ndarray:
        shifted = Truncated(row(p), row(distribution.q) - weight)
        return np.exp(shifted.log_mass - row(distribution.log_mass))

    of_u = (s.posterior.moments()[0], *map(s.posterior.upper_quantile, (1 - TAIL, TAIL)))
    efficiency = laplace(s.p + s.w * s.squares, s.posterior)
    columns = unit_columns(efficiency, *(weight * row(values) for values in of_u))
    return columns, float(laplace(s.p, s.prior).mean())


def without_inefficiency(
    regression: Regression, ols: LeastSquares, extra: dict[str, float], cost: bool
) -> Estimate:
    """Least squares, exactly. ``extra`` has the parameters after the formula's; sigma_v is set."""
    errors = Errors(regression.names, ols.root(ols.sigma))
    errors = errors.beside(Errors.unknown([name for name in extra if name != "sigma_v"]))
    known = errors.beside(scale_errors("sigma_v", ols.sigma, regression.n)).std_errors()
    params = dict(zip(regression.names, ols.coefficients, strict=True))
    zero = np.zeros(regression.n)
    return Estimate(
        params=params | extra | {"sigma_v": ols.sigma},
        std_errors={name: known[name] for name in [*params, *extra]},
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
        n_obs=regression.n,
    )
