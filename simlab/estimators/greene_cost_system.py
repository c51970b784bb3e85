"""The translog cost system with the cost error independent of the share errors."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from dgp.parts.corrections import Correction
from simlab.data.roles import ColumnChoice
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.families.averages import add_units
from simlab.families.cost_systems import drawing, normal
from simlab.families.cost_systems.boundaries import Boundary
from simlab.families.cost_systems.coordinates import ComposedError, CovarianceMatrix
from simlab.families.cost_systems.corrections import REPORTED_AT_LIMIT, is_ryus_design
from simlab.families.cost_systems.economics import add_elasticities, add_regularity_notes
from simlab.families.cost_systems.equations import Labels, Rows
from simlab.families.cost_systems.model import SystemModel
from simlab.families.cost_systems.roles import check_data, column_roles, control_terms
from simlab.families.cost_systems.system import CostSystem
from simlab.families.frontiers import half_normal
from simlab.inference.covariance import Covariance, Kind
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.likelihood import corrections
from simlab.likelihood.edges import Solution
from simlab.likelihood.fitting import fit_likelihood
from simlab.numerics.steps import Region

__all__ = ["check_data", "fit"]

CORRECTIONS = [
    Correction(
        2, f"{REPORTED_AT_LIMIT}.", lambda options: not is_ryus_design(options, most_inputs=3)
    ),
    Correction(3, corrections.DISAGREED, corrections.is_not_wald),
]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    total_cost: str = "cost",
    outputs: ColumnChoice = None,
    prices: ColumnChoice = None,
    shares: ColumnChoice = None,
    controls: ColumnChoice = None,
    entity: str | None = None,
    time: str | None = None,
    concave: bool = False,
    group: str | None = None,
    covariance: Covariance = "bhhh",
    cluster: str | None = None,
    inference: ByProfile = "wald",
) -> Estimate:
    """Translog cost system with independent errors, after Greene (Ryu, section 1.5.2).

    total_cost: column of total cost, in levels
    outputs: columns of outputs, in levels (if left out: y1, y2, ...)
    prices: columns of 2 to 10 input prices, in levels (if left out: w1, w2, ...)
    shares: columns of cost shares or expenses, in the prices' order (if left out: s1, s2, ...)
    controls: columns, or terms such as log(size), that shift log cost but not the shares
    entity: column that identifies the firm; standard errors are then clustered by it
    time: column of periods, for a trend in cost and in the shares
    concave: make cost concave in prices at the sample's centre
    group: column by whose values inefficiency is averaged
    covariance: how standard errors are computed; given an entity, bhhh becomes cluster
    cluster: column to cluster standard errors by, instead of the entity
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    check_data(data, total_cost, outputs, prices, shares, group, controls, entity, time, cluster)
    roles = column_roles(data, total_cost, outputs, prices, shares)
    rows = Rows(data, roles, Labels(entity, time, cluster), control_terms(data, controls))
    model = GreeneModel(CostSystem(rows), concave, group)
    return fit_likelihood(model, model.covariance_kind(covariance), inference)


class GreeneModel(SystemModel):
    """A firm's density is f(epsilon) f(e) (Ryu, eq. 2.4.1).

    The cost error epsilon is normal plus half-normal. The share errors e are normal, and the input
    block of a point is their covariance.
    """

    error = ComposedError(power=3)

    def __init__(self, system: CostSystem, concave: bool = False, group: str | None = None) -> None:
        self.system = system
        self.group = group
        self.restriction = system.concavity() if concave else None
        super().__init__(system, is_ordinary=np.ones(len(system.shares), dtype=bool))
        self.covariance = CovarianceMatrix(
            "e", self.residual_covariance, system.order, self.first_input_index
        )
        self.finish_setup(self.covariance.limits)

    def start(self) -> np.ndarray:
        """The point from least squares and the moments of its residuals."""
        return np.append(self.shared_start, self.covariance.point(self.residual_covariance))

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, input_block: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residuals = self.system.residuals(coordinates)
        cost_logliks, cost_scores = half_normal.log_density(residuals[0], *scales)
        by_epsilon, by_scales = cost_scores[:, 0], cost_scores[:, 1:]
        share_density = normal.log_density(residuals[1:].T, self.covariance.matrix(input_block))

        by_residuals = np.column_stack([by_epsilon, share_density.by_errors])
        by_coordinates = self.system.coordinate_scores(by_residuals)
        by_covariance = share_density.by_entries @ self.covariance.to_entries
        scores = np.hstack([by_coordinates, by_scales, by_covariance])
        return cost_logliks + share_density.values, scores

    def input_region(self) -> Region:
        return self.covariance.region()

    def input_parameters(self, input_block: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        values, jacobian = self.covariance.parameters(input_block)
        return dict(zip(self.covariance.names, values, strict=True)), jacobian

    def input_boundaries(self, point: np.ndarray) -> list[Boundary | None]:
        return [self.covariance.boundary(point)]

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        super().add_details(estimate, solution)
        coordinates, scales, _ = self.split(solution.maximum.point)
        add_regularity_notes(estimate, self.system, coordinates)

        sigma_v, _ = scales
        sigma_u = estimate.params["sigma_u"]  # 0 on the boundary, where the point stops just short
        epsilon = self.system.residuals(coordinates)[0]
        inefficiency, efficiency = half_normal.conditional_moments(epsilon, sigma_v, sigma_u)
        rows = self.system.rows
        columns = {"efficiency": efficiency, "u": inefficiency}
        add_units(estimate, rows.data, rows.is_complete, columns, self.group)

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        add_elasticities(estimate, self.system)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.cost_system_plan(self, self.system, estimate, options)
