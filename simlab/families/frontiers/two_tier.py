"""Exponential errors on both sides, y = x'b + v - u + w (Polachek and Yoon 1987).

The difference d = u - w is exponential with the mean sigma_u, with a chance of
sigma_u / (sigma_u + sigma_w), and otherwise minus one with the mean sigma_w. So the density is a
mixture of a usual frontier's and its mirror image's. The smaller of u and w is independent of d,
and exponential with the mean sigma_u sigma_w / (sigma_u + sigma_w) (Kumbhakar and Parmeter 2009).
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.families.frontiers import drawing, least_squares_fit
from simlab.families.frontiers.closed_forms import ExactDensity, law_of
from simlab.families.frontiers.efficiency import TAIL, all_efficient, unit_columns
from simlab.families.frontiers.scale_terms import FrontierWithTerms
from simlab.families.frontiers.scaled_errors import ScaledErrors
from simlab.inference.covariance import Kind
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Solution
from simlab.likelihood.indexed import Indices
from simlab.numerics.half_line import in_chunks, normalised, quantile

# Each start has the shares of the variance that are due to u and to w: equal, or mostly one's.
STARTING_SHARES = ((0.3, 0.3), (0.6, 0.05), (0.05, 0.6))
# A row's interval is read from its density at this many evenly spaced values of u. They leave out
# about the second number of its probability, which is small beside the interval's own tails.
N_NODES = 400
FAR_TAIL = 1e-4

_EXPONENTIAL: Any = law_of("exponential")
_NO_GAIN = "The residuals show no long tail on that side, which is common in small samples."
_TAILS = "No test can tell the two tiers from noise with heavy tails: both only lengthen the tails."


class _Mixture(NamedTuple):
    """Each row's log-likelihood, the probability that its u exceeds its w, and the two cases."""

    logliks: np.ndarray
    p_u_larger: np.ndarray
    if_u_larger: ScaledErrors
    if_w_larger: ScaledErrors


class TwoTier(FrontierWithTerms):
    """The model of ``two-tier``."""

    scales = ("sigma_u", "sigma_w", "sigma_v")
    null_tests = {"no_inefficiency": ["sigma_u"], "no_gain": ["sigma_w"]}
    is_exact = False  # without noise the density has a kink, so the search must stop short of that
    is_exponential = True

    def __init__(self, regression: Regression, cost: bool) -> None:
        super().__init__(regression, None, cost)

    def specify(self) -> None:
        self.declare(
            {
                "frontier": self.frontier_index(),
                "sigma_u": self.scale_index("sigma_u", terms=self.terms_in_use("sigma_u")),
                "sigma_w": self.scale_index("sigma_w", terms=self.terms_in_use("sigma_w")),
                "sigma_v": self.noise_index(terms=self.terms_in_use("sigma_v")),
            }
        )
        self.vanishing = {
            "sigma_u": self.part("sigma_u", least_squares_fit.NO_TRACE),
            "sigma_w": self.part("sigma_w", _NO_GAIN),
        }

    def heading_of(self, key: str) -> str:
        return "Gain" if key == "sigma_w" else super().heading_of(key)

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        logliks, p, if_u_larger, if_w_larger = self._mixture(indices)
        u_scores, w_scores = if_u_larger.scores, if_w_larger.scores
        odds_score = p - expit(indices["sigma_u"] - indices["sigma_w"])
        return logliks, {
            "frontier": p * u_scores["frontier"] - (1 - p) * w_scores["frontier"],
            "sigma_u": p * u_scores["sigma_u"] + odds_score,
            "sigma_w": (1 - p) * w_scores["sigma_u"] - odds_score,
            "sigma_v": p * u_scores["sigma_v"] + (1 - p) * w_scores["sigma_v"],
        }

    def starts(self) -> list[np.ndarray]:
        starts = []
        for u_share, w_share in STARTING_SHARES:
            log_u, log_w, log_v = np.log([u_share, w_share, 1 - u_share - w_share]) / 2
            frontier = math.sqrt(w_share) - math.sqrt(u_share)  # so that the errors have mean 0
            starts.append(
                self.point_of(frontier=frontier, sigma_u=log_u, sigma_w=log_w, sigma_v=log_v)
            )
        return starts

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        """Each of u and w is the smaller of the two, plus their difference if it is the larger."""
        _, p, if_u_larger, if_w_larger = self._mixture(indices)
        log_sigma_u, log_sigma_w = indices["sigma_u"], indices["sigma_w"]
        mean_of_smaller = 1 / (np.exp(-log_sigma_u) + np.exp(-log_sigma_w))
        u = self.unit * (mean_of_smaller + p * if_u_larger.posterior.mean)
        w = self.unit * (mean_of_smaller + (1 - p) * if_w_larger.posterior.mean)
        if "sigma_w" in absent:
            w = np.zeros(self.n_obs)
        if "sigma_u" in absent:
            return all_efficient(self.n_obs) | {"w": w, "net_gain": w}

        errors = self.y - indices["frontier"]
        sigma_v = np.exp(indices["sigma_v"])
        of_difference = _EXPONENTIAL.efficiency(errors, sigma_v, log_sigma_u, 0.0, self.unit)
        efficiency = (p * of_difference + 1 - p) / (1 + self.unit * mean_of_smaller)
        ends = in_chunks(_interval_of_u, errors, sigma_v, log_sigma_u, log_sigma_w, mean_of_smaller)
        lower, upper = self.unit * ends
        return unit_columns(efficiency, u, lower, upper) | {"w": w, "net_gain": w - u}

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        assert estimate.units is not None
        means = {f"mean_{name}": estimate.units[name].mean() for name in ("u", "w", "net_gain")}
        estimate.statistics = {**estimate.statistics, **means}
        estimate._remarks = [*estimate._remarks, _TAILS]

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.plan_of_rows(self, absent, estimate, options, "exponential", two_tier=True)

    def _mixture(self, indices: Indices) -> _Mixture:
        errors = self.y - indices["frontier"]
        if_u_larger = ScaledErrors(_EXPONENTIAL, errors, indices)
        if_w_larger = ScaledErrors(_EXPONENTIAL, -errors, indices | {"sigma_u": indices["sigma_w"]})

        log_odds = indices["sigma_u"] - indices["sigma_w"]
        u_term = log_expit(log_odds) + if_u_larger.logliks
        w_term = log_expit(-log_odds) + if_w_larger.logliks
        logliks = np.logaddexp(u_term, w_term)
        return _Mixture(logliks, np.exp(u_term - logliks), if_u_larger, if_w_larger)


def _interval_of_u(
    errors: np.ndarray, sigma_v: Any, log_sigma_u: Any, log_sigma_w: Any, mean_of_smaller: Any
) -> list[np.ndarray]:
    """The ends of each row's 95% interval for u, from its density on a grid.

    Given e, the density of u is its own times that of w - v at u - e.
    """
    precision = sigma_v**-2.0
    difference = ExactDensity(_EXPONENTIAL, errors, precision, log_sigma_u, 0.0).u_given_e
    (largest_difference,) = difference.upper_quantiles((FAR_TAIL,))
    largest_u = largest_difference - math.log(FAR_TAIL) * mean_of_smaller
    nodes = np.outer((np.arange(N_NODES) + 0.5) / N_NODES, largest_u)

    loglik_given_u = ExactDensity(_EXPONENTIAL, nodes - errors, precision, log_sigma_w, 0.0).loglik
    _, shares = normalised(loglik_given_u - nodes * np.exp(-log_sigma_u))
    return [quantile(nodes, shares, level) for level in (TAIL, 1 - TAIL)]
