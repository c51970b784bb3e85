"""What the frontiers share: their coordinates, the edge without noise, and their predictions."""

import functools
import math
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np

from dgp.errors import InputError, listing
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.fitted import Fitted
from simlab.families.frontiers import half_normal, mean_efficiency, row_intervals
from simlab.families.frontiers.robust_skew import p_value_of_skew
from simlab.families.frontiers.scaling_factors import Path
from simlab.inference.regression import Regression
from simlab.likelihood.averaging import Average
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indexed import IndexModel, Indices
from simlab.likelihood.indices import (
    OF_A_SCALE_WITH_TERMS,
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
# The quadrature is refined until doubling its nodes moves the log-likelihood by less than this.
ACCURATE, FINEST = 2e-5, 8
# The edge sigma_v = 0 is searched for in samples up to the first size, and up to the second if the
# noise has less than ``LITTLE_NOISE`` of the spread. Elsewhere it is far below the maximum.
ALWAYS_TO_EDGE, EVER_TO_EDGE, LITTLE_NOISE = 200, 5000, 1 / 3

_HEADINGS = {
    "frontier": "Frontier",
    "sigma_v": "Noise",
    "noise_df": "Noise",
    "sigma_w": "Firm effects",
    "rho": "Selection",
}


class FrontierModel(IndexModel):
    """The search runs on least-squares residuals ``y`` of unit variance, signed so that u raises
    them. ``is_exact`` says that the likelihood has a closed form."""

    is_exact, fineness, is_exponential = True, 1, False
    has_mean, allows_noise_terms = False, True
    path: Path | None = None

    def __init__(
        self, regression: Regression, panel: Panel | None, cost: bool, within: bool = False
    ) -> None:
        super().__init__(regression, panel, within)
        self.cost, self.sign = cost, 1.0 if cost else -1.0
        n_free = self.n_obs - self.n_effects
        self.unit = math.sqrt(self.ols.ssr / n_free)
        self.y = self.ols.residuals * (self.sign / self.unit)
        self.constant = -n_free * math.log(self.unit)
        self._log_spread = self._log_of_smallest_spread()

    @abstractmethod
    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        """The columns of ``units``."""

    @functools.cached_property
    def skewness(self) -> float:
        """Of the least-squares residuals, with the sign that inefficiency makes positive."""
        return float((self.y * self.y) @ self.y) / self.n_obs

    def p_value_of_skew(self, among: Literal["rows", "firms", "deviations"]) -> float:
        """Of the least-squares residuals, of each firm's mean, or of the deviations from it."""
        if among == "firms":
            return p_value_of_skew(self.regression.panel.means(self.y), None, self.clusters())
        groups = self.regression.clusters(by_firm=False) if self.cluster_name else None
        if among == "rows":
            return p_value_of_skew(self.y, self.x, groups)
        x, y = self.deviations(self.x), self.deviations(self.y)
        return p_value_of_skew(y - x @ np.linalg.lstsq(x, y, rcond=1e-8)[0], None, groups)

    def few_starts(self) -> list[np.ndarray]:
        """Those that find most maxima, for a search that is repeated many times."""
        return self.starts()

    def of_other_rows(self, regression: Regression, path: Path | None) -> Self:
        """The same kind of model with other terms, if it tests the effects on u."""
        raise NotImplementedError

    def with_other_law(self) -> Self | None:
        """The same model with the nearest rival to its distribution of u, if it has one."""
        return None

    def copy(self) -> Self:
        """One that shares the data."""
        other = object.__new__(type(self))  # copy.copy would be a twentieth of a refit
        vars(other).update(vars(self))
        return other

    def with_noise(self, noise: np.ndarray) -> Self:
        """The same model of a response that is this noise. Only its likelihood may be used."""
        other = self.copy()
        vars(other).pop("skewness", None)
        residuals = self.ols.refitted(self.deviations(noise) if self.within else noise).residuals
        other.y = residuals / -math.sqrt(residuals @ residuals / (self.n_obs - self.n_effects))
        return other

    def with_drawn_noise(self, sizes: Any, order: np.ndarray, rng: np.random.Generator) -> Self:
        """The same for normal noise, which is dealt to the rows in this order."""
        return self.with_noise(sizes * rng.standard_normal(self.n_obs)[order])

    def frontier_index(self, prefix: str = "") -> Index:
        """The index that is taken from ``y`` to give the errors."""
        transform = self.sign * self.unit * math.sqrt(self.n_obs) * self.ols.transform
        roles = coefficient_roles(self.slopes, "slope", prefix)
        return Index(roles, self.x, transform, self.ols.coefficients)

    def scale_index(self, name: str, of_firms: bool = False, terms: Columns | None = None) -> Index:
        """That of a scale which may vanish."""
        level = OF_A_SCALE_WITH_TERMS
        if terms is None or is_constant(terms):
            level = self._log_vanished(), 4.0
        return log_scale(name, self.unit, terms, level, of_firms)

    def terms_of_firms(self, option: str, reason: str) -> Columns | None:
        """An option's terms for each observation. ``reason`` says why that is a firm."""
        terms = self.regression.extra.get(option)
        if not (terms and self.panel):
            return terms
        means = self.panel.means(terms[0])
        gaps = np.abs(terms[0] - means[self.panel.firm]).max(axis=0)
        if varying := np.array(terms[1])[gaps > 1e-9 * np.abs(means).max(axis=0)].tolist():
            raise InputError(
                f"{varying[0]} varies within a firm, but {reason}. "
                "Use the firm's mean or its first value.",
                option,
            )
        return means, terms[1]

    def per_row(self, values: Any) -> Any:
        """Repeat each observation's value on its rows."""
        return values[self.panel.firm] if self.panel and np.size(values) > 1 else values

    def noise_index(self, name: str = "sigma_v", terms: Columns | None = None) -> Index:
        """That of sigma_v, whose floor lies a little beyond where it counts as 0."""
        floor = self.log_noiseless() - math.log(5 if self.is_exact else 2)
        return log_scale(name, self.unit, terms, (floor, 4.0))

    def smallest_log_scale(self) -> float:
        return self._log_spread

    def log_noiseless(self) -> float:
        """Below this index, there is no noise."""
        return (
            self._log_vanished() if self.is_exact else math.log(2 * LEAST_NOISE) + self._log_spread
        )

    def noise_edge(
        self,
        key: str = "sigma_v",
        standing: Standing = Standing.FRAGILE,
        regular: Sequence[str] = (),
    ) -> Edge:
        """The edge on which this scale of noise is 0. Only ``regular`` parameters keep errors."""
        place, names = self.places[key], self.indices[key].names
        is_reached = self.is_exact and len(names) == 1
        how = f"The maximum is at {key} = 0, a frontier without noise."
        if not is_reached:
            how = (
                f"The likelihood keeps rising as {key} falls toward 0, a frontier without noise, "
                "and the search stops just short of that."
            )
        note = (
            f"{how} The few rows that lie on the frontier decide its coefficients, and all of each "
            "other row's distance counts as inefficiency. The usual standard errors do not hold "
            "there, so none is given"
        )
        note += (
            f" but those of {listing(regular)}, which take the frontier as known."
            if regular
            else "."
        )
        values = {key: 0.0} if is_reached else {}
        held = range(place.start, place.stop)
        withheld = [name for name in self.names if name not in regular]
        return Edge(f"{key} = 0", note, values, withheld, held, standing)

    def may_be_noiseless(self, best: Maximum) -> bool:
        """Whether the edge without noise could be higher than a maximum."""
        log_noise = best.point[self.places["sigma_v"].start] - self._log_spread
        return self.n_obs <= (
            EVER_TO_EDGE if log_noise < math.log(LITTLE_NOISE) else ALWAYS_TO_EDGE
        )

    def climbs_toward_no_noise(
        self, best: Maximum, start: np.ndarray, key: str = "sigma_v"
    ) -> Iterator[Maximum]:
        """Hold the noise at less and less, since a valley lies between a maximum and that edge."""
        place, point = self.places[key].start, start
        floor = self.box.low[place]
        for log_noise in np.arange(math.log(0.1) + self._log_spread, floor, -math.log(5)):
            if log_noise < point[place]:
                climb = self.climb_holding(point, {place: log_noise}, 0.01)
                # The rest of the way gains about a point for each row that ends on the frontier.
                if not climb.loglik > best.loglik - 3 - len(self.slopes):
                    return
                point = climb.point
        yield self.search(self.climb_holding(point, {place: floor}, 1e-3).point, 1e-4)

    def levels_of(self, smaller: Self, point: np.ndarray, logs: Sequence[str]) -> Indices:
        """Another model's indices in this one's units. ``logs`` are those that are log sizes."""
        levels, ratio = smaller.at(point), smaller.unit / self.unit
        for key in logs:
            levels[key] = levels[key] + math.log(ratio)
        for prefix in self.slope_prefixes():
            errors = smaller.y - levels[f"{prefix}frontier"]
            levels[f"{prefix}frontier"] = self.y - ratio * errors
        return levels

    def refined(self, solution: Solution) -> Maximum:
        """The model is left with the ``fineness`` that it needs."""
        maximum, allowed = solution.maximum, ACCURATE * max(1, self.n_obs / 1000)
        while not self.is_exact and self.fineness < FINEST:
            self.fineness *= 2
            if abs(self.height(maximum.point).loglik - maximum.loglik) < allowed:
                self.fineness //= 2
                break
            maximum = self.climb_holding(maximum.point, self.held_without(solution.absent))
        edges = self.edges(maximum, solution.absent) if self.fineness > 1 else solution.edges
        if not self.is_exact and any(edge.standing != Standing.SOUND for edge in edges):
            return Maximum(maximum.point, self.height(maximum.point), converged=True)
        return super().refined(Solution(maximum, solution.absent, edges))

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        columns = self.predictions(self.at(solution.maximum.point), solution.absent)
        if self.within:
            regression = self.regression
            slopes = np.array([estimate.params.get(name, 0.0) for name in regression.names])
            residuals = regression.y - regression.x @ slopes
            columns["effect"] += residuals - self.deviations(residuals)
        estimate._fitted = self.fitted(estimate.params, columns)
        estimate._is_of_deviations, estimate._n_parameters = self.within, len(self.names)
        row_intervals.add_predictions(estimate, columns, self.panel)
        estimate._efficiency_after = functools.partial(self._efficiency_after, solution)
        estimate._headings = {
            name: self.heading_of(key)
            for key, index in self.indices.items()
            for name in index.names
        }

    def heading_of(self, key: str) -> str:
        """Where a table puts the parameters of an index."""
        return _HEADINGS.get(key, "Inefficiency")

    def fitted(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Fitted:
        """The height of the frontier, which for fixed effects is each firm's own."""
        if self.within:
            return self.regression.with_effects(params, columns["effect"])
        return self.regression.linear(params)

    def predicted_noise(self, solution: Solution) -> np.ndarray | None:
        if not self.panel:
            return None
        return self.y - self.at(solution.maximum.point)["frontier"]

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        assert not isinstance(plausible, Average)
        columns = row_intervals.predictions_in(estimate)
        moved = [self.predictions(self.at(point), ()) for point in plausible]
        row_intervals.along_profiles(estimate, moved, self.panel)
        if moved:
            mean_efficiency.remark_on_the_law(estimate, columns, self.is_exponential)

    def _efficiency_after(self, solution: Solution, move: Mapping[str, float]) -> np.ndarray:
        """Each row's, once some parameters have made a small move."""
        point = solution.maximum.point
        moves = [move.get(name, 0.0) for name in self.names]
        with np.errstate(all="ignore"):
            jacobian = np.nan_to_num(self.parameters(point)[1])
            sizes = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-300)
            step = np.linalg.lstsq(jacobian / sizes[:, None], moves / sizes, rcond=1e-10)[0]
            step[[place for edge in solution.edges for place in edge.held]] = 0.0
            return self.predictions(self.at(point + step), solution.absent)["efficiency"]

    def _log_vanished(self) -> float:
        return math.log(VANISHED) + self._log_spread

    def _log_of_smallest_spread(self) -> float:
        """The spread that the noise is part of, over that of all the residuals.

        Firms' effects, or a few very inefficient rows, can make the residuals vastly larger than
        the noise. Floors must not grow with those.
        """
        if self.panel and not self.within:
            x, y = self.deviations(self.x), self.deviations(self.y)
            left = y - x @ np.linalg.lstsq(x, y, rcond=1e-8)[0]
            spread = math.sqrt(left @ left / max(self.n_obs - self.n_firms, 1))
        else:
            spread = float(np.abs(self.y).sum()) / self.n_obs / half_normal.MEAN
        return math.log(max(spread, 1e-6)) if spread < 0.25 else 0.0


def share_by_skewness(values: np.ndarray) -> float:
    """A half-normal's share of some values' variance, kept away from 0 and 1."""
    centred = values - values.mean()
    variance = float(centred @ centred) / len(values)
    skewness = float((centred * centred) @ centred) / len(values) / max(variance**1.5, 1e-300)
    return min(max(max(skewness / half_normal.SKEWNESS, 0) ** (2 / 3), 0.2), 0.85)


def ranks(values: np.ndarray) -> np.ndarray:
    """Draws are dealt to rows in this order, so that the order of the data does not matter."""
    return np.argsort(np.argsort(values))
