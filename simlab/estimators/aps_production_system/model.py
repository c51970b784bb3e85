"""The likelihood of Ryu's eq. 2.1.1, which needs no simulation.

A firm's density is r A(epsilon) N(e) [1 + k(e) m(epsilon)], where r is the sum of the betas, A the
normal/half-normal density, N the normal density of the inputs' errors, k the copula's tilt, and m
the mean of 1 - 2 rank(u) given epsilon.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from dgp.copulas import Kind
from simlab.estimators.aps_production_system.system import ProductionSystem
from simlab.families.cost_systems import normal
from simlab.families.cost_systems.boundaries import Boundary
from simlab.families.cost_systems.coordinates import Association, ComposedError, CovarianceMatrix
from simlab.families.cost_systems.copula_tilt import shape_and_slope, tilt_and_slopes
from simlab.families.cost_systems.model import SystemModel
from simlab.families.frontiers import half_normal
from simlab.numerics.steps import Region

# An exponent is capped at this, so that its exponential does not overflow.
LARGEST_EXPONENT = 600
# The integral over u ends where its density has fallen as far as a normal's at this many SDs.
TAIL_SDS = 8

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Tilt(NamedTuple):
    """Each firm's k, and its derivatives."""

    k: np.ndarray
    by_errors: np.ndarray
    by_input_block: np.ndarray


