"""Finds the study behind a stored run, or writes it again from the run's record."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dgp.errors import InputError, listing
from simlab.store.manifest import CODES, CellEntry, Manifest
from simlab.store.recipe_changes import differences
from simlab.study import format_1, schema
from simlab.study.catalog import Role, built_ins, bundled
from simlab.study.design import DGP, Cell
from simlab.study.identity import canonical, show, with_paths
from simlab.study.layouts import TABLE
from simlab.study.loader import StudyLike, load_study, name_of
from simlab.study.model import Study

# A run is in results/NAME by default, so its study file may lie this many folders above it.
_LEVELS_ABOVE_RUN = 2


@dataclass(frozen=True)
class Source:
    """A study, and each way in which it is not the one that made the run."""

    study: Study
    mismatches: list[str]


def source_of(folder: Path, manifest: Manifest, study: StudyLike | None = None) -> Source:
    """The study behind the run in a folder.

    That is ``study`` if it is given, or a file that matches the run, or else a study that is made
    from the run's record.
    """
    home = study_folder(folder, manifest)
    if study is not None:
        return loaded(study, folder, manifest, home)

    for path in _candidate_files(folder, manifest, home):
        with contextlib.suppress(InputError):
            source = loaded(path, folder, manifest, home)
            if not source.mismatches:
                return source
    return loaded(content_of(manifest), folder, manifest, home)


def loaded(study: StudyLike, folder: Path, manifest: Manifest, home: Path) -> Source:
    """Load a study whose files are in ``home``, and compare it with the run in ``folder``.

    It gets the run's seed and replications, which may have come from flags.
    """
    seed = manifest.recipe_of(manifest.cells[0])["seed"]
    loaded_study = load_study(study, replications=manifest.replications, seed=seed, folder=home)
    mismatches = dict.fromkeys(_mismatches(loaded_study, folder, manifest))
    return Source(loaded_study, list(mismatches))


def with_cells_of(manifest: Manifest, study: Study) -> Study:
    """The study with just the run's cells, in the run's order. It must have them all."""
    by_values = _cells_by_values(study)
    cells = []
    for index, entry in enumerate(manifest.cells):
        cell = _matching_cell(entry, study, by_values)
        if cell:
            cells.append(replace(cell, index=index))
    return replace(study, cells=cells)


def cell_like(entry: CellEntry, study: Study) -> Cell | None:
    """The study's cell with a stored cell's values. A search has one at any value that it tries."""
    return _matching_cell(entry, study, _cells_by_values(study))


def _cells_by_values(study: Study) -> dict[str, Cell]:
    return {canonical(cell.values): cell for cell in study.cells}


def _matching_cell(entry: CellEntry, study: Study, by_values: dict[str, Cell]) -> Cell | None:
    goal = study.goal
    if goal is None or goal.setting not in entry.values:
        return by_values.get(canonical(entry.values))

    # Take the study's cell at the start of the search's range, and move it to the stored value.
    start_cell = by_values.get(canonical(entry.values | {goal.setting: goal.between[0]}))
    if start_cell is None:
        return None
    return study.moved(start_cell, entry.values[goal.setting])


def study_folder(folder: Path, manifest: Manifest) -> Path:
    """Where the study's files were. If the run has moved without them, they may be near it."""
    recorded = folder.resolve() / manifest.study_folder
    needed = _named_files(manifest)
    for candidate in (recorded, folder, folder / "..", Path.cwd()):
        if candidate.is_dir() and all((candidate / path).exists() for path in needed):
            return candidate.resolve()
    return recorded.resolve()


def _named_files(manifest: Manifest) -> set[str]:
    """The files of code and data that the run's study names, relative to its folder."""
    paths = set()

    def collect(path: str) -> str:
        paths.add(path)
        return path

    for key in manifest.series_keys():
        with_paths(manifest.recipes[key], collect)
    return paths


def content_of(manifest: Manifest) -> dict[str, Any]:
    """The content of a study file with the run's cells and estimators.

    It lacks any published figures, and so the tables that need them.
    """
    first_recipe = manifest.recipe_of(manifest.cells[0])
    content: dict[str, Any] = {
        "title": manifest.title,
        "replications": manifest.replications,
        "seed": first_recipe["seed"],
        "common_random_numbers": first_recipe["common_random_numbers"],
        "level": manifest.level,
        **design_of(manifest, manifest.cells),
        **manifest.analysis.model_dump(exclude_defaults=True),
    }

    content["tables"] = []
    for layout in manifest.analysis.tables:
        needs_figures = layout.published or TABLE in (*layout.each, *layout.rows, *layout.columns)
        if not needs_figures:
            content["tables"].append(layout.model_dump(exclude_defaults=True))

    if manifest.timeout:
        content["timeout"] = manifest.timeout
    if manifest.precision:
        content["precision"] = manifest.precision.model_dump()
    if manifest.solve:
        content["solve"] = manifest.solve.model_dump(exclude={"is_whole"})
        setting = manifest.solve.setting
        content["cells"] = _distinct(_without(values, setting) for values in content["cells"])

    # A study file leaves out an empty list, and the one cell of a study with no grid.
    return {key: value for key, value in content.items() if value not in ([], [{}])}


