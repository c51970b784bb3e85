"""The likelihood of Ryu's eq. 2.1.1, which needs no simulation.

A firm's density is r A(epsilon) N(e) [1 + k(e) m(epsilon)], where r is the sum of the betas, A the
normal/half-normal density, k the copula's tilt, and m the mean of 1 - 2 rank(u) given epsilon.
"""

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from dgp.copulas import Kind
from simlab.estimators.aps_production_system.system import ProductionSystem
from simlab.families.cost_systems import normal
from simlab.families.cost_systems.coordinates import (
    Association,
    Boundary,
    ComposedError,
    CovarianceMatrix,
)
from simlab.families.cost_systems.copula_tilt import shape_and_slope, tilt_and_slopes
from simlab.families.cost_systems.model import SystemModel
from simlab.families.frontiers import half_normal
from simlab.numerics.steps import Region

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class ProductionModel(SystemModel):
    """Its own coordinates are the covariance of e and, with a copula, theta over its limit."""

    def __init__(self, system: ProductionSystem, copula: Kind | None, clip: bool = False) -> None:
        self.clip = clip
        self.system, self.error = system, ComposedError(power=1 if copula else 3)
        super().__init__(system, np.ones(len(system.log_output), dtype=bool))
        system.require_productive(self.shared_start[: self.size])
        self.noise = CovarianceMatrix("e", self.share_covariance, system.order)
        self.link = Association(copula, self.noise, system.order) if copula else None
        self._width = len(self.noise.names)
        self.thetas = self.link.names if self.link else []
        self.finish(self.noise.limits | (self.link.limits if self.link else {}))

    def start(self) -> np.ndarray:
        """Least squares, the moments of its residuals, and theta = 0."""
        thetas = np.zeros(self.noise.size if self.link else 0)
        return np.r_[self.shared_start, self.noise.point(self.share_covariance), thetas]

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residuals, to_returns = self.system.residuals(coordinates), self.system.to_betas.sum(axis=0)
        logliks, by_frontier = half_normal.log_density(residuals[0], *scales)
        of_inputs, pulls, by_entry = normal.log_density(
            residuals[1:].T, self.noise.matrix(own[: self._width])
        )
        by_errors = -pulls
        by_own = np.pad(by_entry @ self.noise.to_entries, ((0, 0), (0, len(own) - self._width)))
        if self.link:
            k, k_by_errors, k_by_own = self.tilt(residuals[1:].T, own)
            m, m_slopes = _mean_tilt(residuals[0], *scales)
            factor = (1 + k * m)[:, None]
            with np.errstate(invalid="ignore"):  # unclipped, the density can be negative
                logliks += np.log(factor[:, 0])
            by_frontier += k[:, None] / factor * m_slopes
            by_errors += m[:, None] / factor * k_by_errors
            by_own += m[:, None] / factor * k_by_own
        returns = to_returns @ coordinates
        by_coordinate = self.system.coordinate_scores(np.c_[by_frontier[:, 0], by_errors])
        scores = np.hstack([by_coordinate + to_returns / returns, by_frontier[:, 1:], by_own])
        return logliks + of_inputs + np.log(returns), scores

    def tilt(self, errors: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, ...]:
        """k = h / c (Ryu, section 2.2.1.1), and its derivatives in the arguments."""
        assert self.link
        matrix = self.noise.matrix(own[: self._width])
        theta, by_covariance, limit = self.link.theta(own[: self._width], own[self._width :])
        spreads = np.sqrt(matrix.diagonal())
        z = errors / spreads
        shapes, slopes = shape_and_slope(z, self.link.kind)
        joint, pulls, by_entry = normal.log_density(errors, matrix)
        separate = -(z**2 / 2 + np.log(math.sqrt(2 * math.pi) * spreads)).sum(axis=1)
        inverse = np.exp(np.minimum(separate - joint, 600))[:, None]
        k = inverse * (shapes @ theta)[:, None]
        inside = (np.abs(k) < 1) | (not self.clip)
        k, inverse = np.where(inside, k, np.sign(k)), inverse * inside
        by_z = inverse * theta * slopes - k * inside * z
        by_entry *= -k * inside
        by_entry[:, np.equal(*self.noise.upper)] -= (by_z * z + k * inside) / (2 * spreads**2)
        by_theta = inverse * shapes
        by_own = np.c_[
            by_entry @ self.noise.to_entries + by_theta @ by_covariance, limit * by_theta
        ]
        return k[:, 0], by_z / spreads + k * inside * pulls, by_own

    def inefficiency(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E[u] and E[exp(-u)], given a firm's output and its mix of inputs."""
        coordinates, (sigma_v, sigma_u), own = self.split(point)
        residuals = self.system.residuals(coordinates)
        if not self.link:
            return half_normal.conditional_moments(residuals[0], sigma_v, sigma_u)
        # Without the copula, u / spread is a normal about x, truncated at 0.
        x = residuals[0, :, None] * half_normal.slope(sigma_v, sigma_u)
        low, high = np.maximum(x - 8, 0), x + np.hypot(np.minimum(x, 0), 8)
        nodes = low + (high - low) * (_POINTS + 1) / 2
        u = nodes * sigma_u * sigma_v / math.hypot(sigma_v, sigma_u)
        weights = _WEIGHTS * np.exp((np.minimum(x, 0) ** 2 - (nodes - x) ** 2) / 2)
        k = self.tilt(residuals[1:].T, own)[0].clip(-1, 1)  # or some weights would be negative
        weights *= 1 + k[:, None] * (3 - 4 * ndtr(u / sigma_u))
        weights /= weights.sum(axis=1, keepdims=True)
        return (weights * u).sum(axis=1), (weights * np.exp(-u)).sum(axis=1)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each mu_j is its equation's mean less ln(beta_1 / beta_j), where that exists."""
        values, jacobian = super().parameters(point)
        betas, means = slice(1, self.noise.size + 2), slice(self.noise.size + 2, self.size)
        logs = np.log(np.where(values[betas] > 0, values[betas], np.nan))
        by_log = jacobian[betas] / values[betas, None]
        values[means] -= logs[0] - logs[1:]
        jacobian[means] -= by_log[0] - by_log[1:]
        return values, jacobian

    def own_region(self) -> Region:
        of_link = [self.link.region()] if self.link else []
        return Region.joined(self.noise.region(self.size + 2), *of_link)

    def own_parameters(self, own: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        values, jacobian = self.noise.parameters(own[: self._width])
        found = dict(zip(self.noise.names, values, strict=True))
        if self.link:
            theta, by_covariance, by_shares = self.link.parameters(*np.split(own, [self._width]))
            found |= dict(zip(self.link.names, theta, strict=True))
            jacobian = block_diag(jacobian, by_shares)
            jacobian[self._width :, : self._width] = by_covariance
        return found, jacobian

    def own_boundaries(self, own: np.ndarray) -> list[tuple[int, Boundary | None]]:
        of_link = self.link.boundary(own[self._width :]) if self.link else None
        return [(0, self.noise.boundary(own[: self._width])), (self._width, of_link)]


def _mean_tilt(error: np.ndarray, sigma_v: float, sigma_u: float) -> tuple[np.ndarray, np.ndarray]:
    """m, and its derivatives in (error, sigma_v, sigma_u) as columns."""
    slope, total = half_normal.slope(sigma_v, sigma_u), math.hypot(sigma_v, sigma_u)
    m, by_x, by_c, _ = tilt_and_slopes(error * slope, sigma_v / total)
    by_scales = np.outer(by_x * error, half_normal.slope_gradient(sigma_v, sigma_u))
    by_scales += np.outer(by_c, np.array([sigma_u**2, -sigma_u * sigma_v]) / total**3)
    return m, np.c_[by_x * slope, by_scales]
