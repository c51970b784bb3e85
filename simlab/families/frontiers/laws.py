"""What follows, under each distribution of u, from seeing e = u + N(0, s^2).

The distributions are in ``dgp.parts.distributions``. Three have closed forms, and any other is
integrated numerically. Every function here takes the log of sigma_u, and ``other``, the index of
any second parameter.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from dgp.parts.distributions import LOG_ROOT_2_PI, Distribution
from simlab.families.frontiers.efficiency import TAIL
from simlab.numerics import half_line, log_concave


class Posterior(NamedTuple):
    """The log density of e, the moments of u given e, and the scores of the law's two indices."""

    loglik: Any
    mean: Any
    variance: Any
    by_sigma: Any
    by_other: Any


class Law(ABC):
    """A distribution of u, together with normal noise."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    @abstractmethod
    def posterior(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Posterior:
        """``fineness`` multiplies the nodes of any quadrature."""

    @abstractmethod
    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        """Given e: E[exp(-weight u)], E[u], and the ends of u's 95% interval."""

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """The mean and variance of u."""
        return self.distribution.moments(log_sigma, other)

    def with_spread(self, spread: float, other: float) -> tuple[float, float]:
        """The two indices at which u has this standard deviation, and the shape of ``other``."""
        return math.log(spread) - math.log(np.sum(self.moments(0.0, other)[1])) / 2, other

    def mean_with_spread(self, spread: float, other: float) -> float:
        """The mean of u at those indices."""
        return float(np.sum(self.moments(*self.with_spread(spread, other))[0]))

    def has_pole(self, other: float) -> bool:
        """Whether the density is infinite at u = 0. Without noise, so is the likelihood."""
        return False


class ByNodes(Law):
    """Integrates a density that is smooth in log u, with nodes around each row's peak."""

    def posterior(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Posterior:
        of_chunk = functools.partial(self._posterior, fineness)
        return Posterior(*half_line.in_chunks(of_chunk, e, s, log_sigma, other))

    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        return list(half_line.in_chunks(self._predict, e, s, log_sigma, other, weight))

    def has_pole(self, other: float) -> bool:
        nearer, farther = self.distribution.in_logs(np.array([-41.0, -40.0]), 0.0, other)[0]
        return bool(farther - nearer < 0.999)

    def nodes(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        """Values of u as rows, their log probabilities, and the scores of those in each index."""
        place, width = self.peak(e, s, log_sigma, other)
        power = self.distribution.tail_power(other)
        log_u, log_weights = half_line.around(place, width, power, fineness)
        value, *scores = self.distribution.in_logs(log_u, log_sigma, other)
        return np.exp(log_u), value + log_weights, *scores

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """The place and width of the integrand's, in log u."""
        start = _gamma_peak(e, s, *self.moments(log_sigma, other))[0]
        place, width, _ = self._climb(start, e, s, log_sigma, other)
        return place, width

    def _climb(self, start: Any, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, ...]:
        def height(log_u: np.ndarray) -> np.ndarray:
            of_u = self.distribution.in_logs(log_u, log_sigma, other)[0]
            return of_u - ((e - np.exp(log_u)) / s) ** 2 / 2

        return half_line.peak(height, start)

    def _posterior(self, fineness: int, e: Any, s: Any, log_sigma: Any, other: Any) -> Posterior:
        u, log_prior, by_sigma, by_other = self.nodes(e, s, log_sigma, other, fineness)
        total, shares = half_line.normalised(log_prior - ((e - u) / s) ** 2 / 2)
        mean = expected(shares, u)
        others = (expected(shares, values) for values in ((u - mean) ** 2, by_sigma, by_other))
        return Posterior(total - np.log(s) - LOG_ROOT_2_PI, mean, *others)

    def _predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        u, log_prior, *_ = self.nodes(e, s, log_sigma, other, 3)
        return summarised(u, half_line.normalised(log_prior - ((e - u) / s) ** 2 / 2)[1], weight)


class Gamma(ByNodes):
    """Its log density is linear in u and log u, which halves the work at each node."""

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return _gamma_peak(e, s, *self.moments(log_sigma, other))

    def _posterior(self, fineness: int, e: Any, s: Any, log_sigma: Any, other: Any) -> Posterior:
        rate, shape = np.exp(-log_sigma), np.exp(other)
        log_u, log_terms = half_line.around(*self.peak(e, s, log_sigma, other), 1.0, fineness)
        u = np.exp(log_u)
        log_terms += shape * log_u + u * (e / s**2 - rate - u * (0.5 / s**2))
        total, shares = half_line.normalised(log_terms)
        mean, mean_log = expected(shares, u), expected(shares, log_u) - log_sigma
        total -= shape * log_sigma + gammaln(shape) + (e / s) ** 2 / 2 + np.log(s) + LOG_ROOT_2_PI
        variance = expected(shares * u, u) - mean**2
        by_shape = shape * (mean_log - digamma(shape))
        return Posterior(total, mean, variance, rate * mean - shape, by_shape)


class Lognormal(ByNodes):
    """Here mu sets the size of u, and sigma_u its shape."""

    def with_spread(self, spread: float, other: float) -> tuple[float, float]:
        return -0.5, math.log(spread) - math.log(self.moments(-0.5, 0.0)[1]) / 2

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """There may be one for an outlier too. Nodes reach far to the left, so it is preferred."""
        starts = np.minimum(other, np.log(s)) + 0 * e, np.log(np.maximum(e, s))
        usual, outlying = (self._climb(start, e, s, log_sigma, other) for start in starts)
        place, width, _ = np.where(outlying[2] > usual[2] - 8, outlying, usual)
        return place, width


class Uniform(ByNodes):
    """Its density ends abruptly, so the nodes are Gauss and Legendre's between its ends."""

    def has_pole(self, other: float) -> bool:
        return False

    def nodes(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        top = math.sqrt(12) * np.exp(log_sigma)
        reach = np.hypot(e - np.clip(e, 0, top), 6.5 * s)
        ends = np.maximum(e - reach, 0), np.minimum(e + reach, top)
        u, log_weights = log_concave.between(*ends, 32 * fineness)
        # u = sigma_u x for a fixed x, so the score is that of the noise.
        return u, log_weights - np.log(top), u * (e - u) / s**2, 0.0


def expected(shares: np.ndarray, values: Any) -> Any:
    """The mean of each column."""
    return np.einsum("ij,ij->j", shares, values) if np.ndim(values) == 2 else values


def summarised(u: np.ndarray, shares: np.ndarray, weight: Any) -> Sequence[Any]:
    """What ``Law.predict`` gives, from nodes."""
    ends = (half_line.quantile(u, shares, level) for level in (TAIL, 1 - TAIL))
    return expected(shares, np.exp(np.minimum(-weight * u, 50))), expected(shares, u), *ends


def _gamma_peak(e: Any, s: Any, mean: Any, variance: Any) -> tuple[Any, Any]:
    """Under the gamma with these moments, the peak solves a quadratic."""
    shape, centre = mean**2 / variance, e / s - s * mean / variance
    larger = (np.abs(centre) + np.sqrt(centre**2 + 4 * shape)) / 2
    root = np.where(centre > 0, larger, shape / larger)
    return np.log(root * s), (root**2 + shape) ** -0.5
