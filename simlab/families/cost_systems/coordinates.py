"""Coordinates in which the flat ridges of a cost system are straight and its limits are linear."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgp.copulas import Kind, theta_limit
from dgp.translog import pair_names, symmetric
from simlab.estimate.errors import CORRELATION, POSITIVE
from simlab.families.frontiers import half_normal
from simlab.inference.likelihood import ON_LIMIT
from simlab.numerics.steps import NEAR, Planes, Region

# Limits on sd(u) / sd(v + u). At either one the fit is reported as on the boundary.
LEAST_INEFFICIENCY = 0.01
MOST_INEFFICIENCY = 0.9995
# A covariance matrix may shrink to this fraction of its reference, in any direction.
VARIANCE_FLOOR = 1e-4
# Sides of the polygon around the cone of positive definite 2 x 2 matrices.
CONE_SIDES = 64


class Boundary(NamedTuple):
    """A limit that the search has met, and the parameters that have no standard error there.

    The search stops just short of a scale of 0. ``move`` is the rest of the way in the coordinates,
    and ``values`` are the parameters at its end, with NaN for those not identified there. A copula
    has no meaning at the end of a limit that ``unlinks``.
    """

    label: str
    names: list[str]
    move: np.ndarray | None = None
    values: tuple[float, ...] = ()
    is_of_a_scale: bool = True
    unlinks: bool = False


@dataclass(frozen=True)
class ComposedError:
    """v + u by its standard deviation and ``(sd(u) / sd(v + u)) ** power``.

    The search's intercept includes E[u]. The mean and variance of the error are then well
    determined, and all the flatness lies along the second coordinate. ``power`` is the order at
    which inefficiency first shows in the likelihood: 3 through skewness, 1 through a copula.
    """

    power: int

    def start(self, residuals: np.ndarray) -> np.ndarray:
        """The method of moments, kept away from the limits."""
        centred = residuals - residuals.mean()
        skewness = np.mean(centred**3) / centred.std() ** 3
        ratio = np.clip(np.cbrt(skewness / half_normal.SKEWNESS), 0.3, 0.9)
        return np.array([centred.std(), ratio**self.power])

    def scales(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(sigma_v, sigma_u), and their derivatives in the two coordinates."""
        total, ratio = point[0], point[1] ** (1 / self.power)
        rest = math.sqrt(1 - ratio**2)
        fractions = np.array([rest, ratio / half_normal.SD])
        by_ratio = total * np.array([-ratio / rest, 1 / half_normal.SD])
        by_second = by_ratio * ratio / (self.power * point[1])
        return total * fractions, np.column_stack([fractions, by_second])

    def limits(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Normals and offsets of the feasible set."""
        offsets = [start[0] / 100, LEAST_INEFFICIENCY**self.power, -(MOST_INEFFICIENCY**self.power)]
        return np.array([[1.0, 0.0], [0.0, 1.0], [0.0, -1.0]]), np.array(offsets)

    def vanished(self, point: np.ndarray) -> str | None:
        """The scale that has reached its lower limit, if either has."""
        if point[1] < LEAST_INEFFICIENCY**self.power + ON_LIMIT:
            return "sigma_u"
        return "sigma_v" if point[1] > MOST_INEFFICIENCY**self.power - ON_LIMIT else None


class CovarianceMatrix:
    """A covariance matrix, by the upper triangle of its ratio to a reference.

    Variances add, so the trade-off between two sources of error is linear in these coordinates.
    Its parameters are named and ordered as the user's inputs are, of which row j is ``order[j]``.
    """

    def __init__(self, symbol: str, reference: np.ndarray, order: np.ndarray) -> None:
        self.size, self._symbol = len(reference), symbol
        scales = [f"sigma_{symbol}{j + 2}" for j in range(self.size)]
        correlations = pair_names(f"rho_{symbol}", self.size)
        self.names = scales + correlations
        self.limits = dict.fromkeys(scales, POSITIVE) | dict.fromkeys(correlations, CORRELATION)
        self.upper, root = np.triu_indices(self.size), np.linalg.cholesky(reference)
        self._units = np.array([symmetric(unit, self.size) for unit in np.eye(len(self.names))])
        self._matrices = root @ self._units @ root.T
        self.to_entries = self._matrices[:, *self.upper].T
        self._as_named = self._matrices[:, *np.ix_(*[np.argsort(order)] * 2)]
        self._pairs = np.triu_indices(self.size, 1)

    def point(self, matrix: np.ndarray) -> np.ndarray:
        """The coordinates of a matrix."""
        return np.linalg.solve(self.to_entries, matrix[self.upper])

    def matrix(self, point: np.ndarray) -> np.ndarray:
        """The matrix at these coordinates."""
        return self._matrices.T @ point

    def slopes(self, by_matrix: np.ndarray) -> np.ndarray:
        """A function's derivatives in the coordinates, from those in each entry by itself."""
        return (self._matrices * by_matrix).sum(axis=(1, 2))

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standard deviations, then correlations; and their derivatives in the coordinates."""
        matrix, (first, second) = self._as_named.T @ point, self._pairs
        scales = np.sqrt(matrix.diagonal())
        by_log = self._as_named.diagonal(axis1=1, axis2=2) / (2 * scales**2)
        products = scales[first] * scales[second]
        rho = matrix[first, second] / products
        by_rho = self._as_named[:, first, second] / products
        by_rho -= rho * (by_log[:, first] + by_log[:, second])
        return np.append(scales, rho), np.hstack([by_log * scales, by_rho]).T

    def region(self, first: int, floor: float = VARIANCE_FLOOR) -> Region:
        """The limits of these coordinates, which start at ``first`` in the whole point."""
        curved = (functools.partial(self._tangents, first, floor),) if self.size > 1 else ()
        # These planes hold off most steps, and leave little for the curved limit to do.
        directions = np.eye(self.size)
        if self.size == 2:
            angles = np.arange(CONE_SIDES) * math.pi / CONE_SIDES
            directions = np.array([np.cos(angles), np.sin(angles)])
        offsets, reach = np.full(directions.shape[1], floor), np.full(len(self.names), 0.5)
        return Region(self._along(directions), offsets, reach, curved)

    def _along(self, directions: np.ndarray) -> np.ndarray:
        """The variance along each column is linear in the coordinates; these are its slopes."""
        return (self._units @ directions * directions).sum(axis=1).T

    def _tangents(self, first: int, floor: float, point: np.ndarray) -> Planes:
        """A plane for each eigenvalue."""
        own, normals = slice(first, first + len(self.names)), np.zeros((self.size, len(point)))
        normals[:, own] = self._along(np.linalg.eigh(self._units.T @ point[own])[1])
        return normals, np.full(self.size, floor)

    def boundary(self, point: np.ndarray) -> Boundary | None:
        """Whether the matrix has shrunk to its floor, in all directions or in some."""
        values = np.linalg.eigvalsh(self._units.T @ point)
        if values[0] > VARIANCE_FLOOR + NEAR:
            return None
        if values[-1] > 2 * VARIANCE_FLOOR:
            return Boundary(f"{self._symbol} singular", self.names[self.size :])
        name = self.names[0] if self.size == 1 else f"sigma_{self._symbol}"
        ends = (0.0,) * self.size + (math.nan,) * len(self._pairs[0])
        return Boundary(f"{name} = 0", self.names, -point, ends)


class Association:
    """Each theta of an APS copula as a share of their limit, which depends on a covariance."""

    def __init__(self, kind: Kind, covariance: CovarianceMatrix, order: np.ndarray) -> None:
        self.names = [f"theta_1{j + 2}" for j in range(covariance.size)]
        self.kind, self._covariance, self._as_named = kind, covariance, np.argsort(order)
        self._of_two = theta_limit(kind)
        widest = self._of_two if covariance.size < 3 else math.inf
        self.limits = dict.fromkeys(self.names, (-widest, widest))

    def theta(
        self, of_covariance: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """theta, its derivatives in the covariance's coordinates, and the limit."""
        if len(shares) == 1:
            return shares * self._of_two, np.zeros((1, 1)), self._of_two
        matrix = self._covariance.matrix(of_covariance)
        variances, precision = matrix.diagonal(), np.linalg.inv(matrix)
        limit = theta_limit(self.kind, matrix / np.sqrt(np.outer(variances, variances)))
        of_excess = np.diag(precision.diagonal()) - precision * variances @ precision
        of_log = (np.diag(1 / variances) - precision - of_excess / len(shares)) / 2
        return shares * limit, np.outer(shares * limit, self._covariance.slopes(of_log)), limit

    def parameters(
        self, of_covariance: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the user's order of inputs: theta, and its derivatives in both arguments."""
        theta, by_covariance, limit = self.theta(of_covariance, shares)
        named = self._as_named
        return theta[named], by_covariance[named], limit * np.eye(len(shares))[named]

    def region(self) -> Region:
        """The absolute shares add up to at most 1."""
        signs = np.array([*itertools.product((1.0, -1.0), repeat=len(self.names))])
        return Region(signs, np.full(len(signs), -1.0), np.ones(len(self.names)))

    def boundary(self, shares: np.ndarray) -> Boundary | None:
        """Whether they add up to that."""
        is_on = np.abs(shares).sum() > 1 - ON_LIMIT
        return Boundary("theta at its limit", self.names, is_of_a_scale=False) if is_on else None
