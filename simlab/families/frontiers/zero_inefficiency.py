"""Some firms are on the frontier, and the others are not (Kumbhakar, Parmeter and Tsionas 2013).

With a share p of efficient firms, the density of e is p N(e; sigma_v) + (1 - p) f(e), where f is
that of the usual frontier. The index of p is its logit.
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
from simlab.families.frontiers.closed_forms import ExactDensity, law_of
from simlab.families.frontiers.efficiency import TAIL, all_efficient, unit_columns
from simlab.families.frontiers.no_noise import noise_edge
from simlab.families.frontiers.robust_skew import add_robust_test
from simlab.families.frontiers.scale_terms import FrontierWithTerms
from simlab.families.frontiers.scaled_errors import ScaledErrors
from simlab.inference.covariance import Kind
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.indexed import Indices
from simlab.likelihood.indices import LOGIT, linked
from simlab.numerics.optimizer import Maximum

# The name of the parameter p, and of its index.
SHARE = "share_efficient"
# The search's limits on that index. At the lowest the model is the usual frontier, and at the
# highest only about one firm in a thousand is inefficient.
LOWEST_LOGIT = -14.0
HIGHEST_LOGIT = 7.0
# Each start has a share of efficient firms, and the share of the variance that is noise. They range
# from hardly any efficient firms to most.
STARTING_SHARES = ((0.02, 0.3), (0.4, 0.4), (0.4, 0.1), (0.85, 0.7))

_NONE_EFFICIENT = "This is the usual frontier, in which every firm is somewhat inefficient."


class ZeroInefficiency(FrontierWithTerms):
    """The model of ``zero-inefficiency``. Any u that a firm has is half-normal or exponential."""

    null_tests = {"no_inefficiency": ["sigma_u"], "no_efficient_firms": [SHARE]}

    def __init__(self, regression: Regression, cost: bool, distribution: str) -> None:
        self.distribution = distribution
        self.is_exponential = distribution == "exponential"
        self.law: Any = law_of(distribution)
        super().__init__(regression, None, cost)

    def specify(self) -> None:
        self.declare(
            {
                "frontier": self.frontier_index(),
                "sigma_u": self.scale_index("sigma_u", terms=self.terms_in_use("sigma_u")),
                SHARE: linked(SHARE, "shape", LOGIT, 0.0, None, (LOWEST_LOGIT, HIGHEST_LOGIT)),
                "sigma_v": self.noise_index(terms=self.terms_in_use("sigma_v")),
            }
        )
        self.vanishing = {
            "sigma_u": self.part("sigma_u", least_squares_fit.NO_TRACE, ["sigma_u", SHARE]),
            SHARE: self.part(SHARE, _NONE_EFFICIENT, floor=LOWEST_LOGIT),
        }

    def evaluate(self, indices: Indices) -> tuple[np.ndarray, Indices]:
        errors = self.y - indices["frontier"]
        log_odds, log_noise = indices[SHARE], indices["sigma_v"]
        z = errors * np.exp(-log_noise)
        inefficient = ScaledErrors(self.law, errors, indices)
        log_term_if_efficient = log_expit(log_odds) - z * z / 2 - log_noise - LOG_ROOT_2_PI
        log_term_if_inefficient = log_expit(-log_odds) + inefficient.logliks
        logliks = np.logaddexp(log_term_if_efficient, log_term_if_inefficient)

        # Each score is the mean of those of the two cases, given the data.
        p_efficient = np.exp(log_term_if_efficient - logliks)
        derivatives = {key: (1 - p_efficient) * score for key, score in inefficient.scores.items()}
        derivatives["frontier"] += p_efficient * z * np.exp(-log_noise)
        derivatives["sigma_v"] += p_efficient * (z * z - 1)
        derivatives[SHARE] = p_efficient - expit(log_odds)
        return logliks, derivatives

    def starts(self) -> list[np.ndarray]:
        """At each start, the errors have the residuals' mean and variance."""
        unit_mean, unit_variance = (float(np.sum(moment)) for moment in self.law.moments(0.0, 0.0))
        starts = []
        for p, noise_share in STARTING_SHARES:
            sigma_u = math.sqrt((1 - noise_share) / (1 - p) / (unit_variance + p * unit_mean**2))
            indices = {
                "frontier": -(1 - p) * unit_mean * sigma_u,
                "sigma_u": math.log(sigma_u),
                "sigma_v": math.log(noise_share) / 2,
                SHARE: logit(p),
            }
            starts.append(self.point_of(**indices))
        return starts

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        """If any firm is efficient, a few rows on a frontier without noise fit without limit."""
        if not self.is_noiseless(point):
            return []
        return [noise_edge(self, standing=Standing.FRAGILE if absent else Standing.SPURIOUS)]

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        if "sigma_u" in absent:
            return all_efficient(self.n_obs) | {"probability_efficient": np.ones(self.n_obs)}
        # The score of p's index is a row's posterior probability of being efficient, less p.
        _, scores = self.evaluate(indices)
        p_efficient = (scores[SHARE] + expit(indices[SHARE])).clip(0, 1)
        p_inefficient = 1 - p_efficient

        # What would be predicted of a firm that is known to be inefficient.
        errors = self.y - indices["frontier"]
        sigma_v, log_sigma_u = np.exp(indices["sigma_v"]), indices["sigma_u"]
        u_if_any = ExactDensity(self.law, errors, sigma_v**-2.0, log_sigma_u, 0.0).u_given_e
        efficiency_if_any = self.law.efficiency(errors, sigma_v, log_sigma_u, 0.0, self.unit)

        # The tails of that posterior that give the mixture's. A tail of 1 puts the end at u = 0.
        tails = np.outer([1 - TAIL, TAIL], 1 / np.maximum(p_inefficient, TAIL / 2)).clip(max=1)
        lower, upper = self.unit * u_if_any.upper_quantiles(tails)
        u = self.unit * p_inefficient * u_if_any.mean()
        columns = unit_columns(p_efficient + p_inefficient * efficiency_if_any, u, lower, upper)
        return columns | {"probability_efficient": p_efficient}

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        add_robust_test(estimate, self.p_value_of_skew("rows"), "noise with heavy tails")

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """Without inefficiency the share has no meaning, so the ratio is no chi-square."""
        return self.noise_sampler(null) if "sigma_u" in absent else None

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.plan_of_rows(self, absent, estimate, options, self.distribution)
