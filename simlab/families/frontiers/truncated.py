"""The family of densities proportional to exp(q u - p u^2 / 2) on u >= 0.

It holds the truncated normal (p = 1 / sigma^2, q = mu / sigma^2), the half-normal (q = 0) and the
exponential (p = 0). Normal noise keeps the posterior of u in the family.

The *mass* is the integral of that function, and z = q / sqrt(p) is mu / sigma.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

# Below this z the recurrence for the moments cancels, so they come from a continued fraction.
RECURRENCE_CANCELS = -6.0
# Beyond this z either way the work is done in logs, before Phi(z) / phi(z) can overflow or Phi(z)
# underflow.
EXTREME_Z = 30


class Moments(NamedTuple):
    """The mean of u and, with d = u - E[u], the means of d^2 and d^3 and the variance of d^2."""

    mean: Any
    variance: Any
    third_moment: Any
    variance_of_square: Any


class Truncated:
    """One member of the family, or an array of them."""

    def __init__(self, p: Any, q: Any) -> None:
        self.p = p
        self.q = q
        self.is_exponential = np.ndim(p) == 0 and p == 0
        if self.is_exponential:
            self.log_mass = -np.log(np.where(q < 0, -q, 0.0))
            return

        self._sigma = p**-0.5
        self.z = z = np.atleast_1d(q * self._sigma)
        self._cdf_over_pdf = math.sqrt(math.pi / 2) * erfcx(z * -math.sqrt(0.5))
        self.log_mass = np.log(self._cdf_over_pdf * self._sigma)
        if z.max() > EXTREME_Z:
            from_logs = z * z / 2 + log_ndtr(z) + np.log(math.sqrt(2 * math.pi) * self._sigma)
            self.log_mass = np.where(z > EXTREME_Z, from_logs, self.log_mass)

    def mean(self) -> Any:
        """E[u], without the cost of the other moments where that can be spared."""
        if self.is_exponential or self.z.min() < RECURRENCE_CANCELS:
            return self.moments().mean
        return (self.z + 1 / self._cdf_over_pdf) * self._sigma

    def moments(self) -> Moments:
        """The moments of u, by a recurrence: each cumulant is the derivative in z of the last."""
        if self.is_exponential:
            mean = -1 / self.q
            return Moments(mean, mean**2, 2 * mean**3, 8 * mean**4)

        # First at sigma = 1.
        z = self.z
        mills = 1 / self._cdf_over_pdf
        mean = z + mills
        variance = 1 - mills * mean
        third = mills * (mean * mean - variance)
        variance_of_square = (
            mills * (2 * mean * variance - third) - mean * third + 2 * variance * variance
        )
        if z.min() < RECURRENCE_CANCELS:
            far = z < RECURRENCE_CANCELS
            mean[far], variance[far], third[far], variance_of_square[far] = _far_moments(z[far])

        sigma = self._sigma
        sigma_squared = sigma**2
        return Moments(
            mean * sigma,
            variance * sigma_squared,
            third * (sigma_squared * sigma),
            variance_of_square * sigma_squared**2,
        )

    def upper_quantiles(self, tails: tuple[float, ...] | np.ndarray) -> np.ndarray:
        """The u that is exceeded with each probability in ``tails``, as a row for each.

        An entry of ``tails`` is one probability, or a row with one for each member.
        """
        z = self.z
        probabilities = np.reshape(tails, (len(tails), -1))
        if z.min() > -EXTREME_Z:
            normal_quantiles = ndtri(probabilities * ndtr(z))
        else:  # logs are slower
            normal_quantiles = ndtri_exp(np.log(probabilities) + log_ndtr(z))
        return np.maximum(z - normal_quantiles, 0) * self._sigma


def _far_moments(z: np.ndarray) -> Moments:
    """The moments at sigma = 1 for a z far below 0, from a continued fraction.

    The ratios r_k = E[u^k] / E[u^(k-1)] satisfy r_k = k / (r_(k+1) - z).
    """
    depth = 7 + int(140 / -z.max())  # farther out, fewer terms are needed
    ratios = [np.zeros_like(z)]
    for k in range(depth, 0, -1):
        ratios.append(k / (ratios[-1] - z))
    ratios.reverse()

    m1, m2, m3, m4 = np.cumprod(ratios[:4], axis=0)  # the moments about 0
    variance = m2 - m1**2
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return Moments(m1, variance, third, fourth - variance**2)
