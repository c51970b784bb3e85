"""Fits several models to a user's data, then draws from each fit and refits them all."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dgp.errors import DataWarning, InputError, suggest
from simlab.analysis.run import Run
from simlab.api import rivals
from simlab.api.comparison_study import FittedModel, design_file, write_study
from simlab.api.fitting import (
    READING,
    Data,
    fit_with_progress,
    keywords_of,
    plan_of,
    prepared,
    without_none,
)
from simlab.api.reporting import refuse_file_as_folder, write_report
from simlab.api.stored_fits import side_by_side
from simlab.api.study_folders import STUDY, UNREADABLE_STUDY, is_same
from simlab.errors import RunError, located
from simlab.store.comparison import Comparison
from simlab.study import schema
from simlab.study.plugins import Plugin, resolve

# Every model is refitted to every model's samples, so the work grows with the square of this.
MAX_MODELS = 8

Named = str | Callable[..., Any]


class _Candidate(NamedTuple):
    """An estimator, with the data and the checked options that it is to be fitted with."""

    plugin: Plugin
    data: pd.DataFrame
    options: dict[str, Any]


def compare(
    data: Data,
    estimators: Sequence[Named] | Mapping[str, Mapping[str, Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    replications: int = 100,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Run:
    """Say which of several models suits the data, and what each costs if another is true.

    estimators: their names; or by their labels, dicts with a ``name`` and any options of their own;
        by default the usual frontiers for a panel or a cross-section
    out: gets the answer in ``report.html``, and an ordinary study, whose run is returned
    replications: how many samples are drawn from each fit
    options: each estimator is given those that it takes
    """
    if out is None:
        raise InputError("name a folder for the report and the study.", "out")
    are_default_rivals = estimators is None
    entries = rivals.rivals_for(options) if are_default_rivals else _entries_by_label(estimators)
    plugins = {
        label: resolve(entry["name"], "estimator", Path.cwd()) for label, entry in entries.items()
    }
    _refuse_unused_options(options, plugins)
    folder = Path(out).expanduser()
    refuse_file_as_folder(folder)

    candidates: dict[str, _Candidate] = {}
    for label, plugin in plugins.items():
        # The data are read for each estimator, but any warning about them is given only once.
        with located(label), warnings.catch_warnings(action="ignore" if candidates else None):
            frame, checked = prepared(plugin, data, _options_for(plugin, entries[label], options))
        candidates[label] = _Candidate(plugin, frame, checked)

    models = _fit_all(candidates, folder, are_default_rivals, progress)
    models = _drawing_only_as_stored(models, folder)
    comparison = _comparison_of(models)
    if not (folder / STUDY).exists():
        _refuse_another_comparison(comparison, folder)

    source = Path(data).name if isinstance(data, str | os.PathLike) else "your data"
    refitted = {label: model for label, model in models.items() if not model.only_ranks}
    study = write_study(refitted, folder, f"Which model suits {source}?", replications, seed)
    comparison.write(folder)
    run = study.run(workers, progress)
    write_report(run)
    return run


def _entries_by_label(estimators: Any) -> rivals.Entries:
    """Turn any form of ``estimators`` into a dict of entries, each with a name and any options."""
    if isinstance(estimators, Mapping):
        entries = dict(estimators)
    else:
        names = estimators.split(",") if isinstance(estimators, str) else estimators
        entries = {}
        for name in names:
            label = getattr(name, "__name__", None) or name.strip()
            entries[label] = {"name": name if callable(name) else label}

    if not all(isinstance(entry, Mapping) and "name" in entry for entry in entries.values()):
        raise InputError("give names, or a dict such as {'a': {'name': 'frontier'}}.", "estimators")
    if not 2 <= len(entries) <= MAX_MODELS:
        raise InputError(f"give 2 to {MAX_MODELS} different ones.", "estimators")
    return entries


def _refuse_unused_options(options: dict[str, Any], plugins: dict[str, Plugin]) -> None:
    accepted: set[str] = set()
    for plugin in plugins.values():
        accepted.update(keywords_of(plugin))
    for key in options:
        if key not in accepted and key not in READING:
            raise InputError(f"no estimator takes it. {suggest(key, accepted)}", key)


def _options_for(
    plugin: Plugin, entry: Mapping[str, Any], shared_options: dict[str, Any]
) -> dict[str, Any]:
    """One estimator's options: those of its entry, and the shared ones that it takes."""
    accepted = keywords_of(plugin)
    options = {
        key: value for key, value in shared_options.items() if key in accepted or key in READING
    }
    options |= {key: value for key, value in entry.items() if key != "name"}
    implied = rivals.options_from_formula(accepted, shared_options | options)
    return without_none(implied | options)


