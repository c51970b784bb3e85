"""The base class of likelihoods: a model gives its scores, and gets a search and errors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space

from simlab.estimate.errors import Errors, Interval
from simlab.inference.covariance import Kind, likelihood_root
from simlab.numerics.newton import Box
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import ON_CURVED_LIMIT, Height, Region, ScoreSteps

# A point this near to a limit of its region is on it, since a search meets limits only to rounding.
ON_LIMIT = 1e-7

# A Hessian by differences takes steps of this many standard errors, which is wide enough to step
# over kinks in an integrand. Near a limit a step is shorter, but a floor keeps it above rounding.
_HESSIAN_STEP = 0.05
_SHORTEST_HESSIAN_STEP = 1e-6
# A direction runs along a limit, but for rounding, if its cosine with the normal is below this.
_PARALLEL_COSINE = 1e-9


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
        """The point at which the search begins."""

    @abstractmethod
    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of ``names``, and their derivatives in the point as rows."""

    def height(self, point: np.ndarray) -> Height:
        """The log-likelihood at a point, with the derivatives that the optimiser needs."""
        logliks, scores = self.contributions(point)
        return Height(float(logliks.sum()), scores)

    def at_edge(self, point: np.ndarray) -> bool:
        """Whether a point has run off toward a limit of the model that it can never reach."""
        return False

    def search(self, start: np.ndarray | None = None, enough: float | None = None) -> Maximum:
        """Climb from one start, by default the model's own, to a maximum.

        The search ends when a step promises to gain less than ``enough``.
        """
        if start is None:
            start = self.start()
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
        """The normals, as rows, of the region's limits that a point is on."""
        if self.region is None:
            return np.empty((0, len(point)))
        flat = self.region.normals[self.region.slack(point) < ON_LIMIT]
        n_flat = len(self.region.normals)
        curved = self.region.with_planes_near(point, ON_CURVED_LIMIT).normals[n_flat:]
        return np.vstack([flat, curved])

    def errors(
        self,
        maximum: Maximum,
        kind: Kind,
        fixed_directions: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> Errors:
        """The errors of the parameters at a maximum, by the delta method.

        Each row of ``fixed_directions`` is a combination of coordinates that is taken as known. By
        default those are the limits that the maximum is on. ``clusters`` has the cluster of each
        observation, numbered from 0.
        """
        root, df = self.root(maximum, kind, fixed_directions, clusters)
        _, jacobian = self.parameters(maximum.point)
        return Errors(self.names, root @ jacobian.T, self.limits, df=df)

    def root(
        self,
        maximum: Maximum,
        kind: Kind,
        fixed_directions: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """The root of the covariance of a maximum's coordinates, and its degrees of freedom.

        The arguments are those of ``errors``.
        """
        point, height = maximum.point, maximum.height
        if fixed_directions is None:
            fixed_directions = self.limits_met(point)
        if len(fixed_directions):
            free_directions = null_space(fixed_directions)
        else:
            free_directions = np.eye(len(point))

        def scores(step: np.ndarray | None) -> np.ndarray:
            if step is not None:
                return self.contributions(self._step_within_region(point, step))[1]
            if height.has_hessian:  # such a height holds no scores
                return self.contributions(point)[1]
            return height.scores

        def information(directions: np.ndarray) -> np.ndarray:
            if height.has_hessian:
                _, hessian = height.derivatives()
                return -directions.T @ hessian @ directions
            return self._information_by_differences(point, directions)

        return likelihood_root(
            kind, free_directions, scores, information, height.has_hessian, clusters
        )

    def _step_within_region(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The point after a step, or the same point if the model has no likelihood there."""
        if self.region is not None and (self.region.slack(point + step) < -ON_LIMIT).any():
            return point
        return point + step

    def _information_by_differences(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Minus the Hessian along the directions, by central differences of the gradient.

        Each column of ``directions`` is one standard error long.
        """
        region = (self.region or Region.everywhere(len(point))).with_planes_near(point)
        columns = []
        for direction in directions.T:
            room = _room_along(region, point, direction)
            step = max(min(_HESSIAN_STEP, room / 2), _SHORTEST_HESSIAN_STEP)
            gradient_behind = self.contributions(point - step * direction)[1].sum(axis=0)
            gradient_ahead = self.contributions(point + step * direction)[1].sum(axis=0)
            columns.append((gradient_behind - gradient_ahead) @ directions / (2 * step))
        matrix = np.array(columns)
        return (matrix + matrix.T) / 2


def _room_along(region: Region, point: np.ndarray, direction: np.ndarray) -> float:
    """The multiple of a direction that a point can move, either way, before it meets a limit."""
    rates = np.abs(region.normals @ direction)
    normal_lengths = np.linalg.norm(region.normals, axis=1)
    is_crossed = rates > _PARALLEL_COSINE * normal_lengths * np.linalg.norm(direction)
    return np.min(region.slack(point)[is_crossed] / rates[is_crossed], initial=np.inf)
