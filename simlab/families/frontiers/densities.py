"""The laws that are integrated numerically, each stated by its density."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import digamma, exprel, gamma, gammaln

from simlab.families.frontiers import laws
from simlab.families.frontiers.laws import LOG_ROOT_2_PI, ByNodes, Law
from simlab.numerics import half_line, log_concave


class Smooth(ByNodes):
    """A density that is smooth in t = log u."""

    @abstractmethod
    def density(self, t: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        """The log density of t, and its derivatives in the two indices."""

    def power(self, other: Any) -> Any:
        """The k for which the density ends as exp(-u^k)."""
        return 1.0

    def nodes(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        place, width = self.peak(e, s, log_sigma, other)
        t, log_weights = half_line.around(place, width, self.power(other), fineness)
        value, *scores = self.density(t, log_sigma, other)
        return np.exp(t), value + log_weights, *scores

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """The place and width of the integrand's."""
        start = _gamma_peak(e, s, *self.moments(log_sigma, other))[0]
        place, width, _ = self._climb(start, e, s, log_sigma, other)
        return place, width

    def _climb(self, start: Any, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, ...]:
        def height(t: np.ndarray) -> np.ndarray:
            return self.density(t, log_sigma, other)[0] - ((e - np.exp(t)) / s) ** 2 / 2

        return half_line.peak(height, start)


def _gamma_peak(e: Any, s: Any, mean: Any, variance: Any) -> tuple[Any, Any]:
    """Under the gamma with these moments, the peak solves a quadratic."""
    shape, centre = mean**2 / variance, e / s - s * mean / variance
    larger = (np.abs(centre) + np.sqrt(centre**2 + 4 * shape)) / 2
    root = np.where(centre > 0, larger, shape / larger)
    return np.log(root * s), (root**2 + shape) ** -0.5


