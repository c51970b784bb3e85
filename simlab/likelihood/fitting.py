"""Takes any likelihood to an ``Estimate``, with an honest status and one source of uncertainty."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors, require_distinct
from simlab.estimate.functions import Named
from simlab.inference import parallel
from simlab.inference.covariance import CLUSTERED, ROBUST, Covariance, Kind
from simlab.inference.profile import Profile
from simlab.likelihood import intervals
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.dependence import dependence_note
from simlab.likelihood.edges import Edge, Solution
from simlab.likelihood.inequalities import Inequalities, constrained
from simlab.likelihood.intervals import Inference, errors_of
from simlab.likelihood.parameter_names import respell
from simlab.likelihood.ratio_tests import AbsenceTest, ratio_between
from simlab.likelihood.restarts import restart
from simlab.likelihood.search import HIGHER, solve

_FLAT = Edge(
    "a flat likelihood", "The likelihood is flat here: some parameters are not identified."
)
_NOT_CONVERGED = "The search did not reach a maximum. Do not rely on it."
_NO_ERRORS = "The likelihood is flat here, so no standard error can be given."
# Another maximum is named if it puts a parameter this many standard errors away.
FAR_APART = 4.0


@dataclass(frozen=True)
class Restriction:
    """A smaller model to test, and the functions of the full one's parameters that it sets to 0.

    The fit reports the test as ``name``, and its likelihood ratio as ``lr_<name>``.
    """

    name: str
    model: LikelihoodModel
    functions: Sequence[Named]


def _withholds_all(errors: Errors) -> bool:
    return errors.withheld.issuperset(errors.names)


def fit_likelihood(
    model: LikelihoodModel,
    kind: Covariance,
    inference: Inference,
    restriction: Restriction | None = None,
    inequalities: Inequalities | None = None,
) -> Estimate:
    """Maximum likelihood, with standard errors of this kind and intervals by this method."""
    require_distinct(model.names)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
        restricted = [(restriction.model, solve(restriction.model))] if restriction else []
        free = solve(model, restricted)
        shown = constrained(model, free, inequalities) if inequalities else free
        fit = Fit(model, free, kind, shown)
        if inference != "wald":
            fit.add_intervals(inference)
        model.add_statistics(fit.estimate, fit.solution, fit.kind)
        if restriction:
            fit.add_test(restriction, restricted[0][1])
        if inequalities:
            fit.add_cost_of(inequalities)
    fit.estimate._is_robust = fit.is_robust()
    respell(fit.estimate, model.spellings)
    return fit.estimate


class Fit:
    """A model at its maximum. ``kind`` is the covariance behind its intervals and tests.

    Under inequalities, the estimates are those of the maximum that is ``shown``. The errors and
    tests stay those of the free ``solution``, since they hold whether or not an inequality binds.
    """

    def __init__(
        self,
        model: LikelihoodModel,
        solution: Solution,
        kind: Covariance,
        shown: Solution | None = None,
    ) -> None:
        self.model, self.solution, self.shown = model, solution, shown or solution
        self.kind: Kind = kind
        self.estimate = self._reported()
        model.describe(self.estimate, self.shown)
        self._add_absence_tests(simulate=False)

    def add_intervals(self, inference: Inference) -> None:
        """Replace Wald's intervals, the rows' intervals and the tests on the boundary."""
        model, solution, estimate = self.model, self.solution, self.estimate
        if inference == "averaged" and not model.slices(solution):
            raise InputError("this model's likelihood is not averaged. Use profile.", "inference")
        parallel.progress_listener().fitted(estimate)
        if inference == "auto" and self.kind in ("hessian", "bhhh"):
            self.kind = self._safer_kind()
        if self.kind in CLUSTERED:
            self.kind = "cluster-jackknife"
        errors, average = errors_of(model, solution, self.kind), None
        if inference != "profile":
            average = intervals.average_of(model, solution, self.kind)
        if average:
            uncertainty = average.uncertainty(model.n_obs, model.n_coefficients)
            uncertainty = replace(uncertainty, shown=errors)
        else:
            uncertainty = intervals.profiled(
                model, solution, estimate.params, errors, self.kind, inference == "profile"
            )
        profiles = [curve for curve in uncertainty.curves.values() if isinstance(curve, Profile)]
        tests = self._add_absence_tests(simulate=True)
        if solution.maximum.converged:
            uncertainty = intervals.agreeing_with(
                tests, uncertainty, model, estimate.params, self.kind
            )
            uncertainty = intervals.holding_rivals(uncertainty, model, solution, self.kind)
        name = self._name_of("bhhh" if np.isnan(errors.root).all() else self.kind)
        estimate._set_uncertainty(replace(uncertainty, errors_name=name))
        ends = [point for profile in profiles for point in profile.farthest_points()]
        model.add_row_intervals(estimate, average or ends)

    def add_test(self, restriction: Restriction, restricted: Solution) -> None:
        """Under Wald's intervals and the likelihood's own errors, it is the likelihood-ratio test.

        Otherwise it is the fit's own test of those restrictions, and so agrees with its intervals.
        """
        estimate, name, count = self.estimate, restriction.name, len(restriction.functions)
        ratio = p = math.nan
        shortfall = restricted.loglik + restriction.model.constant - (estimate.loglik or 0.0)
        if self.solution.maximum.converged and restricted.maximum.converged and shortfall < HIGHER:
            smaller = restriction.model, restricted.maximum
            ratio, statistic = ratio_between((self.model, self.solution), smaller, self.kind)
            p = float(chdtrc(count, statistic))
            if estimate._uncertainty or self.is_robust():
                with contextlib.suppress(InputError):  # on an edge there may be no errors
                    p = estimate._source().test(restriction.functions).p_value
        else:
            note = "No test of the restriction: a fit missed its maximum."
            estimate.notes = [*estimate.notes, note]
        estimate.statistics = {**estimate.statistics, f"lr_{name}": ratio, f"df_{name}": count}
        estimate.p_values = {**estimate.p_values, name: p}

    def add_cost_of(self, inequalities: Inequalities) -> None:
        """Say how much the inequalities lower the likelihood."""
        estimate, loss = self.estimate, max(self.solution.loglik - self.shown.loglik, 0.0)
        estimate.statistics = {**estimate.statistics, f"lr_{inequalities.option}": 2 * loss}
        if self.shown is not self.solution:
            note = (
                f"The coefficients are held to values at which {inequalities.meaning}, which "
                f"lowers the log-likelihood by {loss:.2f}. The standard errors and tests are those "
                "of the fit without that limit."
            )
            estimate.notes = [*estimate.notes, note]

    def _reported(self) -> Estimate:
        model, solution = self.model, self.shown
        errors, edges = errors_of(model, self.solution, self.kind), list(solution.edges)
        if model.is_flat(self.solution):
            edges.append(_FLAT)
        notes = [edge.note for edge in edges if edge.note]
        if np.isnan(errors.root).all() and _FLAT not in edges and not _withholds_all(errors):
            notes.append(_NO_ERRORS)
        estimate = Estimate(
            params=model.values_at(solution),
            covariance=errors,
            loglik=solution.loglik + model.constant,
            notes=[*notes, *self._higher_edges(), *self._distant_rival(errors)],
            status="boundary" if edges else "ok",
            boundary=list(dict.fromkeys(edge.label for edge in edges)),
            n_obs=model.n_obs,
        )
        if not solution.maximum.converged:
            estimate.status, estimate.boundary = "not_converged", []
            estimate.notes = [_NOT_CONVERGED]
        estimate._roles, estimate._errors_name = model.roles, self._name_of(self.kind)
        estimate._planner = functools.partial(model.plan, solution.absent)
        if self.shown is self.solution:
            estimate._restart = functools.partial(restart, model)
        return estimate

    def _higher_edges(self) -> list[str]:
        return [
            "The log-likelihood is higher on an edge of the model: it reaches "
            f"{height + self.model.constant:.2f} or more at {label}. A few extreme rows decide "
            "the estimates there, so this fit is the highest maximum found away from that edge."
            for label, height in self.solution.higher.items()
        ]

    def _distant_rival(self, errors: Errors) -> list[str]:
        """A note on the highest other maximum that the standard errors would rule out."""
        for rival in self.solution.rivals:
            reported, other = (self.model.values_at(top) for top in (self.solution, rival))
            distances = {
                name: abs(other[name] - reported[name]) / error
                for name, error in errors.std_errors().items()
                if error > 0
            }
            name = max(distances, key=distances.__getitem__, default=None)
            if name is not None and distances[name] > FAR_APART:
                return [
                    "The likelihood has another maximum that is only "
                    f"{self.solution.loglik - rival.loglik:.2f} lower, at which {name} is "
                    f"{other[name]:.4g}. The data do not choose between the two, and the standard "
                    "errors do not allow for that. Intervals from the profile likelihood do."
                ]
        return []

    def _add_absence_tests(self, simulate: bool) -> list[AbsenceTest]:
        """One for each part by itself, and one for each null that the model names."""
        model, estimate = self.model, self.estimate
        nulls = [*((key,) for key in model.vanishing), *map(tuple, model.null_tests.values())]
        tests = {
            absent: AbsenceTest(model, self.solution, absent, self.kind, simulate)
            for absent in dict.fromkeys(nulls)
        }
        for name, absent in model.null_tests.items():
            test = tests[tuple(absent)]
            estimate.statistics = {**estimate.statistics, f"lr_{name}": test.ratio}
            estimate.p_values = {**estimate.p_values, name: test.p_value()}
        estimate._boundary_tests = [test for test in tests.values() if test.zeros]
        return list(tests.values())

    def _safer_kind(self) -> Kind:
        """Clustered if a firm's rows are dependent, and the sandwich if the rows have weights."""
        model, residuals = self.model, self.model.residuals()
        dependence = residuals and residuals.dependence(model.predicted_noise(self.solution))
        if not dependence:
            return "sandwich" if model.has_weights else self.kind
        ratio, p = dependence
        robust, usual = (errors_of(model, self.solution, kind) for kind in ("cluster", "hessian"))
        factor = np.fmax.reduce(
            self._of_slopes(robust) / self._of_slopes(usual), initial=ratio**0.5
        )
        note = dependence_note(float(factor), p, model.cluster_name)
        self.estimate.notes = [*self.estimate.notes, note]
        return "cluster"

    def _of_slopes(self, errors: Errors) -> np.ndarray:
        sizes, roles = errors.std_errors(), self.model.roles
        return np.array([sizes[name] for name in self.model.names if roles[name] == "slope"])

    def is_robust(self) -> bool:
        """Whether its intervals and tests allow for a model that is wrong about the variances."""
        return self.kind in ROBUST

    def _name_of(self, kind: Kind) -> str:
        return {
            "hessian": "from the Hessian",
            "bhhh": "from the scores",
            "sandwich": "from the sandwich",
            "cluster": f"clustered by {self.model.cluster_name}",
            "cluster-jackknife": f"clustered by {self.model.cluster_name}, and corrected for the "
            "number of clusters",
        }[kind]
