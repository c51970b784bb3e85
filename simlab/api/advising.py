"""Tries the remedies for a calibration's failed checks, and advises only one that works."""

import math
import shlex
import typing
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.api.fitting import keywords_of, plan_of
from simlab.api.stored_fits import side_by_side
from simlab.calibration import checks, resampling
from simlab.engine.replication import fit_once
from simlab.estimate import Estimate, plans
from simlab.estimate.plans import Plan, Remedy
from simlab.inference import parallel
from simlab.report.shared_conclusions import common_ground, joined
from simlab.store.assessment import Assessment
from simlab.study.plugins import Plugin, resolve

# A model is given up to this many changes, and the search fits at most this many models.
MOST_CHANGES, MOST_TRIALS = 4, 24
# The faults that bias the slopes are mended first.
PRIORITY = (
    plans.CURVATURE,
    plans.EFFECTS,
    plans.DEPENDENCE,
    plans.SERIAL,
    plans.VARIANCES,
    plans.TAILS,
)
# These options are the user's question, so no remedy may drop one.
KEPT_OPTIONS = ("determinants", "sigma_u_terms", "scaling", "weights")

# What each fault leaves in doubt if it is not mended.
_IN_DOUBT = {
    plans.CURVATURE: "the slopes, which are only averages, and the efficiency of unusual firms",
    plans.EFFECTS: "the size of the slopes",
    plans.DEPENDENCE: "any standard error that is not clustered",
    plans.SERIAL: "any standard error that is not clustered, and each firm's own interval",
    plans.VARIANCES: "comparisons of efficiency between large and small firms",
    plans.TAILS: "the level of efficiency, and the scores of the firms with extreme rows",
}


@dataclass(frozen=True)
class Trial:
    """A model of the user's data. ``changes`` says how it differs from theirs."""

    plugin: Plugin
    options: dict[str, Any]
    estimate: Estimate
    plan: Plan | None
    failed: frozenset[str]
    changes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Advice:
    """``holds`` says what can be concluded all the same. Without ``options`` nothing is to run."""

    sentence: str
    name: str = ""
    options: dict[str, Any] | None = None
    holds: Sequence[str] = ()


