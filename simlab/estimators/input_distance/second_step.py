"""The frontier fitted to the smoother's residuals (Sun and Salim, eq. 17 to 19)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simlab.data.panel import Panel
from simlab.estimate import Status
from simlab.estimate.errors import POSITIVE, Errors
from simlab.families.frontiers import half_normal
from simlab.families.frontiers.likelihood import ScaledInefficiency
from simlab.families.frontiers.model import SAME_LOGLIK, VANISHED
from simlab.inference.covariance import scale_errors
from simlab.inference.likelihood import Likelihood
from simlab.numerics.steps import Height
from simlab.numerics.two_stage import Named


@dataclass(frozen=True)
class SecondStep:
    """``values`` and ``errors`` are of eta, sigma_u and sigma_v. The other arrays are per row."""

    values: np.ndarray
    errors: Errors
    loglik: float | None
    status: Status
    expected: np.ndarray  # E[u | z]
    inefficiency: np.ndarray  # E[u | residuals]

    @property
    def boundary(self) -> list[str]:
        """The scale that has vanished, if one has."""
        # sigma_u itself is at z = 0, which may lie far from every row.
        scale = "sigma_u" if np.median(self.expected) <= self.values[-1] else "sigma_v"
        return [f"{scale} = 0"] * (self.status == "boundary")


class CentredFrontier(Likelihood):
    """The likelihood of residual = E[u | z] + v - u_i exp(eta'z), at (eta, log w, log p).

    w and p are the precisions of v and u_i. The mean moves with the parameters, so the shared
    likelihood is given its derivatives as regressors, at coefficients of 0.
    """

    limits = {"sigma_u": POSITIVE, "sigma_v": POSITIVE}

    def __init__(self, residuals: np.ndarray, environment: Named, panel: Panel) -> None:
        z, self.panel = environment[0], panel
        self.names = [*(f"eta_{name}" for name in environment[1]), "sigma_u", "sigma_v"]
        self.scale, self._spread = math.sqrt(residuals @ residuals / len(z)), z.std(axis=0)
        self.residuals, self._centre = residuals / (self.scale or 1), z.mean(axis=0) / self._spread
        self.z = (z - z.mean(axis=0)) / self._spread
        self._log_slopes = np.c_[self.z, np.zeros(len(z)), np.full(len(z), -0.5)]

    def start(self) -> np.ndarray:
        within = self.residuals - self.panel.means(self.residuals)[self.panel.firm]
        lasting = min(max(1 - within @ within / (len(within) - self.panel.n_firms), 0.05), 0.999)
        scales = -math.log(1 - lasting), -math.log(lasting / half_normal.SD**2)
        return np.r_[np.zeros(self.z.shape[1]), scales]

    def at_edge(self, point: np.ndarray) -> bool:
        return max(point[-2:]) > -2 * math.log(VANISHED)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """sigma_u is at z = 0, as in table 4."""
        m = len(point) - 2
        sigma_u = self.scale * math.exp(min(-point[-1] / 2 - point[:m] @ self._centre, 700))
        sigma_v = self.scale * math.exp(-point[m] / 2)
        jacobian = np.zeros((m + 2, m + 2))
        jacobian[:m, :m], jacobian[m + 1, m] = np.diag(1 / self._spread), -sigma_v / 2
        jacobian[m] = -sigma_u * np.r_[self._centre, 0, 0.5]
        return np.r_[point[:m] / self._spread, sigma_u, sigma_v], jacobian

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, extended = self.linearized(point)
        logliks, scores = model.by_firm(extended)
        return logliks, scores[:, : len(point)] + scores[:, len(point) :]

    def expected(self, point: np.ndarray) -> np.ndarray:
        """E[u | z]."""
        return half_normal.MEAN * np.exp(self._log_slopes @ point)

    def linearized(self, point: np.ndarray) -> tuple[ScaledInefficiency, np.ndarray]:
        """The shared likelihood and its point."""
        mean, no_shifts = self.expected(point), np.empty((self.panel.n_firms, 0))
        slopes = -mean[:, None] * self._log_slopes
        model = ScaledInefficiency(mean - self.residuals, slopes, self.panel, self.z, no_shifts)
        return model, np.r_[np.zeros(len(point)), point]

    def height(self, point: np.ndarray) -> Height:
        model, extended = self.linearized(point)
        shared = model(extended)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            (gradient, hessian), s = shared.derivatives(), model.state(extended)
            both = np.tile(np.eye(len(point)), 2)
            pulls = s.w * (s.g * model.per_row(s.posterior.moments()[0]) - s.errors)
            bend = (self._log_slopes.T * pulls * self.expected(point)) @ self._log_slopes
            return both @ gradient, both @ hessian @ both.T + bend

        return Height(shared.loglik, derivatives=derivatives)


def second_step(residuals: np.ndarray, environment: Named, panel: Panel, exact: bool) -> SecondStep:
    """Maximum likelihood. ``exact`` says that there is no residual."""
    objective, n = CentredFrontier(residuals, environment, panel), len(residuals)
    scale, names = objective.scale, objective.names
    normal = None if exact else -n * (math.log(2 * math.pi * scale**2) + 1) / 2
    errors = replace(
        scale_errors("sigma_v", math.nan if exact else scale, n).ordered(names),
        limits=objective.limits,
    )
    values = np.r_[[math.nan] * (len(names) - 2), 0, scale]
    efficient = SecondStep(values, errors, normal, "boundary", np.zeros(n), np.zeros(n))
    if normal is None:
        return efficient
    summit = objective.search()
    point, loglik = summit.point, summit.loglik - n * math.log(scale)
    if loglik - normal < SAME_LOGLIK:
        return efficient

    errors = objective.errors(summit, "hessian").without(names if objective.at_edge(point) else [])
    status: Status = "boundary" if errors.withheld or np.isnan(errors.root).any() else "ok"
    model, extended = objective.linearized(point)
    s = model.state(extended)
    return SecondStep(
        objective.parameters(point)[0],
        errors,
        loglik,
        status if summit.converged else "not_converged",
        scale * objective.expected(point),
        scale * s.g * model.per_row(s.posterior.moments()[0]),
    )
