"""Pitt and Lee's model III in the coordinates of its search, with its edges and its report.

A firm's inefficiencies in the periods are normal with the covariance Sigma, truncated so that all
are positive. The search runs on the least-squares residuals, scaled to unit variance and signed so
that inefficiency raises them. Its points are as in ``CorrelatedInefficiency``.
"""

import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import CORRELATION, POSITIVE, Errors, Role
from simlab.estimate.plans import Plan
from simlab.estimators.pitt_lee_correlated.likelihood import CorrelatedInefficiency
from simlab.families.frontiers import half_normal, least_squares_fit, row_intervals
from simlab.families.frontiers.efficiency import all_efficient, unit_columns
from simlab.families.frontiers.model import EVER_TO_EDGE, LITTLE_NOISE
from simlab.inference.covariance import Kind
from simlab.inference.designs import Design
from simlab.inference.likelihood import ON_LIMIT
from simlab.inference.profile import Summit
from simlab.inference.regression import Regression
from simlab.likelihood.averaging import Average
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.formula import FormulaModel, coefficient_roles
from simlab.numerics.optimizer import Maximum
from simlab.numerics.steps import Height, Region

# sigma_v and the diagonal of Sigma's factor stop at this fraction of the residuals' scale, so that
# the covariances stay invertible.
FLOOR = 0.01
# The coordinates are of order 1, so no step moves one by more than this.
LONGEST_STEP = 0.5
# A sigma_u this many times the residuals' scale is running off to infinity.
RUNAWAY = 10.0
# A search starts with about half of the variance as noise.
STARTING_SIGMA_V = 0.7

# With fewer firms, or a larger sigma_v / sigma_u, intervals cover too little in simulations.
FEW_FIRMS = 200
MUCH_NOISE = 0.5
# Searches along one flat ridge end less than this apart.
ANOTHER_MAXIMUM = 0.1

# With up to this many firms, the edge without noise is always searched for.
ALWAYS_TO_EDGE = 40
# That search first holds sigma_v at this small value, and climbs only until a step promises less
# than ENOUGH_NEAR_EDGE.
NEAR_EDGE_SIGMA_V = 0.05
ENOUGH_NEAR_EDGE = 0.01
# The rest of the way gains about a point for each row that ends on the frontier. So the search goes
# on if it is below the best by less than the number of slopes plus this margin.
EDGE_MARGIN = 3

# The complex-step method takes no difference, so its step can be small enough to leave no error.
COMPLEX_STEP = 1e-20j
INVERSE_STEP = 1e20

_ENDLESS = "an endless Sigma"
_ENDLESS_NOTE = (
    "The likelihood keeps rising as Sigma grows and its correlations turn negative, so "
    "Sigma is not identified. The slopes and efficiencies still are."
)
_SINGULAR_NOTE = (
    "The maximum is on the boundary where Sigma is singular, as it is in model I. The "
    "correlations get no standard error, and the others are only a guide."
)
_NO_NOISE_NOTE = "The maximum is at sigma_v = 0. The standard errors are only a guide."
_DOUBTFUL_NOTE = (
    "With this few firms or this much noise, the model can hardly tell noise from "
    "inefficiency. In simulations, the 95% intervals then miss up to 1 time in 7, and "
    "more often if inference is wald."
)


class _Floors(NamedTuple):
    """Which floors a point is on."""

    is_singular: bool  # some diagonal entry of Sigma's factor
    is_noiseless: bool  # sigma_v


