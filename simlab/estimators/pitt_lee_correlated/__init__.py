"""Pitt and Lee's model III, by maximum likelihood."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate import Estimate, Status
from simlab.estimate.errors import CORRELATION, POSITIVE
from simlab.estimators.pitt_lee_correlated.likelihood import CorrelatedInefficiency
from simlab.families.frontiers import half_normal
from simlab.families.frontiers.efficiency import unit_columns, without_inefficiency
from simlab.families.regression import Regression, check_data, fit_and_test
from simlab.inference.covariance import Covariance, chosen
from simlab.inference.estimator import estimator
from simlab.inference.likelihood import ON_LIMIT, Likelihood
from simlab.inference.profile import ByProfile, Profile, add_profiles
from simlab.numerics.least_squares import LeastSquares
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Region

__all__ = ["check_data", "fit"]

MAX_PERIODS = 3
# sigma_v and the diagonal of Sigma's factor stop at this fraction of the residuals' scale.
FLOOR = 0.01
# A sigma_u this many times the residuals' scale is running off to infinity.
RUNAWAY = 10.0
# With fewer firms, or a larger sigma_v / sigma_u, intervals cover too little in simulations.
FEW_FIRMS, MUCH_NOISE = 200, 0.5


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    cost: bool = False,
    covariance: Covariance = "hessian",
    restricted: str | None = None,
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Inefficiency correlated over two or three periods (Pitt and Lee, model III, appendix 2).

    formula: as in 'log(y) ~ log(x1) + log(x2)'
    entity: column of firms
    time: column of periods, of which there may be 2 or 3
    cost: fit a cost frontier, where inefficiency raises the response
    covariance: how standard errors are computed
    restricted: a formula with fewer terms, for a likelihood-ratio test
    cluster: column to cluster standard errors by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    model = Regression(data, formula, entity, time, cluster)
    model.require_repeats()
    if not 2 <= (count := len(model.panel.periods)) <= MAX_PERIODS:
        raise InputError(
            f"the likelihood is computed for 2 or {MAX_PERIODS} periods, not {count}. Keep that "
            "many, or use pitt-lee-sur.",
            "time",
        )
    with np.errstate(all="ignore"):  # a trial step may underflow, and is then rejected
        kind = chosen(covariance, cluster, "hessian")
        return fit_and_test(
            model, restricted, lambda m: _solve(m, cost, kind, inference if m is model else "wald")
        )


class _Model(Likelihood):
    """The search runs on OLS residuals of unit variance and on orthonormal regressors."""

    def __init__(self, regression: Regression, cost: bool) -> None:
        panel, self._sign, k = regression.panel, 1 if cost else -1, len(regression.names)
        numbers = range(1, len(panel.periods) + 1)
        self.extra = [f"sigma_u{t}" for t in numbers]
        self.extra += [*(f"rho_{s}{t}" for s, t in itertools.combinations(numbers, 2)), "sigma_v"]
        self.names = regression.names + self.extra
        self.limits = {n: CORRELATION if n.startswith("rho") else POSITIVE for n in self.extra}
        if panel.n_firms <= len(self.names):
            raise InputError(
                f"{panel.n_firms} firms are too few for {len(self.names)} parameters. Add data."
            )
        self.ols = ols = LeastSquares(regression.y, regression.x, regression.names)
        ols.require_noise()
        y, self._x = self._sign * ols.residuals / ols.sigma, ols.basis * math.sqrt(regression.n)
        seen = panel.wide(np.ones(regression.n, dtype=bool))
        self.density = CorrelatedInefficiency(panel.wide(y), panel.wide(self._x), seen)
        bounded = np.concatenate([np.zeros(k, dtype=bool), np.equal(*self.density.lower), [True]])
        normals = np.eye(len(bounded))[bounded]
        self.region: Region = Region(
            normals, np.full(len(normals), FLOOR), np.full(len(bounded), 0.5)
        )

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.density.by_firm(point)

    def start(self) -> np.ndarray:
        """Half of the variance goes to u, whose correlations start at 1/2."""
        scale = math.sqrt(0.5) / half_normal.SD
        root = scale * np.linalg.cholesky((np.eye(self.density.periods) + 1) / 2)
        shift = -half_normal.MEAN * scale * self._x.mean(axis=0)
        return np.concatenate([shift, root[self.density.lower], [0.7]])

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives are by the complex-step method."""
        steps = (self._values(point + 1e-20j * unit).imag for unit in np.eye(len(point)))
        return self._values(point), 1e20 * np.array(list(steps)).T

    def _values(self, point: np.ndarray) -> np.ndarray:
        ols, (n, k), root = self.ols, self._x.shape, self.density.root(point)
        sigma = root @ root.T
        scales, upper = np.sqrt(sigma.diagonal()), np.triu_indices(len(sigma), 1)
        shift = self._sign * ols.sigma * math.sqrt(n) * ols.transform @ point[:k]
        rho = (sigma / np.outer(scales, scales))[upper]
        return np.concatenate(
            [ols.coefficients + shift, ols.sigma * scales, rho, ols.sigma * point[-1:]]
        )


