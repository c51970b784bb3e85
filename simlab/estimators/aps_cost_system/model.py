"""The APS cost system in the coordinates of the search, with its starting values.

For the symbols, see ``integrand``.
"""

import copy
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from dgp.copulas import Kind
from simlab.estimators.aps_cost_system.likelihood import (
    Evaluation,
    Parameters,
    Quadrature,
    ensure_compiled,
)
from simlab.estimators.aps_cost_system.simulator import Simulator
from simlab.families.cost_systems.boundaries import Boundary
from simlab.families.cost_systems.coordinates import (
    VARIANCE_FLOOR,
    Association,
    ComposedError,
    CovarianceMatrix,
)
from simlab.families.cost_systems.model import SystemModel
from simlab.families.cost_systems.system import CostSystem
from simlab.inference import parallel
from simlab.numerics.steps import Height, Region

# Near a pole of h the model allows shares in the hundreds, which would swamp any variance. So the
# start uses only *ordinary* firms, whose shares are all within this of 1/2.
ORDINARY_DISTANCE = 0.75
# If the ordinary firms are a smaller part than this, wild shares are no exception, and all count.
FEWEST_ORDINARY = 0.8

# Where cost is barely concave, h is flat and the covariance of xi that the residuals imply is wild.
# So its eigenvalues are capped, and none may be smaller than the largest over the second number.
LARGEST_XI_VARIANCE = 1.0
MOST_XI_CONDITION = 20


class Integrated(Height):
    """A height, with its point and the integrals that gave it."""

    def __init__(self, height: Height, point: np.ndarray, integrals: Evaluation) -> None:
        super().__init__(height.loglik, height.scores)
        self.point = point.copy()
        self.integrals = integrals


