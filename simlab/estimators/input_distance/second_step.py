"""The frontier fitted to the smoother's residuals (Sun and Salim, eq. 17 to 19).

A row's inefficiency is u = u_i exp(eta'z), with a half-normal u_i for each firm and the environment
z. The smoother's intercept has absorbed E[u | z], so the residuals hold u only less that mean.
"""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.errors import POSITIVE, Errors
from simlab.families.frontiers import half_normal
from simlab.families.frontiers.closed_forms import law_of
from simlab.families.frontiers.compiled_layout import OnePass
from simlab.families.frontiers.least_squares_fit import standard_loglik
from simlab.families.frontiers.scaled_errors import ScaledErrors
from simlab.families.frontiers.scaling_factors import exponential
from simlab.inference.covariance import Kind, scale_errors
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.edges import Edge, Solution, Vanishing
from simlab.likelihood.fitting import fit_likelihood
from simlab.likelihood.indices import VANISHED
from simlab.numerics.newton import Box
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height
from simlab.numerics.two_stage import NamedColumns

_LAW = law_of("half-normal")

# A point is (eta, log sigma_u, log sigma_v).
_ETA = slice(None, -2)
_LOG_SIGMA_U = -2
_LOG_SIGMA_V = -1

# Inefficiency's share of the variance starts in this range, so that both scales are above 0.
_LEAST_STARTING_SHARE = 0.05
_LARGEST_STARTING_SHARE = 0.999
# The exponential of a number a little above this would overflow.
_LARGEST_LOG = 700


@dataclass(frozen=True)
class SecondStep:
    """The ``fit`` of eta, sigma_u and sigma_v, and two predictions of each row's inefficiency."""

    fit: Estimate
    expected: np.ndarray  # E[u | z]
    inefficiency: np.ndarray  # E[u | residuals]

    @property
    def values(self) -> np.ndarray:
        """The values of the fit's parameters, in order."""
        return np.array(list(self.fit.params.values()))

    @property
    def eta(self) -> np.ndarray:
        """The effect of each variable of the environment on log u, or 0 if it is not identified."""
        return np.nan_to_num(self.values[_ETA])


