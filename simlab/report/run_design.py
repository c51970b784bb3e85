"""The sections of a run's report that say what was run: its design, and its code and packages.

Both are read from recipes. A *recipe* records everything that decides the results of one
estimator in one cell.
"""

from typing import Any

import pandas as pd

from simlab.analysis.run import Run
from simlab.report.document import Section, Table, text_table
from simlab.study.catalog import Role, built_ins, module_of
from simlab.study.design import DGP
from simlab.study.identity import show
from simlab.version import __version__

# A longer list of estimators or cells starts folded, since it is only for looking up.
MAX_ROWS_UNFOLDED = 4

_Recipe = dict[str, Any]


def design_section(run: Run) -> Section:
    """Describe the DGPs, the replications, the estimators, the estimands and the cells."""
    manifest = run._manifest
    varied_settings = {name for cell in manifest.cells for name in cell.values}
    tables = []

    if manifest.imported:
        points = [f"{_size_in_words(run)} were imported from {manifest.imported}."]
    else:
        points = [
            _dgp_sentence(label, recipe, varied_settings)
            for label, recipe in _recipes_by_dgp(run).items()
        ]
        points.append(_sampling_sentences(run))
        tables.append(_estimators_table(run))

    for name, definition in manifest.analysis.estimands.items():
        points.append(f"The estimand {name} is {definition}.")
    if varied_settings:
        tables.append(_cells_table(run))
    return Section("Design", points, tables)


def provenance_section(run: Run) -> Section:
    """Identify the code, data files and packages that made the run, unless it was imported."""
    tables = [] if run._manifest.imported else [_provenance_table(run)]
    return Section("Provenance", [f"Reported by simlab {__version__}."], tables)


def _estimator_recipes(run: Run) -> list[_Recipe]:
    """The recipe of each estimator, in the first cell that has it."""
    first_keys: dict[str, str] = {}
    for cell in run._manifest.cells:
        for label, key in cell.series.items():
            first_keys.setdefault(label, key)
    return [run._manifest.recipes[first_keys[label]] for label in run._labels]


def _recipes_by_dgp(run: Run) -> dict[str, _Recipe]:
    """The first recipe of each DGP, by its label. The label is empty if the study has one DGP."""
    recipes: dict[str, _Recipe] = {}
    for cell in run._manifest.cells:
        recipe = run._manifest.recipe_of(cell)
        is_ordinary_setting = DGP in recipe["settings"]  # a DGP may have a setting of that name
        label = "" if is_ordinary_setting else cell.values.get(DGP, "")
        recipes.setdefault(label, recipe)
    return recipes


def _size_in_words(run: Run) -> str:
    """Give the size of the study, as in "4 cells of 100 to 1,000 replications"."""
    counts = [cell.replications for cell in run._manifest.cells]
    replications = f"{min(counts):,}"
    if max(counts) > min(counts):
        replications += f" to {max(counts):,}"
    noun = "cells" if len(counts) > 1 else "cell"
    return f"{len(counts):,} {noun} of {replications} replications"


def _dgp_sentence(label: str, recipe: _Recipe, varied_settings: set[str]) -> str:
    fixed_settings = {
        name: _with_fewer_digits(value)
        for name, value in recipe["settings"].items()
        if name not in varied_settings
    }
    subject = f"Data for {label}" if label else "Data"
    settings = show(fixed_settings) or "its default settings"
    return f"{subject} come from {recipe['dgp']}, with {settings}."


def _with_fewer_digits(setting: Any) -> Any:
    """Round a dict's floats. A fit's parameters, as true values, have too many digits to read."""
    if not isinstance(setting, dict):
        return setting
    return {
        name: float(f"{value:.4g}") if isinstance(value, float) else value
        for name, value in setting.items()
    }


def _sampling_sentences(run: Run) -> str:
    recipe = _estimator_recipes(run)[0]
    text = f"{_size_in_words(run)}, with seed {recipe['seed']}"
    if recipe["common_random_numbers"]:
        text += " and common random numbers"
    return f"{text}. All estimators see the same samples."


def _estimators_table(run: Run) -> Table:
    rows = [
        [recipe["label"], recipe["estimator"], show(recipe["options"]) or "defaults"]
        for recipe in _estimator_recipes(run)
    ]
    frame = pd.DataFrame(rows, columns=["label", "estimator", "options"])
    return text_table("estimators", "Estimators", frame, folded=len(rows) > MAX_ROWS_UNFOLDED)


def _cells_table(run: Run) -> Table:
    cells = run._manifest.cells
    rows = [[index, show(cell.values), cell.replications] for index, cell in enumerate(cells)]
    frame = pd.DataFrame(rows, columns=["cell", "settings", "replications"])
    return text_table("cells", "Cells", frame, folded=len(rows) > MAX_ROWS_UNFOLDED)


def _provenance_table(run: Run) -> Table:
    rows = []
    for label, recipe in _recipes_by_dgp(run).items():
        rows.append([f"code of {label or recipe['dgp']}", _code_identity(recipe, "dgp", "DGP")])
        for setting, digest in recipe.get("files", {}).items():
            rows.append([f"file for {setting}", digest])
    for recipe in _estimator_recipes(run):
        identity = _code_identity(recipe, "estimator", "estimator")
        rows.append([f"code of {recipe['label']}", identity])
    for use in run._manifest.kept:  # each use of --keep
        evidence = f"{use.estimator}, after {use.refitted:,} refits with other code agreed"
        rows.append([f"kept on {use.when}", evidence])
    for environment in run._manifest.environments:
        rows.append([f"computed from {environment.first_used}", show(environment.versions)])

    frame = pd.DataFrame(rows, columns=["what", "digest or versions"])
    return text_table("provenance", "Code and packages", frame)


def _code_identity(recipe: _Recipe, field: str, role: Role) -> str:
    """The digest of the user's code that this field of a recipe names, or a built-in's version."""
    name = recipe[field]
    if name not in built_ins(role):
        return str(recipe[f"{field}_code"])
    version = recipe.get("versions", {}).get(module_of(name, role), 1)
    return f"built in, results version {version}"