def _fit_all(
    candidates: dict[str, _Candidate], folder: Path, are_default_rivals: bool, progress: bool
) -> dict[str, FittedModel]:
    """Fit each model to the rows that all can use. A rival that simlab chose may drop out."""
    models: dict[str, FittedModel] = {}
    for label, candidate in candidates.items():
        try:
            models[label] = _fit(label, candidate, progress)
        except (InputError, RunError) as error:
            # The first rival is the plainest. If it fails, the fault is general.
            if not are_default_rivals or not models:
                raise
            warnings.warn(f"One rival is left out. {error}", DataWarning, stacklevel=3)
    if len(models) < 2:
        raise InputError("only one of the usual rivals fits these data. Name others.", "estimators")
    if _was_begun_on_these_rows(models, folder):
        return models

    data = next(iter(candidates.values())).data
    estimates = {label: model.estimate for label, model in models.items()}
    is_shared = rivals.shared_rows(data, estimates)
    if is_shared is not None:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            for label in models:
                candidate = candidates[label]
                on_shared_rows = candidate._replace(data=candidate.data[is_shared])
                models[label] = _fit(label, on_shared_rows, progress)
    return models


def _fit(label: str, candidate: _Candidate, progress: bool) -> FittedModel:
    plugin, data, options = candidate
    with located(label):
        estimate = fit_with_progress(plugin, data, options, progress)
    if estimate.status == "not_converged":
        raise RunError(f"{label} did not converge on your data. Leave it out, or simplify it.")
    return FittedModel(plugin, options, estimate, plan_of(plugin, estimate, options))


def _was_begun_on_these_rows(models: dict[str, FittedModel], folder: Path) -> bool:
    """Whether the folder has a comparison whose design has as many rows as these fits' designs.

    A release let a fit leave out rows that the others used, and such a comparison goes on.
    """
    sizes = {len(model.plan.design) for model in models.values() if model.plan}
    try:
        return sizes == {len(pd.read_parquet(folder / design_file(1)))}
    except (OSError, ValueError):
        return False


def _drawing_only_as_stored(models: dict[str, FittedModel], folder: Path) -> dict[str, FittedModel]:
    """Drop the plan of each model that the folder's study of the same models does not draw from.

    A release in which a model could not yet draw left such a study, and it goes on as it began.
    """
    try:
        stored = schema.read_toml(folder / STUDY)
        dgp_labels = [entry["label"] for entry in stored["dgps"]]
        estimator_labels = [entry["label"] for entry in stored["estimators"]]
    except UNREADABLE_STUDY:
        return models
    if estimator_labels != list(models):
        return models
    return {
        label: model if label in dgp_labels else replace(model, plan=None)
        for label, model in models.items()
    }


def _comparison_of(models: dict[str, FittedModel]) -> Comparison:
    """Record the fits. The first that can draw sets the rows that an AIC or a BIC must be of."""
    slopes: set[str] = set()
    for model in models.values():
        if model.plan:
            slopes.update(model.plan.slopes)
    reference = next((model.estimate for model in models.values() if model.plan), None)
    estimates = {label: model.estimate for label, model in models.items()}
    return side_by_side(estimates, slopes, reference)


def _refuse_another_comparison(comparison: Comparison, folder: Path) -> None:
    """Refuse a folder with other fits on record.

    Fits of a function that no study file can name are on record only in the stored comparison.
    """
    stored = Comparison.read(folder)
    if stored and not is_same(_finite_estimates(stored), _finite_estimates(comparison)):
        raise InputError(f"{folder} holds another comparison. Name another folder.", "out")


def _finite_estimates(comparison: Comparison) -> dict[str, dict[str, float]]:
    return {
        label: {name: value for name, value in fit.params.items() if math.isfinite(value)}
        for label, fit in comparison.fits.items()
    }
