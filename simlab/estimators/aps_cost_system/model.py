"""The APS cost system in the coordinates of the search, with its starting values."""

import copy
import math
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from dgp.copulas import Kind, theta_limit
from simlab.estimators.aps_cost_system.likelihood import Parameters, Quadrature
from simlab.estimators.aps_cost_system.simulator import Simulator
from simlab.families.cost_systems.coordinates import ComposedError, CovarianceMatrix
from simlab.families.cost_systems.model import SystemModel
from simlab.families.cost_systems.system import CostSystem
from simlab.inference.likelihood import ON_LIMIT
from simlab.numerics.optimizer import Maximum


class APSModel(SystemModel):
    """Its own coordinates are the covariances of xi and nu, and theta as a share of its limit."""

    error = ComposedError(power=1)

    def __init__(
        self, system: CostSystem, copula: Kind, simulator: Simulator | None = None
    ) -> None:
        # Near a pole of h the model allows shares in the hundreds, which would swamp any variance.
        ordinary = np.abs(system.shares - 0.5).max(axis=1) < 0.75
        super().__init__(system, ordinary | (ordinary.mean() < 0.8))
        self.copula, self.simulator = copula, simulator
        self.n_shares = len(self.share_covariance)
        self.quadrature = Quadrature(system.shares[:, 1:])
        frontier = system.frontier(self.shared_start[: self.size])
        shares = frontier.shares(system.log_outputs, system.log_prices)
        self.xi = CovarianceMatrix("xi", self._implied_xi(frontier.curvature(shares)))
        self.nu = CovarianceMatrix("nu", self.share_covariance)
        self._width = len(self.xi.names)
        self._has_theta = True
        self.finish()
        widest = theta_limit(copula)
        self.limits = {**self.limits, **dict.fromkeys(self._theta_names, (-widest, widest))}

    def without_theta(self) -> Self:
        """The model with theta = 0, for searches only. Its points lack those coordinates."""
        model = copy.copy(self)
        model._has_theta, model.error = False, ComposedError(power=3)
        model.shared_start = self.shared_start.copy()
        model.shared_start[self.size + 1] **= 3
        model.region = model.feasible()
        return model

    def start(self, noise_share: float = 0.2) -> np.ndarray:
        """Least squares and theta = 0, with this part of the shares' variance put down to nu."""
        whole = self.nu.point(self.share_covariance)
        own = [(1 - noise_share) * whole, noise_share * whole, np.zeros(self.n_shares)]
        return np.concatenate([self.shared_start, *own])

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        """Least squares, with the weakly identified parameters anywhere in their range."""
        point = self.start(rng.uniform(0.02, 0.8))
        point[self.size + 1] = rng.uniform(0.1, 0.9)
        point[-self.n_shares :] = rng.uniform(-1, 1, self.n_shares) / self.n_shares
        return point

    def search(self, start: np.ndarray | None = None, enough: float | None = None) -> Maximum:
        """Climb most of the way with the cheap rule, then finish with the accurate one."""
        if self.simulator:
            return super().search(start, enough or 1e-4)
        # Without a kink, the two rules are the same.
        if self._has_theta and (self.n_shares == 2 or self.copula == "B"):
            self.quadrature.rough = True
            start = super().search(start, 0.02).point
            self.quadrature.rough = False
            return super().search(start, enough or 1e-5)
        return super().search(start, enough)

    def structural(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> Parameters:
        """The paper's parameters at a point."""
        xi, nu, shares_of_limit = self._blocks(own)
        values = self.xi.parameters(xi)[0]
        rho = values[2] if self.n_shares == 2 else 0.0
        return Parameters(
            frontier=self.system.frontier(coordinates),
            sigma_v=scales[0],
            sigma_u=scales[1],
            sigma_xi=values[: self.n_shares],
            rho_xi=rho,
            nu_covariance=self.nu.matrix(nu),
            theta=shares_of_limit * theta_limit(self.copula, rho),
            copula=self.copula,
        )

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        free = len(own)
        own = np.append(own, np.zeros(2 * self._width + self.n_shares - free))
        parameters = self.structural(coordinates, scales, own)
        integrator = self.simulator or self.quadrature
        result = integrator.evaluate(self.system.residuals(coordinates), parameters)
        by_coordinate = self.system.coordinate_scores(result.by_residual)
        by_coordinate += result.by_curvature @ self.system.to_curvature
        jacobian = self.own_parameters(own)[1]
        middle = slice(self._width, 2 * self._width)
        jacobian[middle, middle] = self.nu.to_entries
        by_own = np.hstack([result.by_xi, result.by_nu, result.by_theta]) @ jacobian[:, :free]
        return result.logliks, np.hstack([by_coordinate, result.by_scales, by_own])

    def own_limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        signs = [[1], [-1]] if self.n_shares == 1 else [[1, 1], [1, -1], [-1, 1], [-1, -1]]
        diamond = np.array(signs, dtype=float), np.full(len(signs), -1.0)
        blocks = [self.xi.limits(), self.nu.limits()] + [diamond] * self._has_theta
        normals, offsets = zip(*blocks, strict=True)
        reach = np.append(np.full(2 * self._width, 0.5), np.ones(self.n_shares * self._has_theta))
        return block_diag(*normals), np.concatenate(offsets), reach

    def own_parameters(self, own: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        xi, nu, shares_of_limit = self._blocks(own)
        xi_values, xi_jacobian = self.xi.parameters(xi)
        nu_values, nu_jacobian = self.nu.parameters(nu)
        rho = xi_values[2] if self.n_shares == 2 else 0.0
        limit = theta_limit(self.copula, rho)
        theta = shares_of_limit * limit
        jacobian = np.zeros((len(own), len(own)))
        first, second = self._width, 2 * self._width
        jacobian[:first, :first], jacobian[first:second, first:second] = xi_jacobian, nu_jacobian
        jacobian[second:, second:] = limit * np.eye(self.n_shares)
        log_limit_slope = -(rho**3) / (1 - rho**2) ** 2
        jacobian[second:, :first] = np.outer(theta * log_limit_slope, xi_jacobian[-1])
        names = [*self.xi.names, *self.nu.names, *self._theta_names]
        return dict(zip(names, [*xi_values, *nu_values, *theta], strict=True)), jacobian

    def own_boundary(self, own: np.ndarray, no_inefficiency: bool) -> dict[str, float]:
        xi, nu, shares_of_limit = self._blocks(own)
        degenerate = self.xi.on_boundary(xi)
        boundary = degenerate | self.nu.on_boundary(nu)
        if no_inefficiency or degenerate:
            return boundary | dict.fromkeys(self._theta_names, math.nan)
        if np.abs(shares_of_limit).sum() > 1 - ON_LIMIT:
            values = self.own_parameters(own)[0]
            return boundary | {name: round(values[name], 10) + 0.0 for name in self._theta_names}
        return boundary

    @property
    def _theta_names(self) -> list[str]:
        return [f"theta_1{j + 2}" for j in range(self.n_shares)]

    def _blocks(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return own[: self._width], own[self._width : 2 * self._width], own[2 * self._width :]

    def _implied_xi(self, responses: np.ndarray) -> np.ndarray:
        """The covariance of xi that would explain all of the shares' residuals, were h linear."""
        size = self.n_shares
        mapping = np.einsum("iac,ibd->abcd", responses, responses).reshape(size**2, size**2)
        solution = np.linalg.lstsq(mapping / len(responses), self.share_covariance.ravel())[0]
        values, vectors = np.linalg.eigh(solution.reshape(size, size))
        # Where cost is barely concave, h is flat and the solution is wild.
        values = np.minimum(values, 1.0)
        return vectors * np.maximum(values, abs(values[-1]) / 20) @ vectors.T
