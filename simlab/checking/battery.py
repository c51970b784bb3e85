"""Every property by its name, and how each is brought to a finding."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from simlab.checking import (
    dgp_properties,
    fit_properties,
    invariances,
    maxima,
    model_properties,
    sampling_properties,
)
from simlab.checking.every_row import EveryRow
from simlab.checking.findings import (
    Case,
    DoesNotApplyError,
    FaultError,
    Finding,
    NotJudgedError,
    Outcome,
    counted,
)
from simlab.checking.names import BY_SIMULATION, RUNS
from simlab.checking.properties import Property
from simlab.checking.search import Search
from simlab.checking.simulation import MOST_SAMPLES, Fits, Simulation, simulations
from simlab.checking.subjects import Kind, Subject
from simlab.checking.tasks import Task
from simlab.checking.trial import CodeError, Trial, trial_of
from simlab.checking.units import Units

EXACT: dict[Kind, dict[str, type[Property]]] = {
    "DGP": {
        RUNS: dgp_properties.DgpRuns,
        "same-seed": dgp_properties.SameSeed,
        "other-seed": dgp_properties.OtherSeed,
        "no-state": dgp_properties.NoState,
        "truth-names": dgp_properties.TruthNames,
    },
    "model": {
        "density": model_properties.IntegratesToOne,
        "sampler": model_properties.SamplerFollowsDensity,
        "derivatives": model_properties.Derivatives,
    },
    "estimator": {
        RUNS: fit_properties.Runs,
        "repeat": fit_properties.Repeats,
        "input-unchanged": fit_properties.InputUnchanged,
        "row-order": invariances.RowOrder,
        "unused-column": invariances.UnusedColumn,
        "column-names": invariances.ColumnNames,
        "input-order": invariances.InputOrder,
        "every-row": EveryRow,
        "units": Units,
        "contained-models": maxima.ContainedModels,
        "restarts": maxima.Restarts,
        "agreement": fit_properties.Agreement,
        "efficiency": fit_properties.EfficiencyRange,
    },
}
JUDGES = {
    "consistency": sampling_properties.consistency,
    "standard-errors": sampling_properties.standard_errors,
    "coverage": sampling_properties.coverage,
}
# The shares of a subject's time: for each exact property, and for all simulations at each size.
OF_EXACT, OF_SMALL_SAMPLES, OF_LARGE_SAMPLES = 0.04, 0.1, 0.4

_TRY_AUTO = 'These are Wald intervals, and those of inference = "auto" often hold up better.'


def findings_of(task: Task, announce: Callable[[Any], None] = lambda _: None) -> list[Finding]:
    """Carry out a task in this process. ``announce`` is told of each case and each call."""
    # Odd cases make the code warn, and so does hypothesis when it seeds the global generators.
    quietly = warnings.catch_warnings(action="ignore")
    with quietly, trial_of(task.subject, task.seed, announce) as trial:
        exempt = {
            name: trial.claims.exempt[name] for name in task.names if name in trial.claims.exempt
        }
        findings = [
            Finding(task.subject.label, name, Outcome.DOES_NOT_APPLY, reason)
            for name, reason in exempt.items()
        ]
        task = replace(task, names=tuple(name for name in task.names if name not in exempt))
        if task.names and task.names[0] in BY_SIMULATION:
            return [*findings, *_by_simulation(task, trial)]
        return [*findings, *(_exact(task, name, trial) for name in task.names)]


def _exact(task: Task, name: str, trial: Trial) -> Finding:
    try:
        prop = EXACT[task.subject.kind][name](trial)
        if task.case:
            case = task.case
            if prop.is_of_a_fit and case.data is None:
                case = replace(case, data=trial.data(case.sample))
            remark = prop.test(case)
            detail = f"The saved case passes. {remark or ''}".strip()
            return Finding(task.subject.label, name, Outcome.PASSED, detail)
        search = Search(prop, OF_EXACT * task.seconds, task.avoided)
        search.run()
    except (FaultError, NotJudgedError, DoesNotApplyError) as error:
        return _finding_of(error, task.subject, name, task.case)
    if search.failure:
        case, fault = search.failure
        return _finding_of(fault, task.subject, name, case)
    if not search.passed:
        return Finding(task.subject.label, name, Outcome.NOT_JUDGED, search.reasons_not_judged[0])
    sentences = [prop.power(search.passed), *list(search.remarks)[:3]]
    if reasons := search.reasons_not_judged:
        sentences.append(f"{counted(len(reasons), 'more case')} said nothing. {reasons[0]}")
    return Finding(task.subject.label, name, Outcome.PASSED, " ".join(sentences))


def _finding_of(error: Exception, subject: Subject, name: str, case: Case | None) -> Finding:
    if isinstance(error, FaultError):
        failure = error.detail, error.cause, case, error.traceback
        return Finding(subject.label, name, Outcome.FAILED, *failure)
    outcome = Outcome.DOES_NOT_APPLY if isinstance(error, DoesNotApplyError) else Outcome.NOT_JUDGED
    return Finding(subject.label, name, outcome, str(error))


@dataclass
class _Sizes:
    """Runs one simulation's fits, each batch at most once, and records how many it had.

    A replay has those ``counts`` already, and then takes whatever time they need.
    """

    simulation: Simulation
    seconds: float
    counts: dict[str, int]

    def evidence(self, options: dict[str, Any], share: float) -> sampling_properties.Evidence:
        """``share`` is that of the time which these options get."""
        growth = self.simulation.growth
        large = self._fits(True, options, share * OF_LARGE_SAMPLES)
        small = self._fits(False, options, share * OF_SMALL_SAMPLES) if growth > 1 else large
        return sampling_properties.Evidence(small, large, growth)

    def _fits(self, is_larger: bool, options: dict[str, Any], share: float) -> Fits:
        size = "larger" if is_larger else "given"
        key = f"cell {self.simulation.cell.index}, {size}, {options.get('inference', 'own')}"
        if key in self.counts:
            return self.simulation.fits(is_larger, options, float("inf"), self.counts[key])
        fits = self.simulation.fits(is_larger, options, share * self.seconds, MOST_SAMPLES)
        self.counts[key] = fits.count
        return fits


def _by_simulation(task: Task, trial: Trial) -> list[Finding]:
    """A property takes its worst outcome among the DGPs."""
    counts = dict(task.case.change) if task.case else {}
    trial.announce(Case(0, counts))
    try:
        with simulations(trial) as of_each_dgp:
            seconds, alpha = task.seconds / len(of_each_dgp), task.alpha / len(of_each_dgp)
            findings = [
                finding
                for simulation in of_each_dgp
                for finding in _of_one_dgp(task, _Sizes(simulation, seconds, counts), alpha)
            ]
    except (NotJudgedError, DoesNotApplyError) as error:
        return [_finding_of(error, task.subject, name, None) for name in task.names]
    except CodeError as error:
        reason = NotJudgedError(f"No samples could be drawn from the fit: {error}.")
        return [_finding_of(reason, task.subject, name, None) for name in task.names]
    worst_first = [Outcome.FAILED, Outcome.NOT_JUDGED, Outcome.PASSED, Outcome.DOES_NOT_APPLY]
    findings.sort(key=lambda finding: worst_first.index(finding.outcome), reverse=True)
    return list({finding.property: finding for finding in findings}.values())


def _of_one_dgp(task: Task, sizes: _Sizes, alpha: float) -> Iterator[Finding]:
    trial, cell = sizes.simulation.trial, sizes.simulation.cell
    # Only coverage depends on simlab's slow intervals, so the rest get more samples without them.
    options = dict.fromkeys(task.names, trial.quick_options)
    if "coverage" in options:
        options["coverage"] = trial.subject.options
    distinct = {repr(chosen): chosen for chosen in options.values()}
    evidence = {key: sizes.evidence(chosen, 1 / len(distinct)) for key, chosen in distinct.items()}
    where = ""
    if task.subject.data is not None:
        where = " The samples were drawn from the fitted model."
    elif cell.values:
        values = ", ".join(f"{name} = {value}" for name, value in cell.values.items())
        where = f" The samples were those of the cell {values}."
    for name in task.names:
        try:
            detail = JUDGES[name](evidence[repr(options[name])], alpha)
            finding = Finding(task.subject.label, name, Outcome.PASSED, detail)
        except (FaultError, NotJudgedError, DoesNotApplyError) as error:
            finding = _finding_of(error, task.subject, name, Case(0, sizes.counts))
        if finding.outcome in (Outcome.PASSED, Outcome.FAILED):
            finding = replace(finding, detail=finding.detail + where)
        is_wald = trial.is_ours and options[name].get("inference", "wald") == "wald"
        if finding.outcome is Outcome.FAILED and name == "coverage" and is_wald:
            finding = replace(finding, cause=f"{finding.cause} {_TRY_AUTO}")
        yield finding
    for small, _, _ in evidence.values():
        if small.failure and task.subject.data is None:  # a rarer one than its own property met
            number, failure = small.failure
            case = Case(number, {}, trial.data(number))
            yield _finding_of(
                fit_properties.fault_of(failure, "The fit fails"), task.subject, RUNS, case
            )