def design_of(manifest: Manifest, cells: Sequence[CellEntry]) -> dict[str, Any]:
    """The keys of a study file that give these cells, with their DGPs and estimators."""
    dgps: dict[str | None, dict[str, Any]] = {}  # by label, or None for a study's only DGP
    estimators: dict[str, dict[str, Any]] = {}
    for cell in cells:
        recipe = manifest.recipe_of(cell)
        dgp_label = None if DGP in recipe["settings"] else cell.values.get(DGP)
        dgp = dgps.setdefault(dgp_label, {"name": _loadable_name(recipe["dgp"], "DGP")})
        dgp |= {key: value for key, value in recipe["settings"].items() if key not in cell.values}

        for label, key in cell.series.items():
            name = _loadable_name(manifest.recipes[key]["estimator"], "estimator")
            estimators[label] = {"name": name, "label": label} | manifest.recipes[key]["options"]

    for label, estimator in estimators.items():
        fitted_cells = [cell.values for cell in cells if label in cell.series]
        if len(fitted_cells) < len(cells) and not manifest.solve:
            estimator.setdefault("only", _values_of_shared_keys(fitted_cells))

    design: dict[str, Any] = {}
    if None in dgps:
        design["dgp"] = dgps[None]
    else:
        design["dgps"] = [dgp | {"label": label} for label, dgp in dgps.items()]
    design["cells"] = [cell.values for cell in cells]
    design["estimators"] = [estimators[label] for label in manifest.labels if label in estimators]
    return design


def _values_of_shared_keys(cells: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """For each key that all of the cells have, the distinct values that they give it."""
    shared_keys = [key for key in cells[0] if all(key in cell for cell in cells)]
    return {key: _distinct(cell[key] for cell in cells) for key in shared_keys}


def _distinct(values: Iterable[Any]) -> list[Any]:
    """Each value once, in order. They need not be hashable."""
    return list({canonical(value): value for value in values}.values())


def _without(values: dict[str, Any], setting: str | None) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key != setting}


def _loadable_name(name: str, role: Role) -> str:
    """Return a function's stored name, if a study file can load the function by it."""
    if ":" not in name and name not in built_ins(role):
        raise InputError(
            f"{name} was passed to simlab.run as a function, so the folder does not hold it. "
            "Replay or verify it from Python, with study=study. To archive it, put it in a file, "
            "name it as file.py:function, and run the study again."
        )
    return name


def _candidate_files(folder: Path, manifest: Manifest, home: Path) -> Iterator[Path]:
    """The nearby and bundled study files that may be the run's, first any with the right name.

    Loading a study runs its code, so only files with the run's title are offered.
    """
    run_folder = folder.resolve()
    places = [home, run_folder, Path.cwd(), *run_folder.parents[:_LEVELS_ABOVE_RUN]]
    paths = []
    for place in dict.fromkeys(places):
        paths += sorted(place.glob("*.toml"))
    paths += sorted(Path.cwd().glob("*/*.toml"))
    paths += bundled().values()

    for path in sorted(dict.fromkeys(paths), key=lambda path: path.name != manifest.study_file):
        with contextlib.suppress(InputError, OSError):
            title = schema.read_toml(path).get("title") or name_of(path)
            if title == manifest.title:
                yield path


def _mismatches(study: Study, folder: Path, manifest: Manifest) -> Iterator[str]:
    """Describe each way in which a study is not the run's."""
    if study.goal != manifest.solve:
        yield "[solve] is not the run's"
        return

    mismatches_of_design = list(_mismatched_cells_and_estimators(study, manifest))
    if mismatches_of_design:  # then the series cannot be paired
        yield from mismatches_of_design
        return

    if study.analysis.estimands != manifest.analysis.estimands:
        yield "the estimands are not the run's"
    if study.analysis.measures != manifest.analysis.measures:
        yield "[measures] is not the run's"
    if study.figures and study.figures != manifest.figures:
        yield "the published figures are not the run's"
    yield from _mismatched_recipes(study, folder, manifest)


def _mismatched_cells_and_estimators(study: Study, manifest: Manifest) -> Iterator[str]:
    searched_setting = study.goal.setting if study.goal else None

    def name_of_cell(values: dict[str, Any]) -> str:
        return show(_without(dict(sorted(values.items())), searched_setting))

    study_cells = {name_of_cell(cell.values) for cell in study.cells}
    run_cells = {name_of_cell(cell.values) for cell in manifest.cells}
    unshared_cells = study_cells ^ run_cells
    if unshared_cells:
        yield f"only one of the study and the run has the cell ({min(unshared_cells)})"

    study_labels = {estimator.label for estimator in study.estimators}
    unshared_labels = sorted(study_labels ^ set(manifest.labels))
    if unshared_labels:
        yield f"only one of the study and the run has the estimator {listing(unshared_labels)}"


def _mismatched_recipes(study: Study, folder: Path, manifest: Manifest) -> Iterator[str]:
    study_manifest = Manifest.of(with_cells_of(manifest, study), folder)
    for cell, study_cell in zip(manifest.cells, study_manifest.cells, strict=True):
        for label, key in cell.series.items():
            if label not in study_cell.series:
                yield f"the study does not fit {label} in the cell ({show(cell.values)})"
                continue

            before = manifest.recipes[key]
            after = study_manifest.recipes[study_cell.series[label]]
            # Store format 1 had digests of another kind, so there only refits can tell.
            assumed_equal = {
                field: after[field] for field in CODES if format_1.is_marked(before[field])
            }
            yield from differences(before | assumed_equal, after)
