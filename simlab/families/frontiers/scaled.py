"""The frontier e = v + g u as ``fit_likelihood`` fits it: its report, tests, intervals and samples.

``scaled_form`` lists the files in which the rest of its class is built up.
"""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.plans import Effects, Plan
from simlab.families.frontiers import (
    drawing,
    fixed_ratio,
    least_squares_fit,
    mean_efficiency,
    row_intervals,
)
from simlab.families.frontiers.closed_forms import ClosedForm
from simlab.families.frontiers.effect_tests import add_effect_tests
from simlab.families.frontiers.marginal_effects import add_marginal_effects
from simlab.families.frontiers.robust_skew import add_robust_test
from simlab.families.frontiers.scaled_form import INEFFICIENCY, Form
from simlab.families.frontiers.scaled_search import ScaledSearch
from simlab.inference.covariance import Kind
from simlab.inference.profile import Summit
from simlab.likelihood.averaging import Average
from simlab.likelihood.base import Slices
from simlab.likelihood.edges import Solution
from simlab.numerics.optimizer import Maximum

# In simulated samples, a half-normal beat least squares only if the wrong skew was under half this
# share of the excess kurtosis.
SKEW_PER_KURTOSIS = 0.1
# What the searches of a simulated test may leave unclimbed: of a plain form, whose steps are
# cheap, and of any other.
ROUGH_IF_PLAIN = 1e-3
ROUGH_OTHERWISE = 0.02

# Above this log sigma_u, a truncated normal is far out toward the exponential. A rough search then
# starts from the second value, and may leave the third unclimbed.
FAR_LOG_SIGMA = 2
NEAR_LOG_SIGMA = 1.0
NEARER_TOLERANCE = 0.02
# Profiles begin where that search ends, if it is within this of the maximum's log-likelihood.
NEARLY_AS_HIGH = 0.1

RIVAL_LAWS = {"half-normal": "exponential", "exponential": "half-normal"}


