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

# Outside these values of c, the maximum is on or near the edge sigma_u = 0 or the edge sigma_v = 0.
LEAST_SLOPE = 0.05
MOST_SLOPE = 30.0
# With the wrong skew, least squares is a local maximum (Waldman 1982). Heavy tails can put a higher
# one beyond a valley, so the search then comes from the far side, with this share of u.
SHARE_FOR_WRONG_SKEW = 0.35
# A generous cap on the iterations of non-negative least squares, which raises if it runs out.
NNLS_ITERATIONS_PER_ROW = 50

_ROOT_HALF = math.sqrt(0.5)
_LOG_MEAN = math.log(half_normal.MEAN)


class Concentrated:
    """The gain over least squares, as a function of a.

    ``x_means`` are the coordinates in x of a constant 1.
    """

    def __init__(self, y: np.ndarray, x: np.ndarray, x_means: np.ndarray) -> None:
        self._n = len(y)
        self._x_means = x_means
        self._y_and_x = np.empty((len(x_means) + 1, len(y)))  # with a column for each row
        self._y_and_x[0] = y
        self._y_and_x[1:] = x.T

    def __call__(self, a: np.ndarray) -> Height:
        n, y_and_x = self._n, self._y_and_x
        c = float(a[0])
        if c <= 0:
            return Height(-math.inf)
        squared_norm = float(a @ a)
        t = (a * -_ROOT_HALF) @ y_and_x
        twice_cdf = erfc(t)  # 2 Phi, which underflows only 37 deviations beyond the frontier
        gain = n * math.log(c * c / squared_norm) / 2 + float(np.log(twice_cdf).sum())

        def derivatives() -> Derivatives:
            # The sum of log Phi.
            mills = np.exp(_LOG_MEAN - t * t) / twice_cdf
            gradient = y_and_x @ mills
            hessian = np.dot(y_and_x * (mills * (t / _ROOT_HALF - mills)), y_and_x.T)

            # The term -n log |a|.
            norm_gradient = a * (n / squared_norm)
            gradient -= norm_gradient
            hessian += norm_gradient[:, None] * (norm_gradient * (2 / n))
            diagonal = hessian.ravel()[:: len(a) + 1]
            diagonal -= n / squared_norm

            # The term n log a_0.
            gradient[0] += n / c
            hessian[0, 0] -= n / c**2
            return gradient, hessian

        return Height(gain, derivatives=derivatives)

    def search(self, share: float, enough: float | None = None) -> Maximum:
        """Climb from the point at which u has this share of the variance."""
        sigma_u = math.sqrt(share) / half_normal.SD
        start = np.empty(len(self._y_and_x))
        start[0] = 1.0
        start[1:] = half_normal.MEAN * sigma_u * self._x_means
        start *= half_normal.slope(math.sqrt(1 - share), sigma_u)
        return maximize(self, start, at_edge=self.at_edge, enough=enough)

    @staticmethod
    def at_edge(a: np.ndarray) -> bool:
        """Whether a point is so near an edge that the general likelihood should take over."""
        c = a[0]
        return not LEAST_SLOPE < c < MOST_SLOPE

    def in_general_coordinates(self, maximum: Maximum) -> Maximum:
        """A maximum inside the edges as (beta, log sigma_u, log sigma_v), with its Hessian."""
        a = maximum.point
        c = float(a[0])
        variance = float(a @ a) / c**2  # sigma^2
        noise_share = 1 / (1 + c * c * variance)  # sigma_v^2 / sigma^2

        k = len(a) - 1
        beta, sigma_u, sigma_v = slice(k), k, k + 1  # their places in the general point
        point = np.empty(k + 2)
        point[beta] = a[1:] / -c
        point[sigma_u] = math.log(c * c * variance**2 * noise_share) / 2
        point[sigma_v] = math.log(variance * noise_share) / 2

        # The Hessian is known in a and one more coordinate: log sigma less its best value.
        of_a, log_sigma = slice(k + 1), k + 1
        _, hessian_in_a = maximum.height.derivatives()
        known_hessian = np.zeros((k + 2, k + 2))
        known_hessian[of_a, of_a] = hessian_in_a
        known_hessian[log_sigma, log_sigma] = -2 * self._n

        # The derivatives of those coordinates in the general ones.
        jacobian = np.zeros((k + 2, k + 2))
        np.fill_diagonal(jacobian[1 : k + 1, beta], -c)
        jacobian[of_a, sigma_u] = noise_share * a
        jacobian[of_a, sigma_v] = -(1 + noise_share) * a
        jacobian[log_sigma, beta] = point[beta] / -variance
        jacobian[log_sigma, sigma_u] = 1 - noise_share
        jacobian[log_sigma, sigma_v] = noise_share

        derivatives = np.zeros(k + 2), jacobian.T @ known_hessian @ jacobian
        height = Height(maximum.loglik + standard_loglik(self._n), derivatives=lambda: derivatives)
        return Maximum(point, height, converged=True)

    def without_noise(self) -> tuple[np.ndarray, float, float]:
        """The maximum at sigma_v = 0: its beta, its sigma_u and its log-likelihood.

        That is least squares with the frontier below every row. It is a least-distance problem,
        which non-negative least squares solves (Lawson and Hanson).
        """
        system = -np.roll(self._y_and_x, -1, axis=0)  # the rows of x, and then y
        target = np.append(0 * self._x_means, 1.0)
        multipliers, _ = nnls(system, target, maxiter=NNLS_ITERATIONS_PER_ROW * self._n)
        residual = system @ multipliers - target
        x_residual, y_residual = residual[:-1], residual[-1]

        beta = -x_residual / y_residual
        sigma_u = math.sqrt(1 + beta @ beta)
        return beta, sigma_u, self._n * math.log(2 / sigma_u) + standard_loglik(self._n)
