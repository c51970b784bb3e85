"""Tries the remedies for a calibration's failed checks, and advises only one that works.

A *remedy* is a change of estimator or options that a model's plan proposes for some checks. A
*trial* is a model that has been fitted to the user's data and put through the same checks.
"""

import math
import shlex
import typing
import warnings
from collections.abc import Iterator, Mapping, Sequence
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

# These bound the time that advice takes: the changes to one model, and the models that are fitted.
MOST_CHANGES = 4
MOST_TRIALS = 24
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
ESSENTIAL_OPTIONS = ("determinants", "sigma_u_terms", "scaling", "weights")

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
    """A model that has been fitted to the user's data, with the checks that it ``failed``.

    ``changes`` says in words how it differs from the user's own model.
    """

    plugin: Plugin
    options: dict[str, Any]
    estimate: Estimate
    plan: Plan | None
    failed: frozenset[str]
    changes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Advice:
    """A sentence, which leads to fitting the estimator ``name`` with ``options``.

    Without ``options`` there is nothing to run. ``holds`` says what can be concluded despite any
    fault that remains.
    """

    sentence: str
    name: str = ""
    options: dict[str, Any] | None = None
    holds: Sequence[str] = ()


@dataclass
class Adviser:
    """Searches for a model that passes the checks which the user's ``original`` failed.

    A check fails at a p-value of ``level`` or less. ``resampled`` has each parameter's estimates
    in the refits of the user's model to resampled firms.
    """

    data: pd.DataFrame
    original: Trial
    seed: int
    level: float
    resampled: Mapping[str, np.ndarray]
    # Each model that was tried, by its estimator and options. It is None if it could not be fitted.
    _trials: dict[str, Trial | None] = field(default_factory=dict)

    def advice(self, assessment: Assessment, short_intervals: Sequence[str]) -> Advice:
        """Say what to do next: change the model, get robust errors, or report the fit.

        ``short_intervals`` has the parameters whose intervals miss even under the model.
        """
        original = self.original
        has_small_errors = any(
            check.check == resampling.CHECK_NAME and not check.passed for check in assessment.checks
        )

        best = self.best()
        if best is not original:
            return self._advice_to_change(best, has_small_errors)
        if has_small_errors and (options := self._options_with_large_enough_errors()):
            sentence = "Next, get robust standard errors. They were tried, and are large enough:"
            return Advice(sentence, original.plugin.name, options, self._what_holds(original))
        if original.failed or has_small_errors or short_intervals:
            return self._advice_without_remedy(has_small_errors, short_intervals)

        options = original.options | {"out": "fit-report"}
        return Advice("Next, write the fit's own report:", original.plugin.name, options)

    def best(self) -> Trial:
        """Make each change that mends a fault and leaves fewer, for as long as there is one."""
        current = self.original
        while current.failed and len(current.changes) < MOST_CHANGES:
            improved = next(self._improvements(current), None)
            if improved is None:
                break
            current = improved
        return current

    def _improvements(self, current: Trial) -> Iterator[Trial]:
        """Try the remedies for each failed check in turn, and yield the trials that do better."""
        remedies = current.plan.remedies if current.plan else ()
        for check in _by_priority(current.failed):
            for remedy in remedies:
                if check not in remedy.checks:
                    continue
                trial = self._trial_of(remedy, current)
                if trial and check not in trial.failed and len(trial.failed) < len(current.failed):
                    yield trial

    def _trial_of(self, remedy: Remedy, current: Trial) -> Trial | None:
        """Try a remedy. The result is None if it does not apply, or its model cannot be fitted."""
        plugin = current.plugin
        if remedy.estimator:
            plugin = resolve(remedy.estimator, "estimator", Path())
        options = _options_after(remedy, current.options, plugin)
        if options is None or (plugin.name == current.plugin.name and options == current.options):
            return None

        key = repr((plugin.name, sorted(options.items())))
        if key not in self._trials and len(self._trials) < MOST_TRIALS:
            parallel.progress_listener().status(f"Trying {remedy.words}")
            changes = (*current.changes, remedy.words)
            self._trials[key] = self._fit_and_check(plugin, options, changes)
        return self._trials.get(key)

    def _fit_and_check(
        self, plugin: Plugin, options: dict[str, Any], changes: tuple[str, ...]
    ) -> Trial | None:
        estimate = self._quick_fit(plugin, options)
        if estimate is None:
            return None
        plan = plan_of(plugin, estimate, options)
        if plan is None:
            return None
        failed = frozenset(checks.failing(plan, self.seed))
        return Trial(plugin, options, estimate, plan, failed, changes)

    def _quick_fit(self, plugin: Plugin, options: dict[str, Any]) -> Estimate | None:
        """Fit with Wald's intervals, clustered where the firms are named. None means failure."""
        options = _with_robust_errors(plugin, options) or options
        if "inference" in options:
            options = options | {"inference": "wald"}
        try:
            with warnings.catch_warnings(action="ignore"):  # the user's own fit has given them
                estimate = fit_once(plugin, self.data, dict(options))
        except (InputError, ArithmeticError, np.linalg.LinAlgError):
            return None
        return None if estimate.status == "not_converged" else estimate

    def _options_with_large_enough_errors(self) -> dict[str, Any] | None:
        """The user's options with robust errors, if those are as large as the resamples show."""
        original = self.original
        options = _with_robust_errors(original.plugin, original.options)
        if options is None:
            return None
        estimate = self._quick_fit(original.plugin, options)
        if estimate is None:
            return None

        slopes = original.plan.slopes if original.plan else estimate.params
        std_errors = {name: estimate.std_errors.get(name, math.nan) for name in slopes}
        n_firms = estimate.model.get("firms") or len(self.data)
        effective_firms = original.plan.effective_firms if original.plan else {}
        firms = {name: min(effective_firms.get(name, n_firms), n_firms) for name in std_errors}

        worst = resampling.judge_errors(self.resampled, std_errors, firms)
        return options if worst and worst.passes(self.level) else None

    def _advice_to_change(self, best: Trial, has_small_errors: bool) -> Advice:
        options = best.options
        if has_small_errors or best.failed & {plans.DEPENDENCE, plans.SERIAL}:
            options = _with_robust_errors(best.plugin, options) or options

        if best.failed:
            mended = joined(_by_priority(self.original.failed - best.failed))
            outcome = f"it mends {mended}, but still fails for {joined(_by_priority(best.failed))}"
        else:
            outcome = "its samples look like your data"
        sentence = (
            f"Next, fit and calibrate a model with {joined(best.changes)}. It was tried, and "
            f"{outcome}:"
        )
        return Advice(sentence, best.plugin.name, options, self._what_holds(best))

    def _advice_without_remedy(
        self, has_small_errors: bool, short_intervals: Sequence[str]
    ) -> Advice:
        holds = self._what_holds(self.original)
        if has_small_errors:
            holds.append("Report the resampled standard errors below, in place of the fit's.")
        if short_intervals:
            holds.append(f"Do not rely on the intervals of {listing(short_intervals)}.")
            if self.original.options.get("inference") == "wald":
                holds.append("The intervals of the default inference usually cover better.")
        return Advice(f"{self._what_was_tried(has_small_errors)} What holds:", holds=holds)

    def _what_was_tried(self, has_small_errors: bool) -> str:
        sentences = []
        if n_tried := len(self._fitted_trials()):
            sentences.append(f"simlab tried {n_tried} other model(s), and none mends this.")
        if has_small_errors and _with_robust_errors(self.original.plugin, self.original.options):
            sentences.append("Robust standard errors were tried, and do not mend it.")
        return " ".join(sentences) or "simlab has no remedy to try."

    def _what_holds(self, chosen: Trial) -> list[str]:
        """Say what the models that were tried agree on, and what the faults left put in doubt."""
        if not chosen.failed:
            return []

        sentences: list[str] = []
        users_fit = self._quick_fit(self.original.plugin, self.original.options)
        trials = self._fitted_trials()
        if users_fit and trials and self.original.plan:
            fits = {"your model": users_fit}
            fits |= {f"the model with {joined(trial.changes)}": trial.estimate for trial in trials}
            comparison = side_by_side(fits, self.original.plan.slopes)
            sentences += common_ground(
                comparison, list(fits), "every model that was tried", are_rivals=False
            )

        for check in _by_priority(chosen.failed):
            sentences.append(f"The check of {check} puts in doubt {_IN_DOUBT[check]}.")
        return sentences

    def _fitted_trials(self) -> list[Trial]:
        return [trial for trial in self._trials.values() if trial is not None]