class APSModel(SystemModel):
    """The input block of a point is the covariance of xi, that of nu, and the copula's thetas.

    The likelihood is by quadrature, unless there is a ``simulator``.
    """

    error = ComposedError(power=1)
    stage = ""  # what the evaluations are for; if set, each is shown to the user as progress
    _latest_integrals: Evaluation
    _latest_height: Integrated | None = None

    def __init__(
        self,
        system: CostSystem,
        copula: Kind,
        simulator: Simulator | None = None,
        concave: bool = False,
    ) -> None:
        self.system = system
        self.simulator = simulator
        self.n_shares = len(system.order)
        self.restriction = system.concavity() if concave else None
        super().__init__(system, _ordinary_firms(system.shares))

        ensure_compiled(self.n_shares)
        self.quadrature = Quadrature(system.shares[:, 1:])
        self._has_theta = True
        self._nu_floor = VARIANCE_FLOOR

        # Each covariance is measured against the one that would explain all of the residuals.
        order = system.order
        self.xi = CovarianceMatrix("xi", self._implied_xi(), order, self.first_input_index)
        self.nu = CovarianceMatrix("nu", self.residual_covariance, order, self.xi.block.stop)
        self.link = Association(copula, self.xi, order, self.nu.block.stop)
        self.thetas = self.link.names
        self.finish_setup(self.xi.limits | self.nu.limits | self.link.limits)

    def without_theta(self) -> Self:
        """The model with theta = 0, for searches only.

        Its points lack the thetas, and have the cube of the ratio sd(u) / sd(v + u).
        """
        model = copy.copy(self)
        model._has_theta = False
        model.error = ComposedError(power=3)
        model.shared_start = self.shared_start.copy()
        model.shared_start[self.ratio_index] **= 3
        model.region = model.feasible_region()
        return model

    def with_rough_rules(self, nu_floor: float = VARIANCE_FLOOR) -> Self:
        """The model with the cheap rules. A higher floor under nu also smooths the likelihood."""
        model = copy.copy(self)
        model.quadrature = Quadrature(self.system.shares[:, 1:], rough=True)
        model._nu_floor = nu_floor
        model._latest_height = None
        model.region = model.feasible_region()
        return model

    def start(self, noise_share: float = 0.2) -> np.ndarray:
        """Least squares and theta = 0, with this part of the shares' variance put down to nu."""
        reference = self.nu.point(self.residual_covariance)  # xi's has the same coordinates
        xi = (1 - noise_share) * reference
        nu = noise_share * reference
        return np.concatenate([self.shared_start, xi, nu, np.zeros(self.n_shares)])

    def start_with(self, xi_covariance: np.ndarray, noise_share: float) -> np.ndarray:
        """The point of ``start``, but with this covariance of xi."""
        point = self.start(noise_share)
        point[self.xi.block] = self.xi.point(xi_covariance)
        return point

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        """Least squares, with the weakly identified parameters anywhere in their range."""
        point = self.start(noise_share=rng.uniform(0.02, 0.8))
        point[self.ratio_index] = rng.uniform(0.1, 0.9)
        point[self.link.block] = rng.uniform(-1, 1, self.n_shares) / self.n_shares
        return point

    def structural_parameters(
        self, coordinates: np.ndarray, scales: np.ndarray, input_block: np.ndarray
    ) -> Parameters:
        """The paper's parameters, from the parts of a point."""
        sigma_v, sigma_u = scales
        xi, nu, fractions = self._split_input_block(input_block)
        return Parameters(
            frontier=self.system.frontier(coordinates),
            sigma_v=sigma_v,
            sigma_u=sigma_u,
            xi_covariance=self.xi.matrix(xi),
            nu_covariance=self.nu.matrix(nu),
            theta=self.link.theta(xi, fractions).values if self._has_theta else None,
            copula=self.link.kind,
        )

    def residuals_and_parameters(self, point: np.ndarray) -> tuple[np.ndarray, Parameters]:
        """What the quadrature needs to know of a point."""
        parts = self.split(point)
        return self.system.residuals(parts.coordinates), self.structural_parameters(*parts)

    def height(self, point: np.ndarray) -> Integrated:
        """The height at a point. The latest is remembered, as the next search may start there."""
        if not (self._latest_height and np.array_equal(self._latest_height.point, point)):
            height = super().height(point)  # which sets the latest integrals
            self._latest_height = Integrated(height, point, self._latest_integrals)
        return self._latest_height

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, input_block: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        parameters = self.structural_parameters(coordinates, scales, input_block)
        integrator = self.simulator or self.quadrature
        integrals = integrator.evaluate(self.system.residuals(coordinates), parameters)
        self._latest_integrals = integrals
        if self.stage:
            status = f"{self.stage}: log-likelihood {integrals.logliks.sum():.2f}"
            parallel.progress_listener().status(status)

        by_coordinates = self.system.coordinate_scores(integrals.by_residual)
        by_coordinates += integrals.by_ww @ self.system.to_ww_entries
        by_xi_covariance = integrals.by_xi_covariance @ self.xi.to_entries
        by_nu_covariance = integrals.by_nu_covariance @ self.nu.to_entries
        if self._has_theta:
            xi, _, fractions = self._split_input_block(input_block)
            theta = self.link.theta(xi, fractions)
            by_xi_covariance = (
                by_xi_covariance + integrals.by_theta @ theta.by_covariance
            )  # through theta's limit
            by_input_block = [by_xi_covariance, by_nu_covariance, theta.limit * integrals.by_theta]
        else:
            by_input_block = [by_xi_covariance, by_nu_covariance]
        return integrals.logliks, np.hstack([by_coordinates, integrals.by_scales, *by_input_block])

    def input_region(self) -> Region:
        regions = [self.xi.region(), self.nu.region(self._nu_floor)]
        if self._has_theta:
            regions.append(self.link.region())
        return Region.joined(*regions)

    def input_parameters(self, input_block: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        xi, nu, fractions = self._split_input_block(input_block)
        xi_values, xi_jacobian = self.xi.parameters(xi)
        nu_values, nu_jacobian = self.nu.parameters(nu)
        theta, theta_by_xi, theta_by_fractions = self.link.parameters(xi, fractions)

        jacobian = block_diag(xi_jacobian, nu_jacobian, theta_by_fractions)
        jacobian[len(xi) + len(nu) :, : len(xi)] = theta_by_xi
        names = [*self.xi.names, *self.nu.names, *self.link.names]
        return dict(zip(names, [*xi_values, *nu_values, *theta], strict=True)), jacobian

    def input_boundaries(self, point: np.ndarray) -> list[Boundary | None]:
        xi_boundary = self.xi.boundary(point)
        if xi_boundary:  # without xi, theta has nothing to link u to
            xi_boundary = xi_boundary._replace(voids_copula=True)
        return [xi_boundary, self.nu.boundary(point), self.link.boundary(point)]

    def _split_input_block(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coordinates of the covariances of xi and nu, and each theta over their limit."""
        n_entries = len(self.xi.names)
        return block[:n_entries], block[n_entries : 2 * n_entries], block[2 * n_entries :]

    def _implied_xi(self) -> np.ndarray:
        """The covariance of xi that would explain all of the shares' residuals, were h linear."""
        system, size = self.system, self.n_shares
        frontier = system.frontier(self.shared_start[: self.size])
        h_slopes = frontier.curvature(frontier.shares(system.shifters, system.log_prices))

        # The mean over the firms of slope @ covariance @ slope.T is linear in the covariance.
        summed_map = np.einsum("iac,ibd->abcd", h_slopes, h_slopes).reshape(size**2, size**2)
        solution = np.linalg.lstsq(summed_map / len(h_slopes), self.residual_covariance.ravel())[0]

        eigenvalues, eigenvectors = np.linalg.eigh(solution.reshape(size, size))
        eigenvalues = np.minimum(eigenvalues, LARGEST_XI_VARIANCE)
        eigenvalues = np.maximum(eigenvalues, abs(eigenvalues.max()) / MOST_XI_CONDITION)
        return eigenvectors * eigenvalues @ eigenvectors.T


def _ordinary_firms(shares: np.ndarray) -> np.ndarray:
    """A mask of the firms from which starting values and scales are taken."""
    is_ordinary = np.abs(shares - 0.5).max(axis=1) < ORDINARY_DISTANCE
    if is_ordinary.mean() < FEWEST_ORDINARY:
        return np.ones(len(shares), dtype=bool)
    return is_ordinary
