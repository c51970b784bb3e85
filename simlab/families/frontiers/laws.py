"""What follows, under each distribution of u, from seeing e = u + N(0, s^2).

The distributions are in ``dgp.parts.distributions``. Three have closed forms, which are in
``closed_forms``, and any other is integrated numerically here. The functions take a law's two
indices: ``log_sigma``, the log of sigma_u, and ``other``, the index of any second parameter.

In a quadrature, an array has a row for each node and a column for each error. A node's *share* is
its probability given the error.
"""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from dgp.parts.distributions import LOG_ROOT_2_PI, Distribution
from simlab.families.frontiers.efficiency import TAIL
from simlab.numerics import half_line, log_concave

# Predictions take this many times the usual nodes, as quantiles are interpolated between them.
PREDICTION_FINENESS = 3
# Two values of log u, one apart, at which u is as good as 0.
LOGS_NEAR_ZERO = (-41.0, -40.0)
# Between those, the log density of log u rises by 1 if the density of u is finite and positive at
# 0, and by less if it has a pole. This is 1, less room for rounding.
RISE_WITHOUT_POLE = 0.999
# A lognormal's peak for an outlier is ignored if its log height is this far below the other's.
NEGLIGIBLE_PEAK = 8
# A uniform's nodes span this many standard deviations of the noise each way, and so leave out only
# a negligible tail. The second number is how many there are at a fineness of 1.
UNIFORM_HALF_WIDTH = 6.5
UNIFORM_NODES = 32
# A cap on log efficiency at a node, against overflow.
LARGEST_LOG_EFFICIENCY = 50


class Posterior(NamedTuple):
    """The log density of e, the moments of u given e, and the scores of the law's two indices."""

    loglik: Any
    mean: Any
    variance: Any
    sigma_score: Any
    other_score: Any


class Prediction(NamedTuple):
    """Given e: E[exp(-weight u)], E[u], and the ends of the 95% interval of u."""

    efficiency: Any
    mean: Any
    lower: Any
    upper: Any

    def with_u_times(self, weight: Any) -> "Prediction":
        """The prediction of weight u. Its efficiency allows for the weight already."""
        return Prediction(
            self.efficiency, weight * self.mean, weight * self.lower, weight * self.upper
        )


class Nodes(NamedTuple):
    """Values of u, their log prior probabilities, and the scores of those in each index."""

    u: Any
    log_prior: Any
    sigma_score: Any
    other_score: Any


class Peak(NamedTuple):
    """Where in log u each error's integrand is highest, and its width and log height there."""

    location: Any
    width: Any
    log_height: Any


