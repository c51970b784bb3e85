"""A plain frontier in which the ratio of u to v is held fixed, for averaging over that ratio."""

import functools
import math

import numpy as np

from simlab.families.frontiers import half_normal, mean_efficiency
from simlab.families.frontiers.efficiency import mixture_interval
from simlab.families.frontiers.scaled_search import ScaledSearch
from simlab.inference.likelihood import Likelihood
from simlab.likelihood.averaging import Average
from simlab.numerics.steps import Derivatives, Height

# Where there is next to no inefficiency the data say nothing of its decay, so that gets a wide
# normal prior. This is its standard deviation for the log of g over all periods.
DECAY_PRIOR = 3.0
# A slice with less weight than this is left out of the rows' intervals.
LEAST_WEIGHT = 1e-4
# Of the differences in the coordinates of the search.
STEP = 1e-4


def place_of(frontier: ScaledSearch, point: np.ndarray) -> float:
    """atan(sigma_u / sigma_v) as a share of a right angle, for a half-normal of u's variance."""
    indices = frontier.at(point)
    spread = math.sqrt(np.sum(frontier.law.moments(indices["sigma_u"], 0.0)[1]))
    return math.atan2(spread / half_normal.SD, math.exp(indices["sigma_v"])) / (math.pi / 2)


@functools.cache
def _to_frontier(size: int, *scales: int) -> np.ndarray:
    """The derivatives of a frontier's point in a slice's, whose last moves both ``scales``."""
    axes = np.eye(size)
    return np.column_stack([np.delete(axes, scales, axis=1), axes[list(scales)].sum(axis=0)])


class Slice(Likelihood):
    """The frontier at one place. A point is beta, any eta, and a log factor on both scales."""

    def __init__(self, frontier: ScaledSearch, place: float) -> None:
        self.frontier, self.names, self.limits = frontier, frontier.names, frontier.limits
        odds = (math.tan(place * math.pi / 2) * half_normal.SD) ** 2
        self._origin = frontier.point_with(odds / (1 + odds))
        scales = [frontier.places[key].start for key in ("sigma_u", "sigma_v")]
        self.to_frontier = _to_frontier(len(self.names), *scales)
        self._start = self._origin @ self.to_frontier
        self._start[-1] = 0.0
        self._precision = np.zeros(len(self._start))
        if frontier.path and (matrix := frontier.path.index.matrix) is not None:
            self._precision[-2] = (np.abs(matrix).max() / DECAY_PRIOR) ** 2

    def start(self) -> np.ndarray:
        return self._start

    def unfolded(self, point: np.ndarray) -> np.ndarray:
        """The frontier's point."""
        return self._origin + self.to_frontier @ (point - self._start)

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, scores = self.frontier.contributions(self.unfolded(point))
        return logliks, scores @ self.to_frontier

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = self.frontier.parameters(self.unfolded(point))
        return values, jacobian @ self.to_frontier

    def height(self, point: np.ndarray) -> Height:
        whole, precision = self.frontier.height(self.unfolded(point)), self._precision

        def derivatives() -> Derivatives:
            gradient, hessian = whole.derivatives()
            bent = self.to_frontier.T @ hessian @ self.to_frontier - np.diag(precision)
            return gradient @ self.to_frontier - precision * point, bent

        return Height(whole.loglik - precision @ point**2 / 2, derivatives=derivatives)


def averaged_mean(frontier: ScaledSearch, average: Average) -> list[float]:
    """The ends of the 95% interval that the parameters give mean efficiency.

    In each slice, the mean moves with the level of the frontier and with the size of the errors.
    """

    def mean_at(point: np.ndarray) -> float:
        return mean_efficiency.mean_of(frontier.efficiencies(frontier.at(point)), frontier.panel)

    weights, centres, sizes = [], [], []
    for weight, node in zip(average.weights, average.nodes, strict=True):
        if weight > LEAST_WEIGHT:
            assert isinstance(node.model, Slice)
            point, root = node.model.unfolded(node.point), node.root @ node.model.to_frontier.T
            centre = mean_at(point)
            level, size = np.zeros(len(point)), node.model.to_frontier[:, -1]
            level[frontier.places["frontier"]] = frontier.x_means
            slopes = ((mean_at(point + STEP * way) - centre) / STEP for way in (level, size / 2))
            gradient = next(slopes) * level + next(slopes) * size
            weights.append(weight)
            centres.append(centre)
            sizes.append(np.linalg.norm(root @ gradient) + 1e-9)
    # A slice stands for all the places around it.
    spreads = np.hypot(sizes, np.gradient(centres) / math.sqrt(12) if len(centres) > 1 else 0.0)
    shares = np.array(weights) / sum(weights)
    return list(mixture_interval(shares, np.array(centres)[:, None], spreads[:, None]).ravel())


def averaged_rows(frontier: ScaledSearch, average: Average) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each row's interval for u.

    In each slice, the uncertain coefficients add to the variance of u before truncation.
    """
    weights, centres, sizes = [], [], []
    for weight, node in zip(average.weights, average.nodes, strict=True):
        if weight > LEAST_WEIGHT:
            assert isinstance(node.model, Slice)
            errors = frontier.errors_given(frontier.at(node.model.unfolded(node.point)))
            centre, variance, slopes = errors.untruncated(frontier.blocks, len(frontier.names))
            root = node.root @ node.model.to_frontier.T
            weights.append(weight)
            centres.append(centre)
            sizes.append(np.sqrt(variance + ((slopes @ (root.T @ root)) * slopes).sum(axis=1)))
    shares = np.array(weights) / sum(weights)
    lower, upper = frontier.unit * mixture_interval(shares, np.array(centres), np.array(sizes))
    return lower, upper
