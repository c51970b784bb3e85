"""The translog cost system with the cost error independent of the share errors."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from dgp.parts.corrections import Correction
from simlab.data.roles import Columns
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.families.averages import add_units
from simlab.families.cost_systems import drawing, normal
from simlab.families.cost_systems.coordinates import (
    Boundary,
    ComposedError,
    CovarianceMatrix,
)
from simlab.families.cost_systems.corrections import ONE_POINT, is_ryus_design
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
    Correction(2, f"{ONE_POINT}.", lambda options: not is_ryus_design(options, 3)),
    Correction(3, corrections.DISAGREED, corrections.is_not_wald),
]


@estimator
def fit(
    data: pd.DataFrame,
    *,
    total_cost: str = "cost",
    outputs: Columns = None,
    prices: Columns = None,
    shares: Columns = None,
    controls: Columns = None,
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
    return fit_likelihood(model, model.kind_of(covariance), inference)


class GreeneModel(SystemModel):
    """f(epsilon) f(e), with normal share errors (Ryu, eq. 2.4.1)."""

    error = ComposedError(power=3)

    def __init__(self, system: CostSystem, concave: bool = False, group: str | None = None) -> None:
        self.system, self.group = system, group
        self.restriction = system.concavity() if concave else None
        super().__init__(system, np.ones(len(system.shares), dtype=bool))
        self.noise = CovarianceMatrix("e", self.share_covariance, system.order)
        self.finish(self.noise.limits)

    def start(self) -> np.ndarray:
        """Least squares and the moments of its residuals."""
        return np.append(self.shared_start, self.noise.point(self.share_covariance))

    def firm_scores(
        self, coordinates: np.ndarray, scales: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residuals = self.equations.residuals(coordinates)
        logliks, by_cost = half_normal.log_density(residuals[0], *scales)
        of_shares, pulls, by_entry = normal.log_density(residuals[1:].T, self.noise.matrix(own))
        by_coordinate = self.equations.coordinate_scores(np.column_stack([by_cost[:, 0], -pulls]))
        by_own = by_entry @ self.noise.to_entries
        return logliks + of_shares, np.hstack([by_coordinate, by_cost[:, 1:], by_own])

    def own_region(self) -> Region:
        return self.noise.region(self.size + 2)

    def own_parameters(self, own: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        values, jacobian = self.noise.parameters(own)
        return dict(zip(self.noise.names, values, strict=True)), jacobian

    def own_boundaries(self, own: np.ndarray) -> list[tuple[int, Boundary | None]]:
        return [(0, self.noise.boundary(own))]

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        super().describe(estimate, solution)
        system, (coordinates, (sigma_v, _), _) = self.system, self.split(solution.maximum.point)
        add_regularity_notes(estimate, system, coordinates)
        inefficiency, efficiency = half_normal.conditional_moments(
            system.residuals(coordinates)[0], sigma_v, estimate.params["sigma_u"]
        )
        columns = {"efficiency": efficiency, "u": inefficiency}
        add_units(estimate, system.rows.data, system.rows.kept, columns, self.group)

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        add_elasticities(estimate, self.system)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.of_cost_system(self, self.system, estimate, options)
