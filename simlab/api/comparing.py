"""Fits several models to a user's data, then draws from each fit and refits them all."""

import math
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from dgp.errors import DataWarning, InputError, suggest
from simlab.analysis.run import Run
from simlab.api import rivals
from simlab.api.fitting import READING, Data, fit_with_progress, keywords_of, plan_of, prepared
from simlab.api.reporting import write_report
from simlab.api.stored_fits import efficiency_in, side_by_side
from simlab.api.study_folders import RERUN, STUDY, StudyFolder, is_same, name_from
from simlab.data.writers import write_table
from simlab.errors import RunError, located
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.designs import column_name
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside
from simlab.store.comparison import Comparison
from simlab.store.manifest import FILE_NAME
from simlab.study import schema
from simlab.study.identity import plain
from simlab.study.plugins import Plugin, resolve

MAX_MODELS = 8
# In a sample, these options name the same things as in any fit's plan.
_SHARED = ("formula", "entity", "time")
_COSTS = {
    "efficiency": ("Typical error (RMSE) in a row's efficiency", "unit_rmse"),
    "ranking": ("Rank correlation with the true efficiencies", "unit_rank_correlation"),
}

Named = str | Callable[..., Any]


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
    entries = rivals.rivals_for(options) if estimators is None else _entries(estimators)
    plugins = {label: resolve(e["name"], "estimator", Path.cwd()) for label, e in entries.items()}
    known = {label: keywords_of(plugin) for label, plugin in plugins.items()}
    for key in options.keys() - set(READING).union(*known.values()):
        raise InputError(
            f"no estimator takes it. {suggest(key, set().union(*known.values()))}", key
        )
    folder, checked = Path(out).expanduser(), dict[str, tuple[pd.DataFrame, dict[str, Any]]]()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.", "out")
    for label, plugin in plugins.items():
        own = {k: v for k, v in options.items() if k in known[label] or k in READING}
        own |= {key: value for key, value in entries[label].items() if key != "name"}
        with located(label), warnings.catch_warnings(action="ignore" if checked else None):
            own = rivals.options_from_formula(known[label], options | own) | own
            checked[label] = prepared(plugin, data, {k: v for k, v in own.items() if v is not None})
    models = _as_stored(_fitted(plugins, checked, folder, estimators is None, progress), folder)
    source, summary = "your data", _summary(models)
    if isinstance(data, str | os.PathLike):
        source = Path(data).name
    if not (folder / STUDY).exists():
        _refuse_another_comparison(summary, folder)
    refitted = {label: model for label, model in models.items() if not model.only_ranks}
    study = _write_study(refitted, folder, f"Which model suits {source}?", replications, seed)
    summary.write(folder)
    run = study.run(workers, progress)
    write_report(run)
    return run


@dataclass(frozen=True)
class _Model:
    plugin: Plugin
    options: dict[str, Any]
    estimate: Estimate
    plan: Plan | None

    @classmethod
    def of(
        cls, label: str, plugin: Plugin, data: pd.DataFrame, options: dict[str, Any], progress: bool
    ) -> "_Model":
        with located(label):
            estimate = fit_with_progress(plugin, data, options, progress)
        if estimate.status == "not_converged":
            raise RunError(f"{label} did not converge on your data. Leave it out, or simplify it.")
        return cls(plugin, options, estimate, plan_of(plugin, estimate, options))

    @property
    def only_ranks(self) -> bool:
        """Without a formula it cannot be fitted to the samples, but its scores can be compared."""
        is_refitted = self.plan or "formula" in self.options
        return not is_refitted and efficiency_in(self.estimate) is not None

    def refit_options(self, label: str, other: Plan) -> dict[str, Any]:
        """For the samples, whose columns are a plan's. Only the estimates are needed."""
        found = self.plan.options if self.plan else dict(self.options)
        if not self.plan:
            found |= {
                key: other.options[key] for key in _SHARED if key in found.keys() & other.options
            }
            named = [
                key for key in found if re.search("terms|selection|weights|attrib|cluster", key)
            ]
            if "formula" not in found.keys() & other.options or set(named) - {"time_terms"}:
                raise InputError(
                    f"{label} reads columns that the other models' samples lack. Leave it out, or "
                    "give it only a formula, firms and periods."
                )
        return {k: v for k, v in found.items() if k not in ("inference", "restricted")}


