"""The half-normal, exponential and truncated normal, which normal noise keeps in one family.

With K(p, q) the log mass of ``Truncated``, the log density of e = u + N(0, s^2) is

    log phi(e / s) / s + K(p + 1 / s^2, q + e / s^2) - K(p, q)

(Jondrow et al. 1982). The derivatives of K are moments of u. The *precision* is 1 / s^2.
"""

import functools
import math
from typing import Any, Literal

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from dgp.parts.distributions import DISTRIBUTIONS, LOG_ROOT_2_PI
from simlab.families.frontiers import laws
from simlab.families.frontiers.efficiency import TAIL
from simlab.families.frontiers.laws import Law, Posterior, Prediction
from simlab.families.frontiers.truncated import Truncated

ClosedDistribution = Literal["half-normal", "exponential", "truncated-normal"]

# Beyond this z of the posterior, the two large terms of the log density would cancel.
CANCELLING_Z = 100.0
# Below this z the normal's tail underflows, and predictions need the slower formulas in logs.
UNDERFLOWING_Z = -20.0


class ClosedForm(Law):
    """The truncated normal, whose ``other`` is mu. At mu = 0, it is the half-normal."""

    # q is proportional to sigma_u to minus this power.
    power_of_q = 2

    def prior(self, log_sigma: Any, other: Any) -> Truncated:
        """The distribution of u before e is seen."""
        p = np.exp(-2 * log_sigma)
        return Truncated(p, p * other)

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        moments = self.prior(log_sigma, other).moments()
        return moments.mean, moments.variance

    def indices_with_sd(self, sd: float, other: float) -> tuple[float, float]:
        """Here the argument ``other`` is mu / sigma_u, which is what sets the shape."""
        _, unit_sd = _mean_and_sd_at_unit_scale(type(self), other)
        sigma = sd / unit_sd
        return math.log(sigma), other * sigma

    def mean_with_sd(self, sd: float, other: float) -> float:
        unit_mean, unit_sd = _mean_and_sd_at_unit_scale(type(self), other)
        return sd * unit_mean / unit_sd

    def posterior(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Posterior:
        return ExactDensity(self, e, s**-2.0, log_sigma, other).posterior

    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Prediction:
        p, q = self._posterior_p_and_q(e, s, log_sigma, other)
        sigma = p**-0.5
        z = q * sigma
        shift = weight * sigma
        if (z - shift).min() > UNDERFLOWING_Z:
            return _quick_prediction(z, sigma, shift)
        u_given_e = Truncated(p, q)
        lower, upper = u_given_e.upper_quantiles((1 - TAIL, TAIL))
        return Prediction(_mean_efficiency(u_given_e, weight), u_given_e.mean(), lower, upper)

    def efficiency(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> np.ndarray:
        """E[exp(-weight u) | e], without the rest of what ``predict`` gives."""
        u_given_e = Truncated(*self._posterior_p_and_q(e, s, log_sigma, other))
        return np.asarray(_mean_efficiency(u_given_e, weight))

    def expected_efficiency(self, log_sigma: Any, other: Any, weight: Any) -> float:
        """E[exp(-weight u)] before the data are seen, averaged over the rows."""
        return float(np.mean(_mean_efficiency(self.prior(log_sigma, other), weight)))

    def _posterior_p_and_q(self, e: Any, s: Any, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        prior = self.prior(log_sigma, other)
        return prior.p + s**-2.0, prior.q + e / s**2


class Exponential(ClosedForm):
    """The exponential, whose mean is sigma_u."""

    power_of_q = 1

    def prior(self, log_sigma: Any, other: Any) -> Truncated:
        return Truncated(0.0, -np.exp(-log_sigma))


class ExactDensity:
    """A closed form at the errors ``e``, whose noise has this ``precision``.

    ``loglik`` has each error's log density, and ``u_given_e`` the distribution of its u. The
    moments of that are computed only when ``posterior`` is asked for.
    """

    def __init__(self, law: ClosedForm, e: Any, precision: Any, log_sigma: Any, other: Any) -> None:
        self._power_of_q = law.power_of_q
        self._prior = prior = law.prior(log_sigma, other)
        self.u_given_e = Truncated(prior.p + precision, prior.q + precision * e)

        log_kernel = self.u_given_e.log_mass - prior.log_mass - precision / 2 * e * e
        if self.u_given_e.z.max() > CANCELLING_Z:
            would_cancel = self.u_given_e.z > CANCELLING_Z
            stable = self._log_kernel_without_truncation(e, precision)
            log_kernel = np.where(would_cancel, stable, log_kernel)
        self.loglik = log_kernel + (np.log(precision) / 2 - LOG_ROOT_2_PI)

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The log density, the moments of u given e, and the scores.

        Each score is the shift, from before e is seen to after, in the mean of the score of u.
        """
        before = self._prior.moments()
        after = self.u_given_e.moments()
        mean_shift = after.mean - before.mean
        square_shift = mean_shift * (after.mean + before.mean) + after.variance - before.variance

        p, q = self._prior.p, self._prior.q
        sigma_score = p * square_shift - self._power_of_q * q * mean_shift
        return Posterior(self.loglik, after.mean, after.variance, sigma_score, p * mean_shift)

    def loadings(self, mean: Any) -> dict[str, tuple[Any, Any]]:
        """The score of u in each index, as its coefficients on u - mean and on that squared."""
        p, q = self._prior.p, self._prior.q
        return {"sigma_u": (2 * p * mean - self._power_of_q * q, p), "other": (p, 0.0)}

    def _log_kernel_without_truncation(self, e: Any, precision: Any) -> Any:
        """K(posterior) - K(prior) - precision e^2 / 2, where the posterior is as good as normal.

        The squares are combined by hand, so that no large terms cancel.
        """
        prior = self._prior
        p, q = prior.p, prior.q
        posterior_p = self.u_given_e.p
        posterior_constant = LOG_ROOT_2_PI - np.log(posterior_p) / 2
        squares = (q * q + precision * e * (2 * q - p * e)) / (2 * posterior_p)
        if prior.is_exponential:
            return posterior_constant + squares - prior.log_mass

        # With a positive mu, K(prior) has a large square too.
        prior_constant = log_ndtr(prior.z) + LOG_ROOT_2_PI - np.log(p) / 2
        all_squares = -p * precision * (e - q / p) ** 2 / (2 * posterior_p)
        if_mu_is_positive = all_squares - prior_constant
        return posterior_constant + np.where(q > 0, if_mu_is_positive, squares - prior.log_mass)


def _quick_prediction(z: Any, sigma: Any, shift: Any) -> Prediction:
    """The prediction for a posterior with this z and sigma, in a third of ``Truncated``'s time.

    ``shift`` is sigma times the weight of u.
    """
    mass = ndtr(z)
    return Prediction(
        efficiency=np.exp(-shift * (z - shift / 2)) * ndtr(z - shift) / mass,
        mean=sigma * (z + np.exp(-0.5 * z * z - LOG_ROOT_2_PI) / mass),
        lower=sigma * (z - ndtri((1 - TAIL) * mass)),
        upper=sigma * (z - ndtri(TAIL * mass)),
    )


@functools.lru_cache(maxsize=64)
def _mean_and_sd_at_unit_scale(law_type: type[ClosedForm], mu: float) -> tuple[float, float]:
    """The mean and standard deviation of u at sigma_u = 1. Each start of a search asks for them."""
    mean, variance = law_type(DISTRIBUTIONS["truncated-normal"]).moments(0.0, mu)
    return float(np.sum(mean)), math.sqrt(np.sum(variance))


def _mean_efficiency(distribution: Truncated, weight: Any) -> Any:
    """E[exp(-weight u)], which is the ratio of two masses."""
    shifted = Truncated(distribution.p, distribution.q - weight)
    log_ratio = shifted.log_mass - distribution.log_mass
    if not distribution.is_exponential and distribution.z.max() > CANCELLING_Z:
        without_truncation = weight * (weight / 2 - distribution.q) / distribution.p
        log_ratio = np.where(shifted.z > CANCELLING_Z / 2, without_truncation, log_ratio)
    return np.exp(log_ratio)


_SPECIAL_LAWS: dict[str, type[Law]] = {
    "half-normal": ClosedForm,
    "truncated-normal": ClosedForm,
    "exponential": Exponential,
    "gamma": laws.Gamma,
    "lognormal": laws.Lognormal,
    "uniform": laws.Uniform,
}


def law_of(distribution: str) -> Law:
    """The law of a distribution. One without a class of its own gets the general quadrature."""
    law_type = _SPECIAL_LAWS.get(distribution, laws.QuadratureLaw)
    return law_type(DISTRIBUTIONS[distribution])
