"""The likelihood of e_it = v_it + g_it u_i when the noise has Student's t distribution.

The noise has the standard deviation sigma_v, and its index is 1 / df, which is 0 for the normal.
Each firm's u is integrated out by the trapezoid rule in the log odds of its quantiles. That needs
only the quantiles of u, and no peak of the integrand, of which an outlier has two.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from dgp.parts.distributions import Distribution
from simlab.data.panel import Panel
from simlab.families.frontiers.laws import expected, summarised
from simlab.families.frontiers.scaled_errors import LEAST_LOG_NOISE, LEAST_LOG_SIGMA, Factor
from simlab.likelihood.indices import Index, Link
from simlab.numerics.half_line import normalised

KEY = "noise_df"
# The limits of df. The standard deviation is infinite at 2, and the last is normal to rounding.
FEWEST_DF, MOST_DF = 2.1, 1e6
# The nodes span these log odds of being exceeded. Beyond the first, u is 6.5 times a half-normal's
# scale; beyond the last lies a share 1e-5 of it, which is all but 0.
LOG_ODDS = (-24.0, 11.5)
# The nodes' step in the log odds is this much for each ratio of the noise's scale to u's spread,
# within the limits that follow.
STEP_PER_RATIO, LONGEST_STEP, SHORTEST_STEP = 1.2, 0.6, 0.05
# Of the differences that give the nodes' derivatives.
DIFFERENCE = 1e-5


def _reciprocal_slope(index: Any) -> Any:
    return -(index**-2.0)


INDEX = Index(
    [(KEY, "shape")],
    None,
    np.eye(1),
    link=Link("", np.reciprocal, _reciprocal_slope, np.reciprocal, (2.0, math.inf)),
    level=(1 / MOST_DF, 1 / FEWEST_DF),
    unit=0.1,
)


class HeavyErrors:
    """As ``ScaledErrors``. Arrays have a row for each node of u."""

    def __init__(
        self,
        distribution: Distribution,
        errors: np.ndarray,
        indices: Mapping[str, Any],
        factor: Factor | None,
        panel: Panel | None,
        fineness: int,
    ) -> None:
        self._distribution, self._factor, self._panel = distribution, factor, panel
        self._log_sigma = np.maximum(indices["sigma_u"], LEAST_LOG_SIGMA)
        self._other = indices.get("other", 0.0)
        self._df = df = 1 / min(max(indices[KEY], 1 / MOST_DF), 1 / (2 + 1e-3))
        log_noise = np.maximum(indices["sigma_v"], LEAST_LOG_NOISE)
        self._g, self._width = factor.value if factor else 1.0, np.exp(2 * log_noise) * (df - 2)

        log_odds = np.arange(*LOG_ODDS, self._step() / fineness)[:, None]
        self._log_tails = special.log_expit(log_odds)
        log_weights = special.log_softmax(self._log_tails + special.log_expit(-log_odds), axis=0)
        self._u = self._nodes(self._log_sigma, self._other)
        self._noise = errors - self._g * self._per_row(self._u)
        self._squares = self._noise * self._noise / self._width
        self._logs = np.log1p(self._squares)
        constant = -special.betaln(df / 2, 0.5) - np.log(self._width) / 2
        of_rows = constant - (df + 1) / 2 * self._logs
        self.logliks, self._shares = normalised(log_weights + self._sums(of_rows))

    @functools.cached_property
    def scores(self) -> dict[str, Any]:
        """The derivatives of the log-likelihood in each index."""
        df, shares = self._df, self._per_row(self._shares)
        damped = shares / (1 + self._squares)
        pulls = (df + 1) / self._width * damped * self._noise
        share_in_tail = expected(damped, self._squares)
        by_df = (special.digamma((df + 1) / 2) - special.digamma(df / 2)) / 2
        by_df += ((df + 1) * share_in_tail - 1) / (2 * (df - 2)) - expected(shares, self._logs) / 2
        on_u = self._sums(self._g * pulls)
        scores = {
            "frontier": pulls.sum(axis=0),
            "sigma_v": (df + 1) * share_in_tail - 1,
            KEY: -df * df * by_df,
            "sigma_u": (on_u * self._moves(DIFFERENCE, 0.0)).sum(axis=0),
        }
        if self._distribution.second:
            scores["other"] = (on_u * self._moves(0.0, DIFFERENCE)).sum(axis=0)
        if self._factor:
            scores["path"] = (pulls * self._per_row(self._u)).sum(axis=0) * self._factor.slope
        return scores

    def predict(self, weight: Any) -> Sequence[Any]:
        """As ``Law.predict``, for each row."""
        shares = self._per_row(self._shares)
        u = np.broadcast_to(self._per_row(self._u), shares.shape)
        return summarised(u[::-1], shares[::-1], weight)

    def _step(self) -> float:
        """Short enough for the narrowest peak that a firm's rows give."""
        quartiles = self._quantiles(np.log([[0.25], [0.75]]), self._log_sigma, self._other)
        precisions = np.broadcast_to(self._g**2 * self._df / self._width, self._n_rows())
        sharpest = np.max((quartiles[0] - quartiles[1]) * np.sqrt(self._sums(precisions[None])))
        step = np.clip(STEP_PER_RATIO / (sharpest + 1e-12), SHORTEST_STEP, LONGEST_STEP)
        # It changes only by jumps, so that the nodes stay put while a search settles.
        return float(LONGEST_STEP / 1.5 ** np.ceil(np.log(LONGEST_STEP / step) / math.log(1.5)))

    def _n_rows(self) -> int:
        return len(self._panel.firm) if self._panel else max(np.size(self._g), np.size(self._width))

    def _quantiles(self, log_tails: np.ndarray, log_sigma: Any, other: Any) -> np.ndarray:
        shape = math.exp(other) if self._distribution.second == "shape" else 1.0
        return self._distribution.inefficiency(log_tails, np.exp(log_sigma), other, shape)

    def _nodes(self, log_sigma: Any, other: Any) -> np.ndarray:
        return np.maximum(self._quantiles(self._log_tails, log_sigma, other), 0.0)

    def _moves(self, in_sigma: float, in_other: float) -> np.ndarray:
        """The nodes' derivative in one of u's two indices."""
        if self._distribution.second != "mu" and not in_other:  # sigma_u is then only a factor
            return self._u
        ahead = self._nodes(self._log_sigma + in_sigma, self._other + in_other)
        behind = self._nodes(self._log_sigma - in_sigma, self._other - in_other)
        return (ahead - behind) / (2 * DIFFERENCE)

    def _per_row(self, values: np.ndarray) -> np.ndarray:
        return values[:, self._panel.firm] if self._panel and values.shape[1] > 1 else values

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return self._panel.sums(values.T).T if self._panel else values
