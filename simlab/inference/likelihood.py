"""What a likelihood model supplies, and what it gets in return."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space

from simlab.estimate.errors import Errors, Interval
from simlab.inference.covariance import Kind, likelihood_root
from simlab.numerics.newton import Box
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import NEAR, Height, Region, ScoreSteps

# A point this near to a limit of its region is on it.
ON_LIMIT = 1e-7


class Likelihood(ABC):
    """A model in whatever coordinates suit the search. A vector of those is a *point*.

    A subclass sets ``names`` and writes the three abstract methods. It may set the
    ``region`` of the points and the ``limits`` of the parameters, and override ``height`` if it has
    a cheap Hessian. Steps from that Hessian keep to the ``box``, and not to the region.
    """

    names: list[str]
    region: Region | None = None
    box: Box | None = None
    limits: Mapping[str, Interval] = {}
    steps = ScoreSteps

    @abstractmethod
    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each independent observation's log-likelihood, and its scores as a row."""

    @abstractmethod
    def start(self) -> np.ndarray:
        """Where the search begins."""

    @abstractmethod
    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of ``names``, and their derivatives in the point as rows."""

    def height(self, point: np.ndarray) -> Height:
        """What the optimiser climbs."""
        logliks, scores = self.contributions(point)
        return Height(float(logliks.sum()), scores)

    def at_edge(self, point: np.ndarray) -> bool:
        """Whether a point has run off toward a limit of the model that it can never reach."""
        return False

    def search(self, start: np.ndarray | None = None, enough: float | None = None) -> Maximum:
        """Climb from one start."""
        start = self.start() if start is None else start
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
            return maximize(
                self.height,
                start,
                self.region,
                at_edge=self.at_edge,
                enough=enough,
                by_scores=self.steps,
                box=self.box,
            )

    def limits_met(self, point: np.ndarray) -> np.ndarray:
        """The normals of the region's limits that a point is on."""
        if self.region is None:
            return np.empty((0, len(point)))
        flat = self.region.normals[self.region.slack(point) < ON_LIMIT]
        curved = self.region.near(point, NEAR).normals[len(self.region.normals) :]
        return np.vstack([flat, curved])

    def errors(
        self,
        maximum: Maximum,
        kind: Kind,
        held: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> Errors:
        """Delta-method errors, with the combinations of coordinates in ``held`` taken as known.

        By default those are the limits that the maximum is on. ``clusters`` has the cluster of
        each observation, numbered from 0.
        """
        root, df = self.root(maximum, kind, held, clusters)
        return Errors(self.names, root @ self.parameters(maximum.point)[1].T, self.limits, df=df)

    def root(
        self,
        maximum: Maximum,
        kind: Kind,
        held: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """The same for the point's own coordinates, with the degrees of freedom."""
        point, height = maximum.point, maximum.height
        held = self.limits_met(point) if held is None else held
        free = null_space(held) if len(held) else np.eye(len(point))

        def scores(step: np.ndarray | None) -> np.ndarray:
            if step is not None:
                return self.contributions(self._within_region(point, step))[1]
            return self.contributions(point)[1] if height.has_hessian else height.scores

        def information(directions: np.ndarray) -> np.ndarray:
            if height.has_hessian:
                return -directions.T @ height.derivatives()[1] @ directions
            return self._information(point, directions)

        return likelihood_root(kind, free, scores, information, height.has_hessian, clusters)

    def _within_region(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The point after a step, unless the model has no likelihood there."""
        if self.region is not None and (self.region.slack(point + step) < -ON_LIMIT).any():
            return point
        return point + step

    def _information(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Minus the Hessian along the directions, by central differences of the gradient.

        Steps are a twentieth of a standard error: wide enough to step over kinks in the integrand.
        """
        region = (self.region or Region.everywhere(len(point))).near(point)
        slack, sizes, columns = region.slack(point), np.linalg.norm(region.normals, axis=1), []
        for direction in directions.T:
            rates = np.abs(region.normals @ direction)
            moved = rates > 1e-9 * sizes * np.linalg.norm(direction)
            length = max(min(0.05, np.min(slack[moved] / rates[moved], initial=np.inf) / 2), 1e-6)
            behind, ahead = (
                self.contributions(point + step * direction)[1].sum(axis=0)
                for step in (-length, length)
            )
            columns.append((behind - ahead) @ directions / (2 * length))
        matrix = np.array(columns)
        return (matrix + matrix.T) / 2
