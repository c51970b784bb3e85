"""What the frontiers share: their coordinates, the floors of their scales, and their reports."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from dgp.errors import InputError
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.families.frontiers import half_normal, mean_efficiency, row_intervals
from simlab.families.frontiers.robust_skew import p_value_of_skew
from simlab.families.frontiers.scaling_factors import Path
from simlab.inference.regression import Regression
from simlab.likelihood.averaging import Average
from simlab.likelihood.edges import Solution, Standing
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import IndexModel, Indices
from simlab.likelihood.indices import (
    SCALE_LIMITS_WITH_TERMS,
    VANISHED,
    Columns,
    Index,
    is_constant,
    log_scale,
)
from simlab.numerics.optimizer import Maximum

# A likelihood that is integrated numerically is too rough to search with less noise than this, as
# a share of the spread that the noise is part of. A closed form goes on to ``VANISHED``.
LEAST_NOISE = 0.005
# Noise counts as 0 at this many times its floor, so that a search that stalls just above the floor
# is still seen to be on the edge.
EXACT_FLOOR_MARGIN = 5
NUMERICAL_FLOOR_MARGIN = 2
# The search's upper limit on a scale's index. It is far above the residuals' spread, which is at 0.
LARGEST_LOG_SCALE = 4.0
# The floors of the scales are lowered if the spread that the noise is part of is below this share
# of the residuals'. They follow it down only to the second share, since it may be 0.
SMALL_SPREAD = 0.25
LEAST_SPREAD = 1e-6

# The quadrature is refined until doubling its nodes moves the log-likelihood by less than this for
# each thousand rows. The cap on its fineness bounds the cost.
QUADRATURE_TOLERANCE = 2e-5
MOST_FINENESS = 8

# The edge sigma_v = 0 is searched for in samples up to the first size, and up to the second if the
# noise has less than ``LITTLE_NOISE`` of the spread. Elsewhere it is far below the maximum.
ALWAYS_TO_EDGE = 200
EVER_TO_EDGE = 5000
LITTLE_NOISE = 1 / 3

# A regressor that is constant within firms leaves only rounding in its deviations. Least squares
# drops the directions that are smaller than this, relative to the largest.
WITHIN_RCOND = 1e-8
# A term is constant within firms if it strays from their means by less than this share of the
# largest mean, which allows for rounding.
CONSTANT_TOLERANCE = 1e-9
# Columns span a constant if they explain all but this much of it, which allows for rounding.
SPAN_TOLERANCE = 1e-9
# A move of the parameters is not followed in directions that the coordinates reach more weakly
# than this, as on an edge.
MOVE_RCOND = 1e-10
# A floor on a divisor that may be 0.
LEAST_DIVISOR = 1e-300
# A seed is the skewness times this, so that a fit repeats, but two samples seldom share draws.
SEEDS_PER_SKEWNESS = 1e6
# The limits on u's share of the variance at a start, which keep it away from both edges.
LEAST_STARTING_SHARE = 0.2
MOST_STARTING_SHARE = 0.85

_HEADINGS = {
    "frontier": "Frontier",
    "sigma_v": "Noise",
    "noise_df": "Noise",
    "sigma_w": "Firm effects",
    "rho": "Selection",
}


class WithinFit(NamedTuple):
    """Least squares on the deviations from the firms' means, in the coordinates of the search."""

    slopes: np.ndarray
    residuals: np.ndarray


