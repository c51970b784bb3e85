"""The likelihood of Pitt and Lee's appendix 2, for e = v + u with u ~ N(0, Sigma) given u >= 0.

    f(e) = phi(e; V) Pr[N(Sigma V^-1 e, Sigma - Sigma V^-1 Sigma) >= 0] / Pr[N(0, Sigma) >= 0]

with V = Sigma + sigma_v^2 I. For a firm with holes, V^-1 covers its own periods and is 0 elsewhere.
"""

import math
from collections.abc import Iterator

import numpy as np

from simlab.families.frontiers.efficiency import TAIL
from simlab.numerics import orthant

# Firms evaluated at once, which bounds memory.
BLOCK = 5000


class CorrelatedInefficiency:
    """A point is beta, the lower triangle of Sigma's Cholesky factor, and sigma_v."""

    def __init__(self, y: np.ndarray, x: np.ndarray, seen: np.ndarray) -> None:
        """Arrays are (firm, period, ...), with 0 in the holes."""
        self.y, self.x = y, x
        self.periods, self.k = x.shape[1:]
        self.lower = np.tril_indices(self.periods)
        codes = seen @ 2 ** np.arange(self.periods)
        groups = (np.flatnonzero(codes == code) for code in np.unique(codes))
        self._blocks = [
            (g[i : i + BLOCK], seen[g[0]]) for g in groups for i in range(0, len(g), BLOCK)
        ]

    def root(self, point: np.ndarray) -> np.ndarray:
        """Sigma's Cholesky factor."""
        root = np.zeros((self.periods, self.periods), point.dtype)
        root[self.lower] = point[self.k : -1]
        return root

    def by_firm(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's log-likelihood and scores."""
        root, origin = self.root(point), np.zeros((1, self.periods))
        sigma = root @ root.T
        base = orthant.probability(origin, sigma)[0]
        base_hessian = orthant.derivatives(origin, sigma)[1][0] / base
        logliks, scores = np.empty(len(self.y)), np.empty((len(self.y), len(point)))
        for firms, errors, inverse, log_determinant in self._each_block(point):
            pulls, gain = errors @ inverse, sigma @ inverse
            rest = np.eye(self.periods) - gain
            means, spread = pulls @ sigma, rest @ sigma
            mass = orthant.probability(means, spread)
            gradient, hessian = orthant.derivatives(means, spread)
            gradient, hessian = gradient / mass[:, None], hessian / mass[:, None, None]
            distances = (pulls * errors).sum(axis=1)
            logliks[firms] = np.log(mass / base) - (distances + log_determinant) / 2

            mixed = (gradient @ rest)[:, :, None] * pulls[:, None]
            twice_by_sigma = pulls[:, :, None] * pulls[:, None] + mixed + mixed.transpose(0, 2, 1)
            twice_by_sigma += rest.T @ hessian @ rest - inverse - base_hessian
            twice_by_variance = (pulls * (pulls - 2 * gradient @ gain)).sum(axis=1)
            twice_by_variance += np.tensordot(hessian, gain @ gain.T) - inverse.trace()
            scores[firms, : self.k] = np.einsum(
                "it,itk->ik", pulls - gradient @ gain, self.x[firms]
            )
            scores[firms, self.k : -1] = (twice_by_sigma @ root)[:, *self.lower]
            scores[firms, -1] = twice_by_variance * point[-1]
        return logliks, scores

    def predictions(self, point: np.ndarray, scale: float) -> np.ndarray:
        """E[exp(-u)], E[u] and u's 95% interval, as (4, firm, period), with u times ``scale``."""
        sigma = self.root(point) @ self.root(point).T
        result = np.empty((4, *self.y.shape))
        for firms, errors, inverse, _ in self._each_block(point):
            means, spread = (
                scale * errors @ inverse @ sigma,
                scale**2 * (sigma - sigma @ inverse @ sigma),
            )
            mass = orthant.probability(means, spread)
            expected = means + orthant.derivatives(means, spread)[0] @ spread / mass[:, None]
            for t in range(self.periods):
                tilted = orthant.probability(means - spread[t], spread) / mass
                result[0, firms, t] = np.exp(spread[t, t] / 2 - means[:, t]) * tilted
                result[1, firms, t] = expected[:, t]
                for row, tail in ((2, 1 - TAIL), (3, TAIL)):
                    result[row, firms, t] = _quantile(means, spread, t, tail * mass, expected[:, t])
        return result

    def _each_block(
        self, point: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, float]]:
        """Firms with the same periods, their errors, V^-1 and log |2 pi V|."""
        root, errors = self.root(point), self.y - self.x @ point[: self.k]
        total = root @ root.T + point[-1] ** 2 * np.eye(self.periods)
        for firms, mask in self._blocks:
            own, inverse = np.ix_(mask, mask), np.zeros_like(total)
            inverse[own] = np.linalg.inv(total[own])
            yield firms, errors[firms], inverse, np.linalg.slogdet(2 * math.pi * total[own])[1]


def _quantile(
    means: np.ndarray, spread: np.ndarray, t: int, target: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The u_t beyond which the orthant holds ``target``. Its log is concave, so Newton is safe."""
    level, unit = start, np.eye(len(spread))[t]
    for _ in range(30):
        moved = means - np.outer(level, unit)
        beyond = orthant.probability(moved, spread)
        step = np.log(beyond / target) * beyond / orthant.slope(moved, spread, t)
        level = level + step
        if not np.nanmax(np.abs(step), initial=0) > 1e-3 * math.sqrt(spread[t, t]):
            break
    return np.maximum(level, 0)
