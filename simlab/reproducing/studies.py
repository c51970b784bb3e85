"""Finds the study behind a stored run, or writes it again from the run's record."""

import contextlib
from collections.abc import Iterator, Sequence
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


@dataclass(frozen=True)
class Source:
    """A study, and each way in which it is not the one that made the run."""

    study: Study
    mismatches: list[str]


def source_of(folder: Path, manifest: Manifest, given: StudyLike | None = None) -> Source:
    """The given study, or a file that matches the run, or else one made from the run's record."""
    home = study_folder(folder, manifest)
    if given is not None:
        return loaded(given, folder, manifest, home)
    for path in _candidates(folder, manifest, home):
        with contextlib.suppress(InputError):
            if not (source := loaded(path, folder, manifest, home)).mismatches:
                return source
    return loaded(content_of(manifest), folder, manifest, home)


def loaded(study: StudyLike, folder: Path, manifest: Manifest, home: Path) -> Source:
    """With the run's seed and replications, which may have come from flags."""
    seed = manifest.recipe_of(manifest.cells[0])["seed"]
    plan = load_study(study, replications=manifest.replications, seed=seed, folder=home)
    return Source(plan, list(dict.fromkeys(_mismatches(plan, folder, manifest))))


def with_cells_of(manifest: Manifest, study: Study) -> Study:
    """The study with just the run's cells, in the run's order. It must have them all."""
    by_values = {canonical(cell.values): cell for cell in study.cells}
    cells = (_cell_like(entry, study, by_values) for entry in manifest.cells)
    return replace(study, cells=[replace(cell, index=k) for k, cell in enumerate(cells) if cell])


def cell_like(entry: CellEntry, study: Study) -> Cell | None:
    """The study's cell with these values. A search has one at any value of its setting."""
    return _cell_like(entry, study, {canonical(cell.values): cell for cell in study.cells})


def _cell_like(entry: CellEntry, study: Study, by_values: dict[str, Cell]) -> Cell | None:
    if study.goal is None or study.goal.setting not in entry.values:
        return by_values.get(canonical(entry.values))
    design = by_values.get(canonical(entry.values | {study.goal.setting: study.goal.between[0]}))
    return design and study.moved(design, entry.values[study.goal.setting])


def study_folder(folder: Path, manifest: Manifest) -> Path:
    """Where the study's files were. If the run has moved without them, they may be near it."""
    places = [folder.resolve() / manifest.study_folder, folder, folder / "..", Path.cwd()]
    needed = named_files(manifest)
    complete = (p for p in places if p.is_dir() and all((p / path).exists() for path in needed))
    return next(complete, places[0]).resolve()


def named_files(manifest: Manifest) -> list[str]:
    """The files of code and data that the run's study names, relative to its folder."""
    paths: dict[str, None] = {}

    def note(path: str) -> str:
        paths[path] = None
        return path

    for cell in manifest.cells:
        for key in cell.series.values():
            with_paths(manifest.recipes[key], note)
    return list(paths)


def content_of(manifest: Manifest) -> dict[str, Any]:
    """A study with the run's cells and estimators. It lacks any published figures."""
    first = manifest.recipe_of(manifest.cells[0])
    content: dict[str, Any] = {
        "title": manifest.title,
        "replications": manifest.replications,
        "seed": first["seed"],
        "common_random_numbers": first["common_random_numbers"],
        "level": manifest.level,
        **design_of(manifest, manifest.cells),
        **manifest.analysis.model_dump(exclude_defaults=True),
    }
    content["tables"] = [
        layout.model_dump(exclude_defaults=True)
        for layout in manifest.analysis.tables
        if not (layout.published or TABLE in (*layout.each, *layout.rows, *layout.columns))
    ]
    if manifest.timeout:
        content["timeout"] = manifest.timeout
    if manifest.precision:
        content["precision"] = manifest.precision.model_dump()
    if goal := manifest.solve:
        content["solve"] = goal.model_dump(exclude={"is_whole"})
        designs = ({k: v for k, v in c.items() if k != goal.setting} for c in content["cells"])
        content["cells"] = list({canonical(design): design for design in designs}.values())
    return {key: value for key, value in content.items() if value not in ([], [{}])}


