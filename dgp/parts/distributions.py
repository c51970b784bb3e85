"""The distributions of inefficiency u. The processes draw from these, and the frontiers fit them.

To add one, subclass ``Distribution``, whose docstring lists what to write, and give the new class
a name in ``DISTRIBUTIONS`` at the end of this file.

The terms used here are:

- x is u / sigma_u, which is inefficiency at a scale of 1.
- ``log_tail`` is the log of the probability of a larger value. The log keeps far tails accurate.
- ``log_sigma`` is log sigma_u.
- ``second_index`` is a second parameter as a fit searches over it: log(shape), or mu itself. A
  distribution without a second parameter ignores it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import special

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2

# The step of the central differences that stand in for a density's derivatives. It is near the
# cube root of the precision of a float, where the errors of truncation and of rounding balance.
_DIFFERENCE_STEP = 1e-5
# Numerical moments take the quantiles at these log odds. Each tail beyond has a mass of 1e-13.
_LOG_ODDS_GRID = np.linspace(-30, 30, 241)
# Keeps the Weibull's x^shape finite far in its tail, where the density is 0 anyway.
_LARGEST_LOG_POWER = 300
# Each iteration for a skew Laplace quantile at least halves the error, and a float has 53 bits.
_QUANTILE_ITERATIONS = 55


class Distribution:
    """The distribution of u = sigma_u x, where x is positive and may have a shape.

    A subclass must write two methods. Both describe x, so neither involves sigma_u:

    - ``log_density(x, shape)``, with which the frontiers fit it;
    - ``upper_quantile(log_tail, shape)``, with which the processes draw it.

    Both work on arrays, element by element. Without a shape, they ignore that argument, and the
    subclass is complete. With one, it must also set ``second_parameter = "shape"``, and it may set:

    - ``shape_limits``, the range within which a fit keeps the shape;
    - ``first_shapes``, the shapes from each of which a fit starts a search;
    - ``special_cases``, which maps the name of another distribution to the shape at which this
      one is, or all but is, that one. A fit then tries that simpler model first.

    If the density falls faster than exp(-x^2), the subclass should also write ``tail_power``.
    If instead the tail is a power, P(x > c) ~ c^-k, then k must be at least 3 at every allowed
    shape. A fit needs the variance of u, which a heavier tail makes infinite or inaccurate.

    ``log_density_and_scores`` and ``moments`` are computed numerically from the two methods.
    Formulas for them only make a fit faster, and a class that writes ``log_density_and_scores``
    needs no ``log_density``.

    If u is not sigma_u times an x, because it has a location mu, the subclass instead sets
    ``second_parameter = "mu"`` and writes ``inefficiency``, ``log_density_and_scores`` and
    ``moments``, as ``Lognormal`` does.
    """

    second_parameter: Literal["mu", "shape"] | None = None
    shape_limits = (0.1, 20.0)
    first_shapes: Sequence[float] = (1.0,)
    special_cases: Mapping[str, float] = {}

    def log_density(self, x: Any, shape: Any) -> Any:
        """Return the log density of x, with its constant. It must be smooth for all x above 0."""
        raise NotImplementedError

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        """Return the x that is exceeded with the probability exp(log_tail)."""
        raise NotImplementedError

    def inefficiency(self, log_tail: np.ndarray, sigma_u: Any, mu: Any, shape: float) -> np.ndarray:
        """Return the u that is exceeded with the probability exp(log_tail)."""
        return sigma_u * self.upper_quantile(log_tail, shape)

    def log_density_and_scores(
        self, log_u: Any, log_sigma: Any, second_index: Any
    ) -> Sequence[Any]:
        """Return the log density of log u, and its scores in log sigma_u and the second index.

        The density of log u is u times the density of u.
        """
        log_x = log_u - log_sigma
        step = _DIFFERENCE_STEP

        # Raising log sigma_u lowers log x by as much.
        at_larger_sigma = self._log_density_of_log_x(log_x - step, second_index)
        at_smaller_sigma = self._log_density_of_log_x(log_x + step, second_index)
        sigma_score = (at_larger_sigma - at_smaller_sigma) / (2 * step)

        shape_score = 0.0
        if self.second_parameter:
            at_larger_shape = self._log_density_of_log_x(log_x, second_index + step)
            at_smaller_shape = self._log_density_of_log_x(log_x, second_index - step)
            shape_score = (at_larger_shape - at_smaller_shape) / (2 * step)
        return self._log_density_of_log_x(log_x, second_index), sigma_score, shape_score

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        """Return the mean and variance of u.

        This default integrates the quantiles by the trapezoid rule, in the log odds of the tail.
        """
        log_upper_tail = special.log_expit(_LOG_ODDS_GRID)
        log_lower_tail = special.log_expit(-_LOG_ODDS_GRID)
        weights = special.softmax(log_upper_tail + log_lower_tail)
        x = self.upper_quantile(log_upper_tail, math.exp(second_index))

        mean = weights @ x
        variance = weights @ (x - mean) ** 2
        return _scaled_moments(mean, variance, log_sigma)

    def tail_power(self, second_index: Any) -> Any:
        """Return the k for which the density ends as exp(-x^k).

        Above 2, a larger k makes a fit's quadrature use closer nodes.
        """
        return 1.0

    def _log_density_of_log_x(self, log_x: Any, log_shape: Any) -> Any:
        return self.log_density(np.exp(log_x), np.exp(log_shape)) + log_x


def _scaled_moments(mean: Any, variance: Any, log_sigma: Any) -> tuple[Any, Any]:
    """Turn the mean and variance of x into those of u."""
    return mean * np.exp(log_sigma), variance * np.exp(2 * log_sigma)


class TruncatedNormal(Distribution):
    """u is N(mu, sigma_u^2), given that it is above 0 (Stevenson 1980).

    The frontiers have its likelihood in closed form, so it needs no density here.
    """

    second_parameter = "mu"

    def inefficiency(self, log_tail: np.ndarray, sigma_u: Any, mu: Any, shape: float) -> np.ndarray:
        nonzero_sigma = np.where(sigma_u == 0, 1, sigma_u)
        log_mass_above_zero = special.log_ndtr(mu / nonzero_sigma)
        return mu - sigma_u * special.ndtri_exp(log_tail + log_mass_above_zero)


class Exponential(Distribution):
    """u is exponential, with the mean sigma_u.

    The frontiers have its likelihood in closed form, so it needs no density here.
    """

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return -log_tail


class Chi(Distribution):
    """x is the length of a standard normal vector: half-normal in 1 dimension, Rayleigh in 2."""

    dimensions: int

    def log_density_and_scores(
        self, log_u: Any, log_sigma: Any, second_index: Any
    ) -> Sequence[Any]:
        k = self.dimensions
        log_x = log_u - log_sigma
        x_squared = np.exp(2 * log_x)
        constant = (1 - k / 2) * math.log(2) - math.lgamma(k / 2)

        log_density = k * log_x - x_squared / 2 + constant
        sigma_score = x_squared - k
        return log_density, sigma_score, 0.0

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        k = self.dimensions
        mean = math.sqrt(2) * math.gamma((k + 1) / 2) / math.gamma(k / 2)
        return _scaled_moments(mean, k - mean**2, log_sigma)


class HalfNormal(Chi):
    """u is |N(0, sigma_u^2)| (Aigner, Lovell and Schmidt 1977)."""

    dimensions = 1

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return -special.ndtri_exp(log_tail - math.log(2))


class Rayleigh(Chi):
    """x has Rayleigh's distribution: P(x > c) = exp(-c^2 / 2)."""

    dimensions = 2

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return np.sqrt(-2 * log_tail)


