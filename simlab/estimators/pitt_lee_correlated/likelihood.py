"""The likelihood of Pitt and Lee's appendix 2, for e = v + u with u ~ N(0, Sigma) given u >= 0.

    f(e) = phi(e; V) Pr[N(Sigma V^-1 e, Sigma - Sigma V^-1 Sigma) >= 0] / Pr[N(0, Sigma) >= 0]

with V = Sigma + sigma_v^2 I. The vectors have an entry for each period. The normal in the numerator
is the *posterior* of u given e, before its truncation. For a firm that lacks some periods, V^-1
covers its own periods and is 0 elsewhere.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simlab.families.frontiers.efficiency import TAIL
from simlab.numerics import orthant

# Firms evaluated at once, which bounds memory.
FIRMS_AT_ONCE = 5000
# The search for a quantile ends when its step is below this many posterior standard deviations.
# Newton's method converges quadratically, so the error left is far smaller.
QUANTILE_TOLERANCE = 1e-3
MAX_QUANTILE_STEPS = 30


class _Block(NamedTuple):
    """Some firms that are observed in the same periods, at one point."""

    firms: np.ndarray
    errors: np.ndarray  # e, with a row for each firm
    precision: np.ndarray  # V^-1
    log_determinant: float  # log |2 pi V|


class CorrelatedInefficiency:
    """The density of each firm's errors, and the predictions of its u.

    A point of its parameters is beta, then the lower triangle of Sigma's Cholesky factor, then
    sigma_v. The attributes ``betas``, ``root_entries`` and ``sigma_v_index`` give their places.
    """

    def __init__(self, y: np.ndarray, x: np.ndarray, is_observed: np.ndarray) -> None:
        """The arrays are (firm, period, ...), with 0 where a firm is not observed."""
        self.y = y
        self.x = x
        _, self.n_periods, n_betas = x.shape
        self.lower = np.tril_indices(self.n_periods)

        self.sigma_v_index = n_betas + self.n_periods * (self.n_periods + 1) // 2
        self.betas = slice(0, n_betas)
        self.root_entries = slice(n_betas, self.sigma_v_index)

        # Firms with the same periods share V. Each group is a few of them, with those periods.
        self._groups = []
        patterns = is_observed @ 2 ** np.arange(self.n_periods)
        for pattern in np.unique(patterns):
            firms = np.flatnonzero(patterns == pattern)
            for start in range(0, len(firms), FIRMS_AT_ONCE):
                self._groups.append((firms[start : start + FIRMS_AT_ONCE], is_observed[firms[0]]))

    def root(self, point: np.ndarray) -> np.ndarray:
        """Sigma's Cholesky factor. The point may be complex."""
        root = np.zeros((self.n_periods, self.n_periods), point.dtype)
        root[self.lower] = point[self.root_entries]
        return root

    def by_firm(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's log-likelihood and scores.

        An orthant's derivatives in its covariance are half of its Hessian in its mean. So that
        Hessian and the gradient give all the scores.
        """
        root = self.root(point)
        sigma = root @ root.T
        origin = np.zeros((1, self.n_periods))
        prior_mass = orthant.probability(origin, sigma)[0]
        _, prior_hessians = orthant.derivatives(origin, sigma)
        prior_hessian = prior_hessians[0] / prior_mass

        logliks = np.empty(len(self.y))
        scores = np.empty((len(self.y), len(point)))
        for firms, errors, precision, log_determinant in self._blocks(point):
            # The posterior's mean is to_u @ e, and the rest of e is to_v @ e.
            weighted_errors = errors @ precision
            to_u = sigma @ precision
            to_v = np.eye(self.n_periods) - to_u
            means = weighted_errors @ sigma
            covariance = to_v @ sigma

            mass = orthant.probability(means, covariance)
            distances = (weighted_errors * errors).sum(axis=1)
            logliks[firms] = np.log(mass / prior_mass) - (distances + log_determinant) / 2

            # The mass's derivatives in the posterior's mean, relative to the mass.
            gradient, hessian = orthant.derivatives(means, covariance)
            gradient = gradient / mass[:, None]
            hessian = hessian / mass[:, None, None]

            by_fitted = weighted_errors - gradient @ to_u
            scores[firms, self.betas] = np.einsum("it,itk->ik", by_fitted, self.x[firms])

            squares = weighted_errors[:, :, None] * weighted_errors[:, None]
            through_means = (gradient @ to_v)[:, :, None] * weighted_errors[:, None]
            twice_by_sigma = squares + through_means + through_means.transpose(0, 2, 1)
            twice_by_sigma += to_v.T @ hessian @ to_v - precision - prior_hessian
            scores[firms, self.root_entries] = (twice_by_sigma @ root)[:, *self.lower]

            by_period = weighted_errors * (weighted_errors - 2 * gradient @ to_u)
            twice_by_variance = by_period.sum(axis=1)  # the variance is sigma_v^2
            twice_by_variance += np.tensordot(hessian, to_u @ to_u.T) - precision.trace()
            scores[firms, self.sigma_v_index] = twice_by_variance * point[self.sigma_v_index]
        return logliks, scores

    def predictions(self, point: np.ndarray, scale: float) -> np.ndarray:
        """E[exp(-u)], E[u] and the two ends of u's 95% interval, as (4, firm, period).

        u is first multiplied by ``scale``, which takes it to the data's units.
        """
        sigma = self.root(point) @ self.root(point).T
        predictions = np.empty((4, *self.y.shape))
        efficiency, mean_u, lower, upper = predictions  # views
        for firms, errors, precision, _ in self._blocks(point):
            means = scale * errors @ precision @ sigma
            covariance = scale**2 * (sigma - sigma @ precision @ sigma)
            mass = orthant.probability(means, covariance)
            gradient, _ = orthant.derivatives(means, covariance)
            expected = means + gradient @ covariance / mass[:, None]
            mean_u[firms] = expected

            for t in range(self.n_periods):
                # Multiplying a normal density by exp(-u_t) shifts its mean.
                mass_ratio = orthant.probability(means - covariance[t], covariance) / mass
                efficiency[firms, t] = np.exp(covariance[t, t] / 2 - means[:, t]) * mass_ratio
                lower[firms, t] = _quantile(means, covariance, t, (1 - TAIL) * mass, expected[:, t])
                upper[firms, t] = _quantile(means, covariance, t, TAIL * mass, expected[:, t])
        return predictions

    def _blocks(self, point: np.ndarray) -> Iterator[_Block]:
        root = self.root(point)
        errors = self.y - self.x @ point[self.betas]
        covariance = root @ root.T + point[self.sigma_v_index] ** 2 * np.eye(self.n_periods)
        for firms, is_observed in self._groups:
            observed = np.ix_(is_observed, is_observed)
            precision = np.zeros_like(covariance)
            precision[observed] = np.linalg.inv(covariance[observed])
            _, log_determinant = np.linalg.slogdet(2 * math.pi * covariance[observed])
            yield _Block(firms, errors[firms], precision, log_determinant)


def _quantile(
    means: np.ndarray, covariance: np.ndarray, t: int, target_mass: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """For each firm, the u_t beyond which the posterior's orthant holds ``target_mass``.

    The log of that mass is concave in u_t, so Newton's method on it is safe.
    """
    quantile = start
    unit = np.eye(len(covariance))[t]
    for _ in range(MAX_QUANTILE_STEPS):
        shifted_means = means - np.outer(quantile, unit)
        mass = orthant.probability(shifted_means, covariance)
        step = np.log(mass / target_mass) * mass / orthant.slope(shifted_means, covariance, t)
        quantile = quantile + step
        if not np.nanmax(np.abs(step), initial=0) > QUANTILE_TOLERANCE * math.sqrt(
            covariance[t, t]
        ):
            break
    return np.maximum(quantile, 0)
