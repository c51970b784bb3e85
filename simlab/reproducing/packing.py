"""Lays out an archive in a folder: the study with its files, the results, and a README."""

import os
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from dgp.errors import DataWarning, InputError, listing
from simlab.analysis.run import Run
from simlab.engine.tasks import build
from simlab.reproducing import inputs, studies
from simlab.reproducing.inputs import Places, way_to
from simlab.reproducing.zips import RESULTS, STUDY
from simlab.store import assessment, comparison
from simlab.store.manifest import Manifest
from simlab.study.identity import with_paths
from simlab.study.model import Study

RECORD = "archive.json"
FORMAT = 1

_REWRITTEN = """\
# simlab archive wrote this study from the run's own record. It gives the same fits as the original,
# and has no published figures: those are in the results.

"""


class Record(BaseModel):
    """``study`` is the path of the study file in the archive. An imported run has none."""

    format: int = FORMAT
    simlab: str
    study: str | None

    @classmethod
    def read(cls, folder: Path) -> "Record":
        """Read an unpacked archive's record."""
        try:
            record = cls.model_validate_json((folder / RECORD).read_bytes())
        except (OSError, ValidationError):
            raise InputError(f"{RECORD} is missing or damaged. Get the archive again.") from None
        if record.format > FORMAT:
            raise InputError(f"this archive is from simlab {record.simlab}. Upgrade simlab.")
        return record

    @classmethod
    def write(cls, folder: Path, study_file: Path | None) -> "Record":
        """For the simlab that is running."""
        record = cls(simlab=build(), study=way_to(study_file, folder) if study_file else None)
        (folder / RECORD).write_text(record.model_dump_json(indent=1), "utf-8")
        return record


def copy_study(run: Run, study: Study, included: Sequence[Path], folder: Path) -> Path:
    """Copy the study and all its files, each in its place. Returns the study file's copy."""
    for plugin in inputs.plugins_of(study):
        if plugin.pickled:
            raise InputError(
                f"{plugin.name} is defined in a script or a notebook, so an archive cannot hold "
                f'it. Put it in a file, name it "model.py:{plugin.name}", and run the study again.'
            )
    named = [(study.folder / Path(name).expanduser()).resolve() for name in _names_in(study)]
    read, too_far = inputs.read_by_code(studies.with_cells_of(run._manifest, study), run)
    places = read | {path: way_to(path, study.folder) for path in (*named, *included)}
    places |= inputs.code_of(study)
    _warn_of_files(read, [path for path in too_far if path not in places], study)

    is_portable = not any(Path(name).expanduser().is_absolute() for name in _names_in(study))
    if study.file and is_portable:
        places[study.file] = study.file.name
        return _copied(places, study.folder, folder) / study.file.name
    home = study.folder
    if not all(path.is_relative_to(home) for path in named):  # so that no wider folder is shown
        home = Path(os.path.commonpath([path.parent for path in named]))
        for path, way in places.items():
            if way == way_to(path, study.folder):
                places[path] = way_to(path, home)
    file = _copied(places, home, folder) / "study.toml"
    file.write_text(_REWRITTEN + _as_toml(_content(run, home)), "utf-8")
    return file


def copy_results(run: Run, study_file: Path | None, folder: Path) -> Run:
    """Only the series that the run shows. Its tables and report are not copied, but made anew."""
    manifest, target = run._manifest.model_copy(deep=True), folder / RESULTS
    for key, shards in run._shards.items():
        (target / "shards" / key).mkdir(parents=True, exist_ok=True)
        for shard in shards:
            shutil.copyfile(shard.path, target / "shards" / key / shard.path.name)
    manifest.recipes = {key: manifest.recipes[key] for key in run._shards}
    if study_file:
        _point_at(manifest, study_file, target)
    manifest.write(target)
    for name in (assessment.FILE_NAME, comparison.FILE_NAME):
        if (run.folder / name).is_file():
            shutil.copyfile(run.folder / name, target / name)
    return Run(target)


def _point_at(manifest: Manifest, study_file: Path, results: Path) -> None:
    """Make the manifest's paths those of the copy, which must be the study of these results."""
    source = studies.loaded(study_file, results, manifest, study_file.parent)
    if source.mismatches:
        raise InputError(
            f"the copy of the study does not match the run: {listing(source.mismatches)}. Keep the "
            "study's code and data in its own folder, and run it again."
        )
    copy = Manifest.of(studies.with_cells_of(manifest, source.study), results)
    for cell, in_copy in zip(manifest.cells, copy.cells, strict=True):
        for label, key in cell.series.items():
            recipe = copy.recipes[in_copy.series[label]]
            manifest.recipes[key] |= {
                part: recipe[part] for part in ("dgp", "estimator", "settings")
            }
    manifest.study_folder, manifest.study_file = way_to(study_file.parent, results), study_file.name


def _names_in(study: Study) -> list[str]:
    """The files that a study names, as it names them."""
    locations = (plugin.name.rpartition(":")[0] for plugin in inputs.plugins_of(study))
    names = [location for location in locations if location.endswith((".py", ".R", ".r"))]
    names += [cell.settings[key] for cell in study.cells for key in cell.files]
    if study.published and (study.folder / Path(study.published).expanduser()).is_file():
        names.append(study.published)
    return list(dict.fromkeys(names))


def _content(run: Run, home: Path) -> dict[str, Any]:
    manifest = run._manifest.model_copy(deep=True)
    earlier = studies.study_folder(run.folder, manifest)
    for key, recipe in manifest.recipes.items():
        manifest.recipes[key] = with_paths(recipe, lambda path: way_to(earlier / path, home))
    return studies.content_of(manifest)


def _as_toml(content: dict[str, Any]) -> str:
    try:
        return tomli_w.dumps(content)
    except TypeError:
        problem = "a setting or option is None, which a study file cannot hold."
        raise InputError(f"{problem} Leave it out, and run the study again.") from None


def _copied(places: Places, home: Path, folder: Path) -> Path:
    """Returns the copy of the study's folder, which is as deep as files above it require."""
    depth = max((Path(way).parts.count("..") for way in places.values()), default=0)
    copy = folder.joinpath(STUDY, *home.parts[len(home.parts) - depth :])
    copy.mkdir(parents=True)
    for path, way in places.items():
        target = Path(os.path.normpath(copy / way))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
    return copy


def _warn_of_files(read: Places, too_far: list[Path], study: Study) -> None:
    texts = [source.text for p in inputs.plugins_of(study) for source in p.sources.values()]
    texts += [repr(cell.settings) for cell in study.cells]
    texts += [repr(estimator.options) for estimator in study.estimators]
    by_full_path = [p for p in read if any(p.parent.as_posix() in text for text in texts)]
    if too_far:
        message = (
            f"The code reads {listing(too_far)}, which the archive leaves out, as hidden or far "
            "from the study. Move what it needs into the study's folder, or add it with --include."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    if by_full_path:
        message = (
            f"The code names {listing(by_full_path)} by a full path, which another machine will "
            "not have. Use a path relative to the study file."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
