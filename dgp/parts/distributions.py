"""The distributions of inefficiency. The processes draw from these, and the frontiers fit them.

To add one, subclass ``Distribution``, write ``log_density`` and ``upper_quantile``, and give it a
name in ``DISTRIBUTIONS``. The other methods have numerical defaults, which formulas only speed up.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import special

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
# The step of the differences that stand in for a density's derivatives.
STEP = 1e-5


class Distribution:
    """u is sigma_u times a positive variable x, which may have a shape.

    ``second`` names any parameter beside sigma_u. Its index, ``other``, is mu or log(shape). A fit
    keeps a shape within ``shape_limits``, and starts a search from each of ``first_shapes``.
    ``special_cases`` has the shape at which this distribution is, or all but is, another.
    """

    second: Literal["mu", "shape"] | None = None
    shape_limits = (0.1, 20.0)
    first_shapes: Sequence[float] = (1.0,)
    special_cases: Mapping[str, float] = {}

    def log_density(self, x: Any, shape: Any) -> Any:
        """The log density of x. It must be smooth for all x above 0."""
        raise NotImplementedError

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        """The x that is exceeded with the probability exp(log_tail)."""
        raise NotImplementedError

    def inefficiency(self, log_tail: np.ndarray, sigma_u: Any, mu: Any, shape: float) -> np.ndarray:
        """The u that is exceeded with the probability exp(log_tail)."""
        return sigma_u * self.upper_quantile(log_tail, shape)

    def in_logs(self, log_u: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        """The log density of log u, and its derivatives in log sigma_u and in ``other``."""

        def value(log_x: Any, log_shape: Any) -> Any:
            return self.log_density(np.exp(log_x), np.exp(log_shape)) + log_x

        log_x = log_u - log_sigma
        by_sigma = (value(log_x - STEP, other) - value(log_x + STEP, other)) / (2 * STEP)
        by_shape = 0.0
        if self.second:
            by_shape = (value(log_x, other + STEP) - value(log_x, other - STEP)) / (2 * STEP)
        return value(log_x, other), by_sigma, by_shape

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """The mean and variance of u, by the trapezoid rule in the log odds of the quantiles."""
        log_odds = np.linspace(-30, 30, 241)
        weights = special.softmax(special.log_expit(log_odds) + special.log_expit(-log_odds))
        x = self.upper_quantile(special.log_expit(log_odds), math.exp(other))
        mean = weights @ x
        return mean * np.exp(log_sigma), weights @ (x - mean) ** 2 * np.exp(2 * log_sigma)

    def tail_power(self, other: Any) -> Any:
        """The k for which the density ends as exp(-x^k). A larger k needs closer nodes."""
        return 1.0


class TruncatedNormal(Distribution):
    """N(mu, sigma_u^2) above 0 (Stevenson 1980). Its likelihood has a closed form."""

    second = "mu"

    def inefficiency(self, log_tail: np.ndarray, sigma_u: Any, mu: Any, shape: float) -> np.ndarray:
        log_mass = special.log_ndtr(mu / np.where(sigma_u, sigma_u, 1))
        return mu - sigma_u * special.ndtri_exp(log_tail + log_mass)


class Exponential(Distribution):
    """Its mean is sigma_u. The frontiers have its likelihood in closed form."""

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return -log_tail


class Chi(Distribution):
    """The length of a normal vector: the half-normal in one dimension, and Rayleigh's in two."""

    dimensions: int

    def in_logs(self, log_u: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        k, log_x = self.dimensions, log_u - log_sigma
        square, constant = np.exp(2 * log_x), (1 - k / 2) * math.log(2) - math.lgamma(k / 2)
        return k * log_x - square / 2 + constant, square - k, 0.0

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        k = self.dimensions
        mean = math.sqrt(2) * math.gamma((k + 1) / 2) / math.gamma(k / 2)
        return mean * np.exp(log_sigma), (k - mean**2) * np.exp(2 * log_sigma)


class HalfNormal(Chi):
    """|N(0, sigma_u^2)| (Aigner, Lovell and Schmidt 1977)."""

    dimensions = 1

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return -special.ndtri_exp(log_tail - math.log(2))


class Rayleigh(Chi):
    """P(x > c) = exp(-c^2 / 2)."""

    dimensions = 2

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return np.sqrt(-2 * log_tail)


class Gamma(Distribution):
    """Greene's (1990), with the scale sigma_u."""

    second, shape_limits, first_shapes = "shape", (0.07, 50.0), (math.exp(0.4),)
    special_cases = {"exponential": 1.0}

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return special.gammainccinv(shape, np.exp(log_tail))

    def in_logs(self, log_u: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        shape, log_x = np.exp(other), log_u - log_sigma
        x, scaled = np.exp(log_x), shape * log_x
        by_shape = scaled - shape * special.digamma(shape)
        return scaled - x - special.gammaln(shape), x - shape, by_shape

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return np.exp(other + log_sigma), np.exp(other + 2 * log_sigma)


class Weibull(Distribution):
    """Tsionas's (2007): P(x > c) = exp(-c^shape)."""

    second, shape_limits = "shape", (0.3, 10.0)
    special_cases = {"exponential": 1.0, "rayleigh": 2.0}

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return (-log_tail) ** (1 / shape)

    def in_logs(self, log_u: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        log_power = np.minimum(np.exp(other) * (log_u - log_sigma), 300)
        power = np.exp(log_power)
        return other + log_power - power, np.exp(other) * (power - 1), 1 + log_power * (1 - power)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        first = special.gamma(1 + np.exp(-other)) * np.exp(log_sigma)
        second = special.gamma(1 + 2 * np.exp(-other)) * np.exp(2 * log_sigma)
        return first, second - first**2

    def tail_power(self, other: Any) -> Any:
        return np.exp(other)


class Lognormal(Distribution):
    """Migon and Medici's (2001): log u is N(mu, sigma_u^2), so mu sets its size."""

    second = "mu"

    def inefficiency(self, log_tail: np.ndarray, sigma_u: Any, mu: Any, shape: float) -> np.ndarray:
        return np.exp(mu - sigma_u * special.ndtri_exp(log_tail))

    def in_logs(self, log_u: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        z = (log_u - other) * np.exp(-log_sigma)
        return -z * z / 2 - log_sigma - LOG_ROOT_2_PI, z * z - 1, z * np.exp(-log_sigma)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        mean = np.exp(other + np.exp(2 * log_sigma) / 2)
        return mean, mean**2 * np.expm1(np.exp(2 * log_sigma))


class Uniform(Distribution):
    """Li's (1996), from 0 to sqrt(12) sigma_u."""

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return -math.sqrt(12) * np.expm1(log_tail)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return math.sqrt(3) * np.exp(log_sigma), np.exp(2 * log_sigma)


class GeneralizedExponential(Distribution):
    """Papadopoulos's (2021): P(x < c) = (1 - exp(-c))^2."""

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return np.log1p(np.sqrt(-np.expm1(log_tail))) - log_tail

    def in_logs(self, log_u: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        log_x = log_u - log_sigma
        x = np.exp(log_x)
        rise = special.exprel(-x)
        return math.log(2) + 2 * log_x - x + np.log(rise), x - 1 - np.exp(-x) / rise, 0.0

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return 1.5 * np.exp(log_sigma), 1.25 * np.exp(2 * log_sigma)


class TruncatedSkewLaplace(Distribution):
    """Wang's (2012), whose density is proportional to 2 exp(-x) - exp(-(1 + shape) x)."""

    second, shape_limits = "shape", (math.exp(-5), math.exp(5))
    first_shapes = (math.exp(-1), math.exp(1.5))
    special_cases = {"exponential": math.exp(-5)}

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        x = -log_tail
        for _ in range(55):  # each pass at least halves the error
            x = np.log1p(-np.expm1(-shape * x) / (1 + 2 * shape)) - log_tail
        return x

    def in_logs(self, log_u: Any, log_sigma: Any, other: Any) -> Sequence[Any]:
        shape, log_x = np.exp(other), log_u - log_sigma
        x = np.exp(log_x)
        rest = 2 - np.exp(-shape * x)
        pull = shape * x * (2 / rest - 1)
        value = log_x - x + np.log(rest) + np.log((1 + shape) / (1 + 2 * shape))
        return value, x - 1 - pull, pull - shape / ((1 + shape) * (1 + 2 * shape))

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        rate = 1 + np.exp(other)
        first, second = (k * (2 * rate - rate**-k) / (2 * rate - 1) for k in (1, 2))
        return first * np.exp(log_sigma), (second - first**2) * np.exp(2 * log_sigma)


DISTRIBUTIONS: dict[str, Distribution] = {
    "half-normal": HalfNormal(),
    "exponential": Exponential(),
    "truncated-normal": TruncatedNormal(),
    "gamma": Gamma(),
    "rayleigh": Rayleigh(),
    "lognormal": Lognormal(),
    "weibull": Weibull(),
    "uniform": Uniform(),
    "generalized-exponential": GeneralizedExponential(),
    "truncated-skew-laplace": TruncatedSkewLaplace(),
}

if TYPE_CHECKING:
    AnyDistribution = str
else:  # so that options, flags and help list the names above
    AnyDistribution = Literal[tuple(DISTRIBUTIONS)]