@dataclass
class Adviser:
    """A check fails at a p-value of ``level`` or less. ``resampled`` has the user's refits."""

    data: pd.DataFrame
    original: Trial
    seed: int
    level: float
    resampled: Mapping[str, np.ndarray]
    _trials: dict[str, Trial | None] = field(default_factory=dict)

    def advice(self, assessment: Assessment, short_intervals: Sequence[str]) -> Advice:
        """``short_intervals`` has the parameters whose intervals miss even under the model."""
        original, best = self.original, self.best()
        has_small_errors = any(
            check.check == resampling.ERRORS and not check.passed for check in assessment.checks
        )
        if best is not original:
            return self._to_change(best, has_small_errors)
        if has_small_errors and (options := self._with_larger_errors()):
            sentence = "Next, get robust standard errors. They were tried, and are large enough:"
            return Advice(sentence, original.plugin.name, options, self._what_holds(original))
        if not (original.failed or has_small_errors or short_intervals):
            options = original.options | {"out": "fit-report"}
            return Advice("Next, write the fit's own report:", original.plugin.name, options)
        holds = list(self._what_holds(original))
        if has_small_errors:
            holds.append("Report the resampled standard errors below, in place of the fit's.")
        if short_intervals:
            holds.append(f"Do not rely on the intervals of {listing(short_intervals)}.")
        if short_intervals and original.options.get("inference") == "wald":
            holds.append("The intervals of the default inference usually cover better.")
        return Advice(f"{self._what_was_tried(has_small_errors)} What holds:", holds=holds)

    def _what_was_tried(self, has_small_errors: bool) -> str:
        sentences = []
        if n_tried := sum(trial is not None for trial in self._trials.values()):
            sentences.append(f"simlab tried {n_tried} other model(s), and none mends this.")
        if has_small_errors and _with_robust_errors(self.original.plugin, self.original.options):
            sentences.append("Robust standard errors were tried, and do not mend it.")
        return " ".join(sentences) or "simlab has no remedy to try."

    def _to_change(self, best: Trial, has_small_errors: bool) -> Advice:
        options = best.options
        if has_small_errors or best.failed & {plans.DEPENDENCE, plans.SERIAL}:
            options = _with_robust_errors(best.plugin, options) or options
        outcome = "its samples look like your data"
        if best.failed:
            mended = joined([c for c in PRIORITY if c in self.original.failed - best.failed])
            left = joined([check for check in PRIORITY if check in best.failed])
            outcome = f"it mends {mended}, but still fails for {left}"
        sentence = (
            f"Next, fit and calibrate a model with {joined(best.changes)}. It was tried, and "
            f"{outcome}:"
        )
        return Advice(sentence, best.plugin.name, options, self._what_holds(best))

    def best(self) -> Trial:
        """Make each change that mends a fault and leaves fewer, for as long as there is one."""
        current = self.original
        while current.failed and len(current.changes) < MOST_CHANGES:
            trials = (
                (check, self._tried(current, remedy))
                for check in PRIORITY
                for remedy in (current.plan.remedies if current.plan else ())
                if check in current.failed and check in remedy.checks
            )
            better = (
                trial
                for check, trial in trials
                if trial and check not in trial.failed and len(trial.failed) < len(current.failed)
            )
            if (step := next(better, None)) is None:
                break
            current = step
        return current

    def _tried(self, current: Trial, remedy: Remedy) -> Trial | None:
        """None if the change does not apply, or its model cannot be fitted."""
        plugin = (
            resolve(remedy.estimator, "estimator", Path()) if remedy.estimator else current.plugin
        )
        known, wanted = keywords_of(plugin), current.options | remedy.options
        dropped = wanted.keys() - known.keys()
        loses_question = dropped & {*KEPT_OPTIONS, *remedy.options}
        if loses_question or (remedy.estimator and "|" in wanted["formula"]):
            return None
        options = {key: value for key, value in wanted.items() if key in known}
        if remedy.estimator:  # these mean something else to each estimator
            options.pop("method", None)
            options["inference"] = "wald" if options.get("inference") == "wald" else "auto"
        key = repr((plugin.name, sorted(options.items())))
        is_new = (plugin.name, options) != (current.plugin.name, current.options)
        if is_new and key not in self._trials and len(self._trials) < MOST_TRIALS:
            parallel.progress_listener().status(f"Trying {remedy.words}")
            self._trials[key] = self._checked(plugin, options, (*current.changes, remedy.words))
        return self._trials.get(key) if is_new else None

    def _checked(
        self, plugin: Plugin, options: dict[str, Any], changes: tuple[str, ...]
    ) -> Trial | None:
        if (estimate := self._quick_fit(plugin, options)) is None:
            return None
        if (plan := plan_of(plugin, estimate, options)) is None:
            return None
        failed = checks.failing(plan, self.seed)
        return Trial(plugin, options, estimate, plan, frozenset(failed), changes)

    def _quick_fit(self, plugin: Plugin, options: dict[str, Any]) -> Estimate | None:
        """With Wald's intervals, which are clustered where the firms are named."""
        quick = _with_robust_errors(plugin, options) or options
        quick = quick | ({"inference": "wald"} if "inference" in quick else {})
        try:
            with warnings.catch_warnings(action="ignore"):  # the user's own fit has given them
                estimate = fit_once(plugin, self.data, quick)
        except (InputError, ArithmeticError, np.linalg.LinAlgError):
            return None
        return None if estimate.status == "not_converged" else estimate

    def _with_larger_errors(self) -> dict[str, Any] | None:
        """The user's options with robust errors, if those are as large as the resamples show."""
        original = self.original
        options = _with_robust_errors(original.plugin, original.options)
        estimate = options and self._quick_fit(original.plugin, options)
        if not estimate:
            return None
        slopes = original.plan.slopes if original.plan else estimate.params
        errors = {name: estimate.std_errors.get(name, math.nan) for name in slopes}
        n_firms = estimate.model.get("firms") or len(self.data)
        effective = original.plan.effective_firms if original.plan else {}
        firms = {name: min(effective.get(name, n_firms), n_firms) for name in errors}
        judged = resampling.judge_errors(self.resampled, errors, firms)
        return options if judged and resampling.are_large_enough(*judged[1:], self.level) else None

    def _what_holds(self, chosen: Trial) -> list[str]:
        """What the models that were tried agree on, and what the faults left put in doubt."""
        if not chosen.failed:
            return []
        sentences: list[str] = []
        original = self._quick_fit(self.original.plugin, self.original.options)
        tried = [trial for trial in self._trials.values() if trial]
        if original and tried and self.original.plan:
            fits = {"your model": original}
            fits |= {f"the model with {joined(trial.changes)}": trial.estimate for trial in tried}
            compared = side_by_side(fits, self.original.plan.slopes)
            sentences += common_ground(
                compared, list(fits), "every model that was tried", are_rivals=False
            )
        sentences += [
            f"The check of {check} puts in doubt {_IN_DOUBT[check]}."
            for check in PRIORITY
            if check in chosen.failed
        ]
        return sentences


def _with_robust_errors(plugin: Plugin, options: dict[str, Any]) -> dict[str, Any] | None:
    """None, unless the estimator offers a robust covariance that the options do not have."""
    option = keywords_of(plugin).get("covariance")
    offered = typing.get_args(option.annotation) if option else ()
    used = options.get("covariance", option and option.default)
    wanted = "cluster" if options.get("entity") else "sandwich"
    if wanted not in offered or used == wanted or options.get("cluster"):
        return None
    return {key: value for key, value in options.items() if key != "covariance"} | {
        "covariance": wanted
    }


def command_line(name: str, source: Sequence[str], options: Mapping[str, Any]) -> str:
    """A ``simlab fit`` that a shell reads back as these options."""
    words = ["simlab", "fit", name, *source]
    for key, value in options.items():
        flag = key.replace("_", "-")
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        if isinstance(value, bool):
            words.append(f"--{'' if value else 'no-'}{flag}")
        elif (key, value) != ("inference", "auto"):
            text = " ".join(text.split()) if key == "formula" else text
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return shlex.join(words)
