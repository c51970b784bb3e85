"""The search of the frontier e = v + g u, beyond its starts; see ``scaled_form``.

That covers the models that it contains, its fits without a part, its shortcuts and its edges.
"""

import math
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from simlab.families.frontiers import heavy_noise, least_squares_fit, scaled_edges
from simlab.families.frontiers.concentrated import SHARE_FOR_WRONG_SKEW, Concentrated
from simlab.families.frontiers.model import EVER_TO_EDGE, spans_constant
from simlab.families.frontiers.no_noise import climbs_toward_no_noise
from simlab.families.frontiers.scaled_form import INEFFICIENCY, SPREAD
from simlab.families.frontiers.scaled_starts import ALL_BUT_VANISHED, ScaledStarts
from simlab.likelihood.edges import Edge, Solution
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height

# An exponential is stood in for by the truncated normal whose -mu / sigma_u is this large.
FAR_RATIO = 50.0
# The concentrated search is trusted if it gains this much over least squares. A smaller gain is
# near the edge sigma_u = 0, which is left to the general search.
CLEAR_GAIN = 0.05
# Without inefficiency, a search of Student's t noise starts from at least this 1 / df, which is
# away from the normal limit.
LEAST_INVERSE_DF = 0.1
# At this log sigma_u, a start's u is its mu and no more.
TINY_LOG_SIGMA = -10.0
# If the best point has no inefficiency, the search for the edge without noise starts where u has
# this share of the variance.
LARGE_SHARE = 0.9
# The point that stands for that edge has a trace of noise. Its frontier is moved out by this many
# sigma_v, so that no row is beyond it.
CLEARANCE = 4


