"""Writes the study behind a comparison: each model's fit is a DGP, and every model refits it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from dgp.errors import InputError
from simlab.api.stored_fits import efficiency_in
from simlab.api.study_folders import RERUN, STUDY, StudyFolder, is_same, name_from
from simlab.data.writers import write_table
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.designs import column_name
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside
from simlab.store.manifest import FILE_NAME
from simlab.study import schema
from simlab.study.identity import plain
from simlab.study.plugins import Plugin

# A design can hold fitted values, such as each firm's effect, which another processor or release
# may give a little differently. A stored design within these tolerances is the same one.
SAME_DESIGN_RELATIVE = 1e-4
SAME_DESIGN_ABSOLUTE = 1e-6

# In a sample, these options name the same things as in any fit's plan.
_SHARED_OPTIONS = ("formula", "entity", "time")
# An option with one of these words in its name refers to further columns of the user's data.
_NAMES_COLUMNS = "terms|selection|weights|attrib|cluster"
# The title and the measure of each table of what a wrong choice costs, by the table's name.
_EFFICIENCY_TABLES = {
    "efficiency": ("Typical error (RMSE) in a row's efficiency", "unit_rmse"),
    "ranking": ("Rank correlation with the true efficiencies", "unit_rank_correlation"),
}
_HEADER = f"# Each DGP is one model's fit to your data, at your regressors.\n{RERUN}"


@dataclass(frozen=True)
class FittedModel:
    """One model's fit to the user's data, with its ``plan`` for drawing samples if it has one."""

    plugin: Plugin
    options: dict[str, Any]
    estimate: Estimate
    plan: Plan | None

    @property
    def only_ranks(self) -> bool:
        """Whether it has scores to compare, but no formula by which to fit it to the samples."""
        can_be_refitted = self.plan or "formula" in self.options
        return not can_be_refitted and efficiency_in(self.estimate) is not None


def design_file(number: int) -> str:
    """Name the file with the design of the study's first DGP, or its second, and so on."""
    return f"design-{number}.parquet"


def write_study(
    models: dict[str, FittedModel], folder: Path, title: str, replications: int, seed: int
) -> StudyFolder:
    """Write the study file and the designs, unless the folder already has them."""
    plans = {label: model.plan for label, model in models.items() if model.plan}
    if not plans:
        problem = "none of these has a model to draw from. Add one, such as frontier or pitt-lee."
        raise InputError(problem, "estimators")
    # The plan that names the most of a sample's columns lends its options to models without one.
    fullest_plan = max(plans.values(), key=lambda plan: len(plan.options.keys() & _SHARED_OPTIONS))
    _require_same_response_and_rows(models, plans)

    designs = _designs_by_file(list(plans.values()))
    dgps = [
        {
            "name": plan.dgp or name_from(models[label].plugin, folder),
            "label": label,
            "design": file,
            **plan.settings,
            "parameters": plan.parameters,
        }
        for (label, plan), file in zip(plans.items(), designs, strict=True)
    ]
    estimators = []
    for label, model in models.items():
        entry = {"name": name_from(model.plugin, folder), "label": label}
        estimators.append(entry | plain(_refit_options(label, model, fullest_plan)))

    content = {
        "title": title,
        "replications": replications,
        "seed": seed,
        "dgps": dgps,
        "estimators": estimators,
        "tables": _table_layouts(models, fullest_plan),
    }
    schema.validate(schema.StudyFile, content)

    study = StudyFolder(folder, content)
    if not _is_written_already(study, designs):
        for file, design in designs.items():
            write_table(design, inside(folder, file))
        if study.can_be_a_file:
            write_atomically(inside(folder, STUDY), f"{_HEADER}\n{tomli_w.dumps(content)}".encode())
    return study


def _require_same_response_and_rows(models: dict[str, FittedModel], plans: dict[str, Plan]) -> None:
    """Refuse models that could not be fitted to one another's samples."""
    fitted_data = [models[label].estimate._fitted for label in plans]
    first = fitted_data[0]
    have_same_rows = all(data and first and data.is_of_same_rows(first) for data in fitted_data)
    if not have_same_rows or len({_shape_of_draws(plan) for plan in plans.values()}) > 1:
        raise InputError(
            "they do not explain the same response in the same rows. Compare models of one kind, "
            "and drop incomplete rows first.",
            "estimators",
        )


