"""Fits a frontier with u_it = g_it u_i, and reports it in the usual parameters."""

import math
from typing import Literal

import numpy as np

from dgp.errors import InputError
from simlab.data.panel import Panel
from simlab.estimate import Estimate, Status
from simlab.families.frontiers import half_normal
from simlab.families.frontiers.efficiency import predictions, without_inefficiency
from simlab.families.frontiers.likelihood import ScaledInefficiency
from simlab.families.regression import Regression
from simlab.inference.likelihood import Likelihood
from simlab.inference.likelihood_ratio import no_inefficiency_p_value
from simlab.numerics.least_squares import LeastSquares, orthonormalizer
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Height

Distribution = Literal["half-normal", "exponential", "truncated-normal"]
Columns = tuple[np.ndarray, list[str]]

# A scale below this fraction of the residuals' has reached 0.
VANISHED = 1e-4
# Past these values of mu / sigma_u, the truncated normal is an exponential, or a normal.
EXPONENTIAL_LIMIT, NORMAL_LIMIT = -300.0, 5.0
# A fit that beats least squares by less than this is least squares.
SAME_LOGLIK = 1e-7


def fit_frontier(
    regression: Regression,
    panel: Panel | None,
    distribution: Distribution,
    cost: bool,
    scaling: Columns | None = None,
    determinants: Columns | None = None,
) -> Estimate:
    """Maximum likelihood. ``scaling`` gives log g_it; ``determinants`` give the mean of u_i."""
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
        return _Fit(regression, panel, distribution, cost, scaling, determinants).estimate()