class Correlated(FormulaModel):
    """Model III for a production frontier, or for a ``cost`` frontier."""

    region: Region

    def __init__(self, regression: Regression, cost: bool) -> None:
        panel = regression.panel
        periods = range(1, len(panel.periods) + 1)
        self.scales = [f"sigma_u{t}" for t in periods]
        self.correlations = [f"rho_{s}{t}" for s, t in itertools.combinations(periods, 2)]
        n_params = len(regression.names) + len(self.scales) + len(self.correlations) + 1
        if panel.n_firms <= n_params:
            problem = f"{panel.n_firms} firms are too few for {n_params} parameters."
            raise InputError(f"{problem} Add data.")

        super().__init__(regression, panel)
        roles: list[tuple[str, Role]] = coefficient_roles(regression.names, "slope")
        roles += [(name, "scale") for name in self.scales]
        roles += [(name, "effect") for name in self.correlations]
        self.name_parameters([*roles, ("sigma_v", "scale")])
        self.limits = dict.fromkeys([*self.scales, "sigma_v"], POSITIVE)
        self.limits |= dict.fromkeys(self.correlations, CORRELATION)

        self.cost = cost
        self._sign = 1 if cost else -1
        self._y = self._sign * self.ols.residuals / self.ols.sigma
        self.constant = -self.n_obs * math.log(self.ols.sigma)
        is_observed = panel.wide(np.ones(self.n_obs, dtype=bool))
        self.density = CorrelatedInefficiency(panel.wide(self._y), panel.wide(self.x), is_observed)

        has_floor = np.zeros(n_params, dtype=bool)
        has_floor[self.density.root_entries] = np.equal(*self.density.lower)  # the diagonal
        has_floor[self.density.sigma_v_index] = True
        normals = np.eye(n_params)[has_floor]
        self.region = Region(normals, np.full(len(normals), FLOOR), np.full(n_params, LONGEST_STEP))

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.density.by_firm(point)

    def start(self) -> np.ndarray:
        """The point at which half of the variance is u's, and its correlations are 1/2."""
        return self._point_with(u_share=0.5, correlation=0.5)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, with their derivatives by the complex-step method."""
        moved_points = [point + COMPLEX_STEP * unit for unit in np.eye(len(point))]
        changes = np.array([self._parameter_values(moved).imag for moved in moved_points])
        return self._parameter_values(point), INVERSE_STEP * changes.T

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """A search from each start, which is given at least the height of least squares.

        Sigma stops just short of 0, so a climb toward least squares ends a little below it.
        """
        least_squares = Height(least_squares_fit.standard_loglik(self.n_obs))
        climbs = []
        for climb in super().climbs(starts):
            if climb.loglik > least_squares.loglik:
                climbs.append(climb)
            else:
                climbs.append(Maximum(climb.point, least_squares, converged=True))
        return climbs

    def further_climbs(self, best: Maximum, gains: Mapping[Hashable, float]) -> Iterator[Maximum]:
        """With few firms, a search can stop at a singular Sigma though a higher maximum is inside.

        So another then starts from uncorrelated periods.
        """
        if self.n_firms < FEW_FIRMS and self._floors_met(best.point).is_singular:
            climb = self.search(self._point_with(u_share=0.9, correlation=0.0))
            if climb.loglik > best.loglik + ANOTHER_MAXIMUM:
                yield climb

    def climbs_to_edges(self, best: Maximum) -> Iterator[Maximum]:
        """With few firms or little noise, the edge without noise may be higher beyond a valley."""
        sigma_v_index = self.density.sigma_v_index
        has_little_noise = best.point[sigma_v_index] < LITTLE_NOISE and self.n_obs <= EVER_TO_EDGE
        if not (self.n_firms <= ALWAYS_TO_EDGE or has_little_noise):
            return
        for u_share, correlation in itertools.product((0.9, 0.99), (0.5, 0.95)):
            start = self._point_with(u_share, correlation)
            climb = self.search_with_fixed(
                start, {sigma_v_index: NEAR_EDGE_SIGMA_V}, ENOUGH_NEAR_EDGE
            )
            if climb.loglik > best.loglik - EDGE_MARGIN - len(self.slopes):
                yield self.search(climb.point)

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        """This model's point with the same errors as a point of one with fewer regressors."""
        ratio = smaller.ols.sigma / self.ols.sigma
        n_betas = len(smaller.slopes)
        smaller_errors = smaller._y - smaller.x @ point[:n_betas]
        frontier = self._y - ratio * smaller_errors
        return np.r_[frontier @ self.x / self.n_obs, ratio * point[n_betas:]]

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        if self._is_least_squares(maximum):
            values = dict.fromkeys(self.scales, 0.0) | dict.fromkeys(self.correlations, math.nan)
            edge = Edge("sigma_u = 0", values=values)
            return [least_squares_fit.as_least_squares(edge, self, self.cost)]

        floors = self._floors_met(maximum.point)
        sigma_u = np.linalg.norm(self.density.root(maximum.point), axis=1)
        edges = []
        if floors.is_singular:
            edges.append(Edge("a singular Sigma", _SINGULAR_NOTE, withheld=self.correlations))
        if sigma_u.max() > RUNAWAY:
            edges.append(Edge(_ENDLESS, _ENDLESS_NOTE, withheld=self.scales + self.correlations))
        if floors.is_noiseless:
            edge = Edge("sigma_v = 0", _NO_NOISE_NOTE, {"sigma_v": 0.0}, withheld=["sigma_v"])
            edges.append(replace(edge, standing=Standing.FRAGILE))
        return edges

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if self._is_least_squares(solution.maximum):
            return least_squares_fit.least_squares_errors(self, kind)
        return self.errors(solution.maximum, kind, clusters=self.clusters_for(kind))

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        estimate._fitted = self.regression.linear(estimate.params)
        if self._is_least_squares(solution.maximum):
            row_intervals.add_predictions(estimate, all_efficient(self.n_obs), self.panel)
            return
        predictions = self._predictions(solution.maximum.point)
        row_intervals.add_predictions(estimate, predictions, self.panel)

        mean_sigma_u = np.mean([estimate.params[name] for name in self.scales])
        has_much_noise = estimate.params["sigma_v"] > MUCH_NOISE * mean_sigma_u
        if solution.maximum.converged and (self.n_firms < FEW_FIRMS or has_much_noise):
            estimate.notes = [*estimate.notes, _DOUBTFUL_NOTE]

    def summit(self, solution: Solution) -> Summit:
        return Summit(self, solution.maximum.point, solution.loglik)

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        assert not isinstance(plausible, Average)
        predictions = [self._predictions(point) for point in plausible]
        row_intervals.along_profiles(estimate, predictions, self.panel)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        """How to draw samples, or None for an endless Sigma.

        Hardly any draw from that is positive in every period.
        """
        if _ENDLESS in estimate.boundary:
            return None
        design = Design(self.regression, estimate, options)
        design.add_formula()
        design.refit["cost"] = self.cost
        return design.plan("fitted-correlated", {"cost": self.cost}, "random")

    def _point_with(self, u_share: float, correlation: float) -> np.ndarray:
        """The point at which u has this share of the variance, and the errors have mean 0."""
        sigma_u = math.sqrt(u_share) / half_normal.SD
        correlations = (1 - correlation) * np.eye(self.density.n_periods) + correlation
        root = sigma_u * np.linalg.cholesky(correlations)
        # The columns of x are orthogonal, so their means are the coefficients that give a constant.
        beta = -half_normal.MEAN * sigma_u * self.x.mean(axis=0)
        return np.concatenate([beta, root[self.density.lower], [STARTING_SIGMA_V]])

    def _floors_met(self, point: np.ndarray) -> _Floors:
        *diagonal_on_floor, sigma_v_on_floor = self.region.slack(point) < ON_LIMIT
        return _Floors(any(diagonal_on_floor), sigma_v_on_floor)

    def _is_least_squares(self, maximum: Maximum) -> bool:
        return maximum.loglik <= least_squares_fit.standard_loglik(self.n_obs)

    def _predictions(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of each row's efficiency and inefficiency, with their intervals."""
        panel = self.regression.panel
        by_firm_and_period = self.density.predictions(point, self.ols.sigma)
        return unit_columns(*by_firm_and_period[:, panel.firm, panel.period])

    def _parameter_values(self, point: np.ndarray) -> np.ndarray:
        """The parameters in the data's units. The point may be complex."""
        ols = self.ols
        to_coefficients = self._sign * ols.sigma * math.sqrt(len(self.x)) * ols.transform
        coefficients = ols.coefficients + to_coefficients @ point[self.density.betas]

        root = self.density.root(point)
        sigma = root @ root.T
        sigma_u = np.sqrt(sigma.diagonal())
        rho = (sigma / np.outer(sigma_u, sigma_u))[np.triu_indices(len(sigma), 1)]
        sigma_v = point[self.density.sigma_v_index]
        return np.concatenate([coefficients, ols.sigma * sigma_u, rho, [ols.sigma * sigma_v]])
