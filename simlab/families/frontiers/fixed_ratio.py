"""A plain frontier in which the ratio of u to v is held fixed, for averaging over that ratio.

The ratio is measured by its *place* in (0, 1), and a *slice* is the frontier at one place.
``likelihood.averaging`` weighs the slices, and this module turns the result into intervals.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simlab.families.frontiers import half_normal, mean_efficiency
from simlab.families.frontiers.efficiency import mixture_interval
from simlab.families.frontiers.scaled_search import ScaledSearch
from simlab.inference.likelihood import Likelihood
from simlab.likelihood.averaging import Average
from simlab.numerics.steps import Derivatives, Height

# Where there is next to no inefficiency the data say nothing of its decay, so that gets a wide
# normal prior. This is its standard deviation for the log of g over all periods.
DECAY_PRIOR_SD = 3.0
# A slice with less weight than this could not move an interval, and is left out.
LEAST_WEIGHT = 1e-4
# The step of the differences that give mean efficiency's derivatives in the search's coordinates.
DIFFERENCE_STEP = 1e-4
# This is added to mean efficiency's error in a slice, since a mixture needs positive scales.
LEAST_ERROR = 1e-9

# The positions of two coordinates in a slice's point.
_ETA = -2
_LOG_FACTOR = -1


def place_of(frontier: ScaledSearch, point: np.ndarray) -> float:
    """atan(sigma_u / sigma_v) as a share of a right angle, for a half-normal of u's variance."""
    indices = frontier.indices_at(point)
    _, variance = frontier.law.moments(indices["sigma_u"], 0.0)
    sigma_u = math.sqrt(np.sum(variance)) / half_normal.SD
    return math.atan2(sigma_u, math.exp(indices["sigma_v"])) / (math.pi / 2)


@functools.cache
def _slice_jacobian(n_coordinates: int, *scale_places: int) -> np.ndarray:
    """The derivatives of a frontier's point in a slice's, whose last moves both log scales."""
    axes = np.eye(n_coordinates)
    other_axes = np.delete(axes, scale_places, axis=1)
    both_scales = axes[list(scale_places)].sum(axis=0)
    return np.column_stack([other_axes, both_scales])


class Slice(Likelihood):
    """The frontier at one place. A point has beta, any eta, and a log factor on both scales.

    ``jacobian`` has the derivatives of the frontier's point in the slice's.
    """

    def __init__(self, frontier: ScaledSearch, place: float) -> None:
        self.frontier = frontier
        self.names = frontier.names
        self.limits = frontier.limits

        variance_ratio = (math.tan(place * math.pi / 2) * half_normal.SD) ** 2  # of u to v
        self._origin = frontier.point_with_share(variance_ratio / (1 + variance_ratio))
        scale_places = [frontier.places[key].start for key in ("sigma_u", "sigma_v")]
        self.jacobian = _slice_jacobian(len(self.names), *scale_places)
        self._start = self._origin @ self.jacobian
        self._start[_LOG_FACTOR] = 0.0

        self._prior_precision = np.zeros(len(self._start))
        times = frontier.path.index.matrix if frontier.path else None
        if times is not None:
            self._prior_precision[_ETA] = (np.abs(times).max() / DECAY_PRIOR_SD) ** 2

    def start(self) -> np.ndarray:
        return self._start

    def frontier_point(self, point: np.ndarray) -> np.ndarray:
        """The point of the whole frontier that a point of the slice stands for."""
        return self._origin + self.jacobian @ (point - self._start)

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logliks, scores = self.frontier.contributions(self.frontier_point(point))
        return logliks, scores @ self.jacobian

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = self.frontier.parameters(self.frontier_point(point))
        return values, jacobian @ self.jacobian

    def height(self, point: np.ndarray) -> Height:
        """The log-likelihood, plus the log prior of any decay."""
        likelihood = self.frontier.height(self.frontier_point(point))
        precision = self._prior_precision

        def derivatives() -> Derivatives:
            gradient, hessian = likelihood.derivatives()
            return (
                gradient @ self.jacobian - precision * point,
                self.jacobian.T @ hessian @ self.jacobian - np.diag(precision),
            )

        return Height(likelihood.loglik - precision @ point**2 / 2, derivatives=derivatives)


class _SliceFit(NamedTuple):
    """A slice's weight, and its maximum with the root of its covariance, as the frontier's."""

    model: Slice
    weight: float
    point: np.ndarray
    root: np.ndarray


def _fits_that_matter(average: Average) -> Iterator[_SliceFit]:
    for weight, node in zip(average.weights, average.nodes, strict=True):
        if weight > LEAST_WEIGHT:
            model = node.model
            assert isinstance(model, Slice)
            root = node.root @ model.jacobian.T
            yield _SliceFit(model, weight, model.frontier_point(node.point), root)


def mean_efficiency_interval(frontier: ScaledSearch, average: Average) -> list[float]:
    """The ends of the 95% interval that the parameters' uncertainty gives mean efficiency."""
    weights, means, errors = [], [], []
    for fit in _fits_that_matter(average):
        mean, error = _mean_efficiency_and_error(frontier, fit)
        weights.append(fit.weight)
        means.append(mean)
        errors.append(error + LEAST_ERROR)

    # A slice stands for all the places around it, as if its mean were uniform over them.
    sds_between_slices = np.gradient(means) / math.sqrt(12) if len(means) > 1 else 0.0
    sds = np.hypot(errors, sds_between_slices)
    shares = np.array(weights) / sum(weights)
    return list(mixture_interval(shares, np.array(means)[:, None], sds[:, None]).ravel())


def _mean_efficiency_and_error(frontier: ScaledSearch, fit: _SliceFit) -> tuple[float, float]:
    """Mean efficiency in one slice, and its standard error there.

    The mean is taken to move only with the level of the frontier and with the size of the errors.
    """

    def mean_at(point: np.ndarray) -> float:
        return mean_efficiency.mean_of(
            frontier.efficiencies(frontier.indices_at(point)), frontier.panel
        )

    level_direction = np.zeros(len(fit.point))
    level_direction[frontier.places["frontier"]] = frontier.x_means
    size_direction = fit.model.jacobian[:, _LOG_FACTOR]

    mean = mean_at(fit.point)
    by_level = (mean_at(fit.point + DIFFERENCE_STEP * level_direction) - mean) / DIFFERENCE_STEP
    # This direction moves two coordinates, so each has half of the derivative along it.
    by_size = (mean_at(fit.point + DIFFERENCE_STEP * (size_direction / 2)) - mean) / DIFFERENCE_STEP
    gradient = by_level * level_direction + by_size * size_direction
    return mean, float(np.linalg.norm(fit.root @ gradient))


def u_intervals(frontier: ScaledSearch, average: Average) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper ends of each row's interval for u.

    In each slice, the uncertain coefficients add to the variance of u before truncation.
    """
    weights, mus, sigmas = [], [], []
    for fit in _fits_that_matter(average):
        errors = frontier.errors_given(frontier.indices_at(fit.point))
        mu, variance, jacobian = errors.untruncated_posterior(frontier.blocks, len(frontier.names))
        covariance = fit.root.T @ fit.root
        variance_of_mu = ((jacobian @ covariance) * jacobian).sum(axis=1)
        weights.append(fit.weight)
        mus.append(mu)
        sigmas.append(np.sqrt(variance + variance_of_mu))

    shares = np.array(weights) / sum(weights)
    lower, upper = frontier.unit * mixture_interval(shares, np.array(mus), np.array(sigmas))
    return lower, upper
