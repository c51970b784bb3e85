"""The family of densities proportional to exp(q u - p u^2 / 2) on u >= 0.

It holds the truncated normal (p = 1 / sigma^2, q = mu / sigma^2), the half-normal (q = 0) and the
exponential (p = 0). Normal noise keeps the posterior of u in the family.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

# Below this z = q / sqrt(p), moments come from a continued fraction; the recurrence cancels.
FAR = -6.0


class Moments(NamedTuple):
    """The mean of u and, with d = u - E[u], the means of d^2 and d^3 and the variance of d^2."""

    mean: Any
    variance: Any
    third: Any
    of_square: Any


class Truncated:
    """One member of the family, or an array of them."""

    def __init__(self, p: Any, q: Any) -> None:
        self.p, self.q = p, q
        self.is_exponential = np.ndim(p) == 0 and p == 0
        if self.is_exponential:
            self.log_mass = -np.log(np.where(q < 0, -q, 0.0))
            return
        self._scale = p**-0.5
        self.z = z = np.atleast_1d(q * self._scale)
        self._ratio = math.sqrt(math.pi / 2) * erfcx(z * -math.sqrt(0.5))  # Phi(z) / phi(z)
        self.log_mass = np.log(self._ratio * self._scale)
        if z.max() > 30:  # the ratio overflows
            direct = z * z / 2 + log_ndtr(z) + np.log(math.sqrt(2 * math.pi) * self._scale)
            self.log_mass = np.where(z > 30, direct, self.log_mass)

    def mean(self) -> Any:
        """E[u]."""
        if self.is_exponential or self.z.min() < FAR:
            return self.moments()[0]
        return (self.z + 1 / self._ratio) * self._scale

    def moments(self) -> Moments:
        """Each cumulant is the derivative in z of the one before."""
        if self.is_exponential:
            mean = -1 / self.q
            return Moments(mean, mean**2, 2 * mean**3, 8 * mean**4)
        z, mills = self.z, 1 / self._ratio
        mean = z + mills
        variance = 1 - mills * mean
        third = mills * (mean * mean - variance)
        of_square = mills * (2 * mean * variance - third) - mean * third + 2 * variance * variance
        if z.min() < FAR:
            far = z < FAR
            mean[far], variance[far], third[far], of_square[far] = _tail(z[far])
        scale, square = self._scale, self._scale**2
        return Moments(
            mean * scale, variance * square, third * (square * scale), of_square * square**2
        )

    def upper_quantiles(self, tails: tuple[float, ...] | np.ndarray) -> np.ndarray:
        """The u that is exceeded with each of these probabilities, or rows of them, as rows."""
        z, column = self.z, np.reshape(tails, (len(tails), -1))
        # Logs are slower, and needed only where the mass underflows.
        beyond = (
            ndtri(column * ndtr(z)) if z.min() > -30 else ndtri_exp(np.log(column) + log_ndtr(z))
        )
        return np.maximum(z - beyond, 0) * self._scale


def _tail(z: np.ndarray) -> Moments:
    """At unit scale, from the ratios E[u^k] / E[u^(k-1)] = k / (-z + the next)."""
    ratios = [np.zeros_like(z)]
    for k in range(7 + int(140 / -z.max()), 0, -1):  # farther out, fewer terms are needed
        ratios.append(k / (ratios[-1] - z))
    m1, m2, m3, m4 = np.cumprod(ratios[:-5:-1], axis=0)
    variance, third = m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return Moments(m1, variance, third, fourth - variance**2)
