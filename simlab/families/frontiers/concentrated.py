"""The half-normal cross-section with its scale concentrated out, which is several times quicker.

With e = y - x'beta, c = lambda / sigma and a = c (1, -beta), the argument of Phi is a'(y, x). As
y has unit variance and x is orthonormal, sigma^2 = a'a / a_0^2 at its best, and the log-likelihood
is above that of least squares by

    n log(2 a_0 / |a|) + sum(log Phi(a'(y, x))).
"""

import math

import numpy as np
from scipy.optimize import nnls
from scipy.special import erfc

from simlab.families.frontiers import half_normal
from simlab.families.frontiers.least_squares_fit import standard_loglik
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Derivatives, Height

# Past these values of lambda / sigma, the maximum is on an edge, or near one.
LEAST_SLOPE, MOST_SLOPE = 0.05, 30.0
# With the wrong skew, least squares is a local maximum (Waldman 1982). Heavy tails can put a higher
# one beyond a valley, so the search then comes from the far side, with this share of u.
SHARE_FOR_WRONG_SKEW = 0.35

_ROOT_HALF, _LOG_MEAN = math.sqrt(0.5), math.log(half_normal.MEAN)


class Concentrated:
    """Its points are the vectors a. ``x_means`` are the coordinates of a constant."""

    def __init__(self, y: np.ndarray, x: np.ndarray, x_means: np.ndarray) -> None:
        self._n, self._x_means = len(y), x_means
        self._columns = np.empty((len(x_means) + 1, len(y)))
        self._columns[0], self._columns[1:] = y, x.T

    def __call__(self, point: np.ndarray) -> Height:
        n, first, size = self._n, float(point[0]), float(point @ point)
        if first <= 0:
            return Height(-math.inf)
        t = (point * -_ROOT_HALF) @ self._columns
        doubled = erfc(t)  # 2 Phi, which underflows only 37 deviations beyond the frontier
        gain = n * math.log(first * first / size) / 2 + float(np.log(doubled).sum())

        def derivatives() -> Derivatives:
            mills = np.exp(_LOG_MEAN - t * t) / doubled
            pull = point * (n / size)
            gradient = self._columns @ mills - pull
            hessian = np.dot(self._columns * (mills * (t / _ROOT_HALF - mills)), self._columns.T)
            hessian += pull[:, None] * (pull * (2 / n))
            hessian.ravel()[:: len(point) + 1] -= n / size
            gradient[0] += n / first
            hessian[0, 0] -= n / first**2
            return gradient, hessian

        return Height(gain, derivatives=derivatives)

    def search(self, share: float, enough: float | None = None) -> Maximum:
        """From where u has this share of the variance."""
        sigma_u = math.sqrt(share) / half_normal.SD
        start = np.empty(len(self._columns))
        start[0], start[1:] = 1.0, half_normal.MEAN * sigma_u * self._x_means
        start *= half_normal.slope(math.sqrt(1 - share), sigma_u)
        return maximize(self, start, at_edge=self.at_edge, enough=enough)

    @staticmethod
    def at_edge(point: np.ndarray) -> bool:
        """Whether the general likelihood should take over."""
        return not LEAST_SLOPE < point[0] < MOST_SLOPE

    def in_general_coordinates(self, maximum: Maximum) -> Maximum:
        """A maximum inside the edges as (beta, log sigma_u, log sigma_v), with its Hessian."""
        a, n, k = maximum.point, self._n, len(maximum.point) - 1
        c = float(a[0])
        variance = float(a @ a) / c**2
        noise = 1 / (1 + c * c * variance)  # sigma_v^2 / sigma^2
        point = np.empty(k + 2)
        point[:k] = a[1:] / -c
        point[k:] = math.log(c * c * variance**2 * noise) / 2, math.log(variance * noise) / 2
        # The last row is for log sigma less its best value, in which the curvature is -2 n.
        jacobian = np.zeros((k + 2, k + 2))
        jacobian.ravel()[k + 2 : (k + 1) * (k + 2) : k + 3] = -c
        jacobian[:-1, k], jacobian[:-1, -1] = noise * a, -(1 + noise) * a
        jacobian[-1, :k], jacobian[-1, k:] = point[:k] / -variance, (1 - noise, noise)
        curvature = np.zeros((k + 2, k + 2))
        curvature[:-1, :-1], curvature[-1, -1] = maximum.height.derivatives()[1], -2 * n
        derivatives = np.zeros(k + 2), jacobian.T @ curvature @ jacobian
        height = Height(maximum.loglik + standard_loglik(n), derivatives=lambda: derivatives)
        return Maximum(point, height, converged=True)

    def without_noise(self) -> tuple[np.ndarray, float, float]:
        """At sigma_v = 0: beta, sigma_u and the log-likelihood.

        The least squares below every row is a least-distance problem (Lawson and Hanson).
        """
        system, target = -np.roll(self._columns, -1, axis=0), np.append(0 * self._x_means, 1.0)
        residual = system @ nnls(system, target, maxiter=50 * self._n)[0] - target
        beta = -residual[:-1] / residual[-1]
        sigma_u = math.sqrt(1 + beta @ beta)
        return beta, sigma_u, self._n * math.log(2 / sigma_u) + standard_loglik(self._n)
