"""Pitt and Lee's model III, by maximum likelihood."""

import itertools
import math

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.settings import checked
from simlab.estimate import Estimate, Status
from simlab.estimators import half_normal
from simlab.estimators.covariance import Covariance, standard_errors
from simlab.estimators.frontiers.efficiency import unit_columns, without_inefficiency
from simlab.estimators.least_squares import LeastSquares
from simlab.estimators.likelihood_ratio import fit_and_test
from simlab.estimators.maximize import Region, maximize
from simlab.estimators.pitt_lee_correlated.likelihood import CorrelatedInefficiency
from simlab.estimators.regression import Regression, check_data

__all__ = ["check_data", "fit"]

MAX_PERIODS = 3
# sigma_v and the diagonal of Sigma's factor stop at this fraction of the residuals' scale.
FLOOR = 0.01
# A sigma_u this many times the residuals' scale is running off to infinity.
RUNAWAY = 10.0


@checked
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    covariance: Covariance = "hessian",
    restricted: str | None = None,
) -> Estimate:
    """Inefficiency correlated over two or three periods (Pitt and Lee, model III, appendix 2).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods, of which there may be 2 or 3
    cost: fit a cost frontier, where inefficiency raises the response
    covariance: how standard errors are computed
    restricted: a formula with fewer terms, for a likelihood-ratio test
    """
    model = Regression(data, formula, entity, time)
    model.require_repeats()
    if not 2 <= (count := len(model.panel.periods)) <= MAX_PERIODS:
        raise InputError(
            f"the likelihood is computed for 2 or {MAX_PERIODS} periods, not {count}. Keep that "
            "many, or use pitt-lee-sur.",
            "time",
        )
    with np.errstate(all="ignore"):  # a trial step may underflow, and is then rejected
        return fit_and_test(model, restricted, lambda m: _solve(m, cost, covariance))


def _solve(regression: Regression, cost: bool, covariance: Covariance) -> Estimate:
    """The search runs on OLS residuals of unit variance and on orthonormal regressors."""
    panel, sign, k = regression.panel, 1 if cost else -1, len(regression.names)
    numbers = range(1, len(panel.periods) + 1)
    extra = [f"sigma_u{t}" for t in numbers]
    extra += [*(f"rho_{s}{t}" for s, t in itertools.combinations(numbers, 2)), "sigma_v"]
    if panel.n_firms <= k + len(extra):
        raise InputError(
            f"{panel.n_firms} firms are too few for {k + len(extra)} parameters. Add data."
        )
    ols = LeastSquares(regression.y, regression.x, regression.names)
    ols.require_noise()
    y, x = sign * ols.residuals / ols.sigma, ols.basis * math.sqrt(regression.n)
    seen = panel.wide(np.ones(regression.n, dtype=bool))
    model = CorrelatedInefficiency(panel.wide(y), panel.wide(x), seen)

    # Half of the variance goes to u, whose correlations start at 1/2.
    scale = math.sqrt(0.5) / half_normal.SD
    root = scale * np.linalg.cholesky((np.eye(model.periods) + 1) / 2)
    start = np.concatenate([-half_normal.MEAN * scale * x.mean(axis=0), root[model.lower], [0.7]])
    bounded = np.concatenate([np.zeros(k, dtype=bool), np.equal(*model.lower), [True]])
    normals = np.eye(len(start))[bounded]
    region = Region(normals, np.full(len(normals), FLOOR), np.full(len(start), 0.5))
    maximum = maximize(model, start, region)
    loglik = maximum.loglik - regression.n * math.log(ols.sigma)
    if loglik <= ols.loglik:
        limits = {name: 0.0 if name.startswith("sigma") else math.nan for name in extra}
        estimate = without_inefficiency(regression, ols, limits, cost)
        estimate.statistics, estimate.p_values = {"mean_efficiency": 1.0}, {}
        return estimate

    def parameters(point: np.ndarray) -> np.ndarray:
        sigma = model.root(point) @ model.root(point).T
        scales, upper = np.sqrt(sigma.diagonal()), np.triu_indices(len(sigma), 1)
        shift = sign * ols.sigma * math.sqrt(regression.n) * ols.transform @ point[:k]
        rho = (sigma / np.outer(scales, scales))[upper]
        return np.concatenate(
            [ols.coefficients + shift, ols.sigma * scales, rho, ols.sigma * point[-1:]]
        )

    point, names = maximum.point, regression.names + extra
    # By the complex-step method.
    jacobian = np.array([parameters(point + 1e-20j * unit).imag for unit in np.eye(len(point))]).T
    on_floor = normals @ point < FLOOR + 1e-7
    errors = standard_errors(model, maximum, region, 1e20 * jacobian, normals[on_floor], covariance)
    params, std_errors = (dict(zip(names, v, strict=True)) for v in (parameters(point), errors))
    notes = []
    if on_floor[:-1].any():
        std_errors |= {name: math.nan for name in extra if name.startswith("rho")}
        notes.append(
            "The maximum is on the boundary where Sigma is singular, as it is in model I. The "
            "correlations get no standard error, and the others are only a guide."
        )
    if np.linalg.norm(model.root(point), axis=1).max() > RUNAWAY:
        std_errors |= dict.fromkeys(extra[:-1], math.nan)
        notes.append(
            "The likelihood keeps rising as Sigma grows and its correlations turn negative, so "
            "Sigma is not identified. The slopes and efficiencies still are."
        )
    if on_floor[-1]:
        params["sigma_v"], std_errors["sigma_v"] = 0.0, math.nan
        notes.append("The maximum is at sigma_v = 0. The standard errors are only a guide.")
    status: Status = "boundary" if notes else "ok"
    if not maximum.converged:
        status, notes = "not_converged", ["The search did not reach a maximum. Do not rely on it."]
    columns = unit_columns(*model.predictions(point, ols.sigma)[:, panel.firm, panel.period])
    return Estimate(
        params=params,
        std_errors=std_errors,
        loglik=loglik,
        statistics={"mean_efficiency": panel.means(columns["efficiency"]).mean()},
        units=regression.units(columns),
        notes=notes,
        status=status,
        n_obs=regression.n,
    )
