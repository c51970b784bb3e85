"""The distributions of inefficiency, each with what follows from seeing e = u + N(0, s^2).

Every function takes e, s, the log of sigma_u, and ``other``: the index of the second parameter.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from simlab.estimate.errors import ANY, Interval
from simlab.families.frontiers.efficiency import TAIL
from simlab.families.frontiers.truncated import Truncated
from simlab.numerics import half_line

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


class Law(ABC):
    """``other`` names any second parameter. A search tries each of ``starts`` for its index."""

    other: str | None = None
    starts: Sequence[float] = (0.0,)
    bounds: Interval = ANY

    @abstractmethod
    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """The mean and variance of u."""

    @abstractmethod
    def evaluate(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        """The log density of e, u's mean and variance given e, and the two indices' scores."""

    @abstractmethod
    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        """Given e: E[exp(-weight u)], E[u], and the ends of u's 95% interval."""

    def with_spread(self, spread: float, other: float) -> tuple[float, float]:
        """The two indices at which u has this standard deviation, and the shape of ``other``."""
        return math.log(spread) - math.log(np.sum(self.moments(0.0, other)[1])) / 2, other


class HalfNormal(Law):
    """Normal noise keeps u in the family of ``Truncated`` (Jondrow et al. 1982)."""

    def prior(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        """Its p and q."""
        p = np.exp(-2 * log_sigma)
        return p, p * other

    def moments(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        mean, _, variance, *_ = Truncated(*self.prior(log_sigma, other)).moments()
        return mean, variance

    def evaluate(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        p, q = self.prior(log_sigma, other)
        before, after = Truncated(p, q), Truncated(p + s**-2, q + e / s**2)
        value = after.log_mass - before.log_mass - (e / s) ** 2 / 2 - np.log(s) - LOG_ROOT_2_PI
        (mean, square, variance, *_), (first, second, *_) = after.moments(), before.moments()
        by_sigma = p * (square - second) - (2 if np.any(p) else 1) * q * (mean - first)
        return value, mean, variance, by_sigma, p * (mean - first)

    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        p, q = self.prior(log_sigma, other)
        after, shifted = (Truncated(p + s**-2, q + e / s**2 - shift) for shift in (0.0, weight))
        efficiency = np.exp(shifted.log_mass - after.log_mass)
        return efficiency, after.mean(), *after.upper_quantiles((1 - TAIL, TAIL))


class TruncatedNormal(HalfNormal):
    """Stevenson's (1980)."""

    other, starts, bounds = "mu", (0.0, 1.0, -2.0), (-50.0, 10.0)

    def with_spread(self, spread: float, other: float) -> tuple[float, float]:
        log_sigma = super().with_spread(spread, other)[0]
        return log_sigma, other * math.exp(log_sigma)


class Exponential(HalfNormal):
    """sigma_u is its mean."""

    def prior(self, log_sigma: Any, other: Any) -> tuple[Any, Any]:
        return 0.0, -np.exp(-log_sigma)


class ByNodes(Law):
    """A law that is integrated numerically."""

    @abstractmethod
    def nodes(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        """Values of u as rows, their log probabilities, and the scores of those in each index."""

    def evaluate(self, e: Any, s: Any, log_sigma: Any, other: Any, fineness: int) -> Sequence[Any]:
        evaluate = functools.partial(self._evaluate, fineness)
        return list(half_line.in_chunks(evaluate, e, s, log_sigma, other))

    def predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        return list(half_line.in_chunks(self._predict, e, s, log_sigma, other, weight))

    def _evaluate(self, fineness: int, e: Any, s: Any, *indices: Any) -> Sequence[Any]:
        u, log_prior, *scores = self.nodes(e, s, indices[0], indices[1], fineness)
        total, shares = half_line.normalised(log_prior - ((e - u) / s) ** 2 / 2)
        mean = expected(shares, u)
        others = (expected(shares, values) for values in ((u - mean) ** 2, *scores))
        return total - np.log(s) - LOG_ROOT_2_PI, mean, *others

    def _predict(self, e: Any, s: Any, log_sigma: Any, other: Any, weight: Any) -> Sequence[Any]:
        u, log_prior, *_ = self.nodes(e, s, log_sigma, other, 3)
        return summarised(u, half_line.normalised(log_prior - ((e - u) / s) ** 2 / 2)[1], weight)


def expected(shares: np.ndarray, values: Any) -> Any:
    """The mean of each column."""
    return np.einsum("ij,ij->j", shares, values) if np.ndim(values) == 2 else values


def summarised(u: np.ndarray, shares: np.ndarray, weight: Any) -> Sequence[Any]:
    """What ``Law.predict`` gives, from nodes."""
    ends = (half_line.quantile(u, shares, level) for level in (TAIL, 1 - TAIL))
    return expected(shares, np.exp(np.minimum(-weight * u, 50))), expected(shares, u), *ends