def _fitted(
    plugins: dict[str, Plugin],
    checked: dict[str, tuple[pd.DataFrame, dict[str, Any]]],
    folder: Path,
    are_our_choice: bool,
    progress: bool,
) -> dict[str, _Model]:
    """Each model's fit to the rows that all can use. A rival of our own choice may drop out."""
    models: dict[str, _Model] = {}
    for label, plugin in plugins.items():
        try:
            models[label] = _Model.of(label, plugin, *checked[label], progress)
        except (InputError, RunError) as error:
            if not (are_our_choice and models):  # if the plainest fails, the fault is general
                raise
            warnings.warn(f"One rival is left out. {error}", DataWarning, stacklevel=3)
    if len(models) < 2:
        raise InputError("only one of the usual rivals fits these data. Name others.", "estimators")
    if _was_begun_on_these_rows(models, folder):
        return models
    data = next(iter(checked.values()))[0]
    rows = rivals.shared_rows(data, {label: model.estimate for label, model in models.items()})
    if rows is not None:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            for label in models:
                frame, options = checked[label]
                models[label] = _Model.of(label, plugins[label], frame[rows], options, progress)
    return models


def _was_begun_on_these_rows(models: dict[str, _Model], folder: Path) -> bool:
    """A release let a fit leave out rows that the others used, and such a comparison goes on."""
    sizes = {len(model.plan.design) for model in models.values() if model.plan}
    try:
        return sizes == {len(pd.read_parquet(folder / "design-1.parquet"))}
    except (OSError, ValueError):
        return False


def _entries(estimators: Any) -> dict[str, Mapping[str, Any]]:
    if not isinstance(estimators, Mapping):
        names = estimators.split(",") if isinstance(estimators, str) else list(estimators)
        labels = [getattr(name, "__name__", None) or name.strip() for name in names]
        estimators = {
            k: {"name": n if callable(n) else k} for k, n in zip(labels, names, strict=True)
        }
    if not all(isinstance(entry, Mapping) and "name" in entry for entry in estimators.values()):
        raise InputError("give names, or a dict such as {'a': {'name': 'frontier'}}.", "estimators")
    if not 2 <= len(estimators) <= MAX_MODELS:
        raise InputError(f"give 2 to {MAX_MODELS} different ones.", "estimators")
    return dict(estimators)


def _as_stored(models: dict[str, _Model], folder: Path) -> dict[str, _Model]:
    """A release in which a model could not yet draw left a study without it, which goes on."""
    try:
        stored = schema.read_toml(folder / STUDY)
        drawing, fitted = (
            [entry["label"] for entry in stored[key]] for key in ("dgps", "estimators")
        )
    except (OSError, ValueError, LookupError, TypeError):
        return models
    if fitted != list(models):
        return models
    return {k: model if k in drawing else replace(model, plan=None) for k, model in models.items()}


