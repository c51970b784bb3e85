"""The production system as ``fit_likelihood`` fits it: its climbs, its report and its samples."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from dgp.errors import listing
from dgp.parts.cobb_douglas import allocative_cost
from dgp.parts.numbering import numbered
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.estimators.aps_production_system.model import ProductionModel
from simlab.families.averages import add_units
from simlab.families.cost_systems import drawing
from simlab.families.cost_systems.economics import add_derived_statistics
from simlab.families.cost_systems.model import Unlinked
from simlab.inference.covariance import Kind
from simlab.likelihood.edges import Solution
from simlab.numerics.optimizer import Maximum

# Below this sd(u) / sd(v + u), the fit without a copula is a poor start, since theta then has
# little inefficiency to act on.
LITTLE_INEFFICIENCY = 0.5
# A converged search wins over one that is higher by less than this.
NEAR_TIE = 1e-3


class ProductionFit(ProductionModel):
    """The model with its search and its report. With a copula, it also tests that theta is 0."""

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """The best climb. One starts from the fit without a copula, so that it ends no lower.

        If that one is in doubt, another starts from least squares.
        """
        if not self.link:
            return [self.search()]

        independent = ProductionModel(self.system, copula=None)
        self._unlinked = Unlinked(independent, independent.search())
        start = np.append(self._unlinked.highest.point, np.zeros(len(self.thetas)))
        start[self.ratio_index] = np.cbrt(start[self.ratio_index])  # that model has its cube

        climb = self.search(start)
        if not climb.converged or start[self.ratio_index] < LITTLE_INEFFICIENCY:
            climb = max(climb, self.search(), key=_merit)
        return [climb]

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        super().add_details(estimate, solution)
        if self.link:
            self._add_clipped_share(estimate, solution.maximum.point)
        self._add_inefficiency(estimate, solution.maximum.point)

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self.link:
            self.add_theta_test(estimate, solution, kind, self._unlinked)
        add_derived_statistics(
            estimate, self.system.slopes, ["returns_to_scale"], lambda beta: beta.sum(keepdims=True)
        )

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        """How to draw samples, or None if some input does not raise output, so that a mu is NaN."""
        if any(math.isnan(estimate.params[name]) for name in self.system.names):
            return None
        return drawing.production_system_plan(self, estimate, options)

    def _add_clipped_share(self, estimate: Estimate, point: np.ndarray) -> None:
        """Add the share of firms with |k| >= 1, and a note if their k was not clipped."""
        coordinates, _, input_block = self.split(point)
        errors = self.system.residuals(coordinates)[1:].T
        is_beyond = np.abs(self.tilt(errors, input_block).k) >= 1
        estimate.statistics = {**estimate.statistics, "clipped_share": float(is_beyond.mean())}
        if is_beyond.any() and not self.clip:
            note = (
                f"At {is_beyond.sum():,} of {len(is_beyond):,} firms, the copula as published "
                "gives some values of u a negative density. Those firms can drive theta and its "
                "test. Set clip to see the fit with a valid density."
            )
            estimate.notes = [*estimate.notes, note]

    def _add_inefficiency(self, estimate: Estimate, point: np.ndarray) -> None:
        """Add each firm's technical inefficiency, its inputs' errors, and what those cost."""
        system = self.system
        u, efficiency = self.inefficiency(point)
        if estimate.params["sigma_u"] == 0:  # the search stops just short of 0
            u = 0 * u
            efficiency = np.ones(len(u))

        coordinates = self.split(point).coordinates
        beta = system.to_betas @ coordinates
        mu = [estimate.params[name] for name in system.names[system.mus]]
        errors = system.residuals(coordinates)[1:].T + mu
        allocative = allocative_cost(beta, errors) if beta.min() > 0 else np.full(len(u), np.nan)
        if beta.min() <= 0:
            idle = [system.rows.roles["inputs"][j] for j in np.flatnonzero(beta <= 0)]
            note = (
                f"Output does not rise with {listing(idle)}, so no mix of inputs is the cheapest. "
                "The allocative errors have no mean and no cost."
            )
            estimate.notes = [note, *estimate.notes]

        rows = system.rows
        units = {"efficiency": efficiency, "u": u, "u_allocative": allocative}
        error_columns = numbered("e", errors, 2)
        add_units(estimate, rows.data, rows.is_complete, units, self.group, error_columns)


def _merit(climb: Maximum) -> float:
    return climb.loglik + NEAR_TIE if climb.converged else climb.loglik
