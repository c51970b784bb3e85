"""Shares out the time of the properties by simulation, and turns their verdicts into findings.

How many samples fit into the time depends on the machine. So the case of a failure records the
count of each batch of fits, and a replay runs exactly those counts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from simlab.checking import sampling_properties
from simlab.checking.findings import (
    Case,
    DoesNotApplyError,
    FaultError,
    Finding,
    NotJudgedError,
    Outcome,
    finding_from_error,
)
from simlab.checking.names import RUNS
from simlab.checking.properties import fault_from_error
from simlab.checking.sampling_properties import Evidence
from simlab.checking.simulation import Fits, Simulation, simulations
from simlab.checking.tasks import Task
from simlab.checking.trial import CodeError, Trial

_JUDGES = {
    "consistency": sampling_properties.consistency,
    "standard-errors": sampling_properties.standard_errors,
    "coverage": sampling_properties.coverage,
}
_BEST_TO_WORST = [Outcome.DOES_NOT_APPLY, Outcome.PASSED, Outcome.NOT_JUDGED, Outcome.FAILED]

# The shares of a subject's time for its fits at each size. The large samples get more, since they
# are slower to fit and the verdicts rest on them.
_TIME_SHARE_OF_SMALL_SAMPLES = 0.1
_TIME_SHARE_OF_LARGE_SAMPLES = 0.4

_TRY_AUTO = 'These are Wald intervals, and those of inference = "auto" often hold up better.'


@dataclass
class _Batches:
    """Runs the batches of fits of one simulation, and records in ``counts`` how many each had.

    A replay has those counts already, and then takes whatever time they need.
    """

    simulation: Simulation
    seconds: float
    most_samples: int
    counts: dict[str, int]

    def evidence(self, options: dict[str, Any], time_share: float) -> Evidence:
        """Fit samples of both sizes with these options, which get ``time_share`` of the time."""
        growth = self.simulation.growth
        large = self._fits(options, time_share * _TIME_SHARE_OF_LARGE_SAMPLES, is_larger=True)
        if growth == 1:
            return Evidence(large, large, growth)
        small = self._fits(options, time_share * _TIME_SHARE_OF_SMALL_SAMPLES, is_larger=False)
        return Evidence(small, large, growth)

    def _fits(self, options: dict[str, Any], time_share: float, is_larger: bool) -> Fits:
        size = "larger" if is_larger else "given"
        key = f"cell {self.simulation.cell.index}, {size}, {options.get('inference', 'own')}"
        if key in self.counts:
            return self.simulation.fits(is_larger, options, math.inf, self.counts[key])

        seconds = time_share * self.seconds
        fits = self.simulation.fits(is_larger, options, seconds, self.most_samples)
        self.counts[key] = fits.count
        return fits


def findings_by_simulation(task: Task, trial: Trial, most_samples: int) -> list[Finding]:
    """Judge the task's properties under each DGP, and give each its worst outcome among them."""
    label = task.subject.label
    counts = dict(task.case.change) if task.case else {}
    trial.announce(Case(0, counts))

    findings: list[Finding] = []
    try:
        with simulations(trial) as one_for_each_dgp:
            seconds = task.seconds / len(one_for_each_dgp)
            alpha = task.alpha / len(one_for_each_dgp)
            for simulation in one_for_each_dgp:
                batches = _Batches(simulation, seconds, most_samples, counts)
                findings += _findings_under_one_dgp(task, batches, alpha)
    except (NotJudgedError, DoesNotApplyError) as error:
        return [finding_from_error(error, label, name) for name in task.names]
    except CodeError as error:
        reason = f"No samples could be drawn from the fit: {error}."
        return [Finding(label, name, Outcome.NOT_JUDGED, reason) for name in task.names]

    # A later finding replaces an earlier one, so the worst of each property remains.
    findings.sort(key=lambda finding: _BEST_TO_WORST.index(finding.outcome))
    return list({finding.property: finding for finding in findings}.values())


def _findings_under_one_dgp(task: Task, batches: _Batches, alpha: float) -> Iterator[Finding]:
    """Judge each property of the task, and report any fit that failed on an ordinary sample."""
    trial = batches.simulation.trial

    # Only coverage depends on simlab's slow intervals, so the rest get more samples without them.
    options_of = dict.fromkeys(task.names, trial.quick_options)
    if "coverage" in options_of:
        options_of["coverage"] = trial.subject.options

    # Properties with the same options share their fits.
    distinct_options = {repr(options): options for options in options_of.values()}
    time_share = 1 / len(distinct_options)
    evidence_of = {
        key: batches.evidence(options, time_share) for key, options in distinct_options.items()
    }

    for name in task.names:
        options = options_of[name]
        try:
            detail = _JUDGES[name](evidence_of[repr(options)], alpha)
            finding = Finding(task.subject.label, name, Outcome.PASSED, detail)
        except (FaultError, NotJudgedError, DoesNotApplyError) as error:
            finding = finding_from_error(error, task.subject.label, name, Case(0, batches.counts))
        yield _with_context(finding, task, batches.simulation, options)

    # So many samples may meet a failure that is too rare for the property "runs" to have met.
    for evidence in evidence_of.values():
        failed_fit = evidence.small.first_failure
        if failed_fit and task.subject.data is None:
            case = Case(failed_fit.sample, {}, trial.data(failed_fit.sample))
            fault = fault_from_error(failed_fit.error, "The fit fails")
            yield finding_from_error(fault, task.subject.label, RUNS, case)


def _with_context(
    finding: Finding, task: Task, simulation: Simulation, options: dict[str, Any]
) -> Finding:
    """Add to a verdict where its samples came from, and to poor Wald coverage the remedy."""
    if finding.outcome not in (Outcome.PASSED, Outcome.FAILED):
        return finding

    detail = finding.detail
    if task.subject.data is not None:
        detail += " The samples were drawn from the fitted model."
    elif simulation.cell.values:
        values = ", ".join(f"{name} = {value}" for name, value in simulation.cell.values.items())
        detail += f" The samples were those of the cell {values}."

    cause = finding.cause
    is_wald = simulation.trial.is_built_in_or_model and options.get("inference", "wald") == "wald"
    if finding.outcome is Outcome.FAILED and finding.property == "coverage" and is_wald:
        cause += f" {_TRY_AUTO}"
    return replace(finding, detail=detail, cause=cause)
