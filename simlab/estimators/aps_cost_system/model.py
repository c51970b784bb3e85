"""The APS cost system in the coordinates of the search, with its starting values."""

import copy
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from dgp.copulas import Kind
from simlab.estimators.aps_cost_system.likelihood import Evaluation, Parameters, Quadrature, load
from simlab.estimators.aps_cost_system.simulator import Simulator
from simlab.families.cost_systems.coordinates import (
    VARIANCE_FLOOR,
    Association,
    Boundary,
    ComposedError,
    CovarianceMatrix,
)
from simlab.families.cost_systems.model import SystemModel
from simlab.families.cost_systems.system import CostSystem
from simlab.inference import parallel
from simlab.numerics.steps import Height, Region


class Integrated(Height):
    """A height with the integrals that gave it."""

    def __init__(self, height: Height, point: np.ndarray, integrals: Evaluation) -> None:
        super().__init__(height.loglik, height.scores)
        self.point, self.integrals = point.copy(), integrals


class APSModel(SystemModel):
    """Its own coordinates are the covariances of xi and nu, and theta as a share of its limit.

    ``stage`` says what the evaluations are for.
    """

    error = ComposedError(power=1)
    _integrals: Evaluation
    _latest: Integrated | None = None
    stage = ""

    def __init__(
        self,
        system: CostSystem,
        copula: Kind,
        simulator: Simulator | None = None,
        concave: bool = False,
    ) -> None:
        self.restriction = system.concavity() if concave else None
        # Near a pole of h the model allows shares in the hundreds, which would swamp any variance.
        ordinary = np.abs(system.shares - 0.5).max(axis=1) < 0.75
        super().__init__(system, ordinary | (ordinary.mean() < 0.8))
        self.system, self.simulator, self.n_shares = system, simulator, len(system.order)
        load(self.n_shares)
        self.quadrature = Quadrature(system.shares[:, 1:])
        frontier = system.frontier(self.shared_start[: self.size])
        shares = frontier.shares(system.shifters, system.log_prices)
        self.xi = CovarianceMatrix("xi", self._implied_xi(frontier.curvature(shares)), system.order)
        self.nu = CovarianceMatrix("nu", self.share_covariance, system.order)
        self.link = Association(copula, self.xi, system.order)
        self._width, self._has_theta, self._noise_floor = len(self.xi.names), True, VARIANCE_FLOOR
        self.thetas = self.link.names
        self.finish(self.xi.limits | self.nu.limits | self.link.limits)

    def without_theta(self) -> Self:
        """The model with theta = 0, for searches only. Its points lack those coordinates."""
        model = copy.copy(self)
        model._has_theta, model.error = False, ComposedError(power=3)
        model.shared_start = self.shared_start.copy()
        model.shared_start[self.size + 1] **= 3
        model.region = model.feasible()
        return model

    def roughly(self, noise_floor: float = VARIANCE_FLOOR) -> Self:
        """With the cheap rules. A higher floor under nu also smooths the likelihood."""
        model = copy.copy(self)
        model.quadrature = Quadrature(self.system.shares[:, 1:], rough=True)
        model._noise_floor, model._latest = noise_floor, None
        model.region = model.feasible()
        return model

    def start(self, noise_share: float = 0.2) -> np.ndarray:
        """Least squares and theta = 0, with this part of the shares' variance put down to nu."""
        whole = self.nu.point(self.share_covariance)
        own = [(1 - noise_share) * whole, noise_share * whole, np.zeros(self.n_shares)]
        return np.concatenate([self.shared_start, *own])

    def start_with(self, xi: np.ndarray, noise_share: float) -> np.ndarray:
        """The same, but with this covariance of xi."""
        point = self.start(noise_share)
        point[self.size + 2 :][: self._width] = self.xi.point(xi)
        return point

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        """Least squares, with the weakly identified parameters anywhere in their range."""
        point = self.start(rng.uniform(0.02, 0.8))
        point[self.size + 1] = rng.uniform(0.1, 0.9)
        point[-self.n_shares :] = rng.uniform(-1, 1, self.n_shares) / self.n_shares
        return point

    def structural(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> Parameters:
        """The paper's parameters at a point."""
        xi, nu, shares_of_limit = self._blocks(own)
        return Parameters(
            frontier=self.system.frontier(coordinates),
            sigma_v=scales[0],
            sigma_u=scales[1],
            xi_covariance=self.xi.matrix(xi),
            nu_covariance=self.nu.matrix(nu),
            theta=self.link.theta(xi, shares_of_limit)[0] if self._has_theta else None,
            copula=self.link.kind,
        )

    def height(self, point: np.ndarray) -> Integrated:
        """A search may start where the last one looked, so that is remembered."""
        if not (self._latest and np.array_equal(self._latest.point, point)):
            self._latest = Integrated(super().height(point), point, self._integrals)
        return self._latest

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        parameters, integrator = (
            self.structural(coordinates, scales, own),
            self.simulator or self.quadrature,
        )
        self._integrals = result = integrator.evaluate(
            self.system.residuals(coordinates), parameters
        )
        if self.stage:
            parallel.progress_listener().status(
                f"{self.stage}: log-likelihood {result.logliks.sum():.2f}"
            )
        by_coordinate = self.system.coordinate_scores(result.by_residual)
        by_coordinate += result.by_curvature @ self.system.to_curvature
        by_own = [result.by_xi @ self.xi.to_entries, result.by_nu @ self.nu.to_entries]
        if self._has_theta:
            _, by_xi, limit = self.link.theta(*self._blocks(own)[::2])
            by_own = [by_own[0] + result.by_theta @ by_xi, by_own[1], limit * result.by_theta]
        return result.logliks, np.hstack([by_coordinate, result.by_scales, *by_own])

    def own_region(self) -> Region:
        first = self.size + 2
        blocks = self.xi.region(first), self.nu.region(first + self._width, self._noise_floor)
        return Region.joined(*blocks, *[self.link.region()] * self._has_theta)

    def own_parameters(self, own: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        xi, nu, shares_of_limit = self._blocks(own)
        xi_values, xi_jacobian = self.xi.parameters(xi)
        nu_values, nu_jacobian = self.nu.parameters(nu)
        theta, by_xi, by_shares = self.link.parameters(xi, shares_of_limit)
        jacobian = block_diag(xi_jacobian, nu_jacobian, by_shares)
        jacobian[2 * self._width :, : self._width] = by_xi
        names = [*self.xi.names, *self.nu.names, *self.link.names]
        return dict(zip(names, [*xi_values, *nu_values, *theta], strict=True)), jacobian

    def own_boundaries(self, own: np.ndarray) -> list[tuple[int, Boundary | None]]:
        xi, nu, shares = self._blocks(own)
        of_xi = self.xi.boundary(xi)
        if of_xi:
            of_xi = of_xi._replace(unlinks=True)
        boundaries = of_xi, self.nu.boundary(nu), self.link.boundary(shares)
        return [(k * self._width, boundary) for k, boundary in enumerate(boundaries)]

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
