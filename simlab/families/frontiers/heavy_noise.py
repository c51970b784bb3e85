"""The likelihood of e_it = v_it + g_it u_i when the noise has Student's t distribution.

The noise has the standard deviation sigma_v and df degrees of freedom. The search moves 1 / df,
which is 0 for the normal. With the *width* sigma_v^2 (df - 2), the density of v is proportional to

    (1 + v^2 / width)^(-(df + 1) / 2).

Each firm's u is integrated out by the trapezoid rule in the log odds of its quantiles. That needs
only the quantiles of u, and no peak of the integrand, of which an outlier has two.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from dgp.parts.distributions import Distribution
from simlab.data.panel import Panel
from simlab.families.frontiers.laws import Prediction, mean_over_nodes, prediction_from_nodes
from simlab.families.frontiers.scaled_errors import LEAST_LOG_NOISE, LEAST_LOG_SIGMA, Factor
from simlab.likelihood.indices import Index, Link
from simlab.numerics.half_line import normalised

# The name of the parameter df, and of its index.
DF_KEY = "noise_df"
# The search's limits on df. The standard deviation is infinite at 2, and at the upper limit the
# noise is normal to rounding.
FEWEST_DF = 2.1
MOST_DF = 1e6
# A finite difference may step past the search's limit. df then stops here, so that the width stays
# positive.
DF_FLOOR = 2 + 1e-3

# The nodes span these log odds of being exceeded. Beyond the first, u is 6.5 times a half-normal's
# scale; beyond the last lies a share 1e-5 of it, which is all but 0.
LOG_ODDS_RANGE = (-24.0, 11.5)
# The nodes' step in the log odds is this multiple of the ratio of the noise's scale to u's spread,
# so that it resolves the integrand's peak.
STEP_PER_RATIO = 1.2
# The limits on that step. The longest keeps the rule accurate, and the shortest bounds its cost.
LONGEST_STEP = 0.6
SHORTEST_STEP = 0.05
# The step changes only by this factor at a time, so that the nodes stay put while a search settles.
STEP_JUMP = 1.5
# This keeps the step from dividing by 0 where u has no spread.
LEAST_SHARPNESS = 1e-12
# The step of the central differences that give the nodes' derivatives.
DIFFERENCE_STEP = 1e-5


def _reciprocal_derivative(index: Any) -> Any:
    return -(index**-2.0)


DF_INDEX = Index(
    [(DF_KEY, "shape")],
    None,
    np.eye(1),
    link=Link("", np.reciprocal, _reciprocal_derivative, np.reciprocal, (2.0, math.inf)),
    first_limits=(1 / MOST_DF, 1 / FEWEST_DF),
    unit=0.1,
)


class HeavyErrors:
    """The likelihood at some ``errors``, as ``ScaledErrors`` gives it for normal noise.

    ``logliks`` has each firm's log-likelihood. The private arrays have a row for each node of u.
    """

    def __init__(
        self,
        distribution: Distribution,
        errors: np.ndarray,
        indices: Mapping[str, Any],
        factor: Factor | None,
        panel: Panel | None,
        fineness: int,
    ) -> None:
        self._distribution = distribution
        self._factor = factor
        self._panel = panel
        self._g = factor.value if factor else 1.0
        self._log_sigma = np.maximum(indices["sigma_u"], LEAST_LOG_SIGMA)
        self._other = indices.get("other", 0.0)
        self._df = df = 1 / min(max(indices[DF_KEY], 1 / MOST_DF), 1 / DF_FLOOR)
        log_noise = np.maximum(indices["sigma_v"], LEAST_LOG_NOISE)
        self._width = np.exp(2 * log_noise) * (df - 2)

        # The nodes of u, and their weights.
        log_odds = np.arange(*LOG_ODDS_RANGE, self._node_step() / fineness)[:, None]
        self._log_tails = special.log_expit(log_odds)
        log_weights = special.log_softmax(self._log_tails + special.log_expit(-log_odds), axis=0)
        self._u = self._nodes(self._log_sigma, self._other)

        # The log density of each row's noise at each node.
        self._noise = errors - self._g * self._per_row(self._u)
        self._squares = self._noise * self._noise / self._width
        self._log1p_squares = np.log1p(self._squares)
        constant = -special.betaln(df / 2, 0.5) - np.log(self._width) / 2
        log_densities = constant - (df + 1) / 2 * self._log1p_squares
        self.logliks, self._shares = normalised(log_weights + self._firm_sums(log_densities))

    @functools.cached_property
    def scores(self) -> dict[str, Any]:
        """The derivatives of the log-likelihood in each index."""
        df = self._df
        shares = self._per_row(self._shares)
        damped_shares = shares / (1 + self._squares)
        damped_square = mean_over_nodes(damped_shares, self._squares)
        mean_log = mean_over_nodes(shares, self._log1p_squares)
        df_score = (special.digamma((df + 1) / 2) - special.digamma(df / 2)) / 2
        df_score += ((df + 1) * damped_square - 1) / (2 * (df - 2)) - mean_log / 2

        # The scores at each node, times the node's share.
        frontier_scores = (df + 1) / self._width * damped_shares * self._noise
        u_scores = self._firm_sums(self._g * frontier_scores)

        scores = {
            "frontier": frontier_scores.sum(axis=0),
            "sigma_v": (df + 1) * damped_square - 1,
            DF_KEY: -df * df * df_score,
            "sigma_u": (u_scores * self._node_derivatives(DIFFERENCE_STEP, 0.0)).sum(axis=0),
        }
        if self._distribution.second_parameter:
            scores["other"] = (u_scores * self._node_derivatives(0.0, DIFFERENCE_STEP)).sum(axis=0)
        if self._factor:
            g_score = (frontier_scores * self._per_row(self._u)).sum(axis=0)
            scores["path"] = g_score * self._factor.derivative
        return scores

    def predict(self, weight: Any) -> Prediction:
        """Predict the u of each row's firm. The efficiency is that of u times ``weight``."""
        shares = self._per_row(self._shares)
        u = np.broadcast_to(self._per_row(self._u), shares.shape)
        return prediction_from_nodes(u[::-1], shares[::-1], weight)  # the largest u came first

    def _node_step(self) -> float:
        """A step in the log odds that is short enough for the narrowest peak of any firm."""
        log_tails = np.log([[0.25], [0.75]])
        upper_quartile, lower_quartile = self._quantiles(log_tails, self._log_sigma, self._other)
        precisions = np.broadcast_to(self._g**2 * self._df / self._width, self._n_rows())
        firm_precisions = self._firm_sums(precisions[None])
        sharpness = np.max((upper_quartile - lower_quartile) * np.sqrt(firm_precisions))

        step = np.clip(STEP_PER_RATIO / (sharpness + LEAST_SHARPNESS), SHORTEST_STEP, LONGEST_STEP)
        n_jumps = np.ceil(np.log(LONGEST_STEP / step) / math.log(STEP_JUMP))
        return float(LONGEST_STEP / STEP_JUMP**n_jumps)

    def _n_rows(self) -> int:
        """The number of rows, or 1 in a cross-section whose rows all have one g and one width."""
        if self._panel:
            return len(self._panel.firm)
        return max(np.size(self._g), np.size(self._width))

    def _quantiles(self, log_tails: np.ndarray, log_sigma: Any, other: Any) -> np.ndarray:
        """The values of u that are exceeded with these log probabilities."""
        shape = math.exp(other) if self._distribution.second_parameter == "shape" else 1.0
        return self._distribution.inefficiency(log_tails, np.exp(log_sigma), other, shape)

    def _nodes(self, log_sigma: Any, other: Any) -> np.ndarray:
        return np.maximum(self._quantiles(self._log_tails, log_sigma, other), 0.0)

    def _node_derivatives(self, sigma_step: float, other_step: float) -> np.ndarray:
        """The nodes' derivatives in one of u's two indices: the one whose step is not 0."""
        if (
            self._distribution.second_parameter != "mu" and not other_step
        ):  # sigma_u is then only a factor
            return self._u
        ahead = self._nodes(self._log_sigma + sigma_step, self._other + other_step)
        behind = self._nodes(self._log_sigma - sigma_step, self._other - other_step)
        return (ahead - behind) / (2 * DIFFERENCE_STEP)

    def _per_row(self, values: np.ndarray) -> np.ndarray:
        """Repeat each firm's column for its rows. A single column serves for all."""
        return values[:, self._panel.firm] if self._panel and values.shape[1] > 1 else values

    def _firm_sums(self, values: np.ndarray) -> np.ndarray:
        return self._panel.sums(values.T).T if self._panel else values
