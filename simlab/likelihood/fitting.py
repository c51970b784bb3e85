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
from simlab.estimate.functions import NamedFunction
from simlab.estimate.uncertainty import Uncertainty
from simlab.inference import parallel
from simlab.inference.covariance import CLUSTERED, ROBUST, Covariance, Kind
from simlab.inference.profile import Profile
from simlab.likelihood import intervals
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.dependence import dependence_note
from simlab.likelihood.edges import Edge, Solution
from simlab.likelihood.inequalities import Inequalities, constrained_solution
from simlab.likelihood.intervals import Inference, errors_of
from simlab.likelihood.parameter_names import respell
from simlab.likelihood.ratio_tests import AbsenceTest, ratio_between
from simlab.likelihood.restarts import loglik_from_random_start
from simlab.likelihood.search import MEANINGFUL_GAIN, Solved, solve

_FLAT_EDGE = Edge(
    "a flat likelihood", "The likelihood is flat here: some parameters are not identified."
)
_NOT_CONVERGED_NOTE = "The search did not reach a maximum. Do not rely on it."
_NO_ERRORS_NOTE = "The likelihood is flat here, so no standard error can be given."
# A rival maximum gets a note if it puts a parameter this many standard errors away, since the
# errors would then seem to rule it out.
FAR_APART = 4.0


@dataclass(frozen=True)
class Restriction:
    """A smaller model to test, and the functions of the full one's parameters that it sets to 0.

    The fit reports the test as ``name``, and its likelihood ratio as ``lr_<name>``.
    """

    name: str
    model: LikelihoodModel
    functions: Sequence[NamedFunction]


def fit_likelihood(
    model: LikelihoodModel,
    kind: Covariance,
    inference: Inference,
    restriction: Restriction | None = None,
    inequalities: Inequalities | None = None,
) -> Estimate:
    """Fit a model by maximum likelihood.

    ``kind`` says how the standard errors are computed, and ``inference`` how the intervals are. The
    fit also tests any ``restriction``, and its estimates keep any ``inequalities``.
    """
    require_distinct(model.names)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
        restricted_fits = []
        if restriction:
            restricted_fits.append(Solved(restriction.model, solve(restriction.model)))
        solution = solve(model, restricted_fits)

        reported_solution = solution
        if inequalities:
            reported_solution = constrained_solution(model, solution, inequalities)

        fit = Fit(model, solution, reported_solution, kind)
        if inference != "wald":
            fit.add_intervals(inference)
        model.add_statistics(fit.estimate, fit.solution, fit.kind)
        if restriction:
            fit.add_restriction_test(restriction, restricted_fits[0].solution)
        if inequalities:
            fit.add_cost_of(inequalities)

    fit.estimate._is_robust = fit.is_robust()
    respell(fit.estimate, model.spellings)
    return fit.estimate


