"""Exponential errors on both sides, y = x'b + v - u + w (Polachek and Yoon 1987).

The difference d = u - w is exponential with the mean sigma_u, with a chance of
sigma_u / (sigma_u + sigma_w), and otherwise minus one with the mean sigma_w. So the density is a
mixture of a usual frontier's and its mirror image's. The smaller of u and w is independent of d,
and exponential with the mean sigma_u sigma_w / (sigma_u + sigma_w) (Kumbhakar and Parmeter 2009).
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.families.frontiers import drawing, least_squares_fit
from simlab.families.frontiers.closed_forms import Exact, law_of
from simlab.families.frontiers.efficiency import TAIL, all_efficient, unit_columns
from simlab.families.frontiers.scale_terms import FrontierWithTerms
from simlab.families.frontiers.scaled_errors import ScaledErrors
from simlab.inference.covariance import Kind
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Solution
from simlab.likelihood.indexed import Indices
from simlab.numerics.half_line import in_chunks, normalised, quantile

# Each start has the shares of the variance that are due to u and to w.
STARTS = ((0.3, 0.3), (0.6, 0.05), (0.05, 0.6))
# A row's interval is read from its density at so many values of u, which leave out this much.
NODES, FAR_TAIL = 400, 1e-4

_LAW: Any = law_of("exponential")
_NO_GAIN = "The residuals show no long tail on that side, which is common in small samples."
_TAILS = "No test can tell the two tiers from noise with heavy tails: both only lengthen the tails."


class TwoTier(FrontierWithTerms):
    """Without noise the density has a kink, so the search stops short of that edge."""

    scales = ("sigma_u", "sigma_w", "sigma_v")
    null_tests = {"no_inefficiency": ["sigma_u"], "no_gain": ["sigma_w"]}
    is_exact, is_exponential = False, True

    def __init__(self, regression: Regression, cost: bool) -> None:
        super().__init__(regression, None, cost)

    def specify(self) -> None:
        indices = {"frontier": self.frontier_index()}
        indices |= {s: self.scale_index(s, terms=self.in_use(s)) for s in ("sigma_u", "sigma_w")}
        self.declare(indices | {"sigma_v": self.noise_index(terms=self.in_use("sigma_v"))})
        notes = {"sigma_u": least_squares_fit.NO_TRACE, "sigma_w": _NO_GAIN}
        self.vanishing = {scale: self.part(scale, note) for scale, note in notes.items()}

    def heading_of(self, key: str) -> str:
        return "Gain" if key == "sigma_w" else super().heading_of(key)

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        logliks, chance, of_u, of_w = self._mixture(indices)
        by_odds = chance - expit(indices["sigma_u"] - indices["sigma_w"])
        return logliks, {
            "frontier": chance * of_u.scores["frontier"] - (1 - chance) * of_w.scores["frontier"],
            "sigma_u": chance * of_u.scores["sigma_u"] + by_odds,
            "sigma_w": (1 - chance) * of_w.scores["sigma_u"] - by_odds,
            "sigma_v": chance * of_u.scores["sigma_v"] + (1 - chance) * of_w.scores["sigma_v"],
        }

    def starts(self) -> list[np.ndarray]:
        starts = []
        for of_u, of_w in STARTS:
            logs = dict(zip(self.scales, np.log([of_u, of_w, 1 - of_u - of_w]) / 2, strict=True))
            starts.append(self.point_of(frontier=math.sqrt(of_w) - math.sqrt(of_u), **logs))
        return starts

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        _, chance, of_u, of_w = self._mixture(indices)
        errors, noise = self.y - indices["frontier"], np.exp(indices["sigma_v"])
        smaller = 1 / (np.exp(-indices["sigma_u"]) + np.exp(-indices["sigma_w"]))
        u = self.unit * (smaller + chance * of_u.posterior.mean)
        w = self.unit * (smaller + (1 - chance) * of_w.posterior.mean)
        if "sigma_w" in absent:
            w = np.zeros(self.n_obs)
        if "sigma_u" in absent:
            return all_efficient(self.n_obs) | {"w": w, "net_gain": w}
        if_larger = _LAW.efficiency(errors, noise, indices["sigma_u"], 0.0, self.unit)
        efficiency = (chance * if_larger + 1 - chance) / (1 + self.unit * smaller)
        ends = in_chunks(_ends_of_u, errors, noise, indices["sigma_u"], indices["sigma_w"], smaller)
        return unit_columns(efficiency, u, *(self.unit * ends)) | {"w": w, "net_gain": w - u}

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        assert estimate.units is not None
        means = {f"mean_{name}": estimate.units[name].mean() for name in ("u", "w", "net_gain")}
        estimate.statistics = {**estimate.statistics, **means}
        estimate._remarks = [*estimate._remarks, _TAILS]

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.plan_of_rows(self, absent, estimate, options, "exponential", two_tier=True)

    def _mixture(self, indices: Indices) -> tuple[Any, Any, ScaledErrors, ScaledErrors]:
        """Each row's log-likelihood, the chance that its u exceeds its w, and the two cases."""
        errors, odds = self.y - indices["frontier"], indices["sigma_u"] - indices["sigma_w"]
        of_u = ScaledErrors(_LAW, errors, indices)
        of_w = ScaledErrors(_LAW, -errors, indices | {"sigma_u": indices["sigma_w"]})
        if_u_is_larger = log_expit(odds) + of_u.logliks
        logliks = np.logaddexp(if_u_is_larger, log_expit(-odds) + of_w.logliks)
        return logliks, np.exp(if_u_is_larger - logliks), of_u, of_w


def _ends_of_u(
    errors: np.ndarray, noise: Any, log_sigma_u: Any, log_sigma_w: Any, smaller: Any
) -> list[np.ndarray]:
    """Given e, the density of u is its own times that of w - v at u - e."""
    if_larger = Exact(_LAW, errors, noise**-2.0, log_sigma_u, 0.0).after
    top = if_larger.upper_quantiles((FAR_TAIL,))[0] - math.log(FAR_TAIL) * smaller
    nodes = np.outer((np.arange(NODES) + 0.5) / NODES, top)
    given_u = Exact(_LAW, nodes - errors, noise**-2.0, log_sigma_w, 0.0).loglik
    shares = normalised(given_u - nodes * np.exp(-log_sigma_u))[1]
    return [quantile(nodes, shares, level) for level in (TAIL, 1 - TAIL)]
