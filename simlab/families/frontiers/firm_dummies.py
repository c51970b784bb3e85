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
from simlab.families.frontiers.no_noise import noise_edge
from simlab.inference.covariance import Kind
from simlab.inference.profile import Summit
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge, Solution, Standing
from simlab.likelihood.indexed import Indices
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Derivatives, Height

# The widths over which the kinks are smoothed. Each is a fifth of the last, so that its search
# starts near its top, and the final one is negligible beside the residuals' spread of 1.
SMOOTHING_WIDTHS = 0.2 ** np.arange(1, 12)
# Each of those searches may leave only this much unclimbed, since the limit is reported as exact.
SEARCH_TOLERANCE = 1e-9

_BIASED = (
    "With a dummy for each firm, sigma_u and sigma_v are biased unless there are dozens of "
    "periods, and no interval allows for that. The method within has no such bias."
)
_NOISELESS = (
    "The maximum is at sigma_v = 0, a frontier without noise on which each firm's best row lies. "
    "The usual standard errors and tests do not hold there, so none is given."
)


class Dummies(FirmTerm):
    """The frontier with a dummy for each firm.

    Without noise, each dummy fits a row exactly. That gains about a point for every firm, whatever
    the truth, so the edge is reported only if the search finds no other maximum.
    """

    def __init__(self, regression: Regression, cost: bool) -> None:
        super().__init__(regression, cost, "dummies")
        self.constant = -self.n_obs * math.log(self.unit)

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        if not self.is_noiseless(point):
            return []
        edge = noise_edge(self, standing=Standing.SPURIOUS)
        return [replace(edge, note=_NOISELESS, values={"sigma_v": 0.0})]

    def refined(self, solution: Solution) -> Maximum:
        """If the search was heading for the limit without noise, that is solved exactly."""
        if not self.is_noiseless(solution.maximum.point):
            return super().refined(solution)
        frontier = self.x @ self._slopes_without_noise()
        variance = np.mean(self._distances_from_best(frontier) ** 2)  # sigma_u^2
        point = self.point_of(frontier=frontier, sigma_u=math.log(variance) / 2, sigma_v=-np.inf)
        loglik = self.n_obs * (math.log(2 / math.pi / variance) - 1) / 2
        return Maximum(point, Height(loglik), converged=True)

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        if self.is_noiseless(solution.maximum.point):
            return Errors(self.names, np.full((1, len(self.names)), math.nan), self.limits)
        return super().errors_at(solution, kind)

    def summit(self, solution: Solution) -> Summit | None:
        if self.is_noiseless(solution.maximum.point):
            return None
        return super().summit(solution)

    def predictions(self, indices: Indices, absent: Collection[str]) -> dict[str, np.ndarray]:
        is_noiseless = indices["sigma_v"] < self.noiseless_log_scale()
        if not is_noiseless:
            return super().predictions(indices, absent)
        u = self.unit * self._distances_from_best(indices["frontier"])
        mean_u_of_firm = u - self.deviations(u)
        return unit_columns(np.exp(-u), u, u, u) | {"effect": -self.sign * mean_u_of_firm}

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        super().add_details(estimate, solution)
        estimate._is_of_deviations = False
        estimate._n_parameters = len(self.names) + self.n_firms
        estimate.notes = [*estimate.notes, _BIASED]

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self.is_noiseless(solution.maximum.point):
            estimate.p_values = {}
            estimate._boundary_tests = ()

    def _slopes_without_noise(self) -> np.ndarray:
        """The slopes that minimise the squared distances of the rows from their firms' best."""
        slopes = np.zeros(self.x.shape[1])
        if not len(slopes):
            return slopes
        for width in SMOOTHING_WIDTHS:
            height = functools.partial(_smoothed_fit, self.x, self.y, self.regression.panel, width)
            slopes = maximize(height, slopes, enough=SEARCH_TOLERANCE).point
        return slopes

    def _distances_from_best(self, frontier: np.ndarray) -> np.ndarray:
        """Each row's error less the lowest error of its firm."""
        panel = self.regression.panel
        errors = self.y - frontier
        return errors - _firm_minima(errors, panel)[panel.firm]


def _firm_minima(errors: np.ndarray, panel: Panel) -> np.ndarray:
    minima = np.full(panel.n_firms, np.inf)
    np.minimum.at(minima, panel.firm, errors)
    return minima


def _smoothed_fit(
    x: np.ndarray, y: np.ndarray, panel: Panel, width: float, slopes: np.ndarray
) -> Height:
    """Minus half of the sum of squared distances, with each firm's minimum smoothed over ``width``.

    A firm's T errors have mean 0, so its squared distances add up to sum(e^2) + T min(e)^2. Its
    *depth* is a smooth version of -min(e): width log sum(exp(-e / width)).
    """
    errors = y - x @ slopes
    minima = _firm_minima(errors, panel)
    terms = np.exp((minima[panel.firm] - errors) / width)
    totals = panel.sums(terms)
    depths = width * np.log(totals) - minima
    shares = terms / totals[panel.firm]

    def derivatives() -> Derivatives:
        depth_gradients = panel.sums(x * shares[:, None])
        weights = panel.sizes * depths
        gradient = errors @ x - weights @ depth_gradients

        centred_x = x - depth_gradients[panel.firm]
        depth_hessian = (centred_x.T * (shares * weights[panel.firm] / width)) @ centred_x
        hessian = -x.T @ x - (depth_gradients.T * panel.sizes) @ depth_gradients - depth_hessian
        return gradient, hessian

    return Height(-(errors @ errors + panel.sizes @ depths**2) / 2, derivatives=derivatives)
