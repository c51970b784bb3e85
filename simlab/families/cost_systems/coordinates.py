"""Coordinates in which the flat ridges of a cost system are straight and its limits are linear."""

import math
from dataclasses import dataclass

import numpy as np

from dgp.translog import symmetric
from simlab.families.frontiers import half_normal
from simlab.inference.likelihood import ON_LIMIT

# Limits on sd(u) / sd(v + u). At either one the fit is reported as on the boundary.
LEAST_INEFFICIENCY = 0.01
MOST_INEFFICIENCY = 0.9995
# A covariance matrix may shrink to this fraction of its reference, in any direction.
VARIANCE_FLOOR = 1e-4
# Sides of the polygon that stands in for the cone of positive definite 2 x 2 matrices.
CONE_SIDES = 128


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
    """A 1 x 1 or 2 x 2 covariance matrix, by the upper triangle of its ratio to a reference.

    Variances add, so the trade-off between two sources of error is linear in these coordinates.
    """

    def __init__(self, symbol: str, reference: np.ndarray) -> None:
        self.size = len(reference)
        self.names = [f"sigma_{symbol}{j + 2}" for j in range(self.size)]
        self.names += [f"rho_{symbol}"] * (self.size - 1)
        self._upper = np.triu_indices(self.size)
        root = np.linalg.cholesky(reference)
        units = np.eye(len(self.names))
        entries = [(root @ symmetric(unit, self.size) @ root.T)[self._upper] for unit in units]
        self.to_entries = np.array(entries).T

    def point(self, matrix: np.ndarray) -> np.ndarray:
        """The coordinates of a matrix."""
        return np.linalg.solve(self.to_entries, matrix[self._upper])

    def matrix(self, point: np.ndarray) -> np.ndarray:
        """The matrix at these coordinates."""
        return symmetric(self.to_entries @ point, self.size)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standard deviations, then the correlation; and their derivatives in the coordinates."""
        entries = self.to_entries @ point
        if self.size == 1:
            return np.sqrt(entries), self.to_entries / (2 * np.sqrt(entries))
        first, second = math.sqrt(entries[0]), math.sqrt(entries[2])
        rho = entries[1] / (first * second)
        by_entry = [
            [0.5 / first, 0, 0],
            [0, 0, 0.5 / second],
            [-0.5 * rho / entries[0], 1 / (first * second), -0.5 * rho / entries[2]],
        ]
        return np.array([first, second, rho]), np.array(by_entry) @ self.to_entries

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Normals and offsets of a polytope just inside the positive definite matrices."""
        if self.size == 1:
            return np.ones((1, 1)), np.array([VARIANCE_FLOOR])
        angles = np.arange(CONE_SIDES) * math.pi / CONE_SIDES
        cos, sin = np.cos(angles), np.sin(angles)
        margin = (math.pi / (2 * CONE_SIDES)) ** 2
        normals = np.column_stack([cos**2 - margin, 2 * cos * sin, sin**2 - margin])
        return normals, np.full(CONE_SIDES, VARIANCE_FLOOR)

    def on_boundary(self, point: np.ndarray) -> dict[str, float]:
        """The parameters that have reached a limit, with their values there."""
        normals, offsets = self.limits()
        if (normals @ point - offsets).min() > ON_LIMIT:
            return {}
        values, vectors = np.linalg.eigh(symmetric(point, self.size))
        if values[-1] < 2 * VARIANCE_FLOOR:
            return dict(zip(self.names, [0.0] * self.size + [math.nan], strict=False))
        rank_one = self.matrix(np.outer(vectors[:, -1], vectors[:, -1])[self._upper])
        return {self.names[-1]: math.copysign(1.0, rank_one[0, 1])}
