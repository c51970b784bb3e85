"""The frontier fitted to the smoother's residuals (Sun and Salim, eq. 17 to 19)."""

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
from simlab.numerics.two_stage import Named

_LAW = law_of("half-normal")


@dataclass(frozen=True)
class SecondStep:
    """The ``fit`` has eta, sigma_u and sigma_v. The arrays have a value for each row."""

    fit: Estimate
    expected: np.ndarray  # E[u | z]
    inefficiency: np.ndarray  # E[u | residuals]

    @property
    def values(self) -> np.ndarray:
        """Of the fit's parameters."""
        return np.array(list(self.fit.params.values()))


class CentredFrontier(LikelihoodModel):
    """The likelihood of residual = E[u | z] + v - u_i exp(eta'z).

    A point is (eta, log sigma_u, log sigma_v).

    The mean moves with the parameters, so the shared likelihood is given its derivatives as
    regressors, whose coordinates are then added to the parameters' own.
    """

    limits = {"sigma_u": POSITIVE, "sigma_v": POSITIVE}
    negligible = 1e-7

    def __init__(self, residuals: np.ndarray, environment: Named, panel: Panel) -> None:
        (z, names), self.panel, self.n_obs = environment, panel, len(residuals)
        etas, m = [f"eta_{name}" for name in names], len(names)
        self.names = [*etas, "sigma_u", "sigma_v"]
        self.roles = {**dict.fromkeys(etas, "effect"), "sigma_u": "scale", "sigma_v": "scale"}
        self.scale, self._spread = math.sqrt(residuals @ residuals / len(z)), z.std(axis=0)
        self.constant = -self.n_obs * math.log(self.scale or 1)
        self._residuals, self._centre = residuals / (self.scale or 1), z.mean(axis=0) / self._spread
        self._z = (z - z.mean(axis=0)) / self._spread
        self._log_slopes = np.c_[self._z, np.ones(len(z)), np.zeros(len(z))]
        held = {m: math.log(VANISHED)} | dict.fromkeys(range(m), 0.0)
        self.vanishing = {"sigma_u": Vanishing("sigma_u = 0", "", ["sigma_u"], etas, held)}
        self.box = Box(np.full(m + 2, -np.inf), np.full(m + 2, np.inf), np.r_[np.ones(m), 0.5, 0.5])

    def start(self) -> np.ndarray:
        within = self._residuals - self.panel.means(self._residuals)[self.panel.firm]
        lasting = min(max(1 - within @ within / (len(within) - self.panel.n_firms), 0.05), 0.999)
        variances = lasting / half_normal.SD**2, 1 - lasting
        return np.r_[np.zeros(self._z.shape[1]), np.log(variances) / 2]

    def at_edge(self, point: np.ndarray) -> bool:
        return min(point[-2:]) < math.log(VANISHED)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """sigma_u is at z = 0, as in table 4."""
        eta, (log_sigma_u, log_sigma_v) = point[:-2], point[-2:]
        sigma_u = self.scale * math.exp(min(log_sigma_u - eta @ self._centre, 700))
        sigma_v = self.scale * math.exp(log_sigma_v)
        jacobian = np.diag(np.r_[1 / self._spread, sigma_u, sigma_v])
        jacobian[-2, :-2] = -sigma_u * self._centre
        return np.r_[eta / self._spread, sigma_u, sigma_v], jacobian

    def expected(self, point: np.ndarray) -> np.ndarray:
        """E[u | z]."""
        return half_normal.MEAN * np.exp(self._log_slopes @ point)

    def errors_given(self, point: np.ndarray) -> ScaledErrors:
        """The shared likelihood."""
        indices = {"sigma_u": point[-2], "sigma_v": point[-1]}
        errors, factor = self.expected(point) - self._residuals, exponential(self._z @ point[:-2])
        return ScaledErrors(_LAW, errors, indices, factor, self.panel)

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors = self.errors_given(point)
        scores = errors.scores
        by_row = np.c_[self._z * scores["path"][:, None], np.zeros(self.n_obs), scores["sigma_v"]]
        by_row -= self._log_slopes * (scores["frontier"] * self.expected(point))[:, None]
        by_firm = self.panel.sums(by_row)
        by_firm[:, -2] += scores["sigma_u"]
        return errors.logliks, by_firm

    def height(self, point: np.ndarray) -> Height:
        errors, size = self.errors_given(point), len(point)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            of_mean = -self.expected(point)[:, None] * self._log_slopes
            matrices = {"frontier": of_mean, "sigma_u": None, "sigma_v": None, "path": self._z}
            # Each coordinate moves the mean that is taken out, and also its own index.
            twice = np.r_[np.zeros(size), np.roll(point, 2)]
            both = np.c_[np.eye(size), np.roll(np.eye(size), 2, axis=1)]
            one_pass = OnePass(_LAW, matrices, self.panel, link=exponential)
            _, gradient, hessian = one_pass.at(twice, self.expected(point) - self._residuals)
            bend = (of_mean.T * errors.scores["frontier"]) @ self._log_slopes
            return both @ gradient, both @ hessian @ both.T + bend

        loglik = float(errors.logliks.sum())
        return Height(loglik if math.isfinite(loglik) else -math.inf, derivatives=derivatives)

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """The residuals are then normal noise."""
        null = np.r_[np.zeros(len(point) - 2), math.log(VANISHED), 0.0]
        return Maximum(null, Height(standard_loglik(self.n_obs)), converged=True)

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        if absent or not self.at_edge(maximum.point):
            return super().edges(maximum, absent)
        # sigma_u itself is at z = 0, which may lie far from every row.
        is_efficient = np.median(self.expected(maximum.point)) <= math.exp(maximum.point[-1])
        return [Edge("sigma_u = 0" if is_efficient else "sigma_v = 0", withheld=self.names)]

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if solution.absent:
            return self.errors_of_noise(self.scale)
        return super().errors_at(solution, kind)

    def errors_of_noise(self, scale: float) -> Errors:
        """Those of the fit without inefficiency."""
        errors = scale_errors("sigma_v", scale, self.n_obs).ordered(self.names)
        return replace(errors, limits=self.limits)

    def is_flat(self, solution: Solution) -> bool:
        return not solution.edges and bool(np.isnan(self.errors_at(solution, "hessian").root).any())

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        point, self.predictions = solution.maximum.point, np.zeros((2, self.n_obs))
        if not solution.absent:
            u = (
                np.exp(self._z @ point[:-2])
                * self.errors_given(point).posterior.mean[self.panel.firm]
            )
            self.predictions = self.scale * np.array([self.expected(point), u])


def second_step(residuals: np.ndarray, environment: Named, panel: Panel, exact: bool) -> SecondStep:
    """Maximum likelihood. ``exact`` says that there is no residual."""
    model = CentredFrontier(residuals, environment, panel)
    if not exact:
        return SecondStep(fit_likelihood(model, "hessian", "wald"), *model.predictions)
    params = dict.fromkeys(model.names, math.nan) | {"sigma_u": 0.0, "sigma_v": model.scale}
    errors = model.errors_of_noise(math.nan)
    fit = Estimate(params, covariance=errors, status="boundary", boundary=["sigma_u = 0"])
    return SecondStep(fit, *np.zeros((2, len(residuals))))