def design_of(manifest: Manifest, cells: Sequence[CellEntry]) -> dict[str, Any]:
    """The keys of a study file that give these cells, with their DGPs and estimators."""
    dgps: dict[str | None, dict[str, Any]] = {}
    estimators: dict[str, dict[str, Any]] = {}
    for cell in cells:
        recipe = manifest.recipe_of(cell)
        dgp_label = None if DGP in recipe["settings"] else cell.values.get(DGP)
        entry = dgps.setdefault(dgp_label, {"name": _named(recipe["dgp"], "DGP")})
        entry |= {k: v for k, v in recipe["settings"].items() if k not in cell.values}
        for label, key in cell.series.items():
            name, options = (manifest.recipes[key][part] for part in ("estimator", "options"))
            estimators[label] = {"name": _named(name, "estimator"), "label": label} | options
    for label, entry in estimators.items():
        fitted = [cell.values for cell in cells if label in cell.series]
        if len(fitted) < len(cells) and not manifest.solve:
            entry.setdefault("only", _shared_values(fitted))
    several = [entry | {"label": label} for label, entry in dgps.items()]
    return ({"dgp": dgps[None]} if None in dgps else {"dgps": several}) | {
        "cells": [cell.values for cell in cells],
        "estimators": [estimators[label] for label in manifest.labels if label in estimators],
    }


def _shared_values(cells: list[dict[str, Any]]) -> dict[str, list[Any]]:
    keys = (key for key in cells[0] if all(key in cell for cell in cells))
    return {key: list({canonical(cell[key]): cell[key] for cell in cells}.values()) for key in keys}


def _named(name: str, role: Role) -> str:
    if ":" not in name and name not in built_ins(role):
        raise InputError(
            f"{name} was passed to simlab.run as a function, so the folder does not hold it. "
            "Replay or verify it from Python, with study=study. To archive it, put it in a file, "
            "name it as file.py:function, and run the study again."
        )
    return name


def _candidates(folder: Path, manifest: Manifest, home: Path) -> Iterator[Path]:
    """Loading a study runs its code, so only files with the run's title are tried."""
    pattern = "*.toml"
    places = dict.fromkeys([home, folder.resolve(), Path.cwd(), *folder.resolve().parents[:2]])
    paths = [path for place in places for path in sorted(place.glob(pattern))]
    paths += [*sorted(Path.cwd().glob(f"*/{pattern}")), *bundled().values()]
    for path in sorted(dict.fromkeys(paths), key=lambda path: path.name != manifest.study_file):
        with contextlib.suppress(InputError, OSError):
            if (schema.read_toml(path).get("title") or name_of(path)) == manifest.title:
                yield path


def _mismatches(study: Study, folder: Path, manifest: Manifest) -> Iterator[str]:
    if study.goal != manifest.solve:
        yield "[solve] is not the run's"
        return
    searched = study.goal and study.goal.setting
    stated, stored = (
        {show({k: v for k, v in sorted(cell.values.items()) if k != searched}) for cell in cells}
        for cells in (study.cells, manifest.cells)
    )
    labels = {estimator.label for estimator in study.estimators}
    if stated != stored:
        yield f"only one of the study and the run has the cell ({min(stated ^ stored)})"
    if labels != set(manifest.labels):
        odd = listing(sorted(labels ^ set(manifest.labels)))
        yield f"only one of the study and the run has the estimator {odd}"
    if stated != stored or labels != set(manifest.labels):
        return
    if study.analysis.estimands != manifest.analysis.estimands:
        yield "the estimands are not the run's"
    if study.analysis.measures != manifest.analysis.measures:
        yield "[measures] is not the run's"
    if study.figures and study.figures != manifest.figures:
        yield "the published figures are not the run's"

    wanted = Manifest.of(with_cells_of(manifest, study), folder)
    for cell, in_study in zip(manifest.cells, wanted.cells, strict=True):
        for label, key in cell.series.items():
            if label not in in_study.series:
                yield f"the study does not fit {label} in the cell ({show(cell.values)})"
                continue
            before, after = manifest.recipes[key], wanted.recipes[in_study.series[label]]
            # Store format 1 had digests of another kind, so there only refits can tell.
            unknown = {part: after[part] for part in CODES if format_1.is_marked(before[part])}
            yield from differences(before | unknown, after)
