"""The APS cost system as the kernel fits it: its climbs, its report and its profiles."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from simlab.data.columns import name_rows
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.estimators.aps_cost_system.four_step import four_steps
from simlab.estimators.aps_cost_system.likelihood import Evaluation
from simlab.estimators.aps_cost_system.model import APSModel
from simlab.estimators.aps_cost_system.search import Search, is_folded
from simlab.families.averages import add_units
from simlab.families.cost_systems import drawing
from simlab.families.cost_systems.economics import add_elasticities, add_regularity_notes
from simlab.families.cost_systems.model import Unlinked
from simlab.inference.covariance import Kind
from simlab.inference.profile import ENOUGH, Summit
from simlab.likelihood.edges import Solution
from simlab.numerics.optimizer import Maximum

# An estimated error of the total log-likelihood above this makes a fit unconverged.
MAX_QUADRATURE_ERROR = 0.5

_SLOW = (
    "This likelihood is slow to compute, so the intervals of the parameters of xi, nu and theta "
    "rest on standard errors, and may be far off. For better ones, set inference to profile."
)


class APSFit(APSModel):
    """``prediction`` says how each firm's inefficiency is predicted."""

    further_starts: Sequence[np.ndarray] = ()
    tests_theta = True
    prediction: Literal["posterior", "four-step"] = "posterior"

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """The likelihood is costly and rugged, so its search goes through cheaper ones first."""
        search, self._unlinked = Search(self), None
        search.climb(self.further_starts)
        if self.tests_theta:
            self._unlinked = Unlinked(self.without_theta(), search.without_theta())
        self._at_best, self._search_notes = search.evaluation(), search.notes()
        return [search.best]

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        super().describe(estimate, solution)
        add_regularity_notes(estimate, self.system, self.split(solution.maximum.point)[0])
        estimate.notes = [*estimate.notes, *self._search_notes]
        _judge_integral(estimate, self._at_best, is_simulated=self.simulator is not None)
        _add_inefficiency(estimate, self, solution.maximum, self.prediction, self.group)

    def irregular(self, without_errors: Collection[str]) -> list[str]:
        if self.n_shares > 1 and is_folded(self._at_best):
            return [self.names[0], "sigma_v", "sigma_u"]
        return super().irregular(without_errors)

    def summit(self, solution: Solution) -> Summit:
        """With several shares, the profiles are those of the cheap rules."""
        summit = super().summit(solution)
        if self.simulator or self.n_shares == 1:
            return summit
        cheaper = self.roughly()
        top = cheaper.search(summit.centre, ENOUGH)
        return replace(summit, model=cheaper, centre=top.point, top=top.loglik)

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self._unlinked:
            self.add_theta_test(estimate, solution, kind, self._unlinked)
        uncertainty = estimate._uncertainty
        if uncertainty and uncertainty.curves and self.nu.names[0] not in uncertainty.curves:
            estimate.notes = [*estimate.notes, _SLOW]
        add_elasticities(estimate, self.system)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.of_cost_system(self, self.system, estimate, options)


def _judge_integral(estimate: Estimate, result: Evaluation, is_simulated: bool) -> None:
    """The firms' errors take either sign, so they add in squares."""
    statistics = {"clipped_share": float(result.clipped.mean())}
    if is_simulated:
        statistics["simulation_error"] = error = (estimate.loglik or 0) - float(
            result.logliks.sum()
        )
        problem = (
            f"Simulation moves the log-likelihood by {error:.3g}, so the estimates and their "
            "errors are unreliable. Use more draws, or quadrature."
        )
    else:
        statistics["quadrature_error"] = error = float(np.linalg.norm(result.errors))
        problem = "The integral over xi could not be computed accurately."
    estimate.statistics = {**estimate.statistics, **statistics}
    if not abs(error) < MAX_QUADRATURE_ERROR:
        estimate.notes = [problem, *estimate.notes]
        estimate.status = estimate.status if is_simulated else "not_converged"


def _add_inefficiency(
    estimate: Estimate, model: APSModel, maximum: Maximum, how: str, group: str | None
) -> None:
    """Efficiency passes 1 only where g < 0, and is capped there."""
    system, at = model.system, model.split(maximum.point)
    residuals, parameters = system.residuals(at[0]), model.structural(*at)
    if how == "posterior":
        found = model.quadrature.inefficiency(residuals, parameters)
    else:
        optimal = parameters.frontier.shares(system.shifters, system.log_prices)
        found, unsolved = four_steps(optimal, residuals, parameters)
        if unsolved.any():
            where = name_rows(system.rows.numbers.index, unsolved)
            note = f"No xi gives the shares of {where}; the nearest is used."
            estimate.notes = [*estimate.notes, note]
    efficiency, technical, allocative = found[:3]
    if estimate.params["sigma_u"] == 0:  # the search stops just short of 0
        efficiency, technical = np.minimum(efficiency, 1) * np.exp(technical), 0 * technical
    units = {"efficiency": np.minimum(efficiency, 1.0), "u": technical + allocative}
    units |= {"u_technical": technical, "u_allocative": allocative}
    as_named = np.argsort(system.order)
    units |= {f"xi{j}": column for j, column in enumerate(found[3:][as_named], 2)}
    errors = {f"e{j}": column for j, column in enumerate(residuals[1:][as_named], 2)}
    add_units(estimate, system.rows.data, system.rows.kept, units, group, errors)
