"""Pitt and Lee's model III in the coordinates of its search, with its edges and its report."""

import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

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

# sigma_v and the diagonal of Sigma's factor stop at this fraction of the residuals' scale.
FLOOR = 0.01
# A sigma_u this many times the residuals' scale is running off to infinity.
RUNAWAY = 10.0
# With fewer firms, or a larger sigma_v / sigma_u, intervals cover too little in simulations.
FEW_FIRMS, MUCH_NOISE = 200, 0.5
# With up to this many firms, the edge without noise is always searched for.
ALWAYS_TO_EDGE = 40
# Searches along one flat ridge end less than this apart.
ANOTHER_MAXIMUM = 0.1

_ENDLESS = "an endless Sigma"


class Correlated(FormulaModel):
    """The search runs on least-squares residuals of unit variance."""

    region: Region

    def __init__(self, regression: Regression, cost: bool) -> None:
        panel, k = regression.panel, len(regression.names)
        numbers = range(1, len(panel.periods) + 1)
        self.scales = [f"sigma_u{t}" for t in numbers]
        self.correlations = [f"rho_{s}{t}" for s, t in itertools.combinations(numbers, 2)]
        if panel.n_firms <= (count := k + len(self.scales) + len(self.correlations) + 1):
            raise InputError(f"{panel.n_firms} firms are too few for {count} parameters. Add data.")
        super().__init__(regression, panel)
        self.cost, self._sign = cost, 1 if cost else -1
        roles: list[tuple[str, Role]] = coefficient_roles(regression.names, "slope")
        roles += [(name, "scale") for name in self.scales]
        roles += [(name, "effect") for name in self.correlations]
        self.name_parameters([*roles, ("sigma_v", "scale")])
        self.limits = dict.fromkeys([*self.scales, "sigma_v"], POSITIVE)
        self.limits |= dict.fromkeys(self.correlations, CORRELATION)
        self.constant = -self.n_obs * math.log(self.ols.sigma)

        self._y = self._sign * self.ols.residuals / self.ols.sigma
        seen = panel.wide(np.ones(self.n_obs, dtype=bool))
        self.density = CorrelatedInefficiency(panel.wide(self._y), panel.wide(self.x), seen)
        bounded = np.concatenate([np.zeros(k, dtype=bool), np.equal(*self.density.lower), [True]])
        normals = np.eye(len(bounded))[bounded]
        self.region = Region(normals, np.full(len(normals), FLOOR), np.full(len(bounded), 0.5))

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.density.by_firm(point)

    def start(self) -> np.ndarray:
        """Half of the variance goes to u, whose correlations start at 1/2."""
        return self._point_with(0.5, 0.5)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives are by the complex-step method."""
        steps = (self._values(point + 1e-20j * unit).imag for unit in np.eye(len(point)))
        return self._values(point), 1e20 * np.array(list(steps)).T

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """Sigma stops just short of 0, so a climb that ends below least squares has that."""
        of_least_squares = Height(least_squares_fit.standard_loglik(self.n_obs))
        return [
            climb
            if climb.loglik > of_least_squares.loglik
            else Maximum(climb.point, of_least_squares, True)
            for climb in super().climbs(starts)
        ]

    def further_climbs(self, best: Maximum, gains: Mapping[Hashable, float]) -> Iterator[Maximum]:
        """With few firms, a singular Sigma can hold a search that a maximum inside is above."""
        *singular, _ = self.region.slack(best.point) < ON_LIMIT
        if self.n_firms < FEW_FIRMS and any(singular):
            climb = self.search(self._point_with(0.9, 0.0))
            if climb.loglik > best.loglik + ANOTHER_MAXIMUM:
                yield climb

    def climbs_to_edges(self, best: Maximum) -> Iterator[Maximum]:
        """With few firms or little noise, the edge without noise may be higher beyond a valley."""
        has_little_noise = best.point[-1] < LITTLE_NOISE and self.n_obs <= EVER_TO_EDGE
        if not (self.n_firms <= ALWAYS_TO_EDGE or has_little_noise):
            return
        for share in (0.9, 0.99):
            for correlation in (0.5, 0.95):
                climb = self.climb_holding(
                    self._point_with(share, correlation), {len(best.point) - 1: 0.05}, 0.01
                )
                # The rest of the way gains about a point for each row that ends on the frontier.
                if climb.loglik > best.loglik - 3 - len(self.slopes):
                    yield self.search(climb.point)

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        ratio, k = smaller.ols.sigma / self.ols.sigma, len(smaller.slopes)
        frontier = self._y - ratio * (smaller._y - smaller.x @ point[:k])
        return np.r_[frontier @ self.x / self.n_obs, ratio * point[k:]]

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        if self._is_least_squares(maximum):
            values = dict.fromkeys(self.scales, 0.0) | dict.fromkeys(self.correlations, math.nan)
            return [
                least_squares_fit.as_least_squares(
                    Edge("sigma_u = 0", values=values), self, self.cost
                )
            ]
        *singular, is_noiseless = self.region.slack(maximum.point) < ON_LIMIT
        edges = []
        if any(singular):
            note = (
                "The maximum is on the boundary where Sigma is singular, as it is in model I. The "
                "correlations get no standard error, and the others are only a guide."
            )
            edges.append(Edge("a singular Sigma", note, withheld=self.correlations))
        if np.linalg.norm(self.density.root(maximum.point), axis=1).max() > RUNAWAY:
            note = (
                "The likelihood keeps rising as Sigma grows and its correlations turn negative, so "
                "Sigma is not identified. The slopes and efficiencies still are."
            )
            edges.append(Edge(_ENDLESS, note, withheld=self.scales + self.correlations))
        if is_noiseless:
            note = "The maximum is at sigma_v = 0. The standard errors are only a guide."
            edge = Edge("sigma_v = 0", note, {"sigma_v": 0.0}, ["sigma_v"])
            edges.append(replace(edge, standing=Standing.FRAGILE))
        return edges

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if self._is_least_squares(solution.maximum):
            return least_squares_fit.least_squares_errors(self, kind)
        return self.errors(solution.maximum, kind, clusters=self.clusters_for(kind))

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        estimate._fitted = self.regression.linear(estimate.params)
        if self._is_least_squares(solution.maximum):
            row_intervals.add_predictions(estimate, all_efficient(self.n_obs), self.panel)
            return
        row_intervals.add_predictions(
            estimate, self._predictions(solution.maximum.point), self.panel
        )
        typical = np.mean([estimate.params[name] for name in self.scales])
        is_doubtful = self.n_firms < FEW_FIRMS or estimate.params["sigma_v"] > MUCH_NOISE * typical
        if is_doubtful and solution.maximum.converged:
            estimate.notes = [
                *estimate.notes,
                "With this few firms or this much noise, the model can hardly tell noise from "
                "inefficiency. In simulations, the 95% intervals then miss up to 1 time in 7, and "
                "more often if inference is wald.",
            ]

    def summit(self, solution: Solution) -> Summit:
        return Summit(self, solution.maximum.point, solution.loglik)

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        assert not isinstance(plausible, Average)
        row_intervals.along_profiles(estimate, list(map(self._predictions, plausible)), self.panel)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        """Hardly any draw of an endless Sigma is positive in every period."""
        if _ENDLESS in estimate.boundary:
            return None
        design = Design(self.regression, estimate, options)
        design.add_formula()
        design.refit["cost"] = self.cost
        return design.plan("fitted-correlated", {"cost": self.cost}, "random")

    def _point_with(self, share: float, correlation: float) -> np.ndarray:
        """The point at which u has this share of the variance, and the errors have mean 0."""
        scale = math.sqrt(share) / half_normal.SD
        correlations = (1 - correlation) * np.eye(self.density.periods) + correlation
        root = scale * np.linalg.cholesky(correlations)
        shift = -half_normal.MEAN * scale * self.x.mean(axis=0)
        return np.concatenate([shift, root[self.density.lower], [0.7]])

    def _is_least_squares(self, maximum: Maximum) -> bool:
        return maximum.loglik <= least_squares_fit.standard_loglik(self.n_obs)

    def _predictions(self, point: np.ndarray) -> dict[str, np.ndarray]:
        panel = self.regression.panel
        by_firm = self.density.predictions(point, self.ols.sigma)
        return unit_columns(*by_firm[:, panel.firm, panel.period])

    def _values(self, point: np.ndarray) -> np.ndarray:
        ols, (n, k), root = self.ols, self.x.shape, self.density.root(point)
        sigma = root @ root.T
        scales, upper = np.sqrt(sigma.diagonal()), np.triu_indices(len(sigma), 1)
        shift = self._sign * ols.sigma * math.sqrt(n) * ols.transform @ point[:k]
        rho = (sigma / np.outer(scales, scales))[upper]
        return np.concatenate(
            [ols.coefficients + shift, ols.sigma * scales, rho, ols.sigma * point[-1:]]
        )