class Fit:
    """A model at its maximum, and the ``estimate`` that is being built for it.

    ``kind`` is the covariance behind the intervals and tests, which ``add_intervals`` may change.

    ``reported_solution`` gives the estimates. It differs from the free ``solution`` only where an
    inequality binds. The errors and tests are always those of the free solution, since they hold
    whether or not an inequality binds.
    """

    def __init__(
        self,
        model: LikelihoodModel,
        solution: Solution,
        reported_solution: Solution,
        kind: Covariance,
    ) -> None:
        self.model = model
        self.solution = solution
        self.reported_solution = reported_solution
        self.kind: Kind = kind

        self.estimate = self._wald_estimate()
        model.add_details(self.estimate, reported_solution)
        self._add_absence_tests(simulate=False)

    def is_robust(self) -> bool:
        """Whether the intervals and tests allow for a model that is wrong about the variances."""
        return self.kind in ROBUST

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
        errors = errors_of(model, solution, self.kind)

        average = None
        if inference != "profile":
            average = intervals.average_of(model, solution, self.kind)
        if average:
            uncertainty = average.uncertainty(model.n_obs, model.n_coefficients)
            uncertainty = replace(uncertainty, shown=errors)
        else:
            profile_all = inference == "profile"
            uncertainty = intervals.profiled_uncertainty(
                model, solution, estimate.params, errors, self.kind, profile_all
            )
        profiles = [curve for curve in uncertainty.curves.values() if isinstance(curve, Profile)]

        tests = self._add_absence_tests(simulate=True)
        if solution.maximum.converged:
            uncertainty = self._widened(uncertainty, tests)

        # Where these errors are unknown, the profiles have fallen back on the scores.
        errors_name = self._errors_name("bhhh" if errors.are_all_unknown() else self.kind)
        estimate._set_uncertainty(replace(uncertainty, errors_name=errors_name))

        profile_ends = [point for profile in profiles for point in profile.farthest_points()]
        model.add_row_intervals(estimate, average or profile_ends)

    def add_restriction_test(self, restriction: Restriction, restricted: Solution) -> None:
        """Report the test of a restriction, whose own maximum is ``restricted``."""
        estimate = self.estimate
        restricted_loglik = restricted.loglik + restriction.model.constant
        shortfall = restricted_loglik - (estimate.loglik or 0.0)
        both_converged = self.solution.maximum.converged and restricted.maximum.converged
        if both_converged and shortfall < MEANINGFUL_GAIN:
            ratio, p_value = self._ratio_and_p_value(restriction, restricted)
        else:
            ratio = p_value = math.nan
            self._add_note("No test of the restriction: a fit missed its maximum.")

        estimate.statistics = {
            **estimate.statistics,
            f"lr_{restriction.name}": ratio,
            f"df_{restriction.name}": len(restriction.functions),
        }
        estimate.p_values = {**estimate.p_values, restriction.name: p_value}

    def add_cost_of(self, inequalities: Inequalities) -> None:
        """Report how much the inequalities lower the likelihood."""
        estimate = self.estimate
        loss = max(self.solution.loglik - self.reported_solution.loglik, 0.0)
        estimate.statistics = {**estimate.statistics, f"lr_{inequalities.option}": 2 * loss}
        if self.reported_solution is not self.solution:
            self._add_note(
                f"The coefficients are held to values at which {inequalities.meaning}, which "
                f"lowers the log-likelihood by {loss:.2f}. The standard errors and tests are those "
                "of the fit without that limit."
            )

    def _wald_estimate(self) -> Estimate:
        """The estimates with their standard errors, status and notes."""
        model, reported = self.model, self.reported_solution
        errors = errors_of(model, self.solution, self.kind)
        edges = list(reported.edges)
        if model.is_flat(self.solution):
            edges.append(_FLAT_EDGE)

        notes = [edge.note for edge in edges if edge.note]
        is_explained_by_edge = _FLAT_EDGE in edges or errors.withheld.issuperset(errors.names)
        if errors.are_all_unknown() and not is_explained_by_edge:
            notes.append(_NO_ERRORS_NOTE)

        estimate = Estimate(
            params=model.values_at(reported),
            covariance=errors,
            loglik=reported.loglik + model.constant,
            notes=[*notes, *self._higher_edge_notes(), *self._distant_rival_notes(errors)],
            status="boundary" if edges else "ok",
            boundary=list(dict.fromkeys(edge.label for edge in edges)),
            n_obs=model.n_obs,
        )
        if not reported.maximum.converged:
            estimate.status = "not_converged"
            estimate.boundary = []
            estimate.notes = [_NOT_CONVERGED_NOTE]

        estimate._roles = model.roles
        estimate._errors_name = self._errors_name(self.kind)
        estimate._planner = functools.partial(model.plan, reported.absent)
        if reported is self.solution:
            estimate._restart = functools.partial(loglik_from_random_start, model)
        return estimate

    def _higher_edge_notes(self) -> list[str]:
        return [
            "The log-likelihood is higher on an edge of the model: it reaches "
            f"{height + self.model.constant:.2f} or more at {label}. A few extreme rows decide "
            "the estimates there, so this fit is the highest maximum found away from that edge."
            for label, height in self.solution.higher_edges.items()
        ]

    def _distant_rival_notes(self, errors: Errors) -> list[str]:
        """A note on the highest rival maximum that the standard errors would rule out, if any."""
        for rival in self.solution.rivals:
            params = self.model.values_at(self.solution)
            rival_params = self.model.values_at(rival)
            distances = {
                name: abs(rival_params[name] - params[name]) / error
                for name, error in errors.std_errors().items()
                if error > 0
            }
            farthest = max(distances, key=lambda name: distances[name], default=None)
            if farthest is not None and distances[farthest] > FAR_APART:
                return [
                    "The likelihood has another maximum that is only "
                    f"{self.solution.loglik - rival.loglik:.2f} lower, at which {farthest} is "
                    f"{rival_params[farthest]:.4g}. The data do not choose between the two, and "
                    "the standard errors do not allow for that. Intervals from the profile "
                    "likelihood do."
                ]
        return []

    def _add_absence_tests(self, simulate: bool) -> list[AbsenceTest]:
        """Attach a test for each part by itself, and report one for each null that the model names.

        All of those tests are returned.
        """
        model, estimate = self.model, self.estimate
        nulls: list[tuple[str, ...]] = [(key,) for key in model.vanishing]
        nulls += [tuple(absent) for absent in model.null_tests.values()]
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

    def _widened(self, uncertainty: Uncertainty, tests: Sequence[AbsenceTest]) -> Uncertainty:
        """Make the intervals agree with the tests, and hold the rival maxima."""
        uncertainty = intervals.agreeing_with_tests(
            tests, uncertainty, self.model, self.estimate.params, self.kind
        )
        return intervals.widened_for_rivals(uncertainty, self.model, self.solution, self.kind)

    def _ratio_and_p_value(
        self, restriction: Restriction, restricted: Solution
    ) -> tuple[float, float]:
        """The likelihood-ratio statistic of a restriction, and the p-value to report.

        Under Wald's intervals and the likelihood's own errors, the p-value is that of the ratio.
        Otherwise it is from the fit's own test of the restrictions, and agrees with its intervals.
        """
        ratio, statistic = ratio_between(
            (self.model, self.solution), (restriction.model, restricted.maximum), self.kind
        )
        p_value = float(chdtrc(len(restriction.functions), statistic))
        if self.estimate._uncertainty or self.is_robust():
            with contextlib.suppress(InputError):  # on an edge there may be no errors
                p_value = self.estimate._source().test(restriction.functions).p_value
        return ratio, p_value

    def _safer_kind(self) -> Kind:
        """The kind of covariance that the data call for.

        It is clustered, with a note, if a firm's rows are dependent. Otherwise it is the sandwich
        if the rows have weights.
        """
        model = self.model
        dependence = None
        if residuals := model.residuals():
            dependence = residuals.dependence(model.predicted_noise(self.solution))
        if dependence is None:
            return "sandwich" if model.has_weights else self.kind

        error_ratios = self._slope_errors("cluster") / self._slope_errors("hessian")
        largest_ratio = np.fmax.reduce(error_ratios, initial=dependence.variance_ratio**0.5)
        self._add_note(
            dependence_note(float(largest_ratio), dependence.p_value, model.cluster_name)
        )
        return "cluster"

    def _slope_errors(self, kind: Kind) -> np.ndarray:
        model = self.model
        std_errors = errors_of(model, self.solution, kind).std_errors()
        return np.array([std_errors[name] for name in model.names if model.roles[name] == "slope"])

    def _errors_name(self, kind: Kind) -> str:
        """The words that complete "The standard errors are ..." for a kind of covariance."""
        clustered = f"clustered by {self.model.cluster_name}"
        return {
            "hessian": "from the Hessian",
            "bhhh": "from the scores",
            "sandwich": "from the sandwich",
            "cluster": clustered,
            "cluster-jackknife": f"{clustered}, and corrected for the number of clusters",
        }[kind]

    def _add_note(self, note: str) -> None:
        self.estimate.notes = [*self.estimate.notes, note]
