"""Lists the exact properties by name, and carries out a task in this process."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from simlab.checking import dgp_properties, fit_properties, invariances, maxima, model_properties
from simlab.checking.agreement import Agreement
from simlab.checking.every_row import EveryRow
from simlab.checking.findings import (
    Case,
    DoesNotApplyError,
    FaultError,
    Finding,
    NotJudgedError,
    Outcome,
    counted,
    finding_from_error,
)
from simlab.checking.names import BY_SIMULATION, RUNS
from simlab.checking.properties import Property
from simlab.checking.search import Search
from simlab.checking.simulation_findings import findings_by_simulation
from simlab.checking.subjects import SubjectKind
from simlab.checking.tasks import Task
from simlab.checking.trial import Trial, trial_of
from simlab.checking.units import Units

EXACT_PROPERTIES: dict[SubjectKind, dict[str, type[Property]]] = {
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
        "agreement": Agreement,
        "efficiency": fit_properties.EfficiencyRange,
    },
}

# Each exact property gets this share of a subject's time. An estimator's together get about half,
# and its simulations the other half.
_TIME_SHARE_OF_EXACT_PROPERTY = 0.04
# A simulation of a quick estimator stops at this many samples, and does not use up its time.
MOST_SAMPLES = 1000
# Different cases may each add a remark, and a pass should stay short.
_MOST_REMARKS = 3


def findings_of(task: Task, announce: Callable[[Any], None] = lambda _: None) -> list[Finding]:
    """Carry out a task in this process. ``announce`` is told of each case and each call."""
    # Odd cases make the code warn, and so does hypothesis when it seeds the global generators.
    quietly = warnings.catch_warnings(action="ignore")
    with quietly, trial_of(task.subject, task.seed, announce) as trial:
        exemptions = trial.claims.exempt
        findings = [
            Finding(task.subject.label, name, Outcome.DOES_NOT_APPLY, exemptions[name])
            for name in task.names
            if name in exemptions
        ]

        task = replace(task, names=tuple(name for name in task.names if name not in exemptions))
        if task.names and task.names[0] in BY_SIMULATION:
            return findings + findings_by_simulation(task, trial, MOST_SAMPLES)
        return findings + [_exact_finding(task, name, trial) for name in task.names]


def _exact_finding(task: Task, name: str, trial: Trial) -> Finding:
    """Judge an exact property: on the task's saved case if it has one, and else by a search."""
    label = task.subject.label
    try:
        exact_property = EXACT_PROPERTIES[task.subject.kind][name](trial)
        if task.case:
            return Finding(label, name, Outcome.PASSED, _replay(exact_property, task.case))
        search = Search(exact_property, _TIME_SHARE_OF_EXACT_PROPERTY * task.seconds, task.avoided)
        search.run()
    except (FaultError, NotJudgedError, DoesNotApplyError) as error:
        return finding_from_error(error, label, name, task.case)

    if search.failure:
        return finding_from_error(search.failure.fault, label, name, search.failure.case)
    if not search.passed:
        return Finding(label, name, Outcome.NOT_JUDGED, search.reasons_not_judged[0])
    return Finding(label, name, Outcome.PASSED, _describe_passed_search(search))


def _replay(exact_property: Property, case: Case) -> str:
    """Try a saved case, and describe its pass. If it does not pass, the property raises."""
    if exact_property.needs_data and case.data is None:
        case = replace(case, data=exact_property.trial.data(case.sample))
    remark = exact_property.test(case)
    return f"The saved case passes. {remark or ''}".strip()


def _describe_passed_search(search: Search) -> str:
    """Say what was tried, with the first remarks, and why any case could not be judged."""
    sentences = [search.property.describe_pass(search.passed), *search.remarks[:_MOST_REMARKS]]
    reasons = search.reasons_not_judged
    if reasons:
        sentences.append(f"{counted(len(reasons), 'more case')} said nothing. {reasons[0]}")
    return " ".join(sentences)