def _shape_of_draws(plan: Plan) -> tuple[frozenset[str], int]:
    """The columns that a plan's samples add to its design, and their number of rows."""
    assert plan.comparison
    return frozenset(plan.comparison.observed) - frozenset(plan.design), len(plan.design)


def _designs_by_file(plans: list[Plan]) -> dict[str, pd.DataFrame]:
    """Give each plan's design the others' columns too, so that every model can fit its samples.

    The column "effect" is part of one model's truth, so it is not shared.
    """
    shared_columns: dict[str, pd.Series] = {}
    for plan in plans:
        shared_columns |= {name: column for name, column in plan.design.items() if name != "effect"}
    return {
        design_file(number): pd.DataFrame(shared_columns | dict(plan.design.items()))
        for number, plan in enumerate(plans, 1)
    }


def _refit_options(label: str, model: FittedModel, lender: Plan) -> dict[str, Any]:
    """The options that fit a model to the samples, whose columns have a plan's names.

    Only the estimates are needed, so the options for intervals and tests are dropped.
    """
    options = model.plan.options if model.plan else _borrowed_options(label, model.options, lender)
    return {key: value for key, value in options.items() if key not in ("inference", "restricted")}


def _borrowed_options(label: str, options: dict[str, Any], lender: Plan) -> dict[str, Any]:
    """The options of a model without a plan, with the formula, firms and periods of another's."""
    borrowed = {
        key: lender.options[key]
        for key in _SHARED_OPTIONS
        if key in options and key in lender.options
    }
    reads_other_columns = any(
        re.search(_NAMES_COLUMNS, key) and key != "time_terms" for key in options
    )
    if "formula" not in borrowed or reads_other_columns:
        raise InputError(
            f"{label} reads columns that the other models' samples lack. Leave it out, or "
            "give it only a formula, firms and periods."
        )
    return options | borrowed


def _table_layouts(models: dict[str, FittedModel], plan: Plan) -> list[dict[str, Any]]:
    """Describe the study's tables, which show each model's errors under each true model."""

    def layout(
        name: str, title: str, rows: list[str], parameters: list[str], measure: str
    ) -> dict[str, Any]:
        return {
            "name": name,
            "title": f"{title}, under the true model of each column",
            "rows": rows,
            "columns": ["dgp"],
            "parameters": parameters,
            "measures": [measure],
        }

    layouts = []
    if any(model.plan and efficiency_in(model.estimate) is not None for model in models.values()):
        for name, (title, measure) in _EFFICIENCY_TABLES.items():
            layouts.append(layout(name, title, ["estimator"], ["efficiency"], measure))
    if plan.slopes:
        slopes = [column_name(name) for name in plan.slopes]
        title = "Typical error (RMSE) in each slope"
        layouts.append(layout("slopes", title, ["parameter", "estimator"], slopes, "rmse"))
    return layouts


def _is_written_already(study: StudyFolder, designs: dict[str, pd.DataFrame]) -> bool:
    """Whether the folder has this study. If it has another, an error is raised.

    Some of this study's designs and nothing else count as not written, since a kill leaves that.
    """
    folder = study.folder
    designs_agree = all(_is_absent_or_same(folder / file, data) for file, data in designs.items())
    has_study_or_run = (folder / STUDY).exists() or (folder / FILE_NAME).exists()
    if designs_agree and not has_study_or_run:
        return False

    stored = schema.read_toml(folder / STUDY) if (folder / STUDY).is_file() else {}
    if study.can_be_a_file:
        stored["replications"] = study.content["replications"]  # a run may be extended
        study_agrees = is_same(stored, study.content)
    else:
        study_agrees = not stored
    has_every_design = all((folder / file).is_file() for file in designs)
    if not (study_agrees and designs_agree and has_every_design):
        problem = f"{folder} holds another study, or an edited one. Name another folder."
        raise InputError(problem, "out")
    return True


def _is_absent_or_same(path: Path, design: pd.DataFrame) -> bool:
    try:
        stored = pd.read_parquet(path)
    except (OSError, ValueError):
        return not path.exists()
    if set(stored) != set(design) or len(stored) != len(design):
        return False
    return np.allclose(
        stored[list(design)],
        design,
        rtol=SAME_DESIGN_RELATIVE,
        atol=SAME_DESIGN_ABSOLUTE,
        equal_nan=True,
    )