class Gamma(Distribution):
    """u is gamma, with a shape and the scale sigma_u (Greene 1990)."""

    second_parameter = "shape"
    shape_limits = (0.07, 50.0)
    first_shapes = (math.exp(0.4),)
    special_cases = {"exponential": 1.0}

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return special.gammainccinv(shape, np.exp(log_tail))

    def log_density_and_scores(
        self, log_u: Any, log_sigma: Any, second_index: Any
    ) -> Sequence[Any]:
        shape = np.exp(second_index)
        log_x = log_u - log_sigma
        x = np.exp(log_x)
        log_power = shape * log_x  # of x^shape

        log_density = log_power - x - special.gammaln(shape)
        sigma_score = x - shape
        shape_score = log_power - shape * special.digamma(shape)
        return log_density, sigma_score, shape_score

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        log_shape = second_index
        return np.exp(log_shape + log_sigma), np.exp(log_shape + 2 * log_sigma)


class Weibull(Distribution):
    """x has Weibull's distribution: P(x > c) = exp(-c^shape) (Tsionas 2007)."""

    second_parameter = "shape"
    shape_limits = (0.3, 10.0)
    special_cases = {"exponential": 1.0, "rayleigh": 2.0}

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return (-log_tail) ** (1 / shape)

    def log_density_and_scores(
        self, log_u: Any, log_sigma: Any, second_index: Any
    ) -> Sequence[Any]:
        log_shape = second_index
        shape = np.exp(log_shape)
        log_power = np.minimum(shape * (log_u - log_sigma), _LARGEST_LOG_POWER)
        power = np.exp(log_power)  # x^shape

        log_density = log_shape + log_power - power
        sigma_score = shape * (power - 1)
        shape_score = 1 + log_power * (1 - power)
        return log_density, sigma_score, shape_score

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        inverse_shape = np.exp(-second_index)
        mean = special.gamma(1 + inverse_shape) * np.exp(log_sigma)
        mean_square = special.gamma(1 + 2 * inverse_shape) * np.exp(2 * log_sigma)
        return mean, mean_square - mean**2

    def tail_power(self, second_index: Any) -> Any:
        return np.exp(second_index)


