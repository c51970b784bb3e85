"""The family of densities proportional to exp(q u - p u^2 / 2) on u >= 0.

It holds the truncated normal (p = 1 / sigma^2, q = mu / sigma^2), the half-normal (q = 0) and the
exponential (p = 0). Normal noise keeps the posterior of u in the family.
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

# Below this z = q / sqrt(p), moments come from a continued fraction; the recurrence cancels.
FAR = -6.0


class Truncated:
    """One member of the family, or an array of them."""

    def __init__(self, p: Any, q: Any) -> None:
        self.q = q
        self._exponential = np.ndim(p) == 0 and p == 0
        if self._exponential:
            self.log_mass = -np.log(np.where(q < 0, -q, 0.0))
            return
        self._scale = p**-0.5
        self._z = z = np.atleast_1d(q * self._scale)
        self._ratio = math.sqrt(math.pi / 2) * erfcx(z * -math.sqrt(0.5))  # Phi(z) / phi(z)
        self.log_mass = np.log(self._ratio * self._scale)
        if z.max() > 30:  # the ratio overflows
            direct = z * z / 2 + log_ndtr(z) + np.log(math.sqrt(2 * math.pi) * self._scale)
            self.log_mass = np.where(z > 30, direct, self.log_mass)

    def mean(self) -> Any:
        """E[u]."""
        if self._exponential or self._z.min() < FAR:
            return self.moments()[0]
        return (self._z + 1 / self._ratio) * self._scale

    def moments(self) -> tuple[Any, Any, Any, Any, Any]:
        """E[u], E[u^2], var(u), cov(u, u^2) and var(u^2)."""
        if self._exponential:
            m = -1 / self.q
            return m, 2 * m**2, m**2, 4 * m**3, 20 * m**4
        z = self._z
        first = z + 1 / self._ratio
        variance = 1 - first / self._ratio
        second = 1 + z * first
        cross = first + z * variance
        fourth = 2 * second + z * cross
        if z.min() < FAR:
            far = z < FAR
            first[far], second[far], variance[far], cross[far], fourth[far] = _tail(z[far])
        s, s2 = self._scale, self._scale**2
        return first * s, second * s2, variance * s2, cross * (s2 * s), fourth * s2**2

    def upper_quantiles(self, tails: tuple[float, ...]) -> np.ndarray:
        """The u that is exceeded with each of these probabilities, as rows."""
        z, column = self._z, np.array(tails)[:, None]
        # Logs are slower, and needed only where the mass underflows.
        beyond = (
            ndtri(column * ndtr(z)) if z.min() > -30 else ndtri_exp(np.log(column) + log_ndtr(z))
        )
        return np.maximum(z - beyond, 0) * self._scale


def _tail(z: np.ndarray) -> tuple[np.ndarray, ...]:
    """The moments at unit scale, from the ratios E[u^k] / E[u^(k-1)] = k / (-z + the next)."""
    ratios = [np.zeros_like(z)]
    for k in range(30, 0, -1):
        ratios.append(k / (ratios[-1] - z))
    m1, m2, m3, m4 = np.cumprod(ratios[:-5:-1], axis=0)
    return m1, m2, m2 - m1**2, m3 - m1 * m2, m4 - m2**2
