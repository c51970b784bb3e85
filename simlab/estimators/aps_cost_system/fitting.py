"""The APS cost system as ``fit_likelihood`` fits it: its climbs, its report and its profiles."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from dgp.parts.numbering import numbered
from simlab.data.columns import name_rows
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.estimators.aps_cost_system.four_step import four_steps
from simlab.estimators.aps_cost_system.likelihood import Inefficiency, Parameters
from simlab.estimators.aps_cost_system.model import APSModel
from simlab.estimators.aps_cost_system.search import Search, is_folded
from simlab.families.averages import add_units
from simlab.families.cost_systems import drawing
from simlab.families.cost_systems.economics import add_elasticities, add_regularity_notes
from simlab.families.cost_systems.model import Unlinked
from simlab.inference.covariance import Kind
from simlab.inference.profile import SEARCH_TOLERANCE, Summit
from simlab.likelihood.edges import Solution
from simlab.numerics.optimizer import Maximum

# An error of the total log-likelihood above this could mislead a test. From quadrature it makes a
# fit unconverged, and from simulation it earns a note.
MAX_INTEGRATION_ERROR = 0.5

_UNPROFILED_NOTE = (
    "This likelihood is slow to compute, so the intervals of the parameters of xi, nu and theta "
    "rest on standard errors, and may be far off. For better ones, set inference to profile."
)


class APSFit(APSModel):
    """The model with its search and its report. These attributes hold the options of a fit."""

    further_starts: Sequence[np.ndarray] = ()
    tests_theta = True
    prediction: Literal["posterior", "four-step"] = "posterior"  # of each firm's inefficiency

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """The best maximum of ``Search``, which has its own starts for this costly likelihood."""
        search = Search(self)
        self._unlinked = None
        search.climb(self.further_starts)
        if self.tests_theta:
            self._unlinked = Unlinked(self.without_theta(), search.without_theta())
        self._integrals_at_best = search.integrals_at_best()
        self._search_notes = search.notes()
        return [search.best]

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        super().add_details(estimate, solution)
        point = solution.maximum.point
        add_regularity_notes(estimate, self.system, self.split(point).coordinates)
        estimate.notes = [*estimate.notes, *self._search_notes]
        self._add_integration_error(estimate)
        self._add_inefficiency(estimate, point)

    def names_to_profile(self, without_errors: Collection[str]) -> list[str]:
        """The parameters to profile. Where the likelihood is slowest, only the chief three."""
        if self.n_shares > 1 and is_folded(self._integrals_at_best):
            intercept = self.names[0]
            return [intercept, "sigma_v", "sigma_u"]
        return super().names_to_profile(without_errors)

    def summit(self, solution: Solution) -> Summit:
        """Where profiles begin. With several shares, they are those of the cheap rules."""
        summit = super().summit(solution)
        if self.simulator or self.n_shares == 1:
            return summit
        rough = self.with_rough_rules()
        maximum = rough.search(summit.centre, SEARCH_TOLERANCE)
        return replace(summit, model=rough, centre=maximum.point, loglik=maximum.loglik)

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        if self._unlinked:
            self.add_theta_test(estimate, solution, kind, self._unlinked)
        profiled = estimate._uncertainty.curves if estimate._uncertainty else None
        if profiled and self.nu.names[0] not in profiled:
            estimate.notes = [*estimate.notes, _UNPROFILED_NOTE]
        add_elasticities(estimate, self.system)

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        return drawing.cost_system_plan(self, self.system, estimate, options)

    def _add_integration_error(self, estimate: Estimate) -> None:
        """Add the share of k that is clipped and the log-likelihood's error, with any note."""
        integrals = self._integrals_at_best
        statistics = {"clipped_share": float(integrals.clipped.mean())}
        if self.simulator:
            error = (estimate.loglik or 0) - float(integrals.logliks.sum())
            statistics["simulation_error"] = error
            note = (
                f"Simulation moves the log-likelihood by {error:.3g}, so the estimates and their "
                "errors are unreliable. Use more draws, or quadrature."
            )
        else:
            # The firms' errors take either sign, so they add in squares.
            error = float(np.linalg.norm(integrals.errors))
            statistics["quadrature_error"] = error
            note = "The integral over xi could not be computed accurately."
        estimate.statistics = {**estimate.statistics, **statistics}

        if not abs(error) < MAX_INTEGRATION_ERROR:
            estimate.notes = [note, *estimate.notes]
            if not self.simulator:
                estimate.status = "not_converged"

    def _add_inefficiency(self, estimate: Estimate, point: np.ndarray) -> None:
        """Add each firm's efficiency, its two kinds of inefficiency, its xi and its e."""
        residuals, parameters = self.residuals_and_parameters(point)
        if self.prediction == "posterior":
            predicted = self.quadrature.inefficiency(residuals, parameters)
        else:
            predicted = self._by_four_steps(estimate, residuals, parameters)

        efficiency = np.minimum(predicted.efficiency, 1.0)  # it passes 1 only where g < 0
        technical = predicted.technical
        if estimate.params["sigma_u"] == 0:  # the search stops just short of 0, so take u out
            efficiency = np.minimum(efficiency * np.exp(technical), 1.0)
            technical = 0 * technical
        units = {
            "efficiency": efficiency,
            "u": technical + predicted.allocative,
            "u_technical": technical,
            "u_allocative": predicted.allocative,
        }

        users_order = np.argsort(self.system.order)
        units |= numbered("xi", predicted.xi[users_order].T, 2)
        errors = numbered("e", residuals[1:][users_order].T, 2)
        rows = self.system.rows
        add_units(estimate, rows.data, rows.is_complete, units, self.group, errors)

    def _by_four_steps(
        self, estimate: Estimate, residuals: np.ndarray, parameters: Parameters
    ) -> Inefficiency:
        """The paper's predictions. The estimate gets a note on any firms that no xi fits."""
        system = self.system
        optimal = parameters.frontier.shares(system.shifters, system.log_prices)
        predicted, is_unsolved = four_steps(optimal, residuals, parameters)
        if is_unsolved.any():
            named_rows = name_rows(system.rows.numbers.index, is_unsolved)
            note = f"No xi gives the shares of {named_rows}; the nearest is used."
            estimate.notes = [*estimate.notes, note]
        return predicted