class Lognormal(Distribution):
    """log u is N(mu, sigma_u^2), so it is mu that sets the size of u (Migon and Medici 2001)."""

    second_parameter = "mu"

    def inefficiency(self, log_tail: np.ndarray, sigma_u: Any, mu: Any, shape: float) -> np.ndarray:
        return np.exp(mu - sigma_u * special.ndtri_exp(log_tail))

    def log_density_and_scores(
        self, log_u: Any, log_sigma: Any, second_index: Any
    ) -> Sequence[Any]:
        mu = second_index
        inverse_sigma = np.exp(-log_sigma)
        z = (log_u - mu) * inverse_sigma

        log_density = -z * z / 2 - log_sigma - LOG_ROOT_2_PI
        sigma_score = z * z - 1
        mu_score = z * inverse_sigma
        return log_density, sigma_score, mu_score

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        mu = second_index
        sigma_squared = np.exp(2 * log_sigma)
        mean = np.exp(mu + sigma_squared / 2)
        return mean, mean**2 * np.expm1(sigma_squared)


class Uniform(Distribution):
    """u is uniform from 0 to sqrt(12) sigma_u, so its standard deviation is sigma_u (Li 1996).

    Its density ends abruptly, so the frontiers have a quadrature of their own for it.
    """

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return -math.sqrt(12) * np.expm1(log_tail)

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        return math.sqrt(3) * np.exp(log_sigma), np.exp(2 * log_sigma)


class GeneralizedExponential(Distribution):
    """x is the larger of two exponentials: P(x < c) = (1 - exp(-c))^2 (Papadopoulos 2021)."""

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        return np.log1p(np.sqrt(-np.expm1(log_tail))) - log_tail

    def log_density_and_scores(
        self, log_u: Any, log_sigma: Any, second_index: Any
    ) -> Sequence[Any]:
        log_x = log_u - log_sigma
        x = np.exp(log_x)
        cdf_over_x = special.exprel(-x)  # (1 - exp(-x)) / x, which stays accurate near 0

        log_density = math.log(2) + 2 * log_x - x + np.log(cdf_over_x)
        sigma_score = x - 1 - np.exp(-x) / cdf_over_x
        return log_density, sigma_score, 0.0

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        return _scaled_moments(mean=1.5, variance=1.25, log_sigma=log_sigma)


class TruncatedSkewLaplace(Distribution):
    """The density of x is proportional to 2 exp(-x) - exp(-(1 + shape) x) (Wang 2012)."""

    second_parameter = "shape"
    shape_limits = (math.exp(-5), math.exp(5))
    first_shapes = (math.exp(-1), math.exp(1.5))
    special_cases = {"exponential": math.exp(-5)}

    def upper_quantile(self, log_tail: np.ndarray, shape: float) -> np.ndarray:
        # There is no closed form, so iterate to a fixed point from the exponential's quantile.
        x = -log_tail
        for _ in range(_QUANTILE_ITERATIONS):
            x = np.log1p(-np.expm1(-shape * x) / (1 + 2 * shape)) - log_tail
        return x

    def log_density_and_scores(
        self, log_u: Any, log_sigma: Any, second_index: Any
    ) -> Sequence[Any]:
        shape = np.exp(second_index)
        log_x = log_u - log_sigma
        x = np.exp(log_x)

        # The density of x is a constant, times exp(-x), times this factor. The factor depends on
        # shape * x alone, so it has the same elasticity in both.
        skew_factor = 2 - np.exp(-shape * x)
        skew_elasticity = shape * x * (2 / skew_factor - 1)
        constant = (1 + shape) / (1 + 2 * shape)

        log_density = log_x - x + np.log(skew_factor) + np.log(constant)
        sigma_score = x - 1 - skew_elasticity
        shape_score = skew_elasticity - shape / ((1 + shape) * (1 + 2 * shape))
        return log_density, sigma_score, shape_score

    def moments(self, log_sigma: Any, second_index: Any) -> tuple[Any, Any]:
        rate = 1 + np.exp(second_index)
        mean = (2 * rate - rate**-1) / (2 * rate - 1)
        mean_square = 2 * (2 * rate - rate**-2) / (2 * rate - 1)
        return _scaled_moments(mean, mean_square - mean**2, log_sigma)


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

# The annotation of an option that names a distribution, so that flags and help list the names
# above. A type checker cannot read a Literal that is computed.
if TYPE_CHECKING:
    AnyDistribution = str
else:
    AnyDistribution = Literal[tuple(DISTRIBUTIONS)]