class ScaledSearch(ScaledStarts):
    """The model with all that the search for a maximum asks of it."""

    # ---- The models that it contains

    def contained(self) -> Iterator[Self]:
        form = self.form
        if form.has_heavy_noise:  # that one's search covers all the simpler forms, and far sooner
            yield self.with_form(replace(form, has_heavy_noise=False))
            return

        simpler_laws = list(self.law.distribution.special_cases)
        if "determinants" in form.terms:
            has_constant = spans_constant(self.determinants().mean(axis=0))
            law = form.distribution if has_constant else "half-normal"
            yield self.with_form(replace(form.without_terms("determinants"), distribution=law))
        elif self.has_mu:
            simpler_laws = ["half-normal", "exponential"]
        for law in simpler_laws:
            yield self.with_form(replace(form, distribution=law))

        for option in sorted(form.terms - {"determinants"}):
            yield self.with_form(form.without_terms(option))
        if form.has_path and not self.within:
            yield self.with_form(replace(form, has_path=False))

    def identity(self) -> Hashable:
        return self.form

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        indices = self.converted_indices(smaller, point, [smaller.size_key, "sigma_v"])
        mu_factor = smaller.unit / self.unit
        if self.path and not smaller.path:  # at coefficients of 0, the path need not be 1
            indices[self.size_key] = indices[self.size_key] - math.log(self.path.flat_value)
            mu_factor /= self.path.flat_value

        special_cases = self.law.distribution.special_cases
        if smaller.has_mu:
            indices["other"] = mu_factor * indices["other"]
        elif self.has_mu and smaller.is_exponential:
            # Far out, the truncated normal is the exponential with the mean sigma_u^2 / -mu.
            log_mean = indices["sigma_u"]
            indices["sigma_u"] = (log_mean + np.mean(log_mean)) / 2 + math.log(FAR_RATIO)
            indices["other"] = -(FAR_RATIO**2) * math.exp(np.mean(log_mean))
        elif smaller.form.distribution in special_cases:
            # At that shape the laws agree, once they are given the same mean.
            indices["other"] = math.log(special_cases[smaller.form.distribution])
            smaller_mean, _ = smaller.law.moments(0.0, 0.0)
            mean, _ = self.law.moments(0.0, indices["other"])
            indices["sigma_u"] = indices["sigma_u"] + math.log(np.sum(smaller_mean / mean))
        return self.point_of(**indices)

    # ---- Shortcuts

    def concentrated(self) -> Concentrated | None:
        """The quick likelihood, if this is a half-normal cross-section with an intercept."""
        is_half_normal = self.is_plain and not self.is_exponential
        if is_half_normal and not self.panel and spans_constant(self.x_means):
            return Concentrated(self.y, self.x, self.x_means)
        return None

    def concentrated_share(self) -> float:
        """The share of u in the variance, from which a search of the quick likelihood begins."""
        return self.share_by_moments() if self.skewness > 0 else SHARE_FOR_WRONG_SKEW

    def shortcut(self) -> Maximum | None:
        concentrated = self.concentrated()
        if concentrated is None:
            return None
        maximum = concentrated.search(self.concentrated_share())
        if not maximum.converged:
            return None
        gain = maximum.loglik
        if gain > CLEAR_GAIN and not concentrated.at_edge(maximum.point):
            return concentrated.in_general_coordinates(maximum)
        if gain < self.negligible_gain and self.skewness <= 0:
            return self.without([INEFFICIENCY], maximum.point)
        return None

    def refined(self, solution: Solution) -> Maximum:
        if self.is_least_squares(solution.absent):
            return solution.maximum
        if self.is_exact and not solution.maximum.height.has_hessian:
            return self.search(solution.maximum.point)
        return super().refined(solution)

    # ---- Fits without a part

    def is_least_squares(self, absent: Collection[str]) -> bool:
        """Whether the model without these parts is ordinary least squares."""
        if INEFFICIENCY not in absent or self.within or self.has_weights:
            return False
        return not (self.form.has_heavy_noise or "sigma_v_terms" in self.form.terms)

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        if INEFFICIENCY not in absent:
            return super().without(absent, self._start_without_spread(point))

        start = np.zeros(len(self.names))  # least squares
        fixed_values = self.fixed_values_without(absent)
        if self.is_least_squares(absent):
            start[list(fixed_values)] = list(fixed_values.values())
            height = Height(least_squares_fit.standard_loglik(self.n_obs))
            return Maximum(start, height, converged=True)

        if self.form.has_heavy_noise:
            inverse_df = self.places[heavy_noise.DF_KEY].start
            start[inverse_df] = max(point[inverse_df], LEAST_INVERSE_DF)
        return self.search_with_fixed(start, fixed_values)

    def _start_without_spread(self, point: np.ndarray) -> np.ndarray:
        """A start at which u is the mean that it has at a point, and the noise has its variance."""
        spread = self.vanishing[SPREAD]
        if point[spread.size_coordinate] < spread.floor:  # it has none already
            return point
        indices = self.indices_at(point)
        mean, variance = self.law.moments(indices["sigma_u"], indices["other"])
        log_noise = np.log(np.exp(2 * indices["sigma_v"]) + np.mean(variance)) / 2
        return self.point_of(
            **indices | {"sigma_u": TINY_LOG_SIGMA, "other": mean, "sigma_v": log_noise}
        )

    # ---- Edges

    def at_edge(self, point: np.ndarray) -> bool:
        """A plain form has no more to gain once its inefficiency has vanished."""
        return self.is_plain and point[self.places["sigma_u"].start] < self.noiseless_log_scale()

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        if self.is_least_squares(absent):
            edge = self.vanishing[INEFFICIENCY].edge()
            return [least_squares_fit.as_least_squares(edge, self, self.cost)]
        return super().edges(maximum, absent)

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        return scaled_edges.edges_at(self, point, absent)

    def climbs_to_edges(self, best: Maximum) -> Iterator[Maximum]:
        if self.form.has_heavy_noise:  # without noise, it is the normal form, which it contains
            return
        if self.panel:
            return
        if self.has_mu and self.n_obs <= EVER_TO_EDGE:
            yield from climbs_toward_no_noise(self, best, self._start_with_noise_in_u(best.point))
        if not self.may_be_noiseless(best):
            return

        if concentrated := self.concentrated():
            yield self._exact_maximum_without_noise(concentrated)
            return
        part = self.vanishing[INEFFICIENCY]
        has_inefficiency = best.point[part.size_coordinate] > part.floor + ALL_BUT_VANISHED
        start = best.point if has_inefficiency else self.point_with_share(LARGE_SHARE)
        yield from climbs_toward_no_noise(self, best, start)

    def _exact_maximum_without_noise(self, concentrated: Concentrated) -> Maximum:
        """The half-normal's maximum at sigma_v = 0, as a point with the noise at its floor."""
        beta, sigma_u, loglik = concentrated.without_noise()
        log_noise = self.box.low[self.places["sigma_v"].start]
        frontier = beta - CLEARANCE * math.exp(log_noise) * self.x_means
        point = np.r_[frontier, math.log(sigma_u), log_noise]
        return Maximum(point, Height(loglik), converged=True)

    def _start_with_noise_in_u(self, point: np.ndarray) -> np.ndarray:
        """A start at which a truncated normal, far from its truncation, plays the noise's part."""
        indices = self.indices_at(point)
        g = self.path.link(indices["path"]).value if self.path else 1.0
        mean, variance = self.law.moments(indices["sigma_u"], indices["other"])
        sd_of_errors = math.sqrt(np.mean(np.exp(2 * indices["sigma_v"]) + g * g * variance))
        errors = self.y - indices["frontier"]
        shift = -float(errors.min())  # so that no row is beyond the frontier
        return self.point_of(
            frontier=indices["frontier"] - shift,
            sigma_u=math.log(sd_of_errors),
            sigma_v=math.log(sd_of_errors / 5),
            other=g * mean + shift,
        )
