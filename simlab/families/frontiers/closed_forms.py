"""The half-normal, exponential and truncated normal, which normal noise keeps in one family.

With K(p, q) the log mass of ``Truncated``, the log density of e = u + N(0, s^2) is

    log phi(e / s) / s + K(p + 1 / s^2, q + e / s^2) - K(p, q)

(Jondrow et al. 1982). The derivatives of K are moments of u.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from dgp.parts.distributions import DISTRIBUTIONS, LOG_ROOT_2_PI
from simlab.families.frontiers import laws
from simlab.families.frontiers.efficiency import TAIL
from simlab.families.frontiers.laws import Law, Posterior
from simlab.families.frontiers.truncated import Moments, Truncated

ClosedDistribution = Literal["half-normal", "exponential", "truncated-normal"]

# Beyond this z of the posterior, the two large terms of the log density would cancel.
CANCELS = 100.0
# Below this z the normal's tail underflows, and predictions need the slower formulas in logs.
UNDERFLOWS = -20.0


class ClosedForm(Law):
    """The truncated normal. At mu = 0, it is the half-normal."""

    # Minus the derivative of log q in log sigma_u.
    power_of_q = 2

    def prior(self, log_sigma: Any, other: Any) -> Truncated:
        """The distribution of u."""
        p = np.exp(-2 * log_sigma)
        return Truncated(p, p * other)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return self.prior(log_sigma, other).moments()[:2]

    def with_spread(self, spread: float, other: float) -> tuple[float, float]:
        """Here ``other`` is given as mu / sigma_u."""
        sigma = spread / _at_unit_scale(type(self), other)[1]
        return math.log(sigma), other * sigma

    def mean_with_spread(self, spread: float, other: float) -> float:
        mean, deviation = _at_unit_scale(type(self), other)
        return spread * mean / deviation

    def posterior(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Posterior:
        return Exact(self, e, s**-2.0, log_sigma, other).posterior

    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        prior = self.prior(log_sigma, other)
        p, q = prior.p + s**-2.0, prior.q + e / s**2
        spread = p**-0.5
        z, shift = q * spread, weight * spread
        if (z - shift).min() > UNDERFLOWS:  # the same, in a third of the time
            mass = ndtr(z)
            mean = spread * (z + np.exp(-0.5 * z * z - LOG_ROOT_2_PI) / mass)
            efficiency = np.exp(-shift * (z - shift / 2)) * ndtr(z - shift) / mass
            return efficiency, mean, *(spread * (z - ndtri(t * mass)) for t in (1 - TAIL, TAIL))
        after = Truncated(p, q)
        return _laplace(after, weight), after.mean(), *after.upper_quantiles((1 - TAIL, TAIL))

    def efficiency(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> np.ndarray:
        """The first of ``predict``'s results, alone."""
        prior = self.prior(log_sigma, other)
        return np.asarray(_laplace(Truncated(prior.p + s**-2.0, prior.q + e / s**2), weight))

    def expected_efficiency(self, log_sigma: Any, other: Any, weight: Any) -> float:
        """E[exp(-weight u)] before the data are seen, averaged over the rows."""
        return float(np.mean(_laplace(self.prior(log_sigma, other), weight)))


class Exponential(ClosedForm):
    """sigma_u is its mean."""

    power_of_q = 1

    def prior(self, log_sigma: Any, other: Any) -> Truncated:
        return Truncated(0.0, -np.exp(-log_sigma))


class Exact:
    """A closed form at given errors, whose noise has this ``precision``. Its moments come later."""

    def __init__(self, law: ClosedForm, e: Any, precision: Any, log_sigma: Any, other: Any) -> None:
        self._power_of_q, self.before = law.power_of_q, law.prior(log_sigma, other)
        self.after = Truncated(self.before.p + precision, self.before.q + precision * e)
        gain = self.after.log_mass - self.before.log_mass - precision / 2 * e * e
        if self.after.z.max() > CANCELS:
            gain = np.where(self.after.z > CANCELS, self._gain_far_inside(e, precision), gain)
        self.loglik = gain + (np.log(precision) / 2 - LOG_ROOT_2_PI)

    @functools.cached_property
    def moments(self) -> tuple[Moments, Moments]:
        """Those of u before and after e is seen."""
        return self.before.moments(), self.after.moments()

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The scores are the shifts, from before to after, in the means of u's own scores."""
        (before, after), p, q = self.moments, self.before.p, self.before.q
        shift = after.mean - before.mean
        of_square = shift * (after.mean + before.mean) + after.variance - before.variance
        by_sigma = p * of_square - self._power_of_q * q * shift
        return Posterior(self.loglik, after.mean, after.variance, by_sigma, p * shift)

    def loadings(self, mean: Any) -> dict[str, tuple[Any, Any]]:
        """The scores of u in each index, by their coefficients on u - mean and on its square."""
        p, q = self.before.p, self.before.q
        return {"sigma_u": (2 * p * mean - self._power_of_q * q, p), "other": (p, 0.0)}

    def _gain_far_inside(self, e: Any, precision: Any) -> Any:
        """Where the posterior's truncation does not bind, with the squares combined by hand."""
        before, total = self.before, self.after.p
        p, q, of_after = before.p, before.q, LOG_ROOT_2_PI - np.log(total) / 2
        squares = (q * q + precision * e * (2 * q - p * e)) / (2 * total)
        if before.is_exponential:
            return of_after + squares - before.log_mass
        of_before = log_ndtr(before.z) + LOG_ROOT_2_PI - np.log(p) / 2
        all_squares = -p * precision * (e - q / p) ** 2 / (2 * total)
        return of_after + np.where(q > 0, all_squares - of_before, squares - before.log_mass)


@functools.lru_cache(maxsize=64)
def _at_unit_scale(kind: type[ClosedForm], mu: float) -> tuple[float, float]:
    """The mean and standard deviation of u, where sigma_u is 1. Each start asks for them."""
    mean, variance = kind(DISTRIBUTIONS["truncated-normal"]).moments(0.0, mu)
    return float(np.sum(mean)), math.sqrt(np.sum(variance))


def _laplace(distribution: Truncated, weight: Any) -> Any:
    """E[exp(-weight u)]."""
    shifted = Truncated(distribution.p, distribution.q - weight)
    log_ratio = shifted.log_mass - distribution.log_mass
    if not distribution.is_exponential and distribution.z.max() > CANCELS:
        as_normal = weight * (weight / 2 - distribution.q) / distribution.p
        log_ratio = np.where(shifted.z > CANCELS / 2, as_normal, log_ratio)
    return np.exp(log_ratio)


_QUICKER: dict[str, type[Law]] = {
    "half-normal": ClosedForm,
    "truncated-normal": ClosedForm,
    "exponential": Exponential,
    "gamma": laws.Gamma,
    "lognormal": laws.Lognormal,
    "uniform": laws.Uniform,
}


def law_of(distribution: str) -> Law:
    """The general quadrature serves any distribution that has no quicker way."""
    return _QUICKER.get(distribution, laws.ByNodes)(DISTRIBUTIONS[distribution])