def _write_study(
    models: dict[str, _Model], folder: Path, title: str, replications: int, seed: int
) -> StudyFolder:
    plans = {label: model.plan for label, model in models.items() if model.plan}
    if not plans:
        problem = "none of these has a model to draw from. Add one, such as frontier or pitt-lee."
        raise InputError(problem, "estimators")
    first = max(plans.values(), key=lambda plan: len(plan.options.keys() & _SHARED))
    fitted = [model.estimate._fitted for model in models.values() if model.plan]
    alike = all(own and fitted[0] and own.is_of_same_rows(fitted[0]) for own in fitted)
    if not alike or any(_drawn(plan) != _drawn(first) for plan in plans.values()):
        raise InputError(
            "they do not explain the same response in the same rows. Compare models of one kind, "
            "and drop incomplete rows first.",
            "estimators",
        )
    columns = {k: v for plan in plans.values() for k, v in plan.design.items() if k != "effect"}
    designs = {
        f"design-{number}.parquet": pd.DataFrame(columns | dict(plan.design.items()))
        for number, plan in enumerate(plans.values(), 1)
    }
    content: dict[str, Any] = {"title": title, "replications": replications, "seed": seed}
    content["dgps"] = [
        {
            "name": plan.dgp or name_from(models[label].plugin, folder),
            "label": label,
            "design": file,
            **plan.settings,
            "parameters": plan.parameters,
        }
        for (label, plan), file in zip(plans.items(), designs, strict=True)
    ]
    content["estimators"] = [
        {"name": name_from(model.plugin, folder), "label": label}
        | plain(model.refit_options(label, first))
        for label, model in models.items()
    ]
    content["tables"] = _tables(models, first)
    schema.validate(schema.StudyFile, content)
    is_named = not any(callable(entry["name"]) for entry in content["estimators"])
    is_ours = all(_holds(folder / file, design) for file, design in designs.items())
    if not is_ours or any((folder / file).exists() for file in (STUDY, FILE_NAME)):
        written = schema.read_toml(folder / STUDY) if (folder / STUDY).is_file() else {}
        same = (
            is_same(written | {"replications": replications}, content) if is_named else not written
        )
        if not (same and is_ours and all((folder / file).is_file() for file in designs)):
            problem = f"{folder} holds another study, or an edited one. Name another folder."
            raise InputError(problem, "out")
        return StudyFolder(folder, content)
    for file, design in designs.items():
        write_table(design, inside(folder, file))
    if is_named:
        header = f"# Each DGP is one model's fit to your data, at your regressors.\n{RERUN}"
        write_atomically(inside(folder, STUDY), f"{header}\n{tomli_w.dumps(content)}".encode())
    return StudyFolder(folder, content)


def _holds(path: Path, design: pd.DataFrame) -> bool:
    """Whether a file is this design, or is still to be written. A kill may have left only some."""
    try:
        stored = pd.read_parquet(path)
    except (OSError, ValueError):
        return not path.exists()
    if set(stored) != set(design) or len(stored) != len(design):
        return False
    return np.allclose(stored[list(design)], design, rtol=1e-4, atol=1e-6, equal_nan=True)


def _drawn(plan: Plan) -> tuple[set[str], int]:
    """The columns that a plan's samples add to its design, and their number of rows."""
    assert plan.comparison
    return set(plan.comparison.observed) - set(plan.design), len(plan.design)


def _tables(models: dict[str, _Model], plan: Plan) -> list[dict[str, Any]]:
    layout = {"rows": ["estimator"], "columns": ["dgp"]}
    tables = [
        {"name": name, "title": f"{title}, under the true model of each column", **layout}
        | {"parameters": ["efficiency"], "measures": [measure]}
        for name, (title, measure) in _COSTS.items()
        if any(efficiency_in(model.estimate) is not None for model in models.values() if model.plan)
    ]
    slopes = {"parameters": list(map(column_name, plan.slopes)), "measures": ["rmse"]}
    title = "Typical error (RMSE) in each slope, under the true model of each column"
    rows = {"rows": ["parameter", "estimator"]}
    return tables + [{"name": "slopes", "title": title} | layout | rows | slopes] * bool(
        plan.slopes
    )


def _summary(models: dict[str, _Model]) -> Comparison:
    slopes = {name for model in models.values() if model.plan for name in model.plan.slopes}
    reference = next((model.estimate for model in models.values() if model.plan), None)
    return side_by_side(
        {label: model.estimate for label, model in models.items()}, slopes, reference
    )


def _refuse_another_comparison(summary: Comparison, folder: Path) -> None:
    """Fits of a function that no study file can name are on record only here."""

    def estimates(comparison: Comparison) -> dict[str, dict[str, float]]:
        return {
            label: {name: value for name, value in fit.params.items() if math.isfinite(value)}
            for label, fit in comparison.fits.items()
        }

    stored = Comparison.read(folder)
    if stored and not is_same(estimates(stored), estimates(summary)):
        raise InputError(f"{folder} holds another comparison. Name another folder.", "out")