def command_line(name: str, source: Sequence[str], options: Mapping[str, Any]) -> str:
    """Write a ``simlab fit`` command that a shell reads back as these options.

    ``name`` is the estimator's, and ``source`` has the words that name the data.
    """
    words = ["simlab", "fit", name, *source]
    for key, value in options.items():
        is_default = key == "inference" and value == "auto"
        if not is_default:
            words += _as_flag(key, value)
    return shlex.join(words)


def _as_flag(key: str, value: Any) -> list[str]:
    flag = key.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]

    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if key == "formula":
        text = " ".join(text.split())
    if text.startswith("-"):  # as a word of its own, it would be read as a flag
        return [f"--{flag}={text}"]
    return [f"--{flag}", text]


def _by_priority(check_names: frozenset[str]) -> list[str]:
    return [check for check in PRIORITY if check in check_names]


def _options_after(
    remedy: Remedy, options: dict[str, Any], plugin: Plugin
) -> dict[str, Any] | None:
    """The options for the remedy's estimator, or None if it cannot answer the user's question."""
    accepted = keywords_of(plugin)
    wanted = options | remedy.options
    dropped = wanted.keys() - accepted.keys()
    if dropped & {*ESSENTIAL_OPTIONS, *remedy.options}:
        return None

    new_options = {key: value for key, value in wanted.items() if key in accepted}
    if remedy.estimator:
        # A formula's later parts, the method and the inference mean other things to each estimator.
        if "|" in wanted["formula"]:
            return None
        new_options.pop("method", None)
        if new_options.get("inference") != "wald":
            new_options["inference"] = "auto"
    return new_options


def _with_robust_errors(plugin: Plugin, options: dict[str, Any]) -> dict[str, Any] | None:
    """The options with a robust covariance, or None if they have one or the estimator has none."""
    keyword = keywords_of(plugin).get("covariance")
    if keyword is None or options.get("cluster"):
        return None
    robust = "cluster" if options.get("entity") else "sandwich"
    is_offered = robust in typing.get_args(keyword.annotation)
    if not is_offered or options.get("covariance", keyword.default) == robust:
        return None

    others = {key: value for key, value in options.items() if key != "covariance"}
    return others | {"covariance": robust}  # last, so that it ends the advised command