class Gamma(Smooth):
    """Greene's (1990), with the scale sigma_u."""

    other, starts, bounds = "shape", (0.4,), (math.log(0.07), math.log(50))

    def density(self, t: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        shape, z = np.exp(other), t - log_sigma
        x, scaled = np.exp(z), shape * z
        return scaled - x - gammaln(shape), x - shape, scaled - shape * digamma(shape)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return np.exp(other + log_sigma), np.exp(other + 2 * log_sigma)

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return _gamma_peak(e, s, *self.moments(log_sigma, other))

    def _evaluate(self, fineness: int, e: Any, s: Any, *indices: Any) -> Sequence[Any]:
        """Its log density is linear in u and log u, which halves the work at each node."""
        rate, shape = np.exp(-indices[0]), np.exp(indices[1])
        t, log_terms = half_line.around(*self.peak(e, s, *indices), 1.0, fineness)
        u = np.exp(t)
        log_terms += shape * t + u * (e / s**2 - rate - u * (0.5 / s**2))
        total, shares = half_line.normalised(log_terms)
        mean, in_logs = laws.expected(shares, u), laws.expected(shares, t) - indices[0]
        total -= shape * indices[0] + gammaln(shape) + (e / s) ** 2 / 2 + np.log(s) + LOG_ROOT_2_PI
        variance = laws.expected(shares * u, u) - mean**2
        return total, mean, variance, rate * mean - shape, shape * (in_logs - digamma(shape))


class Weibull(Smooth):
    """Tsionas's (2007): P(u > x) = exp(-(x / sigma_u)^shape)."""

    other, bounds = "shape", (math.log(0.3), math.log(10))

    def density(self, t: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        z = np.minimum(np.exp(other) * (t - log_sigma), 300)
        x = np.exp(z)
        return other + z - x, np.exp(other) * (x - 1), 1 + z * (1 - x)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        first, second = (gamma(1 + k * np.exp(-other)) * np.exp(k * log_sigma) for k in (1, 2))
        return first, second - first**2

    def power(self, other: Any) -> Any:
        return np.exp(other)


class Chi(Smooth):
    """The length of a normal vector: the half-normal in one dimension, and Rayleigh's in two."""

    def __init__(self, dimensions: int) -> None:
        self._k = dimensions

    def density(self, t: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        k, z = self._k, t - log_sigma
        square, constant = np.exp(2 * z), (1 - k / 2) * math.log(2) - math.lgamma(k / 2)
        return k * z - square / 2 + constant, square - k, 0.0

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        mean = math.sqrt(2) * math.gamma((self._k + 1) / 2) / math.gamma(self._k / 2)
        return mean * np.exp(log_sigma), (self._k - mean**2) * np.exp(2 * log_sigma)


class GeneralizedExponential(Smooth):
    """Papadopoulos's (2021): P(u < x) = (1 - exp(-x / sigma_u))^2."""

    def density(self, t: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        x = np.exp(z := t - log_sigma)
        rise = exprel(-x)
        return math.log(2) + 2 * z - x + np.log(rise), x - 1 - np.exp(-x) / rise, 0.0

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return 1.5 * np.exp(log_sigma), 1.25 * np.exp(2 * log_sigma)


class TruncatedSkewLaplace(Smooth):
    """Wang's (2012): proportional to 2 exp(-x) - exp(-(1 + shape) x), with x = u / sigma_u."""

    other, starts, bounds = "shape", (-1.0, 1.5), (-5.0, 5.0)

    def density(self, t: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        shape, x = np.exp(other), np.exp(z := t - log_sigma)
        rest = 2 - np.exp(-shape * x)
        pull, value = shape * x * (2 / rest - 1), z - x + np.log(rest)
        value += np.log((1 + shape) / (1 + 2 * shape))
        return value, x - 1 - pull, pull - shape / ((1 + shape) * (1 + 2 * shape))

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        rate = 1 + np.exp(other)
        first, second = (k * (2 * rate - rate**-k) / (2 * rate - 1) for k in (1, 2))
        return first * np.exp(log_sigma), (second - first**2) * np.exp(2 * log_sigma)


class Lognormal(Smooth):
    """Migon and Medici's (2001): log u is N(mu, sigma_u^2)."""

    other = "mu"

    def density(self, t: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        z = (t - other) * np.exp(-log_sigma)
        return -z * z / 2 - log_sigma - LOG_ROOT_2_PI, z * z - 1, z * np.exp(-log_sigma)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        mean = np.exp(other + np.exp(2 * log_sigma) / 2)
        return mean, mean**2 * np.expm1(np.exp(2 * log_sigma))

    def with_spread(self, spread: float, other: float) -> tuple[float, float]:
        return -0.5, math.log(spread) - math.log(self.moments(-0.5, 0.0)[1]) / 2

    def peak(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """There may be one for an outlier too. Nodes reach far to the left, so it is preferred."""
        starts = np.minimum(other, np.log(s)) + 0 * e, np.log(np.maximum(e, s))
        usual, outlying = (self._climb(start, e, s, log_sigma, other) for start in starts)
        place, width, _ = np.where(outlying[2] > usual[2] - 8, outlying, usual)
        return place, width


class Uniform(ByNodes):
    """Li's (1996), from 0 to sqrt(12) sigma_u."""

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return math.sqrt(3) * np.exp(log_sigma), np.exp(2 * log_sigma)

    def nodes(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        top = math.sqrt(12) * np.exp(log_sigma)
        reach = np.hypot(e - np.clip(e, 0, top), 6.5 * s)
        ends = np.maximum(e - reach, 0), np.minimum(e + reach, top)
        u, log_weights = log_concave.between(*ends, 32 * fineness)
        # u = sigma_u x for a fixed x, so the score is that of the noise.
        return u, log_weights - np.log(top), u * (e - u) / s**2, 0.0


LAWS: dict[str, Law] = {
    "half-normal": laws.HalfNormal(),
    "exponential": laws.Exponential(),
    "truncated-normal": laws.TruncatedNormal(),
    "gamma": Gamma(),
    "rayleigh": Chi(2),
    "lognormal": Lognormal(),
    "weibull": Weibull(),
    "uniform": Uniform(),
    "generalized-exponential": GeneralizedExponential(),
    "truncated-skew-laplace": TruncatedSkewLaplace(),
}
