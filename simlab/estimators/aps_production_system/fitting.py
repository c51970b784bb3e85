"""The production system as the kernel fits it: its climbs, its report and its samples."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from dgp.errors import listing
from dgp.parts.cobb_douglas import allocative_cost
from dgp.parts.linked_errors import numbered
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.estimators.aps_production_system.model import ProductionModel
from simlab.families.averages import add_units
from simlab.families.cost_systems import drawing
from simlab.families.cost_systems.economics import add_statistics
from simlab.families.cost_systems.model import Unlinked
from simlab.inference.covariance import Kind
from simlab.likelihood.edges import Solution
from simlab.numerics.optimizer import Maximum


class ProductionFit(ProductionModel):
    """With a copula, it contains the system without one."""

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """From the fit without a copula, so that it ends no lower, and from least squares."""
        if not self.link:
            return [self.search()]
        independent = ProductionModel(self.system, None)
        self._unlinked = Unlinked(independent, independent.search())
        start = np.append(self._unlinked.top.point, np.zeros(self.noise.size))
        start[self.size + 1] = np.cbrt(start[self.size + 1])
        climbs = [self.search(start)]
        if not climbs[0].converged or start[self.size + 1] < 0.5:
            climbs.append(self.search())
        return [max(climbs, key=lambda maximum: maximum.loglik + 1e-3 * maximum.converged)]

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        super().describe(estimate, solution)
        if self.link:
            _judge_copula(estimate, self, solution.maximum.point, self.clip)
        _add_inefficiency(estimate, self, solution.maximum.point, self.group)

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self.link:
            self.add_theta_test(estimate, solution, kind, self._unlinked)
        betas = self.system.slopes
        add_statistics(estimate, betas, ["returns_to_scale"], lambda b: b.sum(keepdims=True))

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        """There is nothing to draw from if an input does not raise output."""
        if any(math.isnan(estimate.params[name]) for name in self.system.names):
            return None
        return drawing.of_production_system(self, estimate, options)


def _judge_copula(
    estimate: Estimate, model: ProductionModel, point: np.ndarray, clip: bool
) -> None:
    coordinates, _, own = model.split(point)
    beyond = np.abs(model.tilt(model.system.residuals(coordinates)[1:].T, own)[0]) >= 1
    estimate.statistics = {**estimate.statistics, "clipped_share": float(beyond.mean())}
    if beyond.any() and not clip:
        estimate.notes = [
            *estimate.notes,
            f"At {beyond.sum():,} of {len(beyond):,} firms, the copula as published gives some "
            "values of u a negative density. Those firms can drive theta and its test. Set clip "
            "to see the fit with a valid density.",
        ]


def _add_inefficiency(
    estimate: Estimate, model: ProductionModel, point: np.ndarray, group: str | None
) -> None:
    system, coordinates = model.system, model.split(point)[0]
    u, efficiency = model.inefficiency(point)
    if estimate.params["sigma_u"] == 0:  # the search stops just short of 0
        u, efficiency = 0 * u, np.ones(len(u))
    beta, centred = system.to_betas @ coordinates, system.residuals(coordinates)[1:].T
    errors = centred + [estimate.params[name] for name in system.names[len(beta) + 1 :]]
    allocative = allocative_cost(beta, errors) if beta.min() > 0 else np.full(len(u), np.nan)
    if beta.min() <= 0:
        idle = [name for name, b in zip(system.rows.roles["inputs"], beta, strict=True) if b <= 0]
        estimate.notes = [
            f"Output does not rise with {listing(idle)}, so no mix of inputs is the cheapest. The "
            "allocative errors have no mean and no cost.",
            *estimate.notes,
        ]
    units = {"efficiency": efficiency, "u": u, "u_allocative": allocative}
    add_units(estimate, system.rows.data, system.rows.kept, units, group, numbered("e", errors, 2))