class CentredFrontier(LikelihoodModel):
    """The likelihood of residual = E[u | z] + v - u_i exp(eta'z).

    The search works with z standardised, and with the residuals divided by their ``scale``.
    """

    limits = {"sigma_u": POSITIVE, "sigma_v": POSITIVE}
    # Inefficiency counts as absent only if it adds less than this to the log-likelihood.
    negligible = 1e-7

    def __init__(self, residuals: np.ndarray, environment: NamedColumns, panel: Panel) -> None:
        z, variables = environment
        self.panel = panel
        self.n_obs = len(residuals)
        etas = [f"eta_{name}" for name in variables]
        self.names = [*etas, "sigma_u", "sigma_v"]
        self.roles = {**dict.fromkeys(etas, "effect"), "sigma_u": "scale", "sigma_v": "scale"}

        self.scale = math.sqrt(residuals @ residuals / self.n_obs)
        self._residuals = residuals / (self.scale or 1)
        self.constant = -self.n_obs * math.log(self.scale or 1)

        self._z_sds = z.std(axis=0)
        self._z = (z - z.mean(axis=0)) / self._z_sds
        self._z_means_in_sds = z.mean(axis=0) / self._z_sds
        # The derivatives of each row's log E[u | z] in the point.
        self._log_mean_gradients = np.c_[self._z, np.ones(self.n_obs), np.zeros(self.n_obs)]

        n_etas = len(etas)
        without_u = {n_etas: math.log(VANISHED)} | dict.fromkeys(range(n_etas), 0.0)
        self.vanishing = {"sigma_u": Vanishing("sigma_u = 0", "", ["sigma_u"], etas, without_u)}
        moderate_moves = np.r_[np.ones(n_etas), 0.5, 0.5]
        self.box = Box(np.full(n_etas + 2, -np.inf), np.full(n_etas + 2, np.inf), moderate_moves)

    def start(self) -> np.ndarray:
        """The point with eta = 0, where noise has the residuals' variance within firms."""
        deviations = self._residuals - self.panel.means(self._residuals)[self.panel.firm]
        within_variance = deviations @ deviations / (self.n_obs - self.panel.n_firms)
        share_of_u = min(max(1 - within_variance, _LEAST_STARTING_SHARE), _LARGEST_STARTING_SHARE)
        squared_scales = share_of_u / half_normal.SD**2, 1 - share_of_u
        return np.r_[np.zeros(self._z.shape[1]), np.log(squared_scales) / 2]

    def at_edge(self, point: np.ndarray) -> bool:
        return min(point[_LOG_SIGMA_U], point[_LOG_SIGMA_V]) < math.log(VANISHED)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters in the data's units, and their Jacobian. sigma_u is at z = 0 (table 4)."""
        eta = point[_ETA]
        log_sigma_u_at_zero = point[_LOG_SIGMA_U] - eta @ self._z_means_in_sds
        sigma_u = self.scale * math.exp(min(log_sigma_u_at_zero, _LARGEST_LOG))
        sigma_v = self.scale * math.exp(point[_LOG_SIGMA_V])

        jacobian = np.diag(np.r_[1 / self._z_sds, sigma_u, sigma_v])
        jacobian[_LOG_SIGMA_U, _ETA] = -sigma_u * self._z_means_in_sds
        return np.r_[eta / self._z_sds, sigma_u, sigma_v], jacobian

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors = self._composed_errors(point)
        scores = errors.scores
        eta_scores = self._z * scores["path"][:, None]
        by_row = np.c_[eta_scores, np.zeros(self.n_obs), scores["sigma_v"]]
        by_row -= self._log_mean_gradients * (scores["frontier"] * self._mean_u(point))[:, None]

        by_firm = self.panel.sums(by_row)
        by_firm[:, _LOG_SIGMA_U] += scores["sigma_u"]  # which is by firm already
        return errors.logliks, by_firm

    def height(self, point: np.ndarray) -> Height:
        errors = self._composed_errors(point)
        loglik = float(errors.logliks.sum())
        derivatives = functools.partial(self._gradient_and_hessian, point, errors)
        return Height(loglik if math.isfinite(loglik) else -math.inf, derivatives=derivatives)

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """The maximum without inefficiency, where the residuals are normal noise."""
        null_point = np.zeros(len(point))
        null_point[_LOG_SIGMA_U] = math.log(VANISHED)
        return Maximum(null_point, Height(standard_loglik(self.n_obs)), converged=True)

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        if absent or not self.at_edge(maximum.point):
            return super().edges(maximum, absent)
        # sigma_u itself is at z = 0, which may lie far from every row.
        typical_u = np.median(self._mean_u(maximum.point))
        is_efficient = typical_u <= math.exp(maximum.point[_LOG_SIGMA_V])
        return [Edge("sigma_u = 0" if is_efficient else "sigma_v = 0", withheld=self.names)]

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if solution.absent:
            return self.errors_of_noise(self.scale)
        return super().errors_at(solution, kind)

    def errors_of_noise(self, scale: float) -> Errors:
        """The errors of the fit without inefficiency, in which only sigma_v has one."""
        errors = scale_errors("sigma_v", scale, self.n_obs).ordered(self.names)
        return replace(errors, limits=self.limits)

    def is_flat(self, solution: Solution) -> bool:
        if solution.edges:
            return False
        return bool(np.isnan(self.errors_at(solution, "hessian").root).any())

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        """Keep each row's E[u | z] and E[u | residuals], in the data's units."""
        self.expected_u = np.zeros(self.n_obs)
        self.predicted_u = np.zeros(self.n_obs)
        if not solution.absent:
            point = solution.maximum.point
            firm_u = self._composed_errors(point).posterior.mean
            self.expected_u = self.scale * self._mean_u(point)
            self.predicted_u = self.scale * (
                np.exp(self._z @ point[_ETA]) * firm_u[self.panel.firm]
            )

    def _mean_u(self, point: np.ndarray) -> np.ndarray:
        """Each row's E[u | z], in units of ``scale``."""
        return half_normal.MEAN * np.exp(self._log_mean_gradients @ point)

    def _composed_errors(self, point: np.ndarray) -> ScaledErrors:
        """The errors u - v at a point, with the likelihood that all scaled frontiers share."""
        errors = self._mean_u(point) - self._residuals
        log_scales = {"sigma_u": point[_LOG_SIGMA_U], "sigma_v": point[_LOG_SIGMA_V]}
        factor = exponential(self._z @ point[_ETA])
        return ScaledErrors(_LAW, errors, log_scales, factor, self.panel)

    def _gradient_and_hessian(
        self, point: np.ndarray, errors: ScaledErrors
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the log-likelihood, through the shared compiled pass.

        Each coordinate moves both its own index and the mean E[u | z]. So the pass is given the
        mean's derivatives as regressors of the frontier, with coefficients of 0. The derivatives in
        those coefficients are then added to the coordinates' own.
        """
        size = len(point)
        mean_regressors = -self._mean_u(point)[:, None] * self._log_mean_gradients
        matrices = {"frontier": mean_regressors, "sigma_u": None, "sigma_v": None, "path": self._z}
        one_pass = OnePass(_LAW, matrices, self.panel, link=exponential)

        # The pass has the two scales before eta, so the coordinates are rolled by 2.
        pass_point = np.r_[np.zeros(size), np.roll(point, 2)]
        add_both_parts = np.c_[np.eye(size), np.roll(np.eye(size), 2, axis=1)]
        _, gradient, hessian = one_pass.at(pass_point, self._mean_u(point) - self._residuals)

        # The pass takes the frontier to be linear, so the mean's own curvature is added.
        curvature = (mean_regressors.T * errors.scores["frontier"]) @ self._log_mean_gradients
        return add_both_parts @ gradient, add_both_parts @ hessian @ add_both_parts.T + curvature


def second_step(
    residuals: np.ndarray, environment: NamedColumns, panel: Panel, is_exact: bool
) -> SecondStep:
    """Fit the frontier by maximum likelihood, unless the first step ``is_exact``."""
    model = CentredFrontier(residuals, environment, panel)
    if not is_exact:
        fit = fit_likelihood(model, "hessian", "wald")
        return SecondStep(fit, model.expected_u, model.predicted_u)

    params = dict.fromkeys(model.names, math.nan) | {"sigma_u": 0.0, "sigma_v": model.scale}
    errors = model.errors_of_noise(math.nan)
    fit = Estimate(params, covariance=errors, status="boundary", boundary=["sigma_u = 0"])
    return SecondStep(fit, np.zeros(len(residuals)), np.zeros(len(residuals)))