class Law(ABC):
    """A distribution of u, together with normal noise."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    @abstractmethod
    def posterior(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Posterior:
        """What each error says of its u. ``fineness`` multiplies the nodes of any quadrature."""

    @abstractmethod
    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Prediction:
        """Predict u from each error. The efficiency is that of u times ``weight``."""

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """The mean and variance of u."""
        return self.distribution.moments(log_sigma, other)

    def indices_with_sd(self, sd: float, other: float) -> tuple[float, float]:
        """The two indices at which u has this standard deviation, and the shape of ``other``."""
        _, unit_variance = self.moments(0.0, other)
        return math.log(sd) - math.log(np.sum(unit_variance)) / 2, other

    def mean_with_sd(self, sd: float, other: float) -> float:
        """The mean of u when it has this standard deviation, and the shape of ``other``."""
        mean, _ = self.moments(*self.indices_with_sd(sd, other))
        return float(np.sum(mean))

    def has_pole(self, other: float) -> bool:
        """Whether the density is infinite at u = 0. Without noise, so is the likelihood."""
        return False


class QuadratureLaw(Law):
    """Integrates a density that is smooth in log u, with nodes around each error's peak."""

    def posterior(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Posterior:
        posterior_of_chunk = functools.partial(self._posterior_of_chunk, fineness)
        return Posterior(*half_line.in_chunks(posterior_of_chunk, e, s, log_sigma, other))

    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Prediction:
        return Prediction(*half_line.in_chunks(self._predict_chunk, e, s, log_sigma, other, weight))

    def has_pole(self, other: float) -> bool:
        nearer, farther = self.distribution.log_density_and_scores(
            np.array(LOGS_NEAR_ZERO), 0.0, other
        )[0]
        return bool(farther - nearer < RISE_WITHOUT_POLE)

    def nodes(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Nodes:
        """The nodes of each error's quadrature."""
        location, width = self.peak(e, s, log_sigma, other)
        tail_power = self.distribution.tail_power(other)
        log_u, log_weights = half_line.nodes_around(location, width, tail_power, fineness)
        log_density, sigma_score, other_score = self.distribution.log_density_and_scores(
            log_u, log_sigma, other
        )
        return Nodes(np.exp(log_u), log_density + log_weights, sigma_score, other_score)

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """The location and width of the integrand's peak, in log u."""
        start, _ = _gamma_peak(e, s, *self.moments(log_sigma, other))
        peak = self._peak_from(start, e, s, log_sigma, other)
        return peak.location, peak.width

    def _peak_from(self, start: Any, e: Any, s: Any, log_sigma: Any, other: Any) -> Peak:
        """The peak that a climb from the log u in ``start`` comes to."""

        def log_integrand(log_u: np.ndarray) -> np.ndarray:
            log_prior = self.distribution.log_density_and_scores(log_u, log_sigma, other)[0]
            return log_prior - ((e - np.exp(log_u)) / s) ** 2 / 2

        return Peak(*half_line.peak(log_integrand, start))

    def _posterior_of_chunk(
        self, fineness: int, e: Any, s: Any, log_sigma: Any, other: Any
    ) -> Posterior:
        u, log_prior, sigma_score, other_score = self.nodes(e, s, log_sigma, other, fineness)
        log_integral, shares = half_line.normalised(log_prior - ((e - u) / s) ** 2 / 2)
        mean = mean_over_nodes(shares, u)
        return Posterior(
            loglik=log_integral - np.log(s) - LOG_ROOT_2_PI,
            mean=mean,
            variance=mean_over_nodes(shares, (u - mean) ** 2),
            sigma_score=mean_over_nodes(shares, sigma_score),
            other_score=mean_over_nodes(shares, other_score),
        )

    def _predict_chunk(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Prediction:
        nodes = self.nodes(e, s, log_sigma, other, PREDICTION_FINENESS)
        _, shares = half_line.normalised(nodes.log_prior - ((e - nodes.u) / s) ** 2 / 2)
        return prediction_from_nodes(nodes.u, shares, weight)


class Gamma(QuadratureLaw):
    """The gamma's log density is linear in u and log u, which halves the work at each node."""

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return _gamma_peak(e, s, *self.moments(log_sigma, other))

    def _posterior_of_chunk(
        self, fineness: int, e: Any, s: Any, log_sigma: Any, other: Any
    ) -> Posterior:
        rate = np.exp(-log_sigma)
        shape = np.exp(other)
        location, width = self.peak(e, s, log_sigma, other)
        log_u, log_terms = half_line.nodes_around(location, width, 1.0, fineness)
        u = np.exp(log_u)

        # Only the factors that depend on u are computed at each node.
        log_terms += shape * log_u + u * (e / s**2 - rate - u * (0.5 / s**2))
        loglik, shares = half_line.normalised(log_terms)
        loglik -= shape * log_sigma + gammaln(shape) + (e / s) ** 2 / 2 + np.log(s) + LOG_ROOT_2_PI

        mean = mean_over_nodes(shares, u)
        mean_log = mean_over_nodes(shares, log_u) - log_sigma
        return Posterior(
            loglik=loglik,
            mean=mean,
            variance=mean_over_nodes(shares * u, u) - mean**2,
            sigma_score=rate * mean - shape,
            other_score=shape * (mean_log - digamma(shape)),
        )


class Lognormal(QuadratureLaw):
    """In the lognormal, mu sets the size of u, and sigma_u its shape."""

    def indices_with_sd(self, sd: float, other: float) -> tuple[float, float]:
        """The shape is a fixed, moderate one, and ``other`` is ignored."""
        log_sigma = -0.5
        _, unit_variance = self.moments(log_sigma, 0.0)
        return log_sigma, math.log(sd) - math.log(unit_variance) / 2

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """An outlier may have a second peak, at a large u.

        That one is preferred, since the nodes around it reach far to the left.
        """
        near_prior = np.minimum(other, np.log(s)) + 0 * e  # one for each error
        near_error = np.log(np.maximum(e, s))
        ordinary = self._peak_from(near_prior, e, s, log_sigma, other)
        outlying = self._peak_from(near_error, e, s, log_sigma, other)
        is_outlier = outlying.log_height > ordinary.log_height - NEGLIGIBLE_PEAK
        location, width, _ = np.where(is_outlier, outlying, ordinary)
        return location, width


class Uniform(QuadratureLaw):
    """The uniform's density ends abruptly, so its nodes are Gauss and Legendre's between ends."""

    def has_pole(self, other: float) -> bool:
        return False

    def nodes(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Nodes:
        largest_u = math.sqrt(12) * np.exp(log_sigma)
        distance_outside = e - np.clip(e, 0, largest_u)
        half_width = np.hypot(distance_outside, UNIFORM_HALF_WIDTH * s)
        lower = np.maximum(e - half_width, 0)
        upper = np.minimum(e + half_width, largest_u)
        u, log_weights = log_concave.legendre_nodes(lower, upper, UNIFORM_NODES * fineness)
        # u = sigma_u x for a fixed x, so the score is that of the noise.
        return Nodes(u, log_weights - np.log(largest_u), u * (e - u) / s**2, 0.0)


def mean_over_nodes(shares: np.ndarray, values: Any) -> Any:
    """Each column's mean of ``values``. Values without a row for each node are their own mean."""
    return np.einsum("ij,ij->j", shares, values) if np.ndim(values) == 2 else values


def prediction_from_nodes(u: np.ndarray, shares: np.ndarray, weight: Any) -> Prediction:
    """What ``Law.predict`` gives, from nodes in rising order and their shares."""
    efficiencies = np.exp(np.minimum(-weight * u, LARGEST_LOG_EFFICIENCY))
    return Prediction(
        efficiency=mean_over_nodes(shares, efficiencies),
        mean=mean_over_nodes(shares, u),
        lower=half_line.quantile(u, shares, TAIL),
        upper=half_line.quantile(u, shares, 1 - TAIL),
    )


def _gamma_peak(e: Any, s: Any, mean: Any, variance: Any) -> tuple[Any, Any]:
    """The location and width in log u of the integrand's peak, for the gamma with these moments.

    There x = u / s is the positive root of x^2 - centre x - shape = 0.
    """
    shape = mean**2 / variance
    centre = e / s - s * mean / variance
    # The roots' sizes multiply to the shape, which gives the smaller without cancellation.
    larger_size = (np.abs(centre) + np.sqrt(centre**2 + 4 * shape)) / 2
    root = np.where(centre > 0, larger_size, shape / larger_size)
    return np.log(root * s), (root**2 + shape) ** -0.5