class ProductionModel(SystemModel):
    """The input block of a point is the covariance of e and then, with a copula, its thetas.

    With ``clip``, k is held between -1 and 1, so that the density cannot be negative.
    """

    def __init__(self, system: ProductionSystem, copula: Kind | None, clip: bool = False) -> None:
        self.system = system
        self.clip = clip
        self.error = ComposedError(power=1 if copula else 3)
        super().__init__(system, is_ordinary=np.ones(len(system.log_output), dtype=bool))
        system.require_productive(self.shared_start[: self.size])

        self.covariance = CovarianceMatrix(
            "e", self.residual_covariance, system.order, self.first_input_index
        )
        limits = self.covariance.limits
        self.link = None
        if copula:
            self.link = Association(
                copula, self.covariance, system.order, self.covariance.block.stop
            )
            self.thetas = self.link.names
            limits = limits | self.link.limits
        self.finish_setup(limits)

    def start(self) -> np.ndarray:
        """The point from least squares and the moments of its residuals, with theta = 0."""
        covariance = self.covariance.point(self.residual_covariance)
        return np.r_[self.shared_start, covariance, np.zeros(len(self.thetas))]

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, input_block: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residuals = self.system.residuals(coordinates)
        epsilon, errors = residuals[0], residuals[1:].T
        covariance_coordinates, fractions = self._split_input_block(input_block)

        # A(epsilon), whose scores are for epsilon, sigma_v and sigma_u; and N(e).
        logliks, frontier_scores = half_normal.log_density(epsilon, *scales)
        input_density = normal.log_density(errors, self.covariance.matrix(covariance_coordinates))
        by_errors = input_density.by_errors
        by_covariance = input_density.by_entries @ self.covariance.to_entries
        by_input_block = np.pad(by_covariance, ((0, 0), (0, len(fractions))))

        if self.link:
            tilt = self.tilt(errors, input_block)
            m, m_slopes = _mean_tilt(epsilon, *scales)
            factor = (1 + tilt.k * m)[:, None]
            with np.errstate(invalid="ignore"):  # unclipped, the density can be negative
                logliks += np.log(factor[:, 0])
            frontier_scores += tilt.k[:, None] / factor * m_slopes
            by_errors += m[:, None] / factor * tilt.by_errors
            by_input_block += m[:, None] / factor * tilt.by_input_block

        to_returns = self.system.to_betas.sum(axis=0)
        returns = to_returns @ coordinates
        by_epsilon, by_scales = frontier_scores[:, 0], frontier_scores[:, 1:]
        by_coordinates = self.system.coordinate_scores(np.c_[by_epsilon, by_errors])
        scores = np.hstack([by_coordinates + to_returns / returns, by_scales, by_input_block])
        return logliks + input_density.values + np.log(returns), scores

    def tilt(self, errors: np.ndarray, input_block: np.ndarray) -> Tilt:
        """k = h / c at each row of errors (Ryu, section 2.2.1.1).

        h is the sum of each theta times the copula's shape at its error. c is the density of the
        errors' Gaussian copula: their joint density over the product of their marginal ones.
        """
        assert self.link
        covariance_coordinates, fractions = self._split_input_block(input_block)
        covariance = self.covariance.matrix(covariance_coordinates)
        theta = self.link.theta(covariance_coordinates, fractions)
        sds = np.sqrt(covariance.diagonal())
        z = errors / sds

        shapes, shape_slopes = shape_and_slope(z, self.link.kind)
        joint = normal.log_density(errors, covariance)
        log_marginals = -(z**2 / 2 + np.log(math.sqrt(2 * math.pi) * sds)).sum(axis=1)
        inverse_c = np.exp(np.minimum(log_marginals - joint.values, LARGEST_EXPONENT))[:, None]
        k = inverse_c * (shapes @ theta.values)[:, None]

        # Where k is clipped, its derivatives are 0.
        is_unclipped = np.abs(k) < 1 if self.clip else np.ones_like(k, dtype=bool)
        k = np.where(is_unclipped, k, np.sign(k))
        unclipped_k = k * is_unclipped
        inverse_c = inverse_c * is_unclipped

        # The errors and their covariance act through z, and through the joint density.
        by_z = inverse_c * theta.values * shape_slopes - unclipped_k * z
        by_errors = by_z / sds - unclipped_k * joint.by_errors
        by_entries = joint.by_entries
        by_entries *= -unclipped_k
        is_variance = np.equal(*self.covariance.upper)
        by_entries[:, is_variance] -= (by_z * z + unclipped_k) / (2 * sds**2)

        # The covariance also moves theta, through its limit.
        by_theta = inverse_c * shapes
        by_covariance = by_entries @ self.covariance.to_entries + by_theta @ theta.by_covariance
        return Tilt(k[:, 0], by_errors, np.c_[by_covariance, theta.limit * by_theta])

    def inefficiency(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E[u] and E[exp(-u)], given a firm's output and its mix of inputs."""
        coordinates, (sigma_v, sigma_u), input_block = self.split(point)
        residuals = self.system.residuals(coordinates)
        epsilon, errors = residuals[0], residuals[1:].T
        if not self.link:
            return half_normal.conditional_moments(epsilon, sigma_v, sigma_u)

        # Without the copula, a multiple of u is a standard normal about x, truncated at 0.
        x = epsilon[:, None] * half_normal.slope(sigma_v, sigma_u)
        low = np.maximum(x - TAIL_SDS, 0)
        high = x + np.hypot(np.minimum(x, 0), TAIL_SDS)
        nodes = low + (high - low) * (_POINTS + 1) / 2
        u = nodes * sigma_u * sigma_v / math.hypot(sigma_v, sigma_u)
        weights = _WEIGHTS * np.exp((np.minimum(x, 0) ** 2 - (nodes - x) ** 2) / 2)

        # The copula multiplies that density by 1 + k (1 - 2 rank(u)).
        k = self.tilt(errors, input_block).k.clip(-1, 1)  # or some weights would be negative
        weights *= 1 + k[:, None] * (3 - 4 * ndtr(u / sigma_u))
        weights /= weights.sum(axis=1, keepdims=True)
        return (weights * u).sum(axis=1), (weights * np.exp(-u)).sum(axis=1)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each mu_j is its equation's mean less ln(beta_1 / beta_j), or NaN if a beta is <= 0."""
        values, jacobian = super().parameters(point)
        betas, mus = self.system.betas, self.system.mus
        log_betas = np.log(np.where(values[betas] > 0, values[betas], np.nan))
        log_beta_slopes = jacobian[betas] / values[betas, None]
        values[mus] -= log_betas[0] - log_betas[1:]
        jacobian[mus] -= log_beta_slopes[0] - log_beta_slopes[1:]
        return values, jacobian

    def input_region(self) -> Region:
        regions = [self.covariance.region()]
        if self.link:
            regions.append(self.link.region())
        return Region.joined(*regions)

    def input_parameters(self, input_block: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        covariance_coordinates, fractions = self._split_input_block(input_block)
        values, jacobian = self.covariance.parameters(covariance_coordinates)
        params = dict(zip(self.covariance.names, values, strict=True))
        if self.link:
            theta, by_covariance, by_fractions = self.link.parameters(
                covariance_coordinates, fractions
            )
            params |= dict(zip(self.link.names, theta, strict=True))
            jacobian = block_diag(jacobian, by_fractions)
            jacobian[len(values) :, : len(values)] = by_covariance
        return params, jacobian

    def input_boundaries(self, point: np.ndarray) -> list[Boundary | None]:
        boundaries = [self.covariance.boundary(point)]
        if self.link:
            boundaries.append(self.link.boundary(point))
        return boundaries

    def _split_input_block(self, input_block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance's coordinates, and each theta as a fraction of their limit."""
        n_entries = len(self.covariance.names)
        return input_block[:n_entries], input_block[n_entries:]


def _mean_tilt(
    epsilon: np.ndarray, sigma_v: float, sigma_u: float
) -> tuple[np.ndarray, np.ndarray]:
    """m, and its derivatives in (epsilon, sigma_v, sigma_u) as columns.

    For the arguments x and c of m, see ``copula_tilt``.
    """
    slope = half_normal.slope(sigma_v, sigma_u)
    sigma = math.hypot(sigma_v, sigma_u)
    tilt = tilt_and_slopes(x=epsilon * slope, c=sigma_v / sigma)

    c_by_scales = np.array([sigma_u**2, -sigma_u * sigma_v]) / sigma**3
    by_scales = np.outer(tilt.by_x * epsilon, half_normal.slope_gradient(sigma_v, sigma_u))
    by_scales += np.outer(tilt.by_c, c_by_scales)
    return tilt.m, np.c_[tilt.by_x * slope, by_scales]