class _Fit(Likelihood):
    """The search runs on OLS residuals of unit variance and on orthonormal regressors."""

    def __init__(
        self,
        regression: Regression,
        panel: Panel | None,
        distribution: Distribution,
        cost: bool,
        scaling: Columns | None,
        determinants: Columns | None,
    ) -> None:
        self.regression, self.panel, self.distribution, self.cost = (
            regression,
            panel,
            distribution,
            cost,
        )
        n, firms = regression.n, panel.n_firms if panel else regression.n
        factors, self.eta_names = scaling or (np.empty((n, 0)), [])
        shifts, names = determinants or (np.ones((firms, int(distribution != "half-normal"))), [])
        truncated = ["mu"] * (distribution == "truncated-normal")
        self.mean_names = [f"delta_{name}" for name in names] or truncated
        self.extra = ["sigma_u", "sigma_v", *self.mean_names, *self.eta_names]
        if clash := set(self.extra) & set(regression.names):
            raise InputError(
                f"{clash.pop()!r} is also a parameter's name. Rename the column.", "formula"
            )
        self.names = regression.names + self.extra
        regression.require_rows(len(self.names))
        self.ols = LeastSquares(regression.y, regression.x, regression.names)
        self.ols.require_noise()
        self.to_eta = 1 / np.abs(factors).max(axis=0)
        self.to_delta = (
            orthonormalizer(shifts, names) * math.sqrt(firms) if names else np.eye(shifts.shape[1])
        )
        self.sign = 1.0 if cost else -1.0
        y, x = self.ols.residuals * (self.sign / self.ols.sigma), self.ols.basis * math.sqrt(n)
        arrays = (y, x, panel, factors * self.to_eta)
        self.model = ScaledInefficiency(
            *arrays, shifts @ self.to_delta, distribution == "exponential"
        )
        self.half_normal = ScaledInefficiency(*arrays, shifts[:, :0]) if self.mean_names else None

    def estimate(self) -> Estimate:
        summit = self.search()
        gain = summit.loglik + self.regression.n * (math.log(2 * math.pi) + 1) / 2
        if gain < SAME_LOGLIK:
            extra = dict.fromkeys(self.extra, math.nan) | {"sigma_u": 0.0}
            estimate = without_inefficiency(self.regression, self.ols, extra, self.cost)
        else:
            estimate = self._report(summit, gain)
        skewness = self.sign * float(self.model.y**2 @ self.model.y) / self.regression.n
        estimate.statistics = {
            **estimate.statistics,
            "ols_skewness": skewness,
            "is_least_squares": float(gain < SAME_LOGLIK),
        }
        return estimate

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.model.by_firm(point)

    def height(self, point: np.ndarray) -> Height:
        return self.model(point)

    def start(self) -> np.ndarray:
        if self.half_normal is None:
            return self._start(self.model)
        # Start from the half-normal fit, unless one of its scales is vanishing.
        start = self._start(self.half_normal)
        nested = maximize(self.half_normal, start, at_edge=lambda point: max(point[-2:]) > 8).point
        start = nested if max(nested[-2:]) < 4 or (self.panel and nested[-1] < 4) else start
        return np.insert(start, self.model.delta.start, np.zeros(len(self.mean_names)))

    def _start(self, model: ScaledInefficiency) -> np.ndarray:
        """The method of moments: skewness in a cross-section, and firm effects in a panel."""
        y, panel = model.y, self.panel
        mean, sd, skewness = (1.0, 1.0, 2.0) if model.exponential else _HALF_NORMAL
        if panel:
            within = y - panel.means(y)[panel.firm]
            share = 1 - (within @ within) / (len(y) - panel.n_firms)
        else:
            share = max(float(y**2 @ y) / len(y) / skewness, 0) ** (2 / 3)
        share = min(max(share, 0.05), 0.999 if panel else 0.9)
        sigma_u = math.sqrt(share) / sd
        point = np.zeros(model.size)
        point[model.beta] = -mean * sigma_u * model.x.mean(axis=0)
        point[model.noise] = -math.log(1 - share)
        if model.exponential:
            point[model.delta] = -1 / sigma_u
        else:
            point[-1] = -2 * math.log(sigma_u)
        return point

    def _edge(self, point: np.ndarray) -> str | None:
        """The limit of the model that a point has run off to, if any."""
        model, far = self.model, -2 * math.log(VANISHED)
        if point[model.noise] > far:
            return "sigma_v"
        if model.exponential:
            return "sigma_u" if -point[model.delta][0] > 1 / VANISHED else None
        if self.mean_names:
            ratios = model.shifts @ point[model.delta] * math.exp(-point[-1] / 2)
            if ratios.max() < EXPONENTIAL_LIMIT:
                return "exponential"
            if ratios.min() > NORMAL_LIMIT:
                return "normal"
        return "sigma_u" if point[-1] > (far / 2 if self.mean_names else far) else None

    def at_edge(self, point: np.ndarray) -> bool:
        edge = self._edge(point)
        return edge is not None and edge != "normal"

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, scale, k = self.model, self.ols.sigma, len(self.regression.names)
        jacobian = np.zeros((k + len(self.extra), model.size))
        means = slice(k + 2, k + 2 + len(self.mean_names))
        jacobian[:k, model.beta] = (
            self.sign * scale * math.sqrt(self.regression.n) * self.ols.transform
        )
        jacobian[means.stop :, model.eta] = np.diag(self.to_eta)
        if self.mean_names:
            jacobian[means, model.delta] = scale * math.exp(-point[-1]) * self.to_delta
        values = jacobian @ point
        values[:k] += self.ols.coefficients
        values[k + 1] = scale * math.exp(-point[model.noise] / 2)
        jacobian[k + 1, model.noise] = -values[k + 1] / 2
        if model.exponential:
            values[k] = -scale / point[model.delta][0]
            jacobian[k, model.delta] = values[k] ** 2 / scale
        else:
            values[k] = scale * math.exp(-point[-1] / 2)
            jacobian[k, -1], jacobian[means, -1] = -values[k] / 2, -values[means]
        return values, jacobian

    def _report(self, summit: Maximum, gain: float) -> Estimate:
        names, edge = self.names, self._edge(summit.point)
        params = dict(zip(names, self.parameters(summit.point)[0].tolist(), strict=True))
        # At an edge, the last coordinate has run off, and is held.
        held = np.eye(len(summit.point))[len(summit.point) - bool(edge) :]
        errors = self.errors(summit, "hessian", held).std_errors()
        notes = [_EDGE_NOTES[edge]] if edge else []
        if edge:
            lost = {
                "sigma_v": names,
                "sigma_u": ["sigma_u"],
                "exponential": ["sigma_u", *self.mean_names],
                "normal": ["Intercept", "sigma_u", "sigma_v", *self.mean_names[:1]],
            }[edge]
            errors |= {name: math.nan for name in lost if name in errors}
            params |= {edge: 0.0} if edge in params else {}
        status: Status = "boundary" if edge else "ok"
        if not summit.converged and edge != "normal":
            status, notes = (
                "not_converged",
                ["The search did not reach a maximum. Do not rely on it."],
            )
        elif not edge and math.isnan(errors["sigma_v"]):
            status, notes = (
                "boundary",
                ["The likelihood is flat here: some parameters are not identified."],
            )

        columns, expected = predictions(self.model, self.model.state(summit.point), self.ols.sigma)
        by_firm = self.panel.means(columns["efficiency"]) if self.panel else columns["efficiency"]
        return Estimate(
            params=params,
            std_errors=errors,
            loglik=self.ols.loglik + gain,
            statistics={
                "mean_efficiency": float(by_firm.mean()),
                "expected_efficiency": expected,
                "lr_no_inefficiency": 2 * gain,
            },
            p_values={"no_inefficiency": no_inefficiency_p_value(2 * gain, len(self.extra) - 1)},
            units=self.regression.units(columns),
            notes=notes,
            status=status,
            n_obs=self.regression.n,
        )


_HALF_NORMAL = (half_normal.MEAN, half_normal.SD, half_normal.SKEWNESS)
_EDGE_NOTES = {
    "sigma_v": "The maximum is at sigma_v = 0, a frontier without noise. The usual standard errors "
    "do not hold there, so none is given.",
    "sigma_u": "The maximum is at sigma_u = 0. What inefficiency remains is fixed by its mean or, "
    "with a large eta, confined to the first period.",
    "exponential": "The likelihood keeps rising as the mean of u before "
    "truncation falls, toward an "
    "exponential distribution. That mean and sigma_u are not identified apart.",
    "normal": "The truncation of u no longer binds, so the level of inefficiency cannot be told "
    "from the intercept. Use the efficiencies only to rank firms.",
}
