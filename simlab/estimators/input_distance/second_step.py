"""The frontier fitted to the smoother's residuals (Sun and Salim, eq. 17 to 19)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simlab.data.panel import Panel
from simlab.estimate import Status
from simlab.estimators import half_normal
from simlab.estimators.frontiers.fitting import SAME_LOGLIK, VANISHED, delta_errors
from simlab.estimators.frontiers.likelihood import ScaledInefficiency
from simlab.estimators.newton import climb


@dataclass(frozen=True)
class SecondStep:
    """``values`` and ``errors`` are of eta, sigma_u and sigma_v. The other arrays are per row."""

    values: np.ndarray
    errors: np.ndarray
    loglik: float | None
    status: Status
    expected: np.ndarray  # E[u | z]
    inefficiency: np.ndarray  # E[u | residuals]


class CentredFrontier:
    """The likelihood of residual = E[u | z] + v - u_i exp(eta'z), at (eta, log w, log p).

    w and p are the precisions of v and u_i. The mean moves with the parameters, so the shared
    likelihood is given its derivatives as regressors, at coefficients of 0.
    """

    def __init__(self, residuals: np.ndarray, z: np.ndarray, panel: Panel) -> None:
        self.residuals, self.z, self.panel = residuals, z, panel
        self._log_slopes = np.c_[z, np.zeros(len(z)), np.full(len(z), -0.5)]

    def expected(self, point: np.ndarray) -> np.ndarray:
        """E[u | z]."""
        return half_normal.MEAN * np.exp(self._log_slopes @ point)

    def linearized(self, point: np.ndarray) -> tuple[ScaledInefficiency, np.ndarray]:
        """The shared likelihood and its point."""
        mean, no_shifts = self.expected(point), np.empty((self.panel.n_firms, 0))
        slopes = -mean[:, None] * self._log_slopes
        model = ScaledInefficiency(mean - self.residuals, slopes, self.panel, self.z, no_shifts)
        return model, np.r_[np.zeros(len(point)), point]

    def __call__(
        self, point: np.ndarray
    ) -> tuple[float, Callable[[], tuple[np.ndarray, np.ndarray]]]:
        model, extended = self.linearized(point)
        loglik, parts = model(extended)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            (gradient, hessian), s = parts(), model.state(extended)
            both = np.tile(np.eye(len(point)), 2)
            pulls = s.w * (s.g * model.per_row(s.posterior.moments()[0]) - s.errors)
            bend = (self._log_slopes.T * pulls * self.expected(point)) @ self._log_slopes
            return both @ gradient, both @ hessian @ both.T + bend

        return loglik, derivatives


def second_step(residuals: np.ndarray, z: np.ndarray, panel: Panel, exact: bool) -> SecondStep:
    """Maximum likelihood, with sigma_u at z = 0 as in table 4. ``exact``: there is no residual."""
    n, m = z.shape
    scale, centre, spread = math.sqrt(residuals @ residuals / n), z.mean(axis=0), z.std(axis=0)
    normal = None if exact else -n * (math.log(2 * math.pi * scale**2) + 1) / 2
    of_scale = math.nan if exact else scale / math.sqrt(2 * n)
    values, errors = np.r_[[math.nan] * m, 0, scale], np.r_[[math.nan] * (m + 1), of_scale]
    efficient = SecondStep(values, errors, normal, "boundary", np.zeros(n), np.zeros(n))
    if normal is None:
        return efficient

    def at_edge(point: np.ndarray) -> bool:
        return max(point[-2:]) > -2 * math.log(VANISHED)

    objective = CentredFrontier(residuals / scale, (z - centre) / spread, panel)
    within = (residuals - panel.means(residuals)[panel.firm]) / scale
    lasting = min(max(1 - within @ within / (n - panel.n_firms), 0.05), 0.999)
    start = np.r_[np.zeros(m), -math.log(1 - lasting), -math.log(lasting / half_normal.SD**2)]
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
        summit = climb(objective, start, at_edge)
    point, loglik = summit.point, summit.loglik - n * math.log(scale)
    if loglik - normal < SAME_LOGLIK:
        return efficient

    eta = point[:m] / spread
    sigma_u = scale * math.exp(min(-point[-1] / 2 - eta @ centre, 700))
    sigma_v = scale * math.exp(-point[m] / 2)
    jacobian = np.zeros((m + 2, m + 2))
    jacobian[:m, :m], jacobian[m + 1, m] = np.diag(1 / spread), -sigma_v / 2
    jacobian[m] = -sigma_u * np.r_[centre / spread, 0, 0.5]
    errors = delta_errors(summit.hessian, jacobian, None) * (math.nan if at_edge(point) else 1)
    status: Status = "boundary" if np.isnan(errors).any() else "ok"
    model, extended = objective.linearized(point)
    s = model.state(extended)
    return SecondStep(
        np.r_[eta, sigma_u, sigma_v],
        errors,
        loglik,
        status if summit.converged else "not_converged",
        scale * objective.expected(point),
        scale * s.g * model.per_row(s.posterior.moments()[0]),
    )
