"""True fixed effects by dummies (Greene 2005), and the limit sigma_v = 0 where short panels end.

There each firm's effect puts its best row on the frontier, and the slopes minimise the sum of
squared distances from it. That is convex but kinked, so the kinks are smoothed, less and less.
"""

import functools
import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.families.frontiers.efficiency import unit_columns
from simlab.families.frontiers.firm_term import FirmTerm
from simlab.inference.covariance import Kind
from simlab.inference.profile import Summit
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.indexed import Indices
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Height

_BIASED = (
    "With a dummy for each firm, sigma_u and sigma_v are biased unless there are dozens of "
    "periods, and no interval allows for that. The method within has no such bias."
)
_NOISELESS = (
    "The maximum is at sigma_v = 0, a frontier without noise on which each firm's best row lies. "
    "The usual standard errors and tests do not hold there, so none is given."
)


class Dummies(FirmTerm):
    """Without noise, each dummy fits a row exactly. That gains about a point for every firm,
    whatever the truth, so the edge is reported only if the search finds no other maximum."""

    def __init__(self, regression: Regression, cost: bool) -> None:
        super().__init__(regression, cost, "dummies")
        self.constant = -self.n_obs * math.log(self.unit)

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        if not self._is_noiseless(self.at(point)):
            return []
        edge = self.noise_edge(standing=Standing.SPURIOUS)
        return [replace(edge, note=_NOISELESS, values={"sigma_v": 0.0})]

    def refined(self, solution: Solution) -> Maximum:
        """The limit that the search was heading for is solved exactly."""
        if not self._is_noiseless(self.at(solution.maximum.point)):
            return super().refined(solution)
        slopes = np.zeros(self.x.shape[1])
        for softness in 0.2 ** np.arange(1, 12) if len(slopes) else ():
            height = functools.partial(_smoothed, self.x, self.y, self.regression.panel, softness)
            slopes = maximize(height, slopes, enough=1e-9).point
        variance = np.mean(self._distances(self.x @ slopes) ** 2)
        point = self.point_of(
            frontier=self.x @ slopes, sigma_u=math.log(variance) / 2, sigma_v=-np.inf
        )
        loglik = self.n_obs * (math.log(2 / math.pi / variance) - 1) / 2
        return Maximum(point, Height(loglik), converged=True)

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if self._is_noiseless(self.at(solution.maximum.point)):
            return Errors(self.names, np.full((1, len(self.names)), math.nan), self.limits)
        return super().errors_at(solution, kind)

    def summit(self, solution: Solution) -> Summit | None:
        if self._is_noiseless(self.at(solution.maximum.point)):
            return None
        return super().summit(solution)

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        if not self._is_noiseless(indices):
            return super().predictions(indices, absent)
        u = self.unit * self._distances(indices["frontier"])
        return unit_columns(np.exp(-u), u, u, u) | {"effect": -self.sign * (u - self.deviations(u))}

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        super().describe(estimate, solution)
        estimate._is_of_deviations, estimate._n_parameters = False, len(self.names) + self.n_firms
        estimate.notes = [*estimate.notes, _BIASED]

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self._is_noiseless(self.at(solution.maximum.point)):
            estimate.p_values, estimate._boundary_tests = {}, ()

    def _is_noiseless(self, indices: Indices) -> bool:
        return bool(indices["sigma_v"] < self.log_noiseless())

    def _distances(self, frontier: np.ndarray) -> np.ndarray:
        """Of each row from its firm's best."""
        errors, panel = self.y - frontier, self.regression.panel
        return errors - _lowest(errors, panel)[panel.firm]


def _lowest(errors: np.ndarray, panel: Panel) -> np.ndarray:
    lowest = np.full(panel.n_firms, np.inf)
    np.minimum.at(lowest, panel.firm, errors)
    return lowest


def _smoothed(
    x: np.ndarray, y: np.ndarray, panel: Panel, softness: float, point: np.ndarray
) -> Height:
    """A firm's errors have mean 0, so its squared distances add up to sum(e^2) + T min(e)^2."""
    errors = y - x @ point
    lowest = _lowest(errors, panel)
    terms = np.exp((lowest[panel.firm] - errors) / softness)
    totals = panel.sums(terms)
    depth, shares = softness * np.log(totals) - lowest, terms / totals[panel.firm]

    def derivatives() -> tuple[np.ndarray, np.ndarray]:
        slopes, pull = panel.sums(x * shares[:, None]), panel.sizes * depth
        gaps = x - slopes[panel.firm]
        bend = (gaps.T * (shares * pull[panel.firm] / softness)) @ gaps
        return errors @ x - pull @ slopes, -x.T @ x - (slopes.T * panel.sizes) @ slopes - bend

    return Height(-(errors @ errors + panel.sizes @ depth**2) / 2, derivatives=derivatives)