def _solve(regression: Regression, cost: bool, kind: Covariance, inference: str) -> Estimate:
    model = _Model(regression, cost)
    maximum = model.search()
    estimate = _report(model, maximum, regression, cost, kind)
    estimate._fitted = regression.linear(estimate.params)
    if inference != "wald":
        slopes = set(regression.names) - {"Intercept"} if inference == "auto" else set()
        names = [name for name in model.names if name not in slopes]
        add_profiles(estimate, model, maximum, names, robust=kind in ("sandwich", "cluster"))
        _widen_unit_intervals(estimate, model, regression)
    return estimate


def _widen_unit_intervals(estimate: Estimate, model: _Model, regression: Regression) -> None:
    """u's level moves with the intercept. Its shifts to that interval's ends add in quadrature."""
    assert estimate._uncertainty and estimate.units is not None
    profile, panel = estimate._uncertainty.curves.get("Intercept"), regression.panel
    if not isinstance(profile, Profile):
        return
    own = estimate.units[regression.table.kept]
    mean, lower, upper = (own[name].to_numpy() for name in ("u", "u_lower", "u_upper"))
    ends = (model.density.predictions(side[-1].point, model.ols.sigma) for side in profile.sides)
    far = np.array([end[:, panel.firm, panel.period] for end in ends])
    fall, rise = (
        np.fmin.reduce([mean, *far[:, 1]]) - mean,
        np.fmax.reduce([mean, *far[:, 1]]) - mean,
    )
    below, above = (
        np.fmax(mean - lower, 0),
        np.fmax.reduce([upper - mean, *(far[:, 3] - far[:, 1])]),
    )
    lower, upper = np.maximum(mean - np.hypot(below, fall), 0), mean + np.hypot(above, rise)
    columns = unit_columns(own["efficiency"].to_numpy(), mean, lower, upper)
    estimate.units = regression.units(columns)


def _report(
    model: _Model, maximum: Maximum, regression: Regression, cost: bool, kind: Covariance
) -> Estimate:
    def clusters(by_firm: bool) -> np.ndarray | None:
        return regression.clusters(by_firm) if kind == "cluster" else None

    panel, ols, extra = regression.panel, model.ols, model.extra
    point, loglik = maximum.point, maximum.loglik - regression.n * math.log(ols.sigma)
    if loglik <= ols.loglik:
        limits = {name: 0.0 if name.startswith("sigma") else math.nan for name in extra}
        estimate = without_inefficiency(regression, ols, limits, cost, kind, clusters(False))
        assert estimate._errors
        estimate._errors = replace(estimate._errors, limits=model.limits)
        estimate.statistics, estimate.p_values = {"mean_efficiency": 1.0}, {}
        return estimate

    on_floor, errors = (
        model.region.slack(point) < ON_LIMIT,
        model.errors(maximum, kind, clusters=clusters(True)),
    )
    params = dict(zip(model.names, model.parameters(point)[0], strict=True))
    notes, boundary = [], []
    if on_floor[:-1].any():
        boundary.append("a singular Sigma")
        errors = errors.without(name for name in extra if name.startswith("rho"))
        notes.append(
            "The maximum is on the boundary where Sigma is singular, as it is in model I. The "
            "correlations get no standard error, and the others are only a guide."
        )
    if np.linalg.norm(model.density.root(point), axis=1).max() > RUNAWAY:
        boundary.append("an endless Sigma")
        errors = errors.without(extra[:-1])
        notes.append(
            "The likelihood keeps rising as Sigma grows and its correlations turn negative, so "
            "Sigma is not identified. The slopes and efficiencies still are."
        )
    if on_floor[-1]:
        boundary.append("sigma_v = 0")
        params["sigma_v"], errors = 0.0, errors.without(["sigma_v"])
        notes.append("The maximum is at sigma_v = 0. The standard errors are only a guide.")
    status: Status = "boundary" if notes else "ok"
    if np.isnan(errors.root).all():
        notes.append("The likelihood is flat here, so no standard error can be given.")
    typical = np.mean([params[name] for name in extra if name.startswith("sigma_u")])
    if panel.n_firms < FEW_FIRMS or params["sigma_v"] > MUCH_NOISE * typical:
        notes.append(
            "With this few firms or this much noise, the model can hardly tell noise from "
            "inefficiency. In simulations, the 95% intervals then miss up to 1 time in 7, and more "
            "often if inference is wald."
        )
    if not maximum.converged:
        status, notes = "not_converged", ["The search did not reach a maximum. Do not rely on it."]
    columns = unit_columns(
        *model.density.predictions(point, ols.sigma)[:, panel.firm, panel.period]
    )
    return Estimate(
        params=params,
        covariance=errors,
        loglik=loglik,
        statistics={"mean_efficiency": panel.means(columns["efficiency"]).mean()},
        units=regression.units(columns),
        notes=notes,
        status=status,
        boundary=boundary,
        n_obs=regression.n,
    )
