"""Coordinates in which the flat ridges of a cost system are straight and its limits are linear.

Each class here describes one block of a search's point: it turns the block's coordinates into
parameters, and gives the block's limits.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgp.copulas import Kind, theta_limit
from dgp.translog import pair_names, symmetric
from simlab.estimate.errors import CORRELATION, POSITIVE
from simlab.families.cost_systems.boundaries import Boundary
from simlab.families.frontiers import half_normal
from simlab.inference.likelihood import ON_LIMIT
from simlab.numerics.steps import ON_CURVED_LIMIT, Planes, Region

# Limits on sd(u) / sd(v + u), which keep both scales positive. At either one the fit is reported
# as on the boundary.
LEAST_INEFFICIENCY = 0.01
MOST_INEFFICIENCY = 0.9995
# A search starts with that ratio in this range, well away from its limits.
STARTING_RATIOS = (0.3, 0.9)
# sd(v + u) may shrink by this factor from its start, which keeps it positive.
MOST_SHRINKAGE = 100

# A covariance matrix may shrink to this fraction of its reference, in any direction. That keeps it
# positive definite, with standard deviations of at least 1% of the reference's.
VARIANCE_FLOOR = 1e-4
# A matrix that is below this in every direction has vanished, and is not merely singular.
VANISHED_VARIANCE = 2 * VARIANCE_FLOOR
# Sides of the polygon around the cone of positive definite 2 x 2 matrices.
CONE_SIDES = 64

# The longest steps in the ratio's coordinate and in a covariance's, both of which are of order 1.
LONGEST_RATIO_STEP = 0.3
LONGEST_COVARIANCE_STEP = 0.5


@dataclass(frozen=True)
class ComposedError:
    """The two coordinates of v + u: its standard deviation, and ``ratio ** power``.

    The *ratio* is sd(u) / sd(v + u). The search's intercept includes E[u]. The mean and variance of
    the error are then well determined, and all the flatness lies along the second coordinate.
    ``power`` is the order at which inefficiency first shows in the likelihood: 3 through skewness,
    1 through a copula.
    """

    power: int

    def start(self, residuals: np.ndarray) -> np.ndarray:
        """The coordinates by the method of moments, kept away from the limits."""
        centred = residuals - residuals.mean()
        skewness = np.mean(centred**3) / centred.std() ** 3
        ratio = np.clip(np.cbrt(skewness / half_normal.SKEWNESS), *STARTING_RATIOS)
        return np.array([centred.std(), ratio**self.power])

    def scales(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(sigma_v, sigma_u), and their derivatives in the two coordinates as rows."""
        total_sd, powered_ratio = coordinates
        ratio = powered_ratio ** (1 / self.power)
        noise_ratio = math.sqrt(1 - ratio**2)
        by_total_sd = np.array([noise_ratio, ratio / half_normal.SD])
        by_ratio = total_sd * np.array([-ratio / noise_ratio, 1 / half_normal.SD])
        by_powered_ratio = by_ratio * ratio / (self.power * powered_ratio)
        return total_sd * by_total_sd, np.column_stack([by_total_sd, by_powered_ratio])

    def region(self, starting_sd: float) -> Region:
        """A floor under the standard deviation, and both limits of the ratio."""
        normals = np.array([[1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])
        offsets = [
            starting_sd / MOST_SHRINKAGE,
            LEAST_INEFFICIENCY**self.power,
            -(MOST_INEFFICIENCY**self.power),
        ]
        return Region(normals, np.array(offsets), np.array([starting_sd / 2, LONGEST_RATIO_STEP]))

    def boundary(self, point: np.ndarray, ratio_index: int) -> Boundary | None:
        """The limit that the ratio's coordinate is on, if any, in the whole point."""
        if point[ratio_index] < LEAST_INEFFICIENCY**self.power + ON_LIMIT:
            return Boundary(
                "sigma_u = 0",
                ["sigma_u"],
                remaining_move=-point[[ratio_index]],
                first_index=ratio_index,
                values=(0.0,),
                voids_copula=True,
            )
        if point[ratio_index] > MOST_INEFFICIENCY**self.power - ON_LIMIT:
            return Boundary("sigma_v = 0", ["sigma_v"])
        return None


class CovarianceMatrix:
    """The coordinates of a covariance matrix L R L', which are the upper triangle of R.

    L is the Cholesky factor of a ``reference`` matrix, so R is the matrix relative to that.
    Variances add, so the trade-off between two sources of error is linear in these coordinates.

    Row j of the matrix belongs to the user's input ``order[j]``, counted from the second. The
    parameters are in the user's order. The coordinates are ``block`` of the whole point, which
    starts at ``first_index``.
    """

    def __init__(
        self, symbol: str, reference: np.ndarray, order: np.ndarray, first_index: int
    ) -> None:
        self.size = len(reference)
        self._symbol = symbol
        scales = [f"sigma_{symbol}{j + 2}" for j in range(self.size)]
        self._correlations = pair_names(f"rho_{symbol}", self.size)
        self.names = scales + self._correlations
        self.limits = dict.fromkeys(scales, POSITIVE)
        self.limits |= dict.fromkeys(self._correlations, CORRELATION)
        self.block = slice(first_index, first_index + len(self.names))

        self.upper = np.triu_indices(self.size)
        self._above_diagonal = np.triu_indices(self.size, 1)

        # Each basis has a matrix for each coordinate: its part in R, in the covariance, and in the
        # covariance in the user's order.
        unit_vectors = np.eye(len(self.names))
        self._relative_basis = np.array([symmetric(unit, self.size) for unit in unit_vectors])
        root = np.linalg.cholesky(reference)
        self._basis = root @ self._relative_basis @ root.T
        users_order = np.argsort(order)
        self._users_basis = self._basis[:, *np.ix_(users_order, users_order)]
        # From the coordinates to the upper triangle of the covariance.
        self.to_entries = self._basis[:, *self.upper].T

    def point(self, matrix: np.ndarray) -> np.ndarray:
        """The coordinates of a covariance matrix."""
        return np.linalg.solve(self.to_entries, matrix[self.upper])

    def matrix(self, coordinates: np.ndarray) -> np.ndarray:
        """The covariance matrix at these coordinates."""
        return self._basis.T @ coordinates

    def gradient(self, by_matrix: np.ndarray) -> np.ndarray:
        """A function's derivatives in the coordinates, from those in each entry by itself."""
        return (self._basis * by_matrix).sum(axis=(1, 2))

    def parameters(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The standard deviations and then the correlations, and their derivatives as rows."""
        matrix = self._users_basis.T @ coordinates
        scales = np.sqrt(matrix.diagonal())
        log_scale_slopes = self._users_basis.diagonal(axis1=1, axis2=2) / (2 * scales**2)

        rows, columns = self._above_diagonal
        scale_products = scales[rows] * scales[columns]
        rho = matrix[rows, columns] / scale_products
        rho_slopes = self._users_basis[:, rows, columns] / scale_products
        rho_slopes -= rho * (log_scale_slopes[:, rows] + log_scale_slopes[:, columns])
        return np.append(scales, rho), np.hstack([log_scale_slopes * scales, rho_slopes]).T

    def region(self, floor: float = VARIANCE_FLOOR) -> Region:
        """The limits that keep every eigenvalue of R above the floor."""
        curved = (functools.partial(self._tangent_planes, floor),) if self.size > 1 else ()

        # Planes for fixed directions hold off most steps, and leave little for the curved limit.
        if self.size == 2:
            angles = np.arange(CONE_SIDES) * math.pi / CONE_SIDES
            directions = np.array([np.cos(angles), np.sin(angles)])
        else:
            directions = np.eye(self.size)
        offsets = np.full(directions.shape[1], floor)
        longest_steps = np.full(len(self.names), LONGEST_COVARIANCE_STEP)
        return Region(self._variance_slopes(directions), offsets, longest_steps, curved)

    def boundary(self, point: np.ndarray) -> Boundary | None:
        """The limit that the whole point is on, if R is at its floor in some direction or all."""
        coordinates = point[self.block]
        eigenvalues = np.linalg.eigvalsh(self._relative_basis.T @ coordinates)
        if eigenvalues.min() > VARIANCE_FLOOR + ON_CURVED_LIMIT:
            return None
        if eigenvalues.max() > VANISHED_VARIANCE:
            return Boundary(f"{self._symbol} singular", self._correlations)

        name = self.names[0] if self.size == 1 else f"sigma_{self._symbol}"
        return Boundary(
            f"{name} = 0",
            self.names,
            remaining_move=-coordinates,
            first_index=self.block.start,
            values=(0.0,) * self.size + (math.nan,) * len(self._correlations),
        )

    def _variance_slopes(self, directions: np.ndarray) -> np.ndarray:
        """For each column d, a row of the slopes of d'R d, which is linear in the coordinates."""
        return (self._relative_basis @ directions * directions).sum(axis=1).T

    def _tangent_planes(self, floor: float, point: np.ndarray) -> Planes:
        """The plane d'R d >= floor for each eigenvector d of R, in the whole point."""
        _, eigenvectors = np.linalg.eigh(self._relative_basis.T @ point[self.block])
        normals = np.zeros((self.size, len(point)))
        normals[:, self.block] = self._variance_slopes(eigenvectors)
        return normals, np.full(self.size, floor)


class Theta(NamedTuple):
    """A copula's thetas, their derivatives in the covariance's coordinates, and their limit."""

    values: np.ndarray
    by_covariance: np.ndarray
    limit: float


class Association:
    """The coordinates of an APS copula, which are each theta as a *fraction* of their limit.

    The limit bounds the sum of the absolute thetas, and depends on the ``covariance`` of the
    errors that the copula links to u. For ``order`` and ``block``, see ``CovarianceMatrix``.
    """

    def __init__(
        self, kind: Kind, covariance: CovarianceMatrix, order: np.ndarray, first_index: int
    ) -> None:
        self.kind = kind
        self.names = [f"theta_1{j + 2}" for j in range(covariance.size)]
        self.block = slice(first_index, first_index + len(self.names))
        self._covariance = covariance
        self._users_order = np.argsort(order)
        self._uncorrelated_limit = theta_limit(kind)
        # With three errors or more, their correlations can raise the limit above that.
        widest = self._uncorrelated_limit if covariance.size < 3 else math.inf
        self.limits = dict.fromkeys(self.names, (-widest, widest))

    def theta(self, covariance_coordinates: np.ndarray, fractions: np.ndarray) -> Theta:
        """The thetas at these coordinates, in the order of the covariance's rows."""
        if len(fractions) == 1:
            limit = self._uncorrelated_limit
            return Theta(fractions * limit, np.zeros((1, 1)), limit)

        matrix = self._covariance.matrix(covariance_coordinates)
        variances = matrix.diagonal()
        limit = theta_limit(self.kind, matrix / np.sqrt(np.outer(variances, variances)))
        values = fractions * limit

        # For the correlations C, the log limit is -(log |C| + trace(C^-1) / size) / 2 + constant.
        precision = np.linalg.inv(matrix)
        log_determinant_fall = np.diag(1 / variances) - precision
        trace_by_matrix = np.diag(precision.diagonal()) - precision * variances @ precision
        log_limit_by_matrix = (log_determinant_fall - trace_by_matrix / len(fractions)) / 2
        by_covariance = np.outer(values, self._covariance.gradient(log_limit_by_matrix))
        return Theta(values, by_covariance, limit)

    def parameters(
        self, covariance_coordinates: np.ndarray, fractions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The thetas in the user's order of inputs, and their derivatives in each argument."""
        theta = self.theta(covariance_coordinates, fractions)
        order = self._users_order
        by_fractions = theta.limit * np.eye(len(fractions))[order]
        return theta.values[order], theta.by_covariance[order], by_fractions

    def region(self) -> Region:
        """The limits that keep the sum of the absolute fractions at most 1."""
        signs = np.array([*itertools.product((1.0, -1.0), repeat=len(self.names))])
        return Region(signs, np.full(len(signs), -1.0), np.ones(len(self.names)))

    def boundary(self, point: np.ndarray) -> Boundary | None:
        """The limit that the whole point is on, if its absolute fractions add up to 1."""
        if np.abs(point[self.block]).sum() > 1 - ON_LIMIT:
            return Boundary("theta at its limit", self.names, is_of_a_scale=False)
        return None
