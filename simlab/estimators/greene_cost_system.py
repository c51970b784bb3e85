"""The translog cost system with the cost error independent of the share errors."""

import math

import numpy as np
import pandas as pd

from simlab.data.roles import Columns
from simlab.estimate import Estimate
from simlab.families.averages import add_units
from simlab.families.cost_systems.coordinates import ComposedError, CovarianceMatrix
from simlab.families.cost_systems.model import SystemModel
from simlab.families.cost_systems.system import CostSystem, check_data, column_roles
from simlab.families.frontiers import half_normal
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile

__all__ = ["check_data", "fit"]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    total_cost: str = "cost",
    outputs: Columns = None,
    prices: Columns = None,
    shares: Columns = None,
    group: str | None = None,
    covariance: Covariance = "bhhh",
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Translog cost system with independent errors, after Greene (Ryu, section 1.5.2).

    total_cost: column of total cost, in levels
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    prices: columns of 2 or 3 input prices, in levels (if left out: w1, w2, ...)
    shares: columns of cost shares, in the order of the prices (if left out: s1, s2, ...)
    group: column by whose values inefficiency is averaged
    covariance: how standard errors are computed
    cluster: column to cluster standard errors by
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    check_data(data, total_cost, outputs, prices, shares, group, cluster)
    roles = column_roles(data, total_cost, outputs, prices, shares)
    model = GreeneModel(CostSystem.from_frame(data, roles))
    maximum = model.search()
    estimate = model.estimate(data, maximum, covariance, cluster)
    coordinates, (sigma_v, _), _ = model.split(maximum.point)
    inefficiency, efficiency = half_normal.conditional_moments(
        model.system.residuals(coordinates)[0], sigma_v, estimate.params["sigma_u"]
    )
    add_units(
        estimate, data, model.system.kept, {"efficiency": efficiency, "u": inefficiency}, group
    )
    model.add_intervals(estimate, maximum, inference)
    return estimate


class GreeneModel(SystemModel):
    """f(epsilon) f(e), with normal share errors (Ryu, eq. 2.4.1)."""

    error = ComposedError(power=3)

    def __init__(self, system: CostSystem) -> None:
        super().__init__(system, np.ones(len(system.rows), dtype=bool))
        self.noise = CovarianceMatrix("e", self.share_covariance)
        self.finish()

    def start(self) -> np.ndarray:
        """Least squares and the moments of its residuals."""
        return np.append(self.shared_start, self.noise.point(self.share_covariance))

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residuals = self.system.residuals(coordinates)
        logliks, by_cost = half_normal.log_density(residuals[0], *scales)
        matrix = self.noise.matrix(own)
        precision = np.linalg.inv(matrix)
        pulls = residuals[1:].T @ precision
        logliks -= 0.5 * (pulls * residuals[1:].T).sum(axis=1)
        logliks -= 0.5 * math.log(np.linalg.det(2 * math.pi * matrix))
        row, column = np.triu_indices(len(matrix))
        by_entry = pulls[:, row] * pulls[:, column] - precision[row, column]
        by_entry[:, row == column] /= 2
        by_coordinate = self.system.coordinate_scores(np.column_stack([by_cost[:, 0], -pulls]))
        return logliks, np.hstack([by_coordinate, by_cost[:, 1:], by_entry @ self.noise.to_entries])

    def own_limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return *self.noise.limits(), np.full(len(self.noise.names), 0.5)

    def own_parameters(self, own: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        values, jacobian = self.noise.parameters(own)
        return dict(zip(self.noise.names, values, strict=True)), jacobian

    def own_boundary(self, own: np.ndarray, no_inefficiency: bool) -> dict[str, float]:
        return self.noise.on_boundary(own)