class Scaled(ScaledSearch):
    """The model of ``frontier``, ``pitt-lee``, ``battese-coelli``, and of Wang and Ho."""

    # ---- The report

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if self.is_least_squares(solution.absent):
            return least_squares_fit.least_squares_errors(self, kind)
        return super().errors_at(solution, kind)

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        super().add_details(estimate, solution)
        estimate._has_lasting_u = self.panel is not None

        statistics = {}
        if INEFFICIENCY in solution.absent:
            statistics["expected_efficiency"] = 1.0
        elif isinstance(self.law, ClosedForm):
            indices = self.indices_at(solution.maximum.point)
            statistics["expected_efficiency"] = self.law.expected_efficiency(
                self.per_row(indices["sigma_u"]),
                self.per_row(indices.get("other", 0.0)),
                self.weight_of_u(indices),
            )
        if not self.within:
            statistics["ols_skewness"] = self.sign * self.skewness
            statistics["is_least_squares"] = float(self.is_least_squares(solution.absent))
        estimate.statistics = {**estimate.statistics, **statistics}

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self.regression.option_terms and INEFFICIENCY not in solution.absent:
            add_marginal_effects(estimate, self, solution.maximum.point)
        if self.panel is None:
            add_robust_test(estimate, self.p_value_of_skew("rows"), "noise with heavy tails")
        elif not self.within:
            differences = "differences between firms that are not inefficiency"
            add_robust_test(estimate, self.p_value_of_skew("firms"), differences)
        if self.regression.option_terms:
            add_effect_tests(estimate, self, solution, kind)

    def predicted_noise(self, solution: Solution) -> np.ndarray | None:
        """A firm's u is taken out, since along a path it would look like serial correlation."""
        errors = super().predicted_noise(solution)
        if errors is None:
            return None
        u = self.predictions(self.indices_at(solution.maximum.point), solution.absent)["u"]
        return errors - u / self.unit

    # ---- Intervals

    def slices(self, solution: Solution) -> Slices | None:
        """A plain form's likelihood is averaged over the ratio of u to v.

        Near sigma_u = 0, the prior is flat in what the data can see, as Jeffreys's is. That is the
        skewness of a cross-section, which grows as the cube of sigma_u, or the variance of a
        panel's firm effects, which grows as its square.
        """
        if not self.is_plain:
            return None
        model_at = functools.partial(fixed_ratio.Slice, self)
        place_of_maximum = fixed_ratio.place_of(self, solution.maximum.point)
        power_of_prior = 1 if self.panel else 2
        return Slices(model_at, place_of_maximum, power_of_prior)

    def summit(self, solution: Solution) -> Summit:
        """From far out toward the exponential, profiles begin at a point that is nearly as high."""
        centre = solution.maximum.point
        if not solution.edges:
            return Summit(self, centre, solution.loglik)

        sigma_level = self.places["sigma_u"].start
        if self.has_mu and centre[sigma_level] > FAR_LOG_SIGMA:
            start = centre.copy()
            start[sigma_level] = NEAR_LOG_SIGMA
            nearer = self.search(start, enough=NEARER_TOLERANCE)
            if nearer.loglik > solution.loglik - NEARLY_AS_HIGH:
                centre = nearer.point
        return Summit(self, centre, solution.loglik, self.few_starts()[0])

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        if not isinstance(plausible, Average):
            super().add_row_intervals(estimate, plausible)
            return
        columns = row_intervals.predictions_in(estimate)
        ends_of_mean = fixed_ratio.mean_efficiency_interval(self, plausible)
        mean_efficiency.add_interval(estimate, columns, ends_of_mean, self.panel)
        mean_efficiency.remark_on_the_law(estimate, columns, self.is_exponential)
        row_intervals.set_intervals(estimate, {"u": fixed_ratio.u_intervals(self, plausible)})

    # ---- Tests

    def with_other_law(self) -> Self | None:
        rival = RIVAL_LAWS.get(self.form.distribution)
        return self.with_form(replace(self.form, distribution=rival)) if rival else None

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """Without inefficiency, the statistic depends on neither the coefficients nor the scale."""
        if INEFFICIENCY not in absent or self.form.has_heavy_noise:
            return None
        return self.noise_sampler(null)

    def rough_ratio(
        self, absent: Collection[str], needs_points: bool
    ) -> tuple[float, Sequence[np.ndarray]]:
        if concentrated := self.concentrated():
            if not self._may_beat_least_squares():
                return 0.0, ()
            maximum = concentrated.search(self.concentrated_share(), ROUGH_IF_PLAIN)
            gain = maximum.loglik
            if math.isfinite(gain):  # a far outlier underflows it
                if not needs_points:
                    return 2 * gain, ()
                point = concentrated.in_general_coordinates(maximum).point
                return 2 * gain, (point, self.without(absent, point).point)

        if self.is_plain:
            maximum = self.search(self.start(), ROUGH_IF_PLAIN)
        else:
            maximum = self.highest_climb(self.few_starts(), ROUGH_OTHERWISE)
        null = self.without(absent, maximum.point)
        return 2 * (maximum.loglik - null.loglik), (maximum.point, null.point)

    def seed(self, statistic: float) -> int:
        """Only a plain statistic can serve: a rough search of terms depends on their spelling."""
        return super().seed(statistic) if self.is_plain else self.seed_from_skewness()

    def _may_beat_least_squares(self) -> bool:
        """Whether the skew is right, or wrong by little enough for heavy tails to outweigh it."""
        if self.skewness > 0:
            return True
        squares = self.y * self.y
        excess_kurtosis = float(squares @ squares) / self.n_obs - 3
        return -self.skewness < SKEW_PER_KURTOSIS * excess_kurtosis

    # ---- Samples

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        if self.has_weights:  # they do not say how a sample comes about
            return None
        effects: Effects = "none"
        if self.within:
            effects = "fixed"
        elif self.panel:
            effects = "random"
        process = drawing.Process(
            effects=effects,
            distribution=self.form.distribution,
            is_lasting=self.panel is not None,
            has_decay=self.path is not None and not self.path.is_scaling,
            is_efficient=INEFFICIENCY in absent,
            plainest=self._plainest,
        )
        return drawing.plan(self.regression, process, estimate, options)

    def _plainest(self) -> Self:
        """The plain model to ask how much inefficiency a fit that found none could have missed.

        A truncated normal could hide any amount in the intercept.
        """
        distribution = "exponential" if self.is_exponential else "half-normal"
        plain = self.with_form(Form(distribution, terms=frozenset(), has_path=False))
        plain.spellings = {}
        return plain
