"""The frontier e = v + g u as the kernel fits it: its report, tests, intervals and samples."""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.plans import Plan
from simlab.families.frontiers import drawing, least_squares_fit, mean_efficiency, row_intervals
from simlab.families.frontiers.closed_forms import ClosedForm, Exponential
from simlab.families.frontiers.effect_tests import add_effect_tests
from simlab.families.frontiers.fixed_ratio import Slice, averaged_mean, averaged_rows, place_of
from simlab.families.frontiers.marginal_effects import add_marginal_effects
from simlab.families.frontiers.model import ranks
from simlab.families.frontiers.robust_skew import add_robust_test
from simlab.families.frontiers.scaled_likelihood import INEFFICIENCY, Form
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
# What the searches of a simulated test leave unclimbed: of a plain form, and of any other.
ROUGH_IF_PLAIN, ROUGH_OTHERWISE = 1e-3, 0.02
OTHER_LAWS = {"half-normal": "exponential", "exponential": "half-normal"}


class Scaled(ScaledSearch):
    """The model of ``frontier``, ``pitt-lee``, ``battese-coelli``, and of Wang and Ho."""

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if self.is_least_squares(solution.absent):
            return least_squares_fit.least_squares_errors(self, kind)
        return super().errors_at(solution, kind)

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        super().describe(estimate, solution)
        estimate._has_lasting_u, statistics = self.panel is not None, {}
        if INEFFICIENCY in solution.absent:
            statistics["expected_efficiency"] = 1.0
        elif isinstance(self.law, ClosedForm):
            indices = self.at(solution.maximum.point)
            of_u = (self.per_row(indices.get(key, 0.0)) for key in ("sigma_u", "other"))
            weight = self.weight_of_u(indices)
            statistics["expected_efficiency"] = self.law.expected_efficiency(*of_u, weight)  # type: ignore[call-arg]
        if not self.within:
            statistics["ols_skewness"] = self.sign * self.skewness
            statistics["is_least_squares"] = float(self.is_least_squares(solution.absent))
        estimate.statistics = {**estimate.statistics, **statistics}

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self.regression.extra and INEFFICIENCY not in solution.absent:
            add_marginal_effects(estimate, self, solution.maximum.point)
        if self.panel is None:
            add_robust_test(estimate, self.p_value_of_skew("rows"), "noise with heavy tails")
        elif not self.within:
            differences = "differences between firms that are not inefficiency"
            add_robust_test(estimate, self.p_value_of_skew("firms"), differences)
        if self.regression.extra:
            add_effect_tests(estimate, self, solution, kind)

    def predicted_noise(self, solution: Solution) -> np.ndarray | None:
        """A firm's u is taken out, since along a path it would look like serial correlation."""
        if (errors := super().predicted_noise(solution)) is None:
            return None
        u = self.predictions(self.at(solution.maximum.point), solution.absent)["u"]
        return errors - u / self.unit

    def slices(self, solution: Solution) -> Slices | None:
        """Near sigma_u = 0, the prior is flat in what the data can see, as Jeffreys's is.

        That is the skewness of a cross-section, which grows as the cube of sigma_u, or the variance
        of a panel's firm effects, which grows as its square.
        """
        if not self.is_plain:
            return None
        near = place_of(self, solution.maximum.point)
        return Slices(functools.partial(Slice, self), near, 1 if self.panel else 2)

    def summit(self, solution: Solution) -> Summit:
        """From far out toward the exponential, profiles begin at a point that is nearly as high."""
        centre, level = solution.maximum.point, self.places["sigma_u"].start
        if not solution.edges:
            return Summit(self, centre, solution.loglik)
        if self.has_mean and centre[level] > 2:
            start = centre.copy()
            start[level] = 1.0
            nearer = self.search(start, enough=0.02)
            centre = nearer.point if nearer.loglik > solution.loglik - 0.1 else centre
        return Summit(self, centre, solution.loglik, self.few_starts()[0])

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        if isinstance(plausible, Average):
            columns, means = row_intervals.predictions_in(estimate), averaged_mean(self, plausible)
            mean_efficiency.add_interval(estimate, columns, means, self.panel)
            mean_efficiency.remark_on_the_law(estimate, columns, self.is_exponential)
            row_intervals.set_intervals(estimate, {"u": averaged_rows(self, plausible)})
        else:
            super().add_row_intervals(estimate, plausible)

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """Without inefficiency, the statistic depends on neither the coefficients nor the scale."""
        if INEFFICIENCY not in absent or self.form.has_heavy_noise:
            return None
        sizes = np.exp(self.at(null.point)["sigma_v"])
        return functools.partial(self.with_drawn_noise, sizes, ranks(self.y))

    def rough_ratio(
        self, absent: Collection[str], needs_points: bool
    ) -> tuple[float, Sequence[np.ndarray]]:
        if quick := self.concentrated():
            if not self._may_gain():
                return 0.0, ()
            top = quick.search(self.quick_share(), ROUGH_IF_PLAIN)
            if math.isfinite(top.loglik):  # a far outlier underflows it
                if not needs_points:
                    return 2 * top.loglik, ()
                point = quick.in_general_coordinates(top).point
                return 2 * top.loglik, (point, self.without(absent, point).point)
        if self.is_plain:
            top = self.search(self.start(), ROUGH_IF_PLAIN)
        else:
            climbs = (self.search(start, ROUGH_OTHERWISE) for start in self.few_starts())
            top = max(climbs, key=lambda climb: np.nan_to_num(climb.loglik, nan=-math.inf))
        null = self.without(absent, top.point)
        return 2 * (top.loglik - null.loglik), (top.point, null.point)

    def seed(self, statistic: float) -> int:
        """Only a plain statistic can serve: a rough search of terms depends on their spelling."""
        return super().seed(statistic) if self.is_plain else round(abs(self.skewness) * 1e6)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        if self.has_weights:  # they do not say how a sample comes about
            return None
        process = drawing.Process(
            effects="fixed" if self.within else "random" if self.panel else "none",
            distribution=self.form.distribution,
            is_lasting=self.panel is not None,
            has_decay=self.path is not None and self.path.centre is None,
            is_efficient=INEFFICIENCY in absent,
            plainest=self.plainest,
        )
        return drawing.plan(self.regression, process, estimate, options)

    def with_other_law(self) -> Self | None:
        law = OTHER_LAWS.get(self.form.distribution)
        return self.simpler(replace(self.form, distribution=law)) if law else None

    def plainest(self) -> Self:
        """The plain model to ask how much inefficiency a fit that found none could have missed.

        A truncated normal could hide any amount in the intercept.
        """
        law = "exponential" if isinstance(self.law, Exponential) else "half-normal"
        plain = self.simpler(Form(law, frozenset(), has_path=False, has_heavy_noise=False))
        plain.spellings = {}
        return plain

    def _may_gain(self) -> bool:
        """Whether the skew is right, or wrong by little enough for heavy tails to outweigh it."""
        if self.skewness > 0:
            return True
        squares = self.y * self.y
        return -self.skewness < SKEW_PER_KURTOSIS * (float(squares @ squares) / self.n_obs - 3)