class FrontierModel(IndexModel):
    """The base of every stochastic frontier that is fitted by maximum likelihood.

    The search runs on ``y``: the least-squares residuals, divided by their standard deviation
    ``unit``, and multiplied by ``sign`` so that u raises them.
    """

    # Whether the likelihood has a closed form. If not, ``fineness`` multiplies its nodes.
    is_exact = True
    fineness = 1
    # Whether u is exponential, and whether it is a truncated normal with a free mu.
    is_exponential = False
    has_mu = False
    # Whether log sigma_v may have terms.
    allows_noise_terms = True
    path: Path | None = None

    def __init__(
        self, regression: Regression, panel: Panel | None, cost: bool, within: bool = False
    ) -> None:
        super().__init__(regression, panel, within)
        self.cost = cost
        self.sign = 1.0 if cost else -1.0
        n_free = self.n_obs - self.n_effects
        self.unit = math.sqrt(self.ols.ssr / n_free)
        self.y = self.ols.residuals * (self.sign / self.unit)
        self.constant = -n_free * math.log(self.unit)
        self._log_spread = self._log_of_smallest_spread()

    @abstractmethod
    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        """The columns of ``units`` at these indices, when the parts in ``absent`` have vanished."""

    # ---- The residuals

    @functools.cached_property
    def skewness(self) -> float:
        """The skewness of the least-squares residuals, signed so that u makes it positive."""
        return float((self.y * self.y) @ self.y) / self.n_obs

    def seed_from_skewness(self) -> int:
        """A seed for a simulated test that depends on the data alone, and on no search."""
        return round(abs(self.skewness) * SEEDS_PER_SKEWNESS)

    def p_value_of_skew(self, among: Literal["rows", "firms", "deviations"]) -> float:
        """The robust test of skew in the residuals, the firms' means of them, or the deviations."""
        if among == "firms":
            return p_value_of_skew(self.regression.panel.means(self.y), None, self.clusters())
        groups = self.regression.clusters(by_firm=False) if self.cluster_name else None
        if among == "rows":
            return p_value_of_skew(self.y, self.x, groups)
        return p_value_of_skew(self.within_fit().residuals, None, groups)

    def within_fit(self) -> WithinFit:
        """The regression of ``y`` on ``x`` within firms."""
        x, y = self.deviations(self.x), self.deviations(self.y)
        slopes = np.linalg.lstsq(x, y, rcond=WITHIN_RCOND)[0]
        return WithinFit(slopes, y - x @ slopes)

    def per_row(self, values: Any) -> Any:
        """Repeat each observation's value on its rows."""
        return values[self.panel.firm] if self.panel and np.size(values) > 1 else values

    # ---- Related models

    def with_regression(self, regression: Regression, path: Path | None) -> Self:
        """The same kind of model with other terms. Only those that test effects on u define it."""
        raise NotImplementedError

    def with_other_law(self) -> Self | None:
        """The same model with the nearest rival to its distribution of u, if it has one."""
        return None

    def copy(self) -> Self:
        """A shallow copy, which shares the data."""
        other = object.__new__(type(self))  # copy.copy would be a twentieth of a refit
        vars(other).update(vars(self))
        return other

    def with_noise(self, noise: np.ndarray) -> Self:
        """The same model of a response that is this noise. Only its likelihood may be used."""
        other = self.copy()
        vars(other).pop("skewness", None)  # it was cached for the old response
        residuals = self.ols.refitted(self.deviations(noise) if self.within else noise).residuals
        other.y = residuals / -math.sqrt(residuals @ residuals / (self.n_obs - self.n_effects))
        return other

    def noise_sampler(self, null: Maximum) -> Callable[[np.random.Generator], Self]:
        """A function that gives this model of a draw of normal noise, as large as the null's."""
        sigma_v = np.exp(self.indices_at(null.point)["sigma_v"])
        return functools.partial(self._with_drawn_noise, sigma_v, ranks(self.y))

    def _with_drawn_noise(self, sigma_v: Any, order: np.ndarray, rng: np.random.Generator) -> Self:
        return self.with_noise(sigma_v * rng.standard_normal(self.n_obs)[order])

    def converted_indices(
        self, smaller: Self, point: np.ndarray, log_scales: Sequence[str]
    ) -> Indices:
        """The indices at another model's point, with the frontiers and scales in this one's units.

        ``log_scales`` has the keys of the indices that are logs of scales.
        """
        indices = smaller.indices_at(point)
        unit_ratio = smaller.unit / self.unit
        for key in log_scales:
            indices[key] = indices[key] + math.log(unit_ratio)
        for prefix in self.slope_prefixes():
            errors = smaller.y - indices[f"{prefix}frontier"]
            indices[f"{prefix}frontier"] = self.y - unit_ratio * errors
        return indices

    # ---- Indices, and their floors

    def frontier_index(self, prefix: str = "") -> Index:
        """The index that is subtracted from ``y`` to give the errors."""
        transform = self.sign * self.unit * math.sqrt(self.n_obs) * self.ols.transform
        roles = coefficient_roles(self.slopes, "slope", prefix)
        return Index(roles, self.x, transform, self.ols.coefficients)

    def scale_index(self, name: str, of_firms: bool = False, terms: Columns | None = None) -> Index:
        """The index of a scale that may vanish."""
        if terms is None or is_constant(terms):
            limits = self._vanished_log_scale(), LARGEST_LOG_SCALE
        else:
            limits = SCALE_LIMITS_WITH_TERMS
        return log_scale(name, self.unit, terms, limits, of_firms)

    def noise_index(self, name: str = "sigma_v", terms: Columns | None = None) -> Index:
        """The index of sigma_v, whose floor lies a little beyond where it counts as 0."""
        margin = math.log(EXACT_FLOOR_MARGIN if self.is_exact else NUMERICAL_FLOOR_MARGIN)
        floor = self.noiseless_log_scale() - margin
        return log_scale(name, self.unit, terms, (floor, LARGEST_LOG_SCALE))

    def terms_of_firms(self, option: str, reason: str) -> Columns | None:
        """An option's terms, with a row for each observation.

        In a panel they must be constant within firms, and ``reason`` tells the user why.
        """
        terms = self.regression.option_terms.get(option)
        if not (terms and self.panel):
            return terms
        matrix, names = terms
        means = self.panel.means(matrix)
        largest_deviations = np.abs(matrix - means[self.panel.firm]).max(axis=0)
        varies = largest_deviations > CONSTANT_TOLERANCE * np.abs(means).max(axis=0)
        if varies.any():
            raise InputError(
                f"{names[varies.argmax()]} varies within a firm, but {reason}. "
                "Use the firm's mean or its first value.",
                option,
            )
        return means, names

    def smallest_log_scale(self) -> float:
        return self._log_spread

    def noiseless_log_scale(self) -> float:
        """The index of sigma_v below which there counts as being no noise."""
        if self.is_exact:
            return self._vanished_log_scale()
        return math.log(NUMERICAL_FLOOR_MARGIN * LEAST_NOISE) + self._log_spread

    def _vanished_log_scale(self) -> float:
        return math.log(VANISHED) + self._log_spread

    def _log_of_smallest_spread(self) -> float:
        """The log of the spread that the noise is part of, over that of all the residuals.

        Firms' effects, or a few very inefficient rows, can make the residuals vastly larger than
        the noise. Floors must not grow with those. The result is 0 unless the ratio is small.
        """
        if self.panel and not self.within:
            residuals = self.within_fit().residuals
            spread = math.sqrt(residuals @ residuals / max(self.n_obs - self.n_firms, 1))
        else:
            spread = float(np.abs(self.y).sum()) / self.n_obs / half_normal.MEAN
        return math.log(max(spread, LEAST_SPREAD)) if spread < SMALL_SPREAD else 0.0

    # ---- The search

    def few_starts(self) -> list[np.ndarray]:
        """The starts that find most maxima, for a search that is repeated many times."""
        return self.starts()

    def highest_climb(self, starts: Iterable[np.ndarray], enough: float) -> Maximum:
        """The best of the searches from these starts, each of which may leave ``enough`` undone."""
        climbs = (self.search(start, enough) for start in starts)
        return max(climbs, key=lambda climb: np.nan_to_num(climb.loglik, nan=-math.inf))

    def is_noiseless(self, point: np.ndarray) -> bool:
        """Whether the noise has vanished at a point, in the typical row."""
        return bool(point[self.places["sigma_v"].start] < self.noiseless_log_scale())

    def may_be_noiseless(self, best: Maximum) -> bool:
        """Whether the edge without noise could be higher than a maximum."""
        log_noise = best.point[self.places["sigma_v"].start] - self._log_spread
        has_little_noise = log_noise < math.log(LITTLE_NOISE)
        return self.n_obs <= (EVER_TO_EDGE if has_little_noise else ALWAYS_TO_EDGE)

    def refined(self, solution: Solution) -> Maximum:
        """The maximum to full accuracy. The model is left with the ``fineness`` that it needs."""
        maximum = solution.maximum if self.is_exact else self._with_fine_quadrature(solution)
        edges = self.edges(maximum, solution.absent) if self.fineness > 1 else solution.edges
        if not self.is_exact and any(edge.standing != Standing.SOUND for edge in edges):
            return Maximum(maximum.point, self.height(maximum.point), converged=True)
        return super().refined(Solution(maximum, solution.absent, edges))

    def _with_fine_quadrature(self, solution: Solution) -> Maximum:
        """Double ``fineness``, and climb again, for as long as that changes the log-likelihood."""
        maximum = solution.maximum
        tolerance = QUADRATURE_TOLERANCE * max(1, self.n_obs / 1000)
        while self.fineness < MOST_FINENESS:
            self.fineness *= 2
            if abs(self.height(maximum.point).loglik - maximum.loglik) < tolerance:
                self.fineness //= 2
                break
            maximum = self.search_with_fixed(
                maximum.point, self.fixed_values_without(solution.absent)
            )
        return maximum

    # ---- The report

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        columns = self.predictions(self.indices_at(solution.maximum.point), solution.absent)
        if self.within:
            columns["effect"] += self._mean_residual_of_firm(estimate.params)
        estimate._fitted = self.fitted(estimate.params, columns)
        estimate._is_of_deviations = self.within
        estimate._n_parameters = len(self.names)
        row_intervals.add_predictions(estimate, columns, self.panel)
        estimate._efficiency_after = functools.partial(self._efficiency_after, solution)

        headings: dict[str, str] = {}
        for key, index in self.indices.items():
            headings |= dict.fromkeys(index.names, self.heading_of(key))
        estimate._headings = headings

    def heading_of(self, key: str) -> str:
        """The heading under which a table puts the parameters of an index."""
        return _HEADINGS.get(key, "Inefficiency")

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        """The height of the frontier, which for fixed effects is each firm's own."""
        if self.within:
            return self.regression.with_effects(params, columns["effect"])
        return self.regression.linear(params)

    def predicted_noise(self, solution: Solution) -> np.ndarray | None:
        if not self.panel:
            return None
        return self.y - self.indices_at(solution.maximum.point)["frontier"]

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        assert not isinstance(plausible, Average)
        columns = row_intervals.predictions_in(estimate)
        at_profile_ends = [self.predictions(self.indices_at(point), ()) for point in plausible]
        row_intervals.along_profiles(estimate, at_profile_ends, self.panel)
        if at_profile_ends:
            mean_efficiency.remark_on_the_law(estimate, columns, self.is_exponential)

    def _mean_residual_of_firm(self, params: Mapping[str, float]) -> np.ndarray:
        """For each row, its firm's mean of the response less the slopes' part, in data units."""
        regression = self.regression
        slopes = np.array([params.get(name, 0.0) for name in regression.names])
        residuals = regression.y - regression.x @ slopes
        return residuals - self.deviations(residuals)

    def _efficiency_after(self, solution: Solution, move: Mapping[str, float]) -> np.ndarray:
        """Each row's efficiency, once the parameters in ``move`` have made those small moves."""
        point = solution.maximum.point
        moves = [move.get(name, 0.0) for name in self.names]
        with np.errstate(all="ignore"):
            jacobian = np.nan_to_num(self.parameters(point)[1])
            norms = np.maximum(np.linalg.norm(jacobian, axis=1), LEAST_DIVISOR)
            step = np.linalg.lstsq(jacobian / norms[:, None], moves / norms, rcond=MOVE_RCOND)[0]
            for edge in solution.edges:
                step[list(edge.fixed_coordinates)] = 0.0
            return self.predictions(self.indices_at(point + step), solution.absent)["efficiency"]


def share_by_skewness(values: np.ndarray) -> float:
    """The share of some values' variance that a half-normal needs, to give them their skewness.

    It is for a start, and so is kept away from 0 and 1.
    """
    centred = values - values.mean()
    variance = float(centred @ centred) / len(values)
    third_moment = float((centred * centred) @ centred) / len(values)
    skewness = third_moment / max(variance**1.5, LEAST_DIVISOR)
    share = max(skewness / half_normal.SKEWNESS, 0) ** (2 / 3)
    return min(max(share, LEAST_STARTING_SHARE), MOST_STARTING_SHARE)


def spans_constant(column_means: np.ndarray) -> bool:
    """Whether uncorrelated columns with a mean square of 1, and these means, span a constant."""
    return bool(column_means @ column_means > 1 - SPAN_TOLERANCE)


def ranks(values: np.ndarray) -> np.ndarray:
    """Each value's rank. Draws are dealt to rows by rank, so the data's order does not matter."""
    return np.argsort(np.argsort(values))
