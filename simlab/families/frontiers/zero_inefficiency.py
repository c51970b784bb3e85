"""Some firms are on the frontier, and the others are not (Kumbhakar, Parmeter and Tsionas 2013).

With a share p of efficient firms, the density of e is p N(e; sigma_v) + (1 - p) f(e), where f is
that of the usual frontier.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit, logit

from dgp.parts.distributions import LOG_ROOT_2_PI
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.families.frontiers import drawing, least_squares_fit
from simlab.families.frontiers.closed_forms import Exact, law_of
from simlab.families.frontiers.efficiency import TAIL, all_efficient, unit_columns
from simlab.families.frontiers.robust_skew import add_robust_test
from simlab.families.frontiers.scale_terms import FrontierWithTerms
from simlab.families.frontiers.scaled_errors import ScaledErrors
from simlab.inference.covariance import Kind
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import LOGIT, linked
from simlab.numerics.optimizer import Maximum

SHARE = "share_efficient"
# The limits of its logit. At the first, the model is the usual frontier.
LOGITS = (-14.0, 7.0)
# Each start has a share of efficient firms, and the share of the variance that is noise.
STARTS = ((0.02, 0.3), (0.4, 0.4), (0.4, 0.1), (0.85, 0.7))

_NONE_EFFICIENT = "This is the usual frontier, in which every firm is somewhat inefficient."


class ZeroInefficiency(FrontierWithTerms):
    """u is half-normal or exponential in the firms that have any."""

    null_tests = {"no_inefficiency": ["sigma_u"], "no_efficient_firms": [SHARE]}

    def __init__(self, regression: Regression, cost: bool, distribution: str) -> None:
        self.distribution, self.is_exponential = distribution, distribution == "exponential"
        self.law: Any = law_of(distribution)
        super().__init__(regression, None, cost)

    def specify(self) -> None:
        self.declare(
            {
                "frontier": self.frontier_index(),
                "sigma_u": self.scale_index("sigma_u", terms=self.in_use("sigma_u")),
                SHARE: linked(SHARE, "shape", LOGIT, 0.0, None, LOGITS),
                "sigma_v": self.noise_index(terms=self.in_use("sigma_v")),
            }
        )
        self.vanishing = {
            "sigma_u": self.part("sigma_u", least_squares_fit.NO_TRACE, ["sigma_u", SHARE]),
            SHARE: self.part(SHARE, _NONE_EFFICIENT, floor=LOGITS[0]),
        }

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        errors = self.y - indices["frontier"]
        usual, z = ScaledErrors(self.law, errors, indices), errors * np.exp(-indices["sigma_v"])
        if_efficient = log_expit(indices[SHARE]) - z * z / 2 - indices["sigma_v"] - LOG_ROOT_2_PI
        logliks = np.logaddexp(if_efficient, log_expit(-indices[SHARE]) + usual.logliks)
        chance = np.exp(if_efficient - logliks)
        derivatives = {key: (1 - chance) * scores for key, scores in usual.scores.items()}
        derivatives["frontier"] += chance * z * np.exp(-indices["sigma_v"])
        derivatives["sigma_v"] += chance * (z * z - 1)
        return logliks, derivatives | {SHARE: chance - expit(indices[SHARE])}

    def starts(self) -> list[np.ndarray]:
        """Each gives the residuals' mean and variance."""
        mean, variance = (float(np.sum(moment)) for moment in self.law.moments(0.0, 0.0))
        starts = []
        for share, of_noise in STARTS:
            size = math.sqrt((1 - of_noise) / (1 - share) / (variance + share * mean**2))
            levels = {"sigma_u": math.log(size), "sigma_v": math.log(of_noise) / 2}
            levels |= {"frontier": -(1 - share) * mean * size, SHARE: logit(share)}
            starts.append(self.point_of(**levels))
        return starts

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        """If any firm is efficient, a few rows on a frontier without noise fit without limit."""
        if not self.is_noiseless(point):
            return []
        return [self.noise_edge(standing=Standing.FRAGILE if absent else Standing.SPURIOUS)]

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        if "sigma_u" in absent:
            return all_efficient(self.n_obs) | {"probability_efficient": np.ones(self.n_obs)}
        chance = (self.evaluate(indices)[1][SHARE] + expit(indices[SHARE])).clip(0, 1)
        errors, noise = self.y - indices["frontier"], np.exp(indices["sigma_v"])
        if_not = Exact(self.law, errors, noise**-2.0, indices["sigma_u"], 0.0).after
        tails = np.outer([1 - TAIL, TAIL], 1 / np.maximum(1 - chance, TAIL / 2)).clip(max=1)
        lower, upper = self.unit * if_not.upper_quantiles(tails)
        efficiency = self.law.efficiency(errors, noise, indices["sigma_u"], 0.0, self.unit)
        u = self.unit * (1 - chance) * if_not.mean()
        columns = unit_columns(chance + (1 - chance) * efficiency, u, lower, upper)
        return columns | {"probability_efficient": chance}

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        add_robust_test(estimate, self.p_value_of_skew("rows"), "noise with heavy tails")

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """Without inefficiency the share has no meaning, so the ratio is no chi-square."""
        return self.sampler_of_noise(null) if "sigma_u" in absent else None

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.plan_of_rows(self, absent, estimate, options, self.distribution)
